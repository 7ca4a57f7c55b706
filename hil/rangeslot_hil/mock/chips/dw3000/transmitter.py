"""Sending in a DW3000, with the late send that warns and the one that does not (User Manual 3.3 and 9.4.1)."""

from rangeslot_hil.mock.air.frame import Frame
from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm
from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips import transmitter
from rangeslot_hil.mock.chips.clock import WRAP
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.dw3000 import signal
from rangeslot_hil.mock.chips.dw3000.core import Core
from rangeslot_hil.mock.chips.dw3000.receiver import Receiver

_WAITING, _SENDING, _STUCK = 0x0A0000, 0x0D0001, 0x0D0000  # as SYS_STATE
_SHR_POWER = r.TX_POWER.offset + 2


class Transmitter(transmitter.Transmitter):
    _chip: Core

    def __init__(self, chip: Core, receiver: Receiver) -> None:
        super().__init__(chip, receiver)
        self.power_up_us = 20.0
        self.erratum_us = 20.0  # a delayed send commanded closer than this to its preamble is lost with no flag
        self._stuck = False

    @property
    def state(self) -> int:
        """SYS_STATE, or 0 when idle."""
        return 0 if not self.busy else _SENDING if not self.armed else _STUCK if self._stuck else _WAITING

    def start(self, at_ticks: int | None, then_listen: bool) -> None:
        chip, files = self._chip, self._chip.registers
        control = files.value(r.TX_FCTRL)
        if not 2 <= (length := control & 0x3FF) <= 127:
            return chip.refuse(f"TXFLEN is {length}, and a frame is 2 to 127 bytes with its FCS")
        if control >> 16 & 0x3FF > 127:
            return chip.refuse("a buffer offset above 127 is not modelled")
        phy = chip.tuned("a send command")
        if phy is None:
            return
        if phy.channel == 9 and (power := files.value(r.TX_POWER)) & power >> 1 & 0x01010101:
            return chip.refuse(f"TX_POWER {power:#010x} has coarse gain 3, which channel 9 must not use")
        self._schedule(phy, length, at_ticks, then_listen)

    def _survives(self, lead_us: float) -> bool:
        chip = self._chip
        if lead_us > WRAP / 2 / chip.clock.rate:
            chip.count(e.HPDWARN)
            chip.flag(e.HPDWARN)
        self._stuck = lead_us < self.erratum_us
        return not self._stuck

    def _compose(self, phy: Phy, length: int) -> Frame:
        chip, files = self._chip, self._chip.registers
        control = files.value(r.TX_FCTRL)
        first = control >> 16 & 0x7F
        data = bytes(files[r.TX_BUFFER.file][first : first + length])
        frame = self._frame(data, phy, bool(chip.config & r.DIS_FCS_TX))
        frame.ranging = bool(control >> 11 & 1)
        frame.power_dbm = power_at_one_metre_dbm(phy, signal.excess_db(files[r.TX_POWER.file][_SHR_POWER]))
        chip.flag(e.TXFRB)
        return frame

    def _keep_stamp(self, raw_ticks: int) -> None:
        files = self._chip.registers
        files.set(r.TX_STAMP, (raw_ticks + files.value(r.TX_ANTD)) % WRAP)
        files.set(r.TX_RAWST, raw_ticks % WRAP >> 8)

    def _turn_round_units(self) -> int:
        return self._chip.registers.value(r.ACK_RESP_T) & 0xFFFFF
