"""Where a frame's fields lie from its start, which is `RX` or `TX` in `IO`."""

from micropython import const

from .. import codec

CONTROL = const(codec.AT_AIR_HEADER_CONTROL)
SEQUENCE = const(codec.AT_AIR_HEADER_SEQUENCE)
NETWORK = const(codec.AT_AIR_HEADER_NETWORK)
SOURCE = const(codec.AT_AIR_HEADER_SOURCE)
SESSION = const(codec.AT_AIR_HEADER_SESSION)
KIND = const(codec.AT_AIR_HEADER_KIND)
LENGTH = const(codec.AT_AIR_HEADER_LENGTH)
BODY = const(codec.AirHeader.SIZE)

# Of both kinds of report
CYCLE = const(BODY + codec.AT_REPORT_CYCLE)
HELD = const(BODY + codec.AT_REPORT_HELD)
SENT = const(BODY + codec.AT_REPORT_SENT)
FIRST = const(BODY + codec.AT_REPORT_FIRST)
PAYLOAD_LENGTH = const(BODY + codec.AT_REPORT_PAYLOAD)
PAYLOAD = const(PAYLOAD_LENGTH + 1)

ADDRESS_MASK = const(codec.MAX_BOARDS - 1)
RANGES_SHIFT = const(6)  # in FIRST
ECHO_BYTES = const(4)
SHORT_ECHO_BYTES = const(3)
