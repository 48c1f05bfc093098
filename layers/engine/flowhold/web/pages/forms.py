"""A form's controls with what was typed into them: the answer that it makes, and its errors."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from flowhold.codec import load_plain
from flowhold.errors import InvalidAnswer, Problem
from flowhold.schemas import check_against
from flowhold.schemas.flattening import Schema
from flowhold.schemas.read_only import with_fixed_values
from flowhold.web.form_values import form_values
from flowhold.web.pages.controls import WHOLE_ANSWER, Control, controls_for, each_control
from flowhold.web.pages.visit import CSRF_FIELD
from flowhold.web.request import Fields

_CLOCK = re.compile(r"(\d{4}-\d\d-\d\dT)?\d\d:\d\d(?P<seconds>:\d\d(\.\d+)?)?")


class Form:
    def __init__(self, schema: Schema, prefill: Mapping[str, Any] | None) -> None:
        self.schema, self._prefill = schema, prefill or {}
        self.controls = controls_for(schema, prefill)
        self._named = {control.name: control for control in each_control(self.controls)}
        self._fields: Fields = {}

    def fill(self, fields: Fields) -> None:
        self._fields = {name: texts for name, texts in fields.items() if name != CSRF_FIELD}
        for name, control in self._named.items():
            control.texts = [text.replace("\r\n", "\n") for text in fields.get(name, ())]

    def answer(self) -> Any:
        """Raises InvalidAnswer if some JSON cannot be read, with every other problem too."""
        sent = {name: _texts(each) for name, each in self._named.items() if each.texts}
        no_choice = {name: [""] for name, each in self._named.items() if each.kind == "checkboxes"}
        fields = _unticked(self.controls) | no_choice | self._fields | sent
        answer = None if sent.get(WHOLE_ANSWER) else form_values(fields, self.schema, self._prefill)
        unread = []
        for control in self._named.values():
            if control.kind == "json" and sent.get(control.name):
                try:
                    answer = _placed(
                        answer, control.path, load_plain(sent[control.name][0].encode())
                    )
                except ValueError as error:
                    unread.append(Problem(f"This is not valid JSON. {error}.", control.name))
        if unread:
            names = {problem.path for problem in unread}
            answer, _ = with_fixed_values(self.schema, self._prefill, answer)
            others = [] if WHOLE_ANSWER in names else check_against(self.schema, answer)
            kept = (each for each in others if getattr(self.at(each.path), "name", "") not in names)
            raise InvalidAnswer("The answer cannot be read.", [*unread, *kept])
        return answer

    def mark(self, problems: Iterable[Problem]) -> list[tuple[str | None, str]]:
        """Puts each problem beside its control. Gives a summary: each control's id, and a line."""
        summary: list[tuple[str | None, str]] = []
        for problem in problems:
            control = self.at(problem.path)
            if control is None:
                summary.append((None, str(problem)))
                continue
            inner = _position(control, problem.path)
            control.errors.append(f"{inner}: {problem.message}" if inner else problem.message)
            summary.append((control.id, f"{control.label}: {control.errors[-1]}"))
        places = {control.id: index for index, control in enumerate(self._named.values())}
        return sorted(summary, key=lambda line: places.get(line[0] or "", -1))

    def at(self, path: str) -> Control | None:
        """The innermost control that holds the value at this path."""
        while path and path not in self._named:
            path = path.rpartition(".")[0]
        return self._named.get(path or WHOLE_ANSWER)


def _unticked(controls: list[Control]) -> Fields:
    """A browser sends nothing for such a box, yet its group is there if required or changed."""
    fields = {each.name: ["false"] for each in controls if each.kind == "checkbox"}
    for control in controls:
        was_ticked = any(each.is_ticked_at_first for each in each_control(control.children))
        fields |= _unticked(control.children) if control.is_required or was_ticked else {}
    return fields


def _texts(control: Control) -> list[str]:
    if control.kind == "lines":
        # The empty field keeps a lone item such as "[1]" from being read as the whole list.
        return [*(line.strip() for text in control.texts for line in text.split("\n")), ""]
    if control.kind == "checkboxes":
        return [*control.texts, ""]
    if control.kind == "json":
        return [text for text in control.texts if text.strip()]
    if control.kind in ("time", "datetime-local"):
        return [_completed(text) for text in control.texts]
    return control.texts


def _completed(text: str) -> str:
    """A browser's time may lack the seconds, and always lacks the offset."""
    found = _CLOCK.fullmatch(text)
    if found is None:
        return text
    return text + ("" if found["seconds"] else ":00") + ("Z" if found[1] else "")


def _placed(answer: Any, path: tuple[str, ...], value: Any) -> Any:
    if not path:
        return value
    outer = answer if isinstance(answer, dict) else {}
    return outer | {path[0]: _placed(outer.get(path[0]), path[1:], value)}


def _position(control: Control, path: str) -> str:
    inner = path.removeprefix(control.name).removeprefix(".")
    return f"Item {int(inner) + 1}" if inner.isdecimal() and control.kind != "group" else inner
