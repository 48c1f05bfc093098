"""The docs' samples run, their definitions load, and their links lead somewhere."""

import re
import subprocess
import sys
import types
from pathlib import Path

import pytest

import workflows
from flowhold import limits
from flowhold.app import AppParts
from flowhold.definition import load_definition
from tests.support import manual
from tests.support.manual import PAGES, ROOT, blocks

each_page = pytest.mark.parametrize("page", PAGES, ids=manual.name_of)


@each_page
def test_samples_run_and_definitions_load(page, tmp_path, monkeypatch):
    module = types.ModuleType(f"sample_{page.stem}")
    module.__file__ = str(tmp_path / f"{module.__name__}.py")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    listings = blocks(page.read_text(), "yaml")
    definitions = [block for block in listings if re.search(r"^nodes:", block, re.M)]
    # A page's code may publish a definition that the page shows, as PROCESS.yaml.
    for definition in definitions:
        if named := re.search(r"^processId: *([\w-]+)", definition, re.MULTILINE):
            (tmp_path / f"{named[1]}.yaml").write_text(definition)

    # A workflow function is rewritten from its source, so the samples must be in a file.
    code = manual.samples(page)
    Path(module.__file__).write_text(code)
    exec(compile(code, module.__file__, "exec", dont_inherit=True), vars(module))

    node_types = AppParts(getattr(module, "app", workflows.app)).node_types
    for definition in definitions:
        assert not load_definition(
            definition, node_types, file=page.name, with_warnings=True
        ).warnings


def exists(file, anchor):
    """A folder does not count, since the site has no page for one."""
    return file.is_file() and (not anchor or anchor in manual.sections(file.read_text()))


@each_page
def test_links_lead_somewhere(page):
    assert [link for link in manual.links(page) if not exists(*link)] == []


def test_index_or_readme_links_to_every_page():
    entrances = {ROOT / "README.md", ROOT / "docs/index.md"}
    linked = {file for page in entrances for file, _ in manual.links(page)}

    assert set(PAGES) - entrances - linked == set()


def test_pages_that_source_files_name_exist():
    """That covers messages, help texts, comments, tests and the starter project."""
    command = ["git", "grep", "--untracked", "-IoE", r"\bdocs/[a-z/-]+\.(md|yaml)(#[a-z0-9_-]+)?"]
    found = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    references = {line: line.rpartition(":")[2].partition("#") for line in found}

    assert any(line.startswith("layers/engine/") for line in references)
    assert [
        line for line, (path, _, anchor) in references.items() if not exists(ROOT / path, anchor)
    ] == []


def test_limits_page_has_every_limit_with_its_value():
    rows = manual.read("docs/reference/limits.md").splitlines()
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
    assert codes - explained == set(), (
        "List these on their subject's page, or in docs/reference/errors.md."
    )
