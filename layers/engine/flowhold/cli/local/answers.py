"""The answers to a local run's tasks: from `--answer`, or else typed in the terminal."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from flowhold.cli.data import data_of
from flowhold.cli.terminal import errors
from flowhold.cli.views import View
from flowhold.drawing.outline import pause_name
from flowhold.errors import InvalidAnswer, InvalidRequest
from flowhold.schemas.converting import field_text
from flowhold.schemas.flattening import FormSchema
from flowhold.schemas.proposal import VALUE, Proposal
from flowhold.schemas.read_only import is_fixed
from flowhold.web.forms.edits import rebased, with_fields
from flowhold.web.forms.form_values import form_values

TIME_OUT: Any = object()
# Leaves the task open until the next delay has ended.
WAIT: Any = object()

_DECISIONS = {
    **dict.fromkeys(("a", "approve", "approved", "y", "yes"), "Approved"),
    **dict.fromkeys(("r", "reject", "rejected", "n", "no"), "Rejected"),
}
_ACKNOWLEDGEMENTS = ("a", "ack", "acknowledge", "acknowledged", "ok", "y", "yes")
_CHOICES = {"approval": "approve or reject", "review": "acknowledge"}
_NESTING = 4
_CLEAR = "-"
_EDIT = "edit"


class InputEnded(Exception):
    """Standard input has ended, so no more answers can be read."""


class GivenAnswers:
    """The answers from `--answer`.

    A node's answers are used in order, and the last is repeated. An answer that names no node is
    used once. A node is named by its id or, in one child, by a path such as lines/0/check.
    `node_ids` is None if the ids cannot all be known before the run.
    """

    def __init__(self, given: Iterable[str], node_ids: Collection[str] | None) -> None:
        self._queued: dict[str | None, list[str]] = {}
        self._last: dict[str, str] = {}
        for each in given:
            name, has_node, text = each.partition("=")
            endings = tuple(f"/{node_id}" for node_id in node_ids or ())
            is_known = any(f"/{n}".endswith(endings) for n in (name, pause_name(name)))
            if not has_node or (not is_known and set(name) & set('{[" ')):
                self._queued.setdefault(None, []).append(each)
            elif is_known or node_ids is None:
                self._queued.setdefault(name, []).append(text)
            else:
                raise InvalidRequest(
                    f"--answer names the node {name!r}, which the definition lacks. Its nodes "
                    f"are: {', '.join(list(node_ids)[:50])}."
                )

    def covers(self, task: View) -> bool:
        return self._name_for(task) is not None or bool(self._queued.get(None))

    def take(self, task: View) -> str:
        if (name := self._name_for(task)) is None:
            return self._queued[None].pop(0)
        if self._queued[name]:
            self._last[name] = self._queued[name].pop(0)
        return self._last[name]

    def _name_for(self, task: View) -> str | None:
        names = task["path"], task["nodeId"]
        return next((n for n in (*names, *map(pause_name, names)) if n in self._queued), None)

    def unused(self) -> list[str]:
        return [
            text if node_id is None else f"{node_id}={text}"
            for node_id, texts in self._queued.items()
            for text in texts
        ]


def parse_answer(task: View, text: str) -> Any:
    """Parse text as an answer's body, TIME_OUT or WAIT. A comment may follow the first word."""
    word, _, comment = text.strip().partition(" ")
    word, kind = word.lower(), task["kind"]
    if word == "timeout" and not comment:
        if task["expiresAt"] is None:
            raise InvalidAnswer(f"The task of node {task['nodeId']!r} has no deadline to pass.")
        return TIME_OUT
    if kind == "choice" and (chosen := _parse_choice(task, text.strip())):
        return chosen
    if word == "wait" and not comment:
        if task["delayEndsAt"] is None:
            raise InvalidAnswer(f"No delay is running beside node {task['nodeId']!r} to wait for.")
        return WAIT
    if word == _EDIT and comment and task.get("editable"):
        return {"decision": "Approved", VALUE: data_of(comment)}
    if kind == "approval" and word in _DECISIONS:
        return {"decision": _DECISIONS[word], "comment": comment.strip() or None}
    if kind == "review" and word in _ACKNOWLEDGEMENTS:
        return {"comment": comment.strip() or None}
    if not word or (kind in (*_CHOICES, "choice") and not word.startswith(("{", "@"))):
        raise InvalidAnswer(f"{text!r} does not answer this {kind}. Say {_accepted_answers(task)}.")
    return data_of(text)


def ask(task: View) -> Any:
    """Ask the user for a task's answer, or raise InputEnded. Enter alone never lets a run go on."""
    schema = task.get("schema") or {}
    root, prefill = FormSchema(schema), task.get("prefill") or {}
    if task["kind"] == "form" and root.flattened(schema).get("properties"):
        fields = dict(_ask_fields(root.flattened(schema), root, prefill, "", _read))
        while not fields and _read("Submit it with nothing filled in? (yes)").lower() != "yes":
            fields = dict(_ask_fields(root.flattened(schema), root, prefill, "", _read))
        return form_values(fields, schema, prefill)
    text = _read(_accepted_answers(task))
    if text.lower() == _EDIT and (proposal := Proposal.held_in(task)):
        return {"decision": "Approved", VALUE: _ask_edit(proposal)}
    body = parse_answer(task, text)
    if isinstance(body, dict) and _needs_comment(task, body) and not body.get("comment"):
        body["comment"] = _read("Why")
    return body


def _parse_choice(task: View, text: str) -> dict[str, Any] | None:
    """Parse an option's id and a comment. An id may hold spaces, so the longest match wins."""
    ids = sorted((option["id"] for option in task["options"]), key=len, reverse=True)
    chosen = next((each for each in ids if f"{text} ".startswith(f"{each} ")), None)
    return chosen and {"choice": chosen, "comment": text.removeprefix(chosen).strip() or None}


def _needs_comment(task: View, body: View) -> bool:
    if task["kind"] == "choice":
        return any(o["requireComment"] and o["id"] == body.get("choice") for o in task["options"])
    return body.get("decision") == "Rejected" and bool(task["requiresComment"])


def _ask_edit(proposal: Proposal) -> Any:
    schema, first = proposal.form_schema, {VALUE: proposal.shown}
    untouched, typed = (
        with_fields(proposal, dict(_ask_fields(schema, FormSchema(schema), first, "", read)))
        for read in (lambda question: "", _read)
    )
    value = rebased(proposal.shown, untouched, typed)
    if _read(f"Approve {field_text(value)}? (yes)").lower() != "yes":
        raise InvalidAnswer("The edit was dropped.")
    return value


def _accepted_answers(task: View) -> str:
    choices = _CHOICES.get(task["kind"], "the answer as JSON")
    if task.get("editable"):
        choices = "approve, edit or reject"
    elif task.get("options"):
        choices = " or ".join(option["id"] for option in task["options"])
    timed = {"timeout": task["expiresAt"], "wait": task["delayEndsAt"]}
    return ", or ".join([choices, *(word for word, moment in timed.items() if moment)])


def _ask_fields(
    schema: Any,
    root: FormSchema,
    prefill: Mapping[str, Any],
    prefix: str,
    read: Callable[[str], str],
) -> Iterator[tuple[str, list[str]]]:
    for name, declared in schema.get("properties", {}).items():
        field = root.without_null(root.flattened(declared))
        default = prefill.get(name, field.get("default"))
        if is_fixed(field, default):
            continue
        if field.get("properties") and prefix.count(".") < _NESTING:
            inner = default if isinstance(default, dict) else {}
            yield from _ask_fields(field, root, inner, f"{prefix}{name}.", read)
            continue
        hints = ["/".join(map(field_text, field.get("enum", ()))) or _type_of(field)]
        if default is not None:
            hints.append(f"Enter for {field_text(default)}, {_CLEAR} for none")
        elif name not in schema.get("required", ()):
            hints.append("optional")
        text = read(f"{prefix}{field.get('title', name)} ({', '.join(hints)})")
        if default is not None:
            yield prefix + name, ["" if text == _CLEAR else text or field_text(default)]
        elif text:
            yield prefix + name, [text]


def _type_of(field: View) -> str:
    declared = field.get("type", "text")
    names = {"boolean": "yes/no", "array": "a JSON list", "object": "JSON", "string": "text"}
    listed = [declared] if isinstance(declared, str) else declared
    return " or ".join(names.get(each, each) for each in listed)


def _read(question: str) -> str:
    errors.line("  ", (f"{question}: ", "cyan"), end="")
    line = sys.stdin.readline() if sys.stdin else ""
    if not line or not sys.stdin.isatty():
        errors.line(line.strip())  # what a terminal would have echoed
    if not line:
        raise InputEnded
    return line.strip()
