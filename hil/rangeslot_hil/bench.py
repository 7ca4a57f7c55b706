"""The mock behind the interface of real ports and a real clock."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from rangeslot.bench import Bench, complete
from rangeslot.errors import InputError
from rangeslot.networkfile import read_positions, read_track
from rangeslot_hil.mock import World
from rangeslot_hil.mock.air.medium import Point
from rangeslot_hil.mock.air.tracks import Track, Waypoints

_T = TypeVar("_T")


class MockBench(Bench):
    """Simulated time. It tells what a rig's owner would know: each board's label, port and surveyed position."""

    effort = 0.2  # a counted search, so that a seed gives the same run every time

    def __init__(self, world: World, positions: dict[str, tuple[float, float, float]]) -> None:
        super().__init__()
        self._world = world
        self.positions = dict(positions)
        self.ports = {name: world.url(name) for name in positions}
        self.names = {world.boards[name].unique_id.hex(): name for name in positions}

    def now_s(self) -> float:
        return self._world.now_s

    def sleep(self, seconds: float) -> None:
        self._world.run(seconds)

    def source(self, port: str) -> str:
        return "mock"

    def submit(self, job: Callable[[], _T]) -> "Future[_T]":
        future: Future[_T] = Future()
        complete(future, job)
        return future

    def close(self) -> None:
        self._world.close()


def world_options(**options: Any) -> dict[str, Any]:
    """The keywords of `World` from a user's flags or settings, among which the emulator's own choose that engine."""
    for flag in ("image", "emulate"):
        if options.get(flag) is not None and options.setdefault("engine", "emulator") != "emulator":
            raise InputError(f"--{flag} is for the emulator: leave it out, or give --engine emulator.")
    return options


def read_places(
    path: str | Path, tracks: Mapping[str, Waypoints] | None = None
) -> tuple[dict[str, Point], Mapping[str, Waypoints]]:
    """Where the boards of a file start, and their tracks if it is one. `tracks` spares reading them again."""
    tracks = tracks or read_track(path)
    if not tracks:
        return read_positions(path), {}
    return {name: Track(waypoints).leg(0.0)[0] for name, waypoints in tracks.items()}, tracks


def from_positions(path: str | Path, tracks: Mapping[str, Waypoints] | None = None, **options: Any) -> MockBench:
    """Boards at the positions in a file, or on its tracks; `options` go to `World`."""
    positions, tracks = read_places(path, tracks)
    if not positions:
        raise InputError(f"{path} holds no positions: give a line of name,x,y for each board.")
    return MockBench(World(positions, tracks=tracks, **world_options(**options)), positions)
