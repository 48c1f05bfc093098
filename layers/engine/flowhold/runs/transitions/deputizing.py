"""Decides who stands in for whom, and whether a deputy may take a seat."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from flowhold.engine.waits.wait import ActorType
from flowhold.errors import Conflict
from flowhold.names import actor_key, may_be_one
from flowhold.runs.model import Deputy, HeldWait, Record, Seat, Vote
from flowhold.runs.transitions.context import RuleContext


def fill_seat(record: Record, wait: HeldWait, number: int, context: RuleContext) -> str | None:
    """Seat the person, or their current deputy. Return the reason if the deputy is barred."""
    seat = wait.seats[number]
    if seat.actor_type is not ActorType.USER:
        return None
    person = seat.on_behalf_of or seat.actor_id
    wait.seats[number] = Seat(actor_id=person)
    chain = [each.deputy_id for each in _deputy_chain(context.deputies(), person, context.now)]
    if not chain:
        return None
    # Each person chose the next deputy, so a bar on any of them also bars the last.
    for each in (person, *chain):
        if wait.exclude_starter and record.may_be_starter(each):
            return f"The deputy was not asked, since {each} started the run."
        # A vote from before an escalation counts too, or one person could supply two votes.
        is_a_voter = any(_is_vote_of(each, wait, vote) for vote in wait.votes)
        if each is not person and (is_a_voter or has_a_vote(wait, each, but_in=number)):
            return f"The deputy was not asked, since {each} already has a vote in this."
    wait.seats[number] = Seat(actor_id=chain[-1], on_behalf_of=person, through=chain[:-1])
    return None


def has_a_vote(wait: HeldWait, person: str, *, but_in: int) -> bool:
    """Return whether the person has voted or has another seat, directly or through a deputy."""
    return any(seat.may_be(person) for seat in other_seats(wait, but_in)) or has_voted(wait, person)


def other_seats(wait: HeldWait, number: int) -> list[Seat]:
    return [wait.seats[each] for each in {*wait.counted_seats, *wait.later_seats} - {number}]


def has_voted(wait: HeldWait, person: str) -> bool:
    # Every turn's vote counts, but the escalation actor may take over any number of turns.
    counts_all = wait.is_in_order and not may_be_one(person, wait.escalation_actor_id)
    counted = (vote for vote in wait.votes if counts_all or vote.seat in wait.counted_seats)
    return any(_is_vote_of(person, wait, vote) for vote in counted)


def _is_vote_of(person: str, wait: HeldWait, vote: Vote) -> bool:
    """Return whether the vote is the person's. A deputy's vote counts for the whole chain."""
    between = wait.seats[vote.seat].through if vote.on_behalf_of else ()
    voters = (vote.actor_id, vote.on_behalf_of, *between)
    return vote.is_person and any(may_be_one(person, each) for each in voters)


def refuse_cycle(others: Sequence[Deputy], new: Deputy) -> None:
    """Refuse a period that would close a cycle. A cycle can only begin when a period begins."""
    everyone = [new, *others]
    for at in {each.starts_at for each in everyone if new.covers(each.starts_at)}:
        names = [new.actor_id]
        for each in _deputy_chain(everyone, new.actor_id, at):
            names.append(each.deputy_id)
            if may_be_one(each.deputy_id, new.actor_id):
                raise Conflict(
                    f"Tasks would go round in a circle: {' → '.join(names)}. Choose another "
                    "deputy, or another period.",
                    code="DeputyCycle",
                )


def _deputy_chain(deputies: Sequence[Deputy], person: str, at: datetime) -> Iterator[Deputy]:
    """Yield the person's deputy at that time, then that deputy's deputy, and so on."""
    away = {each.key: each for each in deputies if each.covers(at)}
    while found := away.pop(actor_key(person), None):
        yield found
        person = found.deputy_id
