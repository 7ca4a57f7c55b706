"""A board's way through time: straight between its waypoints, and at rest before the first and after the last."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from rangeslot.errors import InputError
from rangeslot_hil.mock.air.medium import STILL, Point, as_point

Waypoints = Sequence[Sequence[float]]  # each is time_s, x, y and perhaps z


class Track:
    def __init__(self, waypoints: Waypoints) -> None:
        if not waypoints or not all(len(row) and math.isfinite(row[0]) for row in waypoints):
            raise InputError("a track needs rows of time_s, x, y and perhaps z; give one or more, with finite times")
        rows = sorted(waypoints, key=lambda row: row[0])
        self._times_s = [float(row[0]) for row in rows]
        self._points = [as_point(row[1:]) for row in rows]

    def leg(self, time_s: float) -> tuple[Point, Point, float]:
        """The position and the velocity at a time, and until when that velocity holds."""
        after = bisect_right(self._times_s, time_s)
        if after == len(self._times_s):
            return self._points[-1], STILL, math.inf
        end_s, end = self._times_s[after], self._points[after]
        if not after:
            return end, STILL, end_s
        start_s, start = self._times_s[after - 1], self._points[after - 1]
        velocity = as_point([(to - at) / (end_s - start_s) for at, to in zip(start, end, strict=True)])
        position = as_point([at + speed * (time_s - start_s) for at, speed in zip(start, velocity, strict=True)])
        return position, velocity, end_s
