"""Propagation in free space, between antennas of 0 dBi."""

import math

from rangeslot_hil.mock.air.phy import CHANNEL_MHZ, Phy

LIGHT_M_PER_US = 299.702547  # in air

_LIMIT_DBM = -14.3  # -41.3 dBm/MHz over 500 MHz
_NEAREST_M = 0.05


def power_at_one_metre_dbm(phy: Phy, gain_db: float = 0.0) -> float:
    """Friis's loss, for a sender that is `gain_db` above the emission limit."""
    return _LIMIT_DBM + gain_db - 20 * math.log10(4 * math.pi * CHANNEL_MHZ[phy.channel] / LIGHT_M_PER_US)


def spreading_db(distance_m: float) -> float:
    return 20 * math.log10(max(distance_m, _NEAREST_M))
