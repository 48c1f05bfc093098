"""A reader who types in the tutorial, from top to bottom, sees what it shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import manual
from tests.support.manual import ROOT

LISTING = re.compile(r"^```(py|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run(command, folder, code=0):
    """What it prints. Only the engine is on the path, so `workflows` is the new project's."""
    program, *arguments = shlex.split(command)
    done = subprocess.run(
        [Path(sys.executable).with_name(program), *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT / "layers" / "engine"), "NO_COLOR": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.packaging
def test_tutorial_works_as_written(tmp_path):
    run("flowhold init shop", tmp_path)
    project = tmp_path / "shop"
    quotes = project / "layers" / "workflows" / "workflows" / "quotes.py"
    listings = LISTING.findall(manual.read("docs/tutorial.md"))
    assert [language for language, _ in listings].count("console") == 4

    for language, text in listings:
        first, *rest = text.replace("\\\n", "").splitlines()
        if language == "console":
            printed = run(first.removeprefix("$ "), project)
            assert [line for line in rest if line != "..." and line not in printed] == [], printed
        elif first.startswith("# "):
            (project / first.removeprefix("# ")).write_text(text)
        else:  # the one listing that is not a whole file replaces the workflow
            before = quotes.read_text().partition("@app.workflow")[0]
            quotes.write_text(before + text.replace("await ctx.approval", "ctx.approval"))
            assert "quotes.py:22" in run("flowhold validate", project, code=1)
            quotes.write_text(before + text)
