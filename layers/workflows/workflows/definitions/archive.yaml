processId: archive
description: Gives a document the next number in the archive. Other processes run it as a child.
inputSchema:
  type: object
  required: [document]
  properties:
    document: {type: string, maxLength: 200}
nodes:
  - {id: number, type: pin, config: {action: increment}}
output: "{{ trigger | merge({'number': outputs.number}) }}"
