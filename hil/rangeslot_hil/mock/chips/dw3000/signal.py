"""Signal strength in the DW3000: its transmit gain, and what its gain control and diagnostics show."""

import math

_FINE_DB, _COARSE_DB = 25 / 63, 7 / 3  # a step of each, taken as even (User Manual 8.2.2.21)
_AT_THE_LIMIT = 0x82  # assumed: the manual gives no setting for -41.3 dBm/MHz, and this one is the chip's at reset

_FULL_GAIN_UNDER_DBM = -80.0  # assumed
_GAIN_STEP_DB, _GAIN_STEPS = 6, 6
_ESTIMATE_OFFSET_DB = {16: 113.8, 64: 121.7}
_FIRST_PATH_SHARE = 0.6  # line of sight


def excess_db(setting: int) -> float:
    """How far a TX_POWER byte is above the emission limit."""
    return ((setting >> 2) - (_AT_THE_LIMIT >> 2)) * _FINE_DB + ((setting & 3) - (_AT_THE_LIMIT & 3)) * _COARSE_DB


def gain_step(power_dbm: float) -> int:
    """D: by how many steps the receiver has turned its gain down."""
    return max(0, min(_GAIN_STEPS, math.ceil((power_dbm - _FULL_GAIN_UNDER_DBM) / _GAIN_STEP_DB)))


def diagnostics(power_dbm: float, prf_mhz: int, symbols: int, step: int, shadow_db: float) -> tuple[int, int]:
    """C, and each F with its two bits of fraction, from the manual's estimates (4.7). An obstacle weakens F."""
    energy = 10 ** ((power_dbm - step * _GAIN_STEP_DB + _ESTIMATE_OFFSET_DB[prf_mhz]) / 10) * symbols**2
    first_path = energy * _FIRST_PATH_SHARE * 10 ** (-shadow_db / 10)
    return min(0x1FFFF, round(energy / 2**21)), min(0x3FFFFF, round(4 * math.sqrt(first_path / 3)))
