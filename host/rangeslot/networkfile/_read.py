"""The ways in: each opens a file of any format, and hands it to the reader of its kind."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rangeslot.errors import InputError
from rangeslot.files import MB, read_limited
from rangeslot.networkfile._decode import decode
from rangeslot.networkfile._document import document_format
from rangeslot.networkfile._entries import as_table
from rangeslot.networkfile._events import is_events, read_events
from rangeslot.networkfile._log import in_time_order, medians, read_readings
from rangeslot.networkfile._matrix import read_matrix
from rangeslot.networkfile._names import look_alikes
from rangeslot.networkfile._network import Log, Network, Track, distances, size_notes
from rangeslot.networkfile._positions import has_times, moves, read_nodes, read_rows_in_time
from rangeslot.networkfile._sheet import Sheet
from rangeslot.networkfile._table import KINDS_HELP, Table
from rangeslot.networkfile._workbook import is_workbook, read_workbook
from rangeslot.text import print_note

Path = str | os.PathLike[str]
_LIMIT_BYTES = 100 * MB
_NO_RANGE = "no pair of nodes has a range; fill in the ranges."


class _File:
    """`content` is a table, or the daemon's events. A workbook or a document is made a table first."""

    content: Sheet | Log

    def __init__(self) -> None:
        self._code_page: str | None = None
        self._notes: list[str] = []
        self.entries: list[str] = []
        """What to call each line of the table that was made from a document."""

    def load(self, path: Path) -> None:
        data = read_limited(path, _LIMIT_BYTES)
        if is_workbook(data):
            self.content = read_workbook(data, self._notes)
            return
        text, self._code_page = decode(data)
        del data
        if is_events(text):
            self.content = read_events(text)
        elif form := document_format(text, os.path.splitext(path)[1].lower()):
            self.entries, table = as_table(text, form, self._notes)
            self.content = Sheet(table)
        else:
            self.content = Sheet(Table(text))

    def located(self, message: str) -> str:
        """A message about a table's lines, in the words of the document that the table was made from."""
        if not self.entries:
            return message
        return re.sub(r"(?:^|(?<=used on ))line (\d+)", lambda line: self.entries[int(line[1]) - 1], message)

    @property
    def unit_assumed(self) -> bool:
        return isinstance(self.content, Sheet) and self.content.unit_assumed

    def notes(self, names: list[str], own: tuple[str, ...] = ()) -> tuple[str, ...]:
        """All that there is to say, once the nodes have been read."""
        if not names:
            raise InputError(f"there is a header but no node; {KINDS_HELP}.")
        notes = [
            *self._notes,
            *(self.content.notes if isinstance(self.content, Sheet) else ()),
            *own,
            *look_alikes(names),
        ]
        if self._code_page and not "".join(names).isascii():
            notes.append(f"not UTF-8: names were read as {self._code_page}; save the file as UTF-8 if they look wrong")
        return tuple(notes)


@contextmanager
def _opened(path: Path) -> Iterator[_File]:
    file = _File()
    try:
        file.load(path)
        yield file
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {file.located(str(error))}") from None
    except MemoryError:
        raise InputError(f"{os.fspath(path)}: there is too little memory to read this; give a part of it.") from None


def read_network(path: Path) -> Network:
    """Read positions, ranges, a log or a range matrix. Raises InputError, naming the file and the line."""
    with _opened(path) as file:
        return _network(file)


def read_positions(path: Path) -> dict[str, tuple[float, float, float]]:
    """Each node's (x, y, z) in metres, in the file's order; of a track, the first. Notes go to standard error."""
    with _opened(path) as file:
        sheet = file.content
        if not isinstance(sheet, Sheet) or sheet.layout.kind != "positions":
            raise InputError("this holds ranges, but positions are needed; give name,x,y[,z].")
        if moves(sheet):
            return {name: rows[0][1:] for name, rows in _track(path, file, sheet).items()}
        network = _network(file)
    assert network.positions_m is not None
    _tell(path, network.notes + (size_notes(network.ranges_m) if network.unit_assumed else ()))
    return {name: (x, y, z) for name, (x, y, z) in zip(network.names, network.positions_m.tolist(), strict=True)}


def read_track(path: Path) -> Track | None:
    """Each node's (time_s, x, y, z) in time order, or None if the file is no track. Notes go to standard error."""
    with _opened(path) as file:
        sheet = file.content
        return _track(path, file, sheet) if isinstance(sheet, Sheet) and has_times(sheet) else None


def read_log(path: Path) -> Log:
    """Read a long or a wide log, the daemon's JSON Lines, or a list or a matrix of ranges, which has no times."""
    with _opened(path) as file:
        content = file.content
        if isinstance(content, Log):
            log = content
        elif content.layout.kind == "ranges":
            if "time" not in content.layout.columns and len(content.layout.links) == 1:
                _require_site(content)
            log = read_readings(content, with_times=True)
        elif content.layout.kind == "matrix":
            network = read_matrix(content)
            a, b = np.argwhere(np.triu(network.ranges_m > 0)).T.astype(np.int32)
            log = Log(list(network.names), None, a, b, network.ranges_m[a, b], notes=network.notes)
        else:
            raise InputError("this holds positions, but ranges are needed; give time_s,a,b,range_m or a,b,range_m.")
        log = in_time_order(log)
        notes = file.notes(log.names, log.notes)
        if not len(log.range_m):
            raise InputError(_NO_RANGE)
        usual_m = np.percentile(log.range_m[:100_000], [90])  # one wild reading says nothing of the unit
        return replace(log, notes=notes + (size_notes(usual_m) if file.unit_assumed else ()))


def _network(file: _File) -> Network:
    content = file.content
    if isinstance(content, Log):
        network = medians(content)
    elif content.layout.kind == "ranges":
        _require_site(content)
        network = medians(read_readings(content, with_times=False))
    elif moves(content):
        raise InputError(f"this is a track over time, not a list of nodes; {KINDS_HELP}.")
    else:
        network = read_matrix(content) if content.layout.kind == "matrix" else read_nodes(content)
    notes, size = file.notes(list(network.names), network.notes), len(network.names)
    if size > 1 and np.isnan(network.ranges_m).sum() == size * (size - 1):
        raise InputError(_NO_RANGE)
    return replace(network, notes=notes, unit_assumed=file.unit_assumed)


def _require_site(sheet: Sheet) -> None:
    if sheet.layout.not_a_site:
        raise InputError(f"line {sheet.layout.header_line}: {sheet.layout.not_a_site}; {KINDS_HELP}.")


def _track(path: Path, file: _File, sheet: Sheet) -> Track:
    track = read_rows_in_time(sheet)
    notes = file.notes(list(track))
    if file.unit_assumed:
        notes += size_notes(distances(np.array([rows[0][1:] for rows in track.values()])))
    _tell(path, notes)
    return track


def _tell(path: Path, notes: tuple[str, ...]) -> None:
    for note in notes:
        print_note(f"{os.fspath(path)}: {note}")
