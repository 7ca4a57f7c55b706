"""The register map and its bits, named as in chapter 7 of the DW1000 User Manual."""

from typing import NamedTuple

from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips.memory import RegisterFile

DEV_ID, EUI, PANADR, SYS_CFG, SYS_TIME, TX_FCTRL, TX_BUFFER, DX_TIME = 0x00, 0x01, 0x03, 0x04, 0x06, 0x08, 0x09, 0x0A
RX_FWTO, SYS_CTRL, SYS_MASK, SYS_STATUS, RX_FINFO, RX_BUFFER, RX_FQUAL = 0x0C, 0x0D, 0x0E, 0x0F, 0x10, 0x11, 0x12
RX_TTCKI, RX_TTCKO, RX_TIME, TX_TIME, TX_ANTD, SYS_STATE, ACK_RESP_T = 0x13, 0x14, 0x15, 0x17, 0x18, 0x19, 0x1A
TX_POWER, CHAN_CTRL, USR_SFD, AGC_CTRL, DRX_CONF, RF_CONF, TX_CAL = 0x1E, 0x1F, 0x21, 0x23, 0x27, 0x28, 0x2A
FS_CTRL, AON, OTP_IF, LDE_IF, DIG_DIAG, PMSC = 0x2B, 0x2C, 0x2D, 0x2E, 0x2F, 0x36
GPIO_CTRL, CRTR = 0x26, 0x31  # the manual reserves the second, and Decawave's driver names it

# SYS_CFG
FFEN, FFBC, HIRQ_POL, DIS_DRXB, DIS_STXP = 1, 1 << 1, 1 << 9, 1 << 12, 1 << 18
RXM110K, RXWTOE, RXAUTR, AUTOACK = 1 << 22, 1 << 28, 1 << 29, 1 << 30
# SYS_CTRL
SFCST, TXSTRT, TXDLYS, TRXOFF, WAIT4RESP, RXENAB, RXDLYE, HRBPT = 1, 2, 4, 1 << 6, 1 << 7, 1 << 8, 1 << 9, 1 << 24
# SYS_STATUS, beyond the bits of `events`
SLP2INIT, HSRBP, ICRBP, TXPUTE = 1 << 23, 1 << 30, 1 << 31, 1 << 34
RX_DOUBLED = e.LDEDONE | e.RXDFR | e.RXFCG | e.RXFCE
READ_ONLY_FLAGS = e.IRQS | e.RXOVRR | e.HPDWARN | HSRBP | ICRBP | TXPUTE
MASKABLE = 0x3FF7FFFE

EVENT_COUNTERS = e.COUNTERS | {TXPUTE: 0x1A}  # of 12 bits each


class Register(NamedTuple):
    name: str
    length: int
    writable: tuple[tuple[int, int], ...]  # (first, one past the last) sub-address of each stretch


def _plain(name: str, length: int) -> Register:
    return Register(name, length, ((0, length),))


def _read_only(name: str, length: int) -> Register:
    return Register(name, length, ())


REGISTERS = {
    DEV_ID: _read_only("DEV_ID", 4),
    EUI: _plain("EUI", 8),
    PANADR: _plain("PANADR", 4),
    SYS_CFG: _plain("SYS_CFG", 4),
    SYS_TIME: _read_only("SYS_TIME", 5),
    TX_FCTRL: _plain("TX_FCTRL", 5),
    TX_BUFFER: _plain("TX_BUFFER", 1024),
    DX_TIME: _plain("DX_TIME", 5),
    RX_FWTO: _plain("RX_FWTO", 2),
    SYS_CTRL: _plain("SYS_CTRL", 4),
    SYS_MASK: _plain("SYS_MASK", 4),
    SYS_STATUS: _plain("SYS_STATUS", 5),
    RX_FINFO: _read_only("RX_FINFO", 4),
    RX_BUFFER: _read_only("RX_BUFFER", 1024),
    RX_FQUAL: _read_only("RX_FQUAL", 8),
    RX_TTCKI: _read_only("RX_TTCKI", 4),
    RX_TTCKO: _read_only("RX_TTCKO", 5),
    RX_TIME: _read_only("RX_TIME", 14),
    TX_TIME: _read_only("TX_TIME", 10),
    TX_ANTD: _plain("TX_ANTD", 2),
    SYS_STATE: _read_only("SYS_STATE", 5),
    ACK_RESP_T: _plain("ACK_RESP_T", 4),
    0x1D: _plain("RX_SNIFF", 4),
    TX_POWER: _plain("TX_POWER", 4),
    CHAN_CTRL: _plain("CHAN_CTRL", 4),
    USR_SFD: _plain("USR_SFD", 41),
    AGC_CTRL: Register("AGC_CTRL", 33, ((0x02, 0x06), (0x0C, 0x10), (0x12, 0x14))),
    0x24: Register("EXT_SYNC", 12, ((0x00, 0x04),)),
    0x25: _read_only("ACC_MEM", 4064),
    GPIO_CTRL: _plain("GPIO_CTRL", 44),
    DRX_CONF: Register("DRX_CONF", 46, ((0x02, 0x0C), (0x20, 0x22), (0x24, 0x28))),
    RF_CONF: Register("RF_CONF", 58, ((0x00, 0x04), (0x0B, 0x10), (0x30, 0x35))),
    TX_CAL: Register("TX_CAL", 52, ((0x00, 0x02), (0x0B, 0x0D))),
    FS_CTRL: Register("FS_CTRL", 21, ((0x07, 0x0C), (0x0E, 0x0F))),
    AON: Register("AON", 12, ((0x00, 0x05), (0x06, 0x0C))),
    OTP_IF: Register("OTP_IF", 19, ((0x00, 0x0A), (0x12, 0x13))),
    LDE_IF: Register("LDE_IF", 0x2806, ((0x0806, 0x0807), (0x1804, 0x1808), (0x2804, 0x2806))),
    DIG_DIAG: Register("DIG_DIAG", 41, ((0x00, 0x04), (0x24, 0x26))),
    CRTR: Register("CRTR", 0x29, ((0x28, 0x29),)),  # Decawave's driver writes this for 64-symbol preambles
    PMSC: Register("PMSC", 48, ((0x00, 0x08), (0x0C, 0x0D), (0x26, 0x2C))),
}

_RESET_VALUES = (
    (DEV_ID, 0, 4, 0xDECA0130),
    (PANADR, 0, 4, 0xFFFFFFFF),
    (SYS_CFG, 0, 4, 0x00001200),
    (TX_FCTRL, 0, 4, 0x0015400C),
    (TX_POWER, 0, 4, 0x1E080222),
    (CHAN_CTRL, 0, 4, 0x00000055),
    (AGC_CTRL, 0x04, 2, 0x889B),
    (DRX_CONF, 0x08, 4, 0x311E0035),
    (DRX_CONF, 0x20, 2, 0x1041),
    (RF_CONF, 0x30, 4, 0x88888888),
    (TX_CAL, 0x0B, 1, 0xC5),
    (FS_CTRL, 0x0B, 1, 0x46),
    (FS_CTRL, 0x0E, 1, 0x60),
    (LDE_IF, 0x0806, 1, 0x6C),
    (CRTR, 0x28, 1, 0x49),
    (PMSC, 0x00, 4, 0xF0300200),
    (PMSC, 0x04, 4, 0x81020738),
    (PMSC, 0x26, 2, 0x0B74),
)


def at_reset() -> RegisterFile:
    file = RegisterFile({address: bytearray(register.length) for address, register in REGISTERS.items()})
    for address, sub, length, value in _RESET_VALUES:
        file.put(address, sub, length, value)
    return file
