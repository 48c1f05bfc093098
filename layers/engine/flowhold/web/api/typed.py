"""`?format=typed`: values in their stored form, which shows even a model's private fields."""

from typing import Any

from flowhold.codec import dump_plain
from flowhold.errors import InvalidRequest, RehydrationError
from flowhold.web.api.inputs import Formatted
from flowhold.web.api.route import Access, ApiCall


def is_typed(call: ApiCall, query: Formatted) -> bool:
    if query.format == "typed":
        call.require(Access.ADMIN, "format=typed")
    return query.format == "typed"


def in_rows(stored: Any) -> Any:
    """Stored JSON data without tables, which clients of the first release do not know."""
    from flowhold.codec.tables.rows import without_tables

    return without_tables(stored)


def value_of(call: ApiCall, query: Formatted, data: Any) -> Any:
    """What a body's JSON stands for. In the plain format, a `$type` key is only a key."""
    if not is_typed(call, query):
        return data
    try:
        return call.runtime.app.codec.decode_tree(dump_plain(data))
    except RehydrationError as error:
        message = f"The value is not in the typed format. {error.message}"
        raise InvalidRequest(message, code="InvalidTypedValue") from None
