"""Tells the user what a local stack does: nodes as they end, their log lines and their errors."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from flowhold.codec import dump_text, plain_json
from flowhold.engine.children.model import child_id
from flowhold.engine.children.walk_state import NewChild
from flowhold.engine.node.tracebacks import whole_traceback
from flowhold.engine.progress import NodeState, NodeStatus
from flowhold.local.stack import LocalStack
from flowhold.runs import runtime

# Takes a run's id, if the line is about one, and the line's parts.
Say = Callable[..., None]

_MARKS = {
    NodeStatus.SUCCEEDED: ("✓", "green"),
    NodeStatus.FAILED: ("✗", "red"),
    NodeStatus.WAITING: ("…", "yellow"),
}
_OUTPUT_CHARACTERS = 10_000
_ITEMS_SHOWN = 20
_IDS = ("tenant_id", "process_id", "execution_id", "node_id")
_NOT_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", *_IDS}


class NodePaths:
    """Names a child's node by its path from the first run, such as lines/0/check."""

    def __init__(self) -> None:
        self._prefixes: dict[str, str] = {}
        # The runs of which only failures are shown: a long list's later items, and their children.
        self.quiet: set[str] = set()

    def of(self, execution_id: str | None, node_id: str) -> str:
        return self._prefixes.get(execution_id or "", "") + node_id

    def add(self, parent_id: str, child: NewChild) -> None:
        own = child_id(child.key, child.index)
        item = "" if child.plan.is_single else f"{child.index}/"
        self._prefixes[own] = f"{self.of(parent_id, child.node_id)}/{item}"
        if child.index >= _ITEMS_SHOWN or parent_id in self.quiet:
            self.quiet.add(own)


@contextmanager
def narrating(
    stack: LocalStack,
    say: Say,
    on_event: Callable[[str, str], None] | None = None,
    *,
    outputs: bool = False,
) -> Iterator[NodePaths]:
    """Print what the stack does. `on_event` gets the run's id and type of each history entry."""
    paths = NodePaths()

    def child_began(parent_id: str, child: NewChild) -> None:
        paths.add(parent_id, child)
        if child.index == _ITEMS_SHOWN and not outputs and parent_id not in paths.quiet:
            path = paths.of(parent_id, child.node_id)
            say(parent_id, (f"» Of further items of {path}, only failures are shown", "dim"))

    def node_ended(execution_id: str, node_id: str, state: NodeState) -> None:
        if execution_id in paths.quiet and not outputs and state.status is not NodeStatus.FAILED:
            return
        path = paths.of(execution_id, node_id)
        mark = _MARKS.get(state.status, ("-", "dim"))
        port = f" → {state.port}" if state.port not in (None, "main") else ""
        attempts = f", {state.attempts} attempts" if state.attempts > 1 else ""
        in_pass = f", pass {state.pass_number:,}" if state.pass_number > 1 else ""
        about = f"  {state.type}{in_pass}{attempts}"
        say(execution_id, mark, f" {path}", (port, "cyan"), (about, "dim"))
        if outputs and state.output is not None:
            shown = dump_text(plain_json(state.output.json))
            rest = len(shown) - _OUTPUT_CHARACTERS
            cut = f"… and {rest:,} more characters" if rest > 0 else ""
            say(execution_id, ("  = ", "dim"), shown[:_OUTPUT_CHARACTERS], (cut, "dim"))
        # The run's result shows a failure that ends it. A child's failure may not end the run.
        goes_on = state.port is not None or state.status is NodeStatus.WAITING
        if state.error and (goes_on or path != node_id):
            say(execution_id, (f"  {state.error}", "yellow"))

    def delivery_failed(execution_id: str, channel: str, why: str) -> None:
        say(execution_id, (f"! {channel} was not delivered: {why}", "yellow"))

    stack.observers.node_ended = node_ended
    stack.observers.child_began = child_began
    stack.observers.delivery_failed = delivery_failed
    logger, handler = logging.getLogger("flowhold"), _LogPrinter(say, on_event, paths)
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield paths
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class _LogPrinter(logging.Handler):
    def __init__(
        self, say: Say, on_event: Callable[[str, str], None] | None, paths: NodePaths
    ) -> None:
        super().__init__()
        self._paths = paths
        self._say = say
        self._on_event = on_event

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._print(record, vars(record))
        except Exception:  # a log line must not fail its node
            self.handleError(record)

    def _print(self, record: logging.LogRecord, fields: dict[str, Any]) -> None:
        run_id, message = fields.get("execution_id"), record.getMessage()
        if run_id and record.pathname == runtime.__file__ and record.levelno == logging.INFO:
            if message == "CleanupBegan" and run_id not in self._paths.quiet:
                whose = self._paths.of(run_id, "").removesuffix("/") or "The run"
                self._say(run_id, (f"» {whose} cleans up: {fields['code']}", "dim"))
            if self._on_event and message != "NotificationFailed":
                self._on_event(run_id, message)
            return
        raised = record.exc_info[1] if record.exc_info else None
        extra = [f" {name}={fields[name]}" for name in fields if name not in _NOT_FIELDS]
        # A deployed log leaves out an exception's text, which may quote memory. Here it is wanted.
        if "exception_type" in fields and (raised := sys.exception()):
            message, extra = f"raised {type(raised).__name__}", []
        style = "yellow" if record.levelno >= logging.WARNING else ""
        node_id = fields.get("node_id")
        self._say(
            run_id,
            (f"│ {self._paths.of(run_id, node_id)}: " if node_id else "│ ", "dim"),
            (message, style),
            ("".join(extra), "dim"),
        )
        # A built-in node's failure has no frames, and its message is enough.
        if raised and fields.get("frames") != []:
            for line in whole_traceback(raised).split("\n"):
                self._say(run_id, ("│ ", "dim"), (line, "red"))
