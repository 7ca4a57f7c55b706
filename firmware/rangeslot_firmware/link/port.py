"""The serial port, in steps short enough to fit between two radio frames. Only an ESP32-S3's USB can block it.

Messages wait in a ring of buffers. When the ring is full a whole message is dropped and counted.

An ESP32-S3 writes every byte to its UART and then to its USB, and cannot tell on which its host is. So it is paced as
a UART on both, and the UART's rate is what limits its USB (MicroPython's ports/esp32/mphalport.c).
"""

import select
import sys

import machine
import micropython
from micropython import const

from .. import codec
from ..bits import MASK
from ..board.memory import PORT, STATE
from ..board.micros import ticks_us
from ..board.runtime import PROCESSOR

# In `inbox` a packet follows the first COBS code. In the ring there is a delimiter before that.
IN_PROTOCOL = const(1 + codec.AT_WIRE_HEADER_PROTOCOL)
IN_KIND = const(1 + codec.AT_WIRE_HEADER_KIND)
IN_SEQUENCE = const(1 + codec.AT_WIRE_HEADER_SEQUENCE)
IN_BODY = const(1 + codec.WIRE_HEADER_SIZE)
OUT_BODY = const(IN_BODY + 1)

# Words of `STATE`
QUEUED = const(PORT + 0)
RECEIVED = const(PORT + 1)  # the length of a whole frame that waits in `inbox`
RECEIVED_US = const(PORT + 2)  # when its first byte was read
_HEAD = const(PORT + 3)
_TURN = const(PORT + 4)
_FILLED = const(PORT + 5)
_ENCODED = const(PORT + 6)
_CODE_AT = const(PORT + 7)
_CRC = const(PORT + 8)
_WRITTEN = const(PORT + 9)
_WRITABLE = const(PORT + 10)
_IDLE_US = const(PORT + 11)  # when a UART will have sent all that it was given
_BYTE_US = const(PORT + 12)  # 0 on USB
_SEQUENCE = const(PORT + 13)
_UNREAD = const(PORT + 14)  # the host has stopped reading, and has not written since
_ENDS = const(PORT + 16)

USUAL_BAUD = const(115_200)
_BUFFERS = const(16)
_LONGEST = const(240)  # under 254, so COBS can be done in place
_ENCODE_BYTES = const(80)
# "Writable" promises room for one byte of a Pico's 256, and a longer write may block. But that FIFO drains in packets
# of 64, so while every write has this length, room for one byte is room for all. Zeros, which delimit, pad the last.
_WRITE_BYTES = const(32)
_UART_BACKLOG_BYTES = const(80)  # with one more write this stays inside the ESP32's 128-byte FIFO
_STEPS_BETWEEN_READS = const(7)
_BLOCKED_US = const(150_000)  # MicroPython gives up on a write after 500 ms, or 200 on the USB-Serial/JTAG port
_NONE = None  # as an object, for viper


class Port:
    def __init__(self) -> None:
        micropython.kbd_intr(-1)  # or a byte 0x03 would stop the firmware
        self.inbox = bytearray(_LONGEST)
        self.dropped = 0
        self.baud = USUAL_BAUD
        self._read = sys.stdin.buffer.readinto  # type: ignore[union-attr]
        self._write = sys.stdout.buffer.write
        if PROCESSOR == "ESP32-S3":
            self._write_now = self._write
            self._write = self._write_unless_unread  # type: ignore[assignment]
        self._poll_input = _watch(sys.stdin, select.POLLIN).ipoll
        self._poll_output = _watch(sys.stdout, select.POLLOUT).ipoll
        self._byte = bytearray(1)
        self._ring = [bytearray(_LONGEST + _WRITE_BYTES // 2) for _ in range(_BUFFERS)]
        self.has_rate = sys.platform != "rp2"
        STATE[_BYTE_US] = _byte_us(USUAL_BAUD) if self.has_rate else 0

    def set_baud(self, baud: int) -> None:
        """What a UART has yet to send is garbled."""
        machine.UART(0, baudrate=baud)
        STATE[_BYTE_US] = _byte_us(baud)
        self.baud = baud

    @micropython.viper
    def room(self) -> int:
        return _BUFFERS - ptr32(STATE)[QUEUED]

    @micropython.viper
    def open(self, kind: int):
        """A buffer to fill from `OUT_BODY` and then `close`, or None when the message has to be dropped."""
        s = ptr32(STATE)
        s[_SEQUENCE] = (s[_SEQUENCE] + 1) & 255
        if s[QUEUED] == _BUFFERS:
            self.dropped = (int(self.dropped) + 1) & 0xFFFF
            return _NONE
        buf = self._ring[(s[_HEAD] + s[QUEUED]) & (_BUFFERS - 1)]
        b = ptr8(buf)
        b[1 + IN_PROTOCOL] = codec.VERSION
        b[1 + IN_KIND] = kind
        b[1 + IN_SEQUENCE] = s[_SEQUENCE]
        return buf

    @micropython.viper
    def close(self, end: int):
        s = ptr32(STATE)
        s[_ENDS + ((s[_HEAD] + s[QUEUED]) & (_BUFFERS - 1))] = end
        s[QUEUED] += 1

    def post(self, kind: int, record: "codec.Hello | codec.Ack | codec.Member | codec.Refused | codec.Tick") -> None:
        buf = self.open(kind)
        if buf:
            self.close(record.pack(buf, OUT_BODY))

    @micropython.viper
    def step(self, state) -> bool:
        """Do one small piece of input or output. False if there was nothing to do."""
        s = ptr32(state)
        if (s[_TURN] == 0 or s[QUEUED] == 0) and s[RECEIVED] == 0:
            if _ready(self._poll_input):
                self._take_byte(state)
                s[_TURN] = 1
                return True
            s[_TURN] = _STEPS_BETWEEN_READS
            return s[QUEUED] != 0
        if s[QUEUED] == 0:
            return False
        if s[_TURN]:
            s[_TURN] -= 1
        head = s[_HEAD]
        end = s[_ENDS + head]
        if s[_ENCODED] <= end:
            _encode(state, self._ring[head], end)
            return True
        at = s[_WRITTEN]
        count = _WRITE_BYTES
        if s[_BYTE_US]:  # a UART is always "writable", but a write that overfills its FIFO sleeps for 10 ms
            now = int(ticks_us())
            backlog = (s[_IDLE_US] - now) & MASK
            if backlog > 2 * _UART_BACKLOG_BYTES * s[_BYTE_US]:
                backlog = 0
            elif backlog > _UART_BACKLOG_BYTES * s[_BYTE_US]:
                return False
            if count > end + 3 - at:
                count = end + 3 - at
            s[_IDLE_US] = (now + backlog + count * s[_BYTE_US]) & MASK
        elif s[_WRITABLE] == 0:  # a step of its own, as the poll also runs what the last write has left to do
            if not _ready(self._poll_output):
                return False
            s[_WRITABLE] = 1
            return True
        s[_WRITABLE] = 0
        write = self._write
        write(self._ring[head], at, count)  # type: ignore[call-overload]
        at += count
        if at >= end + 3:
            at = 0
            s[_ENCODED] = 0
            s[_HEAD] = (head + 1) & (_BUFFERS - 1)
            s[QUEUED] -= 1
        s[_WRITTEN] = at
        return True

    @micropython.viper
    def _write_unless_unread(self, buf, at: int, count: int):
        """An ESP32's port is "writable" even when its USB is full. One blocked write is the only sign of that."""
        s = ptr32(STATE)
        if s[_UNREAD] == 0:
            write = self._write_now
            began = int(ticks_us())
            write(buf, at, count)  # type: ignore[call-overload]
            if (int(ticks_us()) - began) & MASK > _BLOCKED_US:
                s[_UNREAD] = 1

    @micropython.viper
    def _take_byte(self, state):
        """One, as a read blocks until its whole buffer is full."""
        s = ptr32(state)
        read = self._read
        read(self._byte)
        byte = ptr8(self._byte)[0]
        filled = s[_FILLED]
        if byte == 0:
            s[_FILLED] = 0
            s[_UNREAD] = 0
            if filled < _LONGEST:
                s[RECEIVED] = filled
        elif filled < _LONGEST:
            if filled == 0:
                s[RECEIVED_US] = int(ticks_us())
            ptr8(self.inbox)[filled] = byte
            s[_FILLED] = filled + 1

    @micropython.viper
    def decode(self) -> int:
        """Undo COBS in `inbox` and free it for the next frame. Returns the packet's end, or 0 if there is none."""
        s = ptr32(STATE)
        b = ptr8(self.inbox)
        end = s[RECEIVED]
        s[RECEIVED] = 0
        code_at = b[0]
        crc = 0xFFFF
        at = 1
        while at < end:
            byte = b[at]
            if at == code_at:
                code_at += byte
                byte = 0
                b[at] = 0
            byte ^= crc >> 8
            byte ^= byte >> 4
            crc = (crc << 8 ^ byte << 12 ^ byte << 5 ^ byte) & 0xFFFF
            at += 1
        if crc or code_at != end or end < IN_BODY + 2:
            return 0
        return end - 2


@micropython.viper
def _encode(state, buf, end: int):
    """Carry the CRC and COBS some bytes further, in place."""
    s = ptr32(state)
    b = ptr8(buf)
    at = s[_ENCODED]
    code_at = s[_CODE_AT]
    crc = s[_CRC]
    if at == 0:
        at = 2
        code_at = 1
        crc = 0xFFFF
    stop = at + _ENCODE_BYTES
    if stop > end:
        stop = end
    while at < stop:
        byte = b[at]
        if byte == 0:
            b[code_at] = at - code_at
            code_at = at
        byte ^= crc >> 8
        byte ^= byte >> 4
        crc = (crc << 8 ^ byte << 12 ^ byte << 5 ^ byte) & 0xFFFF
        at += 1
    if at == end:
        b[at] = crc >> 8
        b[at + 1] = crc & 255
        b[at + 2] = 0
        while at < end + 3:
            if b[at] == 0:
                b[code_at] = at - code_at
                code_at = at
            at += 1
        while at & (_WRITE_BYTES - 1):
            b[at] = 0
            at += 1
    s[_ENCODED] = at
    s[_CODE_AT] = code_at
    s[_CRC] = crc


def _byte_us(baud: int) -> int:
    """With 2 % to spare."""
    return 10_200_000 // baud + 1


def _watch(stream: object, event: int) -> select.poll:
    watcher = select.poll()
    watcher.register(stream, event)  # type: ignore[arg-type]
    return watcher


@micropython.viper
def _ready(poll) -> bool:
    for _ in poll(0):
        return True
    return False
