"""Which columns of a long or a wide table hold a range, and which name its two nodes."""

import re
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.networkfile._header import Column, role_of, stem_and_unit
from rangeslot.networkfile._numbers import GAPS, METRES, is_number
from rangeslot.networkfile._table import Row
from rangeslot.text import quoted

TAG = "tag"
"""The name of the node that made a log and is not named in it."""
_RANGE = "(?:ranges?|distances?|dist|rng)"
_RANGE_TO = re.compile(
    rf"{_RANGE}(?:[ _.:-]*to[ _.-]+|[ _.:-]*)(.+)|[dr][ _.-]+(.+)|[dr](\d+)|(.+?)[ _.-]+{_RANGE}", re.IGNORECASE
)
_NAME_OF = re.compile(r"(?:anchor|an|node|id|addr|address)[ _.-]*(?:id)?[ _.-]*(\d+)(?:[ _.-]*id)?", re.IGNORECASE)
_PAIR = re.compile(r"(.+?)\s*(<?->|→|↔| to |[-–_/])\s*(.+)")
_UNIT = re.compile(r"\s*[(\[](?:in )?([a-z]+)[)\]]$|[ _]([a-z]+)$", re.IGNORECASE)
_NOT_A_NODE = re.compile(
    "raw|true|truth|gt|filtered|calibrated|corrected|mean|median|min|max|est|bias|var", re.IGNORECASE
)
_SAMPLE_ROWS = 200


class Link(NamedTuple):
    """Each end is a column of names, or one name for all rows."""

    a: Column | str
    b: Column | str
    range: Column

    def places(self) -> list[int]:
        return [column.place for column in self if isinstance(column, Column)]


def could_be_names(cells: list[str]) -> bool:
    """Times, signal levels and errors have fractions or signs. A data frame may write the name 7 as 7.0."""
    odd = [cell for cell in cells if re.fullmatch(r"-\d+|-?\d*[.,]\d*[1-9]\d*|\d+:\d\d:\d\d[.,]\d+", cell[:40])]
    return any(cells) and len(odd) <= len(cells) / 4


def _cells(body: list[Row], place: int) -> list[str]:
    return [row.cell(place) for row in body[:_SAMPLE_ROWS]]


def long_link(header: Row, found: dict[str, Column], body: list[Row], notes: list[str], placed: bool) -> Link | None:
    """The columns of a table with one reading in each row. With `placed`, it may be a table of positions instead."""
    if "a" in found and "b" in found:
        return Link(found["a"], found["b"], found["range"])
    taken = {found[role].place for role in ("range", "x", "y", "z", "unit") if role in found}
    spare = [Column(place, "", cell) for place, cell in enumerate(header.cells) if cell and place not in taken]
    known = [column for column in spare if role_of(column.heading) in ("name", "a", "b")]
    if len(known) > 2:  # a bare "id" beside "tag" and "anchor" counts the rows
        known = [column for column in known if stem_and_unit(column.heading)[0] not in ("id", "no", "nr", "number")]
    if placed:
        repeats = any(len(set(cells := _cells(body, column.place))) < len(cells) for column in known[:1])
        if len(known) != 2 or not repeats:
            return None
    if len(known) == 2:
        known.sort(key=lambda column: "anchor" in column.heading.lower())
        return Link(known[0], known[1], found["range"])
    if len(spare) < 2:
        return None
    others = [column for column in spare if role_of(column.heading) in ("", "unit")]
    others = [column for column in others if not body or could_be_names(_cells(body, column.place))]
    if len(known) == 1:  # the other end's names are of the same sort, or this is a count or a clock
        names = set(_cells(body, known[0].place))
        others = [c for c in others if names & set(cells := _cells(body, c.place)) or not all(map(is_number, cells))]
    elif len(others) == 2:
        one, other = (_cells(body, column.place) for column in others)
        others = [c for c, *cells in ((others[0], one, other), (others[1], other, one)) if not _is_clock(*cells)]
    ends = sorted(known + others)
    if len(ends) == 2:
        notes.append(f"the columns {quoted(ends[0].heading)} and {quoted(ends[1].heading)} were read as the two nodes")
        return Link(ends[0], ends[1], found["range"])
    if len(ends) == 1:
        notes.append(f"only the column {quoted(ends[0].heading)} names a node, so the other one is called {TAG}")
        return Link(TAG, ends[0], found["range"])
    raise InputError(f"line {header.line}: which columns name the two nodes? Head them a and b.")


def _is_clock(cells: list[str], names: list[str]) -> bool:
    """Whole numbers that rise, beside names that are no numbers."""
    if len(set(cells)) < 3 or not all(re.fullmatch(r"\d{1,19}", cell) for cell in cells) or any(map(is_number, names)):
        return False
    return sorted(cells, key=int) == cells


def wide_links(
    header: Row, units: list[str], found: dict[str, Column], body: list[Row], notes: list[str]
) -> list[Link]:
    """The columns of a table with a reading for each anchor, or each pair, in each row. Empty for any other table."""
    if "range" in found:
        return []
    columns = [_without_unit(place, cell, units) for place, cell in enumerate(header.cells) if cell]
    ranges = [(_anchor(match), column) for text, column in columns if (match := _RANGE_TO.fullmatch(text))]
    ranges = [(name, c) for name, c in ranges if not _NOT_A_NODE.fullmatch(name) and role_of(name) != "figure"]
    ids = {match[1]: column for text, column in columns if (match := _NAME_OF.fullmatch(text))}
    paired = bool(ranges) and all(name in ids for name, _ in ranges)
    if not paired and "a" in found and "b" in found and (ranges or _holds_names(found["a"], body)):
        return []
    if len(ranges) < 2 or (all(len(column.heading) <= 3 for _, column in ranges) and len(ranges) < len(columns) - 4):
        ranges, paired = _bare(columns, found, body) if "time" in found else [], False
    if len(ranges) < 2:
        return []
    pairs = [match for name, _ in ranges if (match := _PAIR.fullmatch(name))]
    if len(pairs) == len(ranges) and (len(pairs[0][2]) > 1 or {p[1] for p in pairs} & {p[3] for p in pairs}):
        return [Link(pair[1], pair[3], column) for pair, (_, column) in zip(pairs, ranges, strict=True)]
    tag = found.get("name", TAG)
    if isinstance(tag, Column) and len(body) > 2 and len(set(cells := _cells(body, tag.place))) == len(cells):
        tag = tag if "time" not in found or not all(map(is_number, cells)) else TAG  # it counts the rows
    source = f"the node in the column {quoted(tag.heading)}" if isinstance(tag, Column) else f"one node, called {TAG},"
    shown = ", ".join(quoted(column.heading) for _, column in ranges[:8]) + ", …" * (len(ranges) > 8)
    notes.append(f"the columns {shown} were read as ranges from {source} to the others")
    return [Link(tag, ids[name] if paired else name, column) for name, column in ranges]


def _anchor(match: re.Match[str]) -> str:
    return next(filter(None, match.groups())).strip("[]() ")


def _without_unit(place: int, heading: str, units: list[str]) -> tuple[str, Column]:
    text = heading[:200]
    if (match := _UNIT.search(text)) and (match[1] or match[2] in METRES):
        return text[: match.start()], Column(place, (match[1] or match[2]).lower(), heading)
    return text, Column(place, units[place] if units else "", heading)


def _holds_names(column: Column, body: list[Row]) -> bool:
    named = not re.fullmatch(r"a|.*1", stem_and_unit(column.heading)[0])  # as "from" is, and "anchor 1" is not
    cells = [cell for cell in _cells(body, column.place) if cell.lower() not in GAPS]
    return named or all(re.fullmatch(r"\d\d?", cell) or not is_number(cell) for cell in cells)


def _bare(columns: list[tuple[str, Column]], found: dict[str, Column], body: list[Row]) -> list[tuple[str, Column]]:
    """Beside a time, columns of lengths that are headed by nothing but the anchors' names."""
    if {"name", "x", "y"} <= found.keys():
        return []  # a track
    ranges = []
    for text, column in columns:
        role, words = role_of(column.heading), re.split(r"[._/ ]", text)
        if column.place == found["time"].place or (role not in ("", "a", "b") and len(text) > 1):
            continue
        if role in ("x", "y", "z") and "x" in found and "y" in found:
            continue
        if len(words) > 1 and role_of(words[-1]) in ("name", "x", "y", "z", "range"):
            return []  # the fields of some message
        cells = [cell for cell in _cells(body, column.place) if cell.lower() not in GAPS]
        lengths = sum(is_number(cell) and (not cell.startswith("-") or cell.rstrip("0.,") == "-1") for cell in cells)
        if lengths >= len(cells) / 2 and (not column.unit or column.unit in METRES):
            ranges.append((text, column))
    return ranges if body else []
