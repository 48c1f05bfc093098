"""pandas's scalars, arrays, indexes, Series and DataFrames."""

from typing import Any

from flowhold.codec.conversions import Classes, Conversion, Details
from flowhold.codec.conversions.numpy_values import numpy
from flowhold.codec.conversions.pandas_columns import (
    decode_column,
    decode_index,
    encode_column,
    encode_index,
    pandas,
)


def _encode_timestamp(stamp: Any) -> tuple[Any, Details]:
    return stamp.to_pydatetime(warn=False), {"unit": stamp.unit, "count": _count(stamp)}


def _decode_timestamp(cls: Any, moment: Any, details: Details) -> Any:
    stamp = cls(numpy.datetime64(details["count"], details["unit"]))
    if moment.tzinfo is None:
        return stamp.replace(fold=1) if moment.fold else stamp
    return stamp.tz_localize("UTC").tz_convert(moment.tzinfo)


def _count(time: Any) -> int:
    return int(time.asm8.view("i8"))


def _is_labelled(index: Any) -> bool:
    """False if its labels are only row numbers."""
    return bool(index.names != [None] or index.dtype.kind != "i")


def _encode_axis(index: Any) -> list[Any]:
    cells, details = encode_index(index)
    return [[] if "range" in details or "levels" in details else cells, details]


def _shared_details(table: Any) -> Details:
    details: Details = {"index": _encode_axis(table.index)}
    if table.attrs:
        details["attrs"] = table.attrs
    if not table.flags.allows_duplicate_labels:
        details["uniqueLabels"] = True
    return details


def _with_shared_details(table: Any, details: Details) -> Any:
    table.index = decode_index(*details["index"])
    table.attrs = details.get("attrs", {})
    table.flags.allows_duplicate_labels = "uniqueLabels" not in details
    return table


def _encode_series(series: Any) -> tuple[Any, Details]:
    cells, column = encode_column(series)
    details = {"column": column, "name": series.name, **_shared_details(series)}
    if _is_labelled(series.index):
        by_label = dict(zip(encode_index(series.index)[0], cells, strict=True))
        if len(by_label) == len(cells):
            return by_label, details
    return cells, details


def _decode_series(cls: Any, data: Any, details: Details) -> Any:
    series = _series(list(data.values()) if type(data) is dict else data, details["column"])
    series.name = details["name"]
    return _with_shared_details(series, details)


def _series(cells: list[Any], details: Details) -> Any:
    array = decode_column(cells, details)
    return pandas.Series(array, dtype=array.dtype)  # Or pandas would infer one for objects.


def _encode_frame(frame: Any) -> tuple[Any, Details]:
    """A mapping for each row: its labels, if it has any, and then its cells."""
    index = frame.index
    levels = range(index.nlevels if _is_labelled(index) else 0)
    labels = [encode_index(index.get_level_values(at))[0] for at in levels]
    columns = [encode_column(column) for _, column in frame.items()]
    names = ["index" if index.names[at] is None else index.names[at] for at in levels]
    keys = _distinct([*frame.columns, *names])  # In a clash, the column keeps its name.
    keys = keys[len(columns) :] + keys[: len(columns)]
    rows = (
        zip(*labels, *(cells for cells, _ in columns), strict=True) if keys else [()] * len(index)
    )
    details = {"columns": _encode_axis(frame.columns), "types": [each for _, each in columns]}
    return [dict(zip(keys, row, strict=True)) for row in rows], details | _shared_details(frame)


def _distinct(labels: list[Any]) -> list[str]:
    keys: dict[str, None] = {}
    for label in labels:
        key = text = ".".join(map(str, label)) if type(label) is tuple else str(label)
        number = 1
        while key in keys:
            number += 1
            key = f"{text} ({number})"
        keys[key] = None
    return list(keys)


def _decode_frame(cls: Any, rows: Any, details: Details) -> Any:
    types = details["types"]
    keys = list(rows[0])[len(rows[0]) - len(types) :] if rows else [None] * len(types)
    columns = [
        _series([row[key] for row in rows], each) for key, each in zip(keys, types, strict=True)
    ]
    frame = cls(dict(enumerate(columns)), index=pandas.RangeIndex(len(rows)))
    frame.columns = decode_index(*details["columns"])
    return _with_shared_details(frame, details)


def _decode_array(cls: Any, cells: Any, details: Details) -> Any:
    return pandas.array(decode_column(cells, details))


_INDEXES = ("", "Range", "Multi", "Datetime", "Timedelta", "Period", "Categorical", "Interval")
_ARRAYS = (
    *("String", "ArrowString", "Integer", "Floating", "Boolean"),
    *("Datetime", "Timedelta", "Period", "Interval"),
)
_ARRAY = Conversion(encode_column, _decode_array)
_CONVERSIONS = {
    "Timestamp": Conversion(_encode_timestamp, _decode_timestamp),
    "Timedelta": Conversion(
        lambda span: (span.to_pytimedelta(), {"unit": span.unit, "count": _count(span)}),
        lambda cls, _, details: cls(numpy.timedelta64(details["count"], details["unit"])),
    ),
    "Period": Conversion(
        lambda period: (str(period), {"freq": period.freqstr, "count": period.ordinal}),
        lambda cls, _, details: cls(ordinal=details["count"], freq=details["freq"]),
    ),
    "Interval": Conversion(
        lambda span: (str(span), {"ends": [span.left, span.right], "closed": span.closed}),
        lambda cls, _, details: cls(*details["ends"], details["closed"]),
    ),
    "Categorical": _ARRAY,
    "Series": Conversion(_encode_series, _decode_series),
    "DataFrame": Conversion(_encode_frame, _decode_frame),
    **dict.fromkeys(
        (f"{kind}Index" for kind in _INDEXES),
        Conversion(encode_index, lambda cls, cells, details: decode_index(cells, details)),
    ),
}
CLASSES: Classes = {
    **{name: ("pandas", each) for name, each in _CONVERSIONS.items()},
    **{f"{kind}Array": ("pandas.arrays", _ARRAY) for kind in _ARRAYS},
    "NaTType": ("pandas.api.typing", Conversion(lambda _: (None, {}), lambda *_: pandas.NaT)),
    "NAType": ("pandas.api.typing", Conversion(lambda _: (None, {}), lambda *_: pandas.NA)),
}
