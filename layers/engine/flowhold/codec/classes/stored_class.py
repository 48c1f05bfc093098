"""What the codec needs to know of a model, dataclass, named tuple or enum."""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Mapping
from enum import Enum, Flag
from functools import cached_property
from types import GenericAlias, MemberDescriptorType
from typing import Any

from flowhold.codec import pydantic_internals
from flowhold.codec.classes import hints
from flowhold.codec.classes.type_checks import Check, check_for
from flowhold.codec.conversions import Conversion
from flowhold.codec.strict_json import dump_plain, load_plain

# A registered name, or a generic model and its arguments: ["Page", ["$list", "Order"]].
Reference = str | list[Any]

# Makes a field's default from the values of the fields before it.
Default = Callable[[dict[str, Any]], Any]


def kind_of_class(cls: Any) -> str | None:
    """Return the tag for instances of `cls`, or None if they cannot be stored."""
    if not isinstance(cls, type) or cls in (Enum, Flag):
        return None
    if issubclass(cls, Enum):
        return "flag" if issubclass(cls, Flag) else "enum"
    if issubclass(cls, tuple):
        return "namedtuple" if hasattr(cls, "_fields") and hasattr(cls, "_make") else None
    if pydantic_internals.is_model_class(cls):
        return "model"
    if dataclasses.is_dataclass(cls) and not _extends_a_builtin(cls):
        return "dataclass"
    return None


def is_from_sdk(cls: type) -> bool:
    """Check whether a class is a model of a generated SDK, such as OpenAI's, where names repeat."""
    models = sys.modules.get(f"{cls.__module__.partition('.')[0]}._models")
    return hasattr(models, "construct_type") and getattr(models, "BaseModel", None) in cls.__mro__


def _extends_a_builtin(cls: type) -> bool:
    """Check for a base such as dict or Exception, whose contents are not in attributes."""
    constructors = (vars(base).get("__new__") for base in cls.__mro__[:-1])
    return any(inspect.isbuiltin(each) for each in constructors)


def field_hints(cls: Any, known: Mapping[str, type]) -> dict[str, Any]:
    """Return the annotation of each field and private attribute, in order."""
    kind = kind_of_class(cls)
    if kind == "model":
        fields = {name: field.annotation for name, field in cls.model_fields.items()}
        private = pydantic_internals.private_attributes(cls)
        return fields | {name: hints.declared_hint(cls, name, known) for name in private}
    return {name: hints.declared_hint(cls, name, known) for name in _field_names(cls, kind)}


def _field_names(cls: Any, kind: str | None) -> tuple[str, ...]:
    if kind == "model":
        return tuple(cls.model_fields)
    if kind == "dataclass":
        return tuple(field.name for field in dataclasses.fields(cls))
    return tuple(cls._fields) if kind == "namedtuple" else ()


class StoredClass:
    """A class under the name that stored data knows it by."""

    def __init__(
        self,
        cls: Any,
        reference: Reference,
        annotations: Mapping[str, Any],
        names: Mapping[type, str],
        conversion: Conversion | None = None,
    ) -> None:
        self.conversion = conversion
        self._names = names
        self.cls = cls
        self.kind = kind_of_class(cls) or ""
        self.reference = reference
        self.label = reference if isinstance(reference, str) else cls.__name__
        self.annotations = annotations
        self.fields = _field_names(cls, self.kind)
        self.private = tuple(pydantic_internals.private_attributes(cls))
        self.is_abstract = self.kind in ("model", "dataclass") and inspect.isabstract(cls)
        self.is_root = pydantic_internals.is_root_model(cls)
        self.allows_extra = self.kind == "model" and cls.model_config.get("extra") == "allow"
        self.checks: Mapping[str, Check] = {
            name: check_for(hint) for name, hint in annotations.items()
        }
        self.name_bytes = len("".join(self.fields))

    def misfits(self, values: Mapping[str, Any]) -> list[str]:
        """List the values that do not fit their annotations. Raise KeyError for an unknown name."""
        return [name for name, item in values.items() if not self.checks[name](item)]

    def hidden(self, fields: Mapping[str, Any]) -> list[str]:
        """List the fields that the plain view leaves out."""
        return [n for n, hides in self.exclusions.items() if n in fields and hides(fields[n])]

    @cached_property
    def slots(self) -> tuple[str, ...]:
        """The slots that hold no field."""
        return tuple(
            name
            for base in self.cls.__mro__
            for name, member in vars(base).items()
            if isinstance(member, MemberDescriptorType)
            and not name.startswith("__")
            and name not in self.fields
        )

    @cached_property
    def managed_fields(self) -> tuple[str, ...]:
        """The fields of a dataclass that a property or a user's descriptor keeps."""
        return tuple(
            name
            for name in (self.fields if self.kind == "dataclass" else ())
            if inspect.isdatadescriptor(found := inspect.getattr_static(self.cls, name, None))
            and not isinstance(found, MemberDescriptorType)
        )

    @cached_property
    def exclusions(self) -> Mapping[str, Callable[[Any], bool]]:
        """For each field that the plain view may leave out, a test of its value."""
        rules: dict[str, Callable[[Any], bool]] = {}
        described = pydantic_internals.field_infos(self.cls)
        for name in self.fields:
            field = described.get(name)
            private = self.kind == "dataclass" and name.startswith("_")
            if private or getattr(field, "exclude", None):
                rules[name] = lambda value: True
            elif rule := getattr(field, "exclude_if", None):
                rules[name] = rule
        return rules

    def default(self, name: str) -> Default | None:
        if self.kind == "namedtuple":
            defaults = self.cls._field_defaults
            return (lambda values: defaults[name]) if name in defaults else None
        if name in self.private:
            return _private_default(pydantic_internals.private_attributes(self.cls)[name])
        if described := pydantic_internals.field_infos(self.cls).get(name):
            if described.is_required():
                return None
            return lambda values: _field_default(self.cls, described, values)
        field = self.cls.__dataclass_fields__[name]
        if field.default_factory is not dataclasses.MISSING:
            return lambda values: field.default_factory()
        return None if field.default is dataclasses.MISSING else lambda values: field.default

    @cached_property
    def shape(self) -> bytes:
        """A description of the class as JSON. While it is unchanged, stored instances will load."""
        if self.conversion:
            return dump_plain({"class": self.reference, "kind": "object"})
        shape: dict[str, Any] = {"class": self.reference, "kind": self.kind}
        shape["bases"] = [self.spell(base) for base in self.cls.__mro__[1:-1]]
        if self.kind in ("enum", "flag"):
            shape["members"] = list(self.cls.__members__)
        else:
            shape["fields"] = {name: self.spell(each) for name, each in self.annotations.items()}
        if self.allows_extra:
            shape["extra"] = True
        if self.cls.__hash__ is not None:
            shape["hashable"] = True
        if self.kind == "flag":
            shape["boundary"] = str(self.cls._boundary_)
        if inspect.isabstract(self.cls):
            shape["abstract"] = True
        if self.managed_fields:
            shape["managed"] = self.managed_fields
        if not self.cls.__dictoffset__:
            shape["slots"] = self.slots
        return dump_plain(shape)

    def spell(self, hint: Any) -> str:
        return hints.spelled(hint, self._names)


# Stored data lists this among the classes of a value that holds a table.
TABLE = StoredClass(object, "$table", {}, {})


def class_of_shape(shape: bytes) -> str:
    """Return the class that a stored shape describes, as the JSON text of its reference."""
    return dump_plain(load_plain(shape)["class"]).decode()


def _field_default(cls: Any, field: Any, values: dict[str, Any]) -> Any:
    default = field.get_default(call_default_factory=True, validated_data=values)
    config = pydantic_internals.config_of(cls)
    is_validated = field.validate_default
    if not (config.get("validate_default") if is_validated is None else is_validated):
        return default
    from pydantic import TypeAdapter

    # In a list, since an adapter of a bare model takes no config.
    listed: Any = GenericAlias(list, field.rebuild_annotation())
    return TypeAdapter(listed, config=config).validate_python([default])[0]


def _private_default(attribute: Any) -> Default | None:
    from pydantic_core import PydanticUndefined

    if attribute.default_factory is None:
        return None if attribute.default is PydanticUndefined else lambda _: attribute.get_default()
    if getattr(attribute, "default_factory_takes_validated_data", False):
        return attribute.default_factory  # type: ignore[no-any-return]
    return lambda values: attribute.default_factory()
