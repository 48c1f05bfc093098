"""JSON Schemas that tenants write, for inputs and forms. jsonschema is imported on first use."""

from typing import Any

from flowhold.errors import Problem


def schema_problems(schema: Any) -> list[str]:
    """Why this is not a schema that can be checked against. Empty if it is one."""
    from flowhold.schemas.vetting import vet

    return list(vet(schema))


def check_against(schema: Any, value: Any, part: Any = None) -> list[Problem]:
    """Where plain JSON data does not fit the schema, or one `part` of the schema.

    A problem's path is its field's name.
    """
    from flowhold.schemas.checking import check

    return check(schema, value, part)
