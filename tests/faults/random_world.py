"""A world in which people, admins, time and faults act on random workflows in a seeded order."""

import random
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import count

from flowhold import FlowholdError, Status
from flowhold.errors import NotFound
from flowhold.local.invoker import InvocationKilled
from tests.faults.families import FamilyWorld
from tests.faults.ledger import Ledger
from tests.faults.random_workflows import Reserve, Workflows
from tests.faults.world import Seen
from tests.support.erasure import PLANTED
from tests.support.faults import FAULTS, dies_after, noise, reply_lost_while, stalls_while
from tests.support.graphs import APPROVE, stored_items

# Longer than a lease, and than a note's delay.
RECOVERY = timedelta(minutes=22)
STARTS = 2
_MOST_SWEEPS = 400
_READS = ("GetItem", "BatchGetItem", "Query")


@dataclass
class Observed(Seen):
    """What the outside saw."""

    # Promises that a node saw broken. An assertion there would only fail its run.
    breaches: list = field(default_factory=list)
    # The nodes that are executing, by idempotency key; and the path of each run that ran one.
    live: set = field(default_factory=set)
    paths: dict = field(default_factory=dict)
    # Labels: of the tasks that were sent an approval, and of the stored runs that completed.
    approved: set = field(default_factory=set)
    completed: set = field(default_factory=set)
    accepted_tokens: set = field(default_factory=set)
    # Run ids: each one's last stored status, async children, and those that a cancel may fail.
    statuses: dict = field(default_factory=dict)
    handed_off: set = field(default_factory=set)
    cancelled: set = field(default_factory=set)
    erased: set = field(default_factory=set)
    ledger: Ledger = field(default_factory=Ledger)
    # The ids of the runs that have failed with CleanupFailed, which raises an alarm.
    alarmed: set = field(default_factory=set)


def is_stuck(record):
    return record.status is Status.FAILED and record.owes_cleanup


class RandomWorld(FamilyWorld):
    """`log` tells what happened, for the message of a failure. Odd seeds have clean-up."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.workflows = Workflows(self.chance, has_cleanup=seed % 2 == 1)
        super().__init__({"work": self._work, "release": self._release})
        self.seen, self.log = Observed(ledger=Ledger(hand_offs=self.workflows.hand_offs)), []
        self._starts = self._sweeps = 0
        self._has_fault = False
        # After how many more nodes something happens while one is executing.
        self._nodes_to_go = None

    def __enter__(self):
        super().__enter__()
        self._purged_at = self.stack.now
        for definition in self.workflows.processes:
            self.stack.publish(definition)
        return self

    def records(self):
        """Those that have not expired, in an order that a seed repeats."""
        runs, records = self.local.runtime.runs, []
        for item in stored_items(self.stack, "run"):
            with suppress(NotFound):
                records.append(runs.get(item["pk"]["S"].removeprefix("run#")).record)
        self.seen.alarmed.update(each.execution_id for each in records if is_stuck(each))
        return sorted(records, key=lambda record: record.execution_id)

    def top_runs(self):
        return [each for each in self.records() if not (each.belongs_to_parent or each.is_erased)]

    def retryable_runs(self):
        """A child whose clean-up has failed is retried by itself."""
        failed = (each for each in self.records() if each.status is Status.FAILED)
        own = (each for each in failed if is_stuck(each) or not each.belongs_to_parent)
        return [each for each in own if each.is_retryable and not each.is_erased]

    def play_round(self, action=None):
        """One action and all the work that follows. A mishap lies in wait until it happens."""
        if not self.saboteur.armed and self._nodes_to_go is None:
            self._arm()
        self._act(action)

    def end_mishaps(self):
        self.saboteur.disarm()
        self._has_fault, self._nodes_to_go = False, None

    def _act(self, action=None, *, is_nested=False):
        records = self.records()
        tops = {each.status for each in records if not (each.belongs_to_parent or each.is_erased)}
        live = [each for each in records if not each.status.is_final]
        weights = {
            self.start: (self._starts < STARTS) * (0.5 if live else 10),
            self.answer_some: 6 * any(each.open_waits for each in live),
            self.retry: 8 * (Status.FAILED in tops),
            self.cancel: 0.8 * bool(live),
            self.erase: 1.5 * any(each.is_final for each in tops),
            self.sweep_soon: 1,
            # No invocation lives that long.
            self.recover: 0 if is_nested else 1 + 4 * any(each.lease for each in live),
            self.wait_long: 0 if is_nested else 1.5,
        }
        action = action or self.chance.choices(list(weights), list(weights.values()))[0]
        self.log.append(f"{'  meanwhile ' * is_nested}{action.__name__}")
        action()
        queued = self.local.invoker.take_all()
        self.chance.shuffle(queued)
        for each in queued * self.chance.choice([0, 1, 1, 1, 1, 1, 2]):
            self.local.invoker.deliver(each)
        self.local.invoker.drain()

    # Mishaps.

    def _arm(self):
        def then_dies(saboteur, call, send):
            self._meanwhile()
            dies_after(saboteur, call, send)

        races = [stalls_while(self._meanwhile), reply_lost_while(self._meanwhile), then_dies]
        self._has_fault = self.chance.random() < 0.7
        if not self._has_fault:
            self._nodes_to_go = self.chance.randrange(3)
        else:
            fault, number = self.chance.choice([*FAULTS, *races]), self.chance.randrange(20)

            def logged(saboteur, call, send):
                self.log.append(f"  {fault.__qualname__} at {call.function}'s {call.operation}")
                return fault(saboteur, call, send)

            # Reads are passed over, or the sweep's queries would draw most of the faults.
            calls = count()
            self.saboteur.at(lambda c: c.operation not in _READS and next(calls) == number, logged)

    def _meanwhile(self):
        for _ in range(self.chance.randint(1, 3)):
            self._act(is_nested=True)

    # Actions. A client whose request fails does not send it again.

    def start(self):
        self._starts += 1
        path = f"{PLANTED}{self._starts}"
        event = {"processId": self.workflows.root.id, "input": path, "idempotencyKey": path}
        self._invoke("run", event)

    def answer_some(self, share=0.6):
        """Return whether any task or event was awaited."""
        waits = [wait for record in self.records() for wait in record.open_waits]
        labels = sorted(task.actor_id for wait in waits for task in wait.open_tasks)
        keys = sorted(wait.event.key for wait in waits if wait.event)
        for label in labels:
            if self.chance.random() < share and (token := self.seen.tokens.get(label)):
                self.seen.approved.add(label)
                if self._request(f"{token}/resume", APPROVE | {"comment": label}) == 202:
                    assert token not in self.seen.accepted_tokens, "one token was accepted twice"
                    self.seen.accepted_tokens.add(token)
        for key in keys:
            if self.chance.random() < share:
                self._invoke("run", {"event": {"name": "news", "key": key, "data": key, "id": key}})
        return bool(labels or keys)

    def retry(self):
        self.seen.is_repaired |= self.chance.random() < 0.5
        for record in self.retryable_runs():
            self._request(f"{record.execution_id}/retry")

    def cancel(self):
        records = {each.execution_id: each for each in self.records()}
        if live := [each for each in records.values() if not each.status.is_final]:
            record = target = self.chance.choice(live)
            while record:
                self.seen.cancelled.add(record.execution_id)
                record = record.belongs_to_parent and records.get(record.parent.execution_id)
            self._request(f"{target.execution_id}/cancel")

    def erase(self):
        for record in self.top_runs():
            if record.status.is_final:
                self._request(record.execution_id, method="DELETE")

    def sweep_soon(self):
        self.local.clock.sleep(61)
        self.sweep()

    def recover(self):
        self.wait(RECOVERY)
        self.sweep()

    def wait_long(self):
        self.recover()
        self.wait(timedelta(days=self.chance.choice([95, 401])))
        self.sweep()

    def _request(self, path, body=None, method="POST"):
        with suppress(InvocationKilled):
            return self.send(f"/api/executions/{path}", body, method).status
        return None

    def _invoke(self, function, event):
        with suppress(InvocationKilled, FlowholdError):
            self.local.invoke(function, event)

    # Time. DynamoDB deletes what has expired before anything else looks.

    def sweep(self):
        self._sweeps += 1
        assert self._sweeps < _MOST_SWEEPS, "work is stuck: sweep after sweep finds it due"
        self._delete_expired()
        super().sweep()

    def fire_timers(self):
        self._delete_expired()
        super().fire_timers()

    def _delete_expired(self):
        if self.stack.now - self._purged_at > timedelta(days=1):
            self._purged_at = self.stack.now
            if self.workflows.has_cleanup:
                self.records()  # notes the alarms of the runs that are about to expire
            self.local.purge_expired()

    def _due_items(self):
        """A queue is due every hour, which is too slow to follow for a year."""
        return [each for each in super()._due_items() if not each["pk"]["S"].startswith("line#")]

    # Nodes.

    def _work(self, ctx, seen):
        step, key = self.workflows.work[ctx.node_id], ctx.idempotency_key
        run_id, number = ctx.memory.metadata.execution_id, ctx.loop.pass_number
        label, seen.paths[run_id] = f"{ctx.trigger}/{step.id}.{number}", ctx.trigger
        if key in seen.live:
            seen.breaches.append(f"two copies of {label} were live at once")
        if any(f"{ctx.trigger}/{gate.id}.{number}" not in seen.approved for gate in step.gates):
            seen.breaches.append(f"the gate before {label} opened by accident")
        seen.live.add(key)
        if isinstance(step, Reserve):
            seen.ledger.reserve(ctx, step.kind)
        with seen.ledger.inside_node(ctx, self.stack.now):
            self._let_mishap_happen(label)
        seen.live.discard(key)
        if step.is_flaky and not seen.is_repaired and not ctx.trigger.endswith("b"):
            raise RuntimeError("out of order")
        if step.is_bulky:
            ctx.memory.set_global(step.id, label + noise(5000, label))
        if not self._has_fault:  # so nothing can excuse running it again
            seen.stored.add((run_id, ctx.node_id, key))
        return label

    def _release(self, ctx, seen):
        step = self.workflows.work[ctx.node_id.partition(".")[0]]
        self._let_mishap_happen(f"{ctx.trigger}/{ctx.node_id}")
        if step.is_release_flaky and not seen.is_repaired:
            raise RuntimeError("out of order")
        seen.ledger.release(ctx, self.stack.now)

    def _let_mishap_happen(self, label):
        if self._nodes_to_go is not None:
            self._nodes_to_go -= 1
            if self._nodes_to_go < 0:
                self._nodes_to_go = None
                self.log.append(f"  inside {label}")
                self.sweep_soon()
                self._meanwhile()

    def _deliver(self, call, send):
        reply = super()._deliver(call, send)
        item = call.body["Item"] if call.operation == "PutItem" else {}
        if "Status" in item and reply.status_code == 200:
            run_id = item["pk"]["S"].removeprefix("run#")
            status = self.seen.statuses[run_id] = Status(item["Status"]["S"])
            if "ProcessKey" not in item:
                self.seen.erased.add(run_id)
            elif status is Status.COMPLETED and run_id not in self.seen.alarmed:
                self.seen.completed.add(self.seen.paths.get(run_id))
        return reply
