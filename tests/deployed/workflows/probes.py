"""Nodes for the tests of the deployed stack. The last release must be able to run them too."""

import hashlib
import os
import random
from decimal import Decimal

from pydantic import BaseModel

from flowhold import NodeContext
from workflows.application import app


@app.stored_type
class Parcel(BaseModel):
    value: Decimal


@app.node("read-parcel")
def read_parcel(ctx: NodeContext) -> Parcel:
    return Parcel(value=ctx.trigger["value"])


@app.node("ship-parcel")
def ship_parcel(ctx: NodeContext) -> dict[str, object]:
    number = ctx.memory.update_pinned_data(ctx.node_id, lambda count: (count or 0) + 1, int)
    return {"number": number, "value": ctx.memory.require_node_output("parcel", Parcel).value}


@app.node("fill")
def fill(ctx: NodeContext) -> bytes:
    """Two megabytes that do not compress."""
    return random.Random(ctx.trigger["seed"]).randbytes(2_000_000)


@app.node("digest")
def digest(ctx: NodeContext) -> str:
    return hashlib.sha256(ctx.memory.require_node_output("fill", bytes)).hexdigest()


@app.node("digest-secrets")
def digest_secrets(ctx: NodeContext) -> list[str]:
    return [hashlib.sha256(ctx.secret(name).encode()).hexdigest() for name in ctx.trigger["names"]]


@app.node("die-in-run-function")
def die_in_run_function(ctx: NodeContext) -> str:
    """Ends its process there, as running out of memory would."""
    function = os.environ["AWS_LAMBDA_FUNCTION_NAME"]
    if function.endswith("-run"):
        os._exit(1)
    return function


@app.node("shout")
def shout(ctx):
    return ctx.files.write("loud.txt", ctx.files.read(ctx.trigger).upper())
