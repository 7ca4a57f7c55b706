"""Works out which kind of table the first rows belong to, and where its columns are."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

from rangeslot.errors import InputError
from rangeslot.networkfile._header import KNOWN, TIME_UNITS, Column, role_of, roles, stem_and_unit
from rangeslot.networkfile._links import Link, could_be_names, long_link, wide_links
from rangeslot.networkfile._names import name_key
from rangeslot.networkfile._numbers import GAPS, METRES, degrees_error, is_number
from rangeslot.networkfile._table import KINDS_HELP, Row
from rangeslot.text import quoted

Kind = Literal["positions", "ranges", "matrix"]
_TITLE_ROWS = 30
_TIME = re.compile(r"\d+[.,]\d+|1\d{9}(?:\d{3})?|(?:[\d-]{10}[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-][\d:]+)?")
_LENGTHS = ("x", "y", "z", "depth", "altitude", "range")


@dataclass
class Layout:
    kind: Kind
    start: int
    """Index of the first row of data."""
    columns: dict[str, Column]
    """Those that are read, by role."""
    width: int
    names: list[str] = field(default_factory=list)
    """Of a matrix's columns."""
    header: Row | None = None
    notes: list[str] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    """The readings in each row of ranges: one in a long table, several in a wide one."""
    not_a_site: str = ""
    """Why a log has no ranges to plan by."""
    guessed: bool = False
    """No heading said what the columns are."""

    @property
    def header_line(self) -> int:
        return self.header.line if self.header else 1


def find_layout(rows: list[Row]) -> Layout:
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        if row.cells[0] == "#" and len(row.cells) - 1 == max((len(r.cells) for r in rows[index + 1 :]), default=0) > 0:
            rows[index] = row = Row(row.line, row.cells[1:])  # "# name x y", split at its spaces
        if layout := _headed_matrix(rows, index) or _headed_list(rows, index):
            layout.header = row
            return layout
        if len(row.cells) > 2 and all(_is_data(other) for other in rows[index : index + 3]):
            break
    return replace(_unheaded(rows), guessed=True)


def _is_data(row: Row) -> bool:
    return any(is_number(cell) for cell in row.cells[1:])


def _headed_list(rows: list[Row], index: int) -> Layout | None:
    header, start = rows[index], index + 1
    cells, found = header.cells, roles(header.cells)
    if _is_data(header) and not ("time" in found and all(cell.isdigit() for cell in cells[1:])):
        return None
    if len(cells) > 3 and found.get("range", Column(0)).heading.lower() in ("d", "r"):
        del found["range"]  # more likely a node's name
    if "range" not in found and {"a", "b"} <= found.keys():
        kinds = [place for place, cell in enumerate(cells) if re.match(r"(?:range|distance)[ _][^\W\d]", cell.lower())]
        if len(kinds) == 1:  # such as range_raw
            found["range"] = Column(kinds[0], stem_and_unit(cells[kinds[0]])[1], cells[kinds[0]])
    below = [cell.strip("()[] ").lower() for cell in rows[start].cells] if start < len(rows) else []
    units: list[str] = []
    words = {column.place for column in _only(found, "unit", "a", "b").values()}  # as in "A,B,n/a,ft"
    measured = [cell for place, cell in enumerate(below) if place not in words]
    if any(unit in METRES for unit in measured) and not any(map(is_number, below)):  # a row of units
        below += [""] * len(cells)
        measures = found.keys() & {*_LENGTHS, "packet"}
        if all(below[found[role].place] for role in measures):
            measures |= {"time"} & found.keys()
            found |= {
                role: found[role]._replace(unit=below[found[role].place] or found[role].unit) for role in measures
            }
            start, units = start + 1, below
    elif below and all(cell in TIME_UNITS or cell in GAPS or not cell.strip("-:") for cell in below):  # or of dashes
        if "time" in found and (unit := rows[start].cell(found["time"].place).strip("()[] ")) in TIME_UNITS:
            found["time"] = found["time"]._replace(unit=unit)
        start += 1
    body = rows[start:]
    if "unit" in found and not _holds_units(found["unit"], body):
        del found["unit"]  # a device is a unit too
    layout = Layout("ranges", start, _only(found, "time", "date", "quality", "valid", "unit"), len(cells))
    placed = "x" in found and "y" in found
    if placed and _lists_nodes(found, body):
        return _positions(header, start, found, body)
    if (not placed or "time" in found) and (links := wide_links(header, units, found, body, layout.notes)):
        layout.links = links
        if placed:
            layout.not_a_site = "this is a log of a moving tag over time, not a list of nodes"
    elif "range" in found and (link := long_link(header, found, body, layout.notes, placed)):
        layout.links = [link]
        if isinstance(link.a, str):
            layout.not_a_site = (
                f"only one column names a node, {quoted(cells[link.places()[0]])}, and a range needs two"
            )
    elif placed:
        return _positions(header, start, found, body)
    elif "degrees" in found and len(cells) > 1:
        raise degrees_error(header.line)
    else:
        return None
    return layout


def _only(found: dict[str, Column], *wanted: str) -> dict[str, Column]:
    return {role: found[role] for role in wanted if role in found}


def _holds_units(column: Column, body: list[Row]) -> bool:
    cells = {row.cell(column.place).lower() for row in body}
    return any(cell in METRES or cell in ("px", "ticks", "deg", "ns", "ps") for cell in cells)


def _lists_nodes(found: dict[str, Column], body: list[Row]) -> bool:
    """Whether each row has a name of its own. In a log, an id may count the rows."""
    if "name" not in found or ("time" in found and {"a", "b", "range"} <= found.keys()):
        return False
    return len({row.cell(found["name"].place) for row in body}) == len(body)


def _positions(header: Row, start: int, found: dict[str, Column], body: list[Row]) -> Layout:
    if found["x"].unit in ("deg", "degrees", "°"):
        raise degrees_error(header.line)
    layout = Layout(
        "positions", start, _only(found, "name", "x", "y", "packet", "time", "date", "unit"), len(header.cells)
    )

    def filled(column: Column) -> bool:
        return any(row.cell(column.place) for row in body)

    # Under water, an altitude is counted from the sea bed.
    if third := [role for role in ("z", "depth", "altitude") if role in found and filled(found[role])]:
        layout.columns["depth" if third[0] == "depth" else "z"] = taken = found[third[0]]
        if len(third) > 1:
            both = " and ".join(quoted(found[role].heading) for role in third)
            layout.notes.append(f"the columns {both} each give the third axis; {quoted(taken.heading)} was taken")
    elif empty := [found[role].heading for role in ("z", "depth", "altitude") if role in found]:
        layout.notes.append(f"the column {quoted(empty[0])} is empty, so all nodes are at one height")
    if "name" not in found:
        used = {column.place for column in _only(found, *_LENGTHS, "packet", "time", "unit").values()}
        before = [Column(place) for place in range(min(found["x"].place, found["y"].place)) if place not in used]
        if spare := [column for column in before if filled(column)]:
            layout.columns["name"] = name = next((column for column in spare if header.cells[column.place]), spare[0])
            if (heading := header.cells[name.place]).strip("#") and is_number(body[0].cell(name.place)):
                layout.notes.append(f"the numbers in the column {quoted(heading)} were read as names")
        elif "time" in found and len({row.cell(found["time"].place) for row in body}) > 1:
            raise InputError(
                f"line {header.line}: this is a log over time, not a list of nodes; give each node's name,x,y[,z], or"
                " a track as time_s,name,x,y[,z]."
            )
    return layout


def _headed_matrix(rows: list[Row], index: int) -> Layout | None:
    """A row of names over rows that start with the same names, or over a bare square."""
    cells, body = rows[index].cells, rows[index + 1 :]
    if not body:
        return None
    titles = [stem_and_unit(row.cells[0])[1] for row in rows[: index + 1]]
    unit = next((unit for unit in reversed(titles) if unit in METRES), "")
    down, named = {name_key(row.cells[0]) for row in body}, {"name": Column(0), "range": Column(1, unit)}
    for names in (cells, cells[1:]):
        same = len(names) == len(body) and set(map(name_key, names)) == down
        corner_is_data = names is not cells and is_number(cells[0])
        if same and not corner_is_data and (not cells[0] or not any(map(is_number, names)) or _blank_diagonal(body, 1)):
            return Layout("matrix", index + 1, named, len(names) + 1, names)
    across = set(map(name_key, cells[1:]))
    if len(across & down) >= max(2, len(across) - 1) and (not _is_data(rows[index]) or not cells[0]):
        # A row is missing or misspelt, which the matrix's reader will say, or the last column holds remarks.
        remarks = name_key(cells[-1]) not in down and not any(is_number(row.cell(len(cells) - 1)) for row in body)
        names = cells[1:-1] if remarks else cells[1:]
        return Layout("matrix", index + 1, named, len(names) + 1, names)
    if len(cells) == len(body) > 1 and _is_square(body, 0) and not _heads_axes(cells, body):
        return Layout("matrix", index + 1, {"range": Column(0, unit)}, len(cells), cells)
    return None


def _heads_axes(cells: list[str], body: list[Row]) -> bool:
    """Over a symmetric square, north and east are nodes if there is a south or a gate beside them."""
    return {"x", "y"} <= roles(cells).keys() and (all(map(role_of, cells)) or not _is_symmetric(body, 0))


def _is_blank(cell: str) -> bool:
    return cell.lower() in GAPS or not cell.strip("0.,")


def _blank_diagonal(rows: list[Row], offset: int) -> bool:
    return all(_is_blank(row.cell(offset + place)) for place, row in enumerate(rows))


def _is_square(rows: list[Row], offset: int) -> bool:
    """As wide as it is long, with nothing on the diagonal, and alike on both sides of it."""
    size = len(rows)
    if not size + offset - 1 <= max(len(row.cells) for row in rows) <= size + offset or not _blank_diagonal(
        rows, offset
    ):
        return False
    # Only a few rows of positions can be taken for a square, and then only if they are symmetric.
    return size > 4 or _is_symmetric(rows, offset)


def _is_symmetric(rows: list[Row], offset: int) -> bool:
    pairs = ((rows[i].cell(offset + j), rows[j].cell(offset + i)) for i in range(len(rows)) for j in range(i))
    return all(_could_be_one_range(*pair) for pair in pairs)


def _could_be_one_range(there: str, back: str) -> bool:
    if there.lower() in GAPS or back.lower() in GAPS:
        return True
    try:
        low, high = sorted(float(cell.replace(",", ".")) for cell in (there, back))
    except ValueError:
        return there == back
    return 0 < high < 1.25 * low


def _unheaded(rows: list[Row]) -> Layout:
    start = next((index for index, row in enumerate(rows[:_TITLE_ROWS]) if _is_data(row)), None)
    if start is None:
        raise InputError(f"no table of nodes was found; {KINDS_HELP}.")
    while start + 1 < len(rows) and len(rows[start].cells) == 2 < len(rows[start + 1].cells) and start < _TITLE_ROWS:
        if is_number(rows[start].cells[0]) or rows[start].cells[1] == "0":
            break
        start += 1  # a title such as "Survey,2024"
    header = rows[start - 1] if start and len(rows[start - 1].cells) == len(rows[start].cells) else None
    if header and {cell for row in rows[start:] for cell in row.cells[:2]} & set(header.cells[:2]):
        start, header = start - 1, None  # it names a node, so it is data, with a fault that its reader will report
    body = rows[start:]
    try:
        kind, order = _guess_columns(body)
    except InputError:
        if header:
            raise InputError(f"the headings on line {header.line} are not known; those that are: {KNOWN}.") from None
        raise
    if kind == "matrix":
        names = [row.cells[0] if order else str(place + 1) for place, row in enumerate(body)]
        columns = {role: Column(place) for place, role in enumerate([*order, "range"])}
        return Layout(kind, start, columns, len(names) + len(order), names, notes=["no header: read as a range matrix"])
    for role, column in roles(header.cells).items() if header else ():
        if header and role != "name" and order[column.place : column.place + 1] != [role]:
            raise InputError(f"line {header.line}: a column is missing, or its heading is not known; {KINDS_HELP}.")
    units = [stem_and_unit(cell)[1] for cell in header.cells] if header else []
    columns = {
        role: Column(place, units[place], header.cells[place]) if header and place < len(units) else Column(place)
        for place, role in enumerate(order)
    }
    note = f"{'unknown' if header else 'no'} header: the columns were read as {', '.join(order)}"
    links = [Link(columns.pop("a"), columns.pop("b"), columns.pop("range"))] if kind == "ranges" else []
    return Layout(kind, start, columns, len(order), header=header, notes=[note], links=links)


def _guess_columns(body: list[Row]) -> tuple[Kind, list[str]]:
    width = len(body[0].cells)
    firsts, seconds = [row.cells[0] for row in body], [row.cell(1) for row in body]
    if len(body) > 2 and _is_square(body, 1):
        return "matrix", ["name"]
    if len(body) > 1 and _is_square(body, 0):
        return "matrix", []
    if (
        width == len(body) > 2
        and _blank_diagonal(body, 0)
        and sum(_is_blank(c) for r in body for c in r.cells) == width
    ):
        raise InputError(
            f"line {body[0].line}: these numbers could be positions, or a matrix whose two directions disagree; add"
            " a header: name,x,y[,z], or the nodes' names."
        )
    if width == 4 and _is_log(body):
        return "ranges", ["time", "a", "b", "range"]
    unnamed = all(map(is_number, firsts)) and not all(map(str.isdigit, firsts))
    if width in (2, 3) and (unnamed or (width == 2 and all(map(is_number, firsts)))):
        return "positions", ["x", "y", "z"][:width]
    if width == 3 and (sum(map(is_number, seconds)) <= len(body) / 2 or _is_numbered_links(body)):
        return "ranges", ["a", "b", "range"]
    if width in (3, 4) and is_number(seconds[0]) and not all(map(_TIME.fullmatch, firsts)):
        return "positions", ["name", "x", "y", "z"][: min(max(len(row.cells) for row in body), 4)]
    raise InputError(
        f"line {body[0].line}: the meaning of these {width} columns is not clear; add a header: {KINDS_HELP}."
    )


def _is_log(body: list[Row]) -> bool:
    """Tell "0.1,1,2,8.4" as a time, two nodes and a range from the same line as a name and a position."""
    firsts, pairs = [row.cells[0] for row in body], [(row.cell(1), row.cell(2)) for row in body]
    ends = [end for pair in pairs for end in pair]
    if not all(_TIME.fullmatch(cell) or cell.isdigit() for cell in firsts) or not could_be_names(ends):
        return False
    if any(a == b for a, b in pairs):
        return False
    if any(map(_TIME.fullmatch, firsts)) or not any(map(is_number, ends)):
        return True
    if (
        len(set(pairs)) <= len(body) * 2 / 3
        and not any(_is_blank(row.cell(3)) for row in body)
        and firsts[-1] != str(len(body))
    ):
        raise InputError(
            f"line {body[0].line}: these numbers could be positions or a log; add the header name,x,y,z or"
            " time_s,a,b,range_m."
        )
    return False


def _is_numbered_links(body: list[Row]) -> bool:
    """Tell "1,9,8.2" as a range from node 1 to node 9 from the same line as node 1 at (9, 8.2)."""
    firsts, seconds = [row.cells[0] for row in body], [row.cell(1) for row in body]
    shared = set(firsts) & set(seconds)
    if not all(second.isdigit() for second in seconds):
        return any(not is_number(name) for name in shared)
    if not any(map(str.isdigit, firsts)) or any(row.cells[0] == row.cell(1) or _is_blank(row.cell(2)) for row in body):
        return False
    if len(set(firsts)) < len(body) - 1 or (len(shared) >= 1 and len(set(firsts + seconds)) <= len(body) + 1):
        return True
    if len(set(firsts)) == len(body) > 1:
        return False
    raise InputError(
        f"line {body[0].line}: these numbers could be positions or ranges; add the header name,x,y or a,b,range_m."
    )
