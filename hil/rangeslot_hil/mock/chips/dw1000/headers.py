"""The headers of a DW1000's SPI transactions (User Manual 2.2.1.2)."""

from rangeslot_hil.mock.chips.dw1000 import registers as r
from rangeslot_hil.mock.chips.spi import Read


def size_and_sub(sent: bytes) -> tuple[int, int]:
    """The length of a transaction's header, as far as it can be told yet, and its sub-address."""
    if not sent[0] & 0x40:
        return 1, 0
    if len(sent) < 2:
        return 2, 0
    if not sent[1] & 0x80:
        return 2, sent[1]
    return 3, (sent[1] & 0x7F | sent[2] << 7 if len(sent) > 2 else 0)


def decode_read(start: bytes) -> Read:
    address, (size, sub) = start[0] & 0x3F, size_and_sub(start)
    register = r.REGISTERS.get(address)
    return Read(size, address, sub, register.length - sub if register else 0, r.SYS_STATUS <= address <= r.TX_TIME)
