"""What the transmitter and the receiver share: registers, status flags, counters and the interrupt line."""

import math
from collections.abc import Callable
from random import Random

from rangeslot_hil.mock.air.frame import Frame
from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips.clock import Clock
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.faults import RadioFaults
from rangeslot_hil.mock.chips.dw1000.tuning import Mistuned, read_phy
from rangeslot_hil.mock.kernel import Violation

_OTP_PART_ID = 0x06


class Core:
    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        self.name = name
        self.air = air
        self.kernel = air.kernel
        self.clock = clock
        self.random = random
        self.faults = RadioFaults()
        self.tx_antenna_ticks = self.rx_antenna_ticks = antenna_ticks  # the true delays, whatever is programmed
        self.noise_m = noise_m
        self.amplifier_db: float | None = None  # the gain of an amplified module, once it is switched on
        self.strict = True  # also refuse three things that Decawave's own driver does
        self.otp = {_OTP_PART_ID: random.getrandbits(32) | 1}
        self.powered = False
        self.irq = False
        self.on_irq: Callable[[], None] | None = None
        self.hung = False
        self.pll_us = math.inf  # from when it runs on the PLL
        self.registers = r.RegisterFile()
        self.status = self.mask = self.config = 0
        self.phy: Phy | None = None  # the settings last used
        self.lde_loaded = False
        self.sent: Frame | None = None  # the last one that went on the air
        self._tuning_checked = False
        self._ambushed = False  # reset or garbled behind the firmware's back, so it is not to blame for what follows
        self._counting = False

    def refuse(self, what: str) -> None:
        """Raise a Violation, unless an injected fault is to blame. Then the caller drops the command."""
        if not self._ambushed:
            raise Violation(f"{self.name} at {self.kernel.now_us * 1e-6:.6f} s: {what}")

    def flag(self, bits: int) -> None:
        self.status |= bits
        self.update_irq()

    def update_irq(self) -> None:
        level = (not self.status & self.mask) == (not self.config & r.HIRQ_POL)
        if level != self.irq:
            self.irq = level
            if self.on_irq:
                self.on_irq()

    def count(self, event: int) -> None:
        """Step the 12-bit counter of an event, given by its status bit."""
        if self._counting:
            sub = r.EVENT_COUNTERS[event]
            self.registers.put(r.DIG_DIAG, sub, 2, self.registers.number(r.DIG_DIAG, sub, 2) + 1 & 0xFFF)

    def tuned(self, action: str) -> Phy | None:
        """The settings with which to send or listen, or None if the chip cannot."""
        if self.kernel.now_us < self.pll_us:
            self.refuse(f"{action} while the chip runs on the crystal clock")
            return None
        if not self._tuning_checked:
            try:
                self.phy = read_phy(self.registers, self.strict)
            except Mistuned as error:
                self.refuse(f"{action} while {error}")
                return None
            self._tuning_checked = True
        return self.phy
