"""Runs one board as the gateway of a network that nobody joins, under the daemon's own coordinator."""

from collections.abc import Callable
from typing import Any

from rangeslot.coordinator import planning
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.options import Options
from rangeslot.errors import InputError
from rangeslot.flashing.port import Port
from rangeslot.session import Session
from rangeslot_protocol.message import Message

_SUPERFRAMES = 3  # watched at rest, and again with cycles
_CYCLE_S = 0.02  # few reports, as they may fall into another network's slots
_PATIENCE_S = 30.0  # at 110 kb/s a superframe can last a second


def rehearse(port: Port) -> str | None:
    """The end of a sentence that says why the board cannot be a gateway, or None. It is left claimed."""
    return _Rehearsal(port).run()


class _Rehearsal:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._coordinator = Coordinator(Options(), automatic=False, rehearsal=True)
        self._coordinator.observers.append(self._observe)
        self._session = Session(port.bench, port, self._coordinator)
        self._ticks: list[Any] = []
        self._telemetry: Any = None
        self._restart: str | None = None

    def run(self) -> str | None:
        coordinator = self._coordinator
        network = coordinator.network
        self._port.heard = b""
        self._session.claim()
        if not self._until(lambda: len(self._ticks) >= _SUPERFRAMES and coordinator.ready):
            return self._stopped()
        snapshot = network.snapshot()
        cycle_s = max(_CYCLE_S, 2 * snapshot.wide_packet_ps() / 1e12)
        try:
            coordinator.push(planning.impose(snapshot, {snapshot.names[0]: 0.0}, cycle_s, allow_collisions=True))
        except InputError:
            return "is too slow to be a gateway"
        if not self._until(lambda: len(self._with_cycles()) >= _SUPERFRAMES and self._telemetry):
            return self._stopped()
        if 2 * sum(tick.beacon_late for tick in self._with_cycles()) > len(self._with_cycles()):
            return "is late with its beacons as a gateway"
        if 2 * self._telemetry.sent < self._telemetry.due:
            return "is late with its reports as a gateway"
        return None

    def _until(self, done: Callable[[], object]) -> bool:
        deadline_s = self._port.bench.now_s() + _PATIENCE_S
        while not (self._restart or done()) and self._port.bench.now_s() < deadline_s:
            for event in self._session.step():
                if event.kind == "link" and event.data["state"] == "restarted":
                    self._restart = event.data["restart"]
            self._session.check_gateway()
        return not self._restart and bool(done())

    def _stopped(self) -> str:
        if self._restart:
            return f"restarts as a gateway ({self._port.last_error() or self._restart})"
        return "runs no schedule as a gateway"

    def _with_cycles(self) -> list[Any]:
        running = self._coordinator.network.running
        return [tick for tick in self._ticks if running and running.cycles and tick.version == running.version]

    def _observe(self, message: Message) -> None:
        if message.kind == "tick":
            self._ticks.append(message.body)
        elif (frame := message.forwarded) and frame.kind == "telemetry":
            self._telemetry = frame.body if frame.body.due else None
