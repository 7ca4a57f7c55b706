"""Signal strength in the DW1000: its transmit gain, its range bias, and what the diagnostics show."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from rangeslot_hil.mock.air.phy import Phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm
from rangeslot_hil.mock.chips.dw1000 import wideband
from rangeslot_hil.mock.chips.dw1000.tuning import CHANNELS

# The range bias of the 500 MHz channels by received power, as tabulated in Bitcraze's libdw1000.
_BIAS_DBM = (-95, -93, -89, -85, -81, -79, -77, -75, -73, -69, -65, -61)
_BIAS_MM = {
    16: (112, 110, 97, 65, 0, -31, -59, -84, -109, -143, -179, -198),
    64: (86, 81, 71, 49, 35, 21, 0, -27, -51, -82, -100, -110),
}

# The manual's power estimate (section 4.7.2) reads low above a knee. The slopes are libdw1000's fit to its figure 22.
_KNEE_DBM = -88.0
_COMPRESSION = {16: 3.3334, 64: 2.1667}
_ESTIMATE_OFFSET_DB = {16: 113.77, 64: 121.74}
_FIRST_PATH_SHARE = 0.6  # line of sight


def gain_db(setting: int) -> float:
    """The gain of one TX_POWER byte. Coarse code 7 turns the output off."""
    return -math.inf if setting >> 5 == 7 else (6 - (setting >> 5)) * 2.5 + (setting & 31) * 0.5


def excess_db(phy: Phy, setting: int) -> float:
    """How far a TX_POWER byte is above the recommended one, which just meets the emission limit."""
    channel = CHANNELS[phy.channel]
    return gain_db(setting) - gain_db(channel.power_prf16 if phy.prf_mhz == 16 else channel.power_prf64)


def bias_m(power_dbm: float, phy: Phy) -> float:
    """How much too long a range reads at this received power."""
    if phy.channel in wideband.CHANNELS:
        usual_distance_m = 10 ** ((power_at_one_metre_dbm(phy) - power_dbm) / 20)
        return _interpolated(usual_distance_m, *wideband.curve(phy.channel, phy.prf_mhz))
    return _interpolated(power_dbm, _BIAS_DBM, _BIAS_MM[phy.prf_mhz]) * 1e-3


def _interpolated(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    above = bisect_right(xs, x)
    if above in (0, len(ys)):
        return ys[-1 if above else 0]
    share = (x - xs[above - 1]) / (xs[above] - xs[above - 1])
    return ys[above - 1] + share * (ys[above] - ys[above - 1])


def diagnostics(power_dbm: float, prf_mhz: int, symbols: int, shadow_db: float = 0.0) -> tuple[int, int]:
    """CIR_PWR, and the value of each FP_AMPL, after `symbols` symbols of preamble. An obstacle weakens the latter."""
    if power_dbm > _KNEE_DBM:
        power_dbm = _KNEE_DBM + (power_dbm - _KNEE_DBM) / _COMPRESSION[prf_mhz]
    energy = 10 ** ((power_dbm + _ESTIMATE_OFFSET_DB[prf_mhz]) / 10) * symbols**2
    first_path = energy * _FIRST_PATH_SHARE * 10 ** (-shadow_db / 10)
    return min(0xFFFF, round(energy / 2**17)), min(0xFFFF, round(math.sqrt(first_path / 3)))
