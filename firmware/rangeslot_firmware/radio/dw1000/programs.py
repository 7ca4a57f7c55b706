"""The DW1000's timed transactions. A reception is four: status, frame, stamp, and listening again or arming."""

import micropython
from micropython import const

from ... import codec
from ...board.memory import IO, RX, SCRATCH, STAMP, STATE, TX
from ...board.program import COUNT_SHIFT, KIND_SHIFT, WRITE, Assembler, allow_up_to, resize
from ..interface import (
    CHECK_SEND,
    CHECK_SETTINGS,
    DONE,
    FAILED,
    FINISH_SEND,
    FRAME,
    IDLE,
    LATE,
    NOTHING,
    OWN_WORDS,
    RECEIVE,
    RECEIVE_AND_SEND,
    RECOVER,
    SEND,
    SPOILED,
    TIMED_OUT,
    UNSTAMPED,
    WORST_FIRST_PATH_DB,
)

MARK = const(0xA5)  # kept in PANADR, which only the unused frame filter reads

# Headers of reads, low byte first. With 0x40 the second is a sub-address.
_DEV_ID = const(0x00)
_EUI = const(0x01)
_PANADR = const(0x03)
_SYS_TIME = const(0x0046)
_SYS_STATUS = const(0x0F)
_RX_BUFFER = const(0x11)
_RX_FQUAL = const(0x0252)  # from FP_AMPL2
_RX_STAMP = const(0x0055)
_FP_AMPL1 = const(0x0755)

_LISTEN = b"\x8d\x00\x01"  # SYS_CTRL: RXENAB, which also clears the receive flags
_OFF = b"\x8d\x40"  # TRXOFF
_ARM = b"\x8d\x86"  # TXSTRT, TXDLYS and WAIT4RESP
_CLEAR = b"\x8f\xf8\xff\x27\x24"  # SYS_STATUS: every send and receive flag
_CLEAR_SENT = b"\x8f\xf8"  # the send flags alone: after a pause, the receive flags may be those of a new frame
_HOLD_RECEIVER = b"\xf6\x03\xe0"  # PMSC_CTRL0: without this reset after an error, the next stamp can be wrong
_FREE_RECEIVER = b"\xf6\x03\xf0"
_FORCE_TX_CLOCK = b"\xb6\x20"  # erratum TX-1: otherwise a send armed at one particular moment is lost
_WRITE_TX_BUFFER = const(0x89)
_WRITE_TX_FCTRL = const(0x88)
_WRITE_DX_TIME = const(0x8A)

# Places in `IO`
_STATUS = const(SCRATCH)
_FLAGS_8 = const(_STATUS + 2)  # SYS_STATUS from bit 8 on, and so on
_FLAGS_24 = const(_STATUS + 4)
_FLAGS_32 = const(_STATUS + 5)
_DX_TIME = const(SCRATCH + 8)
_TX_FCTRL = const(SCRATCH + 16)
ANSWER = const(SCRATCH + 20)  # twelve bytes, for untimed reads
_AMPLITUDE = const(SCRATCH + 32)

_MEDIUM_FRAME = const(63)  # holds a beacon

_TXFRS = const(0x80)
_RXPRD = const(0x01)
_LDEDONE = const(0x04)
_RXFCG = const(0x40)
_ERRORS_8 = const(0x2790)  # RXPHE, RXFCE, RXRFSL, RXRFTO, LDEERR, RXPTO
_ERRORS_24 = const(0x24)  # RXSFDTO, AFFREJ
_HPDWARN = const(0x08)
_TXPUTE = const(0x04)

# Words of `STATE`
READ_TIME = const(OWN_WORDS + 0)
READ_QUALITY = const(OWN_WORDS + 1)
_LOAD_RESIZED = const(OWN_WORDS + 2)
_LOAD = const(OWN_WORDS + 3)
_FRAME_READS = const(OWN_WORDS + 4)  # two: each is followed by the test of the frame's length


def assemble() -> Assembler:
    p = Assembler()
    STATE[IDLE] = p.end(TIMED_OUT)
    failed = p.end(FAILED)
    _assemble_receiving(p, failed)
    _assemble_sending(p)
    STATE[RECOVER] = p.command(_OFF)
    for command in (_CLEAR, _HOLD_RECEIVER, _FREE_RECEIVER, _LISTEN):
        p.command(command)
    p.end(DONE)
    STATE[CHECK_SETTINGS] = p.read(ANSWER, 5, _PANADR)
    p.expect(ANSWER + 1, 0xFF, MARK, failed)
    p.end(DONE)
    STATE[READ_TIME] = p.read(ANSWER, 7, _SYS_TIME)
    p.end(DONE)
    STATE[READ_QUALITY] = p.read(ANSWER, 8, _RX_FQUAL)
    p.read(_AMPLITUDE, 4, _FP_AMPL1)
    p.end(DONE)
    expect(codec.MAX_FRAME)
    return p


def assemble_trial(p: Assembler, pattern: bytes) -> "tuple[int, int]":
    """Two programs that leave an answer one byte after ANSWER: DEV_ID, and the EUI once it has been given a pattern."""
    identify = p.read(ANSWER, 5, _DEV_ID)
    p.end(DONE)
    write = p.command(bytes((_EUI | 0x80,)) + pattern)
    p.read(ANSWER, len(pattern) + 1, _EUI)
    p.end(DONE)
    return identify, write


def _assemble_receiving(p: Assembler, failed: int) -> None:
    unstamped = p.end(UNSTAMPED)  # Decawave's later driver allows for LDEDONE trailing RXFCG
    doubtful = p.expect(_FLAGS_8, _ERRORS_8, 0, failed)
    p.expect(_FLAGS_24, _ERRORS_24, 0, failed)
    p.expect(_FLAGS_8, _RXFCG, 0, unstamped)
    p.end(NOTHING)  # the line had yet to fall
    for sending in range(2):
        longest = p.read(RX - 1, codec.MAX_FRAME + 1, _RX_BUFFER)
        _assemble_stamp(p, sending)
        longer = p.at_most(RX + codec.AT_AIR_HEADER_LENGTH, _MEDIUM_FRAME, longest)
        p.read(RX - 1, _MEDIUM_FRAME + 1, _RX_BUFFER)
        _assemble_stamp(p, sending)
        STATE[RECEIVE_AND_SEND if sending else RECEIVE] = p.read(_STATUS, 5, _SYS_STATUS)
        p.expect(_FLAGS_8, _ERRORS_8 | _RXFCG | _LDEDONE, _RXFCG | _LDEDONE, doubtful)
        if sending:  # the frame stays in the chip until the next one comes, which is after ours
            p.command(_ARM)
        STATE[_FRAME_READS + sending] = p.read(RX - 1, codec.MAX_FRAME + 1, _RX_BUFFER)
        p.at_most(RX + codec.AT_AIR_HEADER_LENGTH, codec.MAX_FRAME, longer)
        _assemble_stamp(p, sending)


def _assemble_stamp(p: Assembler, sending: int) -> None:
    p.read(STAMP - 2, 7, _RX_STAMP)
    if not sending:
        p.command(_LISTEN)
    p.end(FRAME)


def _assemble_sending(p: Assembler) -> None:
    IO[TX - 1] = _WRITE_TX_BUFFER
    IO[_DX_TIME] = _WRITE_DX_TIME
    IO[_DX_TIME + 1] = IO[_TX_FCTRL + 1] = 0
    IO[_TX_FCTRL] = _WRITE_TX_FCTRL
    STATE[_LOAD_RESIZED] = p.command(_FORCE_TX_CLOCK)
    p.write(_TX_FCTRL, 2)
    STATE[_LOAD] = p.write(TX - 1, codec.MAX_FRAME + 1)
    p.write(_DX_TIME, 6)
    p.end(DONE)

    STATE[SEND] = p.command(_OFF)
    p.command(_ARM)
    p.end(DONE)

    late = p.end(LATE)  # left alone, the frame would go out damaged, or one wrap of the clock later
    spoiled = p.end(SPOILED)  # a reception that TRXOFF has cut spoils the next stamp, as an error does (4.1.6)
    STATE[CHECK_SEND] = p.read(_STATUS, 6, _SYS_STATUS)
    p.expect(_FLAGS_24, _HPDWARN, 0, late)
    p.expect(_FLAGS_32, _TXPUTE, 0, late)
    p.expect(_FLAGS_8, _RXPRD | _ERRORS_8, 0, spoiled)
    p.end(DONE)

    not_yet = p.end(NOTHING)
    STATE[FINISH_SEND] = p.read(_STATUS, 2, _SYS_STATUS)
    p.expect(_STATUS + 1, _TXFRS, _TXFRS, not_yet)
    p.command(_CLEAR_SENT)  # or this TXFRS would stay set while the next send waits
    p.end(DONE)


def expect(length: int) -> None:
    """Each frame carries its length, which saves reading RX_FINFO."""
    for sending in range(2):
        step = STATE[_FRAME_READS + sending]
        resize(step, length + 1)
        allow_up_to(step + 2, length)


@micropython.viper
def load(state, buffers, length: int, high: int, half: int) -> int:
    s = ptr32(state)
    io = ptr8(buffers)
    io[_DX_TIME + 2] = (high & 63) << 2 | half << 1
    io[_DX_TIME + 3] = high >> 6 & 255
    io[_DX_TIME + 4] = high >> 14 & 255
    io[_DX_TIME + 5] = high >> 22
    if io[_TX_FCTRL + 1] == length + 2:
        return s[_LOAD]
    io[_TX_FCTRL + 1] = length + 2
    s[s[_LOAD]] = WRITE << KIND_SHIFT | (length + 1) << COUNT_SHIFT | TX - 1
    return s[_LOAD_RESIZED]


@micropython.viper
def first_path_db(buffers) -> int:
    """From what READ_QUALITY has left: CIR_PWR × 2^17 against the three amplitudes squared (User Manual 4.7)."""
    io = ptr8(buffers)
    one = io[_AMPLITUDE + 2] >> 3 | io[_AMPLITUDE + 3] << 5
    two = io[ANSWER + 2] >> 3 | io[ANSWER + 3] << 5
    three = io[ANSWER + 4] >> 3 | io[ANSWER + 5] << 5
    first = one * one + two * two + three * three
    total = (io[ANSWER + 6] | io[ANSWER + 7] << 8) << 11
    total -= total // 9  # half a decibel, to round
    db = 0
    while first < total and db < WORST_FIRST_PATH_DB:
        first += (first >> 2) + (first >> 7)  # 1 dB
        db += 1
    return db
