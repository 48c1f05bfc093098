from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowhold.codec import dump_plain, load_exact
from flowhold.errors import InvalidRequest
from flowhold.reading import read_data, read_json

DECIMALS = ["2936.23380448434092597", "-9007199254740993.0", "1E-400", "1.100000000000000000"]
FLOATS = [
    "19.99",
    "0.10000000000000001",
    "5.684341886080802e-14",
    "5e-324",
    "0e-999",
    "1.50000000000000000",
]


@pytest.mark.parametrize("text", DECIMALS + FLOATS)
def test_a_number_is_a_float_only_if_that_keeps_its_digits(text):
    number = Decimal(text) if text in DECIMALS else float(text)
    read = [read_json(text), read_json(f'{{"a":{text},"b":1}}')["a"], read_data(f"a: {text}")["a"]]
    assert list(map(repr, read)) == [repr(number)] * 3
    assert repr(load_exact(dump_plain(number))) == repr(number)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.16e}"]))
def test_whatever_a_float_prints_is_that_float_again(number, layout):
    assert repr(load_exact(layout.format(number).encode())) == repr(number)


@pytest.mark.parametrize("text", ["1e-99999", "1e-" + "9" * 30, "0." + "1" * 5000])
def test_a_number_too_long_to_compute_with_is_refused(text):
    for document in (f"[\n{text}]", f"#\na: {text}"):
        with pytest.raises(InvalidRequest, match="too many digits"):
            read_data(document)
