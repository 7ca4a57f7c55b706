"""What a choice of radio settings means for the chip (DW1000 User Manual 2.09; values of Decawave's driver 5.1)."""

from ... import codec
from .. import phy

# channel: MHz, RF_TXCTRL, RF_RXCTRLH, FS_PLLCFG, FS_PLLTUNE, TC_PGDELAY, power at PRF 16 and at 64
_CHANNELS = {
    1: (3494, 0x00005C40, 0xD8, 0x09000407, 0x1E, 0xC9, 0x75, 0x67),
    2: (3994, 0x00045CA0, 0xD8, 0x08400508, 0x26, 0xC2, 0x75, 0x67),
    3: (4493, 0x00086CC0, 0xD8, 0x08401009, 0x56, 0xC5, 0x6F, 0x8B),
    4: (3994, 0x00045C80, 0xBC, 0x08400508, 0x26, 0x95, 0x5F, 0x9A),
    5: (6490, 0x001E3FE3, 0xD8, 0x0800041D, 0xBE, 0xB5, 0x48, 0x85),
    7: (6490, 0x001E7DE0, 0xBC, 0x0800041D, 0xBE, 0x93, 0x92, 0xD1),
}
# PRF: AGC_TUNE1, DRX_TUNE1a, LDE_CFG2, DRX_TUNE2 for a PAC of 8, 16, 32 and 64
_PRFS = {
    16: (0x8870, 0x0087, 0x1607, (0x311A003C, 0x331A0052, 0x351A009A, 0x371A011D)),
    64: (0x889B, 0x008D, 0x0607, (0x313B006B, 0x333B00BE, 0x353B015E, 0x373B0296)),
}
# symbols: TX_FCTRL bits 21:18, log2(PAC / 8)
_PREAMBLES = {
    64: (1, 0),
    128: (5, 0),
    256: (9, 1),
    512: (13, 1),
    1024: (2, 2),
    1536: (6, 3),
    2048: (10, 3),
    4096: (3, 3),
}
_RATES = {110: 0, 850: 1, 6800: 2}  # TX_FCTRL bits 14:13
_LDE_REPC = (0x5998, 0x5998, 0x51EA, 0x428E, 0x451E, 0x2E14, 0x8000, 0x51EA, 0x28F4, 0x3332, 0x3AE0, 0x3D70)
_LDE_REPC_FROM_17 = (0x3332, 0x35C2, 0x35C2, 0x47AE)


def _usual_power(radio: codec.Radio) -> int:
    return _CHANNELS[radio.channel][6 if radio.prf_mhz == 16 else 7]


def carrier_mhz(radio: codec.Radio) -> int:
    return _CHANNELS[radio.channel][0]


def extra_half_db(radio: codec.Radio) -> int:
    """Transmit gain above the channel's recommended one."""
    usual = _usual_power(radio)
    power = radio.power or usual
    return 5 * ((usual >> 5) - (power >> 5)) + (power & 31) - (usual & 31)


def writes(radio: codec.Radio) -> "tuple[tuple[int, int, int, int], ...]":
    """(register, sub-address, length, value) for everything that depends on the settings."""
    _, tx_control, rx_control, pll_config, pll_tune, pulse_delay, _, _ = _CHANNELS[radio.channel]
    agc_tune1, drx_tune1a, lde_config2, drx_tune2 = _PRFS[radio.prf_mhz]
    preamble_bits, pac = _PREAMBLES[radio.preamble]
    rate_bits, sfd = _RATES[radio.rate_kbps], phy.sfd_symbols(radio)
    slow = radio.rate_kbps == 110  # uses Decawave's SFD, which is more robust there
    short = radio.preamble == 64
    geared = short and not slow  # the driver's extra step for 64 symbols: another demodulator gear and SFD threshold
    tune2 = drx_tune2[pac] & ~0xFF0000 | (0x0E0000 if radio.prf_mhz == 16 else 0x200000) if geared else drx_tune2[pac]
    prf_bits = 1 if radio.prf_mhz == 16 else 2
    replica = _LDE_REPC[radio.code - 1] if radio.code < 17 else _LDE_REPC_FROM_17[radio.code - 17]
    channel_control = radio.channel * 0x11 | prf_bits << 18 | radio.code << 22 | radio.code << 27
    # Smart power may boost only one frame a millisecond. With the same gain in all four bytes it boosts none.
    power = (radio.power or _usual_power(radio)) * 0x01010101
    return (
        (0x04, 0x0000, 4, 0x401200 if slow else 0x1200),  # SYS_CFG: one receive buffer, IRQ active high
        (0x2E, 0x2804, 2, replica >> 3 if slow else replica),  # LDE_REPC
        (0x2E, 0x0806, 1, 0x6D),  # LDE_CFG1
        (0x2E, 0x1806, 2, lde_config2),
        (0x2B, 0x0007, 4, pll_config),
        (0x2B, 0x000B, 1, pll_tune),
        (0x28, 0x000B, 1, rx_control),
        (0x28, 0x000C, 4, tx_control),
        (0x27, 0x0002, 2, 0x16 if slow else 0x01),  # DRX_TUNE0b
        (0x27, 0x0004, 2, drx_tune1a),
        (0x27, 0x0006, 2, 0x64 if slow else 0x10 if short else 0x20),  # DRX_TUNE1b
        (0x27, 0x0026, 1, 0x10 if short else 0x28),  # DRX_TUNE4H
        (0x27, 0x0008, 4, tune2),
        (0x27, 0x0020, 2, radio.preamble + 1 + sfd - (8 << pac)),  # DRX_SFDTOC
        (0x23, 0x000C, 4, 0x2502A907),  # AGC_TUNE2
        (0x23, 0x0004, 2, agc_tune1),
        (0x23, 0x0012, 2, 0x0035),  # AGC_TUNE3
        (0x21, 0x0000, 1, sfd),  # SFD_LENGTH
        (0x1F, 0x0000, 4, channel_control | (0x320000 if slow else 0)),
        (0x08, 0x0000, 4, rate_bits << 13 | prf_bits << 16 | preamble_bits << 18),  # TX_FCTRL
        (0x2A, 0x000B, 1, pulse_delay),
        (0x1E, 0x0000, 4, power),
    ) + (((0x31, 0x0028, 1, 0x47),) if geared else ())
