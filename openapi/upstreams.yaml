openapi: 3.1.0
info:
  title: What Braid's shop routes expect of their upstreams
  version: '1'
  description: >-
    Three services, each tagged by its name. The conventions are json-server's, which can stand in for all of them,
    except in the checkout: it keeps no stock and prices no order. Fields beyond those shown are dropped.
paths:
  /users/{id}:
    get:
      tags: [user]
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '200':
          description: The user.
          content: { application/json: { schema: { $ref: '#/components/schemas/User' } } }
  /users:
    get:
      tags: [user]
      parameters: [$ref: '#/components/parameters/batch']
      responses:
        '200':
          description: Those found, in any order.
          content:
            { application/json: { schema: { type: array, items: { $ref: '#/components/schemas/User' } } } }
  /orders/{id}:
    get:
      tags: [order]
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '200':
          description: The order.
          content: { application/json: { schema: { $ref: '#/components/schemas/Order' } } }
  /orders/{id}/items:
    get:
      tags: [order]
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '200':
          description: The order's items.
          content:
            { application/json: { schema: { type: array, items: { $ref: '#/components/schemas/Item' } } } }
  /orders:
    get:
      tags: [order]
      parameters:
        - $ref: '#/components/parameters/batch'
        - { name: userId, in: query, schema: { $ref: '#/components/schemas/Id' } }
        - { name: _page, in: query, schema: { type: integer, minimum: 1 } }
        - { name: _limit, in: query, schema: { type: integer }, example: 50 }
      responses:
        '200':
          description: A page of a user's orders, or those of a batch in any order.
          headers:
            Link: { description: '`<…>; rel="next"` while there is another page.', schema: { type: string } }
          content:
            { application/json: { schema: { type: array, items: { $ref: '#/components/schemas/Order' } } } }
    post:
      tags: [order]
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: '#/components/schemas/NewOrder' } } }
      responses:
        '201':
          description: The new order.
          content: { application/json: { schema: { $ref: '#/components/schemas/Order' } } }
        '422': { description: 'Refused, and no order is made. The demo service does not ship to AQ.' }
  /products/{id}:
    get:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '200':
          description: The product.
          content: { application/json: { schema: { $ref: '#/components/schemas/Product' } } }
  /products:
    get:
      tags: [product]
      parameters: [$ref: '#/components/parameters/batch']
      responses:
        '200':
          description: Those found, in any order.
          content:
            { application/json: { schema: { type: array, items: { $ref: '#/components/schemas/Product' } } } }
  /products/{id}/colors:
    get:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      responses: { '200': { $ref: '#/components/responses/options' } }
  /products/{id}/sizes:
    get:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      responses: { '200': { $ref: '#/components/responses/options' } }
  /products/{id}/views:
    post:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      requestBody:
        content:
          application/json:
            schema:
              {
                type: object,
                required: [userId],
                properties: { userId: { $ref: '#/components/schemas/Id' } },
              }
      responses: { 2XX: { description: Recorded. The body is ignored. } }
  /products/{id}/reservations:
    post:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: '#/components/schemas/NewReservation' } } }
      responses:
        '201':
          description: The quantity is taken out of the stock.
          content: { application/json: { schema: { $ref: '#/components/schemas/Reservation' } } }
        '409': { description: 'There is too little stock, and none is taken.' }
  /reservations/{id}:
    delete:
      tags: [product]
      parameters: [$ref: '#/components/parameters/id']
      responses: { 2XX: { description: The quantity is back in stock. The body is ignored. } }
components:
  parameters:
    id: { name: id, in: path, required: true, schema: { $ref: '#/components/schemas/Id' } }
    batch:
      name: id
      in: query
      description: Repeated, up to 100 times. Sent only if the service's batching is on.
      schema: { type: array, items: { $ref: '#/components/schemas/Id' } }
  responses:
    options:
      description: The product's colors or sizes.
      content:
        { application/json: { schema: { type: array, items: { $ref: '#/components/schemas/Option' } } } }
  schemas:
    Id:
      anyOf: [{ type: integer, format: int64 }, { type: string, minLength: 1, maxLength: 128 }]
    User:
      type: object
      required: [id, name, email]
      properties:
        { id: { $ref: '#/components/schemas/Id' }, name: { type: string }, email: { type: [string, 'null'] } }
    Order:
      type: object
      required: [id, userId, totalAmount]
      properties:
        id: { $ref: '#/components/schemas/Id' }
        userId: { $ref: '#/components/schemas/Id' }
        totalAmount: { type: number }
    Item:
      type: object
      required: [productId, quantity]
      properties: { productId: { $ref: '#/components/schemas/Id' }, quantity: { type: number } }
    Product:
      type: object
      required: [id, name, price]
      properties: { id: { $ref: '#/components/schemas/Id' }, name: { type: string }, price: { type: number } }
    Option:
      type: object
      required: [id, name]
      properties: { id: { $ref: '#/components/schemas/Id' }, name: { type: string } }
    NewReservation:
      type: object
      required: [quantity]
      properties: { quantity: { type: integer, minimum: 1 } }
    Reservation:
      type: object
      required: [id]
      properties: { id: { $ref: '#/components/schemas/Id' } }
    NewOrder:
      type: object
      required: [userId, productId, quantity, country, reservationId]
      properties:
        userId: { $ref: '#/components/schemas/Id' }
        productId: { $ref: '#/components/schemas/Id' }
        quantity: { type: integer, minimum: 1 }
        country: { type: string, description: An ISO 3166 code. }
        reservationId: { $ref: '#/components/schemas/Id' }
