"""How long a piece of timed code takes, as the host should plan for it."""

from array import array


class Gauge:
    """The least of the last four superframes' worst times: a lasting change moves it and a stray pause does not."""

    def __init__(self) -> None:
        self.peak = 0
        self.us = 0  # 0 until measured
        self._peaks = array("H", (0, 0, 0, 0))

    def settle(self) -> None:
        """End a superframe."""
        if self.peak:
            peaks = self._peaks
            peaks[3] = peaks[2]
            peaks[2] = peaks[1]
            peaks[1] = peaks[0]
            peaks[0] = min(self.peak, 60_000)
            self.us = min(peaks[0], peaks[1], peaks[2], peaks[3])
            self.peak = 0
