"""A test for each control-flow pattern that the manual says can be expressed."""

import re

import pytest

from flowhold import FlowholdError, Status
from flowhold.testing import Harness
from tests.support import manual
from tests.support.graphs import begin, chain, flow, marking_app, node

RAN = []


class Case:
    """One run. A `signal` node is a callback, and `send` answers it by its title."""

    def __init__(self, stack, definition, input=None):
        RAN.clear()
        self.stack, self.id = stack, begin(stack, definition, input).execution_id
        self._look()

    def send(self, title):
        self.stack.resume(self.tokens[title], title)
        self._look()
        return self

    def _look(self):
        tokens = {task.title: task.token for task in self.stack.tasks(self.id)}
        self.tokens = getattr(self, "tokens", {}) | tokens
        self.open, self.run = sorted(tokens), self.stack.execution(self.id)


@pytest.fixture(scope="module")
def stack():
    with Harness(marking_app(RAN)) as harness:
        yield harness


@pytest.fixture
def case(stack):
    return lambda *arguments: Case(stack, *arguments)


def signal(id, title=None, **options):
    return node(id, "callback", {"title": title or id}, **options)


def when(id, condition, **options):
    return node(id, "if", {"condition": f"{{{{ {condition} }}}}"}, **options)


def each(items, body, **config):
    return node("each", "for-each", {"items": items, "workflow": {"nodes": [body]}, **config})


A, B, C = signal("a"), signal("b"), signal("c")
ITEM = signal("item", "{{ trigger }}")
FIRST, ANY = node("next", join="first"), node("next", join="any")
CHOICES = [when(f"if_{name}", f"'{name}' in trigger") for name in "abc"]
CHOSEN = " ".join(f"if_{name}.true>{name}" for name in "abc")
PAIRS = [node(pair, "transform", {"value": pair}, join="all") for pair in ("ab", "ac", "bc")]
TWO_OF_THREE = "a>ab b>ab a>ac c>ac b>bc c>bc ab>next ac>next bc>next"


def test_page_says_yes_to_exactly_the_patterns_that_are_tested_here():
    page = manual.read("docs/maintainers/verification.md#the-43-control-flow-patterns")
    ratings = dict(re.findall(r"^\| (\d+) \| [^|]+ \| (Yes|No) \|", page, re.MULTILINE))
    tested = {found[1] for name in globals() if (found := re.match(r"test_(\d+)_", name))}

    assert list(ratings) == [str(number) for number in range(1, 44)]
    assert {number for number in ratings if ratings[number] == "Yes"} == tested
    assert f"expresses {len(tested)} of the 43" in page


def test_1_sequence(case):
    case(flow(["c", "b", "a"], "a>b b>c"))
    assert RAN == ["a", "b", "c"]


def test_2_parallel_split(case):
    assert case(flow(["split", A, B], "split>a split>b")).open == ["a", "b"]


def test_3_synchronization(case):
    run = case(flow(["x", A, node("next", join="all")], "x>next a>next"))
    assert RAN == ["x"]
    run.send("a")
    assert RAN == ["x", "next"]


def test_4_exclusive_choice(case):
    choose = node("s", "switch", {"value": "{{ trigger }}", "cases": ["x", "y"]})
    case(flow([choose, "x", "y", "z"], "s.x>x s.y>y s.default>z"), "y")
    assert RAN == ["y"]


@pytest.mark.parametrize(("input", "branch"), [(True, "x"), (False, "y")])
def test_5_simple_merge(case, input, branch):
    case(flow([when("s", "trigger"), "x", "y", ANY], "s.true>x s.false>y x>next y>next"), input)
    assert [branch, "next"] == RAN


def test_6_multi_choice(case):
    case(flow([*CHOICES, "a", "b", "c"], CHOSEN), ["a", "c"])
    assert RAN == ["a", "c"]


def test_7_structured_synchronizing_merge(case):
    run = case(flow([*CHOICES, "a", B, C, ANY], f"{CHOSEN} a>next b>next c>next"), ["a", "c"])
    assert (RAN, run.open) == (["a"], ["c"])
    assert run.send("c").run.output == "next"


def test_9_structured_discriminator(case):
    run = case(flow([A, B, FIRST, node("end", join="all")], "a>next b>next a>end b>end")).send("b")
    assert (RAN, run.open) == (["next"], ["a"])
    run.send("a")
    assert RAN == ["next", "end"]


def test_10_arbitrary_cycles(case):
    """The loop from x to q is entered at x or at y, and left at p or at q."""
    exits = [when("p", "loop.pass == trigger.p"), when("q", "loop.pass == trigger.q")]
    nodes = [when("s", "trigger.atX"), "x", node("y", join="any"), *exits, "by_p", "by_q"]
    edges = "s.true>x s.false>y x>y y>p p.true>by_p p.false>q q.true>by_q q.false>x*9"
    case(flow(nodes, edges), {"atX": True, "p": 2, "q": 9})
    assert RAN == ["x", "y", "x", "y", "by_p"]
    case(flow(nodes, edges), {"atX": False, "p": 9, "q": 2})
    assert RAN == ["y", "x", "y", "by_q"]


def test_11_implicit_termination(case):
    run = case(flow(["split", "x", A], "split>x split>a"))
    assert run.run.status is Status.SUSPENDED
    assert run.send("a").run.status is Status.COMPLETED


def test_12_multiple_instances_without_synchronization(case):
    config = {"mode": "async", "input": "{{ trigger }}", "workflow": {"nodes": [ITEM]}}
    run = case(chain(each(["a", "b"], node("spawn", "sub-workflow", config)), "next"))
    assert (run.run.output, run.open) == ("next", ["a", "b"])


def test_13_multiple_instances_known_at_design_time(case):
    run = case(chain(each(["a", "b"], ITEM), "next")).send("b")
    assert (RAN, run.open) == ([], ["a"])
    assert run.send("a").run.output == "next"


def test_14_multiple_instances_known_at_run_time(case):
    case(chain(each("{{ range(trigger) }}", node("x")), "next"), 3)
    assert RAN == ["x", "x", "x", "next"]


def test_16_deferred_choice(case):
    winner = when("won", "outputs.a is defined", join="first")
    run = case(flow([A, B, winner, "x", "y"], "a>won b>won won.true>x won.false>y"))
    assert run.open == ["a", "b"]
    assert (run.send("b").open, RAN) == ([], ["y"])


def test_18_milestone(case):
    """`b` can be done only while `a` is still waiting."""
    definition = flow([A, B, FIRST, C], "a>next b>next a>c")
    assert case(definition).send("b").open == ["a"]
    assert case(definition).send("a").open == ["c"]


def test_19_cancel_task(case):
    run = case(flow([A, signal("cancel"), FIRST], "a>next cancel>next")).send("cancel")
    with pytest.raises(FlowholdError, match="withdrawn"):
        run.send("a")


def test_20_cancel_case(case, stack):
    run = case(flow([A, B]))
    assert (stack.cancel(run.id).status, stack.tasks(run.id)) == (Status.CANCELLED, [])


def test_21_structured_loop(case):
    test = when("more", "loop.pass <= trigger")
    case(flow([test, "x", "end"], "more.true>x x>more*9 more.false>end"), 2)
    assert RAN == ["x", "x", "end"]
    case(flow(["x", test, "end"], "x>more more.true>x*9 more.false>end"), 0)
    assert RAN == ["x", "end"]


def test_22_recursion(case):
    call = node("call", "sub-workflow", {"processId": "p", "input": "{{ trigger - 1 }}"})
    definition = flow([when("deeper", "trigger > 1"), call], "deeper.true>call")
    output = "{{ trigger * (outputs.call | default(1)) }}"
    assert case(definition | {"output": output}, 3).run.output == 6


def test_23_transient_trigger(case):
    """A second signal is not kept for the next pass."""
    run = case(flow([A], "a>a*1"))
    token = run.tokens["a"]
    run.send("a")
    with pytest.raises(FlowholdError, match="already"):
        run.stack.resume(token, "again")
    assert run.stack.execution(run.id).status is Status.SUSPENDED


def test_24_persistent_trigger(case, stack):
    run = case(chain(A, node("paid", "event", {"name": "payment", "key": "7"})))
    stack.send_event("payment", "7", "early")
    assert run.send("a").run.output == "early"


def test_25_cancel_region(case):
    nodes = [A, "x", B, signal("cancel"), FIRST, C]
    run = case(flow(nodes, "a>x x>next b>next cancel>next")).send("cancel")
    assert (RAN, run.open) == (["next"], ["c"])


def test_26_cancel_multiple_instance_task(case):
    run = case(flow([each(["a", "b"], ITEM), signal("cancel"), FIRST], "each>next cancel>next"))
    assert run.open == ["a", "b", "cancel"]
    assert (run.send("cancel").open, run.run.status) == ([], Status.COMPLETED)


def test_29_cancelling_discriminator(case):
    run = case(flow([A, B, C, FIRST], "a>next b>next c>next")).send("b")
    assert (RAN, run.open, run.run.status) == (["next"], [], Status.COMPLETED)


def test_30_structured_partial_join(case):
    nodes = [A, B, C, *PAIRS, FIRST, node("end", join="all")]
    run = case(flow(nodes, f"{TWO_OF_THREE} a>end b>end c>end")).send("c")
    assert RAN == []
    assert (run.send("a").open, RAN) == (["b"], ["next"])
    run.send("b")
    assert RAN == ["next", "end"]


def test_32_cancelling_partial_join(case):
    run = case(flow([A, B, C, *PAIRS, FIRST], TWO_OF_THREE)).send("c")
    assert RAN == []
    assert (run.send("a").open, RAN) == ([], ["next"])


def test_35_cancelling_partial_join_for_multiple_instances(case):
    run = case(chain(each(["a", "b", "c"], ITEM, minSuccessful=2))).send("c").send("a")
    assert (run.run.output["results"], run.open) == (["a", None, "c"], [])


def test_37_local_synchronizing_merge(case):
    """No split matches the merge: whether `b` leads there is decided late, on its own branch."""
    nodes = ["x", B, when("late", "trigger"), "elsewhere", ANY]
    run = case(flow(nodes, "x>next b>late late.true>next late.false>elsewhere"), False)
    assert RAN == ["x"]
    run.send("b")
    assert RAN == ["x", "elsewhere", "next"]


def test_39_critical_section(case, stack):
    section = signal("inside", "{{ trigger.name }}")
    stack.publish(chain(section, process="section", concurrency={"key": "{{ trigger.run }}"}))

    def entering(name):
        input = {"run": "{{ execution.executionId }}", "name": name}
        return node(name, "sub-workflow", {"processId": "section", "input": input})

    run = case(flow([entering("a"), entering("b")]))
    (first,) = run.open
    (second,) = run.send(first).open
    assert ({first, second}, run.send(second).run.status) == ({"a", "b"}, Status.COMPLETED)


def test_43_explicit_termination(case):
    run = case(flow([A, B, node("end", "stop", {"output": "over"})], "a>end")).send("a")
    assert (run.run.output, run.open) == ("over", [])
