"""The wires to the radio. Programs run on the processor's SPI registers where we know them, else on `machine.SPI`."""

import sys

import micropython
from machine import SPI, Pin
from micropython import const

from ..bits import HALF
from .memory import IO, PROGRAMS, RX, STATE, TX
from .micros import ticks_diff, ticks_us
from .program import (
    AT_MOST,
    BEGAN,
    CLOSING,
    COUNT_SHIFT,
    END,
    ENDED,
    EQUAL,
    FIELD,
    KIND_SHIFT,
    LINE,
    ON_LATE_LINE,
    ON_LINE,
    ON_TIME,
    READ,
    UNTIL,
    WAIT,
    WRITE,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SLOW_HZ = const(2_000_000)  # every chip takes this straight after a reset
_EXACT_BYTES = const(12)  # a longer transaction is a frame, and is rounded up to whole words to save on views
_FRAME_BYTES = const(128)


def _load_fast_path() -> "Any":
    processor = sys.implementation._machine.split()[-1].lower()
    if processor not in ("rp2040", "esp32"):
        return None
    return getattr(__import__("rangeslot_firmware.board." + processor).board, processor)


class Bus:
    """`run(STATE, IO, program)` works once `use_registers` or `use_driver` has been called."""

    def __init__(self, pin_map: "tuple[int, ...]") -> None:
        port, sck, mosi, miso, cs, irq, reset = pin_map
        self.irq = Pin(irq, Pin.IN)
        self.reset = Pin(reset, Pin.IN)
        self.direct = False
        self.distrusted = False  # the registers have failed their check
        self.poll_us = 0  # one turn of the wait
        self.run = self._run_on_driver
        self._numbers = (port, cs, irq)
        self._cs = Pin(cs, Pin.OUT, value=1)
        self._spi = SPI(port, baudrate=SLOW_HZ, polarity=0, phase=0, sck=Pin(sck), mosi=Pin(mosi), miso=Pin(miso))
        self._write = self._spi.write
        self._exchange = self._spi.write_readinto
        self._views: dict[int, memoryview] = {}
        self._fast_path = _load_fast_path()

    def set_rate(self, hz: int) -> None:
        self._spi.init(baudrate=hz)

    def send(self, data: bytes) -> None:
        """One transaction, for setting a chip up."""
        self._cs(0)
        self._write(data)
        self._cs(1)

    def ask(self, header: bytes, length: int) -> bytes:
        answer = bytearray(len(header) + length)
        self._cs(0)
        self._exchange(header + bytes(length), answer)
        self._cs(1)
        return bytes(answer[len(header) :])

    def use_registers(self) -> bool:
        """False if this processor has no fast path. Call it after a `send` at the final rate, and check the result."""
        fast_path = self._fast_path
        if self.distrusted or not fast_path:
            return False
        self.poll_us = fast_path.prepare(STATE, *self._numbers)
        self.run = fast_path.run
        self.direct = True
        return True

    def use_driver(self, end_place: int) -> None:
        """The programs end at that place. Slicing allocates, so every view that they may need is made now."""
        for place in range(PROGRAMS, end_place, 2):
            if STATE[place] >> KIND_SHIFT in (READ, WRITE):
                self._make_view(STATE[place] & FIELD, STATE[place] >> COUNT_SHIFT & FIELD)
        for count in range(_EXACT_BYTES, _FRAME_BYTES + 1, 4):
            self._make_view(RX - 1, count)
            self._make_view(TX - 1, count)
        self.poll_us = min(self._time_poll() for _ in range(3))
        self.run = self._run_on_driver
        self.direct = False

    def _make_view(self, at: int, count: int) -> None:
        count = count if count <= _EXACT_BYTES else (count + 3) & ~3
        self._views[count << COUNT_SHIFT | at] = memoryview(IO)[at : at + count]

    @micropython.viper
    def _time_poll(self) -> int:
        irq = self.irq
        began = ticks_us()
        for turn in range(8):
            irq()
            ticks_diff(turn, ticks_us())
        return (int(ticks_diff(ticks_us(), began)) + 7) >> 3

    @micropython.viper
    def _run_on_driver(self, state, buffers, step: int) -> int:
        s = ptr32(state)
        io = ptr8(buffers)
        cs = self._cs
        views = self._views
        write = self._write
        exchange = self._exchange
        if step == WAIT:
            irq = self.irq
            until = s[UNTIL]
            while not irq() and int(ticks_diff(until, ticks_us())) > 0:
                pass
            now = int(ticks_us())
            step = s[ON_LINE]
            if (now - s[CLOSING]) & HALF == 0:
                step = s[ON_LATE_LINE]
            if (now - until) & HALF == 0:
                step = s[ON_TIME]
                s[LINE] = int(irq())
        else:
            now = int(ticks_us())
        s[BEGAN] = now
        while True:
            kind = s[step] >> KIND_SHIFT
            count = s[step] >> COUNT_SHIFT & FIELD
            at = s[step] & FIELD
            operand = s[step + 1]
            step += 2
            if kind == END:
                s[ENDED] = int(ticks_us())
                return operand
            if kind == EQUAL:
                if (io[at] | io[at + 1] << 8) & operand >> 8 != operand & 255:
                    step = count
                continue
            if kind == AT_MOST:
                if io[at] > operand:
                    step = count
                continue
            if count > _EXACT_BYTES:
                count = (count + 3) & 0xFC
            view = views[count << COUNT_SHIFT | at]
            cs(0)
            if kind == READ:
                io[at] = operand & 255
                io[at + 1] = operand >> 8
                exchange(view, view)
            else:
                write(view)
            cs(1)
