"""Works out which kind of table the first rows belong to, and where its columns are."""

from dataclasses import dataclass, field
from typing import Literal

from rangeslot.errors import InputError
from rangeslot.networkfile._header import Column, roles, stem_and_unit
from rangeslot.networkfile._names import name_key
from rangeslot.networkfile._numbers import GAPS, METRES, degrees_error, is_number
from rangeslot.networkfile._table import Row

Kind = Literal["positions", "ranges", "matrix"]
_TITLE_ROWS = 30
KINDS_HELP = "give positions (name,x,y[,z]), ranges (a,b,range_m) or a square matrix with names"


@dataclass
class Layout:
    kind: Kind
    start: int
    """Index of the first row of data."""
    columns: dict[str, Column]
    width: int
    names: list[str] = field(default_factory=list)
    """Of a matrix's columns."""
    header: Row | None = None
    note: str = ""


def find_layout(rows: list[Row]) -> Layout:
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        if row.cells[0] == "#" and len(row.cells) - 1 == max((len(r.cells) for r in rows[index + 1 :]), default=0) > 0:
            rows[index] = row = Row(row.line, row.cells[1:])  # "# name x y", split at its spaces
        if layout := _headed_matrix(rows, index) or _headed_list(rows, index):
            layout.header = row
            return layout
        if len(row.cells) > 2 and all(_is_data(other) for other in rows[index : index + 3]):
            break
    return _unheaded(rows)


def _is_data(row: Row) -> bool:
    return any(is_number(cell) for cell in row.cells[1:])


def _headed_list(rows: list[Row], index: int) -> Layout | None:
    cells = rows[index].cells
    found = roles(cells)
    if _is_data(rows[index]):
        return None
    if len(cells) > 3 and found.get("range", Column(0)).heading.lower() in ("d", "r"):
        del found["range"]  # more likely a node's name
    start = index + 1
    below = [cell.strip("()[] ").lower() for cell in rows[start].cells] if start < len(rows) else []
    if any(unit in METRES for unit in below) and not any(map(is_number, below)):  # a row of units
        below += [""] * len(cells)
        lengths = found.keys() & {"x", "y", "z", "depth", "range", "packet"}
        if all(below[found[role].place] for role in lengths):
            found |= {role: found[role]._replace(unit=below[found[role].place]) for role in lengths}
            start += 1
    used = {column.place for role, column in found.items() if role in ("x", "y", "z", "depth", "range", "packet")}
    spare = [Column(place) for place in range(len(cells)) if place not in used]
    if "x" in found and "y" in found:
        if found["x"].unit in ("deg", "degrees", "°"):
            raise degrees_error(rows[index].line)
        filled = [column for column in spare if any(row.cell(column.place) for row in rows[start:])]
        if "name" not in found and filled and filled[0].place < found["x"].place:
            found["name"] = next((column for column in filled if cells[column.place]), filled[0])
        return Layout("positions", start, found, len(cells))
    if "degrees" in found and len(cells) > 1:
        raise degrees_error(rows[index].line)
    if "range" in found and len(spare) >= 2:
        if "a" not in found or "b" not in found:
            named = [column for column in spare if cells[column.place]]
            if len(named) != 2:
                raise InputError(f"line {rows[index].line}: which columns name the two nodes? Head them a and b.")
            found["a"], found["b"] = named
        return Layout("ranges", start, found, len(cells))
    return None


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
    if len(cells) == len(body) > 1 and _is_square(body, 0) and not {"x", "y"} <= roles(cells).keys():
        return Layout("matrix", index + 1, {"range": Column(0, unit)}, len(cells), cells)
    return None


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
    pairs = ((rows[i].cell(offset + j), rows[j].cell(offset + i)) for i in range(size) for j in range(i))
    return size > 4 or all(_could_be_one_range(*pair) for pair in pairs)


def _could_be_one_range(there: str, back: str) -> bool:
    if there.lower() in GAPS or back.lower() in GAPS:
        return True
    try:
        low, high = sorted(float(cell.replace(",", ".")) for cell in (there, back))
    except ValueError:
        return there == back
    return 0 < high < 1.1 * low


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
    kind, order = _guess_columns(body)
    if kind == "matrix":
        names = [row.cells[0] if order else str(place + 1) for place, row in enumerate(body)]
        columns = {role: Column(place) for place, role in enumerate([*order, "range"])}
        return Layout(kind, start, columns, len(names) + len(order), names, note="no header: read as a range matrix")
    for role, column in roles(header.cells).items() if header else ():
        if header and role != "name" and order[column.place : column.place + 1] != [role]:
            raise InputError(f"line {header.line}: a column is missing, or its heading is not known; {KINDS_HELP}.")
    units = [stem_and_unit(cell)[1] for cell in header.cells] if header else []
    columns = {
        role: Column(place, units[place], header.cells[place]) if header and place < len(units) else Column(place)
        for place, role in enumerate(order)
    }
    note = f"{'unknown' if header else 'no'} header: the columns were read as {', '.join(order)}"
    return Layout(kind, start, columns, len(order), header=header, note=note)


def _guess_columns(body: list[Row]) -> tuple[Kind, list[str]]:
    width = len(body[0].cells)
    firsts, seconds = [row.cells[0] for row in body], [row.cell(1) for row in body]
    if len(body) > 2 and _is_square(body, 1):
        return "matrix", ["name"]
    if len(body) > 1 and _is_square(body, 0):
        return "matrix", []
    unnamed = all(map(is_number, firsts)) and not all(map(str.isdigit, firsts))
    if width in (2, 3) and (unnamed or (width == 2 and all(map(is_number, firsts)))):
        return "positions", ["x", "y", "z"][:width]
    if width == 3 and (sum(map(is_number, seconds)) <= len(body) / 2 or _is_numbered_links(body)):
        return "ranges", ["a", "b", "range"]
    if width in (3, 4) and is_number(seconds[0]):
        return "positions", ["name", "x", "y", "z"][: min(max(len(row.cells) for row in body), 4)]
    raise InputError(
        f"line {body[0].line}: the meaning of these {width} columns is not clear; add a header: {KINDS_HELP}."
    )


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
