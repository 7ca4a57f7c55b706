"""Finds the nodes in a document, in the shapes that other systems keep them, and lays them out as a table."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rangeslot.errors import InputError
from rangeslot.networkfile._document import Tree, parse
from rangeslot.networkfile._header import role_of, roles, stem_and_unit
from rangeslot.networkfile._numbers import METRES, is_number
from rangeslot.networkfile._remarks import stated_unit
from rangeslot.networkfile._table import Table, as_text
from rangeslot.text import quoted

Record = dict[str, str]
_PLACE = "(?:pos|positions?|coords?|coordinates?|location|xyz|xy|translation|origin|pose|point)"
_PLACE_KEY = re.compile(f"(?:initial|anchor|node|local|world)?{_PLACE}")
_PLACE_OF = re.compile(rf"(.+?)[_./ -]{_PLACE}(?:_([a-z]+))?", re.IGNORECASE)
_AXIS_OF = re.compile(r"(.+?)[_./ -]([xyz](?:_[a-z]+)?)", re.IGNORECASE)
_NODES = re.compile("anchor|beacon|node|board|device|station|modem", re.IGNORECASE)
_MOST_KEYS = 60
_SHAPES = 'give a list such as [{"name": "A", "x": 0, "y": 0}], or a map such as {"A": [0, 0, 2]}'


class Group(NamedTuple):
    """Entries that stand together in a document."""

    path: str
    records: list[Record]
    unit: str
    left_out: list[str]


def as_table(text: str, form: str, notes: list[str]) -> tuple[list[str], Table]:
    """What to call each of the table's lines, and the table."""
    tree = parse(text, form)
    group = _rig(tree) if form == "TOML" else _chosen(list(_groups(tree, "", "")), form, notes)
    if group.left_out:
        notes.append(f"{_listed(group.left_out)} gave no node, and {'were' if group.left_out[1:] else 'was'} left out")
    unit = group.unit
    if not unit and form == "YAML":
        comments = [(line, row.partition("#")[2][:500]) for line, row in enumerate(text.split("\n"), 1) if "#" in row]
        unit = stated_unit(comments, notes)
    keys = [key for key in dict.fromkeys(key for record in group.records for key in record) if not is_number(key)]
    if len(keys) > _MOST_KEYS:
        raise InputError(f"the entries have over {_MOST_KEYS} different keys; keep those of the name and the position.")
    found = roles(keys)
    name = keys[found["name"].place] if "name" in found else ""
    shared = {"unit": unit} if unit and "unit" not in found else {}
    if not name and "range" not in found:
        notes.append("the entries have no names, and were numbered from 1")
        name, keys = "name", ["name", *keys]
        for number, record in enumerate(group.records, 1):
            record[name] = str(number)
    # The first column counts the rows, so that no name is taken for a comment or a total.
    rows = [
        [str(i), *(record.get(key, "") for key in keys), *shared.values()] for i, record in enumerate(group.records)
    ]
    labels = [f"entry {i}" + (f" ({quoted(r[name])})" if r.get(name) else "") for i, r in enumerate(group.records, 1)]
    return ["the keys", *labels], Table(as_text([["", *keys, *shared], *rows]), ",")


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:6])) + ", …" * (len(names) > 6)


def _rig(tree: Tree) -> Group:
    """Only where a rig's boards stand. Its other keys are for `rangeslot hil` to check."""
    rig = _lower(tree)
    if rig.get("format", "1") != "1":
        raise InputError("this version reads rig files of format 1 only; upgrade rangeslot.")
    if not isinstance(boards := rig.get("boards"), list) or not boards:
        raise InputError("this TOML is no rig file; give each board a [[boards]] table with a name and a position.")
    records = []
    for board in map(_lower, boards):
        if not isinstance(name := board.get("name"), str):
            raise InputError("a board of this rig has no name; give it one.")
        if not (point := _point(board.get("position", ""), "m")):
            raise InputError(f"the board {quoted(name)} has no position; give it position = [x, y, z] in metres.")
        records.append({"name": name, "x_m": "", "y_m": "", "z_m": "0"} | point)
    return Group("boards", records, "", [])


def _lower(tree: Tree) -> dict[str, Tree]:
    return {key.lower(): value for key, value in tree.items()} if isinstance(tree, dict) else {}


def _chosen(groups: list[Group], form: str, notes: list[str]) -> Group:
    if not groups:
        raise InputError(f"this is {form}, but no positions were found in it; {_SHAPES}.")
    likely = [group for group in groups if len(group.records) > 1] or groups
    if len(likely) > 1:
        likely = [group for group in likely if _NODES.search(group.path.rpartition("/")[2])] or likely
    if len(likely) > 1:
        raise InputError(f"{_listed([group.path for group in likely])} each hold positions; keep one of them.")
    if others := [group.path for group in groups if group is not likely[0]]:
        notes.append(f"the nodes were read from {quoted(likely[0].path)}, and not from {_listed(others)}")
    return likely[0]


def _groups(tree: Tree, path: str, unit: str) -> Iterator[Group]:
    if isinstance(tree, str):
        return
    if isinstance(tree, list):
        children = {f"entry {number}": item for number, item in enumerate(tree, 1)}
        records = {key: record for key, item in children.items() if (record := _listed_entry(item))}
        left_out = [key for key in children if key not in records]
    else:
        children = tree
        unit = next((value for key, value in tree.items() if isinstance(value, str) and role_of(key) == "unit"), unit)
        if columns := _parallel(tree):
            yield Group(path or "the top level", columns, _checked(unit), [])
            return
        records, left_out = _keyed(tree)
    inner = [
        group
        for key, child in children.items()
        if key not in records
        for group in _groups(child, f"{path}/{key}" if path else key, unit)
    ]
    if records:
        yield Group(path or "the top level", list(records.values()), _checked(unit), left_out)
    yield from inner


def _checked(unit: str) -> str:
    if unit and unit.lower() not in METRES:
        raise InputError(f"{quoted(unit)} is no unit of length; use m, cm, mm, km, ft or in.")
    return unit


def _point(value: Tree, unit: str = "") -> Record:
    """From [1, 2, 3] or "1, 2, 3"."""
    if isinstance(value, str):
        value = list(
            re.split(r"\s*;\s*|,\s+|\s+(?=[-+.\d])" if re.search(r"[;\s]", value) else ",", value.strip("[]() "))
        )
    if not isinstance(value, list) or len(value) not in (2, 3):
        return {}
    cells = [cell for cell in value if isinstance(cell, str)]
    if len(cells) < len(value) or sum(map(is_number, cells)) < 2:
        return {}
    return {f"{axis}_{unit}".rstrip("_"): cell for axis, cell in zip("xyz", cells, strict=False)}


def _record(entry: dict[str, Tree], unit: str = "") -> Record:
    """An entry's plain values, with those of its position, however deep that lies."""
    record: Record = {}
    placed = False
    for key, value in entry.items():
        stem, own_unit = stem_and_unit(key)
        place = {}
        if _PLACE_KEY.fullmatch(stem):
            place = _record(value, own_unit or unit) if isinstance(value, dict) else _point(value, own_unit or unit)
        if place and placed:
            raise InputError(f"an entry has two positions, of which one is {quoted(key)}; keep one.")
        if place:
            record, placed = record | place, True
        elif isinstance(value, str):
            record[f"{key}_{unit}" if unit and key.lower() in ("x", "y", "z") else key] = value
    return record


def _entry(value: Tree) -> Record:
    """A position or a range, or nothing."""
    if not isinstance(value, dict):
        return _point(value)
    record = _record(value) if len(value) <= _MOST_KEYS else {}
    found = set(map(role_of, record))
    return record if {"x", "y"} <= found or ("range" in found and found & {"a", "b", "name"}) else {}


def _listed_entry(item: Tree) -> Record:
    if isinstance(item, list) and item and isinstance(name := item[0], str):
        point = _point(item[1]) if len(item) == 2 and isinstance(item[1], list) else {}
        if point := point or (_point(item[1:]) if len(item) == 4 or not is_number(name) else {}):
            return {"name": name} | point
    if isinstance(item, dict) and len(item) == 1:  # "- A: [1, 2]"
        return _entry(item) or next(iter(_keyed(item)[0].values()), {})
    return _entry(item)


def _parallel(tree: dict[str, Tree]) -> list[Record]:
    """From a list for each axis, or a list of names beside a list of positions."""
    columns: dict[str, list[Tree]] = {}
    for key, value in tree.items():
        if isinstance(value, list) and len(columns) < _MOST_KEYS:
            short = re.sub(rf"^(?:{_NODES.pattern})s?[_. ]?", "", key, flags=re.IGNORECASE)
            short = re.sub(r"(?<=id)s$|(?<=name)s$|(?<=^[xyz])s$", "", short)
            if role_of(short) in ("name", "x", "y", "z", "depth") or _PLACE_KEY.fullmatch(stem_and_unit(short)[0]):
                columns[short] = value
    found = set(map(role_of, columns))
    if not ({"x", "y"} <= found or {"name", ""} <= found):
        return []
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"the lists {_listed(list(columns))} differ in length; give each one entry for each node.")
    records = [_entry(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return records if all(records) else []


def _keyed(tree: dict[str, Tree]) -> tuple[dict[str, Record], list[str]]:
    """The nodes of a map, which may hold other settings too, and the keys that look like nodes and are none."""
    records: dict[str, Record] = {}
    marked: dict[str, Record] = {}  # their keys say that they are positions
    for key, value in tree.items():
        if isinstance(value, str) and (axis := _AXIS_OF.fullmatch(key)) and is_number(value):
            marked.setdefault(axis[1], {"name": axis[1]})[axis[2].lower()] = value
        elif (place := _PLACE_OF.fullmatch(key)) and (record := _entry({f"position_{place[2] or ''}": value})):
            marked[key] = {"name": place[1]} | record
        elif not _PLACE_KEY.fullmatch(stem_and_unit(key)[0]) and (record := _entry(value)):
            records[key] = {"name": key} | record
    marked = {key: record for key, record in marked.items() if len(record) > 2}
    chosen = marked if len(marked) > 1 else records | marked
    families = Counter(map(_family, chosen))
    if any(isinstance(value, str) and key not in chosen and role_of(key) != "unit" for key, value in tree.items()):
        numbered = {key: record for key, record in chosen.items() if families[_family(key)] > 1}
        chosen = numbered if any(_NODES.search(key) for key in numbered) else chosen  # among settings, such as gravity
    alike = {_family(key) for key in chosen}
    all_maps = all(isinstance(tree.get(key), dict) for key in chosen)
    left_out = [
        key
        for key, value in tree.items()
        if key not in chosen
        and (
            key in records
            or key in marked
            or _family(key) in alike
            or not isinstance(value, str)
            or (all_maps and not value)
        )
    ]
    return chosen, left_out


def _family(key: str) -> str:
    return re.sub(r"\d+", "0", key)
