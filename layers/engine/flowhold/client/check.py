"""Holds an app's code against what a stack's stored runs need. It runs no node."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any

from flowhold.api_models.administration import CheckReport, Finding, RunNeeds
from flowhold.app import App, AppParts
from flowhold.client.api import Api, path
from flowhold.codec import load_plain
from flowhold.codec.classes.stored_class import StoredClass, class_of_shape
from flowhold.definition import Definition, load_definition
from flowhold.engine import adoption
from flowhold.engine.progress import Progress
from flowhold.errors import FlowholdError, InvalidRequest, NotFound, RehydrationError
from flowhold.workflows.compatibility import require_place

# Running is read twice, for a run that is answered or retried while the check goes on.
_STATUSES = ("Queued", "Running", "Suspended", "Failed", "Resuming", "Running")
_REQUESTS_AT_ONCE = 8


def check(api: Api, app: App, on_progress: Callable[[int], None]) -> CheckReport:
    checker, seen = _Checker(api, app), set[str]()
    blocked: list[Finding] = []
    kept: list[Finding] = []
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:

        def visit(runs: list[RunNeeds]) -> None:
            fresh = [run for run in runs if run.execution_id not in seen]
            for run in fresh:
                seen.add(run.execution_id)
                problems, reason = checker.examine(run)
                if problems:
                    blocked.append(_finding(run, " ".join(problems)))
                elif reason:
                    kept.append(_finding(run, f"It keeps its definition, since {reason}."))
            on_progress(len(seen))
            parents = [run.execution_id for run in fresh if run.has_children]
            for children in pool.map(lambda id: [*chain(*checker.pages(parent=id))], parents):
                visit(children)

        for status in _STATUSES:
            for runs in checker.pages(status=status):
                visit(runs)
    return CheckReport(checked=len(seen), blocked=blocked, kept=kept)


class _Checker:
    def __init__(self, api: Api, app: App) -> None:
        self._api, self._app = api, AppParts(app)
        self._texts: dict[str, bytes] = {}
        # The stored classes that have changed in a way that only their values can clear.
        self._suspects: set[str] = set()
        self._compile = cache(self._load)
        self._deployed = cache(self._find)
        self._is_suspect = cache(self._may_not_load)

    def pages(self, **query: str) -> Iterator[list[RunNeeds]]:
        cursor = None
        while True:
            asked = sorted(self._suspects)
            page = self._api.get(path("needs"), cursor=cursor, **query, **{"class": asked})
            runs = [self._api.read(RunNeeds, each) for each in page["items"]]
            shapes = {shape for run in runs for shape in run.needs.get("shapes", ())}
            suspects = {
                class_of_shape(shape.encode()) for shape in shapes if self._is_suspect(shape)
            }
            self._suspects |= suspects
            if suspects <= {*asked}:  # otherwise the page is read again, with those values
                for run in runs:
                    texts = run.needs.get("definitions", {})
                    self._texts |= {digest: text.encode() for digest, text in texts.items()}
                yield runs
                if (cursor := page["cursor"]) is None:
                    return

    def examine(self, run: RunNeeds) -> tuple[list[str], str | None]:
        """Return all that would stop the run, and why it would keep its older definition."""
        needs, codec = run.needs, self._app.codec
        if "damage" in needs:
            return [needs["damage"]], None
        problems: list[str] = []
        definition = reason = input = None
        with _noting(problems):
            definition, reason = self._definition(run)
        for shape in needs["shapes"]:
            with _noting(problems):
                codec.registry.for_reference(load_plain(shape.encode())["class"])
        for where, text in needs["values"].items():
            with _noting(problems, f"Cannot load {where}. "):
                if text is None:
                    raise RehydrationError("Its class has changed, and it is too large to try.")
                codec.decode(text.encode())
        function: Any = definition and definition.function
        with _noting(problems):
            if needs.get("input"):
                input = codec.decode(needs["input"].encode())
            if function is not None and needs["place"] is not None:
                require_place(function, needs["place"], codec, self._app.node_types)
            elif function is not None and needs.get("input"):
                function.arguments(input)
        return problems, reason

    def _definition(self, run: RunNeeds) -> tuple[Definition, str | None]:
        needs = run.needs

        def deployed() -> Definition:
            if needs["published"] is not None:
                return self._compile(self._texts[needs["published"]])
            return self._deployed(run.process_id, run.thread_id)

        if needs["own"] is None:
            return deployed(), None
        standing = adoption.Standing(
            Progress.load(needs["progress"].encode()),
            needs["answers"],
            set(needs["inBackoff"]),
            tuple(needs["path"]),
            needs["outline"],
        )
        own = self._texts[needs["own"]]
        return adoption.choose(own, standing, self._app.node_types, deployed, self._compile)

    def _load(self, json: bytes) -> Definition:
        return load_definition(json, self._app.node_types, was_published=True)

    def _find(self, process_id: str, thread_id: str) -> Definition:
        if (process_id, thread_id) in self._app.flows.outlines:
            return self._app.flows.compiled(process_id, thread_id)
        if bundled := self._app.bundle.find(process_id, thread_id):
            return load_definition(bundled[1], self._app.node_types, file=bundled[0])
        raise NotFound(f"The code has no process {process_id!r}. Put it back, or cancel the run.")

    def _may_not_load(self, shape: str) -> bool:
        """Return whether a class has changed other than by gaining members or optional fields."""
        old = load_plain(shape.encode())
        try:
            stored = self._app.codec.registry.for_reference(old["class"])
        except RehydrationError:
            return False  # the class is gone, which needs no value to tell
        new = load_plain(stored.shape)
        old_fields, new_fields = old.pop("fields", {}), new.pop("fields", {})
        old_members, new_members = old.pop("members", []), new.pop("members", [])
        return not (
            old | {"class": None} == new | {"class": None}
            and old_fields.items() <= new_fields.items()
            and all(_has_default(stored, name) for name in new_fields.keys() - old_fields.keys())
            and {*old_members} <= {*new_members}
        )


def _has_default(stored: StoredClass, name: str) -> bool:
    """Return whether a new field gets a value whatever the instance holds."""
    if (default := stored.default(name)) is None:
        return False
    try:
        default({})
    except Exception:  # the class's own factory or validation has raised
        return False
    return True


@contextmanager
def _noting(problems: list[str], prefix: str = "") -> Iterator[None]:
    try:
        yield
    except InvalidRequest as error:
        problems.append(" ".join([error.summary, *map(str, error.problems)]))
    except FlowholdError as error:
        if all(error.message not in each for each in problems):
            problems.append(prefix + error.message)


def _finding(run: RunNeeds, reason: str) -> Finding:
    fields = run.model_dump(by_alias=True, include={"execution_id", "process_id", "status"})
    return Finding.model_validate(fields | {"reason": reason})
