"""The UWB physical layer of IEEE 802.15.4: channels, rates, and how long a frame is on the air."""

from dataclasses import dataclass
from functools import cache

TICKS_PER_US = 63_897.6
RATE_110K, RATE_850K, RATE_6M8 = 0, 1, 2
CHANNEL_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6}

_PACS = {64: 8, 128: 8, 256: 16, 512: 16, 1024: 32, 1536: 64, 2048: 64, 4096: 64}
_BIT_TICKS = (524_288, 65_536, 8192)  # by rate
_PHR_BITS = 21


@dataclass(frozen=True, eq=False)
class Phy:
    """One radio configuration. Equal configurations are the same object."""

    channel: int
    prf_mhz: int
    code: int
    rate: int
    preamble_symbols: int
    sfd_symbols: int
    pac_symbols: int
    symbol_us: float
    shr_ticks: int  # from the start of the frame to the RMARKER
    phr_us: float
    dialect: tuple[int, ...]  # what must be equal at both ends of a link

    def after_rmarker_us(self, length: int) -> float:
        """The airtime of the PHY header and `length` bytes, FCS included, with 48 parity bits for each 330."""
        bits = 8 * length
        return self.phr_us + (bits + 48 * -(-bits // 330)) * _BIT_TICKS[self.rate] / TICKS_PER_US


@cache
def make_phy(channel: int, prf_mhz: int, code: int, rate: int, preamble: int, decawave_sfd: bool, phr_mode: int) -> Phy:
    sfd = 64 if rate == RATE_110K else 16 if rate == RATE_850K and decawave_sfd else 8
    symbol_ticks = 63_488 if prf_mhz == 16 else 65_024
    return Phy(
        channel,
        prf_mhz,
        code,
        rate,
        preamble,
        sfd,
        _PACS[preamble],
        symbol_us=symbol_ticks / TICKS_PER_US,
        shr_ticks=(preamble + sfd) * symbol_ticks,
        phr_us=_PHR_BITS * _BIT_TICKS[min(rate, RATE_850K)] / TICKS_PER_US,
        dialect=(channel, prf_mhz, code, sfd, decawave_sfd, phr_mode),
    )
