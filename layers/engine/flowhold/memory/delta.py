"""What changed between two snapshots, so that what did not need not be stored again.

A delta has two lines for each entry that changed. The first is `[area, key, kept, types]`, where
`kept` is how many bytes of the old value stay, or null if the entry is gone. The second is the rest
of the new value. So a list that only grows costs only its new items.
"""

from flowhold.codec import Encoded, dump_plain, load_plain
from flowhold.errors import RehydrationError
from flowhold.memory.snapshot import Snapshot


def delta_between(old: Snapshot, new: Snapshot) -> bytes:
    lines: list[bytes] = []
    for area, (before, after) in enumerate(zip(_areas(old), _areas(new), strict=True)):
        for key in sorted(before.keys() - after.keys()):
            lines += (dump_plain([area, key, None, []]), b"")
        for key, value in after.items():
            earlier = before.get(key)
            if earlier is not value and earlier != value:
                kept = 0 if earlier is None else _common_start(earlier.json, value.json)
                types = [shape.decode() for shape in value.types]
                lines += (dump_plain([area, key, kept, types]), value.json[kept:])
    return b"\n".join(lines)


def with_deltas(base: Snapshot, deltas: list[bytes]) -> Snapshot:
    areas = [dict(area) for area in _areas(base)]
    try:
        lines = [line for delta in deltas if delta for line in delta.split(b"\n")]
        heads = load_plain(b"[%s]" % b",".join(lines[::2]))  # at once, since there may be thousands
        for (area, key, kept, types), rest in zip(heads, lines[1::2], strict=True):
            if kept is None:
                del areas[area][key]
            else:
                json = areas[area][key].json[:kept] + rest if kept else rest
                areas[area][key] = Encoded(json, tuple(map(str.encode, types)) if types else ())
    except (ValueError, LookupError, TypeError):
        raise RehydrationError(
            "The stored memory is damaged: a layer does not fit those before it. Restore the "
            "executions table from a backup, or start the run again."
        ) from None
    trigger, outputs, variables, kept_values, extra = areas
    sections = {key: value.json for key, value in extra.items()}
    return Snapshot(base.metadata, trigger[""], outputs, variables, sections, kept_values)


def _areas(snapshot: Snapshot) -> list[dict[str, Encoded]]:
    """Their order is part of the stored format."""
    extra = {key: Encoded(json) for key, json in snapshot.extra.items()}
    return [{"": snapshot.trigger}, snapshot.outputs, snapshot.variables, snapshot.kept, extra]


def _common_start(old: bytes, new: bytes) -> int:
    low, high = 0, min(len(old), len(new))
    while low < high:
        middle = (low + high + 1) // 2
        if old[low:middle] == new[low:middle]:
            low = middle
        else:
            high = middle - 1
    return low
