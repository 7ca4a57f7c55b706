"""The network of `rangeslot demo --web`: three boards that go their rounds among five anchors."""

import csv
import math
from collections.abc import Iterator
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

from rangeslot.networkfile import read_positions

_FILES = Path(__file__).with_name("hall")
_HEIGHT_M = 1.0
_LASTS_S = 3600.0
_CORNER_M = 1.4
_CORNER_STEPS = 4
# Metres a second, and the corners of the round.
_ROUNDS = {
    "forklift": (1.4, ((10.6, 2.0), (16.2, 2.0), (16.2, 10.0), (10.6, 10.0))),
    "cart": (1.0, ((1.9, 10.2), (7.9, 10.2), (7.9, 5.1), (1.9, 5.1))),
    "helmet": (1.1, ((8.2, 1.4), (1.9, 1.4), (1.9, 4.5), (8.2, 4.5))),
}


def hall_settings(folder: Path) -> dict[str, Any]:
    """The daemon's settings. The track that they name is written to `folder`."""
    with open(folder / "hall.csv", "w", newline="", encoding="utf-8") as file:
        track = csv.writer(file)
        track.writerow(("time_s", "name", "x", "y", "z"))
        track.writerows((0, name, *point) for name, point in read_positions(_FILES / "anchors.csv").items())
        for name, (speed, corners) in _ROUNDS.items():
            time_s = 0.0
            for here, there in pairwise(cycle(_rounded(corners))):
                track.writerow((f"{time_s:.3f}", name, f"{here[0]:.3f}", f"{here[1]:.3f}", _HEIGHT_M))
                if time_s > _LASTS_S:
                    break
                time_s += math.dist(here, there) / speed
    return {
        "mock": folder / "hall.csv",
        "anchors": _FILES / "anchors.csv",
        "height": _HEIGHT_M,
        "hz": 15,
        "duration": _LASTS_S,
        "radio": {"rate_kbps": 850, "preamble": 1024},  # fewer packets, so that the simulation keeps up with the clock
        "floor_plan": _FILES / "floor.svg",
        "floor_plan_m": [-0.5, -0.5, 18.5, 12.5],
    }


def _rounded(corners: tuple[tuple[float, float], ...]) -> Iterator[tuple[float, float]]:
    """The round with each corner cut by a parabola."""
    points = [complex(*corner) for corner in corners]
    for before, corner, after in zip(points[-1:] + points[:-1], points, points[1:] + points[:1], strict=True):
        back, on = (_CORNER_M * (end - corner) / abs(end - corner) for end in (before, after))
        for step in range(_CORNER_STEPS + 1):
            share = step / _CORNER_STEPS
            point = corner + back * (1 - share) ** 2 + on * share**2
            yield point.real, point.imag
