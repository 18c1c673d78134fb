swagger: '2.0'
info: { title: Zoo, version: '1' }
host: zoo.example
basePath: /api
schemes: [http, https]
securityDefinitions:
  token: { type: apiKey, in: query, name: token }
paths:
  /animals: { $ref: paths/animals.yaml }
definitions:
  Animal: { $ref: schemas/animal.json }
  Bird:
    allOf:
      - $ref: '#/definitions/Animal'
      - properties: { wingspan: { type: number } }
