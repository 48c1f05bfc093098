"""The node for article.yaml."""

from flowhold import NodeContext
from workflows.application import app


@app.node("write-draft")
def write_draft(ctx: NodeContext) -> str:
    """A call to a model would go here, with the last draft and the editor's comment on it."""
    if ctx.loop.pass_number == 1:
        return f"All about {ctx.trigger['topic']}."
    last = ctx.loop.last
    return f"{last['draft']} Now with {last['editor']['comment']}."
