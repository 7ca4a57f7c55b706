"""The wires between the processor and the radio: pins, and SPI transactions turned into register accesses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

from rangeslot_hil.mock.chips.chip import Chip
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.cpu import IRQ_READ, OTHER_CALL, Cpu

INPUT, OUTPUT, OPEN_DRAIN = 0, 1, 2  # as the shims pass them; -1 leaves a setting as it is
RISING, FALLING = 1, 2

_FURTHEST_AHEAD_US = 500.0
_PERIPHERAL_HZ = 48_000_000  # MicroPython feeds an RP2040's SPI from the USB clock
_SHORT_READ, _LONG_READ = 5, 128
_BYTES = [bytes((byte,)) for byte in range(256)]
_ZEROS = [bytes(count) for count in range(4)]  # the answer to a header


@dataclass
class Wiring:
    """The pins that the radio is soldered to."""

    sck: int
    mosi: int
    miso: int
    cs: int
    irq: int
    reset: int
    radio_fitted: bool = True
    registers_fail: bool = False  # SPI works only through the driver
    idle_miso: int = 0xFF  # what SPI reads while nothing drives the line


def wiring_of(platform: str) -> Wiring:
    """Makerfabs' ESP32 UWB, or a DWM1000 on SPI0 of a Pico."""
    return Wiring(18, 23, 19, 4, 34, 27) if platform == "esp32" else Wiring(18, 19, 16, 17, 20, 21)


class Bus:
    def __init__(
        self, cpu: Cpu, chip: Chip, wiring: Wiring, model: costs.CostModel, random: Random, on_send: Callable[[], None]
    ) -> None:
        self._cpu, self._chip, self.wiring = cpu, chip, wiring
        self._reads = chip.reads
        self._on_send = on_send  # called just before a send command reaches the chip
        self._model = model
        self._random = random
        self._calls_to_jitter = self._draw_jitter()
        self._modes: dict[int, int] = {}
        self._latches: dict[int, int] = {}
        self._pulled_up: dict[int, int] = {}
        self._ports: dict[int, tuple[int, int, bool]] = {}  # rate, mode, and whether its pins lead to the radio
        self.peripheral_hz = _PERIPHERAL_HZ
        self.driver_calls = 0
        self.busy_until_us = 0.0  # with bytes that `shift_byte` has queued
        self.byte_us: dict[int, float] = {}  # by port
        self.ahead: list[int] = []  # of a read's answer, last first: these come before any more of `shift_byte`
        self._selected = False
        self._sent = b""  # since chip select fell
        self._hz = 0
        self._handler: tuple[int, Callable[[], object]] | None = None
        chip.on_irq = self._irq_changed

    def pin_init(self, pin: int, mode: int, pull_up: int, value: int) -> None:
        self._cpu.charge(costs.METHOD_LOOKUP)
        for settings, setting in ((self._modes, mode), (self._pulled_up, pull_up), (self._latches, value)):
            if setting >= 0:
                settings[pin] = setting
        self._drive(pin)

    def pin_write(self, pin: int, value: int) -> None:
        self._cpu.t += costs.PIN * self._cpu.scale
        self.set_pin(pin, value)

    def set_pin(self, pin: int, value: int) -> None:
        self._cpu.trail = OTHER_CALL
        self._latches[pin] = value
        if pin != self.wiring.cs or pin not in self._modes:
            self._drive(pin)
        elif value and self._selected:
            self._deselect()
        else:
            self._selected = not value and self._modes[pin] != INPUT

    def pin_read(self, pin: int) -> int:
        cpu = self._cpu
        cpu.t += costs.PIN * cpu.scale
        if pin == self.wiring.irq:
            return self.irq_level()
        cpu.trail = OTHER_CALL
        if self._modes.get(pin, INPUT) != INPUT:
            return self._latches.get(pin, 0)
        return 1 if pin == self.wiring.reset else self._pulled_up.get(pin, 0)

    def irq_level(self) -> int:
        cpu = self._cpu
        cpu.trail += IRQ_READ
        if not self._undisturbed():
            cpu.sync()
        cpu.irq_read_us = cpu.t
        return 1 if self._chip.irq and self.wiring.radio_fitted else 0

    def pin_irq(self, pin: int, edges: int, handler: Callable[[], object]) -> None:
        self._cpu.charge(costs.METHOD_LOOKUP)
        self._cpu.sync()
        if pin == self.wiring.irq:
            self._handler = edges, handler

    def set_peripheral_clock(self, hz: int) -> None:
        self.peripheral_hz = hz or _PERIPHERAL_HZ

    def spi_init(self, port: int, hz: int, mode: int, sck: int, mosi: int, miso: int) -> None:
        self._cpu.charge(costs.SPI_CALL)
        self.driver_calls += 1
        wiring = self.wiring
        if self._model.spi_divides:
            hz = self.peripheral_hz // (2 * math.ceil(self.peripheral_hz / (2 * hz)))
        self._ports[port] = hz, mode, (sck, mosi, miso) == (wiring.sck, wiring.mosi, wiring.miso)
        self.byte_us[port] = self._model.spi_byte_clocks * 1e6 / hz

    def spi_transfer(self, port: int, out: Any, into: Any, fill: int) -> None:
        """Clock out the buffer `out`, or `fill` if it is None, and store the answer in `into` unless that is None."""
        cpu = self._cpu
        data = bytes((fill,)) * memoryview(into).nbytes if out is None else b"" + out
        count = len(data)
        self.driver_calls += 1
        cpu.t += (costs.SPI_CALL + costs.SPI_BYTE * count) * cpu.scale + self._model.spi_driver_us
        self._calls_to_jitter -= 1
        if self._calls_to_jitter <= 0:
            cpu.t += self._model.jitter_us
            self._calls_to_jitter = self._draw_jitter()
        answer = self.shift(port, data)
        if into is not None:
            (into if type(into) is bytearray else memoryview(into).cast("B"))[:count] = answer

    def shift(self, port: int, data: bytes) -> bytes:
        """Clock bytes out and others in, taking the wire's time."""
        hz, mode, wired = self._ports[port]
        cpu, count = self._cpu, len(data)
        cpu.trail = OTHER_CALL
        answer = None
        if count and self._selected and wired and self.wiring.radio_fitted:
            answer = self._exchange(data, hz, mode)
        cpu.t += count * self._model.spi_byte_clocks * 1e6 / hz
        return bytes((self.wiring.idle_miso,)) * count if answer is None else answer

    def shift_byte(self, port: int, byte: int) -> int:
        """The answer to one byte. The caller keeps the wire's time."""
        hz, mode, wired = self._ports[port]
        sent, wiring = self._sent, self.wiring
        if not (self._selected and wired and wiring.radio_fitted):
            return 0 if wiring.registers_fail else wiring.idle_miso
        if not sent or sent[0] & 0x80:  # a first byte or a write, to which the radio says nothing
            self._exchange(_BYTES[byte], hz, mode)
            return 0
        found = self._exchange(_BYTES[byte] + bytes(self._bytes_ahead()), hz, mode) or b"\xff"
        if wiring.registers_fail:
            found = bytes(len(found))
        self.ahead = list(found[:0:-1])
        return found[0]

    def _bytes_ahead(self) -> int:
        """How much of a read to fetch beyond the next byte, which saves this computer's time."""
        sent = self._sent
        read = self._reads[sent[:3]]
        left = read.room - (len(sent) - read.size) if len(sent) >= read.size else 0
        return max(0, min(left, _SHORT_READ if len(sent) == read.size else _LONG_READ) - 1)

    def _draw_jitter(self) -> float:
        share = self._model.jitter_share
        return self._random.expovariate(share) if share else math.inf

    def _exchange(self, data: bytes, hz: int, mode: int) -> bytes | None:
        if mode:
            self._chip.refuse(f"SPI mode {mode}, where the chip is strapped for mode 0")
        before = len(self._sent)
        self._sent = sent = self._sent + data
        if not before or hz > self._hz:
            self._hz = hz
        head, length = sent[0], len(sent)
        if head & 0x80:
            return bytes(length - before)
        size, address, sub, _, settled, fault = self._reads[sent[:3]]
        if fault:
            self._chip.refuse(fault)
            return None
        if length <= size:
            return _ZEROS[length - before]
        first = before if before > size else size
        if not (settled and self._undisturbed()):
            self._cpu.sync()
        contents = self._chip.read(address, sub + first - size, length - first, self._hz)
        return None if contents is None else _ZEROS[first - before] + contents

    def _undisturbed(self) -> bool:
        """An idle chip's flags and frame cannot change, so reading them need not wait for the other boards."""
        chip = self._chip
        if chip.receiver.on or chip.transmitter.busy:
            return False
        return chip.pll_us <= chip.kernel.now_us > self._cpu.t - _FURTHEST_AHEAD_US

    def _deselect(self) -> None:
        """A write takes effect as chip select rises."""
        sent, self._sent, self._selected = self._sent, b"", False
        if self.ahead:
            self.ahead = []
        if self.busy_until_us > self._cpu.t:
            self._chip.refuse("chip select rose in the middle of a byte")
        if not sent:
            return
        if sent[0] & 0x80:
            if self._chip.starts_send(sent):
                self._on_send()
            self._cpu.sync()
            self._chip.take(sent, self._hz)
        elif len(sent) < 3 and len(sent) < self._reads[sent].size:
            self._chip.refuse(f"SPI transaction {sent.hex()} ends inside its header")

    def _drive(self, pin: int) -> None:
        mode, latch = self._modes.get(pin, INPUT), self._latches.get(pin, 0)
        low = mode != INPUT and not latch
        if pin == self.wiring.cs:
            if low:
                self._selected = True
            else:
                self._deselect()
        elif pin == self.wiring.reset and self.wiring.radio_fitted:
            self._cpu.sync()
            if mode == OUTPUT and latch:
                self._chip.refuse("RSTn driven high; pull it low or release it")
            self._chip.set_reset_line(low)

    def _irq_changed(self) -> None:
        if self._cpu.watching_irq:
            self._cpu.wake()
        if self._handler and self._handler[0] & (RISING if self._chip.irq else FALLING):
            self._cpu.interrupt(self._serve_interrupt)

    def _serve_interrupt(self) -> None:
        self._cpu.charge(costs.SOFT_INTERRUPT)
        if self._handler:
            self._handler[1]()
