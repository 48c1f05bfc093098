"""Reads an exception's state, and rebuilds an exception from it without its constructor."""

import traceback
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import FunctionType, MemberDescriptorType, TracebackType
from typing import Any, NoReturn, Self

from flowhold import limits
from flowhold.codec.graphs import validation_errors
from flowhold.codec.graphs.exception_classes import FIXED_MESSAGE, Lineage, lineage_of, printable
from flowhold.errors import SerializationError

# BaseException's own descriptors, which work whatever a subclass overrides or freezes.
_OWN: Mapping[str, Any] = vars(BaseException)

# A file, a line and a function.
Frame = tuple[str, int, str]


class Dropped:
    """Takes the place of a part of an exception that was not stored. Any use of it says why."""

    __slots__ = ("__reason",)

    def __init__(self, reason: str) -> None:
        self.__reason = reason

    def __repr__(self) -> str:
        return f"<{self.__reason}>"

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        self.__refuse()

    def __refuse(self, *arguments: object) -> NoReturn:
        raise SerializationError(f"{self.__reason} Read it before the pause.")

    __bool__ = __len__ = __iter__ = __contains__ = __getitem__ = __call__ = __refuse
    __eq__ = __lt__ = __le__ = __gt__ = __ge__ = __int__ = __float__ = __index__ = __refuse
    __hash__ = object.__hash__


@dataclass(frozen=True, slots=True)
class ExceptionState:
    error: BaseException
    lineage: Lineage
    message: str
    args: tuple[Any, ...]
    attributes: dict[str, Any]
    links: dict[str, BaseException]
    # The arguments without which its class cannot make an instance.
    essentials: list[Any]

    @classmethod
    def of(cls, error: BaseException) -> Self:
        links = {name: _OWN[f"__{name}__"].__get__(error) for name in ("cause", "context")}
        return cls(
            error,
            lineage_of(type(error)),
            message_of(error),
            _OWN["args"].__get__(error),
            _attributes(error),
            {name: link for name, link in links.items() if link is not None},
            _essentials(error),
        )

    def parts(self) -> list[Any]:
        return [*self.args, *self.attributes.values(), *self.links.values(), *self.essentials]

    def frames(self) -> list[Frame]:
        frames = [
            (printable(frame.f_code.co_filename), line or 0, printable(frame.f_code.co_qualname))
            for frame, line in traceback.walk_tb(self.error.__traceback__)
        ]
        del frames[limits.FRAMES : -limits.FRAMES]
        return frames


def message_of(error: BaseException) -> str:
    try:
        return str.__str__(str(error))[: limits.EXCEPTION_PART_BYTES]
    except Exception:  # A user's `__str__` can raise anything. These are Python's words for it.
        return "<exception str() failed>"


def _essentials(error: BaseException) -> list[Any]:
    if isinstance(error, BaseExceptionGroup):
        return [error.message, *error.exceptions]
    return validation_errors.essentials(error)


def _slots(cls: type) -> Iterator[tuple[str, Any, bool]]:
    """Yield each slot's name and descriptor, and whether a class in Python declares it."""
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items() if base is not BaseExceptionGroup else ():
            is_slot = isinstance(member, MemberDescriptorType) and not name.startswith("__")
            if is_slot or (base is OSError and name == "characters_written"):
                yield name, member, "__slots__" in vars(base)


def _attributes(error: BaseException) -> dict[str, Any]:
    found = {}
    for name, member, is_declared in _slots(type(error)):
        with suppress(AttributeError):
            # A built-in slot reads as None while it is empty, and setting it changes the message.
            if (value := member.__get__(error)) is not None or is_declared:
                found[name] = value
    own = {name: value for name, value in vars(error).items() if type(name) is str}
    own.pop(FIXED_MESSAGE, None)
    return own | found


def create(cls: Any, essentials: list[Any]) -> BaseException | None:
    """Make an empty instance with a built-in `__new__`. Return None if none of those can."""
    if issubclass(cls, BaseExceptionGroup):
        with suppress(TypeError, ValueError, IndexError):
            group: BaseException = BaseExceptionGroup.__new__(cls, essentials[0], essentials[1:])
            return group
        return None
    if validation_errors.is_validation_error(cls):
        return validation_errors.create(cls, essentials)
    for base in cls.__mro__[:-1]:
        if type(new := vars(base).get("__new__")) is type(object.__new__):
            with suppress(TypeError):
                error: BaseException = new(cls)
                return error
    return None


def fill(
    error: BaseException,
    args: list[Any],
    attributes: dict[str, Any],
    links: dict[str, Any],
    frames: list[Frame],
) -> None:
    _OWN["args"].__set__(error, tuple(args))
    slots = {name: member for name, member, _ in _slots(type(error))}
    for name, value in attributes.items():
        if name not in slots:
            vars(error)[name] = value
        else:
            with suppress(AttributeError, TypeError):  # An extension's slot may be read-only.
                slots[name].__set__(error, value)
    for name in ("cause", "context", "suppress_context"):  # Setting the first sets the last.
        if name in links:
            _OWN[f"__{name}__"].__set__(error, links[name])
    _OWN["__traceback__"].__set__(error, _traceback(frames))


def _never_started() -> Generator[None, None, None]:
    yield


def _traceback(frames: list[Frame]) -> TracebackType | None:
    """Build a traceback from the frames of generators that bear the stored names and never run."""
    inner = None
    for file, line, function in reversed(frames):
        code = _never_started.__code__.replace(
            co_filename=file,
            co_firstlineno=max(line, 1),
            co_name=function.rpartition(".")[2],
            co_qualname=function,
        )
        inner = TracebackType(inner, FunctionType(code, {})().gi_frame, -1, line)
    return inner
