"""The bus on an RP2040's registers (RP2040 Datasheet: 2.3.1 SIO, 2.4.8 NVIC, 4.4 SPI, 4.6 timer).

`machine.SPI` has set the pins, the rate and the mode. Viper has no literal above 30 bits, so addresses are shifted.
"""

import micropython
from micropython import const

from ..bits import HALF, MASK
from .program import (
    AT_MOST,
    BEGAN,
    CLOSING,
    COUNT_SHIFT,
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
    URGENT,
    WAIT,
    WRITE,
)

_SPI = const(REGISTERS + 0)
_CS = const(REGISTERS + 1)
_IRQ = const(REGISTERS + 2)

# Addresses, divided by 4, and then words from there
_SPI0 = const(0x4003C000 >> 2)
_SPI_STRIDE = const(0x4000 >> 2)
_SSPDR = const(2)
_SSPSR = const(3)
_RNE = const(4)
_SIO = const(0xD0000000 >> 2)
_GPIO_IN = const(1)
_GPIO_OUT_SET = const(5)
_GPIO_OUT_CLR = const(6)
_TIMERAWL = const(0x40054028 >> 2)  # what `ticks_us` reads
_NVIC = const(0xE000E100 >> 2)
_ISER = const(0)
_ICER = const(32)
_USB_INTERRUPT = const(1 << 5)


@micropython.viper
def prepare(state, port: int, cs: int, irq: int) -> int:
    """Returns the time of one turn of the wait."""
    s = ptr32(state)
    s[_SPI] = _SPI0 + port * _SPI_STRIDE
    s[_CS] = 1 << cs
    s[_IRQ] = 1 << irq
    return 1


@micropython.viper
def run(spi: ptr32, io: ptr8, at: int) -> int:
    """Called as `run(STATE, IO, program)`. Viper keeps only these three in registers, so the byte loops take them over.

    The USB interrupt is held off meanwhile: it runs from flash, for longer than the gap between two frames.
    """
    s = ptr32(spi)
    step = at
    at = 2
    spi = ptr32(s[_SPI] << at)
    sio = ptr32(_SIO << at)
    timer = ptr32(_TIMERAWL << at)
    nvic = ptr32(_NVIC << at)
    cs = s[_CS]
    usb = nvic[_ISER] & _USB_INTERRUPT
    if step == WAIT:
        nvic[_ICER] = usb * s[URGENT]
        at = s[_IRQ]
        until = s[UNTIL]
        while not sio[_GPIO_IN] & at and (timer[0] - until) & HALF:
            pass
        at = timer[0] & MASK
        step = s[ON_LINE]
        if not (at - s[CLOSING]) & HALF:
            step = s[ON_LATE_LINE]
        if not (at - until) & HALF:
            step = s[ON_TIME]
            s[LINE] = sio[_GPIO_IN] & s[_IRQ]
    else:
        at = timer[0] & MASK
    nvic[_ICER] = usb
    s[BEGAN] = at
    while True:
        word = s[step]
        at = word & FIELD
        if word & READ << KIND_SHIFT:  # two bytes are on their way, so the wire never waits and the FIFO never fills
            sio[_GPIO_OUT_CLR] = cs
            spi[_SSPDR] = s[step + 1] & 255
            spi[_SSPDR] = s[step + 1] >> 8
            step += 2
            last_but_one = at + (word >> COUNT_SHIFT & FIELD) - 2
            fours = last_but_one - ((last_but_one - at) & 3)
            while at - fours:  # unrolled, to keep up with 20 MHz
                spi[_SSPDR] = 0
                while not spi[_SSPSR] & _RNE:
                    pass
                io[at] = spi[_SSPDR]
                spi[_SSPDR] = 0
                while not spi[_SSPSR] & _RNE:
                    pass
                io[at + 1] = spi[_SSPDR]
                spi[_SSPDR] = 0
                while not spi[_SSPSR] & _RNE:
                    pass
                io[at + 2] = spi[_SSPDR]
                spi[_SSPDR] = 0
                while not spi[_SSPSR] & _RNE:
                    pass
                io[at + 3] = spi[_SSPDR]
                at += 4
            while at - last_but_one:
                spi[_SSPDR] = 0
                while not spi[_SSPSR] & _RNE:
                    pass
                io[at] = spi[_SSPDR]
                at += 1
            while not spi[_SSPSR] & _RNE:
                pass
            io[at] = spi[_SSPDR]
            while not spi[_SSPSR] & _RNE:
                pass
            io[at + 1] = spi[_SSPDR]
            sio[_GPIO_OUT_SET] = cs
        elif word & EQUAL << KIND_SHIFT:
            operand = s[step + 1]
            step += 2
            if ((io[at] | io[at + 1] << 8) & operand >> 8) ^ operand & 255:
                step = word >> COUNT_SHIFT & FIELD
        elif word & AT_MOST << KIND_SHIFT:
            step += 2
            if io[at] > s[step - 1]:
                step = word >> COUNT_SHIFT & FIELD
        elif word & WRITE << KIND_SHIFT:
            sio[_GPIO_OUT_CLR] = cs
            spi[_SSPDR] = io[at]
            step += 2
            last = at + (word >> COUNT_SHIFT & FIELD) - 1
            while at - last:
                at += 1
                spi[_SSPDR] = io[at]
                while not spi[_SSPSR] & _RNE:
                    pass
                word = spi[_SSPDR]
            while not spi[_SSPSR] & _RNE:
                pass
            word = spi[_SSPDR]
            sio[_GPIO_OUT_SET] = cs
        else:
            s[ENDED] = timer[0] & MASK
            nvic[_ISER] = usb
            return s[step + 1]
