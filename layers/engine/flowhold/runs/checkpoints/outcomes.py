"""Turns the end of a wait into its node's output and port."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from flowhold.codec import Codec, load_plain
from flowhold.definition import Definition
from flowhold.engine.children.model import ChildGroup
from flowhold.engine.node.result import ERROR_PORT, MAIN_PORT, TIMEOUT_PORT
from flowhold.engine.outcomes import TIMED_OUT, Failed
from flowhold.engine.waits.wait import TimeoutBehavior, WaitKind
from flowhold.engine.walk import Walk
from flowhold.runs.model import Ending, HeldWait, Outcome, Payload, Vote
from flowhold.runs.runtime import Runtime
from flowhold.schemas.proposal import Proposal
from flowhold.zones import in_digits

_Read = Callable[[Payload], bytes]

_ANSWER_PORTS = {WaitKind.FORM: "submitted", WaitKind.REVIEW: "acknowledged"}


def in_batches(definition: Definition, settled: list[HeldWait]) -> list[list[HeldWait]]:
    """Group the ended waits into batches. The walk runs after each batch is applied.

    If one wait's end can withdraw another, each is a batch, in the order that they ended. A late
    worker then reaches the same result as a prompt one.
    """
    if len(settled) < 2 or not definition.has_races:
        return [settled]
    return [[wait] for wait in sorted(settled, key=_end_order)]


def _end_order(wait: HeldWait) -> tuple[datetime, bool]:
    """Sort a timeout by its deadline, losing ties, and an event by when it was accepted."""
    accepted_at = wait.event.receipt.at if wait.event and wait.event.receipt else None
    times = filter(None, (wait.outcome.at if wait.outcome else None, wait.expires_at, accepted_at))
    return min(times), wait.outcome is not None and wait.outcome.ending is Ending.TIMED_OUT


def load_child_group(walk: Walk, wait: HeldWait) -> None:
    if wait.children is not None:
        tally, is_awaited = wait.children.tally(), wait.outcome is None
        walk.child_groups[wait.node_id] = ChildGroup(
            wait.children.key,
            tally,
            is_stored=True,
            is_awaited=is_awaited,
            has_cleanup=wait.children.has_cleanup,
        )
        walk.progress.nodes[wait.node_id].children = tally.summary


def apply_outcome(runtime: Runtime, walk: Walk, wait: HeldWait, outcome: Outcome) -> Failed | None:
    """Give a wait's outcome to its node. A failure leaves the node waiting, for a retry."""
    node_id = wait.node_id
    if walk.progress.nodes[node_id].has_ended:  # another of its waits took its error port
        return None
    if wait.is_backoff:
        walk.end_backoff(node_id, resets_attempts=wait.resets_attempts)
        return None
    if outcome.ending is Ending.UNDELIVERABLE:
        failed = Failed("CallbackFailed", outcome.message or "", node_id)
        return None if walk.take_error_port(node_id, failed.code, failed.message) else failed
    if outcome.ending is Ending.TIMED_OUT:
        step = walk.step(node_id)
        is_connected = TIMEOUT_PORT in step.connected_ports
        goes_on = wait.timeout_behavior is TimeoutBehavior.CONTINUE
        if not (goes_on or (wait.is_escalated and (is_connected or wait.name))):
            late = f"Nobody answered node {node_id!r}"
            if wait.event:
                late = f"No event came for node {node_id!r}"
            elif wait.children:
                late = f"The child of node {node_id!r} did not end"
            deadline = in_digits(wait.expires_at or outcome.at, walk.definition.timezone)
            if step.catches_timeouts:
                walk.take_error_port(node_id, TIMED_OUT, f"{late} by {deadline}.")
                return None
            return Failed(
                TIMED_OUT,
                f"{late} by {deadline}. To "
                "go on in such a case, set its timeoutBehavior and connect its timeout port.",
                node_id,
            )
    port = port_of(wait) or MAIN_PORT
    output = output_of(wait, outcome, runtime.app.codec, runtime.runs.json_of)
    is_submitted = wait.kind is WaitKind.FORM and outcome.ending is Ending.ANSWERED
    submitter = wait.votes[-1].actor_id if is_submitted else None
    walk.answer(node_id, port, output, outcome.at - wait.opened_at, wait.name, submitter)
    return None


def port_of(wait: HeldWait) -> str | None:
    """Return the port that the wait's outcome sends its node to, if the outcome decides that."""
    outcome = wait.outcome
    if outcome is None or wait.is_backoff or outcome.ending in (Ending.SUCCEEDED, Ending.FAILED):
        return None
    if outcome.ending is Ending.UNDELIVERABLE:
        return ERROR_PORT
    if outcome.ending is Ending.TIMED_OUT:
        return TIMEOUT_PORT
    if outcome.decision is not None:
        return outcome.decision.lower()
    if wait.kind is WaitKind.CHOICE:
        return wait.port or wait.votes[-1].choice
    return wait.port or _ANSWER_PORTS.get(wait.kind, MAIN_PORT)


def output_of(wait: HeldWait, outcome: Outcome, codec: Codec, read: _Read) -> Any:
    deciding = wait.votes[-1] if outcome.ending is Ending.ANSWERED else None
    decided = {
        "comment": deciding.comment if deciding else None,
        **_voter(deciding),
        "decidedAt": outcome.at,
    }
    if wait.kind is WaitKind.CHOICE:
        return {"choice": deciding.choice if deciding else None, **decided}
    if wait.kind is WaitKind.APPROVAL:
        return {
            "decision": outcome.decision,
            **decided,
            "isAutoDecided": outcome.ending is Ending.AUTO_DECIDED,
            "decisions": [
                {
                    **_voter(vote),
                    "decision": vote.decision,
                    "comment": vote.comment,
                    "decidedAt": vote.at,
                }
                for vote in wait.votes
            ],
            **({"unanswered": _unanswered(wait)} if wait.is_in_order else {}),
            **(_value(wait, outcome, codec, read) if wait.is_editable else {}),
        }
    if wait.kind is WaitKind.REVIEW and deciding:
        return {**_voter(deciding), "comment": deciding.comment, "acknowledgedAt": deciding.at}
    return outcome.answer and codec.decode(read(outcome.answer))


def _unanswered(wait: HeldWait) -> list[str]:
    """List the approvers in order whose turn a deadline decided or escalated."""
    seats = (wait.seats[each] for each in wait.missed_seats)
    return [seat.on_behalf_of or seat.actor_id for seat in seats]


def _voter(vote: Vote | None) -> dict[str, str | None]:
    if vote and vote.on_behalf_of:
        return {"actorId": vote.actor_id, "onBehalfOf": vote.on_behalf_of}
    return {"actorId": vote.actor_id if vote else None}


def _value(wait: HeldWait, outcome: Outcome, codec: Codec, read: _Read) -> dict[str, Any]:
    """Return the approver's edit of the proposed value, or else the proposed value."""
    if outcome.answer is not None:
        return {"value": codec.decode(read(outcome.answer)), "isEdited": True}
    proposal = wait.content and Proposal.held_in(load_plain(read(wait.content)))
    return {"value": proposal and proposal.value, "isEdited": False}
