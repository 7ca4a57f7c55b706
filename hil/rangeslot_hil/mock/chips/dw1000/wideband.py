"""The range bias of channels 4 and 7, which are 900 MHz wide. The figures are those of Decawave's driver 5.1."""

from functools import cache
from itertools import groupby
from statistics import mean

CHANNELS = (4, 7)

_BIN_M = 0.25
_LAST_BIN = 255
_LEAST_CM = {16: -28, 64: -30}  # by PRF
# By channel and PRF: each bin of measured range after which the bias grows by 1 cm, at the recommended power.
_STEPS = {
    (4, 16): (
        "7 7 8 9 9 10 11 11 12 13 14 15 16 17 18 19 20 21 22 23 24 26 27 28 30 31 32 34 36 38 40 42 44 46 48 50 52 "
        "55 57 59 61 63 66 68 71 74 78 81 85 89 94 99 104 110 116 123 130 139 150 164 182 207 238"
    ),
    (4, 64): (
        "7 8 8 9 9 10 11 12 13 13 14 15 16 16 17 18 19 19 20 21 22 24 25 27 28 29 30 32 33 34 35 37 39 41 43 45 48 "
        "50 53 56 60 64 68 74 81 89 98 109 122 136 146 154 162 178 220 249"
    ),
    (7, 16): (
        "4 5 5 5 6 6 7 7 7 8 9 9 10 10 11 11 12 13 13 14 15 16 17 17 18 19 20 21 22 23 25 26 27 29 30 31 32 34 35 "
        "36 38 39 40 42 44 46 48 50 52 55 58 61 64 68 72 75 80 85 92 101 112 127 147 168 182 194 205"
    ),
    (7, 64): (
        "4 5 5 5 6 6 7 7 8 8 9 9 10 10 10 11 11 12 13 13 14 15 16 16 17 18 19 19 20 21 22 23 24 25 26 28 29 31 33 "
        "35 37 39 42 46 50 54 60 67 75 83 90 95 100 110 135 153 172 192"
    ),
}


@cache
def curve(channel: int, prf_mhz: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """True distances and the bias at each, both in metres: a line through the middle of every step."""
    steps, least_cm = [int(word) for word in _STEPS[channel, prf_mhz].split()], _LEAST_CM[prf_mhz]
    points: list[tuple[int, float]] = [(steps[0], least_cm)]
    for last_bin, together in groupby(enumerate(steps, least_cm), key=lambda step: step[1]):
        points.append((last_bin + 1, mean(below_cm + 0.5 for below_cm, _ in together)))
    points.append((_LAST_BIN + 1, least_cm + len(steps)))
    return tuple(bins * _BIN_M - cm / 100 for bins, cm in points), tuple(cm / 100 for _, cm in points)
