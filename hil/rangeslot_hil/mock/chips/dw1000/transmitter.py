"""Sending: immediate and delayed, with every way in which a delayed send goes wrong."""

import math

from rangeslot_hil.mock.air.frame import Frame, with_fcs
from rangeslot_hil.mock.air.phy import RATE_6M8, TICKS_PER_US, Phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm
from rangeslot_hil.mock.chips.clock import GRID, WRAP
from rangeslot_hil.mock.chips.dw1000 import amplifier, signal
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.core import Core
from rangeslot_hil.mock.chips.dw1000.receiver import TIMEOUT_UNIT_US, Receiver

_BOOST_UNDER_US = (500, 250, 125)  # a frame under each selects the next byte of TX_POWER
_BOOST_INTERVAL_US = 1000.0
_TXCLKS_PLL = 2


class Transmitter:
    def __init__(self, chip: Core, receiver: Receiver) -> None:
        self.power_up_us = 5.4  # a command closer than this to the preamble raises TXPUTE
        self.erratum_us = 0.4  # erratum TX-1: in this window before that, the frame is lost with no flag
        self.busy = self.armed = False
        self.late_until_us = self.rushed_until_us = -math.inf  # HPDWARN and TXPUTE are not latched
        self._chip, self._receiver = chip, receiver
        self._epoch = 0  # events of a cancelled send carry an older one
        self._command = 0
        self._rmarker_ticks = 0.0
        self._boosted_us = -math.inf

    @property
    def state(self) -> int:
        """Byte 2 of SYS_STATE, or 0 when idle."""
        return 2 if self.armed else 4 if self.busy else 0

    def start(self, command: int) -> None:
        chip = self._chip
        length = chip.registers.number(r.TX_FCTRL, 0, 2) & 0x3FF
        if not 2 <= length <= 127:
            return chip.refuse(f"TFLEN is {length}, and a frame is 2 to 127 bytes with its FCS")
        phy = chip.tuned("TXSTRT")
        if phy is None:
            return
        now_us, clock = chip.kernel.now_us, chip.clock
        now_ticks = clock.ticks(now_us)
        self.busy, self.armed, self._command = True, bool(command & r.TXDLYS), command
        if self.armed:
            lead_ticks = ((chip.registers.number(r.DX_TIME, 0, 5) & -GRID) - phy.shr_ticks - now_ticks) % WRAP
            if not self._survives(lead_ticks / clock.rate):
                return
            self._rmarker_ticks = round(now_ticks + lead_ticks + phy.shr_ticks)
        else:
            self._rmarker_ticks = int(now_ticks + self.power_up_us * TICKS_PER_US + phy.shr_ticks + GRID) & -GRID
        chip.kernel.at(clock.time_us(self._rmarker_ticks - phy.shr_ticks), self._begin, (self._epoch, phy, length))

    def stop(self) -> None:
        """Cancel an armed send, or cut the frame that is on the air."""
        if self.busy:
            if self._chip.sent:
                self._chip.sent.cut(self._chip.kernel.now_us + self._chip.tx_antenna_ticks / TICKS_PER_US)
            self._epoch += 1
            self.busy = self.armed = False
            self.late_until_us = self.rushed_until_us = -math.inf

    def _survives(self, lead_us: float) -> bool:
        """Judge a delayed send by the time left until its preamble. One that fails stays armed until TRXOFF."""
        chip = self._chip
        half_period_us = WRAP / 2 / chip.clock.rate
        if lead_us > half_period_us:
            self.late_until_us = chip.kernel.now_us + lead_us - half_period_us
            chip.count(r.HPDWARN)
        elif lead_us < self.power_up_us:
            self.rushed_until_us = chip.kernel.now_us + lead_us
            chip.count(r.TXPUTE)
            return False
        return lead_us >= self.power_up_us + self.erratum_us or chip.registers[r.PMSC][0] >> 4 & 3 == _TXCLKS_PLL

    def _begin(self, send: tuple[int, Phy, int]) -> None:
        epoch, phy, length = send
        if epoch != self._epoch:
            return
        chip, registers = self._chip, self._chip.registers
        self.armed = False
        control = registers.number(r.TX_FCTRL, 0, 4)
        data = bytes(registers[r.TX_BUFFER][control >> 22 : (control >> 22) + length]).ljust(length, b"\0")
        rmarker_us = chip.clock.time_us(self._rmarker_ticks + chip.tx_antenna_ticks)
        frame = Frame(chip.name, data if self._command & r.SFCST else with_fcs(data[:-2]), phy, rmarker_us)
        frame.ranging = bool(control >> 15 & 1)
        frame.intact = not self._command & r.SFCST or data == with_fcs(data[:-2])
        frame.ppm = chip.clock.ppm + chip.clock.step_ppm
        frame.power_dbm = power_at_one_metre_dbm(phy, signal.excess_db(phy, self._power_setting(frame)))
        if chip.amplifier_db is not None:
            gain_db = amplifier.sending_db(registers, chip.amplifier_db)
            frame.power_dbm += gain_db
            frame.muffled = gain_db < 0
        chip.sent = frame
        chip.status = chip.status & ~r.TX_FLAGS | r.TXFRB
        chip.update_irq()
        chip.kernel.at(frame.end_us, self._finish, epoch)
        chip.air.carry(frame)

    def _power_setting(self, frame: Frame) -> int:
        chip = self._chip
        settings = chip.registers[r.TX_POWER]
        if chip.config & r.DIS_STXP:
            return settings[2]
        if frame.phy.rate != RATE_6M8:
            return settings[0]
        setting = settings[sum(frame.end_us - frame.start_us < limit for limit in _BOOST_UNDER_US)]
        if signal.gain_db(setting) > signal.gain_db(settings[0]):
            if frame.start_us - self._boosted_us < _BOOST_INTERVAL_US:
                chip.refuse("two frames boosted by smart power within 1 ms exceed the emission limit")
            self._boosted_us = frame.start_us
        return setting

    def _finish(self, epoch: int) -> None:
        if epoch != self._epoch:
            return
        chip, registers = self._chip, self._chip.registers
        self.busy = False
        raw = int(self._rmarker_ticks)
        registers.put(r.TX_TIME, 0, 5, (raw + registers.number(r.TX_ANTD, 0, 2)) % WRAP)
        registers.put(r.TX_TIME, 5, 5, raw % WRAP)
        chip.count(r.TXFRS)
        chip.flag(r.TX_FLAGS)
        if self._command & r.WAIT4RESP:
            self._receiver.enable(after_us=(registers.number(r.ACK_RESP_T, 0, 3) & 0xFFFFF) * TIMEOUT_UNIT_US)
