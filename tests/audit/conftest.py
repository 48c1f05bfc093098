import pytest

from tests.support.api import Tenant


@pytest.fixture
def api(stack):
    return Tenant(stack, "default")
