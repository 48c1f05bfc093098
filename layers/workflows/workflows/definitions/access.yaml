processId: access
description: >-
  Grants a role for some hours once security has approved. The role is revoked however the run
  ends: when its time is up, on a cancel, or after a failure.
inputSchema:
  type: object
  required: [user, role, hours]
  properties:
    user: {type: string}
    role: {type: string}
    hours: {type: integer, minimum: 1, maximum: 8}
nodes:
  - id: ask
    type: approval
    config:
      title: "{{ trigger.role }} for {{ trigger.user }}, for {{ trigger.hours }} h"
      approvers: [security]
    next: {approved: grant}
  - id: grant
    type: grant-access
    finally: {type: revoke-access, retry: {attempts: 20}}
    next: hold
  - {id: hold, type: delay, config: {duration: "PT{{ trigger.hours }}H"}}
output: {granted: "{{ outputs.grant is defined }}"}
