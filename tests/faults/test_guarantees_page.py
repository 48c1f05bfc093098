import re

from tests.support import manual
from tests.support.faults import FAULTS


def test_every_test_that_backs_a_promise_exists():
    sources = "".join(path.read_text() for path in (manual.ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", "".join(page.read_text() for page in manual.PAGES)))

    assert len(named) > 20
    assert named - set(re.findall(r"^(?:async )?def (test_\w+)\(", sources, re.MULTILINE)) == set()


def test_page_lists_every_fault():
    page = manual.read("docs/maintainers/verification.md#how-it-is-tested")

    assert [fault.__name__ for fault in FAULTS if f"`{fault.__name__}`" not in page] == []
