"""Stores named values as one object graph, which keeps shared objects and exceptions.

{"$type": "graph",
 "values": {"lines": [{"$type": "shared", "index": 0}], "line": {"$type": "shared", "index": 0},
            "error": {"$type": "exception", "index": 0}},
 "shared": [{"sku": "a"}],
 "exceptions": [{"classes": [["builtins", "KeyError"], ...], "message": "'a'", ...}]}

An entry of `shared` refers only to earlier entries and to exceptions. An exception may refer to
anything, since it is created empty and filled last.
"""


def is_graph(json: bytes) -> bool:
    return json.startswith(b'{"$type":"graph"')
