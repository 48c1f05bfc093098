"""A form with every kind of control, and details of every shape."""

# As pydantic writes one.
DECIMAL = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]}

SCHEMA = {
    "type": "object",
    "required": ["fullName", "email", "seats", "plan", "address"],
    "additionalProperties": False,
    "properties": {
        "fullName": {"type": "string", "minLength": 2},
        "email": {"type": "string", "format": "email", "title": "E-mail"},
        "seats": {"type": "integer", "minimum": 1, "maximum": 50},
        "budget": {"type": "number", "description": "For one year."},
        "plan": {"enum": ["basic", "team"]},
        "region": {"enum": ["north", "south", "east", "west", "centre", "abroad"]},
        "extras": {"type": "array", "items": {"enum": ["backup", "support", 3]}},
        "urgent": {"type": "boolean"},
        "start": {"type": "string", "format": "date"},
        "call_at": {"type": "string", "format": "date-time"},
        "address": {"$ref": "#/$defs/address"},
        "tags": {"type": "array", "items": {"type": "string"}},
        "notes": {"type": "string", "maxLength": 2000},
        "limits": {"type": "object"},
    },
    "$defs": {
        "address": {
            "type": "object",
            "required": ["city"],
            "properties": {"city": {"type": "string"}, "floor": {"type": "integer"}},
        }
    },
}

ANSWER = {
    "fullName": "Head of finance",
    "email": "finance@example.com",
    "seats": 12,
    "budget": 99.5,
    "plan": "team",
    "region": "west",
    "extras": ["backup", 3],
    "urgent": True,
    "start": "2030-01-31",
    "call_at": "2030-01-31T09:30:00Z",
    "address": {"city": "Porto", "floor": 0},
    "tags": ["new", "large"],
    "notes": "\nFirst line\nSecond line",
    "limits": {"cpu": [1, None]},
}

DETAILS = {
    "Supplier": "Office supplies",
    "Urgent": False,
    "Reference": None,
    "Lines": [{"Item": "Desk", "Count": 2, "Price": "340.00"}, {"Item": "Lamp", "Count": 0}],
    "Deliver to": {"City": "Porto", "Floors": [3, 4]},
    "Mixed": [{"a": {"b": {"c": {"d": "deepest"}}}}, "x" * 150],
}
