"""The closed set of classes that stored data may name."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, get_origin

from flowhold import limits
from flowhold.codec import conversions, pydantic_internals
from flowhold.codec.classes import generics, hints
from flowhold.codec.classes.stored_class import (
    TABLE,
    Reference,
    StoredClass,
    field_hints,
    is_from_sdk,
    kind_of_class,
)
from flowhold.codec.refusals import is_kept_natively
from flowhold.codec.tags import quoted
from flowhold.codec.values.libraries import is_kept_as_text
from flowhold.errors import FlowholdError, RehydrationError


class TypeRegistry:
    """One for each App. Stored data can only ever be rebuilt into the classes in here.

    `annotations` gives further hints, in groups of which an earlier one has first claim to a name.
    They are read when a class is not found, so a run that needs none of them pays nothing.
    `last_resort` gives a group that is slower to find, and is read only if those do not help.
    """

    def __init__(
        self,
        annotations: Callable[[], Sequence[list[Any]]] = tuple,
        last_resort: Callable[[], list[Any]] = list,
    ) -> None:
        self._annotations = annotations
        self._last_resort = last_resort
        self._annotations_read: Sequence[list[Any]] = ()
        self._names = self._registered = _Names()
        self._stored: dict[type, StoredClass] = {}
        self._lock = threading.RLock()

    def register(
        self,
        cls: type,
        *,
        name: str | None = None,
        aliases: Iterable[str] = (),
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> None:
        """Add a pydantic model, dataclass, named tuple or enum, and those that its fields name.

        Values are stored under `name`, by default the class's `__name__`. Values stored under any
        of `aliases` load as this class. With `encode` and `decode`, any class will do.
        A registration that is refused changes nothing.
        """
        cls = get_origin(cls) or cls
        conversion = _conversion(cls, encode, decode)
        aliases = (aliases,) if isinstance(aliases, str) else tuple(aliases)
        for each in aliases if name is None else (name, *aliases):
            _check_name(each)
        with self._lock:
            names = self._registered.copy()
            if conversion:
                names.converted[cls] = conversion
            if name is not None:
                names.rename(cls, name)
            names.add(cls)
            for variant in _sdk_variants(cls):
                names.add(variant)
            for alias in aliases:
                names.claim(alias, cls)
            self._names = self._registered = names
            self._stored, self._annotations_read = {}, ()
        if conversion:
            conversions.show_by(cls, conversion)

    def for_class(self, cls: type) -> StoredClass | None:
        """None if the class is not registered."""
        stored = self._stored.get(cls)
        if stored is None:
            with self._lock:
                self._follow_forward_references()
                if kind_of_class(cls) and self._names.reference(cls) is None:
                    self._read_annotations(lambda: self._names.reference(cls) is not None)
                names = self._names
                reference, conversion = names.reference(cls), names.converted.get(cls)
                if reference is None and (origin := _without_placeholders(cls)) is not cls:
                    return self.for_class(origin)
                if reference is None:
                    reference, conversion = conversions.library_row(cls)
                if reference is not None:
                    annotations = field_hints(cls, names.classes)
                    stored = StoredClass(cls, reference, annotations, names.names, conversion)
                    self._stored[cls] = stored
        return stored

    def for_reference(self, reference: Reference) -> StoredClass:
        """The class that stored data names. Raises RehydrationError if there is none."""
        if reference == TABLE.reference:
            return TABLE
        try:
            cls = generics.resolve(reference, self._find)
            stored = self.for_class(cls) if isinstance(cls, type) else None
        except FlowholdError as error:
            raise RehydrationError(error.message) from None
        except (TypeError, ValueError):
            stored = None
        if stored is None:
            name = reference[0] if isinstance(reference, list) and reference else reference
            raise RehydrationError(
                f"The stored type {quoted(name)} is not a registered class, or no longer takes "
                "the type arguments that it was stored with. Put the class back as it was."
            )
        return stored

    def _find(self, name: str) -> Any:
        if name.startswith("$"):
            return conversions.library_class(name)
        if name not in self._names.classes:
            with self._lock:
                self._follow_forward_references()
                self._read_annotations(lambda: name in self._names.classes)
        if name not in self._names.classes:
            # The first release stored an SDK's classes, too, under their short names.
            alike = [cls for cls in self._names.names if cls.__name__ == name and is_from_sdk(cls)]
            if len(alike) == 1:
                return alike[0]
            raise RehydrationError(
                f"The stored type {quoted(name)} is unknown. Register its class with "
                f"@app.stored_type, adding aliases=[{quoted(name)}] if it was renamed."
            )
        return self._names.classes[name]

    def _read_annotations(self, is_found: Callable[[], bool]) -> None:
        if (groups := self._annotations()) != self._annotations_read:
            names = self._names.copy()
            for group in groups:
                names.add_annotated(group)
            self._names, self._annotations_read = names, groups
        if not is_found() and (group := self._last_resort()):
            names = self._names.copy()
            names.add_annotated(group)
            self._names = names

    def _follow_forward_references(self) -> None:
        """Done on use, not on registration: by now the user's modules have run to their end."""
        if not self._names.incomplete:
            return
        names = self._names.copy()
        waiting, names.incomplete = names.incomplete, []
        for cls in waiting:
            if kind_of_class(cls) == "model":
                pydantic_internals.resolve_forward_references(cls)
            names.add_field_types(cls)
        self._names = names


@dataclass(slots=True)
class _Names:
    classes: dict[str, type] = field(default_factory=dict)  # By name and by alias.
    names: dict[type, str] = field(default_factory=dict)
    chosen: set[type] = field(default_factory=set)  # Those that were given name=.
    visited: set[type] = field(default_factory=set)
    incomplete: list[Any] = field(default_factory=list)  # Those with an unresolved annotation.
    converted: dict[type, conversions.Conversion] = field(default_factory=dict)

    def copy(self) -> "_Names":
        return _Names(*(getattr(self, part.name).copy() for part in fields(self)))

    def claim(self, name: str, cls: type) -> None:
        holder = self.classes.setdefault(name, cls)
        if holder is not cls:
            raise FlowholdError(
                f"Two classes are registered as {name!r}: {_in_full(holder)} and {_in_full(cls)}. "
                "Give one of them another with app.stored_type(name=...), before any class whose "
                "fields name it is registered."
            )

    def rename(self, cls: type, name: str) -> None:
        old = self.names.get(cls, name)
        if old != name:
            if cls in self.chosen:
                raise FlowholdError(
                    f"{_in_full(cls)} is already registered as {old!r}. A class has one name: "
                    f"pass {name!r} in aliases= instead."
                )
            del self.classes[old]
        self.claim(name, cls)
        self.names[cls] = name
        self.chosen.add(cls)

    def add(self, cls: type) -> None:
        # A File has one name in every app, so a field of that type must not give it another.
        if cls in self.visited or cls.__module__ == "flowhold.files":
            return
        self.visited.add(cls)
        for part in hints.subscripted(cls):
            self._add_named_by(part)
        if self.reference(cls) is None:
            self.names[cls] = _in_full(cls) if is_from_sdk(cls) else cls.__name__
            self.claim(self.names[cls], cls)
        if cls not in self.converted:
            self.add_field_types(cls)

    def add_annotated(self, annotations: list[Any]) -> None:
        """Adds the classes that these name. Namesakes go by their full names."""
        found: dict[type, None] = {}
        waiting = list(annotations)
        while waiting:
            for leaf in hints.leaves(waiting.pop()):
                is_new = kind_of_class(leaf) and leaf not in found and leaf not in self.visited
                if is_new and not leaf.__module__.startswith("flowhold."):
                    found[leaf] = None
                    waiting += [*hints.subscripted(leaf), *_sdk_variants(leaf)]
                    waiting += self._resolved_field_hints(leaf)
        self.visited.update(found)
        plain = [cls for cls in found if not hints.subscripted(cls)]
        uses = Counter(name for cls in plain for name in (cls.__name__, _in_full(cls)))
        for cls in plain:
            # The full name is always known too, so that values outlast a namesake.
            for name in (_in_full(cls), *([] if is_from_sdk(cls) else [cls.__name__])):
                if uses[name] == 1 and self.classes.setdefault(name, cls) is cls:
                    self.names[cls] = name

    def _resolved_field_hints(self, cls: type) -> Iterable[Any]:
        """A model that names a later class resolves that name only when it is first used."""
        leaves = (leaf for each in field_hints(cls, {}).values() for leaf in hints.leaves(each))
        if kind_of_class(cls) == "model" and any(map(hints.is_unresolved, leaves)):
            pydantic_internals.resolve_forward_references(cls)
        return field_hints(cls, self.classes).values()

    def add_field_types(self, cls: Any) -> None:
        annotations = list(field_hints(cls, self.classes).values())
        if kind_of_class(cls) == "model" and cls.model_config.get("extra") == "allow":
            for base in cls.__mro__:
                if kind_of_class(base) and pydantic_internals.EXTRA in hints.own_annotations(base):
                    annotations.append(hints.declared_hint(base, pydantic_internals.EXTRA, {}))
        resolved = [self._add_named_by(each) for each in annotations]
        if not all(resolved):
            self.incomplete.append(cls)

    def _add_named_by(self, hint: Any) -> bool:
        """False if a part of the hint is not defined yet."""
        leaves = list(hints.leaves(hint))
        for leaf in leaves:
            if kind_of_class(leaf) is not None:
                self.add(leaf)
        return not any(map(hints.is_unresolved, leaves))

    def reference(self, cls: type) -> Reference | None:
        if cls in self.names:
            return self.names[cls]
        if hints.subscripted(cls):
            with suppress(LookupError, TypeError):
                reference = generics.reference_to(cls, self.names)
                if generics.resolve(reference, self.classes.__getitem__) is cls:
                    return reference
        return None


def _conversion(cls: Any, encode: Any, decode: Any) -> conversions.Conversion | None:
    name = getattr(cls, "__name__", type(cls).__name__)
    if encode is None and decode is None:
        if kind_of_class(cls) is None:
            raise FlowholdError(
                f"{name} cannot be a stored type. Use a pydantic model, a named tuple, an enum, or "
                "a dataclass with no built-in base. For any other class, pass encode= and decode=."
            )
        return None
    if not (isinstance(cls, type) and callable(encode) and callable(decode)):
        raise FlowholdError(
            f"To register {name} with encode= and decode=, pass a class and both functions."
        )
    if is_kept_natively(cls) or is_kept_as_text(cls):
        raise FlowholdError(f"{name} is kept as it is, and takes no encode= or decode=.")
    return conversions.from_functions(encode, decode)


def _sdk_variants(cls: type) -> list[type]:
    """What an SDK returns in place of this class, as `parse()` does."""
    below: list[type] = cls.__subclasses__() if is_from_sdk(cls) else []
    return [each for each in below if is_from_sdk(each) and not hints.subscripted(each)]


def _without_placeholders(cls: type) -> type:
    """An SDK returns a `Parsed[T]`, whose T is a variable of its own that no name leads to."""
    origin, *arguments = hints.subscripted(cls) or [cls]
    is_open = is_from_sdk(cls) and all(isinstance(each, TypeVar) for each in arguments)
    return origin if is_open else cls


def _check_name(name: object) -> None:
    if not (
        type(name) is str
        and 0 < len(name) <= limits.ID_CHARACTERS
        and name.isprintable()
        and not name.startswith("$")
    ):
        raise FlowholdError(
            f"A stored type's name or alias is printable text of 1 to {limits.ID_CHARACTERS} "
            f"characters that does not start with '$', and {name!r} is not."
        )


def _in_full(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"
