openapi: 3.0.3
info: { title: Bibliothèque, version: '1' }
servers:
  - url: https://{branch}.library.example/v1/
    variables: { branch: { default: central } }
security: [{ key: [] }]
paths:
  /books:
    get:
      operationId: ListBooks
      summary: The books in the café’s catalogue
      tags: [books]
      parameters:
        - { name: ids, in: query, explode: false, schema: { type: array, items: { type: integer } } }
        - { name: genre, in: query, schema: { type: array, items: { $ref: '#/components/schemas/Genre' } } }
        - { name: words, in: query, style: pipeDelimited, schema: { type: array, items: { type: string } } }
        - name: filter
          in: query
          style: deepObject
          explode: true
          schema: { type: object, properties: { language: { type: string } } }
        - { name: page, in: query, schema: { type: integer, minimum: 0, exclusiveMinimum: true, default: 1 } }
      responses:
        '200':
          description: One page
          content:
            application/json:
              schema:
                type: object
                required: [data]
                properties:
                  data: { type: array, items: { $ref: '#/components/schemas/Book' } }
    post:
      operationId: add_book
      tags: [books]
      parameters:
        - { name: X-Branch, in: header, required: true, schema: { type: integer } }
      requestBody:
        required: true
        content:
          application/xml: { schema: { $ref: '#/components/schemas/Book' } }
          application/json: { schema: { $ref: '#/components/schemas/Book' } }
      responses:
        '201': { $ref: '#/components/responses/Book' }
        '422':
          description: Refused
          content: { application/problem+json: { schema: { $ref: '#/components/schemas/Refusal' } } }
  /books/{book-id}:
    parameters:
      - { name: book-id, in: path, required: true, schema: { type: integer, format: int64 } }
    get:
      operationId: getBook
      tags: [books]
      responses:
        '200': { $ref: '#/components/responses/Book' }
    patch:
      operationId: retitleBook
      deprecated: true
      requestBody:
        content:
          application/merge-patch+json: { schema: { properties: { title: { type: string } } } }
      responses:
        '200':
          description: Changed
          content: { application/hal+json: { schema: { $ref: '#/components/schemas/Book' } } }
        '204': { description: Unchanged }
    delete:
      responses:
        '204': { description: Gone }
  /books/{id}/cover:
    parameters:
      - { name: id, in: path, required: true, schema: { type: integer } }
    get:
      operationId: getCover
      responses:
        '200': { description: An image, content: { image/png: { schema: { type: string, format: binary } } } }
    put:
      operationId: putCover
      requestBody: { content: { image/png: {} } }
      responses:
        '204': { description: Stored }
    post:
      operationId: suggestCover
      requestBody:
        content:
          multipart/form-data:
            schema:
              required: [image]
              properties: { image: { type: string, format: binary }, note: { type: string } }
      responses:
        '202': { description: Noted }
  /search:
    post:
      operationId: search
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema: { type: object, required: [text], properties: { text: { type: string, minLength: 2 } } }
      responses:
        '200':
          description: Books and films
          content:
            application/json: { schema: { type: array, items: { $ref: '#/components/schemas/Holding' } } }
  /shelves:
    get:
      operationId: getShelves
      tags: [shelves]
      responses:
        '200':
          description: The top shelf
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Shelf' }
              example: { label: A, below: [{ label: B, room: { nearest: { label: C } } }] }
    trace:
      responses:
        '200': { description: The request }
  /report:
    post:
      operationId: makeReport
      requestBody: { content: { text/csv: { schema: { type: string } } } }
      responses:
        '200': { description: A table, content: { text/csv: { schema: { type: string, example: 'a,b' } } } }
components:
  securitySchemes:
    key: { type: apiKey, in: header, name: X-Api-Key }
  responses:
    Book:
      description: A book
      content: { application/json: { schema: { $ref: '#/components/schemas/Book' } } }
  schemas:
    Genre: { type: string, enum: [novel, poetry] }
    Work:
      type: object
      required: [id, title]
      properties:
        id: { type: integer, format: int64, readOnly: true, example: 9007199254740993 }
        title: { type: string, maxLength: 20, description: As on its cover. }
    Book:
      description: Something to read.
      allOf:
        - $ref: '#/components/schemas/Work'
        - properties:
            genre: { $ref: '#/components/schemas/Genre' }
            copies: { type: integer, default: 1, maximum: 9007199254740995 }
            added: { type: string, format: date-time }
            lockCode: { type: string, writeOnly: true }
            author: { allOf: [{ nullable: true }, { $ref: '#/components/schemas/Author' }] }
            extras: { type: object }
    Author:
      type: object
      required: [name]
      properties: { name: { type: string, example: Zoë }, born: { type: integer, nullable: true } }
    Print:
      type: object
      required: [kind, pages]
      properties: { kind: { type: string, example: print }, pages: { type: integer } }
    Film:
      type: object
      required: [kind, minutes]
      properties: { kind: { type: string, enum: [film] }, minutes: { type: integer } }
    Holding:
      oneOf: [{ $ref: '#/components/schemas/Print' }, { $ref: '#/components/schemas/Film' }]
      discriminator:
        propertyName: kind
        mapping: { print: '#/components/schemas/Print', film: Film }
    Shelf:
      type: object
      required: [label]
      properties:
        label: { type: string }
        below: { type: array, items: { $ref: '#/components/schemas/Shelf' } }
        room: { $ref: '#/components/schemas/Room' }
    Room:
      type: object
      properties: { floor: { type: integer }, nearest: { $ref: '#/components/schemas/Shelf' } }
    Refusal: { type: object, required: [detail], properties: { detail: { type: string } } }
