"""Commands that check, draw, describe and publish definitions."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from flowhold.cli.data import content_of
from flowhold.cli.options import (
    AppName,
    DefinitionFile,
    Json,
    OutputFile,
    Process,
    ProcessOfFile,
    Thread,
)
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import FAILED, Console, errors, output, printable, problem_of
from flowhold.cli.views import process_of
from flowhold.cli.webhooks import reports_on_webhooks
from flowhold.errors import InvalidDefinition, InvalidRequest, Problem
from flowhold.names import DEFAULT_THREAD

if TYPE_CHECKING:
    from flowhold.app import App
    from flowhold.definition import Definition
    from flowhold.definition.model.definition import FindProcess

FileOrProcess = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="A definition's file, a Python file with one workflow, or a process of the app.",
    ),
]


class Picture(StrEnum):
    MERMAID = "mermaid"
    SVG = "svg"
    TEXT = "text"


def validate(
    paths: Annotated[
        list[Path] | None, Argument(help="Files or folders. Without any, all of the app's.")
    ] = None,
    app: AppName = None,
    process: ProcessOfFile = None,
    thread: Thread = None,
    strict: Annotated[bool, Option("--strict", help="Fail on warnings too.")] = False,
    as_json: Json = False,
) -> None:
    """Report every problem and warning of each definition and webhook, with its line."""
    from flowhold.app import AppParts
    from flowhold.bundle import Bundle
    from flowhold.cli.apps import app_of, user_app

    with user_app(app, paths or ()) as loaded:
        reports = []
        files: list[Path] = []
        for each in paths or map(shortened, AppParts(loaded).bundle.files()):
            files += map(shortened, Bundle(each).files()) if each.is_dir() else [each]
        for file in files:
            if file.suffix == ".py":
                is_named = app is not None or not file.is_file()
                reports += _flows_in(file, loaded if is_named else app_of(file))
            else:
                reports.append(report_on(file, loaded, process, thread, beside=files))
        if not paths:
            reports += reports_on_code(loaded)
    if not reports:
        raise InvalidRequest("There is no definition to check. Name a file or a folder.")
    _refuse_doubles([] if paths else reports)
    for report in reports if strict else ():
        if report["isValid"] and report["warnings"]:
            refusal = InvalidDefinition("The definition has warnings, which --strict refuses.")
            report.update(isValid=False, **problem_of(refusal))

    def show() -> None:
        for report in reports:
            show_report(report)

    exit_code = 0 if all(report["isValid"] for report in reports) else FAILED
    Result(reports, show, exit_code).deliver(as_json=as_json)


def graph(
    file: FileOrProcess,
    format: Annotated[
        Picture | None, Option(case_sensitive=False, help="Default: mermaid, or svg for -o *.svg.")
    ] = None,
    to: OutputFile = None,
    app: AppName = None,
    thread: Thread = None,
) -> None:
    """Draw a definition as Mermaid, SVG or text."""
    from flowhold.cli.apps import user_app
    from flowhold.drawing import to_mermaid, to_svg, to_text

    suffix = to.suffix.lower() if to else ""
    if suffix in (".png", ".jpg", ".jpeg", ".gif", ".webp", ".pdf"):
        raise InvalidRequest(f"A graph cannot be drawn as {suffix}. Name the file .svg or .mmd.")
    with user_app(app, [file]) as loaded:
        definition = find_definition(file, loaded, thread)
    is_svg = format is Picture.SVG if format else suffix == ".svg"
    draw = to_text if format is Picture.TEXT else to_svg if is_svg else to_mermaid
    _write(draw(definition), to)


def schema(to: OutputFile = None, app: AppName = None) -> None:
    """Print the JSON Schema of definitions, with your node types, for an editor."""
    from flowhold.app import AppParts
    from flowhold.cli.apps import user_app
    from flowhold.definition.editor_schema import definition_schema

    with user_app(app) as loaded:
        _write(json.dumps(definition_schema(AppParts(loaded).node_types), indent=2), to)


@remote
def publish(
    client: StackClient, file: DefinitionFile, process: ProcessOfFile = None, thread: Thread = None
) -> Result:
    """Publish a definition. The stack checks it against its own node types."""
    if file.suffix == ".py":
        raise InvalidRequest(
            f"{file} is Python, which is deployed with the app. Only YAML and JSON are published."
        )
    stored = client.publish(file, process_id=process, thread=thread)
    show_warnings(errors, [replace(warning, file=str(file)) for warning in stored.warnings])
    return Result(stored, lambda: output.line(f"Published {process_of(stored)}."))


@remote
def unpublish(client: StackClient, process: Process, thread: Thread = None) -> Result:
    """Remove a published definition. A bundled one takes its place, and waiting runs go on."""
    client.unpublish(process, thread=thread)
    which = {"processId": process, "threadId": thread or DEFAULT_THREAD}
    left = client.processes(thread=which["threadId"])
    source = next((each.source for each in left if each.process_id == process), None)
    now = f"New runs use the {source} one." if source else "No new run of it can start."
    said = f"Unpublished the definition of {process_of(which)}. {now}"
    return Result(which | {"source": source}, lambda: output.line(said))


def find_definition(named: str, app: "App", thread: str | None) -> "Definition":
    """Load a definition by file or process id. A file with no processId uses its own name."""
    from flowhold.app import AppParts
    from flowhold.definition import load_definition, peek_identity

    parts, file = AppParts(app), Path(named)
    identity, find = (named, thread or DEFAULT_THREAD), _finder(app)
    if not file.is_file() and identity in parts.flows.outlines:
        return parts.flows.compiled(*identity, with_warnings=True, find_process=find)
    if file.suffix == ".py":
        identity = _only_workflow(file, app, thread)
        return parts.flows.compiled(*identity, with_warnings=True, find_process=find)
    load = partial(load_definition, kinds=parts.node_types, with_warnings=True, find_process=find)
    if not file.is_file() and (bundled := parts.bundle.find(*identity)):
        return load(bundled[1], file=bundled[0])
    if not file.exists():
        raise InvalidRequest(f"{named} is neither a file nor a process that the app bundles.")
    content = content_of(file)
    process = None if peek_identity(content) else file.stem
    return load(content, file=named, process_id=process, thread_id=thread)


def _only_workflow(file: Path, app: "App", thread: str | None) -> tuple[str, str]:
    """Return the process and thread of the one workflow that a Python file declares."""
    from flowhold.app import AppParts

    found = [
        identity
        for identity, flow in AppParts(app).flows.outlines.items()
        if Path(flow.origin.file).resolve() == file.resolve() and thread in (None, identity[1])
    ]
    functions = {each: AppParts(app).flows.outlines[each].function for each in found}
    found = [each for each, own in functions.items() if not (own and own.is_subworkflow)] or found
    found = [each for each in found if each[1] == DEFAULT_THREAD] or found
    if not found:
        raise _no_workflow_in(file)
    if len(found) > 1:
        names = ", ".join(dict.fromkeys(process for process, _ in found))
        raise InvalidRequest(
            f"{file} has several workflows: {names}. Name one in place of the file, as in "
            f"`{found[0][0]} --app {file}`."
        )
    return found[0]


def _no_workflow_in(file: Path) -> InvalidRequest:
    if not file.is_file():
        return InvalidRequest(f"There is no file {file}.")
    return InvalidRequest(
        f"The app has no workflow from {file}. Declare one there, and have the app's module "
        "import that file."
    )


def _finder(app: "App", files: Iterable[Path] = ()) -> "FindProcess":
    """Look for a process among the files that are being checked, and then in the app."""
    from flowhold.app import AppParts
    from flowhold.definition import load_definition, peek_identity

    parts = AppParts(app)

    def find(*identity: str) -> "Definition | None":
        for file in files:
            if file.is_file() and peek_identity(content := content_of(file)) == identity:
                return load_definition(content, parts.node_types, file=file.name)
        if identity in parts.flows.outlines:
            return parts.flows.compiled(*identity)
        found = parts.bundle.find(*identity)
        return load_definition(found[1], parts.node_types, file=found[0]) if found else None

    return find


def report_on(
    file: Path,
    app: "App",
    process: str | None = None,
    thread: str | None = None,
    beside: Iterable[Path] = (),
) -> dict[str, Any]:
    from flowhold.app import AppParts
    from flowhold.definition import load_definition

    def load() -> "Definition":
        return load_definition(
            content_of(file),
            AppParts(app).node_types,
            file=str(file),
            process_id=process,
            thread_id=thread,
            with_warnings=True,
            find_process=_finder(app, beside),
        )

    return _report(str(file), load)


def reports_on_code(app: "App", within: Path | None = None) -> list[dict[str, Any]]:
    """Report on the flows and webhooks that an app declares in Python, or in one file of it."""
    webhooks = reports_on_webhooks(app, _finder(app))
    return _reports_on_flows(app, within) + [
        each
        for each in webhooks
        if within is None or within.resolve() == Path(each["file"]).resolve()
    ]


def _reports_on_flows(app: "App", within: Path | None = None) -> list[dict[str, Any]]:
    from flowhold.app import AppParts

    flows = AppParts(app).flows
    compiled = partial(flows.compiled, with_warnings=True, find_process=_finder(app))
    return [
        _report(flow.origin.shown_file, partial(compiled, *identity))
        for identity, flow in flows.outlines.items()
        if within is None or within.resolve() == Path(flow.origin.file).resolve()
    ]


def _flows_in(file: Path, app: "App") -> list[dict[str, Any]]:
    if reports := reports_on_code(app, file):
        return reports
    raise _no_workflow_in(file)


def _report(name: str, load: Callable[[], "Definition"]) -> dict[str, Any]:
    try:
        found = load()
    except InvalidRequest as error:
        return {"file": name, "isValid": False, **problem_of(error), "warnings": []}
    identity = {"processId": found.process_id, "threadId": found.thread_id}
    warnings = [asdict(warning) for warning in found.warnings]
    return {"file": name, "isValid": True, **identity, "problems": [], "warnings": warnings}


def show_report(report: dict[str, Any]) -> None:
    if report["isValid"]:
        name = f"webhook {report['webhook']}" if "webhook" in report else process_of(report)
        output.line(("✓ ", "green"), report["file"], (f"  {name}", "dim"))
    else:
        output.line(("✗ ", "red"), report["file"], "  ", report["detail"])
    for problem in report["problems"]:
        output.line("  ", str(_nearby(Problem(**problem))))
    show_warnings(output, [Problem(**warning) for warning in report["warnings"]], indent="  ")


def _nearby(problem: Problem) -> Problem:
    return replace(problem, file=problem.file and problem.file.removeprefix(os.getcwd() + os.sep))


def show_warnings(console: Console, warnings: Iterable[Problem], indent: str = "") -> None:
    for warning in warnings:
        console.line(indent, ("Warning: ", "yellow"), str(_nearby(warning)))


def shortened(file: Path) -> Path:
    return Path(str(file).removeprefix(os.getcwd() + os.sep))


def _refuse_doubles(reports: list[dict[str, Any]]) -> None:
    """An app cannot choose between two of its files for one thread."""
    first: dict[tuple[str, str], str] = {}
    for report in filter(lambda report: "processId" in report, reports):
        other = first.setdefault((report["processId"], report["threadId"]), report["file"])
        if other != report["file"]:
            error = InvalidDefinition(f"{other} defines {process_of(report)} too. Remove one.")
            report.update(isValid=False, **problem_of(error))


def _write(text: str, to: Path | None) -> None:
    if to is None:
        for line in text.rstrip("\n").split("\n"):
            print(printable(line))
    else:
        to.write_text(text.rstrip("\n") + "\n", encoding="utf-8", errors="backslashreplace")
        errors.line(f"Wrote {to}.")
