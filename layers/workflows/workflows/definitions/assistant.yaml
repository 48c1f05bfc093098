processId: assistant
description: An agent looks an order up by itself, and refunds one only with approval.
inputSchema:
  type: object
  required: [request]
  properties:
    request: {type: string, maxLength: 400}
nodes:
  - id: agent
    type: support-agent
    config:
      prompt: "{{ trigger.request }}"
      details: {Request: "{{ trigger.request }}"}
      approvers: [{actorId: support-leads, actorType: Group}]
      timeoutDuration: PT4H
      timeoutBehavior: AutoReject
output: "{{ outputs.agent.output }}"
