"""A workflow function as it was registered: its names, its parameters and its defaults."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from flowhold.errors import FlowholdError


def is_omitted(input: object) -> bool:
    """Tell whether the input is `{}`, which is what a start without an input sends."""
    return type(input) is dict and not input


class Source:
    def __init__(
        self,
        function: Callable[..., Any],
        process_id: str,
        thread_id: str,
        *,
        defaults: Mapping[str, Any] | None,
        is_subworkflow: bool,
    ) -> None:
        if not inspect.iscoroutinefunction(function):
            raise FlowholdError(f"The workflow {process_id!r} must be an `async def`.")
        signature = inspect.signature(function)
        if not signature.parameters:
            raise FlowholdError(f"The workflow {process_id!r} must take `ctx` first.")
        self.function, self.process_id, self.thread_id = function, process_id, thread_id
        self.signature = signature.replace(parameters=list(signature.parameters.values())[1:])
        self.defaults, self.is_subworkflow = dict(defaults or {}), is_subworkflow

    @property
    def sole_parameter(self) -> inspect.Parameter | None:
        """The parameter that is the whole input. Without one, the input has arguments by name."""
        parameters = list(self.signature.parameters.values())
        return parameters[0] if len(parameters) == 1 and not self.is_subworkflow else None
