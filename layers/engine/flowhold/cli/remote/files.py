"""The command that lists and downloads files, and the `--file` option's work."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from flowhold import limits
from flowhold.cli import views
from flowhold.cli.options import OutputFile
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import output
from flowhold.errors import InvalidRequest, NotFound, TooLarge
from flowhold.files import File, size_in_words
from flowhold.wording import choices, quoted

Files = Annotated[
    list[str] | None,
    Option(
        "--file",
        metavar="FIELD=PATH",
        help="Upload a file into that field, or with FIELD[] into that list. Repeatable.",
    ),
]


@remote
def files(
    client: StackClient,
    id: Annotated[str, Argument(help="A run's, a request's or a task's id.")],
    name: Annotated[
        str | None, Argument(help="Download the file of this name, or whose SHA-256 starts so.")
    ] = None,
    to: OutputFile = None,
) -> Result:
    """List the files of a run or a task, or download one."""
    found = list(client.files(id))
    if name is None:
        if to is not None:
            raise InvalidRequest("--output is for one file. Name it after the id.")
        rows = [(d.file.name, size_in_words(d.file.size), d.file.sha256) for d in found]
        return Result(
            found, lambda: views.show_list(("Name", "Size", "SHA-256"), rows, "No files.")
        )
    named = [each for each in found if each.file.name == name]
    named = named or [each for each in found if each.file.sha256.startswith(name.lower())]
    if not named:
        remedy = choices(name, [each.file.name for each in found], "files")
        raise NotFound(f"There is no file {quoted(name)}. {remedy}", code="FileNotFound")
    if len(named) > 1:
        raise InvalidRequest(f"{len(named)} files go by that. Give the start of one's SHA-256.")
    file = named[0].file
    # Someone else chose the name, so it replaces no file, and names no drive.
    path = to or Path(file.name.replace(":", "_"))
    if to is None and path.exists():
        raise InvalidRequest(f"{quoted(str(path))} exists already. Give --output.")
    path.write_bytes(client.download(id, file))
    return Result(named[0], lambda: output.line(f"Saved {path}"))


def with_files(data: Any, given: Iterable[str], upload: Callable[[str, bytes], File]) -> Any:
    """Upload the file of each `FIELD=PATH`, and return the data with each File in its field."""
    data = deepcopy(data)
    for each in given:
        field, _, path = each.partition("=")
        if not (field and path):
            raise InvalidRequest("--file takes FIELD=PATH, such as receipt=scan.pdf.")
        *outer, last = field.removesuffix("[]").split(".")
        holder = data
        for part in outer:
            is_row = isinstance(holder, list) and part.isdecimal() and int(part) < len(holder)
            holder = holder[int(part)] if is_row else _fields(holder, field).setdefault(part, {})
        fields, is_list = _fields(holder, field), field.endswith("[]")
        if last in fields and not (is_list and isinstance(fields[last], list)):
            raise InvalidRequest(
                f"{field} is given twice. For a list, write {last}[]=PATH each time."
            )
        file = upload(path, _content_of(Path(path).expanduser())).model_dump()
        fields[last] = [*fields.get(last, ()), file] if is_list else file
    return data


def _fields(holder: Any, field: str) -> dict[str, Any]:
    if not isinstance(holder, dict):
        raise InvalidRequest(f"The data has no object in which to put the file {field}.")
    return holder


def _content_of(path: Path) -> bytes:
    if path.stat().st_size > limits.FILE_BYTES:
        raise TooLarge(f"{path} is over the limit of {size_in_words(limits.FILE_BYTES)}.")
    return path.read_bytes()
