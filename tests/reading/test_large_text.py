import json
import timeit
from time import thread_time

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from flowhold import limits
from flowhold.errors import InvalidRequest
from flowhold.reading import read_data, read_json

PADDING = "\n#" + " " * 20_000
PIECES = [*"ab1:- \n[]{},?'\"#\t\\\u00e9", ": ", "\n  ", "- ", "&a", "*a", "!!str ", "|\n  ", "{{"]


def outcome(text):
    try:
        return repr(read_data(text, file="input.yaml"))
    except InvalidRequest as error:
        return error.problems


def seconds(text):
    """timeit holds off the garbage collector, one pass of which can outweigh the work."""
    return min(timeit.repeat(lambda: read_data(text), timer=thread_time, number=1, repeat=2))


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
@example("{url: http://example.com, at: 12:30}")
@example("[no, 012, 1_000, 1e3, ~, '1']")
@example("&x:y 1")
@example("[&a :]")
@example("[!!str :]")
@example("a\u2028b")
@example('"\\ud83d\\ude00"')
@example("\u00e9\U0001f600\nb: {{ trigger.x }}\nb: 2")
def test_long_yaml_reads_as_short_yaml_does(value):
    text = f"key: {value}\nlast: 1"
    short, long = outcome(text), outcome(text + PADDING)
    # An open quote or bracket is noticed only at the end, which the padding moves.
    assert long == short if isinstance(short, str) else long[0].message == short[0].message


def test_long_yaml_is_read_several_times_as_fast_unless_it_has_a_tag():
    text = "value: [" + "1, " * 8_000 + "1]\n"
    assert 2 * seconds(text) < seconds(f"tagged: !!str a\n{text}")


@pytest.mark.parametrize("start", ["", "tagged: !!str a\n"])
def test_yaml_that_takes_too_long_is_refused_with_the_remedy(monkeypatch, start):
    monkeypatch.setattr(limits, "YAML_SECONDS", 0.02)
    (problem,) = outcome(start + "value: [" + "1," * 500_000 + "1]")
    assert "Send it as JSON" in problem.message


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
def test_repeated_keys_far_into_json_have_their_paths_and_lines(line_break):
    rows = [json.dumps({"a": [{"b": ':"\n'}], "c": {}})] * 5_000
    rows[3_000] = '{"a": [{"b": 1, "b": 2}],\n"a": 3}'
    with pytest.raises(InvalidRequest) as raised:
        read_json(("[" + ",\n".join(rows) + "]").replace("\n", line_break))
    found = [(each.path, each.line) for each in raised.value.problems]
    assert found == [("[3000].a[0].b", 3_001), ("[3000].a", 3_002)]
