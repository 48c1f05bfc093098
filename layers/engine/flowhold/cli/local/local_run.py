"""`flowhold run`: one run on a local stack, whose clock skips delays and backoffs."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from flowhold.api_models import Execution, TaskWithContent
from flowhold.app import App
from flowhold.cli.local.answers import TIME_OUT, WAIT, GivenAnswers, InputEnded, ask, parse_answer
from flowhold.cli.local.narration import NodePaths, narrating
from flowhold.cli.local.stacks import StackOptions
from flowhold.cli.remote.connection import Result
from flowhold.cli.remote.files import with_files
from flowhold.cli.terminal import FAILED, UNFINISHED, errors, output
from flowhold.cli.views import View, outcome_of, show_task, standing_of
from flowhold.definition import Definition
from flowhold.definition.config import in_camel_case
from flowhold.drawing.outline import pauses_of
from flowhold.engine.waits.wait import ActorType, WaitKind
from flowhold.errors import InvalidAnswer, InvalidRequest, NotFound
from flowhold.expressions.template import has_expression
from flowhold.files import File
from flowhold.local.clock import MovableClock
from flowhold.local.stack import LocalStack
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD
from flowhold.runs import answer
from flowhold.runs.coordination import children, events
from flowhold.runs.files import direct_uploads, uploads_for
from flowhold.runs.model import Record
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries import views
from flowhold.runs.transitions import voting
from flowhold.schemas import check_value
from flowhold.schemas.models import model_problems
from flowhold.status import TaskStatus
from flowhold.wording import listed

_CALLER_LABEL = "terminal"
_NO_CONTENT = {**dict.fromkeys(("instruction", "details", "schema", "prefill")), "votes": ()}
_EXIT_CODES = {"Completed": 0, "Failed": FAILED, "Cancelled": FAILED}


def run_locally(
    app: App,
    definition: Definition,
    others: Iterable[Definition],
    input: Any,
    answers: Iterable[str],
    options: StackOptions,
    *,
    outputs: bool = False,
    files: Sequence[str] = (),
) -> Result:
    """Run a definition to its end, or until input ends. It may run `others` as children."""
    with (
        options.stack(app, MovableClock()) as stack,
        narrating(stack, lambda run_id, *parts: errors.line(*parts), outputs=outputs) as paths,
        redirect_stdout(sys.stderr),  # what a node prints is no part of the result
    ):
        for each in (*others, definition):
            if each.function is None:
                stack.runtime.definitions.publish(DEFAULT_TENANT, each.json)
        given = GivenAnswers(answers, _node_ids(stack, definition))
        event = {"processId": definition.process_id, "threadId": definition.thread_id}
        input = _with_files(stack, direct_uploads(DEFAULT_TENANT), input, files, "")
        started = stack.invoke("run", event | {"input": input, "triggeredBy": _CALLER_LABEL})
        local_run = _LocalRun(stack, started["executionId"], given, paths, files)
        with suppress(InputEnded):
            local_run.run_to_end()
        run, unanswered = local_run.run(), local_run.open_tasks(local_run.open_runs())
    if unused := given.unused():
        errors.line((f"No task took these answers: {', '.join(unused)}", "yellow"))
    return Result(
        run,
        lambda: _show(Execution.model_validate(run), unanswered),
        _EXIT_CODES.get(run["status"], UNFINISHED),
    )


def _with_files(stack: LocalStack, folder: str, data: Any, given: Sequence[str], node: str) -> Any:
    """Put the files that were given for a node, or with no node for the input, into the data."""

    def upload(name: str, content: bytes) -> File:
        stack.upload(folder, file := File.from_bytes(name, content), content)
        return file

    own = [each for each in given if each.partition("=")[0].rpartition(":")[0] == node]
    return with_files(data, (each.removeprefix(f"{node}:") for each in own), upload)


def _node_ids(stack: LocalStack, definition: Definition) -> list[str] | None:
    """List the node ids of a definition and its children. None if a run decides which they are."""
    found, is_complete = [definition], True
    for step in (step for each in found for step in each.steps.values()):
        node_type = stack.runtime.app.node_types[step.type]
        if node_type.workflow_function is not None:  # it may call any workflow
            is_complete = False
        if not node_type.takes_workflow:
            continue
        config = in_camel_case(step.config.source)
        names = str(config.get("processId")), str(config.get("threadId") or DEFAULT_THREAD)
        if step.workflow is not None:
            found.append(step.workflow)
        elif has_expression(list(names)):
            is_complete = False
        elif all(names != (each.process_id, each.thread_id) for each in found):
            try:
                found.append(stack.runtime.definitions.load(DEFAULT_TENANT, *names))
            except NotFound:
                missing = f"Node {step.id!r} runs the process {names[0]!r}, which is not here."
                errors.line((f"{missing} Give its file with --with.", "yellow"))
    pauses = [pause for each in found if each.function for pause in pauses_of(each.function)]
    if not is_complete or any(each.method in ("call", "all", "first", "node") for each in pauses):
        return None
    nodes = (node_id for each in found if not each.function for node_id in each.steps)
    return [*dict.fromkeys([*nodes, *(each.text for each in pauses)])]


@dataclass(frozen=True, slots=True)
class _LocalRun:
    stack: LocalStack
    execution_id: str
    given: GivenAnswers
    paths: NodePaths
    files: Sequence[str]

    def run(self) -> View:
        self.stack.invoker.drain()
        runtime = self.stack.runtime
        return runtime.runs.read(
            self.execution_id, lambda run: views.execution(runtime, run.record)
        )

    def open_runs(self) -> list[Record]:
        """List the run and its descendants, async ones too, except those that have ended."""
        self.stack.invoker.drain()
        record = self.stack.runtime.runs.get(self.execution_id).record
        descendants = children.open_descendants(self.stack.runtime, record)
        return [*([] if record.status.is_final else [record]), *descendants]

    def open_tasks(self, records: list[Record]) -> list[View]:
        now = self.stack.clock.now()
        waits = (wait for record in records for wait in record.open_waits)
        ends = (wait.expires_at for wait in waits if wait.kind is WaitKind.DELAY)
        more = {"delayEndsAt": min(filter(None, ends), default=None)}
        asking = [
            views.task(record, wait, task, now)
            for record in records
            for wait, task in record.tasks()
            if voting.status_at(record, task, now) is TaskStatus.PENDING
        ]
        asking += [
            awaited | {"kind": WaitKind.EVENT, "executionId": record.execution_id}
            for record in records
            for awaited in views.awaited_events(record)
        ]
        return [
            each | more | {"path": self.paths.of(each["executionId"], each["nodeId"])}
            for each in asking
        ]

    def run_to_end(self) -> None:
        while records := self.open_runs():
            if tasks := self.open_tasks(records):
                # Given answers go first, since they may close tasks that the user would be asked.
                if not any(map(self.given.covers, tasks)):
                    self._answer(tasks[0])
                for task in filter(self.given.covers, tasks):
                    self._answer(task)
            elif due_at := min(filter(None, (each.due_at for each in records)), default=None):
                self._skip_to(due_at)
            else:
                return

    def _answer(self, task: View) -> None:
        self.stack.invoker.drain()
        if task["kind"] == WaitKind.EVENT:
            return self._answer_event(task)
        asked = answer.find_by_id(self.stack.runtime, DEFAULT_TENANT, task["taskId"])
        now = self.stack.clock.now()
        if voting.status_at(asked.run.record, asked.task, now) is not TaskStatus.PENDING:
            return None
        task = {**task, **asked.content}
        errors.line()
        shown = TaskWithContent.model_validate(_NO_CONTENT | task)
        show_task(errors, shown, Node=task["path"] if asked.run.record.parent else None)
        return self._ask(task, partial(self._send, asked, task))

    def _answer_event(self, awaited: View) -> None:
        runtime, name, key = self.stack.runtime, awaited["name"], awaited["key"]
        waits = runtime.runs.get(awaited["executionId"]).record.open_waits
        wait = next((each for each in waits if each.node_id == awaited["nodeId"]), None)
        if wait is None:
            return

        def send(data: Any) -> None:
            if data is TIME_OUT or data is WAIT:
                self._skip_to((data is TIME_OUT and wait.expires_at) or awaited["delayEndsAt"])
                return
            schema = runtime.runs.content_of(wait).get("schema", {})
            problems = check_value(schema, data, is_json=True)
            if problems := problems or model_problems(schema, data, runtime.app.codec):
                raise InvalidAnswer("The data does not fit the node's schema.", problems)
            events.send(runtime, DEFAULT_TENANT, name, key, data, None, by=_CALLER_LABEL)
            errors.line()

        errors.line()
        errors.line((awaited["path"], "bold"), (f"  event {name} for {key}", "dim"))
        self._ask(awaited, send)

    def _ask(self, task: View, send: Callable[[Any], None]) -> None:
        if self.given.covers(task):
            text = self.given.take(task)
            errors.line("  ", ("--answer: ", "cyan"), text)
            send(parse_answer(task, text))
            return None
        while True:
            try:
                return send(ask(task))
            except InvalidRequest as error:
                errors.line("  ", (error.summary, "red"))
                errors.problems(error)

    def _send(self, asked: answer.FoundTask, task: View, body: Any) -> None:
        if body is TIME_OUT or body is WAIT:
            errors.line()
            self._skip_to((body is TIME_OUT and asked.task.expires_at) or task["delayEndsAt"])
            return
        caller = None if asked.wait.kind is WaitKind.CALLBACK else _caller_for(asked)
        folder = uploads_for(asked.run.record, asked.task, caller)[0]
        body = _with_files(self.stack, folder, body, self.files, asked.wait.node_id)
        answer.answer_by_link(self.stack.runtime, asked, body, route="api", caller=caller)
        errors.line()

    def _skip_to(self, moment: datetime) -> None:
        gap = max(moment - self.stack.clock.now(), timedelta(0))
        if seconds := round(gap.total_seconds()):
            errors.line((f"» The clock skips {timedelta(seconds=seconds)}", "dim"))
        self.stack.advance(gap)


def _caller_for(asked: answer.FoundTask) -> Caller:
    """Make the caller who answers a task. Each group has its own member, whose vote counts once."""
    actor_id = asked.task.actor_id
    if asked.task.actor_type is ActorType.GROUP:
        member, groups = f"a member of {actor_id}", frozenset([actor_id])
        return Caller(tenant_id=DEFAULT_TENANT, label=_CALLER_LABEL, actor_id=member, groups=groups)
    return Caller(tenant_id=DEFAULT_TENANT, label=_CALLER_LABEL, actor_id=actor_id)


def _show(run: Execution, tasks: list[View]) -> None:
    errors.line()
    waiting = listed(list(dict.fromkeys(task["path"] for task in tasks))) if tasks else ""
    unanswered = f"{waiting}. Answer in the terminal, or give --answer." if waiting else None
    output.fields({"Status": standing_of(run), **outcome_of(run), "Unanswered": unanswered})
