"""Bringing a DW1000 up (DW1000 User Manual 2.09, sections 2.3 to 2.5). The timed accesses are in `programs`."""

from time import sleep_ms, sleep_us

import micropython
from micropython import const

from ... import codec
from ...board.bus import Bus
from ...board.memory import IO, STATE
from ...board.program import Assembler
from ..driver import Driver
from ..programs import ANSWER, GOOD_FRAME_OR_ERROR, READ_QUALITY, READ_TIME, shortfall_db
from . import bias, programs, tuning

ANTENNA_DELAY = const(16456)  # Decawave's figure for the DWM1001

_EUI = const(0x01)
_PANADR = const(0x03)
_SYS_CFG = const(0x04)
_SYS_CTRL = const(0x0D)
_SYS_MASK = const(0x0E)
_TX_ANTD = const(0x18)
_EXT_SYNC = const(0x24)
_GPIO_CTRL = const(0x26)
_FS_CTRL = const(0x2B)
_AON = const(0x2C)
_OTP_IF = const(0x2D)
_LDE_IF = const(0x2E)
_PMSC = const(0x36)

_OTP_LDOTUNE = const(0x04)
_OTP_PART_ID = const(0x06)
_OTP_TRIM = const(0x1E)

_AMPLIFIER_PINS = const(0x054000)  # GPIO4 to GPIO6 as EXTPA, EXTTXE and EXTRXE


class DW1000(Driver):
    """A `radio.interface.Chip`."""

    def __init__(self, kind: int, device_id: bytes, bus: Bus, amplifier: bool) -> None:
        super().__init__(kind, device_id, bus, _header(_EUI, 0), 8)
        self.antenna_delay = ANTENNA_DELAY
        self.power_up_us = 8
        self.arming_accesses = 2
        self.bias = bias.table
        self._amplifier = amplifier

    @micropython.viper
    def now(self) -> int:
        run = self.bus.run
        run(STATE, IO, ptr32(STATE)[READ_TIME])
        io = ptr8(IO)
        at = ANSWER + 3
        return io[at] >> 2 | io[at + 1] << 6 | io[at + 2] << 14 | io[at + 3] << 22

    @micropython.viper
    def first_path_db(self, state, buffers) -> int:
        """CIR_PWR × 2^17 against the three amplitudes squared (User Manual 4.7)."""
        run = self.bus.run
        run(state, buffers, ptr32(state)[READ_QUALITY])
        io = ptr8(buffers)
        one = io[programs.AMPLITUDE + 2] >> 3 | io[programs.AMPLITUDE + 3] << 5
        two = io[ANSWER + 2] >> 3 | io[ANSWER + 3] << 5
        three = io[ANSWER + 4] >> 3 | io[ANSWER + 5] << 5
        return int(shortfall_db(one * one + two * two + three * three, (io[ANSWER + 6] | io[ANSWER + 7] << 8) << 11))

    def _assemble(self) -> Assembler:
        return programs.assemble()

    def _set_up(self, radio: codec.Radio, antenna_delay: int) -> int:
        self._initialise()
        if not self._irq_follows():
            return codec.FAULT_DEAD_IRQ
        self._configure(radio, antenna_delay)
        return codec.FAULT_NONE

    def _initialise(self) -> None:
        write = self._write
        write(_PMSC, 0x00, 1, 0x01)  # a soft reset, in case RSTn is not wired
        write(_PMSC, 0x04, 2, 0x0000)
        write(_AON, 0x00, 2, 0x0000)
        write(_AON, 0x06, 1, 0x00)
        write(_AON, 0x02, 1, 0x00)
        write(_AON, 0x02, 1, 0x02)
        write(_PMSC, 0x03, 1, 0x00)
        sleep_ms(1)
        write(_PMSC, 0x03, 1, 0xF0)
        sleep_ms(1)

        write(_PMSC, 0x00, 1, 0x01)  # OTP and the microcode need the crystal clock
        write(_EXT_SYNC, 0x00, 1, 0x04)  # PLLLDT
        if self._otp(_OTP_LDOTUNE)[0]:
            write(_OTP_IF, 0x12, 1, 0x02)  # LDO_KICK
        self.part_id = self._otp(_OTP_PART_ID)
        write(_FS_CTRL, 0x0E, 1, 0x60 | (self._otp(_OTP_TRIM)[0] & 0x1F or 0x10))  # FS_XTALT
        write(_PMSC, 0x00, 2, 0x0301)
        write(_OTP_IF, 0x06, 2, 0x8000)  # LDELOAD
        sleep_us(200)
        write(_PMSC, 0x00, 2, 0x0200)
        sleep_ms(1)  # the PLL's lock flags are unreliable, so wait
        write(_AON, 0x0A, 1, 0x00)

    def _irq_follows(self) -> bool:
        """With nothing unmasked the line is inactive, so flipping its polarity must move the pin."""
        self._write(_SYS_CFG, 0, 4, 0x1000)
        sleep_us(20)
        high = self.bus.irq()
        self._write(_SYS_CFG, 0, 4, 0x1200)
        sleep_us(20)
        return bool(high and not self.bus.irq())

    def _configure(self, radio: codec.Radio, antenna_delay: int) -> None:
        write = self._write
        for register, sub_address, length, value in tuning.writes(radio):
            write(register, sub_address, length, value)
        if self._amplifier:
            write(_GPIO_CTRL, 0, 4, _AMPLIFIER_PINS)
            write(_PMSC, 0x26, 2, 0)  # fine-grained power sequencing must be off (User Manual 7.2.50.6)
        write(_SYS_CTRL, 0, 1, 0x42)  # TXSTRT with TRXOFF sends nothing and loads the SFD
        write(_TX_ANTD, 0, 2, antenna_delay)
        write(_LDE_IF, 0x1804, 2, antenna_delay)
        write(_SYS_MASK, 0, 4, GOOD_FRAME_OR_ERROR)
        write(_PANADR, 0, 1, programs.MARK)

    def _otp(self, address: int) -> bytes:
        self._write(_OTP_IF, 0x04, 2, address)
        self._write(_OTP_IF, 0x06, 1, 0x03)
        self._write(_OTP_IF, 0x06, 1, 0x00)
        return self.bus.ask(_header(_OTP_IF, 0x0A), 4)

    def _write(self, register: int, sub_address: int, length: int, value: int) -> None:
        self.bus.send(_header(register | 0x80, sub_address) + value.to_bytes(length, "little"))


def _header(first: int, sub_address: int) -> bytes:
    if not sub_address:
        return bytes((first,))
    if sub_address < 0x80:
        return bytes((first | 0x40, sub_address))
    return bytes((first | 0x40, sub_address & 0x7F | 0x80, sub_address >> 7))
