"""Short ways to write workflows that have children, and to hold up the work between them."""

from contextlib import contextmanager
from unittest import mock

from flowhold.runs.checkpoints import item_pages
from flowhold.runs.storage import snapshots
from tests.support.graphs import APPROVE, approval, chain, node, stored_items
from tests.support.internals import local_of

KEEP = {"keepMemoryOnFailure": True}


def inline(*nodes, **options):
    return {key: value for key, value in chain(*nodes, **options).items() if key != "processId"}


def saying(value, id="say"):
    return node(id, "transform", {"value": value})


def each(workflow, **config):
    return node("each", "for-each", {"items": "{{ trigger }}", "workflow": workflow, **config})


def call(process="child", **config):
    return node("call", "sub-workflow", {"processId": process, "input": "{{ trigger }}", **config})


ECHO = inline(saying("{{ trigger }}"))
GATED = inline(approval(title="{{ trigger }}"), saying("{{ trigger }}"))
REFUSING = {
    "nodes": [*GATED["nodes"], node("no", "fail")],
    "edges": [*GATED["edges"], {"source": "gate", "port": "rejected", "target": "no"}],
}


def answer(stack, run, title, body=APPROVE):
    (task,) = (task for task in stack.tasks(run.execution_id) if task.title == str(title))
    stack.resume(task.token, body)
    return stack.execution(run.execution_id)


def titles(stack, run):
    return [task.title for task in stack.tasks(run.execution_id)]


def statuses(stack):
    return sorted(item["Status"]["S"] for item in stored_items(stack, "run"))


def stored_results(stack):
    return [item for item in stored_items(stack, "annex") if item["sk"]["S"].startswith("results#")]


def assert_nothing_is_left(stack):
    assert stored_results(stack) == stored_items(stack, "inbox") == []
    assert all("ttl" in item for item in stored_items(stack, "annex"))
    assert local_of(stack).next_due() is None


@contextmanager
def paged_items(page_items=item_pages.PAGE_ITEMS):
    """Any for-each that holds items back has their inputs in pages."""
    with (
        mock.patch.multiple(item_pages, MEMORY_BYTES=0, PAGE_ITEMS=page_items),
        mock.patch.object(snapshots, "BASE_BYTES", 0),
    ):
        yield


@contextmanager
def unattended(stack, run=None):
    """Asynchronous invocations for that run, or for any, are lost."""
    invoker = local_of(stack).invoker
    deliver = invoker.deliver

    def lose(queued):
        if run is not None and queued.event.get("executionId") != run.execution_id:
            deliver(queued)

    with mock.patch.object(invoker, "deliver", lose):
        yield
