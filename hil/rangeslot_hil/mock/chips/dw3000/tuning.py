"""The radio settings that the registers spell, and the tuning values that must go with them.

Where versions 04.00 and 08.02 of Qorvo's driver differ, the value of either will do.
"""

import struct
from typing import NamedTuple

from rangeslot_hil.mock.air import phy as air
from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.memory import Mistuned, check_tuning


class Channel(NamedTuple):
    rf_tx_ctrl_2: int
    pll_cfg: tuple[int, int]  # the second is for another try at a lock
    gain_table: tuple[int, ...]


CHANNELS = {
    5: Channel(0x1C071134, (0x1F3C, 0x1F39), (0x1C0FD, 0x1C43E, 0x1C6BE, 0x1C77E, 0x1CF36, 0x1CFB5, 0x1CFF5)),
    9: Channel(0x1C010034, (0x0F3C, 0x0F39), (0x2A8FE, 0x2AC36, 0x2A5FE, 0x2AF3E, 0x2AF7D, 0x2AFB5, 0x2AFB5)),
}
DGC_CFG0, DGC_CFG1 = 0x10000240, 0x1B6DA489

_PRF_MHZ = {3: 16, 4: 16, 9: 64, 10: 64, 11: 64, 12: 64}  # by preamble code
_PREAMBLES = air.PREAMBLES | {0x4: 32}
_SFDS = ((air.IEEE_SFD, 8), (air.DECAWAVE_SFD, 8), (air.DECAWAVE_SFD, 16), (air.IEEE_4Z_SFD, 8))
_PACS = (8, 16, 32, 4)
_LONG_FRAMES = 3  # as a DW1000 has it
_GAIN_THRESHOLD = 0x32


def channel_of(files: r.Files) -> int:
    return 9 if files.value(r.CHAN_CTRL) & 1 else 5


def read_phy(files: r.Files) -> air.Phy:
    """Decode the settings, or raise `Mistuned` naming the first register that does not fit the rest."""
    control, frame, config = files.value(r.CHAN_CTRL), files.value(r.TX_FCTRL), files.value(r.SYS_CFG)
    if config & (r.STS_MODE | r.PDOA_MODE):
        raise Mistuned(f"SYS_CFG {config:#010x} has STS or PDoA on, which is not modelled")
    if not config & r.CIA_IPATOV:
        raise Mistuned("CIA_IPATOV is clear in SYS_CFG, so no frame would get a stamp")
    code = control >> 8 & 31
    if code not in _PRF_MHZ or control >> 3 & 31 != code:
        raise Mistuned(f"CHAN_CTRL {control:#06x} does not name one preamble code of 3, 4 or 9 to 12")
    preamble = 8 * (fine + 1) if (fine := frame >> 40) else _PREAMBLES.get(frame >> 12 & 15)
    if preamble is None:
        raise Mistuned(f"TX_FCTRL {frame:#010x} names no valid preamble length")
    rate = air.RATE_6M8 if frame >> 10 & 1 else air.RATE_850K
    phr_mode = _LONG_FRAMES if config & r.PHR_MODE else 0
    if config & r.PHR_6M8 and rate == air.RATE_6M8:
        phr_mode |= air.FAST_PHR
    (sfd_kind, sfd), pac = _SFDS[control >> 1 & 3], _PACS[files.value(r.DTUNE0) & 3]
    phy = air.make_phy(channel_of(files), _PRF_MHZ[code], code, rate, preamble, sfd_kind, phr_mode, sfd, pac)
    if pac not in (pacs := _suitable_pacs(preamble)):
        raise Mistuned(f"the PAC in DTUNE0 is {pac} where {preamble} symbols of preamble need {pacs[0]}")
    check_tuning(files, _tuning(phy))
    _check_gain_control(files, phy)
    if files.value(r.RX_SFD_TOC) < (least := preamble + 1 + sfd - pac):
        raise Mistuned(f"RX_SFD_TOC is under {least}, so it expires before the SFD")
    return phy


def _suitable_pacs(preamble: int) -> tuple[int, ...]:
    return (8, 4) if preamble < 128 else (8,) if preamble < 256 else (16,) if preamble < 512 else (32,)


def _tuning(phy: air.Phy) -> list[tuple[str, int, int, int, tuple[int, ...]]]:
    channel = CHANNELS[phy.channel]
    whole = (
        (r.RF_TX_CTRL_2, (channel.rf_tx_ctrl_2,)),
        (r.PLL_CFG, channel.pll_cfg),
        (r.LDO_RLOAD, (0x14,)),
        (r.TX_CTRL_LO, (0x040E0767, 0x0E << 16)),
        (r.RX_CTRL_HI, (r.RX_CTRL_HI.reset, 0x08B5A833)),
        (r.DTUNE3, (0xAF5F35CC, r.DTUNE3.reset)),
    )
    return [
        *((register.name, *register.place, allowed) for register, allowed in whole),
        ("PLL_CAL", r.PLL_CAL.file, r.PLL_CAL.offset, 1, (0x81,)),
        ("DTUNE4", r.DTUNE4.file, r.DTUNE4.offset + 3, 1, (0x20, 0x14) if phy.preamble_symbols > 64 else (0x14,)),
    ]


def _check_gain_control(files: r.Files, phy: air.Phy) -> None:
    control = files.value(r.DGC_CFG)
    if bool(control & r.RX_TUNE_EN) != (phy.prf_mhz == 64):
        raise Mistuned("RX_TUNE_EN in DGC_CFG must be set at PRF 64 and clear at PRF 16")
    if phy.prf_mhz == 16:
        return
    if control >> 9 & 0x3F != _GAIN_THRESHOLD:
        raise Mistuned(f"the threshold in DGC_CFG is {control >> 9 & 0x3F:#x} where PRF 64 needs {_GAIN_THRESHOLD:#x}")
    for register, words in ((r.DGC_CFG0_1, (DGC_CFG0, DGC_CFG1)), (r.DGC_LUT, CHANNELS[phy.channel].gain_table)):
        if struct.unpack_from(f"<{len(words)}I", files[register.file], register.offset) != words:
            raise Mistuned(f"the gain table in {register.name} is not that of channel {phy.channel}")
