"""File as a value: in models and schemas, in storage, and in a node's own test."""

from typing import Annotated

import pytest
from pydantic import BaseModel

from flowhold import App, File, NodeError, WorkflowContext
from flowhold.app import AppParts
from flowhold.schemas import check_value, schema_problems
from flowhold.schemas.models import schema_of_model
from flowhold.testing import FakeContext, Harness
from tests.files.conftest import files_app
from tests.support.browser import Visitor
from tests.support.files import FILE

PDF = File.from_bytes("a.pdf", b"%PDF")


class Expense(BaseModel):
    receipt: Annotated[File, File.limits(accept=["image/*", "application/pdf"])]
    quotes: Annotated[list[File], File.limits(max_bytes=4)] = []
    photos: list[Annotated[File, File.limits(accept=["image/png"])]] = []
    extra: Annotated[File | None, File.limits(max_bytes=1)] = None


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({}, None),
        ({"quotes": [PDF], "extra": None}, None),
        (
            {"receipt": File.from_bytes("a.txt", b"")},
            "receipt: This file must be of the type image or PDF.",
        ),
        ({"receipt": PDF.model_dump() | {"name": "a.html"}}, "receipt: This file must be of the"),
        ({"receipt": PDF.model_dump() | {"name": "a.scr"}}, "receipt: This file must be of the"),
        ({"receipt": PDF.model_dump() | {"name": "../a.pdf"}}, "receipt: This must be a file."),
        ({"receipt": "a.pdf"}, "receipt: This must be a file."),
        ({"quotes": [PDF, File.from_bytes("b", b"12345")]}, "quotes.1: This file is too large"),
        ({"photos": [PDF]}, "photos.0: This file must be of the type PNG."),
        ({"extra": PDF}, "extra: This file is too large: the most is 1 byte."),
        ({"extra": {"name": "a"}}, "extra: This must be a file."),
    ],
)
def test_a_models_schema_checks_its_files(changes, problem):
    found = check_value(schema_of_model(Expense), {"receipt": PDF} | changes, is_json=True)

    assert [str(each)[: len(problem or "")] for each in found] == [problem] * bool(problem)


def test_a_models_files_get_controls_with_their_limits(api):
    page = Visitor(api.stack).get(
        api.ask("form", actor="a", schema=schema_of_model(Expense))[1].url
    )
    boxes = page.all("div", **{"class": "upload"})

    assert "Receipt Type: image or PDF. Up to 25 MB." in page.text
    assert [(each["data-max-files"], each["data-accept"]) for each in boxes] == [
        ("1", "image/*,application/pdf"),
        ("100", ""),
        ("100", "image/png"),
        ("1", ""),
    ]
    assert len(page.all("input", capture="environment")) == 3


@pytest.mark.parametrize(
    "keywords", [{"maxSize": 5}, {"maxBytes": "5 MB"}, {"maxBytes": 2**30}, {"accept": ".pdf"}]
)
def test_a_limit_that_would_limit_nothing_is_refused(keywords):
    (problem,) = schema_problems({"properties": {"scan": FILE | keywords}})

    assert next(iter(keywords)) in problem


@pytest.mark.parametrize(
    ("given", "declared", "name", "content_type"),
    [
        ("C:\\scans\\Taxi.JPG", None, "Taxi.JPG", "image/jpeg"),
        ("sums.csv", "application/vnd.ms-excel", "sums.csv", "text/csv"),
        ("a\u202efdp.x\n", "Text/X-Own; charset=utf-8", "a_fdp.x_", "text/x-own"),
        ("../.profile", None, "profile", "application/octet-stream"),
        ("", "image/png", "file", "image/png"),
        ("n" * 300 + ".pdf", None, "n" * 251 + ".pdf", "application/pdf"),
    ],
)
def test_a_name_is_made_safe_and_gives_the_type(given, declared, name, content_type):
    file = File.from_bytes(given, b"", declared)

    assert (file.name, file.content_type) == (name, content_type)


def test_every_app_stores_a_file_alike_beside_its_own_class_of_that_name():
    app = App()
    app.stored_type(Expense)
    app.stored_type(type("File", (BaseModel,), {"__module__": __name__}))
    own, bare = AppParts(app).codec, AppParts(App()).codec
    value = Expense(receipt=PDF, quotes=[PDF] * 50)

    assert own.decode(own.encode(value, where="it").json) == value
    assert bare.decode(own.encode(PDF, where="it").json) == PDF


def test_a_fake_context_reads_what_was_written_to_it():
    ctx = FakeContext(files_app(), trigger={"receipt": PDF})

    with pytest.raises(NodeError, match="does not hold the file"):
        ctx.run("read")
    ctx.files.write("a.pdf", b"%PDF")

    assert ctx.run("read").output == "%PDF"


class Signed(BaseModel):
    scan: File


async def claim(ctx: WorkflowContext, expense: Expense) -> list[bytes]:
    signed = await ctx.form("sign", Signed, title="Sign", actor="manager", details=expense)
    return [ctx.files.read(each) for each in (expense.receipt, signed.scan)]


def test_a_workflow_function_takes_files_in_its_input_and_its_forms():
    app = App()
    app.workflow("claim")(claim)
    with Harness(app) as stack:
        run = stack.start("claim", Expense(receipt=stack.upload("a.pdf", b"%PDF")))
        (task,) = stack.tasks(run.execution_id)

        assert stack.client().task(task.task_id).files == [PDF]
        assert stack.resume(task.token, {"scan": stack.upload("b", b"b")}).output == [b"%PDF", b"b"]
