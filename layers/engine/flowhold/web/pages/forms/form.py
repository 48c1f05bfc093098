"""Holds a form's controls and their typed values, and turns them into an answer or errors."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from flowhold.codec import load_exact
from flowhold.errors import InvalidAnswer, Problem
from flowhold.schemas import check_value
from flowhold.schemas.flattening import Schema
from flowhold.schemas.read_only import with_fixed_values
from flowhold.web.forms.form_values import form_values
from flowhold.web.pages import typed
from flowhold.web.pages.error_wording import reworded
from flowhold.web.pages.forms.control import (
    ADD_ROW,
    REMOVE_ROW,
    WHOLE_ANSWER,
    Control,
    each_control,
)
from flowhold.web.pages.forms.controls import controls_for
from flowhold.web.pages.visit import CSRF_FIELD
from flowhold.web.request import Fields

# Where a control's value lies in the answer. A row counts by its position, not by its number.
_Place = tuple[str | int, ...]


class RowsChanged(InvalidAnswer):
    """The pressed button adds or removes a row, so the post is not an answer."""

    def __init__(self) -> None:
        super().__init__("A row was added or removed. Send the form again to answer.")


class Form:
    def __init__(
        self, schema: Schema, prefill: Mapping[str, Any] | None, zone_name: str | None = None
    ) -> None:
        self._zone_name = zone_name
        self.schema, self._prefill = schema, prefill or {}
        self._fields: Fields = {}
        self._are_rows_changed = False
        self._is_point_clear = True
        self._show(controls_for(schema, self._prefill, zone_name))

    @property
    def has_json(self) -> bool:
        return any(control.kind == "json" for control in self._named.values())

    @property
    def has_files(self) -> bool:
        return any(control.file_rules for control in self._named.values())

    def fill(self, fields: Fields, *, is_script: bool = True) -> None:
        """Fill the controls with posted fields. Raise InvalidAnswer if there are too many rows.

        `language` is the browser's. In many languages other than English, 1.200 means 1200.
        """
        self._is_point_clear = is_script
        own = (CSRF_FIELD, ADD_ROW, REMOVE_ROW)
        self._fields = {name: texts for name, texts in fields.items() if name not in own}
        self._are_rows_changed = ADD_ROW in fields or REMOVE_ROW in fields
        if not self._arrange():
            raise InvalidAnswer("There are more rows than this page holds. Send them as JSON.")
        if ADD_ROW in fields:
            self._add(self._named.get(fields[ADD_ROW][0]))
        elif REMOVE_ROW in fields:
            row = self._named.get(fields[REMOVE_ROW][0])
            if row is not None and row.is_removable:
                self._remove([row])
                self._named[row.name.rpartition(".")[0]].has_focus = True

    def answer(self) -> Any:
        """Build the answer. Raise RowsChanged, or InvalidAnswer with every problem."""
        if self._are_rows_changed:
            raise RowsChanged
        self._remove([row for each in self._named.values() for row in _spare_rows(each)])
        sent: Fields = {}
        unread = []
        for place, control in self._places.items():
            try:
                sent |= {control.name: self._texts(control)} if control.texts else {}
            except ValueError as error:
                unread.append(Problem(str(error), _path(place)))
                if isinstance(error, typed.RepeatedTime):
                    control.kind = "text"  # a browser's own picker takes no offset
        no_choice = {name: [""] for name, each in self._named.items() if each.kind == "checkboxes"}
        fields = _unticked(self.controls) | no_choice | self._fields | sent
        answer = None if sent.get(WHOLE_ANSWER) else form_values(fields, self.schema, self._prefill)
        for place, control in self._places.items():
            if control.kind == "json" and sent.get(control.name):
                try:
                    answer = _placed(answer, place, load_exact(sent[control.name][0].encode()))
                except ValueError as error:
                    unread.append(Problem(f"This is not valid JSON. {error}.", _path(place)))
        if unread:
            broken = [self.at(problem.path) for problem in unread]
            answer, _ = with_fixed_values(self.schema, self._prefill, answer)
            is_whole = WHOLE_ANSWER in self._named
            others = [] if is_whole else check_value(self.schema, answer, is_json=True)
            kept = (each for each in others if self.at(each.path) not in broken)
            raise InvalidAnswer("The answer cannot be read.", [*unread, *kept])
        return answer

    def mark(self, problems: Iterable[Problem]) -> list[tuple[str | None, str]]:
        """Put each problem beside its control. Return a summary of control ids and messages."""
        summary: list[tuple[str | None, str]] = []
        for problem in problems:
            place = self._place(problem.path)
            if place is None:
                summary.append((None, str(problem)))
                continue
            control = self._places[place]
            inner = _position(control, problem.path.removeprefix(_path(place)).removeprefix("."))
            said = problem.message
            if control.kind != "json":
                said = reworded(said, control.pattern, control.example)
            control.errors.append(f"{inner}: {said}" if inner else said)
            summary.append((control.id, f"{self._caption(place)}: {control.errors[-1]}"))
        order = {control.id: index for index, control in enumerate(self._named.values())}
        return sorted(summary, key=lambda line: order.get(line[0] or "", -1))

    def at(self, path: str) -> Control | None:
        """Find the innermost control that holds the value at this path."""
        place = self._place(path)
        return None if place is None else self._places[place]

    def _place(self, path: str) -> _Place | None:
        places = {_path(place): place for place in self._places}
        while path and path not in places:
            path = path.rpartition(".")[0]
        return places.get(path)

    def _caption(self, place: _Place) -> str:
        """Name a field for the summary. A field in a row is named with its list and its row."""
        rows = (at for at, part in enumerate(place) if isinstance(part, int))
        ends = {*(end for at in rows for end in (at, at + 1)), len(place)}
        return ", ".join(self._places[place[:end]].label for end in sorted(ends))

    def _texts(self, control: Control) -> list[str]:
        """Give what the control holds as a field's texts. Raises ValueError."""
        texts = control.texts
        if control.kind == "lines":
            lines = [line.strip() for text in texts for line in text.split("\n")]
            # Here a comma or a space may as well part two numbers.
            if control.numbers and self._numbers(control, lines) != lines:
                raise ValueError("Write one number on each line, such as 1200 or 12.50.")
            # The empty field keeps a lone item such as "[1]" from being read as the whole list.
            return [*lines, ""]
        if control.kind == "checkboxes":
            return [*texts, ""]
        if control.kind == "json":
            return [text for text in texts if text.strip()]
        if control.kind == "number":
            return self._numbers(control, [text.strip() for text in texts])
        if control.kind in ("date", "datetime-local") and texts != control.first_texts:
            typed.require_whole_year(texts[0])
        if control.kind == "datetime-local":
            return [typed.moment(text.strip(), self._zone_name) for text in texts]
        if control.kind == "time":
            return [typed.clock(text) for text in texts]
        return [text.strip() for text in texts] if control.kind in ("email", "url") else texts

    def _numbers(self, control: Control, texts: list[str]) -> list[str]:
        shown = {"", *"\n".join(control.first_texts).split("\n")}
        is_clear = self._is_point_clear and control.numbers != "integer"
        return [t if t in shown else typed.number(t, is_point_clear=is_clear) for t in texts]

    def _show(self, controls: list[Control]) -> None:
        self.controls = controls
        self._named = {control.name: control for control in each_control(controls)}
        self._places = dict(_with_places(controls, ()))

    def _arrange(self, added: str | None = None) -> bool:
        """Make and fill the rows that the fields name. Return False if there are too many."""
        if lists := [each.name for each in self._named.values() if each.kind == "rows"]:
            names = [*self._fields, *([added] if added else [])]
            controls = controls_for(self.schema, self._prefill, self._zone_name, names)
            if lists[0] not in (
                each.name for each in each_control(controls) if each.kind == "rows"
            ):
                return False
            self._show(controls)
        for name, control in self._named.items():
            if not (added and name.startswith(added)):
                control.texts = [text.replace("\r\n", "\n") for text in self._fields.get(name, ())]
        return True

    def _add(self, rows: Control | None) -> None:
        if rows is None or rows.next_row is None:
            return
        name = f"{rows.name}.{rows.next_row}"
        if self._arrange(added=f"{name}.") and name in self._named:
            self._named[name].has_focus = True
        else:
            rows.has_focus = True
            rows.errors.append("This page has no room for another row.")

    def _remove(self, rows: list[Control]) -> None:
        if gone := tuple(f"{row.name}." for row in rows):
            left = {name: self._fields[name] for name in self._fields if not name.startswith(gone)}
            self._fields = left
            self._arrange()


def _with_places(controls: list[Control], outer: _Place) -> Iterator[tuple[_Place, Control]]:
    for index, control in enumerate(controls):
        place = (*outer, index) if control.kind == "row" else (*outer, *control.path[-1:])
        yield place, control
        yield from _with_places(control.children, place)


def _path(place: _Place) -> str:
    return ".".join(map(str, place))


def _spare_rows(control: Control) -> list[Control]:
    """Find the rows that were added and left alone, beyond those that the list needs."""
    spare = [row for row in control.children if row.is_new and _is_left_alone(row)]
    return spare[::-1][: len(control.children) - control.least_rows]


def _is_left_alone(control: Control) -> bool:
    """Tell whether a control and its children are blank, or still hold their defaults."""
    if control.kind == "checkbox":
        return ("true" in control.texts) == control.is_ticked_at_first
    is_blank = not "".join(control.texts).strip()
    is_same = sorted(control.texts) == sorted(control.first_texts)
    return (is_blank or is_same) and all(map(_is_left_alone, control.children))


def _unticked(controls: list[Control]) -> Fields:
    """Make the fields that a browser omits for unticked boxes, in groups that must be present."""
    fields = {each.name: ["false"] for each in controls if each.kind == "checkbox"}
    for control in controls:
        was_ticked = any(each.is_ticked_at_first for each in each_control(control.children))
        is_there = control.is_required or was_ticked or control.kind == "rows"
        fields |= _unticked(control.children) if is_there else {}
    return fields


def _placed(answer: Any, place: _Place, value: Any) -> Any:
    if not place:
        return value
    key, rest = place[0], place[1:]
    if isinstance(key, int):
        rows = answer if isinstance(answer, list) else []
        return [_placed(row, rest, value) if at == key else row for at, row in enumerate(rows)]
    outer = answer if isinstance(answer, dict) else {}
    return outer | {key: _placed(outer.get(key), rest, value)}


def _position(control: Control, inner: str) -> str:
    return f"Item {int(inner) + 1}" if inner.isdecimal() and control.kind != "group" else inner
