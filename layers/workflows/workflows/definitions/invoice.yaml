processId: invoice
description: Goes between accounts and the buyer until the invoice is clear, and then archives it.
inputSchema:
  type: object
  required: [number, amount]
  properties:
    number: {type: string, maxLength: 40}
    amount: {type: number, exclusiveMinimum: 0}
nodes:
  - id: accounts
    type: approval
    config:
      title: "Invoice {{ trigger.number }}"
      instruction: Approve it, or reject it with a question for the buyer.
      details:
        Amount: "{{ trigger.amount | number(2) }}"
        Clarification: "{{ loop.last.clarify.reply | default('None was asked for') }}"
      approvers: [accounts]
      requireComment: true
    next: {approved: archive, rejected: clarify}
  - id: clarify
    type: form
    config:
      title: "A question on invoice {{ trigger.number }}"
      instruction: "{{ previous.comment }}"
      actor: buyer
      schema:
        type: object
        required: [reply]
        properties:
          reply: {type: string, maxLength: 2000}
    next:
      submitted: {target: accounts, maxRepeats: 5}
  - id: archive
    type: sub-workflow
    config:
      processId: archive
      input: {document: "Invoice {{ trigger.number }}", approvedBy: "{{ previous.actorId }}"}
