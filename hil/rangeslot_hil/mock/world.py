"""A set of boards, the air between them, and simulated time."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, replace
from random import Random
from typing import Any, Self

from rangeslot.errors import InputError
from rangeslot_hil.mock import protocol_mock
from rangeslot_hil.mock.air import signal
from rangeslot_hil.mock.air.frame import Frame, with_fcs
from rangeslot_hil.mock.air.medium import OVERLAPS, Air, as_point
from rangeslot_hil.mock.air.phy import TICKS_PER_US
from rangeslot_hil.mock.air.tracks import Track, Waypoints
from rangeslot_hil.mock.board import Board
from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.options import CHIPS, MIXED, BoardOptions, check_choice, check_range

MOST_BOARDS = 128


class World:
    """The same seed gives the same run. Other keywords are `BoardOptions`, as defaults for every board.

    With `emulate`, only the boards that it names run on the emulator, and the others on the python engine.
    With `chip="mixed"` the boards take the chips in turn, from a DW1000 on; `chips` gives some their own, by name.
    `tracks` moves boards, by name, along rows of time_s, x, y and perhaps z.
    Use it from one thread, and close it to free the boards' stacks and processes.
    """

    def __init__(
        self,
        positions: Mapping[str, Sequence[float]],
        *,
        seed: int = 0,
        loss: float = 0.0,
        reach_m: float | None = None,
        overlap: str = "lost",
        emulate: Collection[str] | None = None,
        chip: str = BoardOptions.chip,
        chips: Mapping[str, str] | None = None,
        tracks: Mapping[str, Waypoints] | None = None,
        **options: Any,
    ) -> None:
        _check_size(len(positions))
        check_range("loss", loss, 0, 1)
        check_range("reach_m", reach_m or 0, 0)
        check_choice("overlap", overlap, OVERLAPS)
        check_choice("chip", chip, (*CHIPS, MIXED))
        ways = {name: Track(waypoints) for name, waypoints in (tracks or {}).items()}
        for name in (*(emulate or ()), *(chips or ()), *ways):
            check_choice("board named", name, tuple(positions))
        if emulate is not None:
            options = {"board": "rp2040", **options, "engine": "python"}
        self._seed = seed
        self._chips_in_turn, self._chips_by_name = CHIPS if chip == MIXED else (chip,), chips or {}
        self._defaults = _with(BoardOptions(), options)
        self._kernel = Kernel()
        self._urls: dict[str, str] = {}
        self.air = Air(self._kernel, Random(f"{seed}/air"), loss, math.inf if reach_m is None else reach_m, overlap)
        self.truth = self.air.truth
        self.boards: dict[str, Board] = {}
        for name, position in positions.items():
            self.add(name, position, **({"engine": "emulator"} if name in (emulate or ()) else {}))
        for name, track in ways.items():
            self._follow(self.boards[name], track, 0.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def now_s(self) -> float:
        return self._kernel.now_us * 1e-6

    @property
    def engines(self) -> dict[str, Any]:
        """What runs the firmware, as a report's keys."""
        picos = {name: board.emulator for name, board in self.boards.items() if board.emulator}
        if not picos:
            return {"engine": self._defaults.engine}
        version = ", ".join(sorted({pico.version for pico in picos.values()}))
        return {"engine": "emulator", "image_version": version, "emulated": list(picos)}

    @property
    def chips(self) -> dict[str, Any]:
        """Which radios are modelled, as a report's keys."""
        by_name = {name: board.options.chip for name, board in self.boards.items()}
        kinds = set(by_name.values() or self._chips_in_turn)
        return {"chip": MIXED, "chips": by_name} if len(kinds) > 1 else {"chip": kinds.pop()}

    def add(self, name: str, position: Sequence[float], **options: Any) -> Board:
        """Add a board, which powers up now."""
        if name in self.boards:
            raise InputError(f"the mock already has a board named {name!r}; choose another name")
        _check_size(len(self.boards) + 1)
        chip = self._chips_by_name.get(name) or self._chips_in_turn[len(self.boards) % len(self._chips_in_turn)]
        board = Board(name, as_point(position), self.air, self._seed, _with(self._defaults, {"chip": chip} | options))
        self.boards[name] = board
        self._urls[name] = protocol_mock.plug_in(board)
        return board

    def run(self, seconds: float) -> None:
        check_range("the time to run", seconds, 0)
        self._kernel.run(self._kernel.now_us + seconds * 1e6)

    def at(self, time_s: float, callback: Callable[[], object]) -> None:
        """Call back at a simulated time, or at once when the world next runs if that is past."""
        check_range("the time of a callback", time_s, 0)
        self._kernel.at(max(time_s * 1e6, self._kernel.now_us), lambda _: callback())

    def block(self, a: str, b: str, *, extra_m: float = 0.5, shadow_db: float = 10.0) -> None:
        """Put an obstacle between two boards: their path is longer, and its first arrival weaker. Zeros remove it."""
        check_range("extra_m", extra_m, 0, 1000)
        check_range("shadow_db", shadow_db, 0, 100)
        self.air.obstruct(self.board(a).name, self.board(b).name, extra_m, shadow_db)

    def _follow(self, board: Board, track: Track, time_s: float) -> None:
        position, velocity, until_s = track.leg(time_s)
        board.move(position, velocity)
        if until_s < math.inf:
            self.at(until_s, lambda: self._follow(board, track, until_s))

    def url(self, name: str) -> str:
        """What `serial.serial_for_url` opens as this board's port."""
        return self._urls[self.board(name).name]

    def unplug(self, name: str) -> None:
        """Take the port away, so that its reads and writes fail. The board keeps its power."""
        protocol_mock.unplug(self.url(name))

    def replug(self, name: str) -> str:
        """Offer the port again under a new URL."""
        self.unplug(name)
        self._urls[name] = protocol_mock.plug_in(self.boards[name])
        return self._urls[name]

    def inject(self, body: bytes, position: Sequence[float], *, like: str, sender: str = "") -> None:
        """Start a frame now from a position, with the radio settings of board `like`. The FCS is added."""
        check_range("the length of a frame without its FCS", len(body), 0, 125)
        phy = self.board(like).chip.phy
        if phy is None:
            raise InputError(f"{like} has not used its radio yet; run the world until it has")
        frame = Frame(sender, with_fcs(bytes(body)), phy, self._kernel.now_us + phy.shr_ticks / TICKS_PER_US)
        frame.power_dbm = signal.power_at_one_metre_dbm(phy)
        self.air.inject(frame, as_point(position))

    def close(self) -> None:
        for name, board in self.boards.items():
            board.power_off()
            self.unplug(name)

    def board(self, name: str) -> Board:
        if name not in self.boards:
            raise InputError(f"the mock has no board named {name!r}; choose from {', '.join(self.boards)}")
        return self.boards[name]


def _with(defaults: BoardOptions, options: dict[str, Any]) -> BoardOptions:
    for name in options:
        check_choice("option", name, tuple(field.name for field in fields(BoardOptions)))
    implied: dict[str, Any] = {"board": "rp2040"} if options.get("engine") == "emulator" else {}
    return replace(defaults, **implied | options)


def _check_size(boards: int) -> None:
    if boards > MOST_BOARDS:
        raise InputError(f"the mock runs at most {MOST_BOARDS} boards, not {boards}; use a smaller layout")
