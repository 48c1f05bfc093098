"""Commands that make a project, or add Flowhold to one, and get it ready for a build."""

import re
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Argument, Option

from flowhold.cli.copied_engine import has_copied_engine, upgrade_copy
from flowhold.cli.terminal import output
from flowhold.cli.user_template import UserTemplate
from flowhold.errors import InvalidRequest
from flowhold.packaging import nested
from flowhold.packaging.packaged import Files, packaged, write_files
from flowhold.packaging.version_pin import (
    PIN,
    check_pin,
    installed_pin,
    installed_version,
    move_pin,
)

_STARTER = Path(__file__).parent / "starter"
# In someone's own project, a test beside the package finds it without any pytest settings.
_MOVED = {
    "tests/test_orders.py": "layers/workflows/test_orders.py",
    "events/order.json": "events/flowhold-order.json",
}
_DEPLOY = "sam deploy --guided --capabilities CAPABILITY_IAM CAPABILITY_AUTO_EXPAND"


def init(
    name: Annotated[Path, Argument(help="A new folder, or that of a SAM or CDK project.")] = Path(),
) -> None:
    """Make a project with a workflow and its tests, or add those and Flowhold to yours."""
    template, is_cdk = UserTemplate.find(name), (name / "cdk.json").is_file()
    is_new = not (template or is_cdk)
    architecture = template.architecture() if template else nested.DEFAULT_ARCHITECTURE
    files = _starter(name, is_new=is_new) | nested.build_files(architecture)
    ignored = files.pop(".gitignore", b"")
    _refuse_overwriting(name, [*files, nested.FOLDER])
    files[".gitignore"] = _gitignore(name / ".gitignore", ignored)
    if template and not is_cdk:
        files[template.path.name] = template.with_flowhold()
    write_files(name, files)

    title = "Made the project " if is_new else "Added Flowhold to the project "
    output.line((title, "bold"), (name, "bold cyan"))
    output.line()
    steps = {
        f"cd {quote(str(name))}": "",
        "flowhold run order --input '{\"total\": 250}'": "and answer its approval",
        "pip install pytest && pytest" + ("" if is_new else " layers"): "runs its tests",
        "flowhold serve": "the API and the pages, on this machine",
    }
    if is_new:
        steps["sam build && sam deploy --guided"] = "README.md says what this needs"
    output.table((), [(step, (why and f"# {why}", "dim")) for step, why in steps.items()], indent=2)
    if is_cdk:
        output.line()
        output.line('To deploy it, add flowhold.cdk.Flowhold(self, "Flowhold") to a stack.')
    elif template:
        output.line()
        output.line(f"{template.path.name} now holds Flowhold as a nested application. To deploy:")
        output.line(f"  flowhold prepare && sam build && {_DEPLOY}")


def prepare(
    architecture: Annotated[
        str | None, Option(help="x86_64 or arm64, if your template does not say.")
    ] = None,
) -> None:
    """Write the installed engine and its template into .flowhold, for `sam build`."""
    if has_copied_engine():
        raise InvalidRequest("This project holds a copy of the engine. Use `flowhold upgrade`.")
    if template := UserTemplate.find(Path()):
        nested.check_parameters(template.parameters() or {})
        architecture = architecture or template.architecture()
    architecture = architecture or nested.DEFAULT_ARCHITECTURE
    nested.prepare(Path(), architecture, template.unresolved() if template else ())
    output.line(f"Flowhold {installed_version()} is ready to be built for {architecture}.")


def upgrade(
    check: Annotated[
        bool, Option("--check", help="Change nothing, and exit 1 if the project is out of date.")
    ] = False,
) -> None:
    """Bring this project to the installed version of Flowhold."""
    if has_copied_engine():
        upgrade_copy(check=check)
    elif check:
        check_pin(Path())
        output.line(f"{PIN} names the installed flowhold {installed_version()}.")
    else:
        move_pin(Path())
        output.line(f"{PIN} now names flowhold {installed_version()}.")
        prepare()


def _starter(folder: Path, *, is_new: bool) -> Files:
    title = re.sub(r"[^\w.-]+", "-", folder.resolve().name).encode(errors="replace")
    files = packaged("layers/workflows/requirements.txt") | {PIN: installed_pin().encode()}
    for source in _STARTER.rglob("*.in"):
        target = source.relative_to(_STARTER).with_suffix("").as_posix()
        content = source.read_bytes().replace(b"@NAME@", title)
        if is_new:
            files[".gitignore" if target == "gitignore" else target] = content
        elif target.startswith("layers/") or target in _MOVED:
            files[_MOVED.get(target, target)] = content
    return files


def _gitignore(path: Path, usual: bytes) -> bytes:
    """What it holds already, and after that the lines that it lacks."""
    own = path.read_bytes() if path.exists() else b""
    generated = [f"/{file}".encode() for file in (nested.FOLDER, *nested.BESIDE_WORKFLOWS)]
    missing = [line for line in (*usual.splitlines(), *generated) if line not in own.splitlines()]
    gap = b"\n" if own and not own.endswith(b"\n") else b""
    return own + gap + b"".join(line + b"\n" for line in missing)


def _refuse_overwriting(folder: Path, files: list[str]) -> None:
    if obstacles := sorted({each for file in files for each in _obstacles(folder / file)}):
        more = f" and {len(obstacles) - 3} more" if len(obstacles) > 3 else ""
        raise InvalidRequest(
            f"Nothing was written, since {', '.join(obstacles[:3])}{more} would be overwritten. "
            "Move what is in the way, or choose another folder."
        )


def _obstacles(path: Path) -> list[str]:
    in_the_way = [path, *(parent for parent in path.parents if not parent.is_dir())]
    return [str(each) for each in in_the_way if each.exists() or each.is_symlink()]
