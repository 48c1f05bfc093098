"""`lambda`: calls a function that the operator allows."""

from typing import Any, ClassVar

from pydantic import Field

from flowhold.codec import dump_plain, load_exact, to_plain
from flowhold.definition import ConfigModel
from flowhold.engine.node.context import NodeContext, services_of
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.node.result import MAIN_PORT
from flowhold.errors import PermanentError
from flowhold.nodes.fields import ports


class LambdaConfig(ConfigModel):
    """Calls `function` with `payload` as its event, and outputs what it returns."""

    flowhold_retried_codes: ClassVar[tuple[str, ...]] = ("FunctionFailed", "ServiceFailed")

    function: str = Field(min_length=1, max_length=256)
    payload: Any = Field(default_factory=dict)


def _invoke(ctx: NodeContext, config: LambdaConfig) -> Any:
    reply = services_of(ctx).invoke_function(config.function, dump_plain(to_plain(config.payload)))
    try:
        return load_exact(reply) if reply.strip() else None
    except ValueError:
        raise PermanentError(
            f"The function {config.function!r} ran, but did not return JSON. Correct it.",
            code="FunctionFailed",
        ) from None


LAMBDA = NodeType(
    name="lambda", function=_invoke, config_model=LambdaConfig, ports=ports(MAIN_PORT)
)
