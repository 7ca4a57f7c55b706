"""The timed path's state, behind two pointers. An attribute costs viper 2 µs; a word of an array costs it nothing.

Each layer names its own words of `STATE`, from its base here. Words hold 0 to 2^30 − 1. Keep what a constant indexes
below 256 in both arrays: mpy-cross miscompiles a higher constant index for the ESP32.
"""

from micropython import const

from .. import codec
from ..bits import words

BUS = const(0)
RADIO = const(16)
MAC = const(32)
BUDGETS = const(64)
RANGING = const(144)
ARRIVALS = const(176)
FEED = const(190)
STREAM = const(192)
PORT = const(208)
PROGRAMS = const(240)
PEER_ROWS = const(PROGRAMS + 224)
PEER_ROW = const(15)
ARRIVAL_TABLES = const(PEER_ROWS + PEER_ROW * codec.MAX_BOARDS)
_WORDS = const(ARRIVAL_TABLES + 5 * codec.MAX_BOARDS)

# Places in `IO`. Each SPI transaction starts on a word, with its header in front of the data.
STAMP = const(2)  # five bytes, after two of header
SCRATCH = const(8)  # the chip's own
RX = const(65)  # a frame, after one byte of header
TX = const(193)
COMMANDS = const(320)  # the chip's fixed transactions
ENTRIES = const(448)  # ranges on their way to the host
ENTRIES_END = const(ENTRIES + 198)
MEMBERS = const(ENTRIES_END + 2)  # the gateway's bitmap, and then two bytes for each address
_BYTES = const(MEMBERS + 8 + 2 * codec.MAX_BOARDS)

# The large tables are made before anything else, to keep a small heap in one piece.
STATE = words(_WORDS)
IO = bytearray(_BYTES)
PROFILES = bytearray(codec.Profile.SIZE * codec.MAX_BOARDS)
