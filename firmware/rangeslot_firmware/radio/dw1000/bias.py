"""The DW1000's range bias, which depends on the received power and so, in free space, on the range."""

from array import array

from ... import codec
from ..interface import BIAS_LIFT, BIAS_POINTS
from . import tuning

_DBM = (-61, -65, -69, -73, -75, -77, -79, -81, -85, -89, -93, -95)
_BIAS_MM = {  # Decawave's figures for the 500 MHz channels, as tabulated in Bitcraze's libdw1000
    16: (-198, -179, -143, -109, -84, -59, -31, 0, 65, 97, 110, 112),
    64: (-110, -100, -82, -51, -27, 0, 21, 35, 49, 71, 81, 86),
}
# Points on the curves of Decawave's driver 5.1 for channel 4 at PRF 16 and 64, then channel 7. Each line has twelve
# ranges as measured at the usual power, in whole quarters of a metre, then the bias at each in cm, plus 30.
_WIDE = (
    b"\x07\x0c\x18\x23\x43\x49\x57\x6b\x86\x9c\xbf\xff\x02\x0a\x16\x1e\x2d\x2f\x33\x37\x3b\x3d\x3f\x41"
    b"\x07\x0b\x0c\x15\x26\x36\x47\x66\x8f\xa5\xf0\xff\x00\x06\x07\x13\x20\x27\x2b\x2f\x32\x35\x37\x38"
    b"\x04\x05\x08\x0e\x16\x28\x35\x51\x74\xb2\xd3\xff\x02\x03\x0b\x15\x1e\x2c\x33\x3b\x3f\x42\x45\x45"
    b"\x04\x05\x06\x09\x0c\x15\x1b\x28\x39\x6a\xc9\xff\x00\x01\x04\x0a\x11\x1d\x23\x2a\x2e\x35\x3a\x3a"
)


def table(radio: codec.Radio) -> array:
    """Measured ranges in mm, then the bias at each."""
    points = array("i", [0] * (2 * BIAS_POINTS))
    last_mm = -1
    for i in range(BIAS_POINTS):
        half_db = tuning.extra_half_db(radio)
        if radio.channel in (4, 7):
            at = 2 * BIAS_POINTS * (2 * (radio.channel == 7) + (radio.prf_mhz == 64)) + i
            bias = 10 * (_WIDE[at + BIAS_POINTS] - 30)
            mm = 250 * _WIDE[at] + 125 - bias
        else:
            bias = _BIAS_MM[radio.prf_mhz][i]
            mm = 5010 * 6490 // tuning.carrier_mhz(radio)  # where the usual power arrives at −77 dBm
            half_db += 2 * (-77 - _DBM[i])
        for _ in range(abs(half_db)):
            mm = mm * 143 // 135 if half_db > 0 else mm * 135 // 143  # 0.5 dB
        points[i] = last_mm = max(mm + bias, last_mm + 1)
        points[BIAS_POINTS + i] = bias + BIAS_LIFT
    return points
