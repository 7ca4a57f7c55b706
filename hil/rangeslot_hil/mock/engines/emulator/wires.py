"""The radio as the emulator sees it: register accesses, and how far ahead its IRQ line and frame can be foretold."""

import math
import struct
from collections.abc import Callable

from rangeslot_hil.mock.air.phy import TICKS_PER_US
from rangeslot_hil.mock.chips.chip import Chip
from rangeslot_hil.mock.processors.bus import Wiring

_READ = struct.Struct("<3sH")  # a header, filled up with zeros, and how many bytes have been answered
_FIRST_READ_BYTES, _LONG_READ_BYTES = 5, 128
_FURTHEST_AHEAD_US = 500.0


class Wires:
    """`late_irqs` counts the rises of the line that came inside a time for which it had been promised to hold."""

    def __init__(self, chip: Chip, wiring: Wiring, on_send: Callable[[], None]) -> None:
        self.late_irqs = 0
        self._chip, self._wiring, self._on_send = chip, wiring, on_send
        self._parts = {id(part) for part in (chip, *vars(chip).values()) if part is not chip.air}
        self._promised_us = 0.0
        self._hz = 0
        self._long: set[bytes] = set()  # the headers after which the board has read more than a first answer
        self._after_irq: dict[bytes, None] = {}  # what it has read from an idle chip with its line raised
        chip.on_irq = self._irq_changed

    def read(self, hz: int, request: bytes) -> bytes:
        """The length is not known yet. The emulator asks again if the board reads on, and says that it does."""
        self._hz, (header, skip) = hz, _READ.unpack(request)
        if skip:
            self._long.add(header)
        elif self._chip.reads[header].settled and self._holds_frame():
            self._after_irq[header] = None
        return self._answer(header, skip)

    def write(self, hz: int, sent: bytes) -> None:
        self._promised_us = 0.0
        if not self._wiring.radio_fitted:
            return
        if self._chip.starts_send(sent):
            self._on_send()
        self._chip.take(sent, hz)

    def hold_in_reset(self, held: int, _: bytes) -> None:
        self._promised_us = 0.0
        if self._wiring.radio_fitted:
            self._chip.set_reset_line(bool(held))

    def refuse(self, _: int, what: bytes) -> None:
        if self._wiring.radio_fitted:
            self._chip.refuse(what.decode())

    def foretell(self) -> tuple[bool, float, bytes]:
        """The line's level, until when it holds if the board writes nothing, and the reads that hold as long.

        Only the chip's own events can change them, or a frame that has yet to begin and so to send its preamble.
        """
        chip, parts = self._chip, self._parts
        listens = chip.phy and (chip.receiver.on or chip.transmitter.busy)
        until_us = chip.kernel.now_us + (chip.phy.shr_ticks / TICKS_PER_US if chip.phy and listens else math.inf)
        until_us = min(until_us, chip.kernel.now_us + _FURTHEST_AHEAD_US)
        for time_us, _, action, _ in chip.kernel.heap:
            if time_us < until_us and id(getattr(action, "__self__", chip)) in parts:
                until_us = time_us
        self._promised_us = until_us
        foreseen = b""
        if self._holds_frame():
            for header in self._after_irq:
                answer = self._answer(header, 0)
                foreseen += header + bytes((len(answer),)) + answer
        return chip.irq and self._wiring.radio_fitted, until_us, foreseen

    def _holds_frame(self) -> bool:
        chip = self._chip
        return chip.irq and not (chip.receiver.on or chip.transmitter.busy) and chip.pll_us <= chip.kernel.now_us

    def _answer(self, header: bytes, skip: int) -> bytes:
        read, answer = self._chip.reads[header], None
        length = max(1, min(_LONG_READ_BYTES if header in self._long else _FIRST_READ_BYTES, read.room - skip))
        if read.fault:
            self.refuse(0, read.fault.encode())
        elif self._wiring.radio_fitted:
            answer = self._chip.read(read.address, read.sub + skip, length, self._hz)
        return bytes((self._wiring.idle_miso,)) * length if answer is None else bytes(answer)

    def _irq_changed(self) -> None:
        self.late_irqs += self._chip.irq and self._chip.kernel.now_us < self._promised_us
