"""A workflow function as the engine runs it: rewritten, and with a reader for its input."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import (
    ConfigDict,
    Field,
    PydanticUserError,
    TypeAdapter,
    ValidationError,
    create_model,
)

from flowhold.engine.node.node_type import NodeType, resolved_annotation
from flowhold.errors import InvalidDefinition, InvalidRequest, Problem, WorkflowChanged
from flowhold.schemas.models import FormSchemaGenerator, problems_of
from flowhold.workflows.rewriting import compile_program
from flowhold.workflows.source import Source, is_omitted
from flowhold.workflows.variables import handler_classes
from flowhold.workflows.walk import FunctionWalk


class CompiledFunction:
    walk_class = FunctionWalk

    def __init__(self, source: Source, is_workflow: Callable[[object], bool]) -> None:
        self._source = source
        self.program = compile_program(
            source.function, is_workflow=is_workflow, handler_classes=handler_classes
        )
        self.has_cleanup, self.warnings = self.program.has_cleanup, self.program.warnings
        self.outline, self.defaults = self.program.outline, source.defaults
        self.is_subworkflow = source.is_subworkflow
        self._reader = None if source.is_subworkflow else self._input_reader()

    def node_type(self, name: str) -> NodeType:
        return NodeType(name=name, function=self._source.function, workflow_function=self)

    def problems(self, kinds: Mapping[str, NodeType]) -> list[Problem]:
        """List the mistakes in its pauses' arguments. A run meets one only at that pause."""
        from flowhold.workflows.argument_checks import argument_problems

        return sorted(argument_problems(self.program, kinds), key=lambda each: each.line or 0)

    def input_schema(self) -> dict[str, Any] | None:
        """Return the JSON Schema of the input, from which start forms are made, if it has one."""
        try:
            return (
                self._reader and self._reader.json_schema(schema_generator=FormSchemaGenerator)
            ) or None
        except PydanticUserError:
            return None

    def read_input(self, value: Any) -> Any:
        """Validate the input against the annotations. Raises InvalidRequest."""
        if self._reader is None:
            return value
        sole = self._source.sole_parameter
        default = inspect.Parameter.empty if sole is None else sole.default
        has_default = default is not inspect.Parameter.empty
        if has_default and is_omitted(value):
            return default
        try:
            read = self._reader.validate_python(value, strict=False)
        except ValidationError as error:
            if has_default and value is None:
                return default
            message = f"The input does not fit the workflow {self._source.process_id!r}."
            if sole is not None and isinstance(value, dict) and list(value) == [sole.name]:
                message += f" Its only parameter, {sole.name!r}, receives the whole input."
            raise InvalidRequest(message, problems_of(error), code="InvalidInput") from None
        if sole is not None:
            return read
        return dict(zip(self._source.signature.parameters, dict(read).values(), strict=True))

    def arguments(self, input: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the arguments with which a run of this input calls the function."""
        signature, sole = self._source.signature, self._source.sole_parameter
        if not signature.parameters:
            return (), {}
        given = {sole.name: self.read_input(input)} if sole else self.read_input(input)
        bound = signature.bind_partial()
        bound.arguments.update(given)
        bound.apply_defaults()
        if differing := sorted(
            given.keys() - signature.parameters
            or signature.parameters.keys() - bound.arguments.keys()
        ):
            raise WorkflowChanged(
                f"The workflow {self._source.process_id!r} was called before its parameter "
                f"{differing[0]!r} was added or removed. Restore the parameters, or give a new one "
                "a default, then retry the run."
            )
        return bound.args, bound.kwargs

    def _input_reader(self) -> TypeAdapter[Any] | None:
        source = self._source
        parameters = list(source.signature.parameters.values())
        try:
            hints = [self._hint(each) for each in parameters]
            if source.sole_parameter or not parameters:
                return TypeAdapter(hints[0]) if parameters else None
            # Numbered, since a parameter's name may be one that BaseModel uses.
            fields: dict[str, Any] = {
                f"p{index}": (
                    Annotated[hint, Field(alias=each.name)],
                    ... if each.default is each.empty else each.default,
                )
                for index, (each, hint) in enumerate(zip(parameters, hints, strict=True))
            }
            return TypeAdapter(
                create_model("Input", __config__=ConfigDict(extra="forbid"), **fields)
            )
        except PydanticUserError as error:
            cause = error.message.splitlines()[0].partition(". ")[0].rstrip(".")
            raise self._refusal(f"{cause}. Annotate the input with a pydantic model.") from None

    def _hint(self, parameter: inspect.Parameter) -> Any:
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            raise self._refusal(f"An input cannot fill *{parameter.name}. Name each parameter.")
        if parameter.annotation is parameter.empty:
            return Any
        hint = resolved_annotation(parameter.annotation, self._source.function, extras=True)
        if hint is None:
            raise self._refusal(
                f"The annotation of {parameter.name!r} names a class that its module does not "
                "have. Define or import the class at module level, outside `if TYPE_CHECKING`."
            )
        return hint

    def _refusal(self, message: str) -> InvalidDefinition:
        line = self._source.function.__code__.co_firstlineno
        problem = Problem(message, file=self.program.file, line=line)
        return InvalidDefinition("The workflow's input cannot be validated.", [problem])
