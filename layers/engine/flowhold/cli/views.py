"""Lays out runs and tasks for the terminal."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

from flowhold.api_models import (
    Accepted,
    Execution,
    ExecutionSummary,
    HistoryEntry,
    NodeSummary,
    Parent,
    Request,
    RequestTask,
    RunError,
    Task,
    TaskWithContent,
    Vote,
)
from flowhold.api_models.administration import Definition, ScheduleSummary
from flowhold.cli.terminal import Console, Part, as_json, output, status
from flowhold.engine.node.tracebacks import frames_in_lines
from flowhold.wording import answered_by, counts_of, span
from flowhold.zones import in_digits

View = Mapping[str, Any]


def moment(time: datetime | str | None, zone_name: str | None = None) -> str | None:
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    return in_digits(time, zone_name) if time else None


def actor_of(item: Task | Vote | RequestTask | HistoryEntry) -> str | None:
    """Name who answered or else who was asked, and for whom."""
    if not isinstance(item, Task) and item.answered_for:
        return answered_by(item.answered_by, item.answered_for)
    actor = item.actor_id or (item.assigned_to if isinstance(item, RequestTask) else None)
    if actor is None and item.on_behalf_of:  # the start of a run
        return f"for {item.on_behalf_of}"
    return f"{actor} (for {item.on_behalf_of})" if item.on_behalf_of else actor


def said_in(answer: Vote | RequestTask) -> str | None:
    if answer.is_edited:
        return "Approved with changes"
    return answer.decision or answer.choice_label or answer.choice or None


def status_of(task: Task) -> Part:
    """Give a task's status, with the decision that was made without its answer."""
    if task.outcome and task.status in ("Expired", "Withdrawn"):
        return f"{task.status} ({task.outcome.lower()})"
    return status(task.status)


def process_of(item: ExecutionSummary | Request | Definition | ScheduleSummary | View) -> str:
    if isinstance(item, Mapping):
        process, thread = item["processId"], item["threadId"]
    else:
        process, thread = item.process_id, item.thread_id
    return str(process) + ("" if thread == "main" else f" ({thread})")


def labels_of(item: ExecutionSummary | Request | Task) -> str | None:
    return ", ".join(f"{name}:{value}" for name, value in item.labels.items()) or None


def error_of(error: RunError) -> tuple[str, str]:
    place = f" at node {error.node_id}" if error.node_id else ""
    return f"{error.code}{place}: {error.message}", "red"


def place_of(parent: Parent | None) -> str:
    """Name a child's place in its parent: the node, and an item's index."""
    if parent is None:
        return ""
    return parent.node_id + ("" if parent.index is None else f"/{parent.index}")


def pass_of(item: Task | NodeSummary | HistoryEntry) -> str | None:
    return f"pass {item.pass_number:,}" if (item.pass_number or 1) > 1 else None


def pause_of(pause: View, zone_name: str | None) -> str:
    until = moment(pause.get("until"), zone_name)
    if pause["kind"] == "delay":
        return f"node {pause['nodeId']} waits until {until}"
    if pause["kind"] == "backoff":
        cause = ", after {code}: {message}".format(**pause["error"]) if "error" in pause else ""
        return f"node {pause['nodeId']} is tried again at {until}{cause}"
    key = f" for the key {pause['key']}" if "key" in pause else ""
    return f"queued{key}" + (f", behind {', '.join(pause['behind'])}" if pause["behind"] else "")


def standing_of(run: Accepted) -> Part:
    """Give a run's status, and say if it is cleaning up."""
    if not (isinstance(run, ExecutionSummary) and run.is_cleaning_up):
        return status(run.status)
    reason = f": {run.cleanup_reason}" if run.cleanup_reason else ""
    return f"{run.status} (cleaning up{reason})", "yellow"


def outcome_of(run: Execution) -> dict[str, Part]:
    return {
        "Progress": run.custom_status,
        "Output": as_json(run.output) if run.status == "Completed" else None,
        "Error": run.error and error_of(run.error),
        "Awaits": ", ".join(f"{each.name} for {each.key}" for each in run.awaited_events) or None,
        "Paused": "; ".join(pause_of(each, run.timezone) for each in run.pauses) or None,
    }


def show_list(heads: Sequence[str], rows: Sequence[Sequence[Part]], if_empty: str) -> None:
    if rows:
        output.table(heads, rows)
    else:
        output.line(if_empty)


def show_outcome(run: Accepted, pending: Sequence[Task] = ()) -> None:
    """Print a run's status. For a whole run, add its result and the tasks that it waits for."""
    output.line(run.execution_id, "  ", standing_of(run))
    if isinstance(run, Execution):
        output.fields(outcome_of(run))
        if pending:
            output.line()
            show_tasks(pending)


def show_run(
    run: Execution, children: Sequence[ExecutionSummary], their_tasks: Sequence[Task]
) -> None:
    may_restart = run.is_restartable and run.followed_by is None
    output.fields(
        {
            "Run": run.execution_id,
            "Process": process_of(run),
            "Parent": run.parent and f"{run.parent.execution_id}, at {place_of(run.parent)}",
            "Follows": run.follows,
            "Followed by": run.followed_by,
            "Labels": labels_of(run),
            "Status": standing_of(run),
            "Started": f"{moment(run.started_at, run.timezone)} by {run.triggered_by}",
            "Ended": moment(run.ended_at, run.timezone),
            **outcome_of(run),
            "Retry": f"flowhold retry {run.execution_id}" if run.is_retryable else None,
            "Restart": f"flowhold restart {run.execution_id}" if may_restart else None,
        }
    )
    for line in frames_in_lines(run.frames):
        output.line("  ", (line, "red"))
    if run.nodes:
        output.line()
        output.table(("Node", "Type", "Status", "Port", "Attempts", ""), map(_node_row, run.nodes))
    if children:
        output.line()
        output.table(("Child", "At", "Status", ""), map(_child_row, children))
    if run.tasks or their_tasks:
        output.line()
        show_tasks([*run.tasks, *their_tasks])
    output.line()
    rows = (
        (moment(each.at, run.timezone), each.type, each.node_id, actor_of(each), _details(each))
        for each in run.history
    )
    output.table(("At", "Event", "Node", "Actor", ""), rows)


def show_tasks(tasks: Sequence[Task], time: Literal["Expires", "Opened"] = "Expires") -> None:
    rows = [
        (
            task.task_id,
            task.kind,
            actor_of(task),
            status_of(task),
            moment(task.expires_at if time == "Expires" else task.opened_at, task.timezone),
            task.title + "".join(f" ({e})" for e in (pass_of(task), labels_of(task)) if e),
        )
        for task in tasks
    ]
    show_list(("Task", "Kind", "For", "Status", time, "Title"), rows, "No task is open.")


def show_task(console: Console, task: TaskWithContent, **more: Part) -> None:
    group = "the group " if task.actor_type == "Group" else ""
    asked = f"{task.kind} for {group}{actor_of(task)}"
    console.line(
        (task.title or task.node_id, "bold"),
        (f"  {', '.join(filter(None, [asked, pass_of(task), labels_of(task)]))}", "dim"),
    )
    for line in (task.instruction or "").splitlines():
        console.line("  ", line)
    if isinstance(task.details, str):
        for line in task.details.splitlines():
            console.line("  ", line)
    elif isinstance(task.details, dict):
        shown = {name: "null" if value is None else value for name, value in task.details.items()}
        console.fields(shown, indent=2)
    else:
        console.fields({"Details": task.details}, indent=2)
    if task.editable:
        console.fields({"Proposed": as_json(task.editable["value"])}, indent=2)
    for option in task.options or ():
        label = "" if option["label"] == option["id"] else option["label"]
        console.line("  ", (option["id"], "cyan"), f"  {label}".rstrip())
    if task.due_at:
        more = {"Due": moment(task.due_at, task.timezone), **more}
    console.fields({"Expires": moment(task.expires_at, task.timezone), **more}, indent=2)


def answers_of(task: TaskWithContent) -> dict[str, Part]:
    """Describe who answered a task's wait, how they were identified, and the answer's data."""
    fields: dict[str, Part] = {}
    for number, vote in enumerate(task.votes, 1):
        known = " ".join(filter(None, (vote.signed_in_as, vote.credential))) or "the link alone"
        line = f"{said_in(vote) or 'Answered'} by {actor_of(vote)} ({known}), {moment(vote.at)}"
        fields[f"Vote {number}"] = line + (f": {vote.comment}" if vote.comment else "")
    fields["Outcome"] = task.outcome
    return fields | {"Answer": None if task.answer is None else as_json(task.answer)}


def _node_row(node: NodeSummary) -> tuple[Part, ...]:
    counts = counts_of(dict(node.children)) if node.children else None
    waited = f"waited {span(timedelta(milliseconds=node.waited_ms))}" if node.waited_ms else None
    more = ", ".join(filter(None, [pass_of(node), counts, waited]))
    return node.node_id, node.type, status(node.status), node.port, node.attempts or None, more


def _child_row(child: ExecutionSummary) -> tuple[Part, ...]:
    error = child.error and error_of(child.error)
    return child.execution_id, place_of(child.parent), status(child.status), error


def _details(entry: HistoryEntry) -> str:
    parts = (
        *(entry.decision, entry.choice, entry.choice_label, entry.comment),
        *(entry.channel, entry.code, entry.message, entry.child_id, pass_of(entry)),
        entry.related_id,
        "edited" if entry.is_edited else None,
        entry.reason and f"reason {entry.reason}",
        None if entry.by is None else f"by {entry.by}",
    )
    return ", ".join(part for part in parts if part is not None)
