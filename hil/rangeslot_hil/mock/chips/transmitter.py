"""Sending, as far as the chips do it alike: a frame's time, its way on to the air, and its end."""

from abc import ABC, abstractmethod

from rangeslot_hil.mock.air.frame import Frame, with_fcs
from rangeslot_hil.mock.air.phy import TICKS_PER_US, Phy
from rangeslot_hil.mock.chips.clock import GRID, WRAP
from rangeslot_hil.mock.chips.core import Core
from rangeslot_hil.mock.chips.events import TX_FLAGS, TXFRS
from rangeslot_hil.mock.chips.receiver import TIMEOUT_UNIT_US, Receiver


class Transmitter(ABC):
    power_up_us: float  # from the command to the preamble of a send that is not delayed

    def __init__(self, chip: Core, receiver: Receiver) -> None:
        self.busy = self.armed = False
        self._chip, self._receiver = chip, receiver
        self._epoch = 0  # events of a cancelled send carry an older one
        self._rmarker_ticks = 0.0
        self._then_listen = False

    def stop(self) -> None:
        """Cancel an armed send, or cut the frame that is on the air."""
        if self.busy:
            if self._chip.sent:
                self._chip.sent.cut(self._chip.kernel.now_us + self._chip.tx_antenna_ticks / TICKS_PER_US)
            self._epoch += 1
            self.busy = self.armed = False

    @abstractmethod
    def _survives(self, lead_us: float) -> bool:
        """Judge a delayed send by the time left until its preamble. One that fails stays armed until it is stopped."""

    @abstractmethod
    def _compose(self, phy: Phy, length: int) -> Frame:
        """Make the frame from the registers, with its power, and raise the flag of its beginning."""

    @abstractmethod
    def _keep_stamp(self, raw_ticks: int) -> None: ...

    @abstractmethod
    def _turn_round_units(self) -> int:
        """W4R_TIM."""

    def _schedule(self, phy: Phy, length: int, at_ticks: int | None, then_listen: bool) -> None:
        """Send with the RMARKER at a time of the chip's clock, or as soon as can be."""
        kernel, clock = self._chip.kernel, self._chip.clock
        now_ticks = clock.ticks(kernel.now_us)
        self.busy, self.armed, self._then_listen = True, at_ticks is not None, then_listen
        if at_ticks is not None:
            lead_ticks = ((at_ticks & -GRID) - phy.shr_ticks - now_ticks) % WRAP
            if not self._survives(lead_ticks / clock.rate):
                return
            self._rmarker_ticks = round(now_ticks + lead_ticks + phy.shr_ticks)
        else:
            self._rmarker_ticks = int(now_ticks + self.power_up_us * TICKS_PER_US + phy.shr_ticks + GRID) & -GRID
        kernel.at(clock.time_us(self._rmarker_ticks - phy.shr_ticks), self._begin, (self._epoch, phy, length))

    def _frame(self, data: bytes, phy: Phy, own_fcs: bool) -> Frame:
        """With `own_fcs` the last two bytes go out as they are."""
        chip, checked = self._chip, with_fcs(data[:-2])
        rmarker_us = chip.clock.time_us(self._rmarker_ticks + chip.tx_antenna_ticks)
        frame = Frame(chip.name, data if own_fcs else checked, phy, rmarker_us)
        frame.intact = frame.data == checked
        frame.ppm = chip.clock.ppm + chip.clock.step_ppm
        return frame

    def _begin(self, send: tuple[int, Phy, int]) -> None:
        epoch, phy, length = send
        if epoch != self._epoch:
            return
        chip = self._chip
        self.armed = False
        chip.sent = frame = self._compose(phy, length)
        chip.kernel.at(frame.end_us, self._finish, epoch)
        chip.air.carry(frame)

    def _finish(self, epoch: int) -> None:
        if epoch != self._epoch:
            return
        self.busy = False
        self._keep_stamp(int(self._rmarker_ticks))
        self._chip.count(TXFRS)
        self._chip.flag(TX_FLAGS)
        if self._then_listen:
            self._receiver.enable(after_us=self._turn_round_units() * TIMEOUT_UNIT_US)
