"""What cannot be made exact is refused, with its file, its line and a remedy."""

import functools
from textwrap import dedent, indent

import pytest

from flowhold.errors import InvalidDefinition, SerializationError
from flowhold.workflows.rewriting import compile_program
from tests.support.oracle import FILE, Run

HEADER = """\
import functools, itertools, flowhold.workflows.errors
from functools import partial
from flowhold.workflows.errors import Cancelled, Rejected, TimedOut
Stopped = Cancelled
ENDINGS = (TimedOut, Cancelled)
def review(doc): ...
review.is_workflow = True
def pages(): yield 1
async def ask(context): await context.approval("ask")
async def look(context): return context.pinned.all()
"""


def module(body):
    return HEADER + "async def workflow(ctx, doc=None):\n" + indent(dedent(body), "    ")


def marked_line(text):
    return next(n for n, line in enumerate(text.splitlines(), 1) if line.endswith("#!"))


WAIT = 'await ctx.delay("a", 1)'
LARGER = "larger expression or of a condition. Assign its result"
UNAWAITED = "is not awaited, so the workflow would not wait for it. Put `await` before it"
NESTED = "inside a nested function or class. Move it"
HIDDEN = "is reached by another name here, which would hide a pause. Write `ctx.METHOD"
REBOUND = "`ctx` is bound again or deleted"
SWALLOW = "could swallow Cancelled, and a cancelled run would carry on. End every path"
REPEAT = "may be evaluated again"
UNUSED = 'is never used, but calling a workflow runs nothing. Write `await ctx.call("name", review('

# The line that is refused ends with "#!".
REFUSED = [
    (f"with doc:\n {WAIT} #!", "inside `with`, because what it holds open cannot be stored. End"),
    (f"async with doc:\n if doc:\n  {WAIT} #!", "inside `with`"),
    (f"async for x in doc:\n {WAIT} #!", "inside `async for`, because its position"),
    (f"try:\n {WAIT} #!\nexcept* OSError:\n pass", "has `except*`. Use a plain `except`."),
    (f"x = [{WAIT} for _ in doc] #!", "inside a comprehension. Write a `for` loop"),
    (f"async def inner():\n {WAIT} #!", NESTED),
    (f"print({WAIT}) #!", LARGER),
    (f"x = ({WAIT}).comment #!", LARGER),
    (f"if {WAIT}: #!\n pass", LARGER),
    (f"while {WAIT}: #!\n pass", LARGER),
    (f"for x in {WAIT}: #!\n pass", LARGER),
    (f"doc[{WAIT}] = 1 #!", LARGER),
    (f"doc.n += {WAIT} #!", "This target is read before the pause"),
    (f"def f():\n nonlocal doc\n doc = 1\ndoc += {WAIT} #!", "This target is read before"),
    ('ctx.approval("a") #!', UNAWAITED),
    ('wait = ctx.approval("a") #!\nawait wait', UNAWAITED),
    ('await ctx.step("a", lambda: ctx.approval("b")) #!', UNAWAITED),
    ('await ctx.all("a", print(ctx.approval("b"))) #!', UNAWAITED),
    ('await ctx.all("a", concurrency=ctx.approval("b")) #!', UNAWAITED),
    ('await ctx.all("a", await ctx.approval("b")) #!', "Remove this `await`."),
    ('await ctx.all("a", ctx.step("b", print)) #!', "ctx.step cannot be a branch"),
    ('await ctx.all("a", ctx.first("b")) #!', "ctx.first cannot be a branch"),
    ('await ctx.first("a", [ctx.all("b")]) #!', "ctx.all cannot be a branch"),
    ("await ctx.approval(doc) #!", "must be its name, as a literal string"),
    ('await ctx.approval(f"a{doc}") #!', "as a literal string"),
    ('await ctx.approval(name="a") #!', "as a literal string"),
    ('await ctx.all("a", ctx.event(doc)) #!', "ctx.event must be its name"),
    ('await ctx.approval("") #!', "The name of a pause must have 1 to 128 characters"),
    (f"{WAIT}\n{WAIT} #!", "The name 'a' is already used on line 12. Give each"),
    (f'{WAIT}\nawait ctx.all("b", ctx.event("a")) #!', "already used on line 12"),
    (f'{WAIT}\nawait ctx.event("b", was=["a"]) #!', "already used on line 12"),
    ('await ctx.event("b", was=doc) #!', "`was` must list literal strings."),
    ('await ctx.step("a", doc(), retry={}) #!', REPEAT),
    ('await ctx.step("a", doc().run, retry={}) #!', REPEAT),
    ('await ctx.step("a", function=partial(print, doc()), **doc) #!', REPEAT),
    ('await ctx.step("a", lambda key=doc(): key, retry={}) #!', REPEAT),
    ('await ctx.step("a", print, retry=(doc := doc + 1)) #!', REPEAT),
    ("ask = ctx.approval #!", "ctx.approval is used without being called"),
    ("other = ctx #!", HIDDEN),
    ("other, n = ctx, 1 #!", HIDDEN),
    ("await (other := ctx).approval('a') #!", HIDDEN),
    ("await [ctx][0].approval('a') #!", HIDDEN),
    ("for other in [ctx]: #!\n pass", HIDDEN),
    ("await getattr(ctx, doc)('a') #!", HIDDEN),
    ("await getattr(ctx, 'approval')('a') #!", HIDDEN),
    ("ctx = doc #!", REBOUND),
    ("del ctx #!", REBOUND),
    ("def f():\n nonlocal ctx #!", REBOUND),
    ("await ask(ctx) #!", "ask() pauses, but only a workflow's own body can. Make it a sub"),
    ("await ask(context=ctx) #!", "ask() pauses"),
    ("yield 1 #!", "A workflow cannot `yield`. Collect"),
    ("print(locals()) #!", "locals() can read any variable"),
    ("print(vars()) #!", "vars() can read any variable"),
    ("eval(doc) #!", "eval() can read any variable"),
    ("exec(doc) #!", "exec() can read any variable"),
    (f"try:\n {WAIT}\nfinally:\n return #!", "`return` cannot leave a `finally`"),
    (f"for x in doc:\n try:\n  {WAIT}\n finally:\n  break #!", "`break` cannot leave"),
    (f"while doc:\n try:\n  {WAIT}\n finally:\n  if doc: continue #!", "`continue` cannot leave"),
    *(
        (f"try:\n {WAIT}\nexcept {classes}: #!\n pass", SWALLOW)
        for classes in (
            "",
            "BaseException",
            "Cancelled",
            "Stopped",
            "ENDINGS",
            "(OSError, *ENDINGS)",
            "flowhold.workflows.errors.Cancelled",
        )
    ),
    (f"try:\n {WAIT}\nexcept Cancelled: #!\n if doc: raise", SWALLOW),
    (f"try:\n {WAIT}\nexcept Cancelled: #!\n if doc: return\n raise", SWALLOW),
    (f"try:\n {WAIT}\nexcept Cancelled: #!\n with doc: raise", SWALLOW),
    (f"try:\n {WAIT}\nexcept doc.errors: #!\n pass", "cannot be told before the workflow runs"),
    (f"import json #!\n{WAIT}\njson.dumps(1)", "import `json` is needed after the pause 'a', but"),
    (f"def f(): ... #!\n{WAIT}\nf()", "function `f` is needed after the pause 'a'"),
    (f"f = lambda: 1 #!\n{WAIT}\nreturn [f() for _ in doc]", "Define it outside the workflow"),
    (f"class C: ... #!\n{WAIT}\nC()", "The local class `C` is needed"),
    (f"g = (x for x in doc) #!\n{WAIT}\nsum(g)", "generator `g` is needed"),
    ("def f(n=doc): ... #!\nawait ctx.step('a', f)", "needed if the run pauses before 'a'"),
    (f"for x in (y for y in doc): #!\n {WAIT}", "position in a generator cannot be stored. Wrap"),
    (f"for x in pages(): #!\n {WAIT}", "position in pages(...) cannot be stored"),
    (f"for x in open(doc): #!\n {WAIT}", "position in open(...)"),
    (f"for x in enumerate(map(str, doc)): #!\n {WAIT}", "position in map(...)"),
    (f"for x in itertools.chain(doc): #!\n {WAIT}", "position in itertools.chain(...)"),
    ("review(doc) #!", UNUSED),
    ("[review(each) for each in doc] #!", UNUSED),
    ("result = review(doc) #!", UNUSED),
    ("result = review(doc) #!\nresult = 1\nreturn result", UNUSED),
    ("await review(doc) #!", "review(...) is awaited directly"),
    ("if review(doc): #!\n pass", "is used as a condition"),
    ("if ok := review(doc): #!\n pass", "is used as a condition"),
    ("x = doc and not review(doc) #!", "is used as a condition"),
    ("return [x for x in doc if review(x)] #!", "is used as a condition"),
    ("return review(doc) #!", "review(...) is returned"),
]


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize(("body", "message"), REFUSED, ids=[body for body, _ in REFUSED])
def test_refusal_names_file_line_and_remedy(body, message):
    text = module(body)

    with pytest.raises(InvalidDefinition) as refusal:
        Run(text)

    (problem,) = refusal.value.problems
    assert message in problem.message
    assert (problem.file, problem.line) == (FILE, marked_line(text))


ACCEPTED = [
    f"with doc:\n pass\n{WAIT}",
    f"await look(ctx)\nprint(ctx.logger, getattr(ctx, 'pinned'), vars(doc))\n{WAIT}",
    "call = review(doc)\nawait ctx.call('a', call)",
    "calls = [review(each) for each in doc]\nawait ctx.all('a', calls)",
    "await ctx.all('a', *[ctx.event('b', key=k) for k in doc], [ctx.call('c', review(doc))])",
    "await ctx.step('a', doc())",
    "await ctx.step('a', functools.partial(doc.run, doc.id), retry={})",
    f"print(*(review(1) or 1 for review in doc))\n{WAIT}",
    f"try:\n {WAIT}\nexcept Cancelled:\n raise\nexcept BaseException:\n pass",
    f"try:\n {WAIT}\nexcept Cancelled:\n if doc: raise\n else: raise OSError",
    f"try:\n print()\nexcept BaseException:\n pass\n{WAIT}",
    f"try:\n {WAIT}\nfinally:\n for x in doc:\n  break",
    f"import json\njson.dumps(1)\n{WAIT}",
    f"for x in list(pages()):\n {WAIT}",
]


@pytest.mark.parametrize("body", ACCEPTED)
def test_near_miss_is_accepted(body):
    assert list(Run(module(body)).program.points) == ["a"]


def test_every_problem_is_reported_in_order():
    with pytest.raises(InvalidDefinition, match="workflow has 3 problems") as refusal:
        Run(module("review(doc)\nctx.approval('a')\nother = ctx"))

    assert [problem.line for problem in refusal.value.problems] == [12, 13, 14]


WRAPPER = """
def logged(function):
    {}
    return wrapper
@logged {}
async def workflow(ctx): await ctx.approval("a")
"""
WHOLE = [
    ("def workflow(ctx): ... #!", "must be asynchronous. Write `async def`."),
    ("async def workflow(*, ctx): ... #!", "first parameter must be its context"),
    ("workflow = lambda ctx: 1 #!", "The source of this workflow cannot be read."),
    (
        WRAPPER.format("@functools.wraps(function)\n    async def wrapper(ctx): ...", "#!"),
        "A decorator wraps this workflow, and would not run again after a pause. Remove",
    ),
    (WRAPPER.format("async def wrapper(*args): ... #!", ""), "remove the decorator"),
    (WRAPPER.format("async def wrapper(c): await function(c) #!", ""), "remove the decorator"),
    (
        "class C:\n async def run(ctx):\n  print(ctx.__x) #!\nworkflow = C.run",
        "cannot use the private name `__x`",
    ),
]


@pytest.mark.parametrize(("definition", "message"), WHOLE)
def test_function_that_cannot_be_looked_into_is_refused(definition, message):
    text = HEADER + definition

    with pytest.raises(InvalidDefinition) as refusal:
        Run(text)

    (problem,) = refusal.value.problems
    assert message in problem.message
    assert (problem.file, problem.line) == (FILE, marked_line(text))


def test_function_with_no_file_is_refused():
    namespace = {}
    exec("async def workflow(ctx): ...", namespace)

    with pytest.raises(InvalidDefinition, match="<string>:1: The source of this workflow"):
        compile_program(namespace["workflow"], is_workflow=callable)


def test_other_callable_is_refused():
    with pytest.raises(InvalidDefinition, match="must be a plain function"):
        compile_program(functools.partial(print), is_workflow=callable)


def test_nesting_past_pythons_limit_is_refused():
    body = WAIT
    for _ in range(12):
        body = f"try:\n{indent(body, ' ')}\nfinally:\n pass"

    with pytest.raises(InvalidDefinition, match=rf"{FILE}:\d+: .*nested blocks.*subworkflow"):
        Run(module(body))


@pytest.mark.parametrize("items", ["doc", "zip('ab', doc)"])
def test_iterator_is_refused_untouched_when_the_loop_starts(items):
    pages = (page for page in "ab")

    with pytest.raises(SerializationError) as refusal:
        Run(module(f"for x in {items}:\n {WAIT}")).start(pages)

    assert str(refusal.value) == (
        f"{FILE}:12: This loop pauses, but its position in a value of type generator cannot be "
        "stored. Wrap that in list(), or use a `while` loop."
    )
    assert list(pages) == ["a", "b"]


def test_list_with_its_own_way_of_iterating_is_refused():
    class Pages(list):
        def __iter__(self):
            yield 1

    with pytest.raises(SerializationError, match="a value of type Pages"):
        Run(module(f"for x in doc:\n {WAIT}")).start(Pages())


def test_swapping_a_dicts_keys_skips_no_item_in_silence():
    run = Run(module(f"for key in doc:\n doc[key * 2] = doc.pop(key)\n {WAIT}"))

    with pytest.raises(RuntimeError, match="dictionary keys changed during iteration"):
        run.to_end(run.start({"a": 1, "b": 2}))
    assert run.pauses == 2


@pytest.mark.parametrize(
    ("handlers", "is_warned"),
    [
        ("except Exception: #!\n pass", True),
        ("except OSError:\n pass\nexcept (KeyError, Exception): #!\n print()", True),
        ("except Rejected:\n pass\nexcept Exception:\n pass", False),
        ("except Exception:\n raise", False),
        ("except Exception:\n return", False),
        ("except TimedOut:\n pass", False),
    ],
)
@pytest.mark.parametrize("wait", ["ctx.approval('sign')", "ctx.all('a', ctx.approval('sign'))"])
def test_catch_all_round_an_approval_is_warned_of(wait, handlers, is_warned):
    text = module(f"try:\n await {wait}\n{handlers}")

    warnings = Run(text).program.warnings

    assert [(each.file, each.line) for each in warnings] == (
        [(FILE, marked_line(text))] if is_warned else []
    )
    assert all("also catches the rejection of 'sign'" in each.message for each in warnings)
