"""Words for a value that cannot be stored: where it is, what is wrong, and what to do."""

import inspect
import io
from collections.abc import Iterator, MappingView

from flowhold.codec.classes.stored_class import kind_of_class
from flowhold.codec.tags import Refusal, quoted
from flowhold.codec.values.containers import MAPPINGS, SEQUENCES
from flowhold.codec.values.libraries import is_kept_as_text
from flowhold.codec.values.scalars import PACKERS
from flowhold.errors import SerializationError

_SECRETS = frozenset({"Secret", "SecretStr", "SecretBytes"})
_STEPS_SHOWN = 12


class NamedRefusal(Exception):
    """A refusal, with the name of the value that caused it."""

    def __init__(self, name: str, refusal: Refusal) -> None:
        self.name = name
        self.refusal = refusal


class Cycle(Refusal):
    def __init__(self) -> None:
        super().__init__("it contains itself (a cycle)", "Replace the reference back with an id.")


def is_kept_natively(cls: type) -> bool:
    return cls in PACKERS or cls in (list, bytearray, *SEQUENCES, *MAPPINGS)


def unsupported(value: object) -> Refusal:
    cls = type(value)
    name = cls.__name__
    if any(base.__name__ in _SECRETS and "pydantic" in base.__module__ for base in cls.__mro__):
        return Refusal(
            f"it is a {name}, and a secret is never stored",
            "Keep the secret's name instead, and read it with ctx.secret(name) in the node that "
            "needs it (docs/reference/custom-steps.md#secrets).",
        )
    if kind_of_class(cls) is not None:
        return Refusal(
            f"its class, {name}, is not registered",
            f"Decorate the class with @app.stored_type, or call app.stored_type({name}).",
        )
    for base in cls.__mro__:
        if is_kept_natively(base):
            return Refusal(
                f"its class, {name}, is a subclass of {base.__name__} that is not kept",
                f"Convert it to a plain {base.__name__}, or register it with encode= and decode=.",
            )
    if any(map(is_kept_as_text, cls.__mro__)) or cls.__module__.startswith("pydantic.networks"):
        remedy = "Store its text, from str()."
    elif isinstance(value, io.IOBase):
        remedy = "Store what was read from it, or where to find it."
    elif inspect.isawaitable(value):
        remedy = "Await it, and store the result."
    elif isinstance(value, Iterator | MappingView | range):
        remedy = "Collect its items with list()."
    elif isinstance(value, BaseException):
        remedy = "Raise it, or store its message."
    elif callable(value):
        remedy = "Store its result, or a name to look it up by."
    else:
        remedy = (
            "Convert it to text, numbers, lists and dicts, or to a model or dataclass registered "
            "with @app.stored_type. Or register its own class with encode= and decode= "
            "(docs/reference/stored-values.md)."
        )
    return Refusal(f"its type, {name}, is not one that is kept", remedy)


def key_step(key: object, position: int) -> str:
    if type(key) is str:
        return f".{key}" if key.isidentifier() and len(key) <= 60 else f"[{quoted(key)}]"
    if key is None or (isinstance(key, int) and key.bit_length() <= 64):
        return f"[{key}]"
    return f"[<entry {position}>]"


def explain(
    refusal: Refusal, where: str, failure: str, *, root: str = "value"
) -> SerializationError:
    path, is_cycle = path_of(refusal)
    cause = Cycle() if is_cycle else refusal
    place = f"at {root}{path}, " if path else ""
    return SerializationError(
        f"{sentence_start(where)} {failure}: {place}{cause.problem}. {cause.remedy}"
    )


def path_of(refusal: Refusal) -> tuple[str, bool]:
    """Return the path to the refused part, and whether that path leads round a cycle."""
    steps: list[str] = []
    seen: set[int] = set()
    for container, step in reversed(refusal.steps):
        # A cycle shows as too much depth, so that values without one pay nothing for the search.
        if id(container) in seen:
            break
        seen.add(id(container))
        steps.append(step)
    path = "".join(steps[:_STEPS_SHOWN]) + ("..." if len(steps) > _STEPS_SHOWN else "")
    return path, len(steps) < len(refusal.steps)


def sentence_start(text: str) -> str:
    return text[:1].upper() + text[1:]
