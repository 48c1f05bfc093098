"""The nodes for access.yaml. Pinned data stands in for an identity provider."""

from flowhold import NodeContext
from workflows.application import app


@app.node("grant-access")
def grant_access(ctx: NodeContext) -> str:
    """Names the grant after the run, so that the handler needs no output to find it."""
    run_id, grant = ctx.memory.metadata.execution_id, [ctx.trigger["user"], ctx.trigger["role"]]
    ctx.memory.update_pinned_data("grants", lambda grants: {**(grants or {}), run_id: grant})
    return run_id


@app.node("revoke-access")
def revoke_access(ctx: NodeContext) -> None:
    """There may be nothing to revoke, since this also runs if the grant failed."""
    run_id = ctx.memory.metadata.execution_id
    ctx.memory.update_pinned_data(
        "grants", lambda grants: {key: v for key, v in (grants or {}).items() if key != run_id}
    )
