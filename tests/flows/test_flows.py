import inspect
from datetime import timedelta
from decimal import Decimal
from functools import partial
from typing import Literal, Protocol

import pytest
from pydantic import BaseModel, Field

from flowhold import App, Flow, FlowholdError, NodeResult, Wait
from flowhold.app import AppParts
from flowhold.definition import load_definition
from flowhold.errors import InvalidDefinition
from flowhold.nodes import BUILT_IN, built_in
from flowhold.testing import Harness
from tests.support.graphs import APPROVE, only_task


def compiled(app, process="p", **options):
    return AppParts(app).flows.compiled(process, "main", **options)


def problems(app):
    with pytest.raises(InvalidDefinition) as raised:
        compiled(app)
    return raised.value.problems


def here():
    return inspect.currentframe().f_back.f_lineno


def say(ctx):
    return ctx.node_id


class Greeting(BaseModel):
    name: str


@pytest.fixture(scope="module")
def shared():
    app = App()
    with Harness(app) as stack:
        yield app, stack


@pytest.fixture
def run_of(shared, request):
    """Gives a new flow of the shared app, and a function that starts it."""
    app, stack = shared
    name = f"p{len(AppParts(app).flows.outlines)}"
    return lambda **options: (app.flow(name, **options), partial(stack.start, name))


def test_a_flow_compiles_to_what_a_file_would():
    app = App()
    flow = app.flow("p", timeout_duration=timedelta(days=30), on_change="keep", output="done")
    draft = flow.transform("draft", value={"snake_case": 1}, retry={"max_backoff": "PT1M"})
    check = flow.approval("check", approvers=["editor"], timeout_duration=timedelta(days=2))
    draft.then(check).on("rejected", draft, max_repeats=5)
    text = """
    {processId: p, timeoutDuration: P30D, onChange: keep, output: done, nodes: [
      {id: draft, type: transform, config: {value: {snake_case: 1}}, retry: {maxBackoff: PT1M},
       next: check},
      {id: check, type: approval, config: {approvers: [editor], timeoutDuration: P2D},
       next: {rejected: {target: draft, maxRepeats: 5}}}]}
    """
    assert compiled(app).json == load_definition(text, AppParts(app).node_types).json


@pytest.mark.parametrize("node_type", list(map(built_in, BUILT_IN)), ids=lambda each: each.name)
def test_every_built_in_type_has_a_method(node_type):
    name = node_type.name.replace("-", "_")
    assert f"`{node_type.name}`" in getattr(Flow, name + "_" * (name in ("if", "lambda"))).__doc__


async def later(ctx):
    return "later"


def with_model(ctx, config: Greeting):
    return config.name


def with_parameters(ctx, price: Decimal, schema, *, times: int = 2):
    return [price * times, schema]


def with_one_model(ctx, greeting: "Greeting"):
    return greeting.name


class Client(Protocol):
    def send(self): ...


def with_a_client(ctx, client: Client = "default"):
    return client


class Speaker:
    def __call__(self, ctx):
        return "called"

    def speak(self, ctx):
        return "spoken"


@pytest.mark.parametrize(
    ("function", "config", "output"),
    [
        (say, {}, "it"),
        (lambda ctx: ctx.trigger["name"], {}, "Ann"),
        (later, {}, "later"),
        (with_a_client, {}, "default"),
        (Speaker(), {}, "called"),
        (Speaker().speak, {}, "spoken"),
        (partial(with_parameters, price=1, schema=None), {}, [2, None]),
        (with_model, {"name": "{{ trigger.name }}"}, "Ann"),
        (with_one_model, {"greeting": "{{ trigger }}"}, "Ann"),
        (with_parameters, {"price": "1.10", "schema": [1]}, [Decimal("2.20"), [1]]),
        (lambda ctx, **all: all, {"a_b": 1, "config": {"join": 2}}, {"a_b": 1, "join": 2}),
    ],
)
def test_a_step_is_any_function_of_the_context(run_of, function, config, output):
    flow, start = run_of()
    flow.step("it", function, **config)
    assert start({"name": "Ann"}).output == output


def test_a_function_chooses_among_its_ports(run_of):
    flow, start = run_of()
    pick = flow.step("pick", lambda ctx: NodeResult.success(port=ctx.trigger), ports=["a", "b"])
    pick.on("a", flow.step("first", say))
    assert start("a").output == "first"
    assert start("c").error.code == "ConfigError"


def test_a_condition_is_a_function_that_gives_a_boolean(run_of):
    async def holds(ctx):
        return ctx.trigger

    flow, start = run_of()
    gate = flow.if_("gate", condition=holds)
    gate.on(True, flow.step("yes", say))
    gate.on(False, flow.step("no", say))
    assert [start(True).output, start(False).output] == ["yes", "no"]
    for unclear in (None, "false", 0):
        assert "must return True or False" in start(unclear).error.message


def test_a_registered_function_keeps_its_type_and_ports():
    app = App()
    app.node("speak", ports=["loud"])(say)
    flow = app.flow("p")
    first = flow.step("a", say)
    assert compiled(app).steps["a"].type == "speak"
    first.then(flow.step("b", "speak"))
    assert "Write .on(PORT, step), with one of: loud, error" in problems(app)[0].message


class Address(BaseModel):
    city: str


class Claim(BaseModel):
    amount: Decimal = Field(gt=0, max_digits=6, decimal_places=2)
    fee: Decimal = Decimal("1.5")
    kind: Literal["travel", "meal"] = "meal"
    address: Address | None = None


def test_a_model_is_the_schema_of_an_input_and_of_a_form(shared, run_of):
    _, stack = shared
    flow, start = run_of(input_schema=Claim)
    flow.form("ask", actor="ann", schema=Claim)
    for wrong in ({}, {"amount": 0}, {"amount": "-5"}, {"amount": 1.001}, {"amount": 10_000}):
        with pytest.raises(FlowholdError, match="amount"):
            start(wrong)
    task = only_task(stack, start({"amount": 19.99}))
    with pytest.raises(FlowholdError, match="address"):
        stack.resume(task.token, {"amount": 1, "address": {}})
    answer = {"amount": 1, "address": {"city": "Oslo"}}
    assert stack.resume(task.token, answer).output == answer


def test_a_model_is_the_schema_of_a_wait():
    wait = Wait(kind="form", actors=["ann"], answer_schema=Address, prefill=Address(city="Oslo"))
    assert (wait.answer_schema["required"], wait.prefill) == (["city"], {"city": "Oslo"})


def test_each_problem_is_at_the_line_of_its_call():
    app, line = App(), here()
    flow = app.flow("p", on_change="never")
    check = flow.approval("check", titel="t", approvers=["a"])
    pay = flow.step("pay", with_parameters, price="lots", schema=Decimal(1))
    flow.step("forgotten", "transfrom")
    check.on("aproved", pay)
    pay.then(pay, max_repeats=0)
    found = problems(app)
    assert {each.file.rpartition("/")[2] for each in found} == {"test_flows.py"}
    assert [(each.line - line, each.path) for each in found] == [
        (1, "onChange"),
        (2, "check.titel"),
        (3, "pay.schema"),
        (3, "pay.price"),
        (4, "forgotten.type"),
        (4, "forgotten"),
        (5, "port"),
        (6, "max_repeats"),
    ]


def test_a_warning_is_at_the_line_of_its_call():
    app = App()
    flow = app.flow("p")
    first, gate = flow.step("first", say), flow.approval("gate", approvers=["a"])
    line = here() - 1
    first.then(gate, flow.step("pay", say))
    (warning,) = compiled(app, with_warnings=True).warnings
    assert (warning.line, warning.path) == (line, "gate")


class Opaque(BaseModel, arbitrary_types_allowed=True):
    speaker: Speaker


@pytest.mark.parametrize(
    ("write", "told"),
    [
        (lambda flow: None, "There are no nodes"),
        (lambda flow: flow.step("a", lambda: 1), "must take the context first"),
        (lambda flow: flow.step("a", say, to="x"), "Unknown key 'to'"),
        (lambda flow: flow.step("a", with_parameters, price=1), "'schema' is missing"),
        (lambda flow: flow.transform("a", value=say), "say is a function"),
        (lambda flow: flow.transform("a", value=Flow()), "Only the `workflow`"),
        (lambda flow: flow.form("a", actor="x", schema=Opaque), "Opaque has no JSON Schema"),
        (
            lambda flow: (a := flow.step("a", say)).then(flow.step("b", say)).then(a),
            "max_repeats=5",
        ),
    ],
)
def test_a_mistake_gets_its_remedy(write, told):
    app = App()
    write(app.flow("p"))
    assert any(told in each.message for each in problems(app))


@pytest.mark.parametrize(
    ("misuse", "told"),
    [
        (lambda app, flow, a: app.flow("p"), "already makes the workflow"),
        (lambda app, flow, a: a.then(say), "is not one"),
        (lambda app, flow, a: a.on(a), "needs a target"),
        (lambda app, flow, a: a.then(Flow().step("b", say)), "different flows"),
        (lambda app, flow, a: flow.step("b", None), "without calling it"),
        (lambda app, flow, a: flow.step(say, say), "A step's id must be text"),
        (lambda app, flow, a: (f := Flow()).step("b", "t", workflow=f), "inside itself"),
    ],
)
def test_a_wrong_call_is_refused_at_once(misuse, told):
    app = App()
    flow = app.flow("p")
    with pytest.raises(FlowholdError, match=told):
        misuse(app, flow, flow.step("a", say))


def test_a_file_and_a_flow_cannot_define_one_thread(tmp_path):
    (tmp_path / "p.yaml").write_text("processId: p")
    app = App(definitions=tmp_path)
    app.flow("p").step("a", say)
    with pytest.raises(InvalidDefinition, match=r"p\.yaml and the flow at .*test_flows\.py:"):
        compiled(app)


def test_long_and_odd_ids_keep_their_functions_apart(shared):
    app, stack = shared
    ids = ["a/b", "a%2Fb", "é" * 128, "é" * 127, "x:a/b"]
    for thread in ("main", "x"):
        flow = app.flow("@" * 128, thread=thread, start=ids, output="{{ outputs }}")
        for each in ids:
            flow.step(each, lambda ctx, said=(thread, each): list(said))
    for thread in ("main", "x"):
        assert stack.start("@" * 128, thread=thread).output == {id: [thread, id] for id in ids}


def test_a_published_definition_takes_a_flows_place(shared):
    app, stack = shared
    app.flow("shadowed").step("a", say)
    node = {"id": "a", "type": "transform", "config": {"value": 2}}
    stack.publish({"processId": "shadowed", "nodes": [node]}, tenant="other")
    assert [stack.start("shadowed", tenant=t).output for t in ("default", "other")] == ["a", 2]
    listed = stack.request("GET", "/api/processes", key=stack.api_key()).json()["items"]
    assert {"processId": "shadowed", "threadId": "main", "source": "bundled"} in listed


def pay(ctx):
    return "paid"


def settle(ctx):
    return "settled"


def sender(word):
    return lambda ctx: word


def version(function, step_id="pay", retired=None, **options):
    app = App()
    flow = app.flow("p", **options)
    if retired:
        flow.step("pay", retired).retire()
    flow.approval("gate", approvers=["boss"]).on("approved", flow.step(step_id, function))
    app.flow("other").step("pay", pay)
    return app


def test_a_retired_step_is_not_in_new_runs_and_gives_way_to_one_with_its_id():
    with Harness(version(sender("new"), retired=sender("old"))) as stack:
        task = only_task(stack, stack.start("p"))
        assert stack.resume(task.token, APPROVE).output == "new"


@pytest.mark.parametrize(
    ("before", "after", "output"),
    [
        (pay, lambda: version(pay), "paid"),
        (pay, lambda: version(pay, "renamed"), "paid"),
        (pay, lambda: version(settle), "settled"),
        (pay, lambda: version(settle, "renamed", retired=pay), "paid"),
        (sender("a"), lambda: version(settle, "renamed", retired=sender("a")), "a"),
        (pay, lambda: version(settle, "renamed"), None),
        (sender("a"), lambda: version(sender("b")), "b"),
        (sender("a"), lambda: version(sender("b"), "renamed"), None),
    ],
)
def test_a_run_on_its_own_definition_finds_its_function_in_new_code(before, after, output):
    with Harness(version(before, on_change="keep")) as stack:
        task = only_task(stack, stack.start("p"))
        stack.redeploy(after())
        run = stack.resume(task.token, APPROVE)
    assert run.output == output
    assert output or ".retire()" in run.error.message


def test_a_choice_leads_to_an_approval_whose_value_fits_a_model(shared, run_of):
    _, stack = shared
    flow, start = run_of(output="{{ outputs.check.value }}")
    pick = flow.choice("pick", actor="ann", options=["ship", {"id": "hold", "label": "Not yet"}])
    editable = {"schema": Address, "value": Address(city="Oslo")}
    pick.on("ship", flow.approval("check", approvers=["bob"], editable=editable))
    run = start()
    stack.resume(only_task(stack, run).token, {"choice": "ship"})
    token = only_task(stack, run).token
    with pytest.raises(FlowholdError, match="city"):
        stack.resume(token, APPROVE | {"value": {"city": 1}})
    assert stack.resume(token, APPROVE | {"value": {"city": "Rome"}}).output == {"city": "Rome"}
