"""Lists of ranges and logs over time, long or wide: their readings, and each pair's median."""

from collections import defaultdict
from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.networkfile._blocks import Block
from rangeslot.networkfile._header import Column
from rangeslot.networkfile._names import Names
from rangeslot.networkfile._network import Floats, Indices, Log, Network
from rangeslot.networkfile._numbers import GAPS
from rangeslot.networkfile._readings import Readings, drop_false_zeros
from rangeslot.networkfile._sheet import Sheet
from rangeslot.networkfile._times import Times
from rangeslot.text import quoted

MOST_READINGS = 20_000_000
_STEP = 100_000
_NO = frozenset(["0", "0.0", "false", "no", "n", "fail", "failed"])


def read_readings(sheet: Sheet, with_times: bool) -> Log:
    """The readings in the file's order. A list with no times keeps its zeros, as two nodes may be at one spot."""
    columns, links = sheet.layout.columns, sheet.layout.links
    names, readings = Names(), Readings(sheet.separator, timed="time" in columns or len(links) > 1)
    times = Times(columns["time"]) if with_times and "time" in columns else None
    parts: dict[str, bytearray] = defaultdict(bytearray)  # these grow in place, with no second copy at the end
    count = 0
    for block in sheet.blocks():
        values = np.stack([_ranges(sheet, block, link.range, readings) for link in links], axis=1)
        ends = _ends(block, [end for link in links for end in (link.a, link.b)], np.isnan(values), names)
        a, b = ends[:, 0::2], ends[:, 1::2]
        for row, link in np.argwhere((a == b) & (values > 0))[:1]:
            name = quoted(names.spelled[a[row, link]])
            raise InputError(
                f"line {block.lines[row]}: this is a range from {name} to itself; correct one of the names."
            )
        keep = ~np.isnan(values) & (a != b)
        if "time" in columns or len(links) > 1:
            readings.count_failed(int((keep & (values == 0)).sum()), "0")
            keep &= values != 0
        if "valid" in columns:
            flags = block.column(columns["valid"].place)
            invalid = np.array([flag.strip().lower() in _NO for flag in flags])[:, None]
            readings.count_failed(int((keep & invalid).sum()), f"{columns['valid'].heading}: no")
            keep &= ~invalid
        if (count := count + int(keep.sum())) > MOST_READINGS:
            raise InputError(f"line {block.lines[-1]}: a log may hold {MOST_READINGS:,} readings; split it.")
        rows = np.nonzero(keep)[0]
        found = {"a": a[keep], "b": b[keep], "range": values[keep]}
        if times:
            found["time"] = times.seconds(block.column(columns["time"].place), block.lines)[rows]
        if with_times and "quality" in columns:
            found["quality"] = np.array(list(map(_figure, block.column(columns["quality"].place))))[rows]
        for key, part in found.items():
            parts[key] += part.tobytes()
    a, b = (np.frombuffer(parts.pop(key, b""), np.int32) for key in "ab")
    whole = {key: np.frombuffer(part) for key, part in parts.items()}
    notes = readings.notes() + (times.notes() if times else [])
    quality = _shares(whole["quality"], columns["quality"], notes) if "quality" in whole else None
    return Log(names.spelled, whole.get("time"), a, b, whole.get("range", np.zeros(0)), quality, tuple(notes))


def _ranges(sheet: Sheet, block: Block, column: Column, readings: Readings) -> Floats:
    cells = block.column(column.place)
    if not (units := sheet.layout.columns.get("unit")):
        return readings.metres(cells, block.lines, sheet.unit_m(column))
    units_m = sheet.units_m(column, block.column(units.place), block.lines)
    values = readings.metres(cells, block.lines, np.nan_to_num(units_m, nan=1.0))
    for row in np.flatnonzero(np.isnan(units_m) & (values > 0))[:1]:
        raise InputError(f"line {block.lines[row]}: the unit is missing; give it in every row.")
    return values


def _ends(block: Block, ends: list[Column | str], missing: NDArray[np.bool_], names: Names) -> Indices:
    """The number of each end's node in each row. In a wide table, a missing reading needs no names."""
    cells = [block.column(end.place) if isinstance(end, Column) else [end] for end in ends]
    numbers = _numbered(cells, len(block.lines), names)
    if (numbers < 0).any() and (len(ends) == 2 or _has_new_names(cells, numbers, missing, names)):
        for row, line in enumerate(block.lines.tolist()):
            for place, column in enumerate(cells):
                if row >= len(column) or (cell := column[row]) in names.seen:
                    continue
                if len(ends) == 2 or not missing[row, place // 2] or cell.strip().lower() not in GAPS:
                    names.find(cell, line)
        return _numbered(cells, len(block.lines), names)
    return numbers


def _has_new_names(cells: list[list[str]], numbers: Indices, missing: NDArray[np.bool_], names: Names) -> bool:
    unnamed = bool(((numbers < 0) & ~missing.repeat(2, axis=1)).any())
    return unnamed or any(cell.strip().lower() not in GAPS for cell in set().union(*cells) - names.seen.keys())


def _numbered(cells: list[list[str]], rows: int, names: Names) -> Indices:
    """With -1 for a name that is not known yet."""
    numbers = np.empty((rows, len(cells)), dtype=np.int32)
    for place, column in enumerate(cells):
        numbers[:, place] = np.fromiter(map(names.seen.get, column, repeat(-1)), np.int32, len(column))
    return numbers


def _figure(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").rstrip("% "))
    except ValueError:
        return np.nan


def _shares(figures: Floats, column: Column, notes: list[str]) -> Floats | None:
    known = figures[~np.isnan(figures)]
    if not len(known) or known.min() < 0 or known.max() > 100:
        notes.append(f"the column {quoted(column.heading)} is not from 0 to 1 or 0 to 100, and was left out")
        return None
    if known.max() > 1:
        notes.append(f"the column {quoted(column.heading)} was read as per cent")
    return np.nan_to_num(figures / (100 if known.max() > 1 else 1), nan=1.0)


def in_time_order(log: Log) -> Log:
    """The log without its zeros, and sorted."""
    places = np.flatnonzero(log.range_m)
    zeros = Readings("")
    zeros.count_failed(len(log.range_m) - len(places), "0")
    if log.time_s is not None and (log.time_s[1:] < log.time_s[:-1]).any():
        places = places[np.argsort(log.time_s[places], kind="stable")]
    elif len(places) == len(log.range_m):
        return log
    time_s, quality = (None if values is None else values[places] for values in (log.time_s, log.quality))
    notes = (*log.notes, *zeros.notes())
    return replace(
        log, time_s=time_s, a=log.a[places], b=log.b[places], range_m=log.range_m[places], quality=quality, notes=notes
    )


def medians(log: Log) -> Network:
    """A zero counts only for a pair that has no other reading, and whose nodes can be at one spot."""
    size = len(log.names)
    values = np.unique(np.append(np.unique(log.range_m), 0.0))
    keys = np.empty(len(log.a), dtype=np.int64)  # a pair above a value's rank: one sort, in place, orders both
    for start in range(0, len(keys), _STEP):
        a, b, range_m = (column[start : start + _STEP] for column in (log.a, log.b, log.range_m))
        pairs = np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)
        keys[start : start + _STEP] = pairs << 32 | np.searchsorted(values, range_m)
    keys.sort()
    i, j = np.triu_indices(size, 1)
    first, positive, end = (np.searchsorted(keys, ((i * size + j) << 32) + rank) for rank in (0, 1, 2**32))
    skipped = np.where(positive < end, positive - first, 0)
    linked = first < end
    first, count = (first + skipped)[linked], (end - first - skipped)[linked]
    low, high = (values[keys[first + middle] % 2**32] for middle in ((count - 1) // 2, count // 2))
    ranges = np.full((size, size), np.nan)
    ranges[i[linked], j[linked]] = ranges[j[linked], i[linked]] = (low + high) / 2
    failed = Readings("")
    failed.count_failed(int(skipped.sum()), "0")
    np.fill_diagonal(ranges, 0)
    notes = [*log.notes, *failed.notes(), *drop_false_zeros(ranges)]
    for one, other in np.argwhere(np.triu(ranges == 0, 1))[:1]:
        pair = f"{quoted(log.names[one])} and {quoted(log.names[other])}"
        notes.append(f"{pair} have no range but 0, so they stand at one spot; leave it empty if the reading failed")
    return Network(tuple(log.names), ranges, notes=tuple(notes))
