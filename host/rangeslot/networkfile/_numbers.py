"""Cells to metres: decimal points or commas, thousands marks and units."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rangeslot.errors import InputError
from rangeslot.text import quoted

METRES = {
    name: size
    for size, names in {
        1.0: "m meter meters metre metres",
        0.1: "dm",
        0.01: "cm centimeter centimeters centimetre centimetres zentimeter",
        0.001: "mm millimeter millimeters millimetre millimetres",
        1000.0: "km kilometer kilometers kilometre kilometres",
        0.3048: "ft feet foot",
        0.0254: "in inch inches",
        0.9144: "yd yards",
        1609.344: "mi miles",
        1852.0: "nmi",
    }.items()
    for name in names.split()
}
LONGEST_M = 1e12
GAPS = frozenset(["", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none"])
_NUMBER = re.compile(r"([+-]?)\s?(\d+(?:[ ']\d{3})*(?:[.,]\d+)*\.?|[.,]\d+)(e[+-]?\d{1,3})?\s*([a-z]*)")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {".": re.compile(r"\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"), ",": re.compile(r"\d{1,3}(\.\d{3})+(,\d*)?")}
_TYPOGRAPHY = str.maketrans("−–’", "--'")


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 64:
        return None
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).lower().removeprefix("'"))
    return match if match and (not match[4] or match[4] in METRES) and _decimal_mark(match[2]) != "bad" else None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def has_unit(cell: str) -> bool:
    return cell[-1:].isalpha() and is_number(cell)


def shows_decimal_mark(cell: str) -> bool:
    return (match := _match(cell)) is not None and _decimal_mark(match[2]) in (".", ",")


def _decimal_mark(digits: str) -> str:
    """The decimal mark that these digits show: "." or ",", "" for none, "either" for 1,234, or "bad"."""
    if _EITHER.fullmatch(digits):
        return "either"
    marks = re.findall("[.,]", digits)
    if len(marks) < 2:
        return "".join(marks)
    return next((mark for mark, grouped in _GROUPED.items() if grouped.fullmatch(digits)), "bad")


def to_metres(
    cells: Sequence[str], lines: Sequence[int], unit_m: float | NDArray[np.float64], separator: str, what: str
) -> NDArray[np.float64]:
    """Read all of a file's lengths together, since only the others can tell what 1,234 means."""
    together = "".join(cells)
    if separator == ";" and "." in together and np.min(unit_m) <= METRES["mm"]:
        marked = [place for place, cell in enumerate(cells) if "." in cell or "," in cell]
        if all("." in cells[place] and _EITHER.fullmatch(cells[place].lstrip("-")) for place in marked):
            raise _either_error(cells[marked[0]], lines[marked[0]])  # nobody measures micrometres
    decimal = "," if separator == ";" and "." not in together else "."
    try:
        if "_" in together:  # float() takes 1_0 for 10
            raise ValueError
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        with np.errstate(over="ignore"):
            values = np.fromiter(map(float, plain), np.float64, len(cells)) * unit_m
    except ValueError:
        values = _spelled_otherwise(cells, lines, np.broadcast_to(unit_m, len(cells)), separator, what)
    for place in np.flatnonzero(~(np.abs(values) <= LONGEST_M))[:1]:
        raise InputError(f"line {lines[place]}: the {what} {quoted(cells[place])} is not a usable number; correct it.")
    return values


def _spelled_otherwise(
    cells: Sequence[str], lines: Sequence[int], unit_m: NDArray[np.float64], separator: str, what: str
) -> NDArray[np.float64]:
    parts = []
    for cell, line in zip(cells, lines, strict=True):
        match = _match(cell)
        if not match:
            if re.search(r"\d\s*[°º]|^[NSEW]\s?\d+\.\d+$|^\d+\.\d+\s?[NSEW]$", cell):
                raise degrees_error(line)
            found = f"{quoted(cell)} is not a number" if cell else "is empty"
            raise InputError(f"line {line}: the {what} {found}; give a length such as 12.5.")
        parts.append((*match.groups(""), _decimal_mark(match[2])))
    shown = {part[-1] for part in parts} & {".", ","}
    undecided = {part[1][-4] for part in parts if part[-1] == "either"}
    if not shown and undecided != {".", ","} and (separator in "; " or undecided != {","}):
        shown = undecided
    values = np.empty(len(cells))
    for place, (sign, digits, exponent, unit, mark) in enumerate(parts):
        if mark == "either":
            if len(shown) != 1:
                raise _either_error(cells[place], lines[place])
            (mark,) = shown
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        values[place] = float(sign + plain + exponent) * (METRES[unit] if unit else float(unit_m[place]))
    return values


def _either_error(cell: str, line: int) -> InputError:
    return InputError(
        f"line {line}: {quoted(cell)} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}; write the file"
        " with decimal points and no thousands marks."
    )


def degrees_error(line: int) -> InputError:
    return InputError(
        f"line {line}: this looks like latitude and longitude, but positions are in metres; project them (to UTM, say)"
        " and head the columns x_m and y_m."
    )
