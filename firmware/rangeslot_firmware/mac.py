"""The timed use of the radio: take frames out as they end, and send at a set time with the chip's delayed send.

A reception is four SPI accesses: status, frame, stamp, and the command that listens again or arms our own frame.
All other work on it is done while the next frame is on the air. The chip is deaf while a send is armed, so the frame
is loaded early and armed last. The processor's clock only decides when to arm; the air sees the radio's clock alone.
"""

from time import sleep_us

import micropython
from micropython import const

from . import codec, tuning
from .bits import views
from .clock import Origin
from .dw1000 import DW1000
from .gauge import Gauge
from .micros import ticks_add, ticks_diff, ticks_us
from .runtime import run_pending
from .stamps import grid_to_us, high_of, scale, since

_MASK = const(0x3FFFFFFF)
_HALF = const(0x20000000)

# Both frame buffers start with the SPI header's byte, so these are the protocol's offsets plus one.
AT_BODY = const(12)
_AT_CONTROL = const(1)
_AT_NETWORK = const(4)
_AT_SESSION = const(9)
_AT_KIND = const(10)
_AT_LENGTH = const(11)
_FRAME_CONTROL = const(0x8841)
_REPORT = const(0x31)
_MAX_FRAME = const(125)
_BUFFER = const(128)

_SYS_TIME = const(0x06)
_SYS_STATUS = const(0x0F)
_RX_BUFFER = const(0x11)
_RX_TIME = const(0x15)
_LISTEN = b"\x8d\x00\x01"  # SYS_CTRL: RXENAB, which also clears the receive flags
_OFF = b"\x8d\x40"  # TRXOFF
_ARM = b"\x8d\x06"  # TXSTRT, TXDLYS
_ARM_THEN_LISTEN = b"\x8d\x86"  # and WAIT4RESP
_CLEAR = b"\x8f\xf8\xff\x27\x24"  # SYS_STATUS: every send and receive flag
_CLEAR_SENT = b"\x8f\xf8"  # the send flags alone: after a pause, the receive flags may be those of a new frame
_HOLD_RECEIVER = b"\xf6\x03\xe0"  # PMSC_CTRL0: without this reset after an error, the next stamp can be wrong
_FREE_RECEIVER = b"\xf6\x03\xf0"
_RESTART = (_OFF, _CLEAR, _HOLD_RECEIVER, _FREE_RECEIVER, _LISTEN)
_FORCE_TX_CLOCK = b"\xb6\x20"  # erratum TX-1: otherwise a send armed at one particular moment is lost

_POWER_UP_US = const(8)
_SEND_TIMEOUT_US = const(1000)
_SEARCH_US = const(60)  # the longest search for a frame's leading edge (User Manual 7.2.17)

# The runtime gets a turn after a frame once this much time has passed, and in any case after a little more.
_PENDING_US = const(4000)
_OVERDUE_PENDING_US = const(6000)
_CLEAR_OF_SEND_US = const(1000)  # but not this close to a send, which it might make late

# What `_serve` leaves behind when it has armed a send.
_NOT_ARMED = const(0)
_NOTHING = const(1)
_FRAME = const(2)
_ERROR = const(3)  # or a reception that was cut short


class Mac:
    """`on_frame(kind, end)` gets every frame of our network but reports, and returns True to stop the wait."""

    def __init__(self, network: int, counters: codec.Counters, origin: Origin) -> None:
        self.rx = bytearray(_BUFFER)
        self.tx = bytearray(_BUFFER)
        self.stamp = bytearray(6)
        self.session = 0
        self.expect = _MAX_FRAME  # bytes read at first; a longer frame takes a second access
        self.on_frame = self.on_report = _ignore
        self.stopped = False
        self.hurried = False  # the frame being handled came just before our own, so the next one is still to make
        self.haste_saves = False  # `on_report` then leaves out a step of the port, which takes four polls
        self.failures = 0  # sends in a row that never finished
        self.sent_high = self.sent_low = 0
        self.service = Gauge()
        self.busy = Gauge()
        self.access_us = 0
        self.paused = 0  # the most frames that pauses can have cost in the last superframe
        self.ready_us = 0  # when the frame of the last `send` could have had its RMARKER, at the earliest
        self._arming = Gauge()
        self.network = network
        self._counters = counters
        self._origin = origin
        self._rx_views = views(self.rx, 0, _BUFFER, 4)  # transfers are rounded up to four bytes, to save memory
        self._tx_views = views(self.tx, 0, _BUFFER, 4)
        self._status = bytearray(5)
        self._whole_status = bytearray(6)
        self._now = bytearray(6)
        self._dx_time = bytearray(b"\x8a\0\0\0\0\0")
        self._fctrl = bytearray(b"\x88\0")
        self._zero_us = self._start_us = self._armed_us = self._ends_us = self._turn_us = self._pending_us = 0
        self._left = _NOT_ARMED
        self._length = self._poll_us = self._lead_us = self._closing_us = self._take_us = 0
        self._taker = self._take  # bound once: calling it from a local saves a lookup on every frame
        self.tx[0] = 0x89  # TX_BUFFER

    def attach(self, chip: DW1000, radio: codec.Radio, antenna_delay: int) -> None:
        """Take over a chip that has just been started, and listen."""
        self._cs = chip.cs
        self.irq = chip.irq
        self._read = chip.spi.readinto
        self._write = chip.spi.write
        self._antenna_delay = antenna_delay
        self._preamble_us = tuning.preamble_us(radio)
        self._airtimes_us = tuning.airtimes_us(radio)
        self._length = self.failures = 0
        self._pending_us = ticks_us()
        self.access_us = min(self._time_access() for _ in range(3))
        self._poll_us = min(self._time_poll() for _ in range(3))
        self.settle()
        self._command(_LISTEN)

    def release(self) -> None:
        """Let go of the last role, so that its memory can be collected."""
        self.on_frame = self.on_report = _ignore
        self.stopped = self.haste_saves = False

    @micropython.viper
    def _time_access(self) -> int:
        cs = self._cs
        read = self._read
        status = self._status
        began = ticks_us()
        for _ in range(8):
            cs(0)
            read(status, _SYS_STATUS)
            cs(1)
        return (int(ticks_diff(ticks_us(), began)) + 7) >> 3

    @micropython.viper
    def _time_poll(self) -> int:
        irq = self.irq
        began = ticks_us()
        for turn in range(8):
            irq()
            ticks_diff(turn, ticks_us())
        return (int(ticks_diff(ticks_us(), began)) + 7) >> 3

    def settle(self) -> None:
        """End a superframe's measurements."""
        self.paused = self.service.settle() + self.busy.settle() + self._arming.settle()
        self._take_us = 0
        self._lead_us = (self._arming.us or 2 * (self.access_us + self._poll_us)) + self._poll_us + _POWER_UP_US
        # A frame that ends this long before the deadline can still be dealt with. Our times are early by an access.
        busy_us = self.busy.us or 8 * self.access_us + 16 * self._poll_us
        self._closing_us = max(0, busy_us - self._poll_us - self.access_us // 2)

    def service_us(self, period: int) -> int:
        """The gap that this board needs between two frames in a superframe of this length; 0 until measured."""
        if not self.service.us:
            return 0
        # The frame before our own must also end before the deadline for arming, however early our times are.
        early_us = self.access_us + (grid_to_us(period) >> 13)
        return max(self.service.us, self._lead_us + early_us - _POWER_UP_US) + self._poll_us

    def busy_us(self) -> int:
        """The least time from one frame's end to the next one's; 0 until measured."""
        return self.busy.us + self._poll_us if self.busy.us else 0

    def now(self) -> int:
        """The radio's time in steps."""
        self._cs(0)
        self._read(self._now, _SYS_TIME)
        self._cs(1)
        return high_of(self._now)

    @micropython.viper
    def anchor(self):
        """Find the origin on the processor's clock, erring early by up to one access."""
        cs = self._cs
        read = self._read
        now = self._now
        longest = 2 * int(self.access_us) + 4 * int(self._poll_us)
        for _ in range(3):
            cs(0)
            before = ticks_us()
            read(now, _SYS_TIME)
            cs(1)
            if int(ticks_diff(ticks_us(), before)) <= longest:
                break  # no pause fell between the two clocks
        self._zero_us = (int(before) + 2 * int(grid_to_us(since(self._origin.high, high_of(now))))) & _MASK

    @micropython.viper
    def us(self, offset: int) -> int:
        """The processor's time at an offset in the superframe, early by the 61 ppm that two crystals may differ."""
        us = (offset >> 2) * 5 // 156
        return (int(self._zero_us) + us - (us >> 14)) & _MASK

    @micropython.viper
    def aim(self, offset: int):
        """Choose the grid point that puts the next frame's RMARKER on the antenna nearest to `offset`."""
        origin = self._origin
        delay = int(self._antenna_delay)
        ticks = int(origin.fine) + ((offset & 1) << 9) + int(scale(offset >> 1, origin.rate)) - delay + 256
        high = (int(origin.high) + (offset >> 1) + (ticks >> 10)) & _MASK
        ticks &= 512
        dx_time = ptr8(self._dx_time)
        dx_time[2] = (high & 63) << 2 | ticks >> 8
        dx_time[3] = high >> 6 & 255
        dx_time[4] = high >> 14 & 255
        dx_time[5] = high >> 22
        self.sent_high = (high + ((ticks + delay) >> 10)) & _MASK
        self.sent_low = (((high & 0xFFFFF) << 10) + ticks + delay) & _MASK
        self._start_us = (int(self.us(offset)) - int(self._preamble_us)) & _MASK

    def too_late(self) -> bool:
        """Whether the time from `aim` has already passed, which counts as a late send."""
        late = ticks_diff(self._start_us, ticks_us()) < self._lead_us
        if late:
            self._count_late()
        return late

    @micropython.viper
    def load(self, end: int):
        """Give the chip `tx` up to `end`, and the time from `aim`. It goes on listening."""
        cs = self._cs
        write = self._write
        length = end - 1
        ptr8(self.tx)[_AT_LENGTH] = length
        if length != int(self._length):
            if not self._length:
                self._command(_FORCE_TX_CLOCK)
            self._length = length
            ptr8(self._fctrl)[1] = length + 2
            self._command(self._fctrl)
        cs(0)
        write(self._tx_views[(end + 3) >> 2])
        cs(1)
        cs(0)
        write(self._dx_time)
        cs(1)

    def send(self, end: int, offset: int) -> bool:
        """Send one frame, receiving until then."""
        self.aim(offset)
        self.load(end)
        self.ready_us = ticks_add(ticks_us(), self._lead_us + self._preamble_us)
        sent = self.fire() and self.finish()
        self._turn_us = 0
        return sent

    def listen(self, deadline_us: int) -> None:
        """Receive until the deadline, or until `on_frame` stops it. A frame that waits is taken in any case."""
        self._turn_us = 0
        self._serve(deadline_us, -1)

    @micropython.viper
    def fire(self) -> bool:
        """Receive until the loaded frame is due, then arm it. False if it will not be sent; else call `finish`."""
        start = int(self._start_us)
        deadline = (start - int(self._lead_us)) & _MASK
        now = int(ticks_us())
        busy = self.busy
        if self._turn_us:  # the work between two of our reports also keeps us from the next frame
            took = ((now - int(self._turn_us)) & _MASK) + 3 * int(self._poll_us)  # and `_serve` has yet to start
            if took > int(busy.peak):
                busy.note(took, int(self._left) != _ERROR)
            self._turn_us = 0
        if (deadline - now) & _HALF:
            self._count_late()
            return False
        left = int(self._serve(deadline, (deadline - int(self._closing_us)) & _MASK))
        if left == _NOT_ARMED:
            return False
        cs = self._cs
        cs(0)
        self._read(self._whole_status, _SYS_STATUS)
        cs(1)
        flags = ptr8(self._whole_status)
        armed = flags[4] & 8 == 0 and flags[5] & 4 == 0
        if not armed:  # HPDWARN or TXPUTE: left alone, the frame would go out damaged, or one wrap of the clock later
            self.recover()
            self._count_late()
        elif left == _NOTHING and flags[2] & 1:  # RXPRD: TRXOFF cut a reception, which spoils the next stamp
            left = _ERROR
        self._left = left
        self._ends_us = (start + int(self._airtimes_us[self._length])) & _MASK
        if left == _FRAME:
            self.hurried = True
            self._take()
            self.hurried = False
        return armed

    @micropython.viper
    def finish(self) -> bool:
        """Wait until the armed frame has gone, and leave the radio listening."""
        cs = self._cs
        status = self._status
        ends = int(self._ends_us)
        now = int(ticks_us())
        if (now - int(self._pending_us)) & _MASK > _PENDING_US:
            now = int(self._run_pending())
        airtime = int(self._airtimes_us[self._length])
        behind = ((now - int(self._armed_us)) & _MASK) - airtime - _POWER_UP_US
        if int(self._left) == _NOTHING:  # under a tighter schedule there would have been a report to deal with
            behind += int(self._take_us) - int(self.haste_saves) * 4 * int(self._poll_us)
        if behind < 0:
            behind = 0
        if (now - ends) & _HALF:
            sleep_us((ends - now) & _MASK)
        while True:
            now = int(ticks_us())
            cs(0)
            self._read(status, _SYS_STATUS)
            cs(1)
            if ptr8(status)[1] & 0x80:  # TXFRS
                break
            if (now - ends - _SEND_TIMEOUT_US - 4 * int(self.access_us)) & _HALF == 0:
                self.failures = int(self.failures) + 1
                self.recover()
                self._count_late()
                return False
        self.failures = 0
        if int(self._left) == _ERROR:
            self.recover()
        else:
            cs(0)
            self._write(_CLEAR_SENT)  # or this TXFRS would stay set while the next send waits
            cs(1)
        self._turn_us = (now - behind) & _MASK
        return True

    @micropython.viper
    def _serve(self, deadline: int, closing: int) -> int:
        """Receive until `deadline`. With a `closing` time, arm at the first frame after it or else at the deadline."""
        irq = self.irq
        cs = self._cs
        read = self._read
        write = self._write
        status = self._status
        flags = ptr8(status)
        rx = ptr8(self.rx)
        expect = int(self.expect)
        frame = self._rx_views[(expect + 4) >> 2]
        stamp = self.stamp
        take = self._taker
        pending = int(self._pending_us)
        last_turn = deadline  # for the runtime
        if closing >= 0:
            last_turn -= _CLEAR_OF_SEND_US
        while True:
            until = (pending + _OVERDUE_PENDING_US) & _MASK
            if (until - last_turn) & _HALF == 0:
                until = deadline
            while not irq() and int(ticks_diff(until, ticks_us())) > 0:
                pass
            began = int(ticks_us())
            if until != deadline and (began - until) & _HALF == 0:
                pending = int(self._run_pending())
                continue
            overdue = (began - deadline) & _HALF == 0
            if overdue and closing < 0 and not irq():
                return _NOT_ARMED
            if overdue and closing >= 0:
                cs(0)
                write(_OFF)
                cs(1)
                left = _ERROR if irq() else _NOTHING  # what has just ended is given up, and may have been an error
                cs(0)
                write(_ARM if left == _ERROR else _ARM_THEN_LISTEN)
                cs(1)
                gauge = self._arming
            else:
                last = closing >= 0 and (began - closing) & _HALF == 0
                cs(0)
                read(status, _SYS_STATUS)
                cs(1)
                left = _FRAME
                if flags[2] & 0xD4 != 0x44 or flags[3] & 0x27:  # anything but RXFCG and LDEDONE with no error
                    left = int(self._examine())
                if left == _NOTHING:
                    if overdue:
                        return _NOT_ARMED
                    continue
                if left == _FRAME:
                    cs(0)
                    read(frame, _RX_BUFFER)
                    cs(1)
                    if rx[_AT_LENGTH] > expect and rx[_AT_LENGTH] <= _MAX_FRAME:
                        cs(0)
                        read(self._rx_views[(rx[_AT_LENGTH] + 4) >> 2], _RX_BUFFER)
                        cs(1)
                    cs(0)
                    read(stamp, _RX_TIME)
                    cs(1)
                    cs(0)
                    write(_ARM_THEN_LISTEN if last else _LISTEN)
                    cs(1)
                else:
                    if last:
                        cs(0)
                        write(_OFF)
                        cs(1)
                        cs(0)
                        write(_ARM)
                        cs(1)
                    else:
                        self.recover()
                    counters = self._counters
                    counters.errors = (int(counters.errors) + 1) & 0xFFFF
                gauge = self.service
            now = int(ticks_us())
            timed = left != _FRAME or (rx[_AT_KIND] == _REPORT and rx[_AT_LENGTH] <= expect)
            if timed and (now - began) & _MASK > int(gauge.peak):
                gauge.note((now - began) & _MASK, left != _ERROR)
            if closing >= 0 and (began - closing) & _HALF == 0:
                self._armed_us = now
                return left
            if left == _FRAME:
                if take():
                    return _NOT_ARMED
                if timed:
                    gauge = self.busy
                    done = int(ticks_us())
                    took = (done - now) & _MASK
                    if took > int(self._take_us):
                        self._take_us = took
                    took = (done - began) & _MASK
                    if took > int(gauge.peak):
                        gauge.note(took, True)
                    if irq():
                        counters = self._counters
                        counters.overruns = (int(counters.overruns) + 1) & 0xFFFF
            if overdue:
                return _NOT_ARMED
            if (now - pending) & _MASK > _PENDING_US and (now - last_turn) & _HALF:
                pending = int(self._run_pending())

    @micropython.viper
    def _examine(self) -> int:
        """What a status that shows no plain good frame comes to: a frame after all, an error or nothing."""
        flags = ptr8(self._status)
        if flags[2] & 0xD0 == 0 and flags[3] & 0x27 == 0 and flags[4] & 0x24 == 0:
            return _NOTHING  # the line had yet to fall
        began = int(ticks_us())
        waited = 0
        while flags[2] & 0xD4 == 0x40 and flags[3] & 0x27 == 0 and waited <= _SEARCH_US:  # LDEDONE may trail RXFCG
            waited = (int(ticks_us()) - began) & _MASK
            cs = self._cs
            cs(0)
            self._read(self._status, _SYS_STATUS)
            cs(1)
        if flags[2] & 0xD4 == 0x44 and flags[3] & 0x27 == 0:
            return _FRAME
        return _ERROR

    @micropython.viper
    def _run_pending(self) -> int:
        """Returns the time."""
        run_pending()
        self._pending_us = now = ticks_us()
        return int(now)

    @micropython.viper
    def _take(self) -> bool:
        rx = ptr8(self.rx)
        length = rx[_AT_LENGTH]
        if (
            rx[_AT_CONTROL] | rx[_AT_CONTROL + 1] << 8 == _FRAME_CONTROL
            and rx[_AT_NETWORK] | rx[_AT_NETWORK + 1] << 8 == int(self.network)
            and length <= _MAX_FRAME
        ):
            kind = rx[_AT_KIND]
            if kind != _REPORT:
                if self.on_frame(kind, length + 1):
                    self.stopped = True
                    return True
                return False
            if rx[_AT_SESSION] == int(self.session):
                on_report = self.on_report
                on_report(kind, length + 1)
                return False
        self.count_foreign()
        return False

    def count_foreign(self) -> None:
        self._counters.foreign = (self._counters.foreign + 1) & 0xFFFF

    def _count_late(self) -> None:
        self._counters.late = (self._counters.late + 1) & 0xFFFF

    @micropython.viper
    def recover(self):
        """From any state to listening, with no flag set."""
        cs = self._cs
        write = self._write
        for transaction in _RESTART:
            cs(0)
            write(transaction)
            cs(1)

    @micropython.viper
    def _command(self, transaction):
        cs = self._cs
        cs(0)
        self._write(transaction)
        cs(1)


def _ignore(kind: int, end: int) -> bool:
    return False
