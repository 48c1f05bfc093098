"""The docs' samples run, their definitions load, and their links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import pytest

import workflows
from flowhold import limits
from flowhold.app import AppParts
from flowhold.definition import load_definition

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    """Each starts with as many blank lines as stand above it, so that errors name its line."""
    text = page.read_text()
    for found in re.finditer(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        yield "\n" * text.count("\n", 0, found.start(1)) + found[1]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_samples_run_and_definitions_load(page, tmp_path, monkeypatch):
    module = types.ModuleType(f"sample_{page.stem}")
    module.__file__ = str(tmp_path / "sample.py")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    definitions = [block for block in blocks(page, "yaml") if re.search(r"^nodes:", block, re.M)]
    # A page's code may publish a definition that the page shows, as PROCESS.yaml.
    for definition in definitions:
        if named := re.search(r"^processId: *([\w-]+)", definition, re.MULTILINE):
            (tmp_path / f"{named[1]}.yaml").write_text(definition)

    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec", dont_inherit=True), vars(module))

    node_types = AppParts(getattr(module, "app", workflows.app)).node_types
    for definition in definitions:
        assert not load_definition(
            definition, node_types, file=page.name, with_warnings=True
        ).warnings


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target


def test_readme_lists_every_page():
    readme = PAGES[0].read_text()

    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_limits_page_has_every_limit_with_its_value():
    rows = (ROOT / "docs" / "limits.md").read_text().splitlines()
    named = {name: value for name, value in vars(limits).items() if name.isupper()}

    for name, value in named.items():
        if name not in ("KB", "MB"):
            (row,) = [row for row in rows if f"`{name}`" in row]
            spellings = [f"{value:,}", f"{value / limits.MB:g} MB", f"{value / limits.KB:g} KB"]
            assert any(f"| {each} " in row for each in spellings), name


def test_every_error_code_is_explained():
    source = "".join(path.read_text() for path in Path(limits.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'\bcode ?= ?"([A-Z]\w+)"', source))
    explained = set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))

    assert "DataDamaged" in codes
    assert codes - explained == set(), "List these on their subject's page, or in docs/errors.md."
