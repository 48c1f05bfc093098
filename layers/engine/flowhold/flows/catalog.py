"""An app's flows. Each is compiled when it is first needed, so the others cost no cold start."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from flowhold.bundle import Bundle
from flowhold.definition import Definition
from flowhold.definition.model.definition import FindProcess
from flowhold.errors import FlowholdError, InvalidDefinition
from flowhold.flows.step_types import NodeTypes, function_type_name
from flowhold.names import checked_name

if TYPE_CHECKING:
    from flowhold.flows.flow import Flow
    from flowhold.flows.outline import FunctionSource, Outline


class Flows:
    def __init__(self, senders: Collection[str], bundle: Bundle) -> None:
        self._bundle = bundle
        self.outlines: dict[tuple[str, str], Outline] = {}
        self.node_types = NodeTypes(senders, self.outlines)
        self._compiled: dict[tuple[str, str], tuple[int, Definition]] = {}

    def add(self, process_id: str | int, thread_id: str, options: dict[str, Any]) -> "Flow":
        from flowhold.flows.flow import Flow, outline_of

        identity = checked_name(process_id, "A process id"), checked_name(thread_id, "A thread")
        if identity in self.outlines:
            raise FlowholdError(
                f"{self.outlines[identity].origin} already makes the workflow {identity[0]!r}. "
                "Rename one of them, or give one a thread=."
            )
        flow = Flow(**options)
        self.outlines[identity] = outline = outline_of(flow)
        outline.identity = identity
        return flow

    def add_function(
        self, identity: tuple[str, str], options: dict[str, Any], function: "FunctionSource"
    ) -> None:
        flow = self.add(*identity, options)
        self.outlines[identity].function = function
        flow.step("workflow", function_type_name(identity))

    def compiled(
        self,
        process_id: str,
        thread_id: str,
        *,
        with_warnings: bool = False,
        find_process: FindProcess | None = None,
    ) -> Definition:
        """Raises InvalidDefinition."""
        identity = (process_id, thread_id)
        if file := self._bundle.find(*identity):
            raise InvalidDefinition(
                f"{file[0]} and the flow at {self.outlines[identity].origin} both define thread "
                f"{thread_id!r} of process {process_id!r}. Remove one."
            )
        from flowhold.flows.compiling import compile_flow

        outline = self.outlines[identity]
        revision = outline.revision()
        if (
            with_warnings
            or identity not in self._compiled
            or self._compiled[identity][0] != revision
        ):
            definition = compile_flow(
                outline, identity, self.node_types, with_warnings, find_process
            )
            self._compiled[identity] = (revision, definition)
        return self._compiled[identity][1]
