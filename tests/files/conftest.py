import itertools

import pytest

from flowhold import App
from flowhold.testing import Harness
from tests.support.api import Tenant

_numbers = itertools.count()


def files_app():
    app = App()

    @app.node("read")
    def read(ctx):
        return ctx.files.read(ctx.trigger["receipt"]).decode()

    @app.node("write")
    def write(ctx):
        return ctx.files.write("report.csv", f"made by {ctx.node_id}")

    return app


@pytest.fixture
def app():
    return files_app()


@pytest.fixture(scope="module")
def shared_stack():
    with Harness(files_app()) as stack:
        yield stack


@pytest.fixture
def api(shared_stack):
    return Tenant(shared_stack, f"tenant-{next(_numbers)}")


@pytest.fixture
def person(api):
    """Gives the Client of an approver."""
    return lambda name: api.stack.client("approver", tenant=api.name, actor_id=name)
