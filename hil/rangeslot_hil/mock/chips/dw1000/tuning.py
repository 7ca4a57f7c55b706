"""The radio settings that the registers spell, and the tuning values that must go with them."""

from typing import NamedTuple

from rangeslot_hil.mock.air.phy import PREAMBLES, RATE_6M8, RATE_110K, RATE_850K, Phy, make_phy
from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.memory import Mistuned, RegisterFile, check_tuning


class Channel(NamedTuple):
    rf_txctrl: tuple[int, ...]  # where there are two, Decawave's driver 5.1 and the manual differ
    rf_rxctrlh: int
    fs_pllcfg: int
    fs_plltune: int
    tc_pgdelay: tuple[int, ...]
    codes_prf16: range
    codes_prf64: range
    power_prf16: int  # the recommended TX_POWER byte without boost
    power_prf64: int


_NARROW, _WIDE = range(9, 13), range(17, 21)
CHANNELS = {
    1: Channel((0x00005C40,), 0xD8, 0x09000407, 0x1E, (0xC9,), range(1, 3), _NARROW, 0x75, 0x67),
    2: Channel((0x00045CA0,), 0xD8, 0x08400508, 0x26, (0xC2,), range(3, 5), _NARROW, 0x75, 0x67),
    3: Channel((0x00086CC0,), 0xD8, 0x08401009, 0x56, (0xC5,), range(5, 7), _NARROW, 0x6F, 0x8B),
    4: Channel((0x00045C80,), 0xBC, 0x08400508, 0x26, (0x95,), range(7, 9), _WIDE, 0x5F, 0x9A),
    5: Channel((0x001E3FE3, 0x001E3FE0), 0xD8, 0x0800041D, 0xBE, (0xB5, 0xC0), range(3, 5), _NARROW, 0x48, 0x85),
    7: Channel((0x001E7DE0,), 0xBC, 0x0800041D, 0xBE, (0x93,), range(7, 9), _WIDE, 0x92, 0xD1),
}
_DRX_TUNE2: dict[int, dict[int, tuple[int, ...]]] = {
    16: {8: (0x311A003C, 0x311A002D), 16: (0x331A0052,), 32: (0x351A009A,), 64: (0x371A011D,)},
    64: {8: (0x313B006B,), 16: (0x333B00BE,), 32: (0x353B015E,), 64: (0x373B0296,)},
}
_DRX_TUNE2_PREAMBLE_64 = {16: 0x310E003C, 64: 0x3120006B}  # after the optional step in Decawave's driver
_LDE_REPC = {
    **{1: 0x5998, 2: 0x5998, 3: 0x51EA, 4: 0x428E, 5: 0x451E, 6: 0x2E14, 7: 0x8000, 8: 0x51EA},
    **{9: 0x28F4, 10: 0x3332, 11: 0x3AE0, 12: 0x3D70, 17: 0x3332, 18: 0x35C2, 19: 0x35C2, 20: 0x47AE},
}
_TC_PGDELAY_AT_RESET = 0xC5


def suits_short_preamble(file: RegisterFile, prf_mhz: int) -> bool:
    """Whether the receiver has had the step that Decawave's driver offers for 64 symbols."""
    return file[r.CRTR][0x28] == 0x47 and file.number(r.DRX_CONF, 0x08, 4) == _DRX_TUNE2_PREAMBLE_64[prf_mhz]


def read_phy(file: RegisterFile, strict: bool) -> Phy:
    """Decode the settings, or raise `Mistuned` naming the first register that does not fit the rest."""
    control, frame, config = (file.number(address, 0, 4) for address in (r.CHAN_CTRL, r.TX_FCTRL, r.SYS_CFG))
    channel, code, rate, prf = control & 15, control >> 27, frame >> 13 & 3, frame >> 16 & 3
    if channel not in CHANNELS or control >> 4 & 15 != channel:
        raise Mistuned(f"CHAN_CTRL {control:#010x} does not name one valid channel for both directions")
    if prf not in (1, 2) or control >> 18 & 3 != prf:
        raise Mistuned(f"TX_FCTRL {frame:#010x} and CHAN_CTRL {control:#010x} do not name one valid PRF")
    if rate > RATE_6M8 or frame >> 18 & 15 not in PREAMBLES:
        raise Mistuned(f"TX_FCTRL {frame:#010x} names no valid rate and preamble length")
    codes = CHANNELS[channel].codes_prf16 if prf == 1 else CHANNELS[channel].codes_prf64
    if code not in codes or control >> 22 & 31 != code:
        raise Mistuned(f"CHAN_CTRL {control:#010x} does not name one preamble code of channel {channel} at this PRF")
    if bool(config & r.RXM110K) != (rate == RATE_110K):
        raise Mistuned("RXM110K in SYS_CFG must be set at 110 kb/s and at no other rate")
    decawave_sfd = bool(control >> 17 & 1)
    phy = make_phy(
        channel, 16 if prf == 1 else 64, code, rate, PREAMBLES[frame >> 18 & 15], decawave_sfd, config >> 16 & 3
    )
    check_tuning(file, _tuning(phy, decawave_sfd, strict))
    if file.number(r.DRX_CONF, 0x20, 2) < (least := phy.preamble_symbols + 1 + phy.sfd_symbols - phy.pac_symbols):
        raise Mistuned(f"DRX_SFDTOC is under {least}, so it expires before the SFD")
    return phy


def _tuning(phy: Phy, decawave_sfd: bool, strict: bool) -> list[tuple[str, int, int, int, tuple[int, ...]]]:
    channel, slow, short = CHANNELS[phy.channel], phy.rate == RATE_110K, phy.preamble_symbols == 64
    agc_tune1, drx_tune1a, lde_cfg2 = (0x8870, 0x87, 0x1607) if phy.prf_mhz == 16 else (0x889B, 0x8D, 0x0607)
    drx_tune2 = _DRX_TUNE2[phy.prf_mhz][phy.pac_symbols] + ((_DRX_TUNE2_PREAMBLE_64[phy.prf_mhz],) if short else ())
    drx_tune1b: tuple[int, ...] = (0x64 if slow else 0x10 if short else 0x20,)
    if short and phy.rate == RATE_850K:
        drx_tune1b += (0x20,)  # the manual has no value for this pair, so the one for its rate is as good
    rows = [
        ("RF_TXCTRL", r.RF_CONF, 0x0C, 3, channel.rf_txctrl),
        ("RF_RXCTRLH", r.RF_CONF, 0x0B, 1, (channel.rf_rxctrlh,)),
        ("FS_PLLCFG", r.FS_CTRL, 0x07, 4, (channel.fs_pllcfg,)),
        ("FS_PLLTUNE", r.FS_CTRL, 0x0B, 1, (channel.fs_plltune,)),
        ("TC_PGDELAY", r.TX_CAL, 0x0B, 1, channel.tc_pgdelay + (() if strict else (_TC_PGDELAY_AT_RESET,))),
        ("AGC_TUNE1", r.AGC_CTRL, 0x04, 2, (agc_tune1,)),
        ("AGC_TUNE2", r.AGC_CTRL, 0x0C, 4, (0x2502A907,)),
        ("AGC_TUNE3", r.AGC_CTRL, 0x12, 2, (0x0035,)),
        ("DRX_TUNE0b", r.DRX_CONF, 0x02, 2, (((0x16, 0x06, 0x02) if decawave_sfd else (0x0A, 0x01, 0x01))[phy.rate],)),
        ("DRX_TUNE1a", r.DRX_CONF, 0x04, 2, (drx_tune1a,)),
        ("DRX_TUNE1b", r.DRX_CONF, 0x06, 2, drx_tune1b),
        ("DRX_TUNE2", r.DRX_CONF, 0x08, 4, drx_tune2),
        ("LDE_CFG1", r.LDE_IF, 0x0806, 1, (0x6D,)),
        ("LDE_CFG2", r.LDE_IF, 0x1806, 2, (lde_cfg2,)),
        ("LDE_REPC", r.LDE_IF, 0x2804, 2, (_LDE_REPC[phy.code] >> (3 if slow else 0),)),
    ]
    if not slow:
        rows.append(("DRX_TUNE4H", r.DRX_CONF, 0x26, 2, (0x10 if short else 0x28,)))
    if decawave_sfd:
        rows.append(("SFD_LENGTH", r.USR_SFD, 0x00, 1, (phy.sfd_symbols,)))
    return rows
