"""A rig: its boards, where they stand, and what they must achieve."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rangeslot import config
from rangeslot.coordinator.options import LIVE_SCHEDULERS, NETWORK_KEYS, Options
from rangeslot.errors import InputError
from rangeslot.radio import CHIPS
from rangeslot.text import quoted, tidy_name
from rangeslot_hil.bench import read_places
from rangeslot_hil.harness.figures import FIGURES
from rangeslot_hil.harness.measurement import Point
from rangeslot_hil.harness.runner import check_cycles
from rangeslot_hil.harness.verdict import DEFAULT_LIMITS
from rangeslot_protocol.fields import MAX_BOARDS

DEFAULT_CYCLES = 200
WORKSHOP = Path(__file__).with_name("workshop.csv")
"""The package's copy of examples/workshop.csv."""


@dataclass(frozen=True)
class Rig:
    """`ports` is by name, the gateway first. `boards` is empty when the rig is whatever joins.

    `ids` maps a board's id to its name, and `network` holds the keys that `network_options` takes.
    A simulated board in `tracks` starts at its position, and may move. One in `chips` has that radio.
    """

    title: str
    ports: Mapping[str, str]
    boards: Sequence[str] = ()
    ids: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, Point] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=lambda: dict(DEFAULT_LIMITS))
    cycles: int = DEFAULT_CYCLES
    schedulers: Sequence[str] = ()
    network: Mapping[str, Any] = field(default_factory=dict)
    tracks: Mapping[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    chips: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.boards) == 1:
            raise InputError(f"{self.title} has one board, which hears nobody: list two or more.")
        if (count := max(len(self.boards), len(self.ports))) > MAX_BOARDS:
            raise InputError(f"{count} boards are too many: a network holds {MAX_BOARDS}, so split them.")

    @property
    def surveyed(self) -> dict[str, Point]:
        """The positions of the boards that stay where they are."""
        moving = {name for name, rows in self.tracks.items() if len({tuple(row[1:]) for row in rows}) > 1}
        return {name: place for name, place in self.positions.items() if name not in moving}


def on_ports(ports: Sequence[str]) -> Rig:
    if twice := _repeated(ports):
        raise InputError(f"the port {twice} is given twice: give each once.")
    return Rig(", ".join(ports), {port: port for port in ports})


def at_positions(title: str, positions: Mapping[str, Point]) -> Rig:
    """A rig for the mock. Only its first board has a cable."""
    if not positions:
        raise InputError(f"{title} holds no positions: give a line of name,x,y for each board.")
    return Rig(title, {next(iter(positions)): ""}, list(positions), positions=positions)


def read_layout(path: str | os.PathLike[str]) -> Rig:
    """A rig for the mock, from a table of positions, a track or a rig file."""
    if Path(path).suffix.lower() != ".toml":
        positions, tracks = read_places(Path(path))
        return replace(at_positions(Path(path).name, positions), tracks=tracks)
    rig = read_rig(path, cabled=False)
    if unplaced := [name for name in rig.boards if name not in rig.positions]:
        raise InputError(f"{os.fspath(path)}: the mock must know where {quoted(unplaced[0])} is; give it a position.")
    return rig


def read_rig(path: str | os.PathLike[str], *, cabled: bool = True) -> Rig:
    """Read a rig file. With `cabled` off, it is for the mock, whose boards need no port or id."""
    file = config.read_toml(path, _SCHEMA)
    if "key_file" in file:
        file["key_file"] = str(Path(path).parent / os.path.expanduser(file["key_file"]))
    boards = file["boards"]
    ports = {board["name"]: board["port"] for board in boards if "port" in board}
    positions = {board["name"]: board["position"] for board in boards if "position" in board}
    limits = DEFAULT_LIMITS | file.get("limits", {})
    try:
        _check_boards(boards, cabled)
        Options.from_tables(file, names={})  # so that a bad setting is blamed on its file
        if len(positions) < 2 and (key := next((f.limit for f in FIGURES if f.surveyed and f.limit in limits), None)):
            raise InputError(f"limits.{key} needs the true ranges; give two or more boards a position.")
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    return Rig(
        title=Path(path).name,
        ports=ports or {boards[0]["name"]: ""},
        boards=[board["name"] for board in boards],
        ids={board["id"]: board["name"] for board in boards if "id" in board},
        positions=positions,
        limits=limits,
        cycles=file.get("cycles", DEFAULT_CYCLES),
        schedulers=list(dict.fromkeys(file.get("schedulers", ()))),
        network={key: file[key] for key in NETWORK_KEYS if key in file},
        chips={board["name"]: board["chip"] for board in boards if "chip" in board},
    )


def _check_boards(boards: list[dict[str, Any]], cabled: bool) -> None:
    if len(boards) < 2:
        raise InputError("a test needs two boards or more; add a [[boards]] table for each.")
    for key in ("name", "port", "id"):
        if twice := _repeated(board[key] for board in boards if key in board):
            raise InputError(f"two boards have the {key} {quoted(twice)}; give each its own.")
    if cabled and not any("port" in board for board in boards):
        raise InputError("no board has a port; give the gateway one, or run the rig on the mock with --mock.")
    for board in boards:
        if cabled and "port" not in board and "id" not in board:
            raise InputError(f"board {quoted(board['name'])} has no port and no id; give one from `rangeslot ports`.")


def _repeated(values: Iterable[str]) -> str | None:
    seen = set()
    for value in values:
        if value in seen:
            return value
        seen.add(value)
    return None


def _name(value: Any) -> str:
    """Spelled as in a table of positions or a plan, where a number is a name too."""
    name = config.board_name(str(value) if type(value) is int else value)
    return tidy_name(name)


def _position(value: Any) -> Point:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError("this is not a position; write [x, y] or [x, y, z] in metres, with decimal points.")
    x, y, z = map(config.number, [*value, 0][:3])
    if max(abs(x), abs(y), abs(z)) > 1e8:
        raise InputError("this is farther than any place on Earth; give metres.")
    return x, y, z


def _limit(key: str) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        limit = config.duration(value) if key.endswith("_s") else config.number(value)
        if limit < 0:
            raise InputError(f"no run can stay under {limit:g}; give zero or more.")
        if limit > 1 and not key.endswith(("_s", "_m")):
            raise InputError(f"{limit:g} is not a share from 0 to 1; for {limit:g} % write {limit / 100:g}.")
        return limit

    return read


_BOARD: dict[str, config.Reader] = {
    "name": config.Required(_name),
    "port": config.path_text,
    "id": config.board_id,
    "position": _position,
    "chip": config.choice([chip.name.lower() for chip in CHIPS]),
}
_SCHEMA: dict[str, config.Reader] = {
    "cycles": lambda value: check_cycles(config.integer(value)),
    "schedulers": config.Listed(config.choice(LIVE_SCHEDULERS)),
    **{key: reader for key, reader in NETWORK_KEYS.items() if key != "scheduler"},
    "limits": {figure.limit: _limit(figure.limit) for figure in FIGURES if figure.limit},
    "boards": config.Required(config.Listed(_BOARD)),
}
