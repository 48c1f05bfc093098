import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowhold import limits
from flowhold.errors import InvalidRequest
from flowhold.reading import decode_text, read_data, read_json

TRICKY_TEXT = st.text(alphabet='"\\[]{}:,\n a\u00e9\U0001f600', max_size=6)
JSON_DATA = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | TRICKY_TEXT,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TRICKY_TEXT, inner, max_size=4),
)
ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def problem(read, content, **options):
    with pytest.raises(InvalidRequest) as raised:
        read(content, **options)
    (only,) = raised.value.problems
    return only


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_unicode_encoding_reads_the_same(encoding, mark):
    expected = {"note": "caf\u00e9"}
    assert read_json(f'{mark}{{\r\n\t"note": "caf\u00e9"}}'.encode(encoding)) == expected
    assert read_data(f"{mark}note: caf\u00e9\r\n".encode(encoding)) == expected


def test_a_legacy_code_page_is_named_with_its_line():
    found = problem(decode_text, "a: 1\nb: caf\u00e9".encode("cp1252"))
    assert found.line == 2
    assert "legacy code page" in found.message


@given(JSON_DATA, st.booleans())
def test_json_comes_back_exactly(data, ascii_only):
    text = json.dumps(data, ensure_ascii=ascii_only)
    assert repr(read_json(text.encode())) == repr(data)
    assert repr(read_data(f"# YAML\nvalue: {text}")["value"]) == repr(data)


def test_big_integers_and_lone_surrogates_are_kept():
    assert read_json(b'[123456789012345678901234567890, "\\ud800"]') == [
        123456789012345678901234567890,
        "\ud800",
    ]


@given(TRICKY_TEXT, JSON_DATA, JSON_DATA)
def test_a_repeated_key_is_always_found(key, first, second):
    key, first, second = map(json.dumps, (key, first, second))
    found = problem(read_json, f'{{"a": [0, {{{key}: {first},\n{key}: {second}}}]}}')
    assert "twice" in found.message
    assert found.line == 2
    assert found.path.startswith("a[1].")


def test_a_key_repeated_in_another_spelling_is_found():
    assert problem(read_json, '{"a": 1, "\\u0061": 2}').path == "a"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", None, "empty"),
        ('{"a":\n NaN}', 2, "NaN"),
        ('["NaN",\n\n-Infinity]', 3, "infinity"),
        ("[\n1e999]", 2, "1e308"),
        ("[" + "9" * 5000 + "]", 1, "too many digits"),
        ('{"a": 1,\n}', None, "comma"),
        ("{'a': 1}", 1, "double quotes"),
        ('{\n// note\n"a": 1}', 2, "comments"),
        ('{"a": True}', 1, "lower case"),
        ('{"a": 1', 1, "ends too early"),
        ('{"a": 1}\n{"a": 2}', 2, "only one value"),
        ('{"a": "one\ntwo"}', 1, "line break"),
        ("{\u201ca\u201d: 1}", 1, "curly"),
    ],
)
def test_bad_json_names_the_cause(text, line, words):
    found = problem(read_json, text)
    assert words in found.message
    assert line in (None, found.line)


@pytest.mark.parametrize(("read", "prefix"), [(read_json, ""), (read_data, "# YAML\n")])
def test_nesting_is_allowed_up_to_the_limit(read, prefix):
    def nested(depth):
        return prefix + "[" * depth + '"[["' + "]" * depth

    assert read(nested(limits.NESTING))
    assert "nested" in problem(read, nested(limits.NESTING + 1)).message
    assert "nested" in problem(read, nested(200_000)).message


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("no", "no"),
        ("on", "on"),
        ("True", True),
        ("~", None),
        ("12:30", "12:30"),
        ("2030-01-31", "2030-01-31"),
        ("01234", "01234"),
        ("1_000", "1_000"),
        ("0x1F", 31),
        ("-1.50", -1.5),
        ("1e3", 1000.0),
        ("'1'", "1"),
        ("!!str 1", "1"),
        ("!!float 1", 1.0),
        ("|\n  a\r\n  b\r\n", "a\nb\n"),
    ],
)
def test_yaml_scalars(written, value):
    assert repr(read_data(f"value: {written}")["value"]) == repr(value)


def test_yaml_keys_are_the_text_that_was_written():
    assert list(read_data("true: a\n1.10: b\nnull: c")) == ["true", "1.10", "null"]


def test_aliases_and_merges_give_copies():
    data = read_data("base: &base {a: [1], b: 2}\nother: {b: 3, <<: *base}")
    assert data["other"] == {"a": [1], "b": 3}
    assert data["other"]["a"] is not data["base"]["a"]


def test_aliases_cannot_multiply_without_bound():
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 9)}]" for n in range(1, 12)]
    assert "aliases expand" in problem(read_data, "\n".join(["l0: &l0 x", *levels])).message


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("a: 1\nb: {{ trigger.x }}", 2, "unquoted {{ }}"),
        ("a: 1\nb: {{ trigger.x }} more", 2, "unquoted {{ }}"),
        ("a: {b: Hello {{ trigger.x }}}", 1, "unquoted {{ }}"),
        ("a: 1\nb: Order #{{ trigger.id }}", 2, "as a comment"),
        ("a:\n- Order #PO-{{ trigger.id }}", 2, "as a comment"),
        ("a: #{{ trigger.id }}\nb: 1", 1, "as a comment"),
        ("a:\n- #{{ trigger.id }}\n- 1", 2, "as a comment"),
        pytest.param(f"a: {'é' * 20_000}\nb: #{{{{ x }}}}", 2, "as a comment", id="long, empty"),
        pytest.param(f"a: {'é' * 20_000}\nb: No. #{{{{ x }}}}", 2, "as a comment", id="long"),
        ('a: "{{ x == "y" }}"', 1, "single ones"),
        ("a: 1\nb: {amount: 1,500}", 2, "holds a comma"),
        ("a: {note: Late, see mail, c: 1}", 1, "holds a comma"),
        ("a: {qty:5}", 1, "space after each colon"),
        pytest.param(f"a: {'é' * 20_000}\nb: {{c: 1,500}}", 2, "holds a comma", id="long, comma"),
        ("a:\n\tb: 1", 2, "tab"),
        ("a: 1\nb: Note: this", 2, "colon"),
        ('a: "open\nb: 1\nc: 2', 1, "quoted scalar"),
        ("a: 1\nb: 2\na: 3", 3, "twice"),
        ("a: 1\n---\nb: 2", 2, "second document"),
        ("a: &a [*a]", 1, "anchor"),
        ("a: !!python/name:os.getcwd x", 1, "tag"),
        ("a: .nan", 1, "NaN"),
        ("a: 1\nb: \x07", 2, "control character"),
        ("? [a]\n: 1", 1, "key must be text"),
        ("a: 1\nb:\u00a02\nc: 3", 2, "no-break space"),
        ("a:\n\u00a0\u00a0b: 1", 2, "no-break space"),
        ("```yaml\na: 1\n```", 1, "``` lines"),
        ("# nothing", None, "empty"),
    ],
)
def test_bad_yaml_names_the_cause(text, line, words):
    found = problem(read_data, text, file="input.yaml")
    assert (found.file, found.line) == ("input.yaml", line)
    assert words in found.message


def test_a_key_between_braces_may_have_a_colon_and_no_value():
    assert read_data("{a: , b : null, 'c':}") == dict.fromkeys("abc")


def test_a_comment_may_mention_an_expression():
    text = 'a: 1 # was {{ x }}\n#{{ y }}\nb: "No. #{{ z }}" #{{ z }}\nc:\n#{{ y }}\n'
    assert read_data(text) == {"a": 1, "b": "No. #{{ z }}", "c": None}


def test_broken_json_is_not_taken_for_yaml():
    assert "JSON" in problem(read_data, '{"amount": 1O0}').message
    assert "JSON" in problem(read_data, "amount: 100", file="input.JSON").message
    assert read_data('{"amount": many}', file="input.yml") == {"amount": "many"}


@given(
    st.text(alphabet="a1 \n\t:-[]{},'\"&*!|>#%?<\\uU\u00e9\x85\u2028", max_size=30) | st.binary()
)
def test_any_content_is_read_or_refused(content):
    try:
        data = read_data(content)
    except InvalidRequest:
        return
    assert json.loads(json.dumps(data)) == data
