"""Takes a chip's range bias off a range."""

import micropython

from ..radio.interface import BIAS_LIFT, BIAS_POINTS


@micropython.viper
def corrected(points, mm: int) -> int:
    p = ptr32(points)
    if mm <= p[0]:
        return mm - p[BIAS_POINTS] + BIAS_LIFT
    i = 1
    while i < BIAS_POINTS:
        if mm <= p[i]:
            below = p[BIAS_POINTS + i - 1]
            return mm - below - (p[BIAS_POINTS + i] - below) * (mm - p[i - 1]) // (p[i] - p[i - 1]) + BIAS_LIFT
        i += 1
    return mm - p[2 * BIAS_POINTS - 1] + BIAS_LIFT
