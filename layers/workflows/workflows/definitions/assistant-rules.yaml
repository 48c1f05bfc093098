processId: assistant
threadId: rules
description: The assistant with fixed rules for an agent, which needs no framework.
inputSchema:
  type: object
  required: [request]
  properties:
    request: {type: string, maxLength: 400}
nodes:
  - {id: propose, type: propose-action}
  - id: supervisor
    type: approval
    config:
      title: "Refund {{ outputs.propose.amount }} on order {{ outputs.propose.order }}?"
      details: {Request: "{{ trigger.request }}", Action: "{{ outputs.propose }}"}
      approvers: [{actorId: support-leads, actorType: Group}]
      timeoutDuration: PT4H
      timeoutBehavior: AutoReject
  - {id: act, type: take-action, join: any}
  - {id: refused, type: transform, config: {value: That was not approved.}}
  - {id: ask-again, type: transform, config: {value: Which order do you mean?}}
edges:
  - {source: propose, port: safe, target: act}
  - {source: propose, port: risky, target: supervisor}
  - {source: propose, port: unclear, target: ask-again}
  - {source: supervisor, port: approved, target: act}
  - {source: supervisor, port: rejected, target: refused}
