"""One pandas column or index, as a list of Python's values with None for what is missing."""

from datetime import datetime
from importlib import import_module
from typing import Any

from flowhold.codec.conversions import Details
from flowhold.codec.conversions.numpy_values import decode_array, encode_array, numpy
from flowhold.codec.tags import Refusal

pandas: Any = import_module("pandas")  # Not a dependency, so type checkers must not look for it.

_NULLABLE = {"b": "BooleanArray", "i": "IntegerArray", "u": "IntegerArray", "f": "FloatingArray"}


def encode_column(column: Any) -> tuple[list[Any], Details]:
    """`column` is a Series, a flat index or one of pandas's arrays."""
    dtype, array = column.dtype, getattr(column, "array", column)
    if isinstance(dtype, numpy.dtype):
        return encode_array(numpy.asarray(column), nan_as_none=True)
    if isinstance(dtype, pandas.StringDtype):
        details = {
            "kind": "string",
            "storage": dtype.storage,
            "nan": dtype.na_value is not pandas.NA,
        }
        return _or_none(array, array.tolist()), details
    if type(array).__name__ == _NULLABLE.get(dtype.kind):
        cells, details = encode_array(array.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0)))
        return _or_none(array, cells), {**details, "kind": "nullable"}
    if isinstance(dtype, pandas.CategoricalDtype):
        labels, codes = encode_index(dtype.categories)[0], array.codes.tolist()
        details = {"categories": dtype.categories, "codes": codes, "ordered": dtype.ordered}
        return [None if at < 0 else labels[at] for at in codes], {"kind": "category", **details}
    if isinstance(dtype, pandas.DatetimeTZDtype):
        # A zone is only kept as part of a datetime.
        details = {"unit": dtype.unit, "zone": datetime(2000, 1, 1, tzinfo=dtype.tz)}
        details |= {"kind": "zoned", "counts": array.asi8.tolist()}
        return _or_none(array, array.to_pydatetime().tolist()), details
    if isinstance(dtype, pandas.PeriodDtype):
        details = {"kind": "period", "freq": array.freqstr, "counts": array.asi8.tolist()}
    elif isinstance(dtype, pandas.IntervalDtype):
        details = {"kind": "interval", "ends": [array.left, array.right], "closed": array.closed}
    else:
        raise Refusal(
            f"it has a column whose dtype, {type(dtype).__name__}, is not one that is kept",
            "Convert the column with .astype().",
        )
    return _or_none(array, list(map(str, array))), details


def _or_none(array: Any, cells: list[Any]) -> list[Any]:
    return [None if gone else cell for cell, gone in zip(cells, array.isna(), strict=True)]


def decode_column(cells: list[Any], details: Details) -> Any:
    """An array of numpy's or of pandas's."""
    match details.get("kind"):
        case None:
            return decode_array(cells, details)
        case "string":
            missing = {"na_value": numpy.nan} if details["nan"] else {}
            return pandas.array(cells, pandas.StringDtype(details["storage"], **missing))
        case "nullable":
            values = decode_array([0 if cell is None else cell for cell in cells], details)
            mask = numpy.array([cell is None for cell in cells], bool)
            return getattr(pandas.arrays, _NULLABLE[values.dtype.kind])(values, mask)
        case "category":
            dtype = pandas.CategoricalDtype(details["categories"], details["ordered"])
            return pandas.Categorical.from_codes(details["codes"], dtype=dtype)
        case "zoned":
            in_utc = numpy.array(details["counts"], "i8").view(f"M8[{details['unit']}]")
            return pandas.array(in_utc).tz_localize("UTC").tz_convert(details["zone"].tzinfo)
        case "period":
            counts = numpy.array(details["counts"], "i8")
            return pandas.arrays.PeriodArray(counts, dtype=pandas.PeriodDtype(details["freq"]))
        case "interval":
            return pandas.arrays.IntervalArray.from_arrays(*details["ends"], details["closed"])
    raise ValueError


def encode_index(index: Any) -> tuple[list[Any], Details]:
    details: Details
    if isinstance(index, pandas.MultiIndex):
        levels = (encode_index(index.get_level_values(at))[0] for at in range(index.nlevels))
        details = {"levels": list(index.levels), "codes": [each.tolist() for each in index.codes]}
        return list(zip(*levels, strict=True)), {**details, "names": list(index.names)}
    if isinstance(index, pandas.RangeIndex):
        cells, details = index.tolist(), {"range": [index.start, index.stop, index.step]}
    else:
        cells, details = encode_column(index)
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex) and index.freq is not None:
        details["step"] = _spelled(index.freq)
    return cells, {**details, "name": index.name}


def _spelled(freq: Any) -> str:
    try:
        if pandas.tseries.frequencies.to_offset(freq.freqstr) == freq:
            return str(freq.freqstr)
    except ValueError:
        pass
    raise Refusal("its index has a freq that no text spells", "Set the index's freq to None.")


def decode_index(cells: list[Any], details: Details) -> Any:
    if "levels" in details:
        return pandas.MultiIndex(details["levels"], details["codes"], names=details["names"])
    if "range" in details:
        return pandas.RangeIndex(*details["range"], name=details["name"])
    array = decode_column(cells, details)
    index = pandas.Index(array, dtype=array.dtype, name=details["name"], tupleize_cols=False)
    if "step" in details:
        index.freq = details["step"]
    return index
