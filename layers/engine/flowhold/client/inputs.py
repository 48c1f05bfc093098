"""Turns a Call into the process and the input that start it."""

import dataclasses
from contextlib import suppress
from typing import Any

from pydantic import AliasChoices, BaseModel, RootModel
from pydantic.fields import FieldInfo

from flowhold.codec import dump_plain, load_exact, to_plain
from flowhold.errors import InvalidRequest
from flowhold.workflows.calls import Call, read_input, use


def unpacked(call: Call[Any], thread: str | None, *, has_input: bool) -> tuple[str, str, Any]:
    """Return the call's process, thread and input."""
    process_id, own_thread, input = use(call)
    if has_input or thread not in (None, own_thread):
        raise TypeError("A call has its own input and thread. Pass them only with a process's id.")
    return process_id, own_thread, input


def exact_json(call: Call[Any]) -> bytes:
    """Encode a call's input as JSON that its workflow reads back equal, or raise InvalidRequest."""
    process_id, _, input = use(call)
    meant, json = read_input(call, input), dump_plain(to_plain(by_alias(input)))
    with suppress(InvalidRequest):
        if read_input(call, load_exact(json)) == meant:
            return json
    raise InvalidRequest(
        f"The input of {process_id!r} would not arrive as it is, as plain JSON. Annotate each "
        "value with its type, or start it with a Client that has app=.",
        code="InvalidInput",
    )


def by_alias(value: Any) -> Any:
    """Replace each model by its fields, under the names by which it is validated."""
    if isinstance(value, RootModel):
        return by_alias(value.root)
    if isinstance(value, BaseModel):
        model = type(value)
        reads_aliases = model.model_config.get("validate_by_alias", True)
        return by_alias(value.model_extra or {}) | {
            _alias(name, field) if reads_aliases else name: by_alias(getattr(value, name))
            for name, field in model.model_fields.items()
            if name in value.model_fields_set or getattr(value, name) != field.default
        }
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (each.name for each in dataclasses.fields(value) if each.init)
        return {name: by_alias(getattr(value, name)) for name in fields}
    if isinstance(value, dict):
        return {key: by_alias(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [by_alias(item) for item in value]
    return value


def _alias(name: str, field: FieldInfo) -> str:
    alias = field.validation_alias
    choices = alias.choices if isinstance(alias, AliasChoices) else [alias]
    return next((each for each in choices if isinstance(each, str)), name)
