"""The bus on a classic ESP32's registers (ESP-IDF's spi_reg.h and gpio_reg.h), without its driver's 75 µs a call.

`machine.SPI` has set the pins, the rate and the mode, and has left its DMA armed.
"""

import micropython
from micropython import const

from ..bits import HALF
from .micros import ticks_us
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
    REGISTERS,
    UNTIL,
    WAIT,
)

_SPI = const(REGISTERS + 0)
_CS = const(REGISTERS + 1)
_CS_SET = const(REGISTERS + 2)  # the register that clears it is the next
_IRQ = const(REGISTERS + 3)  # a pin's place in its bank, as bit 31 would not fit a word of ours
_IRQ_IN = const(REGISTERS + 4)

# Addresses, and then words from there
_SPI1 = const(0x3FF64000)  # as `machine.SPI` numbers them
_SPI_STRIDE = const(0x1000)
_CMD = const(0)
_USER = const(7)
_MOSI_DLEN = const(10)
_MISO_DLEN = const(11)
_W0 = const(32)
_DMA_CONF = const(64)
_DMA_OUT_LINK = const(65)
_DMA_IN_LINK = const(66)
_GPIO = const(0x3FF44000)
_OUT_W1TS = const(2)
_OUT1_W1TS = const(5)
_IN = const(15)

_START = const(1 << 18)
_KEPT_PHASES = const(0x1FFFFFFF)  # no command, address or dummy bits
_FULL_DUPLEX = const(1 << 28 | 1 << 27 | 1)
_DMA_RESETS = const(0x3C)
_BUFFER_BYTES = const(64)
_MOST_TURNS = const(20_000)  # above 64 bytes at 2 MHz: a controller that never ends fails the check at start-up


@micropython.viper
def prepare(state, port: int, cs: int, irq: int) -> int:
    """Returns the time of one turn of the wait."""
    s = ptr32(state)
    s[_SPI] = _SPI1 + (port - 1) * _SPI_STRIDE
    s[_CS] = cs & 31
    s[_CS_SET] = _OUT_W1TS + (cs >> 5) * (_OUT1_W1TS - _OUT_W1TS)
    s[_IRQ] = irq & 31
    s[_IRQ_IN] = _IN + (irq >> 5)
    spi = ptr32(s[_SPI])
    spi[_DMA_OUT_LINK] = 0
    spi[_DMA_IN_LINK] = 0
    dma = spi[_DMA_CONF] | _DMA_RESETS
    spi[_DMA_CONF] = dma
    spi[_DMA_CONF] = dma ^ _DMA_RESETS
    spi[_USER] = spi[_USER] & _KEPT_PHASES | _FULL_DUPLEX
    return 3


@micropython.viper
def run(state, buffers, step: int) -> int:
    s = ptr32(state)
    spi = ptr32(s[_SPI])
    io = ptr32(buffers)
    octets = ptr8(buffers)
    gpio = ptr32(_GPIO)
    clock = ticks_us
    cs = 1 << s[_CS]
    cs_set = s[_CS_SET]
    if step == WAIT:
        irq = 1 << s[_IRQ]
        bank = s[_IRQ_IN]
        until = s[UNTIL]
        while gpio[bank] & irq == 0 and (int(clock()) - until) & HALF:
            pass
        now = int(clock())
        step = s[ON_LINE]
        if (now - s[CLOSING]) & HALF == 0:
            step = s[ON_LATE_LINE]
        if (now - until) & HALF == 0:
            step = s[ON_TIME]
            s[LINE] = gpio[bank] >> s[_IRQ] & 1
    else:
        now = int(clock())
    s[BEGAN] = now
    while True:
        kind = s[step] >> KIND_SHIFT
        count = s[step] >> COUNT_SHIFT & FIELD
        at = s[step] & FIELD
        operand = s[step + 1]
        step += 2
        if kind == END:
            s[ENDED] = int(clock())
            return operand
        if kind == EQUAL:
            if (octets[at] | octets[at + 1] << 8) & operand >> 8 != operand & 255:
                step = count
            continue
        if kind == AT_MOST:
            if octets[at] > operand:
                step = count
            continue
        at >>= 2
        gpio[cs_set + 1] = cs
        while count:
            size = count
            if size > _BUFFER_BYTES:
                size = _BUFFER_BYTES
            count -= size
            spi[_MOSI_DLEN] = (size << 3) - 1
            spi[_MISO_DLEN] = (size << 3) - 1
            size = (size + 3) >> 2
            if kind == READ:
                spi[_W0] = operand  # the radio ignores what follows a read's header
            else:
                for word in range(size):
                    spi[_W0 + word] = io[at + word]
            spi[_CMD] = _START
            turns = _MOST_TURNS
            while turns and spi[_CMD] & _START:
                turns -= 1
            if kind == READ:
                for word in range(size):
                    io[at + word] = spi[_W0 + word]
            at += size
        gpio[cs_set] = cs
