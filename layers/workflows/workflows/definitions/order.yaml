processId: order
description: >-
  Holds stock for an order, and waits three days for its payment. The payment provider's webhook
  sends the event "payment", with the order's number as its key.
inputSchema:
  type: object
  required: [orderId, quantity]
  properties:
    orderId: {type: [string, integer]}
    quantity: {type: integer, minimum: 1}
nodes:
  - {id: held, type: pin, config: {action: increment, by: "{{ trigger.quantity }}"}}
  - id: paid
    type: event
    config:
      name: payment
      key: "{{ trigger.orderId }}"
      lookBack: PT1H # the payment may be quicker than the call that starts this run
      schema: {type: object, required: [amount], properties: {amount: {type: number}}}
      timeoutDuration: P3D
      timeoutBehavior: Continue
  - id: ship
    type: stop
    config: {output: {status: paid, amount: "{{ outputs.paid.amount }}"}}
  - id: release
    type: pin
    config: {action: increment, nodeId: held, by: "{{ -trigger.quantity }}"}
  - {id: lapse, type: stop, config: {output: {status: unpaid}}}
edges:
  - {source: held, target: paid}
  - {source: paid, target: ship}
  - {source: paid, port: timeout, target: release}
  - {source: release, target: lapse}
