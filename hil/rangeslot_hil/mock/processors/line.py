"""The serial line between a board and its host: an ESP32's UART behind a bridge, or a processor's own USB."""

import math
from collections import deque
from collections.abc import Callable
from random import Random

from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.processors import costs
from rangeslot_hil.mock.processors.cpu import Cpu

BOOT_BAUD = 115_200
CTRL_C = 3

_RTOS_TICK_US = 10_000.0
_USB_BYTE_US = 1.0
_USB_PACKET_BYTES = 64
_USB_PACKET_US = 250.0
_USB_PATIENCE_US = 500_000.0
_USB_ENUMERATION_US = 100_000.0  # a host waits this long before it talks to a new device
_USB_COUNTING_US = 17_000.0  # once the port is open, MicroPython takes an event for each of 17 frame starts
_USB_QUEUE_US = 16_000.0  # TinyUSB's queue holds 16 events


class Line:
    """What the two kinds share: the host's end, and the board's input buffer."""

    input_bytes: int
    fifo_bytes: int
    holds_host_back: bool

    def __init__(self, kernel: Kernel, random: Random) -> None:
        self.noise = 0.0  # the share of bytes that are corrupted, both ways
        self.host_buffer_bytes = 4096
        self.dropped_input = 0  # bytes that found the board's buffer full
        self.is_open = False
        self.dtr = True
        self.baud = BOOT_BAUD
        self.host_baud: int | None = BOOT_BAUD  # None follows the board
        self.received = bytearray()  # waiting for the host to read
        self.on_received: Callable[[], None] | None = None
        self._kernel = kernel
        self._random = random
        self._cpu: Cpu | None = None
        self._blocked = False  # the firmware is waiting for this line
        self._interrupt_byte = CTRL_C
        self._incoming: deque[tuple[float, int]] = deque()  # (arrival time, byte)
        self._input = bytearray()

    # The host's end.

    @property
    def input_backlog(self) -> int:
        """How many of the host's bytes have yet to reach the board."""
        self._admit()
        return len(self._incoming)

    def set_open(self, is_open: bool) -> None:
        self.is_open = is_open
        self.received.clear()
        self.host_ready()
        if self.on_received:
            self.on_received()  # so that a read under way notices

    def host_write(self, data: bytes) -> None:
        time_us = max(self._kernel.now_us, self._incoming[-1][0] if self._incoming else 0.0)
        byte_us = self._byte_us(self.host_baud or self.baud)
        for byte in self._distorted(data):
            time_us += byte_us
            self._incoming.append((time_us, byte))
            if byte == self._interrupt_byte:
                self._kernel.at(time_us, lambda _: self._admit())
        self._admit()
        self._wake()

    def host_read(self, count: int) -> bytes:
        data = bytes(self.received[:count])
        del self.received[:count]
        self.host_ready()
        return data

    def host_ready(self) -> None:
        """The host may have become able to take more."""

    # The board's end.

    def attach(self, cpu: Cpu | None) -> None:
        """Start or stop MicroPython's use of the line. Input from before is lost."""
        self._cpu = None
        self._admit()
        self._input.clear()
        self._cpu, self._blocked, self._interrupt_byte, self.baud = cpu, False, CTRL_C, BOOT_BAUD

    def set_interrupt_byte(self, byte: int) -> None:
        self._admit()
        self._interrupt_byte = byte

    def readable(self) -> bool:
        if self._incoming:
            self._admit()
        return bool(self._input)

    def writable(self) -> bool:
        return True

    def wait(self, cpu: Cpu, until_us: float) -> None:
        """Block until a time, or until something may have changed."""
        if self._incoming and self._incoming[0][0] > self._kernel.now_us:
            until_us = min(until_us, self._incoming[0][0])
        self._blocked = True
        try:
            cpu.wait(until_us)
        finally:
            self._blocked = False

    def read(self, cpu: Cpu, count: int) -> bytes:
        """Block until all `count` bytes have come."""
        data = b""
        while len(data) < count:
            cpu.sync()
            if self.readable():
                taken = self._input[: count - len(data)]
                del self._input[: len(taken)]
                data += taken
            else:
                self.wait(cpu, math.inf)
        return data

    def write(self, cpu: Cpu, data: bytes) -> int:
        raise NotImplementedError

    def emit(self, data: bytes) -> None:
        """Send bytes with no processor to block, as the boot loader does."""
        raise NotImplementedError

    def _byte_us(self, baud: int) -> float:
        raise NotImplementedError

    def _distorted(self, data: bytes) -> bytes:
        if not self.noise:
            return data
        random = self._random
        return bytes(byte ^ random.randrange(1, 256) if random.random() < self.noise else byte for byte in data)

    def _hand_over(self, data: bytes) -> None:
        if self.is_open:
            self.received += data[: max(0, self.host_buffer_bytes - len(self.received))]
            if self.on_received:
                self.on_received()

    def _wake(self) -> None:
        if self._blocked and self._cpu:
            self._cpu.wake()

    def _admit(self) -> None:
        """Move what has arrived into the input buffer. Only a read makes room, so this can wait for one."""
        incoming, now_us = self._incoming, self._kernel.now_us
        while incoming and incoming[0][0] <= now_us:
            full = len(self._input) >= self.input_bytes
            if self._cpu and full and self.holds_host_back:
                return
            byte = incoming.popleft()[1]
            if self._cpu is None:
                continue
            if byte == self._interrupt_byte:
                self._cpu.interrupt(_raise_keyboard_interrupt)
            elif full:
                self.dropped_input += 1
            else:
                self._input.append(byte)


class Uart(Line):
    input_bytes, fifo_bytes, holds_host_back = 260, 128, False

    def __init__(self, kernel: Kernel, random: Random) -> None:
        super().__init__(kernel, random)
        self._busy_until_us = 0.0

    def write(self, cpu: Cpu, data: bytes) -> int:
        left = data
        while True:
            cpu.sync()
            queued = math.ceil(max(0.0, self._busy_until_us - cpu.t) / self._byte_us(self.baud) - 1e-6)
            room = max(0, self.fifo_bytes - queued)
            self.emit(left[:room])
            left = left[room:]
            if not left:
                return len(data)
            cpu.t = (cpu.t // _RTOS_TICK_US + 1) * _RTOS_TICK_US

    def emit(self, data: bytes) -> None:
        if data:
            self._busy_until_us = max(self._busy_until_us, self._kernel.now_us) + len(data) * self._byte_us(self.baud)
            self._kernel.at(self._busy_until_us, self._hand_over, self._distorted(data))

    def _byte_us(self, baud: int) -> float:
        return 10e6 / baud

    def _distorted(self, data: bytes) -> bytes:
        if self.host_baud and abs(self.host_baud / self.baud - 1) > 0.03:
            return self._random.randbytes(len(data))
        return super()._distorted(data)


class Usb(Line):
    input_bytes, fifo_bytes, holds_host_back = 512, 256, True

    def __init__(self, kernel: Kernel, random: Random) -> None:
        super().__init__(kernel, random)
        self._fifo = bytearray()
        self._draining = self._muted = False
        self._opened_us = self._written_us = -math.inf
        self.longest_starvation_us = 0.0  # of the runtime's USB task; 0 while it is under 10 ms
        self.deaf = False  # an event was lost, so nothing more comes in until the next reset

    @property
    def counting_frames(self) -> bool:
        return 0 <= self._kernel.now_us - self._opened_us < _USB_COUNTING_US

    def mute_frames(self, cpu: Cpu, muted: bool) -> None:
        """With the interrupt for frame starts off, the queue cannot fill however long the runtime is kept out."""
        if self._muted:
            cpu.scheduled()
        else:
            cpu.schedule()
        self._muted = muted

    def attach(self, cpu: Cpu | None) -> None:
        super().attach(cpu)
        self.deaf = self._muted = False
        self._opened_us = self._kernel.now_us + _USB_ENUMERATION_US
        if cpu:
            cpu.on_stretch = self._starve

    def set_open(self, is_open: bool) -> None:
        if is_open:
            self._opened_us = max(self._opened_us, self._kernel.now_us)
        super().set_open(is_open)

    def host_write(self, data: bytes) -> None:
        self._written_us = self._kernel.now_us
        if not self.deaf:
            super().host_write(data)

    def _starve(self, from_us: float, to_us: float) -> None:
        """The runtime's USB task has not run in between."""
        if not self._muted:
            self.longest_starvation_us = max(self.longest_starvation_us, to_us - from_us)
        if from_us < self._opened_us < to_us:
            self._opened_us = to_us
        elif 0 <= from_us - self._opened_us < _USB_COUNTING_US and self._written_us > from_us + _USB_QUEUE_US:
            self.deaf |= not self._muted

    def writable(self) -> bool:
        return self._listening() and len(self._fifo) < self.fifo_bytes

    def write(self, cpu: Cpu, data: bytes) -> int:
        cpu.charge(costs.USB_WRITE if self._listening() else 0.0)
        cpu.sync()
        sent, give_up_us = 0, cpu.t + _USB_PATIENCE_US
        while sent < len(data) and cpu.t < give_up_us:
            room = self.fifo_bytes - len(self._fifo) if self._listening() else len(data)
            if room > 0:
                self.emit(data[sent : sent + room])
                sent, give_up_us = sent + room, cpu.t + _USB_PATIENCE_US
            else:
                self.wait(cpu, give_up_us)
        return min(sent, len(data))

    def emit(self, data: bytes) -> None:
        self._fifo += self._distorted(data)
        if not self._listening():
            del self._fifo[: -self.fifo_bytes]
        self.host_ready()

    def host_ready(self) -> None:
        if self._fifo and not self._draining and self._listening() and self._host_room:
            self._draining = True
            self._kernel.at(self._kernel.now_us + _USB_PACKET_US, self._drain)

    @property
    def _host_room(self) -> int:
        """The host takes whole packets."""
        return max(0, self.host_buffer_bytes - len(self.received)) // _USB_PACKET_BYTES * _USB_PACKET_BYTES

    def _listening(self) -> bool:
        return self.is_open and self.dtr

    def _drain(self, _: None) -> None:
        self._draining = False
        if self._listening():
            data = bytes(self._fifo[: self._host_room])
            del self._fifo[: len(data)]
            self._hand_over(data)
        self._wake()
        self.host_ready()

    def _byte_us(self, baud: int) -> float:
        return _USB_BYTE_US


class UsbBesideUart(Usb):
    """An ESP32-S3's own USB (MicroPython's ports/esp32/mphalport.c).

    Every write goes first to the UART, though nothing listens there, and the port is always "writable".
    """

    input_bytes = Uart.input_bytes

    def __init__(self, kernel: Kernel, random: Random) -> None:
        super().__init__(kernel, random)
        self._uart = Uart(kernel, random)
        self._uart.host_baud = None

    def writable(self) -> bool:
        return True

    def write(self, cpu: Cpu, data: bytes) -> int:
        """A write that the USB cuts short is taken up again. One that it takes nothing of counts as done."""
        left = data
        while left:
            self._uart.baud = self.baud
            self._uart.write(cpu, left)
            left = left[super().write(cpu, left) or len(left) :]
        return len(data)


def _raise_keyboard_interrupt() -> None:
    raise KeyboardInterrupt("")  # the argument tells it from a Ctrl-C at this computer
