"""All that the layers above know of a radio chip: eight programs for the bus, and the methods of `Chip`.

A frame arrives at `RX` in `IO` with its 40-bit stamp at `STAMP`, and leaves from `TX`. Its airtime is in `phy`, and
`programs.load` and `programs.expect` serve every chip.
"""

from micropython import const

from ..board.memory import RADIO

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Protocol

    from .. import codec
    from ..board.bus import Bus

# The words of `STATE` in which `Chip.start` leaves its programs.
RECEIVE = const(RADIO + 0)  # the line is up: take the frame and listen again. FRAME, FAILED, UNSTAMPED or NOTHING
RECEIVE_AND_SEND = const(RADIO + 1)  # the same, but a FRAME arms our own; the chip listens once that has gone
SEND = const(RADIO + 2)  # stop listening and arm likewise. DONE
CHECK_SEND = const(RADIO + 3)  # after arming: DONE, LATE, or SPOILED if the receiver had begun on a frame
FINISH_SEND = const(RADIO + 4)  # DONE once the frame has gone, else NOTHING
RECOVER = const(RADIO + 5)  # from any state to listening, with no flag set and the next stamp right. DONE
IDLE = const(RADIO + 6)  # no transaction. TIMED_OUT
CHECK_SETTINGS = const(RADIO + 7)  # one short access: DONE, or FAILED once the chip has lost its settings
OWN_WORDS = const(RADIO + 8)  # the rest are the chip's

DONE = const(0)
FRAME = const(1)
FAILED = const(2)
UNSTAMPED = const(3)  # a good frame whose stamp is still being sought; run the program again
NOTHING = const(4)
LATE = const(5)
SPOILED = const(6)
TIMED_OUT = const(7)

WORST_FIRST_PATH_DB = const(14)
BIAS_POINTS = const(12)
BIAS_LIFT = const(256)  # keeps the table positive, as `ptr32` does not extend signs on every port

if TYPE_CHECKING:

    class Chip(Protocol):
        kind: int  # as in the protocol's `abilities`
        bus: Bus
        device_id: bytes
        part_id: bytes
        antenna_delay: int  # until the board is calibrated
        power_up_us: int  # from arming a send to its preamble, at the least
        arming_accesses: int  # in SEND

        def start(self, radio: codec.Radio, antenna_delay: int) -> int:
            """Reset the chip, set it up and make `bus.run` work, leaving it idle. Returns a protocol's fault."""

        def bias(self, radio: codec.Radio) -> array:
            """BIAS_POINTS measured ranges in mm, rising, and then the range bias at each, plus BIAS_LIFT."""

        def now(self) -> int:
            """Bits 39:10 of its time, as it was no earlier than the bus's BEGAN."""

        def first_path_db(self, state: array, buffers: bytearray) -> int:
            """How far the first path of the frame just taken lay under its total power. Call it at once."""
