"""An .xlsx workbook's sheet as a table, within limits on what the archive may expand to."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time, timedelta
from typing import Any

from rangeslot.errors import InputError
from rangeslot.files import MB
from rangeslot.networkfile._sheet import Sheet
from rangeslot.networkfile._table import KINDS_HELP, Table, as_text
from rangeslot.text import quoted

_EXPANDED_BYTES = 20 * MB
_MOST_PARTS = 1000
_MOST_CELLS = 2_000_000  # with the empty ones
_AS_CSV = "save the sheet as CSV"


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, notes: list[str]) -> Sheet:
    """The sheet that holds a table. Two that hold the same kind are ambiguous."""
    try:
        with warnings.catch_warnings(action="ignore"):  # on styles and other parts that are not read
            texts = _sheets_as_text(data)
    except InputError:
        raise
    except Exception:  # a damaged archive or part raises whatever its parser happens to
        raise InputError(f"this is no .xlsx workbook, or it is damaged; {_AS_CSV}.") from None
    sheets: dict[str, Sheet] = {}
    faults = []
    for title, text in texts.items():
        try:
            sheets[title] = Sheet(Table(text, ","))
        except InputError as error:
            faults.append(f"sheet {quoted(title)}: {error}")
    if not sheets:
        raise InputError(faults[0] if faults else f"this workbook is empty; {KINDS_HELP}.")
    titles = [title for title, sheet in sheets.items() if not sheet.layout.guessed] or list(sheets)
    if len(alike := [title for title in titles if sheets[title].layout.kind == sheets[titles[0]].layout.kind]) > 1:
        raise InputError(
            f"the sheets {quoted(alike[0])} and {quoted(alike[1])} each hold nodes; keep one, or {_AS_CSV}."
        )
    if others := [quoted(title) for title in texts if title != titles[0]]:
        notes.append(f"the sheet {quoted(titles[0])} was read, and not {', '.join(others[:6])}")
    return sheets[titles[0]]


def _sheets_as_text(data: bytes) -> dict[str, str]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > _EXPANDED_BYTES:
            raise _too_large()
        data = _unpacked(archive)
    left = _MOST_CELLS

    def rows(sheet: Any, formulas: Any) -> Iterator[list[str]]:
        nonlocal left
        sheet.reset_dimensions()  # some programs state them wrongly
        formulas.reset_dimensions()
        for cells, spelled in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
            if (left := left - len(cells) - 1) < 0:
                raise _too_large()
            yield [_text(cell, formula) for cell, formula in zip(cells, spelled, strict=True)]

    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as formulas,
    ):
        if len(values.worksheets) > 50:
            raise _too_large()
        shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
        texts = {sheet.title: as_text(rows(sheet, formulas[sheet.title])) for sheet in shown}
    return {title: text for title, text in texts.items() if text.strip('",\n')}


def _unpacked(archive: zipfile.ZipFile) -> bytes:
    """The archive with nothing compressed. A part may hold more than it declares, so only that much is inflated."""
    plain = io.BytesIO()
    with zipfile.ZipFile(plain, "w") as copy:
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with archive.open(part) as stream:
                copy.writestr(part.filename, stream.read(part.file_size))
    return plain.getvalue()


def _too_large() -> InputError:
    return InputError(f"this workbook expands to over {_EXPANDED_BYTES // MB} MB, or has too many cells; {_AS_CSV}.")


def _text(cell: Any, formula: object) -> str:
    value = cell.value
    if value is None and formula is not None and cell.data_type == "n":
        raise InputError(
            f"the formula in {cell.coordinate} has no stored value; open the workbook in a spreadsheet and save it."
        )
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)[:250]
