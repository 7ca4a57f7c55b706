"""The serial port, in steps short enough to fit between two radio frames. It never blocks.

Messages wait in a ring of buffers. When the ring is full a whole message is dropped and counted.
"""

import select
import sys

import micropython
from micropython import const

from . import codec
from .micros import ticks_us

_MASK = const(0x3FFFFFFF)

AT_BODY = const(5)  # after the delimiter, the first COBS code, and the header
AT_KIND = const(2)  # in `inbox`, which has no delimiter
AT_SEQUENCE = const(3)
AT_COMMAND = const(4)
_BUFFERS = const(16)
_BUFFER_BYTES = const(240)  # under 254, so COBS can be done in place
_ENCODE_BYTES = const(12)
# "Writable" promises room for one byte of a Pico's 256, and a longer write may block. But that FIFO drains in packets
# of 64, so while every write has this length, room for one byte is room for all. Zeros, which delimit, pad the last.
_USB_BYTES = const(32)
_UART_BYTES = const(20)
_UART_BYTE_US = const(90)
_UART_BACKLOG_US = const(7000)  # with one more write this stays inside the ESP32's 128-byte FIFO


class Port:
    def __init__(self) -> None:
        micropython.kbd_intr(-1)  # or a byte 0x03 would stop the firmware
        self.inbox = bytearray(_BUFFER_BYTES)
        self.received = 0  # length of a whole frame that waits in `inbox`
        self.queued = 0
        self.dropped = 0
        self._usb = sys.platform == "rp2"
        self._read = sys.stdin.buffer.readinto  # type: ignore[union-attr]
        self._write = sys.stdout.buffer.write
        self._readable = _watch(sys.stdin, select.POLLIN)
        self._writable = _watch(sys.stdout, select.POLLOUT)
        self._byte = bytearray(1)
        self._ring = [bytearray(_BUFFER_BYTES + _USB_BYTES // 2) for _ in range(_BUFFERS)]
        self._ends = bytearray(_BUFFERS)
        self._head = self._sequence = self._filled = self._turn = 0
        self._encoded = self._code_at = self._crc = self._written = self._idle_us = 0

    def room(self) -> int:
        return _BUFFERS - self.queued

    def open(self, kind: int) -> "bytearray | None":
        """A buffer to fill from `AT_BODY` and then `close`, or None when the message has to be dropped."""
        self._sequence = (self._sequence + 1) & 255
        if self.queued == _BUFFERS:
            self.dropped = (self.dropped + 1) & 0xFFFF
            return None
        buf = self._ring[(self._head + self.queued) % _BUFFERS]
        buf[2] = codec.VERSION
        buf[3] = kind
        buf[4] = self._sequence
        return buf

    def close(self, end: int) -> None:
        self._ends[(self._head + self.queued) % _BUFFERS] = end
        self.queued += 1

    def post(self, kind: int, record: "codec.Hello | codec.Ack | codec.Member | codec.Refused | codec.Tick") -> None:
        buf = self.open(kind)
        if buf:
            self.close(record.pack(buf, AT_BODY))

    @micropython.viper
    def step(self) -> bool:
        """Do one small piece of input or output. False if there was nothing to do."""
        turn = int(self._turn)
        if (turn == 0 or not self.queued) and not self.received:
            if self._listen():
                self._turn = 1
                return True
            self._turn = 7
            return bool(self.queued)
        if not self.queued:
            return False
        if turn:
            self._turn = turn - 1
        head = int(self._head)
        end = ptr8(self._ends)[head]
        if int(self._encoded) <= end:
            self._encode(self._ring[head], end)
            return True
        at = int(self._written)
        count = _USB_BYTES
        if self._usb:
            if not _ready(self._writable):
                return False
        else:  # always "writable", but a write that overfills the FIFO sleeps for 10 ms
            now = int(ticks_us())
            backlog = (int(self._idle_us) - now) & _MASK
            if backlog > 2 * _UART_BACKLOG_US:
                backlog = 0
            elif backlog > _UART_BACKLOG_US:
                return False
            count = end + 3 - at
            if count > _UART_BYTES:
                count = _UART_BYTES
            self._idle_us = (now + backlog + count * _UART_BYTE_US) & _MASK
        self._write(self._ring[head], at, count)  # type: ignore[call-overload]
        at += count
        if at >= end + 3:
            at = 0
            self._encoded = 0
            self._head = (head + 1) & (_BUFFERS - 1)
            self.queued = int(self.queued) - 1
        self._written = at
        return True

    @micropython.viper
    def _encode(self, buf, end: int):
        """Carry the CRC and COBS a few bytes further, in place."""
        b = ptr8(buf)
        at = int(self._encoded)
        code_at = int(self._code_at)
        crc = int(self._crc)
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
            while at & (_USB_BYTES - 1):
                b[at] = 0
                at += 1
        self._encoded = at
        self._code_at = code_at
        self._crc = crc

    @micropython.viper
    def _listen(self) -> bool:
        """Take one byte: a read blocks until its whole buffer is full."""
        if not _ready(self._readable):
            return False
        self._read(self._byte)
        byte = ptr8(self._byte)[0]
        filled = int(self._filled)
        if byte == 0:
            self._filled = 0
            if filled < _BUFFER_BYTES:
                self.received = filled
        elif filled < _BUFFER_BYTES:
            ptr8(self.inbox)[filled] = byte
            self._filled = filled + 1
        return True

    @micropython.viper
    def decode(self) -> int:
        """Undo COBS in `inbox` and free it for the next frame. Returns the packet's end, or 0 if it is damaged."""
        b = ptr8(self.inbox)
        end = int(self.received)
        self.received = 0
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
        if crc or code_at != end or end < AT_COMMAND + 2:
            return 0
        return end - 2


def _watch(stream: object, event: int) -> select.poll:
    watcher = select.poll()
    watcher.register(stream, event)  # type: ignore[arg-type]
    return watcher


@micropython.viper
def _ready(watcher) -> bool:
    for _ in watcher.ipoll(0):
        return True
    return False
