"""How long a piece of timed code takes, as the host should plan for it."""

from array import array

import micropython
from micropython import const

_LONGEST_US = const(60_000)  # the protocol has 16 bits for it
_PAUSE_US = const(50)  # this much over the usual time was a pause
_MOST_PAUSES = const(6)  # in a superframe; more are a change of pace
_SHORTEST_SLOT_BITS = const(8)  # 256 µs


class Gauge:
    """A lasting change moves it and stray pauses do not, even if every other superframe has one.

    It is the longest time that each of the last sixteen superframes has had once, or each of the last four twice.
    """

    def __init__(self) -> None:
        self.peak = 0  # only a longer time is worth a `note`
        self._worst = self._second = self._pauses = self._cost = 0
        self.us = 0  # 0 until measured
        self._worsts = array("i", [_LONGEST_US] * 16)
        self._seconds = array("i", [0] * 4)

    @micropython.viper
    def note(self, us: int, plain: bool):
        """A time that is not `plain` included an error's handling, and is longer for that."""
        worst = int(self._worst)
        if us > worst:
            self._worst = us
            self._second = worst
        elif us > int(self._second):
            self._second = us
        peak = int(self._second)
        pause = int(self.us) + _PAUSE_US
        if pause > _PAUSE_US:
            if plain and us > pause:
                self._pauses = int(self._pauses) + 1
                self._cost = (int(self._cost) + 1 + ((us - pause) >> _SHORTEST_SLOT_BITS)) & 0xFFFF
            if peak > pause:
                peak = pause
        self.peak = peak

    @micropython.viper
    def settle(self) -> int:
        """End a superframe. Returns the most frames that its pauses can have cost."""
        cost = int(self._cost)
        if int(self._pauses) > _MOST_PAUSES:
            cost = 0
        self._pauses = self._cost = 0
        if self._worst:
            once = int(_least_with(self._worsts, self._worst))
            twice = int(_least_with(self._seconds, self._second or self._worst))
            if twice and once > twice:
                twice = once
            self.us = twice
            self.peak = self._worst = self._second = 0
        return cost


@micropython.viper
def _least_with(history, newest: int) -> int:
    """Put a time in place of the oldest, and return the least."""
    times = ptr32(history)
    least = _LONGEST_US
    for age in range(int(len(history))):
        older = times[age]
        times[age] = newest
        if newest < least:
            least = newest
        newest = older
    return least
