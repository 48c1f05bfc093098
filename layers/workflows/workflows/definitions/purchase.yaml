processId: purchase
description: Has each line of an order approved by itself, and orders those that were.
inputSchema:
  type: object
  required: [lines]
  properties:
    lines:
      type: array
      maxItems: 100
      items:
        type: object
        required: [item, price]
        properties:
          item: {type: string, maxLength: 100}
          price: {type: number, exclusiveMinimum: 0}
nodes:
  - id: lines
    type: for-each
    config:
      items: "{{ trigger.lines }}"
      workflow:
        nodes:
          - id: buyer
            type: approval
            config:
              title: "{{ trigger.item }} for {{ trigger.price | number(2) }}"
              approvers: [buyer]
              timeoutDuration: P5D
              timeoutBehavior: AutoReject
        output:
          item: "{{ trigger.item }}"
          price: "{{ trigger.price | decimal }}"
          isApproved: "{{ outputs.buyer.decision == 'Approved' }}"
    next: approved
  - id: approved
    type: transform
    config: {value: "{{ outputs.lines.results | selectattr('isApproved') | list }}"}
output:
  ordered: "{{ outputs.approved | map(attribute='item') | list }}"
  total: "{{ outputs.approved | sum(attribute='price') | decimal }}"
