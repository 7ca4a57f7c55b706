"""The port's rate: a faster one while it works, and the usual one otherwise."""

from typing import Any

from rangeslot.coordinator.requests import Requests
from rangeslot.coordinator.rounds import PORT_BYTES_S

USUAL_BAUD, FAST_BAUD = 115_200, 921_600

_SPARE_BYTES_S = 6000  # at the usual rate, beside telemetry
_BOARD_PATIENCE_S = 1.5  # with no command for this long, a board goes back to the usual rate
_PROOF = 10  # answers at the fast rate, after which its loss is put down to a stall or a restart
_TRIES = 2
_SWITCH_S = 0.04  # a board changes its rate this soon after its answer


class PortSpeed:
    """For one opening of a port. The coordinator's owner keeps the port at `baud`."""

    def __init__(self, requests: Requests) -> None:
        self.baud = USUAL_BAUD
        self._requests = requests
        self._unlimited = False  # native USB has no rate
        self._answers = self._failures = 0
        self._reached_s = 0.0  # the board has had a command since
        self._answered_s = 0.0

    @property
    def bytes_s(self) -> float:
        """What the port has to spare for ranges."""
        return PORT_BYTES_S if self._unlimited or self.baud == FAST_BAUD else _SPARE_BYTES_S

    def worth_raising(self, load_bytes_s: float) -> bool:
        return load_bytes_s > self.bytes_s and self.bytes_s < PORT_BYTES_S and self._failures < _TRIES

    def ask(self) -> None:
        self._requests.add_errand("speed", {"baud": FAST_BAUD}, self._on_answer)

    def note_ack(self, sent_s: float, now_s: float) -> None:
        self._reached_s, self._answered_s = sent_s, now_s
        self._answers += 1

    def switching(self, now_s: float) -> bool:
        """What we sent now would arrive as noise, each piece of which takes the place of a command."""
        return self.baud == FAST_BAUD and not self._answers and now_s < self._answered_s + _SWITCH_S

    def watch(self, now_s: float, superframe_s: float) -> None:
        """Follow a board that must have gone back. If it has not, it will, as it no longer understands us."""
        if self.baud == FAST_BAUD and now_s > self._reached_s + _BOARD_PATIENCE_S + 2 * superframe_s:
            self.baud = USUAL_BAUD
            self._failures = 0 if self._answers >= _PROOF else self._failures + 1

    def _on_answer(self, ack: Any) -> None:
        self._answers = 0
        if ack.result == "done":
            self.baud = FAST_BAUD
        elif ack.result == "invalid":
            self._unlimited = True
        else:
            self._failures += 1
