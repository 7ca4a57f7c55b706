"""The host's commands. Each is acknowledged, and one that is repeated is acknowledged again and not run again."""

from time import sleep_ms

from micropython import const

from .. import codec
from ..bits import get
from ..board import restarts
from ..board.memory import STATE
from ..board.micros import ticks_diff, ticks_us
from .port import IN_BODY, IN_KIND, IN_PROTOCOL, IN_SEQUENCE, QUEUED, RECEIVED, RECEIVED_US, USUAL_BAUD, Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_MOST_STEPS = const(600)  # enough for any one message; noise on the port cannot hold the board for longer
_NEWS = const(0x80)
_FASTEST_BAUD = const(2_000_000)
_HOST_GONE_US = const(1_500_000)
_DRAIN_MS = const(12)  # a UART's FIFO at the usual rate


class Console:
    """`run(kind, size)` gets every command that is not about the link itself, and gives its result."""

    def __init__(self, port: Port, greet: "Callable[[], None]", run: "Callable[[int, int], int]") -> None:
        self.ack = codec.Ack()
        self._port = port
        self._greet = greet
        self._run = run
        self._wanted_baud = 0
        self._last_crc = -1

    def attend(self) -> None:
        """Where time is not short: read what has come, run one command and start on the answer."""
        self._work_port()
        waiting = STATE[RECEIVED]
        self.obey()
        if waiting:
            self._work_port()

    def obey(self) -> None:
        """Run the command that waits in the port, if there is one."""
        port = self._port
        end = port.decode() if STATE[RECEIVED] else 0
        if not end:
            if port.baud != USUAL_BAUD and ticks_diff(ticks_us(), self.ack.received_us) > _HOST_GONE_US:
                port.set_baud(USUAL_BAUD)
        elif port.inbox[IN_PROTOCOL] != codec.VERSION or port.inbox[IN_KIND] == codec.GREET:
            self._last_crc = -1
            self._greet()
        elif not port.inbox[IN_KIND] & _NEWS:  # or it is our own, echoed
            self._answer(port.inbox[IN_KIND], end)

    def _answer(self, kind: int, end: int) -> None:
        inbox = self._port.inbox
        ack = self.ack
        ack.received_us = STATE[RECEIVED_US]
        if get(inbox, end, 2) != self._last_crc or inbox[IN_SEQUENCE] != ack.sequence:
            self._last_crc = get(inbox, end, 2)
            ack.sequence = inbox[IN_SEQUENCE]
            ack.result = self._result(kind, end - IN_BODY)
        self._port.post(codec.ACK, ack)
        if kind == codec.EXIT:
            self._drain(40)
            restarts.restart(codec.RESTART_COMMAND)  # the watchdog cannot be stopped any other way
        elif kind == codec.SPEED and ack.result == codec.RESULT_DONE and self._wanted_baud != self._port.baud:
            self._drain(0)
            self._port.set_baud(self._wanted_baud)

    def _result(self, kind: int, size: int) -> int:
        if kind == codec.SPEED and size >= codec.SPEED_SIZE:
            self._wanted_baud = get(self._port.inbox, IN_BODY + codec.AT_SPEED_BAUD, 4)
            possible = self._port.has_rate and USUAL_BAUD <= self._wanted_baud <= _FASTEST_BAUD
            return codec.RESULT_DONE if possible else codec.RESULT_INVALID
        return codec.RESULT_DONE if kind == codec.EXIT else self._run(kind, size)

    def _drain(self, least_rounds: int) -> None:
        """Give the answer time to leave."""
        for rounds in range(80):
            self._work_port()
            if rounds >= least_rounds and not STATE[QUEUED]:
                break
            sleep_ms(5)
        sleep_ms(_DRAIN_MS)

    def _work_port(self) -> None:
        for _ in range(_MOST_STEPS):
            if not self._port.step(STATE):
                return
