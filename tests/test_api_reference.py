"""docs/api.md says what the source says."""

import runpy
from importlib import import_module

import pytest

from tests.test_docs import ROOT


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))


def test_page_is_current(script):
    is_current = script["PAGE"].read_text(encoding="utf-8") == script["render"]()

    assert is_current, "Run `make docs`, or `python scripts/api_reference.py`."


def test_every_public_class_and_method_has_a_docstring(script):
    assert script["undocumented"]() == []


@pytest.mark.parametrize("module", ["flowhold", "flowhold.client", "flowhold.testing"])
def test_reading_the_source_finds_what_importing_it_does(script, module):
    imported = import_module(module)

    assert [(home, node.name) for home, node in script["public"](module)] == [
        (getattr(imported, name).__module__, name) for name in imported.__all__
    ]
