"""What a chip's transmitter and receiver share: registers, status flags, counters and the interrupt line."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random

from rangeslot_hil.mock.air.frame import Frame
from rangeslot_hil.mock.air.medium import Air
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips.clock import Clock
from rangeslot_hil.mock.chips.faults import RadioFaults
from rangeslot_hil.mock.chips.memory import RegisterFile
from rangeslot_hil.mock.kernel import Violation


class Core(ABC):
    registers: RegisterFile

    def __init__(self, name: str, air: Air, clock: Clock, random: Random, antenna_ticks: float, noise_m: float):
        self.name = name
        self.air = air
        self.kernel = air.kernel
        self.clock = clock
        self.random = random
        self.faults = RadioFaults()
        self.tx_antenna_ticks = self.rx_antenna_ticks = antenna_ticks  # the true delays, whatever is programmed
        self.noise_m = noise_m
        self.otp: dict[int, int] = {}
        self.powered = False
        self.irq = False
        self.on_irq: Callable[[], None] | None = None
        self.hung = False
        self.pll_us = math.inf  # from when it runs on the PLL
        self.status = self.mask = self.config = 0
        self.phy: Phy | None = None  # the settings last used
        self.sent: Frame | None = None  # the last one that went on the air
        self._active_low = False  # the interrupt line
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
        level = (not self.status & self.mask) == self._active_low
        if level != self.irq:
            self.irq = level
            if self.on_irq:
                self.on_irq()

    @abstractmethod
    def count(self, event: int) -> None:
        """Step the counter of an event, given by its status bit."""

    @abstractmethod
    def tuned(self, action: str) -> Phy | None:
        """The settings with which to send or listen, or None if the chip cannot."""
