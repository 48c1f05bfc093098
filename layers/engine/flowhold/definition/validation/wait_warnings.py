"""Warnings of waits that will not open, end or fail as their definition seems to say."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

from pydantic.alias_generators import to_snake

from flowhold.definition.model.calendar import ambiguity_of
from flowhold.definition.model.definition import ERROR_PORT, TIMEOUT_PORT, Definition, Step
from flowhold.definition.parsing.drafts import Draft
from flowhold.definition.validation.calls import Calls, config_of, word_in
from flowhold.wording import Path, quoted

Found = Iterator[tuple[Path, str]]

_DURATIONS = ("duration", "due_duration", "timeout_duration", "escalation_duration", "reminders")


def wait_warnings(
    definition: Definition,
    drafts: Mapping[str, Draft],
    calls: Calls,
    timedeltas: Mapping[Path, timedelta],
) -> Found:
    """Yield warnings about waits. `timedeltas` has the durations not written as text, by path."""
    everything = [each for node in drafts.values() for each in (node, *node.handlers.values())]
    for draft in everything:
        step = definition.steps[draft.id]
        if calls.has_deadline_fields(step):
            yield from () if step.catches_timeouts else _deadline_skips_error_port(step, draft)
        elif draft.kind and draft.kind.takes_workflow:
            yield from _items(step, draft, calls)
        if other := calls.deadlock_partner(definition, step):
            yield draft.path, _may_deadlock(step, other)
    steps = {draft.path: definition.steps[draft.id] for draft in everything}
    for path, duration in timedeltas.items():
        depth = path.index("config") if "config" in path[:-1] else 0
        owner = steps.get(path[:depth])
        if not owner or not calls.has_deadline_fields(owner):
            continue
        is_duration = to_snake(str(path[depth + 1])) in _DURATIONS
        is_business = is_duration and config_of(owner).get("businessTime")
        if is_business and (ambiguity := ambiguity_of(duration)):
            yield path, f"Node {quoted(owner.id)} {ambiguity}"


def _deadline_skips_error_port(step: Step, draft: Draft) -> Found:
    ports, behavior = step.connected_ports, word_in(step, "timeoutBehavior") or "fail"
    if ERROR_PORT not in ports or config_of(step).get("timeoutDuration") is None:
        return
    has_port = TIMEOUT_PORT in (draft.ports or ())  # an agent is told of the timeout instead
    if behavior == "fail":
        remedy = "Set timeoutBehavior: Continue" + ", and connect its timeout port" * has_port
    elif behavior == "escalate" and has_port and TIMEOUT_PORT not in ports:
        remedy = "Connect its timeout port"
    else:
        return
    message = f"The deadline of node {quoted(step.id)} fails the run without taking its error port."
    yield draft.path, f"{message} {remedy}."


def _items(step: Step, draft: Draft, calls: Calls) -> Found:
    config, name = config_of(step), quoted(step.id)

    def is_set_below_all(key: str) -> bool:
        count, items = config.get(key), config.get("items")
        is_all = isinstance(count, int) and isinstance(items, list) and count >= len(items)
        return count is not None and not is_all

    if is_set_below_all("minSuccessful") and "toleratedFailures" not in config:
        yield (
            (*draft.path, "config", "minSuccessful"),
            f"The first item that fails ends node {name}, even if enough others could succeed. "
            "Set toleratedFailures: to 100% to go on, or to 0 if you mean that.",
        )
    if is_set_below_all("concurrency") and not config.get("maxOpen") and calls.waits(step):
        yield (
            (*draft.path, "config", "concurrency"),
            f"The items of node {name} wait, and concurrency does not count an item that waits, "
            "so all of them open at once. Set maxOpen to how many may be open.",
        )


def _may_deadlock(step: Step, other: Definition) -> str:
    return (
        f"Node {quoted(step.id)} waits for process {quoted(other.process_id)}, which may wait for "
        "this one, and both limit their concurrency. A run of each could hold the place that the "
        "other needs, for ever. Make one call async, or give it a timeoutDuration."
    )
