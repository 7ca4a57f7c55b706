"""Bringing a DW3000 up (DW3000 User Manual 1.1, sections 2.4, 4.1 and 10.4). The timed accesses are in `programs`."""

from array import array
from time import sleep_ms, sleep_us

import micropython
from micropython import const

from ... import codec
from ...bits import MASK
from ...board.bus import Bus
from ...board.memory import IO, STATE
from ...board.program import Assembler
from ..driver import Driver
from ..interface import BIAS_LIFT, BIAS_POINTS
from ..programs import ANSWER, GOOD_FRAME_OR_ERROR, READ_QUALITY, READ_TIME, shortfall_db
from . import programs, tuning

ANTENNA_DELAY = const(16385)  # the figure in Qorvo's examples

# file << 8 | offset
_PANADR = const(0x000C)
_SYS_ENABLE = const(0x003C)
_SYS_STATUS = const(0x0044)
_TX_ANTD = const(0x0104)
_DGC_CFG = const(0x0318)
_DGC_CFG0 = const(0x031C)
_DGC_CFG1 = const(0x0320)
_DGC_LUT = const(0x0338)
_RX_CAL = const(0x040C)
_RX_CAL_RESI = const(0x0414)
_RX_CAL_RESQ = const(0x041C)
_RX_CAL_STS = const(0x0420)
_DTUNE0 = const(0x0600)
_PLL_LDO_TUNE = const(0x0742)
_LDO_CTRL = const(0x0748)
_PLL_CFG = const(0x0900)
_PLL_CC = const(0x0904)
_PLL_CAL = const(0x0908)
_PLL_COMMON = const(0x0910)
_XTAL = const(0x0914)
_AON_DIG_CFG = const(0x0A00)
_AON_CTRL = const(0x0A04)
_AON_CFG = const(0x0A14)
_OTP_ADDR = const(0x0B04)
_OTP_CFG = const(0x0B08)  # its bits 2 and 3 would write to the OTP, for good
_OTP_RDATA = const(0x0B10)
_CIA_CONF = const(0x0E00)
_STS_CONF_1 = const(0x0E16)
_SOFT_RST = const(0x1100)
_CLK_CTRL = const(0x1104)
_SEQ_CTRL = const(0x1108)
_BIAS_CTRL = const(0x111F)

_OTP_LDO_TUNE = const(0x04)  # two words
_OTP_PART_ID = const(0x06)
_OTP_BIAS = const(0x0A)
_OTP_TRIM = const(0x1E)
_OTP_GAIN_TABLES = const(0x20)
_OTP_PLL_CODE = const(0x35)

_CPLOCK = const(0x02)
_READY = const(0x0180)  # SPIRDY and RCINIT, from bit 16 on
_RC_CLOCK = const(0x03)
_AUTOMATIC_CLOCKS = const(0x0200)
_GAIN_CONFIG = const(0x10000240)
_CALIBRATION_FAILED = const(0x1FFFFFFF)
_POLLS = const(100)  # 20 µs apart. The slowest of all is the PLL on channel 9, at 900 µs


class DW3000(Driver):
    """A `radio.interface.Chip`."""

    def __init__(self, kind: int, device_id: bytes, bus: Bus) -> None:
        super().__init__(kind, device_id, bus, _header(_PANADR, 0, 0), 4)  # only the unused frame filter reads it
        self.antenna_delay = ANTENNA_DELAY
        self.power_up_us = 22  # a send that is armed under 20 µs before its preamble can vanish (9.4.1)
        self.arming_accesses = 4

    def bias(self, radio: codec.Radio) -> array:
        """None is known. With its first point beyond every range, the table is never searched."""
        return array("i", list(range(MASK - BIAS_POINTS, MASK)) + [BIAS_LIFT] * BIAS_POINTS)

    @micropython.viper
    def now(self) -> int:
        run = self.bus.run
        run(STATE, IO, ptr32(STATE)[programs.FREE_TIME])
        run(STATE, IO, ptr32(STATE)[READ_TIME])
        io = ptr8(IO)
        at = ANSWER + 2
        return io[at] >> 2 | io[at + 1] << 6 | io[at + 2] << 14 | io[at + 3] << 22

    @micropython.viper
    def first_path_db(self, state, buffers) -> int:
        """The channel's power × 2^21 against a sixteenth of the three amplitudes squared (4.7). The gain cancels."""
        run = self.bus.run
        run(state, buffers, ptr32(state)[READ_QUALITY])
        io = ptr8(buffers)
        first = 0
        for at in range(ANSWER + 6, ANSWER + 18, 4):
            amplitude = ((io[at] | io[at + 1] << 8 | (io[at + 2] & 63) << 16) + 64) >> 7
            if amplitude >> 14:  # its square is above any total
                return 0
            first += amplitude * amplitude
        return int(shortfall_db(first, (io[ANSWER + 2] | io[ANSWER + 3] << 8 | (io[ANSWER + 4] & 1) << 16) << 11))

    def _assemble(self) -> Assembler:
        return programs.assemble()

    def _set_up(self, radio: codec.Radio, antenna_delay: int) -> int:
        self._soft_reset()
        self._load_trims(radio)
        self._configure(radio)
        if not self._lock_pll():
            return codec.FAULT_UNSTABLE_SPI
        if not self._irq_follows():
            return codec.FAULT_DEAD_IRQ
        self._control_gain(radio)
        if not self._calibrate_receiver():
            return codec.FAULT_UNSTABLE_SPI
        write = self._write
        write(_PLL_COMMON, 4, 0xE104)  # the receiver's bias trim, which nothing here changes again
        write(_TX_ANTD, 2, antenna_delay)
        write(_CIA_CONF, 2, antenna_delay)
        self._change(_CIA_CONF + 2, 1, 0x10, 0)  # MINDIAG: with it, there are no figures for the first path
        write(_SYS_ENABLE, 4, GOOD_FRAME_OR_ERROR)
        write(_SYS_ENABLE + 4, 2, 0)
        return codec.FAULT_NONE

    def _soft_reset(self) -> None:
        """In case RSTn is not wired."""
        write = self._write
        write(_AON_DIG_CFG, 2, 0)
        write(_AON_CFG, 1, 0)
        write(_AON_CTRL, 1, 0)
        write(_AON_CTRL, 1, 0x02)
        sleep_ms(1)
        self._change(_CLK_CTRL, 1, 0, _RC_CLOCK)  # the reset stops the PLL
        write(_SOFT_RST, 1, 0)
        sleep_ms(2)
        self._wait_for(_SYS_STATUS + 2, 2, _READY)  # one that never is will not lock its PLL either

    def _load_trims(self, radio: codec.Radio) -> None:
        """What the factory measured. A blank word must not be loaded."""
        otp = self._otp
        supplies, bias = otp(_OTP_LDO_TUNE), otp(_OTP_BIAS) >> 16 & 0x1F
        if supplies and bias and otp(_OTP_LDO_TUNE + 1):
            self._change(_OTP_CFG, 2, 0, 0x0180)  # LDO_KICK and BIAS_KICK
            self._change(_BIAS_CTRL, 2, 0x1F, bias)
        self._has_gain_tables = otp(_OTP_GAIN_TABLES) == _GAIN_CONFIG
        self.part_id = otp(_OTP_PART_ID).to_bytes(4, "little")
        self._write(_XTAL, 1, otp(_OTP_TRIM) & 0x7F or 0x2E)
        pll_code = otp(_OTP_PLL_CODE)
        if pll_code:
            self._write(_PLL_CC, 4, pll_code)
        pll_supply = supplies >> 16 & 15 if radio.channel == 9 else min((self._read(_PLL_LDO_TUNE, 1) & 15) + 3, 15)
        self._change(_PLL_LDO_TUNE, 1, 15, pll_supply)

    def _configure(self, radio: codec.Radio) -> None:
        self._change(_STS_CONF_1, 4, 0xC00000FF, 0x94)
        self._change(_OTP_CFG, 2, 0x1800, 0x1400 if radio.preamble < 256 else 0x0400)  # the receiver's parameter set
        self._change(_DTUNE0, 1, 0x03, tuning.pac_bits(radio))
        for register, length, value in tuning.writes(radio):
            self._write(register, length, value)

    def _lock_pll(self) -> bool:
        """Until told to, the chip stays on its RC clock, where it keeps no time."""
        if self._start_pll():
            return True
        change = self._change
        change(_CLK_CTRL, 1, 0, _RC_CLOCK)
        change(_SEQ_CTRL, 4, 0x100, 0x800000)  # back to IDLE_RC: FORCE2INIT in place of AINIT2IDLE
        change(_SEQ_CTRL + 2, 1, 0x80, 0)
        self._write(_CLK_CTRL, 2, _AUTOMATIC_CLOCKS)
        self._write(_PLL_CFG, 2, self._read(_PLL_CFG, 2) & 0xFF00 | 0x39)  # Qorvo's second try, with its watchdog
        change(_PLL_CAL, 4, 0, 0x80000)
        return self._start_pll()

    def _start_pll(self) -> bool:
        self._write(_SYS_STATUS, 1, _CPLOCK)
        self._write(_CLK_CTRL, 2, _AUTOMATIC_CLOCKS)
        self._change(_PLL_CAL, 4, 0, 0x100)  # calibrate
        self._change(_SEQ_CTRL + 1, 1, 0, 0x01)  # AINIT2IDLE
        return self._wait_for(_SYS_STATUS, 1, _CPLOCK)

    def _irq_follows(self) -> bool:
        """CPLOCK is set, so masking it must move the pin."""
        self._write(_SYS_ENABLE + 4, 2, 0)
        self._write(_SYS_ENABLE, 4, _CPLOCK)
        sleep_us(20)
        high = self.bus.irq()
        self._write(_SYS_ENABLE, 4, 0)
        sleep_us(20)
        return bool(high and not self.bus.irq())

    def _control_gain(self, radio: codec.Radio) -> None:
        if radio.prf_mhz == 16:
            self._change(_DGC_CFG, 1, 0x01, 0)  # RX_TUNE_EN
            return
        if self._has_gain_tables:
            self._change(_OTP_CFG, 2, 0x2000, 0x2040 if radio.channel == 9 else 0x0040)  # DGC_KICK
        else:
            for step, value in enumerate(tuning.gain_table(radio)):
                self._write(_DGC_LUT + 4 * step, 4, value)
            self._write(_DGC_CFG0, 4, _GAIN_CONFIG)
            self._write(_DGC_CFG1, 4, 0x1B6DA489)
        self._change(_DGC_CFG, 2, 0x7E00, 0x6400)  # the threshold

    def _calibrate_receiver(self) -> bool:
        write, change = self._write, self._change
        supplies = self._read(_LDO_CTRL, 2)
        write(_LDO_CTRL, 2, supplies | 0x0105)
        sleep_us(20)
        write(_RX_CAL, 4, 0x00020001)
        change(_RX_CAL, 1, 0, 0x10)  # start
        done = self._wait_for(_RX_CAL_STS, 1, 0x01)
        write(_RX_CAL, 1, 0)
        write(_RX_CAL_STS, 1, 0x01)
        change(_RX_CAL + 2, 1, 0, 0x01)  # lets the results be read
        results = (self._read(_RX_CAL_RESI, 4), self._read(_RX_CAL_RESQ, 4))
        write(_LDO_CTRL, 2, supplies)
        return done and _CALIBRATION_FAILED not in results

    def _wait_for(self, register: int, length: int, bits: int) -> bool:
        for _ in range(_POLLS):
            sleep_us(20)
            if self._read(register, length) & bits == bits:
                return True
        return False

    def _otp(self, address: int) -> int:
        self._write(_OTP_CFG, 2, 0x0001)
        self._write(_OTP_ADDR, 2, address)
        self._write(_OTP_CFG, 2, 0x0002)
        return self._read(_OTP_RDATA, 4)

    def _read(self, register: int, length: int) -> int:
        return int.from_bytes(self.bus.ask(_header(register, 0, 0), length), "little")

    def _write(self, register: int, length: int, value: int) -> None:
        self.bus.send(_header(register, 0x80, 0) + value.to_bytes(length, "little"))

    def _change(self, register: int, length: int, cleared: int, added: int) -> None:
        """A masked write of 1, 2 or 4 bytes."""
        kept = ((1 << 8 * length) - 1 ^ cleared).to_bytes(length, "little")
        self.bus.send(_header(register, 0x80, min(length, 3)) + kept + added.to_bytes(length, "little"))


def _header(register: int, writing: int, masks: int) -> bytes:
    return bytes((writing | 0x40 | register >> 8 << 1 | register >> 6 & 1, (register & 63) << 2 | masks))
