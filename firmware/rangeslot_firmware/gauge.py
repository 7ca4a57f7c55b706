"""How long a piece of timed code takes, as the host should plan for it."""

from array import array

import micropython


class Gauge:
    """The least of the last four superframes' worst times: a lasting change moves it and a stray pause does not."""

    def __init__(self) -> None:
        self.peak = 0
        self.us = 0  # 0 until measured
        self._peaks = array("i", (0, 0, 0, 0))

    @micropython.viper
    def settle(self):
        """End a superframe."""
        least = int(self.peak)
        if least:
            peaks = ptr32(self._peaks)
            peaks[3] = peaks[2]
            peaks[2] = peaks[1]
            peaks[1] = peaks[0]
            peaks[0] = least
            least = 60_000  # the protocol has 16 bits for it
            for age in range(4):
                if peaks[age] < least:
                    least = peaks[age]
            self.us = least
            self.peak = 0
