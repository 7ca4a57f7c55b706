"""The DW3000's timed transactions. A reception is six: status, length, clearing, frame, stamp, and listening or arming.

Its flags stay set until they are cleared. It ignores a command while the last is being carried out, for a time that
the manual does not give, so no two commands follow each other directly.
"""

from micropython import const

from ...board.memory import STATE
from ...board.program import Assembler
from ..interface import (
    CHECK_SEND,
    CHECK_SETTINGS,
    DONE,
    FAILED,
    FINISH_SEND,
    IDLE,
    LATE,
    NOTHING,
    RECEIVE,
    RECEIVE_AND_SEND,
    RECOVER,
    SEND,
    TIMED_OUT,
)
from ..programs import (
    ANSWER,
    CHIP_WORDS,
    GOOD_FRAME_OR_ERROR,
    HPDWARN,
    LOAD_RESIZED,
    READ_QUALITY,
    READ_TIME,
    STATUS,
    TXFRS,
    Receiving,
    assemble_load,
)

FREE_TIME = const(CHIP_WORDS)  # a word of `STATE`: SYS_TIME repeats its last answer until something is written

# Headers of reads. With 0x40 the second byte is 4 times an offset.
_SYS_TIME = const(0x7040)
_SYS_ENABLE_8 = const(0xF440)  # from bit 8 on, and so on
_SYS_STATUS = const(0x1041)
_SYS_STATUS_8 = const(0x1441)
_SYS_STATUS_24 = const(0x1C41)
_RX_FINFO = const(0x3041)
_RX_STAMP = const(0x9041)
_IP_DIAG_1 = const(0xB058)
_SYS_STATE = const(0xC05E)
_SYS_STATE_16 = const(0xC85E)
_RX_BUFFER = const(0x24)

_OFF = b"\x81"  # TXRXOFF
_LISTEN = b"\x85"  # RX
_ARM = b"\x9b"  # DTX_W4R
_CLEAR = b"\xc1\x10\xf8\xff\x27\x3c\x02\x01"  # SYS_STATUS: every send and receive flag, HPDWARN and CMD_ERR
_CLEAR_RECEIVED = b"\xc1\x14\xff"
_CLEAR_SENT = b"\xc1\x10\xf8"  # the send flags alone: after a pause, the receive flags may be those of a new frame
_CLEAR_NOTHING = b"\xc1\x10\x00"
_WRITE_TX_BUFFER = const(0xA8)
_WRITE_TX_FCTRL = b"\xc0\x90"
_WRITE_DX_TIME = b"\xc0\xb0"

_FIRST = const(STATUS + 2)  # in `IO`: the first byte of an answer
_CMD_ERR = const(0x01)  # bit 40
_IDLE_RC = const(0x02)  # and the states below it, which are off the PLL too
_SENDING = const(0x0D)


def assemble() -> Assembler:
    p = Assembler()
    STATE[IDLE] = p.end(TIMED_OUT)
    failed = p.end(FAILED)
    receiving = Receiving(p, failed, _RX_BUFFER, _RX_STAMP)
    for word, listen in ((RECEIVE, _LISTEN), (RECEIVE_AND_SEND, b"")):
        STATE[word] = receiving.begin(_SYS_STATUS_8, listen)
        p.read(STATUS, 3, _RX_FINFO)
        _end_unless_above(p, 0, FAILED)  # a damaged header can pass as a good frame of length 0, over the last one
        p.command(_CLEAR_RECEIVED)
        if not listen:
            p.command(_ARM)  # the frame stays in the chip until the next one comes, which is after ours
        receiving.finish()
    STATE[RECOVER] = _assemble_switch(p, _CLEAR, _LISTEN)
    _assemble_sending(p)
    STATE[CHECK_SETTINGS] = p.read(ANSWER, 5, _SYS_ENABLE_8)
    p.expect(ANSWER + 2, 0xFF, GOOD_FRAME_OR_ERROR >> 8 & 0xFF, failed)
    p.end(DONE)
    STATE[FREE_TIME] = p.command(_CLEAR_NOTHING)
    p.end(DONE)
    STATE[READ_TIME] = p.read(ANSWER, 6, _SYS_TIME)
    p.end(DONE)
    STATE[READ_QUALITY] = p.read(ANSWER, 18, _IP_DIAG_1)
    p.end(DONE)
    return p


def _end_unless_above(p: Assembler, most: int, result: int) -> None:
    p.at_most(_FIRST, most, p.end_place + 4)
    p.end(result)


def _assemble_switch(p: Assembler, clearing: bytes, command: bytes) -> int:
    """Stop whatever goes on. A chip that a sagging supply has reset is left alone, as TXRXOFF would hang it."""
    program = p.read(STATUS, 3, _SYS_STATE_16)
    _end_unless_above(p, _IDLE_RC, DONE)
    for each in (_OFF, clearing, command):
        p.command(each)
    p.end(DONE)
    return program


def _assemble_sending(p: Assembler) -> None:
    STATE[LOAD_RESIZED] = p.end_place
    assemble_load(p, _WRITE_TX_FCTRL, _WRITE_TX_BUFFER, _WRITE_DX_TIME)
    STATE[SEND] = _assemble_switch(p, _CLEAR_RECEIVED, _ARM)  # TXRXOFF has cleared the rest

    late = p.end(LATE)  # left alone, the frame would go out one wrap of the clock later, or never
    armed = p.end(DONE)
    STATE[CHECK_SEND] = p.read(STATUS, 5, _SYS_STATUS_24)
    p.expect(_FIRST, HPDWARN, 0, late)
    p.expect(_FIRST + 2, _CMD_ERR, 0, late)
    p.read(STATUS, 5, _SYS_STATE)  # armed within its power-up, it sets no flag and stays sending with an idle sender
    p.expect(_FIRST + 2, 0xFF, _SENDING, armed)
    p.expect(_FIRST, 0xFFFF, 0, armed)
    p.end(LATE)

    not_yet = p.end(NOTHING)
    STATE[FINISH_SEND] = p.read(STATUS, 3, _SYS_STATUS)
    p.expect(_FIRST, TXFRS, TXFRS, not_yet)
    p.command(_CLEAR_SENT)
    p.end(DONE)
