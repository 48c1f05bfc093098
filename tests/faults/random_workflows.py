"""Random workflows, each with a model of the output that it must give.

A run's trigger is a path that names its place in its family. Every wait and every result carries a
label made of that path, the node's id and its pass, so an output shows where each part came from.

To add a kind of step, subclass `Step` and list it in `_LEAVES` or `_PARENTS`.
"""

from itertools import count, pairwise, product

from tests.faults.ledger import RELEASE
from tests.support.graphs import approval, flow, node

PASSES = 2
DEADLINE = {"timeoutDuration": "P450D"}


class Step:
    """One node. `port` is the one by which it leaves when all goes well."""

    port = "main"

    def __init__(self, maker, depth, is_looped):
        self.id = f"{type(self).__name__.lower()}{next(maker.numbers)}"
        self.is_looped = is_looped
        self.template = f"{{{{ trigger }}}}/{self.id}.{'{{ loop.pass }}' if is_looped else 1}"
        self.shown = f"{{{{ outputs.{self.id} }}}}"
        self.node = self.build(maker, maker.chance, depth)

    def label(self, path):
        """In the last pass, which is the one that the output has."""
        return f"{path}/{self.id}.{PASSES if self.is_looped else 1}"

    def check(self, path, output, seen):
        assert output == self.label(path), f"{self.label(path)} has a wrong result: {output}"


class Work(Step):
    """User code, with an effect outside. `gates` are the approvals before it in its graph."""

    def build(self, maker, chance, depth):
        self.is_flaky, self.is_bulky = chance.random() < 0.3, chance.random() < 0.3
        self.gates = []
        maker.work[self.id] = self
        return node(self.id, "work", checkpoint=chance.random() < 0.2)


class Reserve(Work):
    """Work that makes a reservation. Its release may fail, or be followed by a wait."""

    def build(self, maker, chance, depth):
        self.kind = chance.choice(["undo", "undo", "finally"])
        self.is_release_flaky = chance.random() < 0.15
        waits = {"finally": {"type": "delay", "config": {"duration": "PT10M"}}}
        handlers = chance.choice([{}, {}, waits]) | {self.kind: RELEASE}
        return super().build(maker, chance, depth) | handlers


class Gate(Step):
    port = "approved"

    def build(self, maker, chance, depth):
        self.shown = f"{{{{ outputs.{self.id}.comment }}}}"
        return approval(self.id, [self.template], **chance.choice([{}, DEADLINE]))


class Event(Step):
    def build(self, maker, chance, depth):
        config = {"name": "news", "key": self.template} | chance.choice([{}, DEADLINE])
        return node(self.id, "event", config)


class Delay(Step):
    def build(self, maker, chance, depth):
        self.shown = self.id
        return node(self.id, "delay", {"duration": chance.choice(["PT10M", "P400D"])})

    def check(self, path, output, seen):
        assert output == self.id


class Each(Step):
    def build(self, maker, chance, depth):
        self.body, self.items = Graph(maker, depth - 1), "abc"[: 2 if depth > 1 else 3]
        self.policy = chance.choice([{}, {}, {"toleratedFailures": 1}, {"minSuccessful": 1}])
        # Items on threads would make a seed's course depend on the scheduler.
        placing = chance.choice([{}, {"maxOpen": 1}, {"maxOpen": 2}, _DISTRIBUTED])
        config = {"items": list(self.items), "input": f"{self.template}-{{{{ item }}}}"}
        return node(self.id, "for-each", config | self.policy | placing | maker.place(self.body))

    def check(self, path, output, seen):
        failed = {each["index"] for each in output["failures"]}
        kept = self.policy.get("minSuccessful", len(self.items))
        kept -= self.policy.get("toleratedFailures", 0)
        assert len(self.items) - len(failed) >= kept, f"{self.label(path)} lost too many items"
        for index, (item, result) in enumerate(zip(self.items, output["results"], strict=True)):
            child = f"{self.label(path)}-{item}"
            if index in failed:
                assert result is None
                assert child not in seen.completed, f"{child} finished, and is reported as failed"
            else:
                self.body.check(child, result, seen)


class Call(Step):
    def build(self, maker, chance, depth):
        self.body, self.mode = Graph(maker, depth - 1), chance.choice(["sync", "sync", "async"])
        config = {"input": self.template, "mode": self.mode}
        if self.mode == "async":
            maker.hand_offs.add(self.id)
        return node(self.id, "sub-workflow", config | maker.place(self.body))

    def check(self, path, output, seen):
        if self.mode == "sync":
            self.body.check(self.label(path), output, seen)
        else:
            seen.handed_off.add(output["executionId"])


_DISTRIBUTED = {"distributed": True, "concurrency": 2}
_LEAVES = [Gate, Gate, Event, Event, Delay, Work]
_PARENTS = [Each, Each, Call]


class Graph:
    """Work, then one step or two side by side, then work again; and perhaps all of that twice."""

    def __init__(self, maker, depth):
        chance, self.id = maker.chance, f"graph{next(maker.numbers)}"
        maker.graphs[self.id] = self
        is_looped = chance.random() < 0.3
        kinds = [chance.choice(_PARENTS if depth else _LEAVES)]
        kinds += [chance.choice(_LEAVES)] * (chance.random() < 0.35)
        may_reserve = maker.has_cleanup and not is_looped
        before, after = (Reserve if may_reserve and chance.random() < 0.6 else Work for _ in "12")
        stages = [
            [kind(maker, depth, is_looped) for kind in row] for row in ([before], kinds, [after])
        ]
        self.steps = [step for stage in stages for step in stage]
        first, last = self.steps[0], self.steps[-1]
        last.gates = [step for step in self.steps if isinstance(step, Gate)]
        last.node["join"] = "all"
        nodes = [step.node for step in self.steps]
        edges = [f"{a.id}.{a.port}>{b.id}" for rows in pairwise(stages) for a, b in product(*rows)]
        if is_looped:
            nodes.append(node("again", "if", {"condition": f"{{{{ loop.pass < {PASSES} }}}}"}))
            edges += [f"{last.id}>again", f"again.true>{first.id}*{PASSES}"]
        output = [self.id, "{{ trigger }}", *(step.shown for step in self.steps)]
        self.definition = flow(nodes, " ".join(edges), self.id, output=output)

    def check(self, path, output, seen):
        assert output[:2] == [self.id, path], f"{path} has another run's result"
        for step, part in zip(self.steps, output[2:], strict=True):
            step.check(path, part, seen)


class Workflows:
    """A `root` graph, and the `processes` to publish for it. `limits` has their concurrency."""

    def __init__(self, chance, *, has_cleanup):
        self.chance, self.numbers = chance, count()
        self.has_cleanup, self.hand_offs = has_cleanup, set()
        self.graphs, self.work, self.processes, self.limits = {}, {}, [], {}
        self.root = Graph(self, chance.choice([1, 1, 2]))
        self.root.definition["keepMemoryOnFailure"] = chance.random() < 0.85
        self.root.definition["labels"] = {"path": "{{ trigger }}"}
        self.root.definition |= chance.choice([{}, {"retain": {"record": "P3000D"}}])
        self._publish(self.root)

    def place(self, graph):
        """Return the config that runs the graph, inline or as a process."""
        if self.chance.random() < 0.6:
            return {"workflow": {k: v for k, v in graph.definition.items() if k != "processId"}}
        self._publish(graph)
        return {"processId": graph.id}

    def _publish(self, graph):
        if limit := self.chance.choice([None, 1, 2]):
            graph.definition["concurrency"] = {"limit": limit}
            self.limits[graph.id] = limit
        self.processes.append(graph.definition)
