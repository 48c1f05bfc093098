"""Classes that are stored as other data: everyday values of libraries, and those given encode=.

The table of libraries is closed. Stored data picks a row by name, and never names a module.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any

from flowhold.codec.tags import Refusal, quoted
from flowhold.errors import RehydrationError

Details = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Conversion:
    # Gives the data that views and expressions show, and whatever else it takes to rebuild it.
    encode: Callable[[Any], tuple[Any, Details]]
    # Takes the class, and those two.
    decode: Callable[[Any, Any, Details], Any]

    def data_of(self, value: Any) -> tuple[Any, Details]:
        """Raises Refusal and nothing else."""
        try:
            return self.encode(value)
        except Refusal:
            raise
        except Exception as error:  # Its own text may quote the value.
            raise Refusal(
                f"encoding this {type(value).__name__} raised {type(error).__name__}",
                "Mend its encode=, if it has one, or store a plain copy of its data.",
            ) from None


# By a class's name: the module that exports it, and its conversion. A model needs none.
Classes = Mapping[str, tuple[str, Conversion | None]]

# By a library's package: the module here that has its CLASSES.
_LIBRARIES = {
    "boto3": "boto3_values",
    "flowhold": "flowhold_values",
    "langchain_core": "langchain_values",
    "numpy": "numpy_values",
    "pandas": "pandas_values",
}

# Views and expressions have no App at hand. Storing and loading never look here.
_SHOWN_BY: dict[type, Conversion] = {}


def from_functions(encode: Callable[[Any], Any], decode: Callable[[Any], Any]) -> Conversion:
    return Conversion(lambda value: (encode(value), {}), lambda cls, data, details: decode(data))


def show_by(cls: type, conversion: Conversion) -> None:
    _SHOWN_BY[cls] = conversion


def conversion_for_view(cls: Any) -> Conversion | None:
    return _SHOWN_BY.get(cls) or library_row(cls)[1]


@lru_cache(maxsize=1024)
def library_row(cls: type) -> tuple[str | None, Conversion | None]:
    """The stored name and the conversion of a library's class, if it is in the table."""
    package = str(cls.__module__).partition(".")[0]
    module, conversion = _classes(package).get(cls.__name__, (None, None))
    if module is None or getattr(import_module(module), cls.__name__, None) is not cls:
        return None, None
    return f"${package}.{cls.__name__}", conversion


def library_class(name: str) -> Any:
    """The class under a name such as `$numpy.int64`. Raises RehydrationError."""
    package, _, class_name = name.removeprefix("$").partition(".")
    try:
        return getattr(import_module(_classes(package)[class_name][0]), class_name)
    except KeyError:
        remedy = "is unknown to this release of Flowhold. Deploy the one that wrote it"
    except (ImportError, AttributeError):
        remedy = f"needs the package {package}. Install the version that wrote it"
    raise RehydrationError(f"The stored type {quoted(name)} {remedy}.")


def _classes(package: str) -> Classes:
    if package not in _LIBRARIES:
        return {}
    classes: Classes = import_module(f"{__name__}.{_LIBRARIES[package]}").CLASSES
    return classes
