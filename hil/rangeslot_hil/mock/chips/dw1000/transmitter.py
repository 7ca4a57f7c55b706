"""Sending in a DW1000: every way in which a delayed send goes wrong, and smart power."""

import math

from rangeslot_hil.mock.air.frame import Frame
from rangeslot_hil.mock.air.phy import RATE_6M8, Phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips import transmitter
from rangeslot_hil.mock.chips.clock import WRAP
from rangeslot_hil.mock.chips.dw1000 import amplifier, signal
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.dw1000.core import Core
from rangeslot_hil.mock.chips.dw1000.receiver import Receiver

_BOOST_UNDER_US = (500, 250, 125)  # a frame under each selects the next byte of TX_POWER
_BOOST_INTERVAL_US = 1000.0
_TXCLKS_PLL = 2


class Transmitter(transmitter.Transmitter):
    _chip: Core

    def __init__(self, chip: Core, receiver: Receiver) -> None:
        super().__init__(chip, receiver)
        self.power_up_us = 5.4  # a command closer than this to the preamble raises TXPUTE
        self.erratum_us = 0.4  # erratum TX-1: in this window before that, the frame is lost with no flag
        self.late_until_us = self.rushed_until_us = -math.inf  # HPDWARN and TXPUTE are not latched
        self._own_fcs = False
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
        self._own_fcs = bool(command & r.SFCST)
        at_ticks = chip.registers.number(r.DX_TIME, 0, 5) if command & r.TXDLYS else None
        self._schedule(phy, length, at_ticks, bool(command & r.WAIT4RESP))

    def stop(self) -> None:
        if self.busy:
            super().stop()
            self.late_until_us = self.rushed_until_us = -math.inf

    def _survives(self, lead_us: float) -> bool:
        chip = self._chip
        half_period_us = WRAP / 2 / chip.clock.rate
        if lead_us > half_period_us:
            self.late_until_us = chip.kernel.now_us + lead_us - half_period_us
            chip.count(e.HPDWARN)
        elif lead_us < self.power_up_us:
            self.rushed_until_us = chip.kernel.now_us + lead_us
            chip.count(r.TXPUTE)
            return False
        return lead_us >= self.power_up_us + self.erratum_us or chip.registers[r.PMSC][0] >> 4 & 3 == _TXCLKS_PLL

    def _compose(self, phy: Phy, length: int) -> Frame:
        chip, registers = self._chip, self._chip.registers
        control = registers.number(r.TX_FCTRL, 0, 4)
        data = bytes(registers[r.TX_BUFFER][control >> 22 : (control >> 22) + length]).ljust(length, b"\0")
        frame = self._frame(data, phy, self._own_fcs)
        frame.ranging = bool(control >> 15 & 1)
        frame.power_dbm = power_at_one_metre_dbm(phy, signal.excess_db(phy, self._power_setting(frame)))
        if chip.amplifier_db is not None:
            gain_db = amplifier.sending_db(registers, chip.amplifier_db)
            frame.power_dbm += gain_db
            frame.muffled = gain_db < 0
        chip.status = chip.status & ~e.TX_FLAGS | e.TXFRB
        chip.update_irq()
        return frame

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

    def _keep_stamp(self, raw_ticks: int) -> None:
        registers = self._chip.registers
        registers.put(r.TX_TIME, 0, 5, (raw_ticks + registers.number(r.TX_ANTD, 0, 2)) % WRAP)
        registers.put(r.TX_TIME, 5, 5, raw_ticks % WRAP)

    def _turn_round_units(self) -> int:
        return self._chip.registers.number(r.ACK_RESP_T, 0, 3) & 0xFFFFF
