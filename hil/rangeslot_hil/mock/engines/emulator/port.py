"""The computer's end of an emulated Pico's USB port. The board's end is the image's own TinyUSB."""

from random import Random

from rangeslot_hil.mock.kernel import Kernel
from rangeslot_hil.mock.processors.cpu import Cpu
from rangeslot_hil.mock.processors.line import Line

_MOST_UNDER_WAY = 1024


class UsbPort(Line):
    def __init__(self, kernel: Kernel, random: Random) -> None:
        super().__init__(kernel, random)
        self.openings = 0
        self.under_way = 0  # bytes that the emulator has been given, and the board has not yet taken
        self._typed = bytearray()
        self._running = False

    @property
    def input_backlog(self) -> int:
        return len(self._typed) + self.under_way

    @property
    def room(self) -> int:
        return self.host_buffer_bytes - len(self.received)

    def set_open(self, is_open: bool) -> None:
        self.openings += is_open
        super().set_open(is_open)

    def host_write(self, data: bytes) -> None:
        if self._running:
            self._typed += self._distorted(data)

    def attach(self, cpu: Cpu | None) -> None:
        self._running, self.under_way = cpu is not None, 0
        self._typed.clear()

    def emit(self, data: bytes) -> None:
        self._hand_over(self._distorted(data))

    def take_typed(self) -> bytes:
        if not self._typed:
            return b""
        taken = bytes(self._typed[: max(0, _MOST_UNDER_WAY - self.under_way)])
        del self._typed[: len(taken)]
        self.under_way += len(taken)
        return taken
