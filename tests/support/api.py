"""A tenant's view of the HTTP API, and an app with a few processes to call it on."""

from contextlib import contextmanager
from decimal import Decimal

from pydantic import BaseModel, Field

from flowhold.app import App
from flowhold.engine.node.result import NodeResult
from tests.support.internals import local_of

app = App()
app.webhook("shop", verify="github").start("p")


@app.stored_type(name="Invoice")
class Invoice(BaseModel):
    total: Decimal
    margin: int = Field(default=0, exclude=True)


@app.node("echo")
def echo(ctx):
    return ctx.trigger


@app.node("describe")
def describe(ctx):
    return repr(ctx.trigger)


@app.node("invoice")
def invoice(ctx):
    value = Invoice(total=Decimal("1.10"), margin=7)
    return NodeResult.success(value, pinned_data=value)


@app.node("raise")
def raise_(ctx):
    return Decimal("a private value").sqrt()


@app.node("needs-pin")
def needs_pin(ctx):
    pinned = ctx.memory.get_pinned_data("setting")
    return NodeResult.failure("No setting.") if pinned is None else repr(pinned)


@app.node("pin-as")
def pin_as(ctx):
    return ctx.memory.update_pinned_data(ctx.trigger, lambda _: 1)


class Tenant:
    """Requests carry the tenant's admin key, unless they name another or None."""

    def __init__(self, stack, name):
        self.stack = stack
        self.name = name
        self.admin = stack.api_key(tenant=name)

    def __call__(self, method, path, *json, **options):
        options = {"key": self.admin, **options, **({"json": json[0]} if json else {})}
        return self.stack.request(method, path, **options)

    def ok(self, method, path, *json, **options):
        reply = self(method, path, *json, **options)
        assert reply.status < 300, reply.text
        return reply.json() if reply.body else None

    def key(self, role, **holder):
        return self.stack.api_key(role, tenant=self.name, **holder)

    def define(self, kind, config=None, *, process="p", thread=None, **rest):
        """A process whose one node is called `it`."""
        node = {"id": "it", "type": kind, **({"config": config} if config else {})}
        definition = {"processId": process, "nodes": [node], **rest}
        self.stack.publish(definition, tenant=self.name, thread=thread)

    def start(self, input=None, *, process="p", **options):
        path = f"/api/processes/{process}/executions"
        return self.ok("POST", path, input or {}, **options)["executionId"]

    def run(self, execution_id):
        return self.ok("GET", f"/api/executions/{execution_id}")

    def ask(self, kind="approval", **config):
        """Starts a run that waits, and gives its id and its first task."""
        if kind == "approval":
            config.setdefault("approvers", "manager")
        self.define(kind, config)
        execution_id = self.start()
        return execution_id, self.stack.tasks(execution_id)[0]

    def every_page(self, path, limit=2, **options):
        items, cursor = [], ""
        while cursor is not None:
            query = f"{'&' if '?' in path else '?'}limit={limit}&cursor={cursor}"
            page = self.ok("GET", path + query, **options)
            assert len(page["items"]) <= limit
            items, cursor = items + page["items"], page["cursor"]
        return items


def refusal(reply):
    """The status and the code of a problem document."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    assert reply.json()["status"] == reply.status
    return reply.status, reply.json()["code"]


@contextmanager
def intercepting(stack, interceptor):
    interceptors = local_of(stack).transport.interceptors
    interceptors.append(interceptor)
    try:
        yield
    finally:
        interceptors.remove(interceptor)
