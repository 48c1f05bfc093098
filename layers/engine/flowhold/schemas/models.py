"""The JSON Schema of a pydantic model, in a form that can be checked and shown as a form."""

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeGuard

from pydantic import BaseModel, PydanticUserError, ValidationError
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from flowhold import limits
from flowhold.codec import Codec
from flowhold.errors import Problem, RehydrationError
from flowhold.schemas.converting import with_prefilled_decimals
from flowhold.wording import spell_path

# In a schema, the stored type whose validators an answer must pass as well.
MODEL_KEYWORD = "x-model"

_BOUNDS = {
    "ge": "minimum",
    "gt": "exclusiveMinimum",
    "le": "maximum",
    "lt": "exclusiveMaximum",
    "multiple_of": "multipleOf",
}


def is_model(value: object) -> TypeGuard[type[BaseModel]]:
    return isinstance(value, type) and issubclass(value, BaseModel)


def schema_of_model(model: type[BaseModel]) -> dict[str, Any]:
    """Raises ValueError if a field has no form in JSON."""
    try:
        return model.model_json_schema(schema_generator=FormSchemaGenerator)
    except PydanticUserError as error:
        cause = error.message.splitlines()[0].rstrip(".")
        raise ValueError(
            f"The model {model.__name__} has no JSON Schema ({cause}). Give its fields types "
            "that JSON can hold"
        ) from None


def model_problems(schema: Mapping[str, Any], value: Any, codec: Codec) -> list[Problem]:
    """Return what the validators of the model that the schema names find wrong with a value."""
    # If the class is gone, the answer is kept, and the run says so when it reads the answer.
    with suppress(RehydrationError):
        if MODEL_KEYWORD in schema:
            model = codec.registry.for_reference(schema[MODEL_KEYWORD]).cls
            try:
                if is_model(model):
                    model.model_validate(value, strict=False)
            except ValidationError as error:
                return problems_of(error)
    return []


def with_decimals(schema: Mapping[str, Any], value: Any) -> Any:
    """Read a Decimal that is sent as text, as the model that the schema names would."""
    return with_prefilled_decimals(schema, value, value) if MODEL_KEYWORD in schema else value


def problems_of(error: ValidationError) -> list[Problem]:
    problems = error.errors(include_input=False, include_url=False)
    return [
        Problem(
            f"{each['msg'].removeprefix('Value error, ').rstrip('.')}.", spell_path(each["loc"])
        )
        for each in problems[: limits.PROBLEMS]
    ]


class FormSchemaGenerator(GenerateJsonSchema):
    def decimal_schema(self, schema: core_schema.DecimalSchema) -> JsonSchemaValue:
        """Only a number. pydantic would allow text too, to which no bound applies."""
        given: dict[str, Any] = dict(schema)
        places, digits = given.get("decimal_places"), given.get("max_digits")
        if places is not None:
            given.setdefault("multiple_of", Decimal(10) ** -places)
        if digits is not None:
            limit = 10 ** (digits - (places or 0))
            given["lt"] = min(given.get("lt", limit), limit)
            given["gt"] = max(given.get("gt", -limit), -limit)
        bounds = {keyword: _number(given[key]) for key, keyword in _BOUNDS.items() if key in given}
        return {"type": "number", "format": "decimal", **bounds}

    def encode_default(self, dft: Any) -> Any:
        """Write a Decimal as a number, or as text if a float would change its digits."""
        if not isinstance(dft, Decimal):
            return super().encode_default(dft)
        number, text = _number(dft), f"{dft:f}"
        return number if str(number) == text else text


def _number(value: Decimal | float) -> float:
    return int(value) if value == int(value) else float(value)
