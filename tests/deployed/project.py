"""A user's project: made by `flowhold init`, given the workflows beside this file, and built."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.deployed.commands import run, scratch_folder
from tests.support.deployment import ROOT, sam_tool
from tests.support.prerequisites import unavailable

LAST_RELEASE = "3e49104457013f8748a9b4e3e3b51d7ebfcb52f4"
FLOWHOLD = (sys.executable, "-c", "from flowhold.cli import main; raise SystemExit(main())")


def running_from(source):
    """The variables under which the `flowhold` command is that of the checkout `source`."""
    return {"PYTHONPATH": str(source / "layers" / "engine")}


def built_project(folder, source=ROOT):
    """Builds with the Flowhold in the checkout `source`. Returns the nested stack's template."""
    project = folder / "shop"
    template = project / ".aws-sam" / "build" / "Flowhold" / "template.yaml"
    if template.exists():
        return template
    variables = os.environ | running_from(source) | {"PYENV_VERSION": "3.13"}
    shutil.rmtree(project, ignore_errors=True)
    run(*FLOWHOLD, "init", project, env=variables)
    package = project / "layers" / "workflows" / "workflows"
    shutil.copytree(Path(__file__).with_name("workflows"), package, dirs_exist_ok=True)
    with (package / "__init__.py").open("a") as imports:
        imports.write("import workflows.probes\n")
        if source == ROOT:  # the last release has no workflow functions
            imports.write("import workflows.functions\n")
    with scratch_folder() as scratch:
        run(sam_tool("sam"), "build", cwd=project, env=variables | {"TMPDIR": scratch})
    return template


def released_source(folder):
    """Unpacks the last release from git, and returns its checkout."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = folder / "source.tar"
    command = ["git", "archive", "--output", archive, LAST_RELEASE]
    if subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        unavailable(f"This clone lacks the commit {LAST_RELEASE}. Run `git fetch --unshallow`.")
    with tarfile.open(archive) as files:
        files.extractall(folder / "source", filter="data")
    # That release's empty address would send its functions to AWS itself.
    template = folder / "source" / "template.yaml"
    template.write_text(template.read_text().replace('        AWS_ENDPOINT_URL: ""\n', ""))
    return folder / "source"
