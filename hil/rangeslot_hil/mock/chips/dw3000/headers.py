"""The headers of a DW3000's SPI transactions (User Manual 2.3.1)."""

from rangeslot_hil.mock.chips.dw3000 import registers as r
from rangeslot_hil.mock.chips.spi import Read

LONG, FAST_COMMAND = 0x40, 0x01  # in the first byte
MASK_BYTES = (0, 1, 2, 4)  # by the last two bits of the second

_SETTLED = frozenset(
    (r.SYS_STATUS, r.RX_FINFO, r.RX_STAMP, r.RX_RAWST, r.TX_STAMP, r.RX_BUFFER, r.CIA_RESULTS, r.DGC_DBG, r.FINT_STAT)
)


def decode_read(start: bytes) -> Read:
    first, fault = start[0], ""
    file, size, offset = first >> 1 & 0x1F, 2 if first & LONG else 1, 0
    if size == 1 and first & FAST_COMMAND:
        fault = f"SPI header {first:02x} is neither a read nor a fast command"
    elif size == 2 and len(start) > 1:
        offset = (first & 1) << 6 | start[1] >> 2
        if start[1] & 3:
            fault = f"SPI header {start[:2].hex()} is a read with the bits of a masked write"
    register = r.AT.get((file, offset))
    room = register.offset + register.length - offset if register else 0
    return Read(size, file, offset, room, register in _SETTLED, fault)
