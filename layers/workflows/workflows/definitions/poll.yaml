processId: poll
description: >-
  Run on a schedule, it asks a feed for what is new. The feed answers
  {"items": [...], "cursor": ...}, and the cursor is kept in pinned data.
# Two runs at once would read one cursor, and could move it backwards.
concurrency: {limit: 1, overflow: skip}
inputSchema:
  type: object
  required: [url]
  properties:
    url: {type: string}
nodes:
  - {id: cursor, type: pin, config: {action: read, default: ""}}
  - id: fetch
    type: http
    retry: {attempts: 3}
    config: {url: "{{ trigger.url }}", query: {after: "{{ outputs.cursor }}"}}
  - id: count
    type: pin
    config: {action: increment, by: "{{ outputs.fetch.body.items | length }}"}
  # Last, so that a run that fails sees the same items again.
  - id: move-on
    type: pin
    config: {action: set, nodeId: cursor, value: "{{ outputs.fetch.body.cursor }}"}
edges:
  - {source: cursor, target: fetch}
  - {source: fetch, target: count}
  - {source: count, target: move-on}
output: "{{ outputs.fetch.body.items }}"
