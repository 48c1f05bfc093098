processId: article
description: Rewrites a draft from the editor's comments until it is approved, three times at most.
inputSchema:
  type: object
  required: [topic]
  properties:
    topic: {type: string, maxLength: 200}
nodes:
  - {id: draft, type: write-draft, next: editor}
  - id: editor
    type: approval
    config:
      title: "Draft {{ loop.pass }} on {{ trigger.topic }}"
      instruction: Approve it, or reject it and say what it lacks.
      details: {Draft: "{{ outputs.draft }}"}
      approvers: [editor]
      requireComment: true
    next:
      approved: publish
      rejected: {target: draft, maxRepeats: 3}
      error: shelve
  - id: publish
    type: transform
    config: {value: {outcome: published, text: "{{ outputs.draft }}"}}
  - id: shelve
    type: transform
    config: {value: {outcome: shelved, reason: "{{ previous.code }}"}}
