get:
  operationId: listAnimals
  security: [{ token: [] }]
  parameters:
    - { name: ids, in: query, type: array, items: { type: integer } }
    - { name: pens, in: query, type: array, collectionFormat: multi, items: { type: string } }
  responses:
    200:
      description: The animals
      schema: { type: array, items: { $ref: ../schemas/animal.json } }
post:
  operationId: addPhoto
  consumes: [multipart/form-data]
  parameters:
    - { name: photo, in: formData, type: file, required: true }
  responses:
    204: { description: Stored }
put:
  operationId: putAnimal
  parameters:
    - { name: animal, in: body, required: true, schema: { $ref: '../zoo.yaml#/definitions/Bird' } }
  responses:
    204: { description: Stored }
