"""The way from a reset through INIT_RC and IDLE_RC to IDLE_PLL, and back (User Manual 2.4, 2.5 and 10.4)."""

import math

from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.events import CPLOCK

AUTO, SLOW_RC, PLL, FAST_RC = range(4)  # the system clock in CLK_CTRL

_INIT_US = 70.0
_AINIT2IDLE, _FORCE2INIT = 1 << 8, 1 << 23


class Sequencer:
    def __init__(self, chip: Core) -> None:
        self.lock_us = 100.0  # up to 900 on channel 9; infinity is a PLL that never locks
        self.pll_hilo = False  # the flag comes with every lock, as users report of chips that work
        self.awake_us = self.idle_us = math.inf  # from when it is in INIT_RC, and in IDLE_RC
        self.source = AUTO
        self.locked_to: tuple[int, int] | None = None  # the channel bit and PLL_CFG
        self._chip = chip
        self._locking = False
        self._epoch = 0  # the events of a start or a lock that was cut short carry an older one

    def restart(self, delay_us: float) -> None:
        kernel = self._chip.kernel
        self.source = AUTO
        self._unlock()
        self.awake_us = kernel.now_us + delay_us
        self.idle_us = self.awake_us + _INIT_US
        if delay_us < math.inf:
            kernel.at(self.awake_us, self._announce, (self.awake_us, r.RCINIT))
            kernel.at(self.idle_us, self._announce, (self.awake_us, r.SPIRDY))

    def follow(self, files: r.Files) -> None:
        """Act on CLK_CTRL and SEQ_CTRL."""
        chip, source, sequence = self._chip, files.value(r.CLK_CTRL) & 3, files.value(r.SEQ_CTRL)
        if source == PLL and not self.locked_to:
            chip.hung = True
            return chip.refuse("the PLL forced as the system clock before it has locked")
        self.source = source
        if sequence & _FORCE2INIT:
            self._unlock()
        elif sequence & _AINIT2IDLE and not (self.locked_to or self._locking):
            self._locking = True
            if self.lock_us < math.inf:
                setting = files.value(r.CHAN_CTRL) & 1, files.value(r.PLL_CFG)
                chip.kernel.at(max(chip.kernel.now_us, self.idle_us) + self.lock_us, self._lock, (self._epoch, setting))
        self._choose_clock()

    def _announce(self, event: tuple[float, int]) -> None:
        if event[0] == self.awake_us:
            self._chip.flag(event[1])

    def _lock(self, event: tuple[int, tuple[int, int]]) -> None:
        if event[0] == self._epoch:
            self.locked_to, self._locking = event[1], False
            self._choose_clock()
            self._chip.flag(CPLOCK | r.PLL_HILO if self.pll_hilo else CPLOCK)

    def _unlock(self) -> None:
        self._epoch += 1
        self.locked_to, self._locking = None, False
        self._choose_clock()

    def _choose_clock(self) -> None:
        chip = self._chip
        on_pll = self.locked_to is not None and self.source in (AUTO, PLL)
        chip.pll_us = min(chip.pll_us, chip.kernel.now_us) if on_pll else math.inf
        chip.clock.slow_down(1 if on_pll else math.inf)
