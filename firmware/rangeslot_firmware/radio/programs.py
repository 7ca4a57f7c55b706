"""What the chips' timed transactions share: their places in `IO`, the receive flags, and a frame's way in and out.

Reads have headers of one or two bytes, low byte first.
"""

import micropython
from micropython import const

from .. import codec
from ..board.memory import IO, RX, SCRATCH, STAMP, STATE, TX
from ..board.program import COUNT_SHIFT, KIND_SHIFT, WRITE, Assembler, allow_up_to, resize
from .interface import DONE, FRAME, NOTHING, OWN_WORDS, UNSTAMPED, WORST_FIRST_PATH_DB

# Places in `IO`
STATUS = const(SCRATCH)
FLAGS_8 = const(STATUS + 2)  # SYS_STATUS from bit 8 on, and so on
FLAGS_24 = const(STATUS + 4)
_DX_TIME = const(SCRATCH + 8)
_TX_FCTRL = const(SCRATCH + 16)
ANSWER = const(SCRATCH + 20)  # the rest is for untimed reads

GOOD_FRAME_OR_ERROR = const(0x2427D000)  # timeouts too: whatever stops the receiver must raise the line
TXFRS = const(0x80)
_STAMPED = const(0x04)  # LDEDONE, or CIADONE
_RXFCG = const(0x40)
ERRORS_8 = const(0x2790)  # RXPHE, RXFCE, RXRFSL, RXRFTO, LDEERR or CIAERR, RXPTO
_ERRORS_24 = const(0x24)  # RXSFDTO, AFFREJ
HPDWARN = const(0x08)

_MEDIUM_FRAME = const(63)  # holds a beacon

# Words of `STATE`
READ_TIME = const(OWN_WORDS + 0)
READ_QUALITY = const(OWN_WORDS + 1)
LOAD_RESIZED = const(OWN_WORDS + 2)
_LOAD = const(OWN_WORDS + 3)
_FRAME_READS = const(OWN_WORDS + 4)  # two: each is followed by the test of the frame's length
CHIP_WORDS = const(OWN_WORDS + 6)  # the last two are one chip's own


class Receiving:
    """Assembles RECEIVE and RECEIVE_AND_SEND: a chip adds its own steps between `begin` and `finish`."""

    def __init__(self, p: Assembler, failed: int, buffer: int, stamp: int) -> None:
        self._p = p
        self._buffer = buffer
        self._stamp = stamp
        unstamped = p.end(UNSTAMPED)  # Decawave's later driver allows for LDEDONE trailing RXFCG
        self._doubtful = p.expect(FLAGS_8, ERRORS_8, 0, failed)
        p.expect(FLAGS_24, _ERRORS_24, 0, failed)
        p.expect(FLAGS_8, _RXFCG, 0, unstamped)
        p.end(NOTHING)  # the line had yet to fall

    def begin(self, status: int, listen: bytes) -> int:
        """Returns the program. It ends with the command `listen`, which is empty in the one that arms our frame."""
        p = self._p
        self._listen = listen
        longest = p.read(RX - 1, codec.MAX_FRAME + 1, self._buffer)
        self._end()
        self._longer = p.at_most(RX + codec.AT_AIR_HEADER_LENGTH, _MEDIUM_FRAME, longest)
        p.read(RX - 1, _MEDIUM_FRAME + 1, self._buffer)
        self._end()
        program = p.read(STATUS, 5, status)
        p.expect(FLAGS_8, ERRORS_8 | _RXFCG | _STAMPED, _RXFCG | _STAMPED, self._doubtful)
        return program

    def finish(self) -> None:
        p = self._p
        STATE[_FRAME_READS + (not self._listen)] = p.read(RX - 1, codec.MAX_FRAME + 1, self._buffer)
        p.at_most(RX + codec.AT_AIR_HEADER_LENGTH, codec.MAX_FRAME, self._longer)
        self._end()

    def _end(self) -> None:
        self._p.read(STAMP - 2, 7, self._stamp)
        if self._listen:
            self._p.command(self._listen)
        self._p.end(FRAME)


def assemble_load(p: Assembler, length: bytes, buffer: int, time: bytes) -> None:
    """From the headers that write TX_FCTRL, the frame, and bits 39:8 of the send time. Set LOAD_RESIZED first."""
    IO[_TX_FCTRL : _TX_FCTRL + 3] = length + b"\x00"
    IO[TX - 1] = buffer
    IO[_DX_TIME : _DX_TIME + 2] = time
    p.write(_TX_FCTRL, 3)
    STATE[_LOAD] = p.write(TX - 1, codec.MAX_FRAME + 1)
    p.write(_DX_TIME, 6)
    p.end(DONE)


def expect(length: int) -> None:
    """A longer frame than this may take a second access: each carries its length, so one read is tried first."""
    for sending in range(2):
        step = STATE[_FRAME_READS + sending]
        resize(step, length + 1)
        allow_up_to(step + 2, length)


@micropython.viper
def load(state, buffers, length: int, high: int, half: int) -> int:
    """The program that hands over the frame at TX, to leave at `high << 10 | half << 9`. The chip listens on."""
    s = ptr32(state)
    io = ptr8(buffers)
    io[_DX_TIME + 2] = (high & 63) << 2 | half << 1
    io[_DX_TIME + 3] = high >> 6 & 255
    io[_DX_TIME + 4] = high >> 14 & 255
    io[_DX_TIME + 5] = high >> 22
    if io[_TX_FCTRL + 2] == length + 2:
        return s[_LOAD]
    io[_TX_FCTRL + 2] = length + 2
    s[s[_LOAD]] = WRITE << KIND_SHIFT | (length + 1) << COUNT_SHIFT | TX - 1
    return s[LOAD_RESIZED]


@micropython.viper
def shortfall_db(first: int, total: int) -> int:
    """How far one power lies under another, which is below 2^30."""
    total -= total // 9  # half a decibel, to round
    db = 0
    while first < total and db < WORST_FIRST_PATH_DB:
        first += (first >> 2) + (first >> 7)  # 1 dB
        db += 1
    return db
