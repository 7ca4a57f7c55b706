"""The gateway's time on this board's radio clock."""

import micropython
from micropython import const

from ..bits import HALF, MASK
from .stamps import LONGEST_STEPS, add, ratio, scale, since

_FAR = const(1 << 29)
_GATE = const(9600)  # 150 ns: above what a change of clock rate does in a superframe, below a borrowed stamp
_LOST = const(40000)  # 626 ns: no bad stamp is that far off, so the timeline itself has moved
_GATE_GRID = const(19)
_STEPS_PER_GRID_OF_DOUBT = const(250_000)  # 2 ppm: a chip's rate moves that much with its receiver on or off


class Origin:
    """When this superframe's beacon left the gateway, by our clock, and the rate at which our clock gains."""

    def __init__(self) -> None:
        self.high = 0
        self.fine = 0
        self.rate = 0


class _Line:
    """A beacon's arrival (`high`, `fine`), its send time, and the rate since the beacon before."""

    def __init__(self) -> None:
        self.high = self.fine = self.sent = self.rate = 0
        self.sloped = False

    @micropython.viper
    def gain(self, high: int, fine: int, sent: int) -> int:
        """Ticks that our clock has gained since this point, or `_FAR` when no pair of crystals could."""
        steps = (sent - int(self.sent)) & MASK
        if steps == 0 or steps >= LONGEST_STEPS:
            return _FAR
        gain = ((((high - int(self.high)) & MASK) - steps + HALF) & MASK) - HALF
        if gain > steps >> 13 or 0 - gain > steps >> 13:
            return _FAR
        return (gain << 10) + fine - int(self.fine)

    def miss(self, high: int, fine: int, sent: int) -> int:
        gain = self.gain(high, fine, sent)
        if gain == _FAR or not self.sloped:
            return _FAR
        return abs(gain - scale((sent - self.sent) & MASK, self.rate))

    def extend(self, high: int, fine: int, sent: int) -> None:
        gain = self.gain(high, fine, sent)
        self.sloped = gain != _FAR
        if self.sloped:
            self.rate = ratio(gain, (sent - self.sent) & MASK)
        self.high = high
        self.fine = fine
        self.sent = sent


class Sync:
    """Follows offset and rate. A stamp off the line is dropped; three in a new line replace it."""

    def __init__(self) -> None:
        self.locked = False
        self.apart_ppm = 0  # the two clocks, by the last two beacons that came while we were not locked
        self._suspect = False
        self._track = _Line()
        self._raw = _Line()

    def beacon(self, high: int, fine: int, sent: int) -> bool:
        """Take a beacon's stamp. Returns False when it was rejected as an outlier."""
        miss = self._track.miss(high, fine, sent) if self.locked else _FAR
        if miss > _GATE and (self._suspect or not self.locked) and self._raw.miss(high, fine, sent) <= _GATE:
            self._track.high = self._raw.high
            self._track.fine = self._raw.fine
            self._track.sent = self._raw.sent
            miss = 0
        if not self.locked:
            self._compare_clocks(high, (sent - self._raw.sent) & MASK)
        self._raw.extend(high, fine, sent)
        if miss <= _GATE:
            self._track.extend(high, fine, sent)
        self._suspect = self.locked and miss > _GATE
        self.locked = miss <= _LOST
        return not self._suspect

    def _compare_clocks(self, high: int, steps: int) -> None:
        gain = abs(since(high, add(self._raw.high, steps)))
        self.apart_ppm = min(gain, 1_000_000) * 1000 // (steps // 1000 + 1)

    def doubt(self, sent: int, period: int) -> int:
        """A bound on our error, in grid steps, at the end of the superframe that starts at `sent`."""
        return _GATE_GRID + ((sent - self._track.sent) & MASK) // _STEPS_PER_GRID_OF_DOUBT + period // 500_000

    @micropython.viper
    def locate(self, origin, sent: int, flight: int):
        """Set `origin` to the gateway's time `sent`, given the flight from it in ticks."""
        track = self._track
        steps = (sent - int(track.sent)) & MASK
        ticks = int(track.fine) + int(scale(steps, track.rate)) - flight
        origin.high = (int(track.high) + steps + (ticks >> 10)) & MASK
        origin.fine = ticks & 1023
        origin.rate = track.rate
