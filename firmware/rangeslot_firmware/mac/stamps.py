"""Arithmetic on the radio's 40-bit time in 30-bit pieces, which MicroPython holds without allocating.

A *tick* is 15.65 ps. A stamp is `high` (bits 39:10, in *steps* of 16 ns, wrapping with the chip every 17.2 s) and
`fine` (bits 9:0). Where only small differences matter it is `low` (bits 29:0). A *rate* is the ticks that one clock
gains on another in 2^24 steps: 17,180 for each ppm. Offsets in a superframe are in *grid* steps of 512 ticks.
"""

import micropython
from micropython import const

from ..bits import HALF, MASK

LONGEST_STEPS = const(1 << 27)  # 2.1 s: the most that `scale` and `ratio` take


@micropython.viper
def add(a: int, b: int) -> int:
    """a + b modulo 2^30."""
    return (a + b) & MASK


@micropython.viper
def since(a: int, b: int) -> int:
    """a − b modulo 2^30, signed."""
    return ((a - b + HALF) & MASK) - HALF


@micropython.viper
def high_of(buf, at: int) -> int:
    """Of the five bytes of a stamp."""
    b = ptr8(buf)
    return b[at + 1] >> 2 | b[at + 2] << 6 | b[at + 3] << 14 | b[at + 4] << 22


@micropython.viper
def fine_of(buf, at: int) -> int:
    b = ptr8(buf)
    return b[at] | (b[at + 1] & 3) << 8


@micropython.viper
def grid_to_us(grid: int) -> int:
    return (grid >> 2) * 5 // 156


@micropython.viper
def scale(value: int, rate: int) -> int:
    """value × rate / 2^24, rounded, in 12-bit halves so that nothing passes 31 bits."""
    top = value >> 12
    value &= 4095
    rate_top = rate >> 12
    rate &= 4095
    return top * rate_top + ((top * rate + value * rate_top + (value * rate >> 12) + 2048) >> 12)


@micropython.viper
def ratio(gain: int, steps: int) -> int:
    """The rate of a clock that gains `gain` ticks in `steps`, by long division. |gain| ≤ steps / 8 (122 ppm)."""
    rest = gain
    if gain < 0:
        rest = 0 - gain
    shift = 0
    while steps >= 1 << 22:
        steps >>= 1
        shift += 1
    rate = rest // steps
    rest = (rest - rate * steps) << 8
    for _ in range(3):
        digit = rest // steps
        rate = rate << 8 | digit
        rest = (rest - digit * steps) << 8
    rate >>= shift
    if gain < 0:
        return 0 - rate
    return rate


@micropython.viper
def round_trip(inbound: int, earlier: int, base: int, outbound: int, ago: int) -> int:
    """Twice the flight time in ticks, by double-sided two-way ranging; −2^29 when the stamps cannot belong together.

    Each of three frames gives our stamp minus the peer's. `inbound` and `earlier` came from the peer, `base` steps
    apart: each is the clock offset plus the flight, and together they give the offset's rate. `outbound` went to the
    peer `ago` steps before `inbound`: it is the offset at that time minus the flight.
    """
    gain = ((inbound - earlier + HALF) & MASK) - HALF
    if base == 0 or base >= LONGEST_STEPS or ago > base * 2 or gain > base >> 3 or 0 - gain > base >> 3:
        return 0 - HALF
    if base >> 22:
        drift = int(scale(ago, ratio(gain, base)))
    else:  # under 67 ms, gain × ago / base fits a word in three digits of a byte, and needs no call
        digit = (ago << 8) // base
        rest = ((ago << 8) - digit * base) << 8
        second = rest // base
        third = ((rest - second * base) << 8) // base
        drift = (gain * digit + ((gain * second + (gain * third >> 8)) >> 8) + 128) >> 8
    return ((inbound - outbound - drift + HALF) & MASK) - HALF
