"""A chip as its board, the air and a test see it, whichever it is."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from random import Random
from typing import ClassVar

from rangeslot_hil.mock.air.frame import UNDETECTED, Arrival
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.events import LINK_ERRORS
from rangeslot_hil.mock.chips.receiver import Receiver
from rangeslot_hil.mock.chips.spi import Reads
from rangeslot_hil.mock.chips.transmitter import Transmitter


class Chip(Core):
    """Every method acts at the kernel's present time."""

    usual_antenna_ticks: ClassVar[int]
    cold_start_us: ClassVar[float]  # until it answers, from power
    warm_start_us: ClassVar[float]  # and from a reset
    longest_header: ClassVar[int]
    reads: ClassVar[Reads]
    receiver: Receiver
    transmitter: Transmitter
    damages: Sequence[int] = (*LINK_ERRORS, *[UNDETECTED] * len(LINK_ERRORS))  # half go unnoticed
    _held = False

    def brown_out(self) -> None:
        """Reset the radio alone to its power-on registers."""
        self._reset()
        self._wake_in(self.warm_start_us)
        self._ambushed = True

    def hang(self) -> None:
        """Stop sending, receiving and interrupting until the next reset. Registers still answer."""
        self._go_idle()
        self.hung = True

    def set_power(self, on: bool) -> None:
        self.powered = on
        self._held = False
        self._reset()
        self._wake_in(self.cold_start_us if on else math.inf)

    def set_reset_line(self, low: bool) -> None:
        if low != self._held:
            self._held = low
            self._reset()
            self._wake_in(math.inf if low else self.warm_start_us)

    def jam(self, start_us: float, end_us: float) -> None:
        self.receiver.jam(start_us, end_us)

    @abstractmethod
    def peek(self, address: int, sub: int = 0, length: int | None = None) -> int:
        """A register's value for a test, with no time spent and no rule applied."""

    @abstractmethod
    def read(self, address: int, sub: int, length: int, spi_hz: int) -> bytes | bytearray | None:
        """Answer an SPI read. None means that nothing drives the line."""

    @abstractmethod
    def write(self, address: int, sub: int, data: bytes, spi_hz: int) -> None:
        """Carry out an SPI write."""

    @abstractmethod
    def take(self, sent: bytes, spi_hz: int) -> None:
        """Carry out a whole transaction that is no read, as chip select rises."""

    @abstractmethod
    def starts_send(self, sent: bytes) -> bool:
        """Whether such a transaction is a send command."""

    @abstractmethod
    def bias_m(self, power_dbm: float, phy: Phy) -> float: ...

    @abstractmethod
    def expect(self, arrival: Arrival, random: Random) -> None: ...

    @abstractmethod
    def _reset(self) -> None: ...

    @abstractmethod
    def _wake_in(self, delay_us: float) -> None: ...

    def _go_idle(self) -> None:
        self.transmitter.stop()
        self.receiver.stop()

    def _garbled(self, value: int, bits: int) -> int:
        return value ^ sum(1 << bit for bit in range(bits) if self.random.random() < self.faults.write_bit_error_rate)
