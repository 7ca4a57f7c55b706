"""Takes named ranges, and says where each board is or why that cannot be told."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rangeslot.errors import InputError
from rangeslot.positioning._arrays import Flags, Floats
from rangeslot.positioning._fix import RADIUS_95, Fix
from rangeslot.positioning._layout import Estimate, Layout
from rangeslot.positioning._links import MAX_BOARDS, Links, Ranges
from rangeslot.positioning._support import adjacency, largest_rigid_group, usable_anchors
from rangeslot.text import quoted

Names = Sequence[str] | NDArray[Any]

_FARTHEST_M = 1e5
_LARGEST_COORDINATE_M = 1e8
_FORGET_S = 3600.0
_MOST_SIGMA_M = 2.0
_MOST_MIRROR_M = 2.0
_MOST_HEIGHT_ERROR_M = 1.0
_HIGH_M = 1.5  # boards are sought below anchors that hang higher than this, and above the others

_SILENT = "no recent range"
_VAGUE = "its ranges leave it uncertain by metres; it needs fresh links in other directions"
_AT_ODDS = "most of its ranges disagree with its position; check for blocked paths, and the anchors' coordinates"
_NO_HEIGHT = (
    "its height is uncertain: its links are nearly in one plane; give the height, or spread the anchors' heights"
)
_NO_HEIGHTS = "the ranges do not show heights, so the survey is flat"


class Tracker:
    """Follows boards from the ranges among them.

    `anchors` gives [x, y] or [x, y, z] in metres for the boards whose places are known. With none, the boards are
    surveyed in a frame of their own. `height_m` fixes z for every other board. `flat` takes all ranges as level.
    """

    def __init__(
        self, anchors: Mapping[str, Sequence[float]] | None = None, *, height_m: float | None = None, flat: bool = False
    ) -> None:
        self._anchors = {name: _point(name, point) for name, point in (anchors or {}).items()}
        if height_m is not None and not abs(height_m) < _LARGEST_COORDINATE_M:
            raise InputError(f"the height {height_m} cannot be used; give a number of metres, such as 1.2.")
        self._flat, self._level = flat, flat or height_m is not None
        if height_m is None:
            height_m = float(np.mean([point[2] for point in self._anchors.values()] or 0))
            if self._anchors and not flat:
                height_m += -1 if height_m > _HIGH_M else 1
        self._height_m = height_m
        self._layout = Layout(surveying=not self._anchors, level=self._level, height_m=height_m)
        self._links = Links()
        self._numbers: dict[str, int] = {}
        self._wiring: bytes | None = None
        self._used: Flags = np.zeros(0, dtype=bool)
        self._placed: dict[str, int] = {}
        self._heard_anchors: dict[str, int] = {}
        self._unplaced: dict[str, str] = {}
        self._swept_s = -math.inf

    def add(self, time_s: ArrayLike, a: Names, b: Names, range_m: ArrayLike, quality: ArrayLike | None = None) -> None:
        """Take new readings, as parallel sequences, in any order. They are held until a fix reaches their time.

        `quality` runs from 0, for a path that is surely blocked, to 1. A range that is None or NaN is passed over.
        """
        try:
            columns = time_s, range_m, 1.0 if quality is None else quality
            times, ranges, qualities = (np.broadcast_to(np.asarray(c, dtype=float), len(a)) for c in columns)
            ends = np.array([[self._number(name) for name in names] for names in (a, b)], dtype=np.intp)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("readings must be sequences of one length: times, two of names, and ranges.") from None
        good = np.isfinite(times) & (np.abs(ranges) < _FARTHEST_M) & (ends[0] != ends[1])
        if good.any():
            qualities = np.fmax(np.fmin(qualities[good], 1), 0)
            self._links.add(times[good], ends[0, good], ends[1, good], ranges[good], qualities)

    def forget(self, name: str) -> None:
        """Drop a board's ranges and all that was learnt of it. An anchor keeps its coordinates."""
        if (number := self._numbers.pop(name, None)) is not None:
            self._links.forget(number)
            self._layout.forget(number)
            self._wiring = None

    def fix(self, time_s: float) -> Fix:
        """Where each board is at this time, from the ranges up to it. Ask in order of time."""
        if not math.isfinite(time_s):
            raise InputError(f"the time {time_s} cannot be used; give a number of seconds.")
        if abs(time_s - self._swept_s) > _FORGET_S / 10:
            self._swept_s, silent = time_s, self._links.silent_since(time_s - _FORGET_S)
            for name in [name for name, number in self._numbers.items() if number in silent]:
                self.forget(name)
        ranges = self._links.at(time_s)
        if (wiring := ranges.i.tobytes() + ranges.j.tobytes()) != self._wiring or not wiring:
            self._wiring = wiring
            self._rewire(ranges)
        fix = Fix(dict(self._anchors), dict.fromkeys(self._anchors, 0.0), dict(self._unplaced))
        if self._placed:
            self._report(fix, self._layout.update(time_s, ranges.only(self._used)))
        for name in self._unplaced:
            fix.positions_m[name] = fix.sigma_m[name] = None
        return fix

    def _number(self, name: str) -> int:
        if (number := self._numbers.get(name)) is None:
            if len(self._numbers) == MAX_BOARDS:
                raise InputError(f"there are more than {MAX_BOARDS} boards to locate; split the site.")
            number = self._numbers[str(name)] = min(set(range(MAX_BOARDS)) - set(self._numbers.values()))
            if name in self._anchors:
                x, y, z = self._anchors[name]
                self._layout.state[number, :3] = x, y, self._height_m if self._flat else z
        return number

    def _rewire(self, ranges: Ranges) -> None:
        """Work out who can be placed with these links."""
        heard = set(self._links.heard().tolist())
        names = sorted((name for name, number in self._numbers.items() if number in heard), key=_natural)
        numbers, count = {name: self._numbers[name] for name in names}, max(heard, default=0) + 1
        self._heard_anchors = {name: number for name, number in numbers.items() if name in self._anchors}
        linked, anchors = adjacency(ranges, count), np.isin(np.arange(count), list(self._heard_anchors.values()))
        if self._anchors:
            held, reasons = usable_anchors(linked, anchors, self._layout.state[:count])
        else:
            held, reasons = largest_rigid_group(linked, self._layout.placed[:count]), {}
        self._placed, self._unplaced = {}, {}
        for name, number in numbers.items():
            if not held[number]:
                self._unplaced[name] = reasons.get(number) or _too_few(int(linked[number].sum()), bool(held.any()))
            elif not anchors[number]:
                self._placed[name] = number
        self._used = held[ranges.i] & held[ranges.j]
        if self._placed:
            used = ranges.only(self._used)
            anchors &= adjacency(used, count).any(axis=1)
            boards = np.isin(np.arange(count), list(self._placed.values()))
            self._layout.rewire(used, boards, anchors, list(numbers.values()))
        else:
            self._layout.placed[:] = False

    def _report(self, fix: Fix, estimate: Estimate) -> None:
        points, covariances, rivals, at_odds = (column.tolist() for column in estimate)
        for name, number in self._placed.items():
            (xx, xy, _), (_, yy, _), (_, _, zz) = covariances[number]
            sigma, (across, above) = _circular(xx, xy, yy), rivals[number]
            point: tuple[float, float, float] | None = tuple(points[number])
            reason = None
            if not sigma < _MOST_SIGMA_M:
                point, reason = None, _VAGUE
            elif across > RADIUS_95 * sigma + 0.1:
                reason = f"a mirror solution {across:.1f} m away fits as well; it needs a link from another side"
                point, sigma = point if across < _MOST_MIRROR_M else None, math.hypot(sigma, across / RADIUS_95)
            elif at_odds[number]:
                reason = _AT_ODDS
            elif not self._level and not self._layout.solid:
                reason = _NO_HEIGHTS
            elif max(2 * math.sqrt(abs(zz)), 2 * above) > _MOST_HEIGHT_ERROR_M:
                reason = _NO_HEIGHT
            fix.positions_m[name], fix.sigma_m[name] = point, sigma if point else None
            if reason:
                fix.reasons[name] = reason
        fix.reasons.update({name: _AT_ODDS for name, number in self._heard_anchors.items() if at_odds[number]})


def _point(name: str, given: Sequence[float]) -> tuple[float, float, float]:
    try:
        point: Floats = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        point = np.zeros(0)
    if point.shape not in ((2,), (3,)) or not (np.abs(point) < _LARGEST_COORDINATE_M).all():
        raise InputError(f"the anchor {quoted(str(name))} has no usable position; give x, y and perhaps z, in metres.")
    return float(point[0]), float(point[1]), float(point[2:].sum())


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts A2 before A10."""
    return [(len(part) * (place % 2), part) for place, part in enumerate(re.split(r"([0-9]+)", name))]


def _too_few(links: int, any_placed: bool) -> str:
    if not links:
        return _SILENT
    if not any_placed:
        return "too few links: a survey needs three boards that all hear each other; or give anchors"
    return f"too few links: it has {links}, and needs 3 that lead by separate ways to boards that are placed"


def _circular(xx: float, xy: float, yy: float) -> float:
    """The sigma of the round Gaussian whose 95 % circle holds 95 % of this one, to 1 %."""
    mean, half = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    major = math.sqrt(max(mean + half, 1e-12))
    return major * (1.96 + (RADIUS_95 - 1.96) * (math.sqrt(max(mean - half, 0)) / major) ** 3) / RADIUS_95
