"""Moves finished data out of the record, so that a step costs the same however many came before.

The data first goes into the outbox, which fixes its name and content. It leaves the record only
after it is written as a run item, so a crash can neither lose it nor orphan it.
"""

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.runs.model import HeldWait, Payload, Record, Segment, Task
from flowhold.runs.model.evidence import with_route
from flowhold.status import TaskStatus

# A record holds this many history entries before any is moved, so a short run has no segment.
ENTRIES = 40
UNATTENDED_ENTRIES = 60
OLDER_TOKENS = 64
# Each commit writes the record whole, so it carries no more than this of closed waits.
_CARRIED_CHARACTERS = 4 * limits.KB


def history_name(last_entry: int) -> str:
    return f"history#{last_entry:012d}"


def prefix_of(kind: str, generation: int) -> str:
    """Return the prefix of the "waits" or "tokens" segments for one generation of waits."""
    return f"{kind}#{generation:010d}#"


def archive(record: Record, before_entry: int, *, is_attended: bool) -> None:
    """Archive published entries before `before_entry`, applied waits, and old tasks and tokens.

    `is_attended` says that a worker will commit again soon, which makes a move cheaper.
    """
    unpublished = [each.entries[0] for each in record.outbox.deliveries if each.entries]
    count = min([*unpublished, before_entry]) - record.archived_entries
    older_tokens = sum(len(task.token_hashes[:-1]) for _, task in record.tasks())
    enough = ENTRIES if is_attended else UNATTENDED_ENTRIES
    if record.status.is_final or (count < enough and older_tokens < OLDER_TOKENS):
        return
    for wait in record.waits:
        wait.votes = [with_route(record, wait, vote) for vote in wait.votes]
    made: dict[str, Segment] = {}

    def segment_for(kind: str, wait: HeldWait) -> Segment:
        name = f"{prefix_of(kind, wait.generation)}{record.generation:010d}"
        return made.setdefault(name, Segment())

    if count > 0:
        first = record.archived_entries
        segment = Segment(first_entry=first, history=record.history[:count])
        made[history_name(first + count - 1)] = segment
        record.history, record.archived_entries = record.history[count:], first + count
    kept = []
    for wait in record.waits:
        if wait.is_applied and not wait.children and not any(task.is_listed for task in wait.tasks):
            segment_for("waits", wait).waits.append(wait)
        else:
            kept.append(wait)
    record.waits = kept
    for wait in kept:
        # A wait is known by its first task, and a retry looks at its last.
        if replaced := [task for task in wait.tasks[1:-1] if _is_replaced(task)]:
            segment_for("tokens", wait).tasks[wait.tasks[0].key] = replaced
            wait.tasks = [task for task in wait.tasks if task not in replaced]
            wait.archived_tasks += len(replaced)
    record.archived_bytes += sum(len(dump_plain(each.stored())) for each in made.values())
    for wait, task in record.tasks():
        # The latest link is the likeliest to be used, and needs no further read.
        if older := task.token_hashes[:-1]:
            segment_for("tokens", wait).tokens[task.key] = older
            task.token_hashes = task.token_hashes[-1:]
            task.archived_tokens += len(older)
    record.outbox.segments |= made
    record.generation += 1


def _is_replaced(task: Task) -> bool:
    """Return whether a task closed without a decision, and no side effect of that is left."""
    is_undecided = task.status in (TaskStatus.REASSIGNED, TaskStatus.WITHDRAWN)
    return is_undecided and not (task.is_listed or task.is_in_slack)


def archive_evidence(record: Record) -> None:
    """Move the large contents and answers of a live run's closed waits to run items."""
    if record.status.is_final:
        return
    held = {
        f"evidence#{wait.tasks[0].key}#{part}": payload
        for wait in record.waits
        if wait.is_applied
        for part, payload in wait.payloads().items()
        if payload.archived_as is None
    }
    is_heavy = sum(len(payload.text or "") for payload in held.values()) > _CARRIED_CHARACTERS
    for name, payload in held.items():
        if is_heavy or payload.blob is not None:
            record.outbox.evidence[name] = Payload(text=payload.text, blob=payload.blob)
            payload.text, payload.blob, payload.archived_as = None, None, name
