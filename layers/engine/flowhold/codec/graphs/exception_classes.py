"""Finds a stored exception's class among those that are loaded. It never imports a module."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

# The module and qualified name of a class, and of each exception class that it derives from.
Lineage = tuple[tuple[str, str], ...]

# A stand-in class has the first as an attribute, and its instances have the second.
_LINEAGE = "__stored_lineage__"
FIXED_MESSAGE = "__stored_message__"


def lineage_of(cls: type) -> Lineage:
    if is_stand_in(cls):
        lineage: Lineage = vars(cls)[_LINEAGE]
        return lineage
    return tuple(_name(base) for base in cls.__mro__ if issubclass(base, BaseException))


def is_stand_in(cls: type) -> bool:
    return _LINEAGE in vars(cls)


def printable(name: str) -> str:
    return name.encode(errors="backslashreplace").decode()


def classes_for(lineage: Lineage, *, has_fixed_message: bool) -> Iterator[type]:
    """Yield the classes that could hold a stored exception, the most faithful first.

    After the class itself come stand-ins, which have its name and a fixed message. A stand-in
    derives from the stored classes that exist, so the same handlers catch it.
    """
    own = _loaded(*lineage[0])
    # A generated class may be a namesake, as botocore makes one for each service and session.
    is_certain = len(own) == 1 and (_exported(*lineage[0]) or "<locals>" in lineage[0][1])
    if is_certain and not has_fixed_message:
        yield own[0]
    found = [*own, *(cls for name in lineage[1:] for cls in _loaded(*name))]
    for start in range(len(found)):
        rest = found[start:]
        bases = [cls for cls in rest if not any(cls in each.__mro__[1:] for each in rest)]
        if stand_in := _stand_in(lineage, tuple(dict.fromkeys(bases))):
            yield stand_in


def adopt_loaded_classes(error: BaseException) -> None:
    """Make a stand-in derive from those of its stored classes that have been loaded since."""
    if is_stand_in(type(error)):
        for cls in classes_for(lineage_of(type(error)), has_fixed_message=True):
            with suppress(TypeError):  # The class lays its instances out differently.
                object.__setattr__(error, "__class__", cls)
                return


def _name(cls: type) -> tuple[str, str]:
    return printable(str(cls.__module__)), printable(cls.__qualname__)


def _exported(module: str, qualified_name: str) -> type | None:
    found: Any = sys.modules.get(module)
    for name in qualified_name.split("."):
        # Not getattr, since a module's `__getattr__` may import.
        found = getattr(found, "__dict__", {}).get(name)
    return found if isinstance(found, type) and issubclass(found, BaseException) else None


def _loaded(module: str, qualified_name: str) -> list[type]:
    if exported := _exported(module, qualified_name):
        return [exported]
    every: list[type] = [BaseException]
    for cls in every:
        every += type.__subclasses__(cls)
    return [
        cls
        for cls in dict.fromkeys(every)
        if _name(cls) == (module, qualified_name) and not is_stand_in(cls)
    ]


def _stand_in(lineage: Lineage, bases: tuple[type, ...]) -> type | None:
    module, qualified_name = lineage[0]
    namespace = {
        "__module__": module,
        "__qualname__": qualified_name,
        "__str__": lambda self: vars(self).get(FIXED_MESSAGE, ""),
        _LINEAGE: lineage,
    }
    try:
        return type(qualified_name.rpartition(".")[2], bases, namespace)
    except Exception:  # A base may be final, or refuse a subclass in any way.
        return None
