"""Bringing a DW1000 up (DW1000 User Manual 2.09, sections 2.3 to 2.5). The timed accesses are in `programs`."""

from time import sleep_ms, sleep_us

import micropython
from machine import Pin
from micropython import const

from ... import codec
from ...board.bus import SLOW_HZ, Bus
from ...board.memory import IO, STATE
from . import bias, programs, tuning

_DEV_ID = const(0x00)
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

_DW1000 = b"\x30\x01\xca\xde"
_FAST_HZ = (20_000_000, 8_000_000, 2_000_000)  # long wires may not carry the chip's limit
_GOOD_FRAME_OR_ERROR = const(0x2427D000)  # timeouts too: whatever stops the receiver must raise the line
_PATTERN = b"\xaa\x55\xff\x00\x96\x01\xfe\x33\x80\x7f\x6d"  # fast edges, long runs and lone bits
_EUI_BYTES = const(8)
_AMPLIFIER_PINS = const(0x054000)  # GPIO4 to GPIO6 as EXTPA, EXTTXE and EXTRXE


class DW1000:
    """A `radio.interface.Chip`."""

    def __init__(self, bus: Bus, amplifier: bool) -> None:
        self.bus = bus
        self.device_id = bytes(4)
        self.part_id = bytes(4)
        self.power_up_us = 8
        self.preamble_us = tuning.preamble_us
        self.airtimes_us = tuning.airtimes_us
        self.bias = bias.table
        self.expect = programs.expect
        self.load = programs.load
        self._amplifier = amplifier

    def start(self, radio: codec.Radio, antenna_delay: int) -> int:
        """Reset the chip and set it up, leaving it idle. Returns one of the protocol's faults.

        Only the trial of a speed runs at that speed. A garbled write may land in any register, so a reset follows.
        """
        for hz in _FAST_HZ:
            self.bus.set_rate(SLOW_HZ)  # at most 3 MHz until the PLL runs
            self.bus.reset.init(Pin.OUT, value=0)
            sleep_ms(2)
            self.bus.reset.init(Pin.IN)  # RSTn is also an output: never drive it high
            sleep_ms(5)
            if not self._answers():
                return codec.FAULT_NO_RADIO
            if not self._carries(1):
                break
            self._initialise()
            if not self._irq_follows():
                return codec.FAULT_DEAD_IRQ
            self._configure(radio, antenna_delay)
            self.bus.set_rate(hz)
            if self._carries(len(_PATTERN) - _EUI_BYTES + 1):
                return codec.FAULT_NONE if self._start_programs() else self.start(radio, antenna_delay)
        return codec.FAULT_UNSTABLE_SPI

    @micropython.viper
    def now(self) -> int:
        run = self.bus.run
        run(STATE, IO, ptr32(STATE)[programs.READ_TIME])
        io = ptr8(IO)
        at = programs.ANSWER + 3
        return io[at] >> 2 | io[at + 1] << 6 | io[at + 2] << 14 | io[at + 3] << 22

    @micropython.viper
    def first_path_db(self, state, buffers) -> int:
        run = self.bus.run
        run(state, buffers, ptr32(state)[programs.READ_QUALITY])
        return int(programs.first_path_db(buffers))

    def _start_programs(self) -> bool:
        """False if the processor's registers failed their trial, after which the chip needs a reset."""
        bus = self.bus
        assembler = programs.assemble()
        pattern = _PATTERN[:_EUI_BYTES]  # not the one that the EUI holds
        identify, write = programs.assemble_trial(assembler, pattern)
        if not bus.use_registers():
            bus.use_driver(assembler.end_place)
            return True
        for program, expected in ((identify, _DW1000), (write, pattern)):  # a read first, as it can do no harm
            bus.run(STATE, IO, program)
            if IO[programs.ANSWER + 1 : programs.ANSWER + 1 + len(expected)] != expected:
                bus.distrusted = True
                return False
        return True

    def _answers(self) -> bool:
        self.device_id = self._read(_DEV_ID, 0, 4)
        return self.device_id == _DW1000

    def _carries(self, rounds: int) -> bool:
        """Whether writes arrive, which DEV_ID cannot show: reading it sends only zeros. Nothing uses the EUI."""
        for first in range(rounds):
            pattern = _PATTERN[first : first + _EUI_BYTES]
            self._send(_EUI, 0, pattern)
            if self._read(_EUI, 0, _EUI_BYTES) != pattern:
                return False
        return True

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
        write(_SYS_MASK, 0, 4, _GOOD_FRAME_OR_ERROR)
        write(_PANADR, 0, 1, programs.MARK)

    def _otp(self, address: int) -> bytes:
        self._write(_OTP_IF, 0x04, 2, address)
        self._write(_OTP_IF, 0x06, 1, 0x03)
        self._write(_OTP_IF, 0x06, 1, 0x00)
        return self._read(_OTP_IF, 0x0A, 4)

    def _read(self, register: int, sub_address: int, length: int) -> bytes:
        return self.bus.ask(_header(register, sub_address), length)

    def _write(self, register: int, sub_address: int, length: int, value: int) -> None:
        self._send(register, sub_address, value.to_bytes(length, "little"))

    def _send(self, register: int, sub_address: int, data: bytes) -> None:
        self.bus.send(_header(register | 0x80, sub_address) + data)


def _header(first: int, sub_address: int) -> bytes:
    if not sub_address:
        return bytes((first,))
    if sub_address < 0x80:
        return bytes((first | 0x40, sub_address))
    return bytes((first | 0x40, sub_address & 0x7F | 0x80, sub_address >> 7))
