"""`flowhold run`: one run on a local stack, whose clock skips whatever waits for no person."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from flowhold.app import App
from flowhold.cli.answers import TIME_OUT, GivenAnswers, InputEnded, ask, understood
from flowhold.cli.narration import narrating
from flowhold.cli.remote import Result
from flowhold.cli.stacks import Surroundings
from flowhold.cli.terminal import FAILED, UNFINISHED, errors, output, status
from flowhold.cli.views import View, outcome_of, pending_tasks, show_task
from flowhold.definition import Definition
from flowhold.engine.wait import ActorType, WaitKind
from flowhold.errors import InvalidRequest
from flowhold.local.clock import MovableClock
from flowhold.local.stack import LocalStack
from flowhold.names import DEFAULT_TENANT
from flowhold.runs import answer, views
from flowhold.runs.caller import Caller

_WHO = "terminal"
_EXIT_CODES = {"Completed": 0, "Failed": FAILED, "Cancelled": FAILED}


def run_locally(
    app: App, definition: Definition, input: Any, answers: Iterable[str], surroundings: Surroundings
) -> Result:
    given = GivenAnswers(answers, definition.steps)
    with (
        surroundings.stack(app, MovableClock()) as stack,
        narrating(stack, lambda run_id, *parts: errors.line(*parts)),
        redirect_stdout(sys.stderr),  # what a node prints is no part of the result
    ):
        stack.runtime.definitions.publish(DEFAULT_TENANT, definition.json)
        event = {"processId": definition.process_id, "threadId": definition.thread_id}
        started = stack.invoke("run", event | {"input": input, "triggeredBy": _WHO})
        local_run = _LocalRun(stack, started["executionId"], given)
        with suppress(InputEnded):
            local_run.see_through()
        run = local_run.run()
    if unused := given.unused():
        errors.line((f"No task took these answers: {', '.join(unused)}", "yellow"))
    return Result(run, lambda: _show(run), _EXIT_CODES.get(run["status"], UNFINISHED))


@dataclass(frozen=True, slots=True)
class _LocalRun:
    stack: LocalStack
    execution_id: str
    given: GivenAnswers

    def run(self) -> View:
        self.stack.invoker.drain()
        runtime = self.stack.runtime
        return runtime.runs.read(
            self.execution_id, lambda run: views.execution(runtime, run.record)
        )

    def see_through(self) -> None:
        while (run := self.run())["status"] not in _EXIT_CODES:
            if tasks := pending_tasks(run):
                # Given answers go first, since they may settle what would else be asked.
                self._answer(min(tasks, key=lambda task: not self.given.covers(task["nodeId"])))
            elif due_at := self.stack.runtime.runs.get(self.execution_id).record.due_at:
                self._skip_to(due_at)
            else:
                return

    def _answer(self, task: View) -> None:
        asked = answer.find_by_id(self.stack.runtime, DEFAULT_TENANT, task["taskId"])
        task = {**task, **asked.content}
        errors.line()
        show_task(errors, task)
        if self.given.covers(task["nodeId"]):
            text = self.given.take(task["nodeId"])
            errors.line("  ", ("--answer: ", "cyan"), text)
            self._send(asked, understood(task, text))
            return None
        while True:
            try:
                return self._send(asked, ask(task))
            except InvalidRequest as error:
                errors.line("  ", (error.summary, "red"))
                errors.problems(error)

    def _send(self, asked: answer.FoundTask, body: Any) -> None:
        if body is TIME_OUT and asked.task.expires_at:
            errors.line()
            self._skip_to(asked.task.expires_at)
            return
        caller = None if asked.wait.kind is WaitKind.CALLBACK else _caller_for(asked)
        answer.answer_by_link(self.stack.runtime, asked, body, route="api", caller=caller)
        errors.line()

    def _skip_to(self, moment: datetime) -> None:
        gap = max(moment - self.stack.clock.now(), timedelta(0))
        if seconds := round(gap.total_seconds()):
            errors.line((f"» The clock skips {timedelta(seconds=seconds)}", "dim"))
        self.stack.advance(gap)


def _caller_for(asked: answer.FoundTask) -> Caller:
    """The user plays every part, and a group's by a member of its own, who counts once."""
    actor_id = asked.task.actor_id
    if asked.task.actor_type is ActorType.GROUP:
        member, groups = f"a member of {actor_id}", frozenset([actor_id])
        return Caller(tenant_id=DEFAULT_TENANT, label=_WHO, actor_id=member, groups=groups)
    return Caller(tenant_id=DEFAULT_TENANT, label=_WHO, actor_id=actor_id)


def _show(run: View) -> None:
    errors.line()
    waiting = ", ".join(dict.fromkeys(task["nodeId"] for task in pending_tasks(run)))
    unanswered = f"{waiting}. Answer in the terminal, or give --answer." if waiting else None
    output.fields({"Status": status(run["status"]), **outcome_of(run), "Unanswered": unanswered})
