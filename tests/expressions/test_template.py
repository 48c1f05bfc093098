from collections.abc import Mapping
from datetime import date, timedelta
from decimal import Decimal
from urllib.parse import quote

import pytest

from flowhold.errors import ExpressionError
from flowhold.expressions import Template, has_expression
from tests.support.kinds import document, problems, value_node


def render(source, trigger=None, **options):
    return Template(source).render({"trigger": trigger}, **options)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Decimal("1.50"), "1.50"),
        (Decimal("1E+3"), "1000"),
        (True, "true"),
        (None, "null"),
        (date(2030, 1, 31), "2030-01-31"),
        (timedelta(hours=36), "P1DT12H"),
        ({"a": [1]}, '{"a":[1]}'),
    ],
)
def test_one_expression_keeps_its_type_and_text_shows_it(value, text):
    rendered = render(["{{ trigger }}", "{{ trigger }}\n", "<{{ trigger }}>"], value)
    assert repr(rendered) == repr([value, value, f"<{text}>"])


@pytest.mark.parametrize(
    ("source", "text"),
    [
        ("a\r\n{{ 1 }} {# b #} }} {%\n", "a\r\n1 {# b #} }} {%\n"),
        ("{{ '{{' }} x }}", "{{ x }}"),
        ("a {{- 1 -}} b {{-1}}", "a1b -1"),
        ("item{{ 's' if 1 > 1 }}", "item"),
        ('{"a": {"b": {{ 1 }}}}', '{"a": {"b": 1}}'),
    ],
)
def test_text_around_expressions_is_kept(source, text):
    assert render(source) == text


def test_data_is_never_evaluated():
    data = "{{ 7 * 7 }}"
    assert render(["{{ trigger }}", "x{{ trigger }}"], data) == [data, f"x{data}"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("{{ trigger", "not closed"),
        ("{{ }}", "empty"),
        ("{% if trigger %}yes{% endif %}", "Statements"),
        ({"{{ trigger }}": 1}, "never evaluated"),
    ],
)
def test_what_would_quietly_stay_text_is_refused_at_load(value, words):
    assert words in problems(document(value_node("a", value)))[0].message


def test_a_template_that_does_not_compile_fails_when_rendered():
    with pytest.raises(ExpressionError, match="does not parse"):
        render({"a": "{{ 1 + }}"})


def test_each_rendering_is_a_fresh_copy():
    for template in (Template({"a": [[1]]}), Template({"a": [[1]], "b": "{{ 1 }}"})):
        template.render({})["a"][0].append(2)
        assert template.render({})["a"] == [[1]]


def test_two_fields_never_share_a_value():
    first, second, third = render(["{{ trigger }}", "{{ trigger }}", "{{ [trigger] }}"], [[1]])
    first[0].append(2)
    assert (second, third) == ([[1]], [[[1]]])


def test_many_reads_of_one_value_are_bounded():
    with pytest.raises(ExpressionError, match="builds more"):
        render(["{{ trigger }}"] * 100, ["x" * 1_000_000])


class Lazy(Mapping):
    def __init__(self, **values):
        self._values, self.read = values, []

    def __getitem__(self, key):
        self.read.append(key)
        return self._values[key]

    def __contains__(self, key):
        return key in self._values

    def __iter__(self):
        return iter(self._values)

    def __len__(self):
        return len(self._values)


def test_only_what_is_read_is_decoded():
    outputs = Lazy(a=1, big=2)
    scope = Lazy(outputs=outputs, trigger=3)
    source = "{{ [outputs.a, 'big' in outputs, outputs | length, outputs.x is defined] }}"
    assert Template(source).render(scope) == [1, True, 2, False]
    assert (set(scope.read), outputs.read) == ({"outputs"}, ["a"])


def test_a_lazy_mapping_used_whole_becomes_a_dict():
    source = ["{{ vars }}", "{{ [vars][0] }}", "{{ vars | default(1) }}", "{{ vars or 1 }}"]
    assert repr(Template(source).render({"vars": Lazy(a=1)})) == repr([{"a": 1}] * 4)


@pytest.mark.parametrize(
    ("source", "options", "url"),
    [
        ("/x y/{{ trigger }}", {}, "/x y/a%2Fb"),
        ("{{ trigger }}/{{ trigger }}", {}, "a%2Fb/a%2Fb"),
        ("{{ trigger }}/{{ trigger }}", {"escape_first": False}, "a/b/a%2Fb"),
        ("/{{ trigger | urlencode }}/{{ trigger | safe }}", {}, "/a%2Fb/a/b"),
        ("{{ trigger }}", {}, "a/b"),
        ("{{ trigger }}", {"escape_whole": True}, "a%2Fb"),
    ],
)
def test_values_are_escaped_into_text(source, options, url):
    assert render(source, "a/b", escape=lambda text: quote(text, safe=""), **options) == url


def test_a_key_gives_its_own_template():
    template = Template({"url": "{{ trigger }}", "headers": {"a": "b"}})
    assert template["url"].render({"trigger": 1}) == 1
    assert (template.is_constant, template["headers"].is_constant) == (False, True)
    assert (has_expression(template.source), has_expression({"a": ["b"]})) == (True, False)
