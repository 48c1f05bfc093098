"""A whole stack for one test: the real handlers and stores on moto, with a clock that you move."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from flowhold import errors
from flowhold.app import App
from flowhold.client import Client
from flowhold.client.inputs import by_alias, unpacked
from flowhold.client.replies import refusal
from flowhold.codec import dump_plain, to_plain
from flowhold.engine.node.files import Files
from flowhold.errors import FlowholdError
from flowhold.files import File, as_json, files_in
from flowhold.local.clock import MovableClock
from flowhold.local.gateway import Reply
from flowhold.local.stack import LocalStack
from flowhold.memory.pinned import is_plain_json
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD, checked_name
from flowhold.runs import admin, answer
from flowhold.runs.answer import find_by_token
from flowhold.runs.coordination import children
from flowhold.runs.files import RunFiles, direct_uploads, uploads_for
from flowhold.runs.model import Record, tokens
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.links import Link
from flowhold.runs.model.timing import deadline_of
from flowhold.runs.queries import views
from flowhold.runs.storage.history import Archive, pending_failures
from flowhold.runs.storage.store import Run, erased
from flowhold.runs.transitions import voting
from flowhold.status import TaskStatus
from flowhold.testing.arguments import expect, expect_run_id, expect_settings
from flowhold.testing.client import connected
from flowhold.testing.results import Execution, OpenTask, RunFailure
from flowhold.testing.webhooks import post_signed
from flowhold.workflows.calls import Call
from flowhold.workflows.pauses.branches import option_id

_NO_BODY: Any = object()


class Harness:
    """A whole stack in this process, for tests, with a clock that you can move.

    Use it in a `with` block. Each call returns once the work that it caused is done.

    `dynamodb_url` is a server, such as DynamoDB Local, to use in moto's place. The clock starts
    at `now`, or the real time. `settings` are the stack's parameters in snake case, such as
    `allowed_hosts`. `functions` stand in, by name, for those that `lambda` nodes call. A refused
    call raises a FlowholdError with the API's `code`.
    """

    def __init__(
        self,
        app: App,
        *,
        dynamodb_url: str | None = None,
        now: datetime | None = None,
        settings: Mapping[str, Any] | None = None,
        functions: Mapping[str, Callable[[Any], Any]] | None = None,
    ) -> None:
        expect(app, App, "your App")
        expect(now, datetime | None, "a datetime as now")
        expect_settings(settings or {})
        allowed = {"allowed_functions": ",".join(f"*={name}" for name in functions or ())}
        self._stack = LocalStack(
            app,
            clock=MovableClock(now and now.astimezone(UTC)),
            dynamodb_url=dynamodb_url,
            settings={**allowed, **(settings or {})},
        )
        self._stack.invoker.stubs.update(functions or {})
        self._links: dict[str, Link] = {}
        self._archived: dict[str, list[views.View]] = {}
        self._uploads: dict[File, bytes] = {}
        self._is_open = False

    def __enter__(self) -> Self:
        self._stack.__enter__()
        self._is_open = True
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._stack.__exit__()

    @property
    def now(self) -> datetime:
        """The time on the Harness's clock."""
        return self._local.clock.now()

    def publish(
        self,
        definition: Mapping[str, Any] | str | os.PathLike[str],
        *,
        tenant: str = DEFAULT_TENANT,
        thread: str | None = None,
    ) -> None:
        """Takes a definition, or the path of its file. Raises with every problem that it has."""
        publish = self._local.runtime.definitions.publish
        if isinstance(definition, Mapping):
            publish(tenant, definition, thread_id=thread)
        else:
            expect(definition, str | os.PathLike, "one definition, as a dict or a path")
            if "\n" in str(definition):
                raise TypeError("Pass a dict or a path, not a definition's text. Save it first.")
            path = Path(definition)
            publish(tenant, path.read_bytes(), thread_id=thread, file=str(path))
        self._local.invoker.drain()

    def start(
        self,
        process_id: str | int | Call[Any],
        input: Any = _NO_BODY,
        *,
        tenant: str = DEFAULT_TENANT,
        thread: str = DEFAULT_THREAD,
        triggered_by: str = "harness",
        idempotency_key: str | None = None,
    ) -> Execution:
        """Starts a run, and returns once it ends or waits. The input defaults to `{}`.

        A call of a workflow, such as `purchase(order)`, stands for the process and the input.
        """
        if isinstance(process_id, Call):
            named = None if thread == DEFAULT_THREAD else thread
            process_id, thread, input = unpacked(process_id, named, has_input=input is not _NO_BODY)
        elif callable(process_id):
            raise TypeError("Pass a call of the workflow, such as purchase(order), or its name.")
        event = {
            "processId": process_id,
            "threadId": thread,
            "tenantId": tenant,
            "input": {} if input is _NO_BODY else input,
            "triggeredBy": triggered_by,
            "idempotencyKey": idempotency_key,
        }
        self._send_files(input, direct_uploads(tenant))
        reply = self._local.invoke("run", event)
        for task in reply["tasks"]:
            if "url" in task:
                link = Link(task["executionResId"], task["url"], task["resumeUrl"])
                self._links.setdefault(task["taskId"], link)
        return self._once_settled(reply["executionId"])

    def tasks(self, execution_id: str, *, tenant: str | None = None) -> list[OpenTask]:
        """The open tasks of the run and its descendants, in order, each with a working token."""
        expect_run_id(execution_id)
        runtime = self._local.runtime
        record = runtime.runs.get(execution_id, tenant_id=tenant).record
        return [
            self._open_task(each, each.task_id(task.key))
            for each in (record, *children.open_descendants(runtime, record))
            for _, task in each.tasks()
            if voting.status_at(each, task, self.now) is TaskStatus.PENDING
        ]

    def resume(self, token: str, answer: Any = None, *, key: str | None = None) -> Execution:
        """Answers the task that has this token, and returns its run once that ends or waits.

        A form may be answered with its model's instance, and a choice with its Enum's member.
        `key` is an API key to sign in with, where a task needs that.
        """
        expect(token, str, "the task's token, such as task.token")
        is_model = isinstance(answer, BaseModel)
        if is_model:
            answer = to_plain(by_alias(answer), decimals=Decimal)
        elif isinstance(answer, Enum):
            answer = {"choice": option_id(answer)}
        if any(files_in(answer)):
            answer = as_json(answer)
            with suppress(errors.NotFound):  # the request below says so
                asked = find_by_token(self._local.runtime, token)
                self._send_files(answer, uploads_for(asked.run.record, asked.task, None)[0])
        if not is_model and not is_plain_json(answer):
            raise errors.InvalidAnswer(
                "An answer travels as JSON, which cannot hold this exactly. Use only dicts with "
                "text keys, lists, text, finite numbers, booleans and None."
            )
        execution_id = tokens.execution_of(token)
        path = f"/api/executions/{token if execution_id else 'unknown'}/resume"
        reply = self.request("POST", path, key=key, json=answer)
        if reply.status >= 400 or execution_id is None:
            raise refusal(reply.status, reply.json(), errors.InvalidAnswer)
        return self.execution(execution_id)

    def send_event(
        self,
        name: str,
        key: str | int,
        data: Any = None,
        *,
        id: str | int | None = None,
        tenant: str = DEFAULT_TENANT,
    ) -> None:
        """A direct call. It returns once each run that took the event has ended or waits again."""
        event = {"name": name, "key": key, "data": data, "id": id}
        self._local.invoke("run", {"event": event, "tenantId": tenant})
        self._local.invoker.drain()

    def deliver(
        self,
        webhook: str,
        body: Any,
        *,
        headers: Mapping[str, str] | None = None,
        tenant: str = DEFAULT_TENANT,
    ) -> Reply:
        """Posts a correctly signed delivery to one of the app's webhooks.

        Text and bytes are sent as they are, and any other body as JSON. If the tenant has no
        secret for the webhook, a random one is stored.
        """
        reply = post_signed(self._local, webhook, tenant, body, headers or {})
        if reply.status >= 400:
            raise refusal(reply.status, reply.json())
        return reply

    def upload(self, name: str, data: bytes, content_type: str | None = None) -> File:
        """Gives a File of these bytes, for the input of `start` or the answer of `resume`."""
        expect(data, bytes, "the file's bytes")
        file = File.from_bytes(name, data, content_type)
        self._uploads[file] = data
        return file

    def download(self, execution_id: str, file: File | Mapping[str, Any]) -> bytes:
        """The bytes of one of a run's files."""
        expect_run_id(execution_id)
        runtime = self._local.runtime
        return Files(RunFiles(runtime, runtime.runs.get(execution_id).record)).read(file)

    def advance(self, delta: timedelta) -> None:
        """Moves the clock, firing schedules and the sweep on the way."""
        expect(delta, timedelta, "a timedelta, such as timedelta(days=2)")
        if delta < timedelta(0):
            raise ValueError("The clock only moves forward.")
        self._local.advance(delta)

    def execution(self, execution_id: str, *, tenant: str | None = None) -> Execution:
        """The run as it is now. With `tenant`, another tenant's run is not found."""
        expect_run_id(execution_id)
        return self._local.runtime.runs.read(execution_id, self._execution, tenant_id=tenant)

    def cancel(self, execution_id: str, *, force: bool = False) -> Execution:
        """Cancels a run, as an admin would. `force` skips what is left of its clean-up."""
        admin.cancel(self._local.runtime, self._admin_of(execution_id), execution_id, force=force)
        return self._once_settled(execution_id)

    def retry(self, execution_id: str) -> Execution:
        """Retries a failed run from its failed node, as an admin would."""
        admin.retry(self._local.runtime, self._admin_of(execution_id), execution_id)
        return self._once_settled(execution_id)

    def restart(self, execution_id: str, *, idempotency_key: str | None = None) -> Execution:
        """Begins a new run with the input of one that has ended, as an admin would.

        It returns the new run. To restart once more, give a new `idempotency_key`.
        """
        runtime, caller = self._local.runtime, self._admin_of(execution_id)
        record = admin.restart(runtime, caller, execution_id, idempotency_key=idempotency_key)
        return self._once_settled(record.execution_id)

    def redeploy(self, app: App) -> None:
        """Replaces the code, as a deployment does while runs wait."""
        expect(app, App, "the new App")
        self._local.recycle(app)

    def pinned(self, process_id: str | int, node_id: str, *, tenant: str = DEFAULT_TENANT) -> Any:
        """A node's pinned value, or None."""
        runtime = self._local.runtime
        json = runtime.pinned(tenant, checked_name(process_id, "processId")).get(node_id)
        return None if json is None else runtime.app.codec.decode(json)

    def api_key(
        self,
        role: str = "admin",
        *,
        tenant: str = DEFAULT_TENANT,
        label: str | None = None,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
    ) -> str:
        """Makes an API key, to pass to `request` or `resume`."""
        groups = [groups] if isinstance(groups, str) else groups
        return self._local.issue_key(tenant, label or actor_id or role, role, actor_id, groups)

    def client(
        self,
        role: str = "admin",
        *,
        tenant: str = DEFAULT_TENANT,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
        app: App | None = None,
    ) -> Client:
        """A Client of this stack, with a new key. Its waiting moves the clock."""
        key = self.api_key(role, tenant=tenant, actor_id=actor_id, groups=groups)
        return connected(Client(self._local.settings.public_url, key, app=app), self._local)

    def request(
        self,
        method: str,
        url: str,
        *,
        key: str | None = None,
        json: Any = _NO_BODY,
        body: bytes | str = b"",
        headers: Mapping[str, str] | None = None,
    ) -> Reply:
        """An HTTP request to the api function. `url` is a path, or a task's link."""
        sent = {"host": "localhost"}
        if key is not None:
            sent["authorization"] = f"Bearer {key}"
        if json is not _NO_BODY:
            body, sent["content-type"] = dump_plain(to_plain(json)), "application/json"
        sent |= {name.lower(): value for name, value in (headers or {}).items()}
        content = body.encode() if isinstance(body, str) else body
        reply = self._local.request(method, url, sent.items(), content)
        self._local.invoker.drain()
        return reply

    @property
    def _local(self) -> LocalStack:
        if not self._is_open:
            raise FlowholdError("The Harness is not open. Use it as `with Harness(app) as stack:`.")
        return self._stack

    def _send_files(self, value: Any, folder: str) -> None:
        """Upload the value's files that `upload` made, as the sender whose folder that is."""
        with suppress(errors.SerializationError):  # the stack says so
            for _, file in files_in(to_plain(value)) if self._uploads else ():
                if file in self._uploads:
                    self._local.upload(folder, file, self._uploads[file])

    def _once_settled(self, execution_id: str) -> Execution:
        self._local.invoker.drain()
        return self.execution(execution_id)

    def _admin_of(self, execution_id: str) -> Caller:
        expect_run_id(execution_id)
        record = self._local.runtime.runs.get(execution_id).record
        return Caller(tenant_id=record.tenant_id, label="harness")

    def _open_task(self, record: Record, task_id: str) -> OpenTask:
        runtime = self._local.runtime
        asked = answer.find_by_id(runtime, record.tenant_id, task_id)
        if task_id not in self._links:
            caller = Caller(tenant_id=record.tenant_id, label="harness")
            self._links[task_id] = admin.link(runtime, caller, asked, runtime.settings.public_url)
        return OpenTask(
            task_id=task_id,
            execution_id=record.execution_id,
            pass_number=asked.wait.pass_number,
            node_id=asked.wait.node_id,
            kind=asked.wait.kind.value,
            actor_id=asked.task.actor_id,
            actor_type=asked.task.actor_type.value,
            title=asked.wait.title,
            expires_at=deadline_of(asked.run.record, asked.task),
            due_at=asked.task.overdue_at,
            details=asked.content.get("details"),
            options=asked.content.get("options"),
            editable=asked.content.get("editable"),
            token=self._links[task_id].token,
            url=self._links[task_id].url,
            on_behalf_of=asked.task.on_behalf_of,
        )

    def _execution(self, run: Run) -> Execution:
        runtime, record = self._local.runtime, run.record
        if record.is_erased:
            raise erased(record)
        # What has left the record never changes, so a long run's is read only once.
        archived = self._archived.setdefault(record.execution_id, [])
        del archived[record.archived_entries :]
        unread = Archive(runtime.runs, record).history(len(archived))
        history = [*archived, *(views.entry(record, each) for each in unread)]
        archived += history[len(archived) : record.archived_entries]
        history += (views.entry(record, each) for each in pending_failures(record))
        error = record.error
        return Execution(
            execution_id=record.execution_id,
            process_id=record.process_id,
            thread_id=record.thread_id,
            status=record.status,
            triggered_by=record.triggered_by,
            error=None if error is None else RunFailure(error.code, error.message, error.node_id),
            output=record.output and runtime.app.codec.decode(runtime.runs.json_of(record.output)),
            nodes=views.nodes(runtime, record),
            history=history,
            custom_status=record.shown_status,
            is_cleaning_up=record.is_cleaning_up,
            cleanup_reason=record.cleanup_reason,
        )
