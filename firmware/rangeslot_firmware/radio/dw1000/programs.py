"""The DW1000's timed transactions. A reception is four: status, frame, stamp, and listening again or arming."""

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
    SPOILED,
    TIMED_OUT,
)
from ..programs import (
    ANSWER,
    ERRORS_8,
    FLAGS_8,
    FLAGS_24,
    HPDWARN,
    LOAD_RESIZED,
    READ_QUALITY,
    READ_TIME,
    STATUS,
    TXFRS,
    Receiving,
    assemble_load,
)

MARK = const(0xA5)  # kept in PANADR, which only the unused frame filter reads
AMPLITUDE = const(ANSWER + 12)

# Headers of reads. With 0x40 the second byte is a sub-address.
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
_WRITE_TX_FCTRL = b"\xc8\x00"
_WRITE_DX_TIME = b"\x8a\x00"  # with its lowest byte

_FLAGS_32 = const(STATUS + 5)
_RXPRD = const(0x01)
_TXPUTE = const(0x04)


def assemble() -> Assembler:
    p = Assembler()
    STATE[IDLE] = p.end(TIMED_OUT)
    failed = p.end(FAILED)
    receiving = Receiving(p, failed, _RX_BUFFER, _RX_STAMP)
    STATE[RECEIVE] = receiving.begin(_SYS_STATUS, _LISTEN)
    receiving.finish()
    STATE[RECEIVE_AND_SEND] = receiving.begin(_SYS_STATUS, b"")
    p.command(_ARM)  # the frame stays in the chip until the next one comes, which is after ours
    receiving.finish()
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
    p.read(AMPLITUDE, 4, _FP_AMPL1)
    p.end(DONE)
    return p


def _assemble_sending(p: Assembler) -> None:
    STATE[LOAD_RESIZED] = p.command(_FORCE_TX_CLOCK)
    assemble_load(p, _WRITE_TX_FCTRL, _WRITE_TX_BUFFER, _WRITE_DX_TIME)

    STATE[SEND] = p.command(_OFF)
    p.command(_ARM)
    p.end(DONE)

    late = p.end(LATE)  # left alone, the frame would go out damaged, or one wrap of the clock later
    spoiled = p.end(SPOILED)  # a reception that TRXOFF has cut spoils the next stamp, as an error does (4.1.6)
    STATE[CHECK_SEND] = p.read(STATUS, 6, _SYS_STATUS)
    p.expect(FLAGS_24, HPDWARN, 0, late)
    p.expect(_FLAGS_32, _TXPUTE, 0, late)
    p.expect(FLAGS_8, _RXPRD | ERRORS_8, 0, spoiled)
    p.end(DONE)

    not_yet = p.end(NOTHING)
    STATE[FINISH_SEND] = p.read(STATUS, 2, _SYS_STATUS)
    p.expect(STATUS + 1, TXFRS, TXFRS, not_yet)
    p.command(_CLEAR_SENT)  # or this TXFRS would stay set while the next send waits
    p.end(DONE)
