"""The register map and its bits, named as in chapter 8 of the DW3000 User Manual.

Registers that serve only what is not modelled are left out, so that a write to one is refused. A few that Qorvo's
driver and examples write are kept, with no effect.
"""

from typing import NamedTuple

from rangeslot_hil.mock.chips import events as e
from rangeslot_hil.mock.chips.memory import RegisterFile

FILES = 32
_FILE_BYTES, _BUFFER_BYTES = 128, 1024
_UNUSED = (0xDEADDEAD).to_bytes(4, "little")

# When a register may be written.
ALWAYS, NEVER, NOT_SENDING, IDLE = range(4)


class Register(NamedTuple):
    name: str
    file: int
    offset: int
    length: int
    written: int = ALWAYS
    reset: int = 0

    @property
    def place(self) -> tuple[int, int, int]:
        return self.file, self.offset, self.length


DEV_ID = Register("DEV_ID", 0x00, 0x00, 4, NEVER, 0xDECA0302)
EUI_64 = Register("EUI_64", 0x00, 0x04, 8)
PANADR = Register("PANADR", 0x00, 0x0C, 4, ALWAYS, 0xFFFFFFFF)
SYS_CFG = Register("SYS_CFG", 0x00, 0x10, 4, ALWAYS, 0x00041188)
SYS_TIME = Register("SYS_TIME", 0x00, 0x1C, 4, NEVER)
TX_FCTRL = Register("TX_FCTRL", 0x00, 0x24, 6, NOT_SENDING, 0x1C0C)
DX_TIME = Register("DX_TIME", 0x00, 0x2C, 4, NOT_SENDING)
DREF_TIME = Register("DREF_TIME", 0x00, 0x30, 4, NOT_SENDING)
RX_FWTO = Register("RX_FWTO", 0x00, 0x34, 4, IDLE)  # Qorvo's driver writes 4 bytes where the manual has 3
SYS_ENABLE = Register("SYS_ENABLE", 0x00, 0x3C, 6, ALWAYS, 0x0F00_0080_0000)
SYS_STATUS = Register("SYS_STATUS", 0x00, 0x44, 6)
RX_FINFO = Register("RX_FINFO", 0x00, 0x4C, 4, NEVER)
RX_STAMP = Register("RX_STAMP", 0x00, 0x64, 5, NEVER)
RX_RAWST = Register("RX_RAWST", 0x00, 0x70, 4, NEVER)
TX_STAMP = Register("TX_STAMP", 0x00, 0x74, 5, NEVER)
TX_RAWST = Register("TX_RAWST", 0x01, 0x00, 4, NEVER)
TX_ANTD = Register("TX_ANTD", 0x01, 0x04, 2, ALWAYS, 0x4015)
ACK_RESP_T = Register("ACK_RESP_T", 0x01, 0x08, 4)
TX_POWER = Register("TX_POWER", 0x01, 0x0C, 4, ALWAYS, 0x82828282)
CHAN_CTRL = Register("CHAN_CTRL", 0x01, 0x14, 4, IDLE, 0x094E)  # likewise 4 for 2
RDB_DIAG = Register("RDB_DIAG", 0x01, 0x28, 1)
STS_CFG = Register("STS_CFG", 0x02, 0x00, 2)
DGC_CFG = Register("DGC_CFG", 0x03, 0x18, 2, IDLE, 0xF0F5)
DGC_CFG0_1 = Register("DGC_CFG0 and 1", 0x03, 0x1C, 8, IDLE)
DGC_LUT = Register("DGC_LUT", 0x03, 0x38, 28, IDLE)
DGC_DBG = Register("DGC_DBG", 0x03, 0x60, 4, NEVER)
RX_CAL = Register("RX_CAL", 0x04, 0x0C, 4, IDLE)
RX_CAL_RESI = Register("RX_CAL_RESI", 0x04, 0x14, 4, NEVER)
RX_CAL_RESQ = Register("RX_CAL_RESQ", 0x04, 0x1C, 4, NEVER)
RX_CAL_STS = Register("RX_CAL_STS", 0x04, 0x20, 1)
GPIO_MODE = Register("GPIO_MODE", 0x05, 0x00, 4)
DTUNE0 = Register("DTUNE0", 0x06, 0x00, 2, IDLE, 0x101C)
RX_SFD_TOC = Register("RX_SFD_TOC", 0x06, 0x02, 2, IDLE, 0x41)
PRE_TOC = Register("PRE_TOC", 0x06, 0x04, 2, IDLE)
DTUNE3 = Register("DTUNE3", 0x06, 0x0C, 4, IDLE, 0xAF5F584C)
DTUNE4 = Register("DTUNE4", 0x06, 0x10, 4, IDLE, 0x14 << 24)
DRX_CAR_INT = Register("DRX_CAR_INT", 0x06, 0x29, 3, NEVER)
RX_CTRL_HI = Register("RX_CTRL_HI", 0x07, 0x10, 4, IDLE)
TX_CTRL_LO = Register("TX_CTRL_LO", 0x07, 0x18, 4, IDLE)
RF_TX_CTRL_2 = Register("RF_TX_CTRL_2", 0x07, 0x1C, 4, IDLE)
LDO_TUNE = Register("LDO_TUNE", 0x07, 0x40, 8, IDLE)
LDO_CTRL = Register("LDO_CTRL", 0x07, 0x48, 4)
LDO_RLOAD = Register("LDO_RLOAD", 0x07, 0x51, 1, IDLE)
PLL_CFG = Register("PLL_CFG", 0x09, 0x00, 2, IDLE)
PLL_CC = Register("PLL_CC", 0x09, 0x04, 4, IDLE)
PLL_CAL = Register("PLL_CAL", 0x09, 0x08, 4, IDLE, 0x31)  # likewise 4 for 2
PLL_COMMON = Register("PLL_COMMON", 0x09, 0x10, 4)
XTAL = Register("XTAL", 0x09, 0x14, 1, IDLE)
AON_DIG_CFG = Register("AON_DIG_CFG", 0x0A, 0x00, 3)
AON_CTRL = Register("AON_CTRL", 0x0A, 0x04, 1)
AON_ADDR = Register("AON_ADDR", 0x0A, 0x0C, 2)
AON_CFG = Register("AON_CFG", 0x0A, 0x14, 1)
OTP_ADDR = Register("OTP_ADDR", 0x0B, 0x04, 2)
OTP_CFG = Register("OTP_CFG", 0x0B, 0x08, 4)  # likewise 4 for 2
OTP_RDATA = Register("OTP_RDATA", 0x0B, 0x10, 4, NEVER)
CIA_RESULTS = Register("CIA_DIAG", 0x0C, 0x00, 0x6C, NEVER)
CIA_CONF = Register("CIA_CONF", 0x0E, 0x00, 4, ALWAYS, 0x00114015)
STS_CONF_1 = Register("STS_CONF_1", 0x0E, 0x16, 4)
EVC_CTRL = Register("EVC_CTRL", 0x0F, 0x00, 4)
EVC_COUNTERS = Register("the event counters", 0x0F, 0x04, 0x18, NEVER)
DIAG_TMC = Register("DIAG_TMC", 0x0F, 0x24, 4, ALWAYS, 1 << 24 | 1 << 21)
SYS_STATE = Register("SYS_STATE", 0x0F, 0x30, 4, NEVER)
SOFT_RST = Register("SOFT_RST", 0x11, 0x00, 2, ALWAYS, 0x01FF)
CLK_CTRL = Register("CLK_CTRL", 0x11, 0x04, 4, ALWAYS, 0xF0300200)
SEQ_CTRL = Register("SEQ_CTRL", 0x11, 0x08, 4, ALWAYS, 0x80030638)
LED_CTRL = Register("LED_CTRL", 0x11, 0x16, 4)
BIAS_CTRL = Register("BIAS_CTRL", 0x11, 0x1F, 2, IDLE, 0x1070)
RX_BUFFER = Register("RX_BUFFER_0", 0x12, 0x00, _BUFFER_BYTES, NEVER)
TX_BUFFER = Register("TX_BUFFER", 0x14, 0x00, _BUFFER_BYTES, NOT_SENDING)
FINT_STAT = Register("FINT_STAT", 0x1F, 0x00, 1, NEVER)

REGISTERS = tuple(value for value in tuple(globals().values()) if isinstance(value, Register))
AT = {(each.file, each.offset + byte): each for each in REGISTERS for byte in range(each.length)}

# SYS_CFG
FFEN, DIS_FCS_TX, DIS_FCE, DIS_DRXB, PHR_MODE, PHR_6M8, SPI_CRCEN, CIA_IPATOV = (1 << bit for bit in range(8))
RXWTOE, RXAUTR, AUTO_ACK, STS_MODE, PDOA_MODE, FAST_AAT = 1 << 9, 1 << 10, 1 << 11, 3 << 12, 3 << 16, 1 << 18
# SYS_STATUS, beyond the bits of `events`
SPICRCE, SPIRDY, RCINIT, PLL_HILO, CMD_ERR = 1 << 2, 1 << 23, 1 << 24, 1 << 25, 1 << 40
# For each bit of FINT_STAT, the events that it sums up.
SUMMARY = (
    *(e.TX_FLAGS, 0, e.LDEERR, e.RXFCG, e.RXFCE | e.RXRFSL | e.RXPHE | e.AFFREJ | e.RXSFDTO | e.RXOVRR),
    *(e.RXRFTO | e.RXPTO, RCINIT | SPIRDY, CMD_ERR | PLL_HILO),
)
BYTE_COUNTERS = e.AFFREJ | e.RXOVRR | e.RXRFTO | e.HPDWARN  # the others have 12 bits
HIRQ_POL = 1 << 21  # of DIAG_TMC
MINDIAG = 1 << 20  # of CIA_CONF
RX_TUNE_EN = 1  # of DGC_CFG

# The fast commands
TXRXOFF, TX, RX, DTX, DRX, DTX_TS, DRX_TS, DTX_RS, DRX_RS, DTX_REF, DRX_REF, CCA_TX = range(12)
TX_W4R, DTX_W4R, DTX_TS_W4R, DTX_RS_W4R, DTX_REF_W4R, CCA_TX_W4R, CLR_IRQS, DB_TOGGLE = range(12, 20)
SENDS_THEN_LISTENS = frozenset((TX_W4R, DTX_W4R, DTX_TS_W4R, DTX_RS_W4R, DTX_REF_W4R))
SENDS = SENDS_THEN_LISTENS | {TX, DTX, DTX_TS, DTX_RS, DTX_REF}
LISTENS = frozenset((RX, DRX, DRX_TS, DRX_RS, DRX_REF))
DELAYS = {  # what each delayed command adds to DX_TIME
    **dict.fromkeys((DTX, DRX, DTX_W4R), None),
    **dict.fromkeys((DTX_TS, DRX_TS, DTX_TS_W4R), TX_STAMP),
    **dict.fromkeys((DTX_RS, DRX_RS, DTX_RS_W4R), RX_STAMP),
    **dict.fromkeys((DTX_REF, DRX_REF, DTX_REF_W4R), DREF_TIME),
}


class Files(RegisterFile):
    """Every file as it is after a reset."""

    def __init__(self) -> None:
        super().__init__({file: bytearray(_UNUSED * (_FILE_BYTES // 4)) for file in range(FILES)})
        for register in REGISTERS:
            self.set(register, register.reset)

    def value(self, register: Register) -> int:
        _, file, offset, length, _, _ = register
        return int.from_bytes(self[file][offset : offset + length], "little")

    def set(self, register: Register, value: int) -> None:
        _, file, offset, length, _, _ = register
        self[file][offset : offset + length] = value.to_bytes(length, "little")
