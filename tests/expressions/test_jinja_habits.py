import pytest
from jinja2 import Environment
from pydantic import BaseModel, computed_field

from tests.support.kinds import evaluate, refusal

ROWS = [{"a": 2, "b": "x"}, {"a": 1, "b": "z"}, {"a": 1, "b": "Y"}]


@pytest.mark.parametrize(
    "expression",
    [
        "trigger | groupby('a') | map('first') | list",
        "trigger | groupby('a') | map('last') | list",
        "(trigger | groupby('a'))[0][0]",
        "dict(trigger | groupby('a'))",
        "trigger | sort(attribute='a,b')",
        "'one two three four five' | truncate(8, true)",
        "'one two three four five' | truncate(12, false, '>')",
        "'one two three' | truncate(12, leeway=5)",
        "['a' is iterable, 1 is iterable, [] is sequence, {} is sequence, none is sequence]",
        "{'B': 1, 'a': 2} | dictsort | map('list') | list",
        "{'a': 1, 'b': 2} | dictsort(by='value', reverse=true) | map('list') | list",
        "'a\\n\\nb\\n' | indent",
        "'a\\n\\nb' | indent('> ', true, true)",
    ],
)
def test_the_value_is_the_one_that_jinja_gives(expression):
    assert evaluate(expression, ROWS) == Environment().compile_expression(expression)(trigger=ROWS)


class Order(BaseModel):
    @computed_field
    def total(self) -> int:
        raise AssertionError("user code ran")


@pytest.mark.parametrize(
    ("expression", "remedy"),
    [
        ("'%.2f' % 1.5", "| format("),
        ("date('2030-01-15').year", "| strftime('%Y') | int"),
        ("duration('P2D').days", "(value | seconds) // 86400"),
        ("trigger.total", "Only stored fields"),
        ("'abcdef' | truncate(4, '>')", "end="),
        ("'a' | indent(10 ** 9)", "padding"),
        ("('\\n' * 10 ** 5) | indent(10 ** 4, blank=true)", "padding"),
    ],
)
def test_what_is_not_supported_names_the_way(expression, remedy):
    assert remedy in refusal(expression, Order())
