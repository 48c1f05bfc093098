from ipaddress import ip_address
from uuid import UUID

import pytest
from pydantic import HttpUrl

from tests.support.kinds import evaluate, refusal

TYPED = {
    "url": HttpUrl("https://example.com"),
    "id": UUID(int=0xAB),
    "address": ip_address("192.0.2.1"),
    "pair": (1, 2),
}


@pytest.mark.parametrize(
    ("left", "right", "remedy"),
    [
        ("'true'", "true", "| bool"),
        ("'No'", "true", "| bool"),
        ("1", "true", "| bool"),
        ("'3'", "3", "| int"),
        ("'4'", "3", "| int"),
        ("decimal('1.10')", "'1.10'", "| decimal"),
        ("{'a': ['3']}", "{'a': [3]}", "| int"),
        ("trigger.pair", "['1', '2']", "| int"),
        ("date('2030-01-15')", "'15/01/2030'", "ISO 8601"),
        ("datetime('2030-01-15')", "'2030-01-15'", "| date"),
        ("datetime('2030-01-15')", "date('2030-01-15')", "| date"),
        ("duration(60)", "60", "| duration"),
    ],
)
def test_values_that_could_be_mistaken_for_one_another_are_not_compared(left, right, remedy):
    forms = (
        "{} == {}",
        "{} != {}",
        "{} in [{}, none]",
        "{} not in [{}]",
        "[{}] | select('eq', {})",
    )
    for form in forms:
        assert remedy in refusal(form.format(left, right), TYPED)
        assert remedy in refusal(form.format(right, left), TYPED)


@pytest.mark.parametrize(
    "expression",
    [
        "date('2030-01-15') == '2030-01-15' and '2030-01-16' != date('2030-01-15')",
        "date('2030-01-15') in ['never', '2030-01-15']",
        "datetime('2030-01-15T12:00:00Z') == '2030-01-15T13:00:00+01:00'",
        "duration(3600) == 'PT60M'",
        "trigger.url == 'https://example.com' and trigger.url == 'https://example.com/'",
        "trigger.url not in ['https://example.com/a', '']",
        "trigger.id == trigger.id | string | upper and trigger.id != 'other'",
        "trigger.address == '192.0.2.1'",
        "3 != none and 'true' != none and 3 != 'auto' and true != '' and [] != ''",
        "3 in ['3', true, 3] and 4 not in [true, '3', 3] and true not in [2, 'a', none]",
        "['3', 'a'] != [3, 'b']",
        "404 in {'404': 1} and 500 not in {'404': 1}",
        "'200' < '300' and '10a' < '9a' and ['1', '3'] | max == '3'",
        "not ('false' | bool) and ('' or 'text') == 'text'",
    ],
)
def test_what_has_one_meaning_is_compared(expression):
    assert evaluate(expression, TYPED) is True


def test_a_lookalike_in_a_mixed_list_is_not_passed_over():
    assert "| int" in refusal("'3' in ['a', 3]")


@pytest.mark.parametrize(
    "expression",
    ["not X", "X and true", "X or true", "1 if X else 2", "[X] | any", "[X] | all", "[X] | select"],
)
def test_text_that_spells_a_boolean_is_no_truth_value(expression):
    for text in ("false", "TRUE"):
        assert "| bool" in refusal(expression.replace("X", "trigger"), text)


@pytest.mark.parametrize("expression", ["'1500' > '200'", "'9' is le '10'", "['9', '10'] | max"])
def test_numbers_in_text_are_not_put_in_the_wrong_order(expression):
    assert "read as numbers" in refusal(expression)
