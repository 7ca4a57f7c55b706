"""The chip's 40-bit counter as a piecewise-linear function of true time."""

from bisect import bisect_right
from operator import itemgetter

from rangeslot_hil.mock.air.phy import TICKS_PER_US
from rangeslot_hil.mock.kernel import Kernel

WRAP = 1 << 40
GRID = 512  # SYS_TIME and delayed operations ignore the low nine bits

_DRIFT_STEP_US = 100_000.0
_PIECES_KEPT = 20_000


class Clock:
    """Counts unwrapped float ticks. A register holds them modulo `WRAP`."""

    def __init__(self, kernel: Kernel, start_ticks: int, ppm: float, drift_ppb_per_s: float, step_ppm: float) -> None:
        self.start_ticks = start_ticks
        self.drift_ppb_per_s = drift_ppb_per_s
        self.step_ppm = step_ppm  # how much faster the crystal runs while the receiver is off
        self._kernel = kernel
        self._ppm = ppm
        self._listening = False
        self._slowdown = 1.0
        self._since_us = kernel.now_us
        self._base = float(start_ticks)
        self.rate = TICKS_PER_US
        self._pieces: list[tuple[float, float, float]] = []
        self._bend(start_ticks)
        kernel.at(kernel.now_us + _DRIFT_STEP_US, self._drift)

    @property
    def ppm(self) -> float:
        """The crystal's present error with the receiver on. Setting it keeps the counter continuous."""
        return self._ppm

    @ppm.setter
    def ppm(self, ppm: float) -> None:
        self._ppm = ppm
        self._bend()

    def ticks(self, time_us: float) -> float:
        """The counter at a true time. The future is extrapolated, and the past is kept for 20,000 changes of rate."""
        if time_us >= self._since_us:
            return self._base + (time_us - self._since_us) * self.rate
        since_us, base, rate = self._pieces[max(0, bisect_right(self._pieces, time_us, key=itemgetter(0)) - 1)]
        return base + (time_us - since_us) * rate

    def time_us(self, ticks: float) -> float:
        """The true time at which the counter will show `ticks`, at its present rate."""
        return self._since_us + (ticks - self._base) / self.rate

    def ticks_at(self, time_s: float) -> float:
        """The 40-bit counter at a true time in seconds, with its fraction."""
        return self.ticks(time_s * 1e6) % WRAP

    def wrap_at(self, time_s: float) -> None:
        """Make the counter jump now so that it wraps at a true time."""
        self._bend(WRAP - (time_s * 1e6 - self._kernel.now_us) * self.rate % WRAP)

    def restart(self) -> None:
        """Lose the count, as every reset does."""
        self._bend(self.start_ticks)

    def set_listening(self, listening: bool) -> None:
        if listening != self._listening:
            self._listening = listening
            if self.step_ppm:
                self._bend()

    def slow_down(self, factor: float) -> None:
        """Count this many times slower than on the PLL. Infinity stops the counter."""
        self._slowdown = factor
        self._bend()

    def _drift(self, _: None) -> None:
        self.ppm += self.drift_ppb_per_s * 1e-3 * _DRIFT_STEP_US * 1e-6
        self._kernel.at(self._kernel.now_us + _DRIFT_STEP_US, self._drift)

    def _bend(self, jump_to: float | None = None) -> None:
        now_us = self._kernel.now_us
        self._base = self.ticks(now_us) if jump_to is None else jump_to
        self._since_us = now_us
        ppm = self._ppm if self._listening else self._ppm + self.step_ppm
        self.rate = TICKS_PER_US * (1 + ppm * 1e-6) / self._slowdown
        self._pieces.append((now_us, self._base, self.rate))
        if len(self._pieces) > 2 * _PIECES_KEPT:
            del self._pieces[:_PIECES_KEPT]
