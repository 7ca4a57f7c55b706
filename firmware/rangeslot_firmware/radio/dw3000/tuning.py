"""What a choice of radio settings means for the chip (DW3000 User Manual 1.1; values of Qorvo's driver 08.02.02).

A register goes by `file << 8 | offset`.
"""

from micropython import const

from ... import codec
from .. import phy

_USUAL_POWER = const(0x82)  # as after a reset. Qorvo's examples use the top fine step, which is past the legal limit

# channel: RF_TX_CTRL_2, PLL_CFG, DGC_LUT_0 to 6
_CHANNELS = {
    5: (0x1C071134, 0x1F3C, (0x1C0FD, 0x1C43E, 0x1C6BE, 0x1C77E, 0x1CF36, 0x1CFB5, 0x1CFF5)),
    9: (0x1C010034, 0x0F3C, (0x2A8FE, 0x2AC36, 0x2A5FE, 0x2AF3E, 0x2AF7D, 0x2AFB5, 0x2AFB5)),
}


def pac_bits(radio: codec.Radio) -> int:
    """log2(PAC / 8)"""
    return min(radio.preamble >> 8, 2)


def gain_table(radio: codec.Radio) -> "tuple[int, ...]":
    return _CHANNELS[radio.channel][2]


def writes(radio: codec.Radio) -> "tuple[tuple[int, int, int], ...]":
    """(register, length, value) for the whole registers that are set before the PLL starts."""
    tx_control, pll_config, _ = _CHANNELS[radio.channel]
    longest = radio.preamble == 4096  # which FINE_PLEN cannot hold, so it goes in TXPSR
    return (
        (0x0010, 4, 0x188),  # SYS_CFG: one receive buffer, standard frames, no STS
        (0x0200, 1, 0x07),  # STS_CFG
        (0x060C, 4, 0xAF5F35CC),  # DTUNE3
        (0x0613, 1, 0x20 if radio.preamble > 64 else 0x14),  # DTUNE4: symbols before the search for the SFD
        (0x0114, 2, (radio.channel == 9) | radio.code << 3 | radio.code << 8),  # CHAN_CTRL: IEEE's SFD, as a DW1000's
        (0x0024, 4, 0x080C | (radio.rate_kbps == 6800) << 10 | (0x3000 if longest else 0)),  # TX_FCTRL
        (0x0029, 1, 0 if longest else radio.preamble // 8 - 1),  # FINE_PLEN
        (0x0602, 2, radio.preamble + 1 + phy.sfd_symbols(radio) - (8 << pac_bits(radio))),  # RX_SFD_TOC
        (0x071C, 4, tx_control),
        (0x0900, 2, pll_config),
        (0x0751, 1, 0x14),  # LDO_RLOAD
        (0x0718, 4, 0x040E0767),  # TX_CTRL_LO
        (0x0908, 1, 0x81),  # PLL_CAL: a longer delay before it counts as locked
        (0x010C, 4, (radio.power or _USUAL_POWER) * 0x01010101),  # TX_POWER
    )
