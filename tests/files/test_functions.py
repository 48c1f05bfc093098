"""Files inside a workflow function's models stay files, wherever the function sends them."""

from datetime import timedelta

import pytest
from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from flowhold import App, File, FlowholdError
from flowhold.testing import Harness


class Line(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)
    paper_receipt: File | None = None


class Claim(BaseModel):
    lines: list[Line]


class Check(BaseModel):
    notes: File


app = App()


@app.subworkflow
async def review(ctx, claim: Claim, notes: File):
    await ctx.approval("sign", approvers=["cfo"], details=claim, allow_bulk=True)
    return ctx.files.read(notes).decode()


@app.workflow("claim", startable_by="everyone", withdrawable=True, retain={"memory": "P1D"})
async def pay(ctx, claim: Claim):
    check = await ctx.form("check", Check, actor="clerk", details={"lines": claim.lines})
    notes = await ctx.call("review", review(claim, check.notes), timeout_duration=timedelta(1))
    return [notes, ctx.files.read(claim.lines[-1].paper_receipt).decode()]


def test_files_in_models_reach_their_readers_through_an_amendment_and_a_restart():
    with Harness(app) as stack:
        ann, bob, clerk, cfo = (
            stack.client("approver", actor_id=name) for name in ("ann", "bob", "clerk", "cfo")
        )
        receipts = [ann.upload(f"{n}.pdf", data=f"receipt {n}".encode()) for n in range(2)]
        claim = {"lines": [{"paperReceipt": each} for each in receipts]}
        with pytest.raises(FlowholdError, match="not among your uploads"):
            bob.submit("claim", claim)
        first = ann.submit("claim", claim).execution_id
        stack.advance(timedelta(days=2))  # the uploads expire
        run_id = ann.amend(first, ann.request(first).input).execution_id

        for is_restart in (False, True):
            run_id = stack.restart(run_id).execution_id if is_restart else run_id
            (task,) = clerk.inbox()
            assert clerk.task(task.task_id).files == receipts
            notes = clerk.upload("notes.txt", data=b"private")
            clerk.answer(task.task_id, {"notes": notes})
            (task,) = cfo.inbox()
            assert cfo.download(task.task_id, receipts[0]) == b"receipt 0"
            cfo.approve(task.task_id)

            assert cfo.task(task.task_id).files == receipts
            assert ann.download(run_id, receipts[0]) == b"receipt 0"
            for reader, place in ((ann, run_id), (cfo, task.task_id)):
                with pytest.raises(FlowholdError):
                    reader.download(place, notes)
            assert stack.execution(run_id).output == ["private", "receipt 1"]
            assert ann.request(run_id).outcome == "Approved"
