"""The UWB physical layer of IEEE 802.15.4: channels, rates, and how long a frame is on the air."""

from dataclasses import dataclass
from functools import cache

TICKS_PER_US = 63_897.6
RATE_110K, RATE_850K, RATE_6M8 = 0, 1, 2
CHANNEL_MHZ = {1: 3494.4, 2: 3993.6, 3: 4492.8, 4: 3993.6, 5: 6489.6, 7: 6489.6, 9: 7987.2}
PREAMBLES = {0x1: 64, 0x5: 128, 0x9: 256, 0xD: 512, 0x2: 1024, 0x6: 1536, 0xA: 2048, 0x3: 4096}  # by TX_FCTRL's code
IEEE_SFD, DECAWAVE_SFD, IEEE_4Z_SFD = 0, 1, 2
FAST_PHR = 4  # in `phr_mode`: the header goes at the data's rate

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
def make_phy(
    channel: int,
    prf_mhz: int,
    code: int,
    rate: int,
    preamble: int,
    sfd_kind: int,
    phr_mode: int,
    sfd: int = 0,
    pac: int = 0,
) -> Phy:
    """The symbols of the SFD and of the PAC are a DW1000's, unless they are given."""
    sfd = sfd or (64 if rate == RATE_110K else 16 if rate == RATE_850K and sfd_kind == DECAWAVE_SFD else 8)
    symbol_ticks = 63_488 if prf_mhz == 16 else 65_024
    return Phy(
        channel,
        prf_mhz,
        code,
        rate,
        preamble,
        sfd,
        pac or _PACS[preamble],
        symbol_us=symbol_ticks / TICKS_PER_US,
        shr_ticks=(preamble + sfd) * symbol_ticks,
        phr_us=_PHR_BITS * _BIT_TICKS[rate if phr_mode & FAST_PHR else min(rate, RATE_850K)] / TICKS_PER_US,
        dialect=(channel, prf_mhz, code, sfd, sfd_kind, phr_mode),
    )
