"""Matches the rows of an anchors file to boards, and tells of those that match none."""

import difflib
from collections.abc import Collection, Mapping

from rangeslot import config
from rangeslot.daemon._troubles import some
from rangeslot.errors import InputError
from rangeslot.text import csv_cell, quoted, tidy_name

Point = tuple[float, float, float]


class Anchors:
    """A row may give a board's name or its id, in any letter case. `names` holds the user's names, by id."""

    def __init__(self, rows: Mapping[str, Point], names: Mapping[str, str]) -> None:
        self.positions_m: dict[str, Point] = {}  # by the name that events use
        self.unnamed: list[str] = []  # the ids of boards that only the anchors mention
        self._unknown: list[str] = []
        self._untold: set[str] = set()
        for written, point in rows.items():
            name = _board_name(written, names)
            if name is None:
                close = difflib.get_close_matches(written, names.values(), n=1)
                cure = f"did you mean {quoted(close[0])}?" if close else "give one that name with --name ID=NAME."
                self._unknown.append(f"no board has the name of the anchor {quoted(written)}: {cure}")
            elif name in self.positions_m:
                raise InputError(f"the anchors hold the board {quoted(name)} twice: keep one row.")
            else:
                self._untold.add(name)
                self.unnamed += [] if name in names.values() else [name]
            # A row that matches nothing stays, or with no match at all the tracker would survey a frame of its own.
            self.positions_m[name or written] = point

    def complaints(self, members: Collection[str], missing: Collection[str] = ()) -> list[str]:
        """Each is made once, and none before the first board has joined. `missing` boards are overdue."""
        if not members:
            return []
        found, self._unknown = self._unknown, []
        if absent := sorted(self._untold.intersection(missing)):
            self._untold.difference_update(absent)
            found.append(f"positions must do without these anchors, which have not joined: {some(absent)}.")
        return found


def _board_name(written: str, names: Mapping[str, str]) -> str | None:
    for spelling in (tidy_name, lambda name: tidy_name(name).casefold()):
        alike = [name for name in names.values() if spelling(written) in (spelling(name), spelling(csv_cell(name)))]
        if len(alike) == 1:
            return alike[0]
    try:
        identifier = config.board_id(written)
    except InputError:
        return None
    return names.get(identifier, identifier)
