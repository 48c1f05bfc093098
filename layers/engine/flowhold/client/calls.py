"""The Client: Python values in, typed results out."""

import os
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal, Self
from uuid import UUID, uuid4

from flowhold.api_models import (
    Accepted,
    BulkResult,
    Decision,
    Deputy,
    Download,
    Execution,
    ExecutionSummary,
    HistoryEntry,
    InboxCount,
    Link,
    Request,
    SentEvent,
    Task,
    TaskWithContent,
)
from flowhold.api_models.administration import Insight
from flowhold.client import files
from flowhold.client.administration import Administration
from flowhold.client.api import AT_REST, ENDED, LINK, NO_BODY, Api, as_json, path
from flowhold.client.batches import Batches
from flowhold.client.inputs import exact_json, unpacked
from flowhold.client.listing import Listing
from flowhold.codec import dump_plain
from flowhold.errors import InvalidRequest, WaitTimedOut
from flowhold.files import File
from flowhold.status import Status
from flowhold.workflows.calls import Call

if TYPE_CHECKING:
    from flowhold.app import App


class Client(Administration, Batches):
    """Calls one stack with one key. Threads may share it.

    `key` is an API key or a JWT. Without `url`, FLOWHOLD_URL names the stack, and FLOWHOLD_KEY the
    key. `attempts` is how often a request is tried, where that is safe. With your `app`, a run's
    input and output keep their Python types; that needs an admin's key.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        attempts: int = 4,
        app: "App | None" = None,
    ) -> None:
        if attempts < 1:
            raise ValueError("attempts counts the first one, so it is 1 or more.")
        if url is None:
            url = os.environ.get("FLOWHOLD_URL", "")
            key = os.environ.get("FLOWHOLD_KEY") if key is None else key
        self._api = Api(url.strip(), (key or "").strip() or None, attempts)
        self._codec, self._format = None, None
        if app is not None:
            from flowhold.app import AppParts

            self._codec, self._format = AppParts(app).codec, "typed"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Lets go of the connections that are kept between requests."""
        self._api.transport.close()

    def start(
        self,
        process_id: str | int | Call[Any],
        input: Any = NO_BODY,
        *,
        thread: str | None = None,
        idempotency_key: str | None = None,
        on_behalf_of: str | None = None,
    ) -> Accepted:
        """Starts a run, and returns at once. The input defaults to `{}`.

        The same `idempotency_key` gives the same run. Without one, each call starts one run,
        however many attempts it takes. With `on_behalf_of`, a `trusted-runner` makes the run that
        person's request.

        A call of a workflow, such as `purchase(order)`, stands for the process and the input.
        """
        call = None
        if isinstance(process_id, Call):
            call = process_id
            process_id, thread, input = unpacked(call, thread, has_input=input is not NO_BODY)
        if self._codec is None or input is NO_BODY:
            body = self._api.encode(input) if call is None else exact_json(call)
        else:
            body = self._codec.encode(input, where="the run's input").json
        return self._start(
            process_id,
            "executions",
            body,
            idempotency_key,
            thread=thread,
            format=self._format,
            onBehalfOf=on_behalf_of,
        )

    def wait(
        self,
        execution_id: str,
        *,
        timeout: float | timedelta = 900,
        until: Literal["suspended", "ended"] = "suspended",
    ) -> Execution:
        """The run once it has ended or suspended; with `until="ended"`, only once it has ended.

        It waits on while the run's children are running. A run that failed is returned too.
        After `timeout` seconds this raises WaitTimedOut, and the run goes on.
        """
        if until not in ("suspended", "ended"):
            raise ValueError('until is "suspended" or "ended".')
        seconds = timeout.total_seconds() if isinstance(timeout, timedelta) else timeout
        statuses = ENDED if until == "ended" else AT_REST
        run = self._api.wait(execution_id, seconds, statuses, format=self._format)
        if run["status"] not in statuses:
            raise WaitTimedOut(
                f"Run {execution_id} is still {run['status']} after {seconds:g} seconds, and goes "
                "on. Wait again, or give a longer timeout."
            )
        return self._execution(run)

    def execution(self, execution_id: str) -> Execution:
        """The run as it is now."""
        return self._execution(self._api.get(path("executions", execution_id), format=self._format))

    def executions(
        self,
        process_id: str | int | None = None,
        *,
        thread: str | None = None,
        status: Status | str | None = None,
        labels: Mapping[str, str | int] | None = None,
    ) -> Listing[ExecutionSummary]:
        """Runs, newest first."""
        label = [f"{name}:{value}" for name, value in (labels or {}).items()] or None
        filters = {"processId": process_id, "thread": thread, "status": status, "label": label}
        return Listing(self._api, ExecutionSummary, path("executions"), **filters)

    def children(
        self, execution_id: str, *, status: Status | str | None = None
    ) -> Listing[ExecutionSummary]:
        """A run's stored items and sync sub-workflows, newest first. No other list has them."""
        target = path("executions", execution_id, "children")
        return Listing(self._api, ExecutionSummary, target, status=status)

    def history(self, execution_id: str) -> Listing[HistoryEntry]:
        """All that has happened to a run, oldest first."""
        return Listing(self._api, HistoryEntry, path("executions", execution_id, "history"))

    def tasks(self, execution_id: str) -> Listing[Task]:
        """A run's tasks, open and closed, oldest first."""
        return Listing(self._api, Task, path("executions", execution_id, "tasks"))

    def memory(self, execution_id: str, *, node_id: str | None = None) -> dict[str, Any]:
        """The memory that a run last stored, as plain JSON, or only one node's output in it."""
        return dict(self._api.get(path("executions", execution_id, "memory"), nodeId=node_id))

    def cancel(self, execution_id: str, *, force: bool = False) -> ExecutionSummary:
        """Cancels a run, which ends once it has cleaned up. `force` skips the rest of the clean-up.

        A run that has ended stays as it is.
        """
        target = path("executions", execution_id, "cancel")
        flag = "true" if force else None
        return self._send(ExecutionSummary, "POST", target, is_repeatable=True, force=flag)

    def retry(self, execution_id: str) -> Accepted:
        """Goes on from a failed run's failed node, if it kept its memory."""
        return self._send(Accepted, "POST", path("executions", execution_id, "retry"))

    def restart(self, execution_id: str, *, idempotency_key: str | None = None) -> Accepted:
        """Begins a new run with the input of one that has ended, and returns the new run.

        A second call returns the same run. To restart once more, give a new `idempotency_key`.
        """
        headers = {} if idempotency_key is None else {"Idempotency-Key": idempotency_key}
        target = path("executions", execution_id, "restart")
        return self._api.read(Accepted, self._api.post_once(target, NO_BODY, headers, None))

    def erase(self, execution_id: str) -> None:
        """Erases a run that has ended, with all that it holds. This cannot be undone."""
        self._api.send("DELETE", path("executions", execution_id))

    def decisions(
        self,
        process_id: str | int | None = None,
        *,
        start: date | None = None,
        end: date | None = None,
        evidence: bool = False,
    ) -> Listing[Decision]:
        """Decisions, oldest first. Both days count, in UTC; a datetime as `end` is left out.

        `evidence` adds what each person was shown, and the data of their answer.
        """
        period = {"from": start and start.isoformat(), "to": end and end.isoformat()}
        filters = {"processId": process_id, "evidence": evidence, **period}
        return Listing(self._api, Decision, path("decisions"), **filters)

    def insight(
        self, process_id: str | int, *, start: date | None = None, end: date | None = None
    ) -> Insight:
        """The outcomes and waits of the runs that started in a period, and the overdue tasks.

        The period is as for `decisions`, and defaults to the last 30 days.
        """
        period = {"from": start and start.isoformat(), "to": end and end.isoformat()}
        return self._send(Insight, "GET", path("processes", process_id, "insight"), **period)

    def submit(
        self,
        process_id: str | int | Call[Any],
        input: Any = NO_BODY,
        *,
        thread: str | None = None,
        idempotency_key: str | None = None,
    ) -> Accepted:
        """Starts a run as one of the staff in its definition's `startableBy`: a request."""
        if isinstance(process_id, Call):
            body = exact_json(process_id)
            process_id, thread, _ = unpacked(process_id, thread, has_input=input is not NO_BODY)
        else:
            body = self._api.encode(input)
        return self._start(process_id, "requests", body, idempotency_key, thread=thread)

    def requests(self) -> Listing[Request]:
        """The key's holder's own requests, newest first."""
        return Listing(self._api, Request, path("requests"))

    def request(self, execution_id: str) -> Request:
        """One of those, with who was asked and what they decided."""
        return self._send(Request, "GET", path("requests", execution_id))

    def withdraw(self, execution_id: str) -> Request:
        """Withdraws a request that waits for a person, if its definition is `withdrawable`."""
        target = path("requests", execution_id, "withdraw")
        return self._send(Request, "POST", target, is_repeatable=True)

    def amend(self, execution_id: str, input: Any) -> Accepted:
        """Withdraws a request, and sends a linked new one with this whole input."""
        target = path("requests", execution_id, "amend")
        return self._send(Accepted, "POST", target, self._api.encode(input), is_repeatable=True)

    def upload(
        self,
        name: str | os.PathLike[str],
        data: bytes | None = None,
        *,
        content_type: str | None = None,
        token: str | None = None,
    ) -> File:
        """Uploads the file at a path, or `data` under that name, for an input or an answer.

        Only the key's holder can submit the File. With a task's `token` or link it needs no key,
        and is for the answer to that task.
        """
        return files.upload(self._api, name, data, content_type, token)

    def files(self, id: str) -> Listing[Download]:
        """The files of the run, the request or the task that has this id."""
        return Listing(self._api, Download, files.path_of_files(id))

    def download(self, id: str, file: File | Mapping[str, Any]) -> bytes:
        """The bytes of one of those files, checked against its SHA-256."""
        return files.download(
            self._api, id, file.sha256 if isinstance(file, File) else file["sha256"]
        )

    def waiting_tasks(
        self, *, process_id: str | int | None = None, search: str | None = None
    ) -> Listing[Task]:
        """Every open task of a person or a group, those that have waited longest first."""
        return Listing(self._api, Task, path("waiting-tasks"), processId=process_id, search=search)

    def send_event(
        self, name: str, key: str | int | UUID, data: Any = None, *, id: str | int | None = None
    ) -> SentEvent:
        """Sends an event to every run that waits for its name and key, or comes to.

        The same `id` is the same event. Without one, each call sends one event, however many
        attempts it takes.
        """
        event = {"name": name, "key": key, "data": data, "id": str(uuid4()) if id is None else id}
        made_key = f"id {event['id']}" if id is None else None
        sent = self._api.post_once(path("events"), as_json(event), {}, made_key)
        return self._api.read(SentEvent, sent)

    def inbox(
        self,
        *,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
        process_id: str | int | None = None,
        search: str | None = None,
    ) -> Listing[Task]:
        """The open tasks that the key's holder can answer. An admin may name another's.

        Each word of `search` must be in a task's title or labels.
        """
        query = _inbox_query(actor_id, groups, process_id, search)
        return Listing(self._api, Task, path("tasks"), **query)

    def inbox_count(
        self,
        *,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
        process_id: str | int | None = None,
        search: str | None = None,
    ) -> InboxCount:
        """Counts what `inbox` would list, among the inbox's first 500 tasks, in one request."""
        query = _inbox_query(actor_id, groups, process_id, search)
        return self._send(InboxCount, "GET", path("task-count"), **query)

    def task(self, task_id: str) -> TaskWithContent:
        """One task, with what it shows."""
        return self._send(TaskWithContent, "GET", path("tasks", task_id))

    def approve(
        self, task_id: str, comment: str | None = None, *, value: Any = NO_BODY
    ) -> Accepted:
        """Says yes to an approval, as the key's holder. `value` replaces an editable one's."""
        edit = {} if value is NO_BODY else {"value": value}
        return self._decide(task_id, "Approved", comment, **edit)

    def reject(self, task_id: str, comment: str | None = None) -> Accepted:
        """Says no to an approval, as the key's holder."""
        return self._decide(task_id, "Rejected", comment)

    def decide_together(
        self,
        task_ids: Iterable[str],
        decision: Literal["Approved", "Rejected"],
        comment: str | None = None,
    ) -> list[BulkResult]:
        """Gives one decision to up to 50 approvals that set `allowBulk`, as the key's holder.

        A task that refuses it raises nothing and stops no other, so check each `is_recorded`.
        """
        named = [task_ids] if isinstance(task_ids, str) else list(task_ids)
        if not named:
            return []
        body = {"taskIds": named, "decision": decision, "comment": comment}
        reply = self._api.post_once(
            path("decisions"), body, {"Idempotency-Key": str(uuid4())}, None
        )
        return [self._api.read(BulkResult, each) for each in reply["items"]]

    def choose(self, task_id: str, choice: str, comment: str | None = None) -> Accepted:
        """Picks the option of that id, as the key's holder."""
        if (kind := self.task(task_id).kind) != "choice":
            raise InvalidRequest(f"This task is of kind {kind}, and has no options. Call answer().")
        return self.answer(task_id, {"choice": choice, "comment": comment})

    def answer(self, task_id: str, answer: Any = None) -> Accepted:
        """Answers any task as the key's holder: a form's fields, or nothing for a review."""
        body, target = self._api.encode(answer), path("tasks", task_id, "answer")
        return self._send(Accepted, "POST", target, body, is_answer=True)

    def resume(self, token: str, answer: Any = None) -> Accepted:
        """Answers by a task's token, or by a link that holds one. It needs no key."""
        if not (link := LINK.fullmatch(token.strip())):
            raise InvalidRequest(
                "That is neither a task's token nor its link. For a task's id, call answer()."
            )
        api, target = self._api.at(link["url"]), path("executions", link["token"], "resume")
        return api.read(Accepted, api.send("POST", target, api.encode(answer), is_answer=True))

    def link(self, task_id: str) -> Link:
        """A new token for an open task, to hand to whoever is to answer it."""
        return self._send(Link, "POST", path("tasks", task_id, "link"), is_repeatable=True)

    def reassign(self, task_id: str, actor_id: str, *, is_group: bool = False) -> Task:
        """Closes a task, and gives the one that is opened for someone else."""
        actor = {"actorId": actor_id, "actorType": "Group" if is_group else "User"}
        return self._send(Task, "POST", path("tasks", task_id, "reassign"), actor)

    def deputies(self) -> Listing[Deputy]:
        """The deputy of the key's holder, and whom they stand in for. An admin sees everyone's."""
        return Listing(self._api, Deputy, path("deputies"))

    def set_deputy(
        self,
        deputy_id: str,
        *,
        ends_at: date | str,
        starts_at: date | str | None = None,
        timezone: str = "UTC",
        actor_id: str | None = None,
    ) -> Deputy:
        """Sends the new tasks of the key's holder, or for an admin of `actor_id`, to a deputy.

        Each end is a datetime, or a date that counts whole in `timezone`, or either as ISO 8601
        text. It starts now by default.
        """
        period = {"startsAt": starts_at, "endsAt": ends_at, "timezone": timezone}
        body = self._api.encode({"deputyId": deputy_id, **period})
        return self._send(Deputy, "PUT", path("deputy"), body, actorId=actor_id)

    def remove_deputy(self, *, actor_id: str | None = None) -> None:
        """Ends the period now. Tasks that the deputy has been given stay theirs."""
        self._api.send("DELETE", path("deputy"), actorId=actor_id)

    def _start(
        self, process_id: str | int, kind: str, body: Any, key: str | None, **query: Any
    ) -> Accepted:
        headers = {"Idempotency-Key": str(uuid4()) if key is None else key}
        made_key = f"idempotency key {headers['Idempotency-Key']}" if key is None else None
        target = path("processes", process_id, kind)
        return self._api.read(
            Accepted, self._api.post_once(target, body, headers, made_key, **query)
        )

    def _decide(self, task_id: str, decision: str, comment: str | None, **edit: Any) -> Accepted:
        # A form or a callback would take a rejection for its data, and the run would go on.
        task = self.task(task_id)
        if (kind := task.kind) != "approval":
            raise InvalidRequest(f"This task is a {kind}, which takes no decision. Call answer().")
        if edit and task.editable is None and task.status == "Pending":
            raise InvalidRequest("This approval is not editable. Leave value out, or reject it.")
        return self.answer(task_id, {"decision": decision, "comment": comment, **edit})

    def _execution(self, run: Any) -> Execution:
        if self._codec is not None:
            run = run | {"output": self._codec.decode(dump_plain(run["output"]))}
        return self._api.read(Execution, run)


def _inbox_query(
    actor_id: str | None, groups: Iterable[str], process_id: str | int | None, search: str | None
) -> dict[str, Any]:
    named = [groups] if isinstance(groups, str) else list(groups)
    return {"actorId": actor_id, "group": named or None, "processId": process_id, "search": search}
