"""The DW1000's range bias, which depends on the received power and so, in free space, on the range."""

from array import array

import micropython
from micropython import const

from . import codec, tuning

_POINTS = const(12)
_LIFT = const(256)  # keeps the table positive, as `ptr32` does not extend signs on every port
_DBM = (-61, -65, -69, -73, -75, -77, -79, -81, -85, -89, -93, -95)
_BIAS_MM = {  # Decawave's figures for the 500 MHz channels, as tabulated in Bitcraze's libdw1000
    16: (-198, -179, -143, -109, -84, -59, -31, 0, 65, 97, 110, 112),
    64: (-110, -100, -82, -51, -27, 0, 21, 35, 49, 71, 81, 86),
}


def table(radio: codec.Radio) -> array:
    """Measured ranges in mm, then the bias at each. The 900 MHz channels have no figures and get no correction."""
    biases = _BIAS_MM[radio.prf_mhz] if radio.channel not in (4, 7) else (0,) * _POINTS
    points = array("i")
    for dbm, bias in zip(_DBM, biases):  # noqa: B905 (MicroPython's zip has no `strict`)
        mm = 5010 * 6490 // tuning.carrier_mhz(radio)  # where the usual power arrives at −77 dBm
        half_db = 2 * (-77 - dbm) + tuning.extra_half_db(radio)
        for _ in range(abs(half_db)):
            mm = mm * 143 // 135 if half_db > 0 else mm * 135 // 143  # 0.5 dB
        points.append(max(mm + bias, points[-1] + 1 if points else 0))
    points.extend(array("i", [bias + _LIFT for bias in biases]))
    return points


@micropython.viper
def corrected(points, mm: int) -> int:
    p = ptr32(points)
    if mm <= p[0]:
        return mm - p[_POINTS] + _LIFT
    i = 1
    while i < _POINTS:
        if mm <= p[i]:
            below = p[_POINTS + i - 1]
            return mm - below - (p[_POINTS + i] - below) * (mm - p[i - 1]) // (p[i] - p[i - 1]) + _LIFT
        i += 1
    return mm - p[2 * _POINTS - 1] + _LIFT
