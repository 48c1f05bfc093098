"""A workflow function's pauses, nested in the statements that hold them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flowhold.definition.model.definition import WorkflowFunction


@dataclass(frozen=True, slots=True)
class Part:
    """A pause with its `method` and branches, or a clause such as `if total > 10` with its body."""

    text: str
    method: str | None = None
    parts: Sequence["Part"] = ()
    was: Sequence[str] = ()

    @property
    def label(self) -> str:
        return f"{self.text} \u00b7 {self.method}" if self.method else self.text


def outline_of(function: WorkflowFunction) -> list[Part]:
    return [_part(entry) for entry in function.outline]


def _part(entry: Mapping[str, Any]) -> Part:
    if entry["kind"] != "pause":
        return Part(entry["text"], None, [_part(each) for each in entry["body"]])
    branches = [Part(name, method) for name, method in entry["branches"].items()]
    return Part(entry["name"], entry["method"], branches, entry["was"])


def rows(parts: Iterable[Part], depth: int = 0) -> Iterator[tuple[int, Part]]:
    """Yield each part with its depth, in the order of the source."""
    for part in parts:
        yield depth, part
        yield from rows(part.parts, depth + 1)


def pauses_of(function: WorkflowFunction) -> list[Part]:
    return [part for _, part in rows(outline_of(function)) if part.method]


def pause_name(node_id: str) -> str:
    """Drop the number that tells apart the waits that one comprehension makes."""
    name, _, number = node_id.removesuffix("]").rpartition("[")
    return name if name and number.isdecimal() and node_id.endswith("]") else node_id


def drawn_parts(function: WorkflowFunction) -> list[Part]:
    return outline_of(function) or [Part("It has no pauses")]
