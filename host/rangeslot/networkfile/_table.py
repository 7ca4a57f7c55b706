"""Text to rows of cells: finds the separator, and drops what holds no data."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rangeslot.errors import InputError
from rangeslot.files import MB
from rangeslot.networkfile._blocks import Block, split_plain
from rangeslot.networkfile._names import TOO_MANY
from rangeslot.networkfile._numbers import is_number
from rangeslot.scheduling import MAX_NODES

if TYPE_CHECKING:
    from _csv import Reader

KINDS_HELP = "give positions (name,x,y[,z]), ranges (a,b,range_m) or a square matrix with names"
_LONGEST_LINE = MB
_MOST_LINES = 20_000_000
_SEPARATORS = "\t;,| "
_SAMPLE_ROWS = 50
_SAMPLE_CELLS = 50
_SAMPLE_CHARACTERS = 100_000
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
_COMMENT = re.compile(r"#|//|```")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_CODE = re.compile(
    r"\A\s*(?:#!/|<[?!]|<\w+[^<>\n]*>\s*<)|^[^#\n]*[\w)] ?\{ *\n"
    r"|^import [\w.*]+(?: as \w+)?;?$",
    re.MULTILINE,
)
_LABELLED = re.compile(
    r'^([^,;:=#"\n]{1,200})(?:=|(?<!^\d)(?<!^\d\d):|: )[ \t]*+[(\[]? *+([-+−]?[\d.]++ ?[a-z]{0,2}[,; \t]'
    r"[^\n()\[\]:=#]*+)"
    r"[)\]]?[,; ]*+(?:#.*)?$",
    re.MULTILINE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table:
    """A text's first rows, to work out its layout from, and the means to go through all of them."""

    def __init__(self, text: str, separator: str = "") -> None:
        text = text.replace("\u200b", "")
        if text.count("\n") > _MOST_LINES:
            raise InputError(f"this has more than {_MOST_LINES:,} lines, which is the limit; split it.")
        if not separator and (declared := _DECLARED.match(text)):
            separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
        if separator in ('"', "\n") or (not separator and _CODE.search(text[:_SAMPLE_CHARACTERS])):
            raise InputError(f"this is not a table, and looks like a script or markup; {KINDS_HELP}.")
        if not separator:
            text = _labels_as_cells(text)
            separator = max(_SEPARATORS, key=lambda candidate: _fit(text[:_SAMPLE_CHARACTERS], candidate))
        self.text, self.separator = text, separator
        head = []
        for row in islice(_rows(text, separator), MAX_NODES + 50):
            if len(row.cells) > MAX_NODES + 2:
                raise InputError(f"line {row.line}: {TOO_MANY}")
            head.append(row)
        self.margin = min((next(place for place, cell in enumerate(row.cells) if cell) for row in head), default=0)
        """Empty columns on the left."""
        self.head = [Row(row.line, row.cells[self.margin :]) for row in head]

    def rows(self, first_line: int) -> Iterator[Row]:
        rows = _rows(self.text, self.separator)
        return (Row(line, cells[self.margin :] or [""]) for line, cells in rows if line >= first_line)

    def blocks(self, width: int) -> Iterator[Block]:
        """All rows as they stand, in blocks that suit so many columns."""
        line = 1
        if self.separator != " " and '"' not in self.text:
            for stretch in _stretches(self.text, min(max(30_000, 2000 * width), _LONGEST_LINE)):
                if stretch.strip(f"{self.separator} \n"):  # a spreadsheet may save a million empty rows
                    yield split_plain(stretch, self.separator, line, self.margin)
                line += stretch.count("\n")
            return
        reader, count = _reader(self.text, self.separator), min(3000, 500_000 // (self.margin + width))
        try:
            while raw := list(islice(reader, count)):
                lines = np.arange(line, line + len(raw))
                if reader.line_num != lines[-1]:
                    lines[1:] += np.cumsum(["".join(cells).count("\n") for cells in raw[:-1]], dtype=np.int64)
                yield Block(lines, raw, self.margin)
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"a cell before line {reader.line_num} does not end; close its quotation mark.") from None

    def remarks(self, first_line: int) -> list[tuple[int, str]]:
        """The titles above `first_line`, and the comments among the first lines."""
        lines = enumerate(self.text[:_SAMPLE_CHARACTERS].split("\n")[: first_line + MAX_NODES], 1)
        return [(line, text[:500]) for line, text in lines if line < first_line or _COMMENT.match(text.lstrip('" '))]


def _labels_as_cells(text: str) -> str:
    """Make "A1: 25.5, 0.2" and "A1 = (25.5, 0.2)" rows of three cells, unless a header counts them as two."""
    sample = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_ROWS]
    lines = [line for line in sample if line.strip() and not _COMMENT.match(line)]
    matches = [_LABELLED.match(line) for line in lines]
    rows = [match for match in matches if match]
    if not rows or len(rows) < len(lines) / 2 or len(text) > 10 * _SAMPLE_CHARACTERS:
        return text
    if len({row[1] for row in rows}) < len(rows) and all(re.match(r"\d+[,; \t]", row[2]) for row in rows):
        return text  # "Room: 1" and "Room: 2" are names
    separator = next(
        (mark for mark in ";\t" if mark in rows[0][2]), "," if re.search(", |,.*[,.]|\\..*,", rows[0][2]) else ""
    )
    separator = separator or (" " if " " in rows[0][2].strip() else ",")
    others = [line for line, match in zip(lines, matches, strict=True) if not match]
    if separator != " " and any(line.count(separator) == rows[0][0].count(separator) for line in others):
        return text
    return _LABELLED.sub(lambda row: f'"{row[1].strip()}"{separator}{row[2]}', text)


def _fit(sample: str, separator: str) -> tuple[int, bool, int]:
    """The right separator sets the most numbers free. Spaces are the last resort, since names hold them too."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(_rows(sample, separator), _SAMPLE_ROWS))
    split_rows = [row.cells for row in rows if len(row.cells) > 1]
    counted = split_rows
    lines = [line.strip() for line in sample.split("\n", 10 * _SAMPLE_ROWS) if line.strip()][:_SAMPLE_ROWS]
    # Typed tables use as many tabs as it takes to line the columns up.
    tabs_align = bool(lines) and "\t\t" in lines[0] and len({line.count("\t") for line in lines}) > 1
    if separator == "\t" and tabs_align:
        return 0, False, 0
    if separator == " ":
        if any(sum(mark in line for line in lines) > len(lines) / 2 for mark in (";|" if tabs_align else ";|\t")):
            return 0, False, 0
        counted = [cells for cells in split_rows if is_number(cells[-1])]
    numbers = sum(is_number(cell) for cells in counted for cell in cells[:_SAMPLE_CELLS])
    return numbers, separator != " " and bool(split_rows), len(split_rows)


def lines_of(text: str) -> Iterator[str]:
    """A text's lines, without a second copy of it in memory."""
    return chain.from_iterable(map(io.StringIO, _stretches(text)))


def _stretches(text: str, size: int = _SAMPLE_CHARACTERS) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        if end - start > _LONGEST_LINE + size:
            line = text.count("\n", 0, end - 1) + 1
            raise InputError(f"line {line} is longer than the limit of 1 MB; check that it is the right file.")
        yield text[start:end]
        start = end


def _reader(text: str, separator: str) -> "Reader":
    lines = (line.replace("\t", " ") for line in lines_of(text)) if separator == " " else lines_of(text)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader, line = _reader(text, separator), 1
    try:
        for raw in reader:
            if raw and (cells := tidy_cells(raw)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} starts a cell that does not end; close its quotation mark.") from None


def as_text(rows: Iterable[list[str]]) -> str:
    """A comma-separated table with one line for each row, in which 1.250 cannot be taken for a thousand and more."""
    text = io.StringIO()
    plain = (
        [f"{cell}0" if _THREE_DECIMALS.fullmatch(cell) else " ".join(cell.split()) for cell in row] for row in rows
    )
    csv.writer(text, lineterminator="\n").writerows(plain)
    return text.getvalue()


def tidy_cells(raw: list[str]) -> list[str]:
    """A row's cells without their padding. A comment has none."""
    cells = [cell.strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return [] if cells and _is_comment(cells) else cells


def _is_comment(cells: list[str]) -> bool:
    """ "# moved" and "#B,4,5" are comments; "#1,4,5" is a node, and "#,x,y" and "# name,x,y" may be headers.

    "#REF!" is a spreadsheet's error, which the row's reader will report.
    """
    if not _COMMENT.match(cells[0]) or re.fullmatch(r"#(?:\d+|N/A|[A-Z/0]+[!?])", cells[0]):
        return False
    return len(cells) == 1 or any(is_number(cell) for cell in cells[1:])
