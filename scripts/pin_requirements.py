"""Writes the pinned requirements files from pyproject.toml, where dependencies are chosen.

A pin stays for as long as pyproject.toml allows it, so a new release alone changes nothing.
"""

import argparse
import difflib
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

HEADER = "# Generated from pyproject.toml by `make requirements`. Do not edit.\n"
ANY_MACHINE = ["--universal", "--python-version=3.11"]
# Without markers, which pip would judge by the machine that builds and not by Lambda.
LAMBDA = ["--python-platform=x86_64-manylinux_2_34", "--python-version=3.13"]


def pinned_files(root: Path, *, upgrade: bool) -> Iterator[tuple[str, str]]:
    """Each file's path, with what it should hold."""

    def resolve(path: str, arguments: list[str], within: str = "") -> str:
        kept = "" if upgrade else _text(root / path)
        return _resolve(root, arguments, kept, within)

    package = ["pyproject.toml", "--extra=local"]
    everything = ["pyproject.toml", "--all-extras", "--group=dev", *ANY_MACHINE]
    # The others keep to these pins, so that what is tested is what is deployed.
    dev = resolve("requirements/dev.txt", everything)
    yield "requirements/dev.txt", dev

    layer = ["pyproject.toml", "--extra=tracing", *LAMBDA]
    within_dev = {
        "requirements/local.txt": [*package, *ANY_MACHINE],
        "requirements/cdk.txt": ["--group=cdk", *ANY_MACHINE],
        "requirements/docs.txt": ["--group=docs", *ANY_MACHINE],
        "layers/engine/requirements.txt": layer,
        "layers/workflows/constraints.txt": layer,
    }
    if "bench" in tomllib.loads(_text(root / "pyproject.toml"))["dependency-groups"]:
        within_dev["requirements/bench.txt"] = ["--group=bench", *ANY_MACHINE]
    for path, arguments in within_dev.items():
        yield path, resolve(path, arguments, within=dev)

    for group, machines in (("sam", ANY_MACHINE), ("runtime", LAMBDA), ("ministack", LAMBDA)):
        path = f"requirements/{group}.txt"
        yield path, resolve(path, [f"--group={group}", *machines])


def _resolve(root: Path, arguments: list[str], kept: str, within: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        output, constraints = Path(scratch, "pins.txt"), Path(scratch, "constraints.txt")
        output.write_text(kept)  # uv prefers the versions that it finds in its output file
        constraints.write_text(within)
        command = [sys.executable, "-m", "uv", "pip", "compile", *arguments]
        command += [f"--python={sys.executable}", f"--constraints={constraints}"]
        command += [f"--output-file={output}", "--no-header", "--no-annotate", "--quiet"]
        if subprocess.run(command, cwd=root).returncode:
            sys.exit(f"uv could not resolve {' '.join(arguments)}. Its reason is above.")
        return HEADER + output.read_text()


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.exists() else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--check", action="store_true", help="write nothing; fail if a file is stale")
    mode.add_argument("--upgrade", action="store_true", help="take the newest allowed releases")
    options = parser.parse_args()

    root = Path(__file__).resolve().parents[1]
    # Resolved in full first, so that a failure leaves the files in step with one another.
    wanted = dict(pinned_files(root, upgrade=options.upgrade))
    stale = {path: text for path, text in wanted.items() if text != _text(root / path)}
    for path, text in stale.items():
        if options.check:
            old, new = _text(root / path).splitlines(True), text.splitlines(True)
            sys.stdout.writelines(difflib.unified_diff(old, new, path, path, n=0))
        else:
            (root / path).write_text(text, encoding="utf-8")
            print(f"Wrote {path}")
    if stale and options.check:
        sys.exit("The pins do not match pyproject.toml. Run `make requirements` and commit.")


if __name__ == "__main__":
    main()
