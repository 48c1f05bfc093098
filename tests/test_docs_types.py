"""The docs' Python is fit to copy into a project that checks its types."""

import inspect
import os
import re
import subprocess
import sys

import pytest

from flowhold import Wait
from tests.support.manual import PAGES, ROOT, name_of, samples


def test_type_checkers_know_every_keyword_of_a_wait():
    declared = re.findall(r"(\w+): .* = \.\.\.,$", inspect.getsource(Wait), re.MULTILINE)
    assert sorted(declared) == sorted(Wait.model_fields)


@pytest.mark.packaging
def test_samples_pass_strict_mypy(tmp_path):
    """Without the project's settings or pydantic's plugin, which a user may not have."""
    for page in PAGES:
        (tmp_path / (re.sub(r"\W", "_", name_of(page)) + ".py")).write_text(samples(page))
    cache = ROOT / ".mypy_cache" / "docs"
    options = ["--strict", "--config-file=", "--follow-imports=silent", f"--cache-dir={cache}"]
    layers = os.pathsep.join(str(ROOT / "layers" / name) for name in ("engine", "workflows"))
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "."],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": layers, "PYTHONPATH": ""},
        capture_output=True,
        text=True,
        check=False,
    )
    assert checked.returncode == 0, checked.stdout + checked.stderr
