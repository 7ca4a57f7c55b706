"""The whole daemon but for its standard output: the connection, the state file, the pcap and the metrics."""

import time
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from rangeslot.bench import Bench
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _pcap
from rangeslot.daemon._connection import Connection
from rangeslot.daemon._metrics import MetricsServer
from rangeslot.daemon._output import QueuedOutput
from rangeslot.daemon._settings import Settings
from rangeslot.daemon._state import State, StateFile, read_state
from rangeslot.daemon._status import Status
from rangeslot.scheduling._solvers import require
from rangeslot_protocol.message import Message

_T = TypeVar("_T")


class Service:
    """Use it in a `with` block, and call `step` until `done`. `paced` holds a mock back to the wall clock."""

    bench: Bench
    status: Status
    _connection: Connection
    _saved: State

    def __init__(self, settings: Settings, *, paced: bool = False) -> None:
        self.metrics_url: str | None = None
        self.unfinished: list[str] = []  # outputs that lost their last records, once it is closed
        self._settings = settings
        self._paced = paced
        self._outputs: dict[str, QueuedOutput[Any]] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._stack = stack
            self._open()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def done(self) -> bool:
        """A run never ends before the gateway is claimed, so that even a short one tells of a bad port."""
        return self._connection.started and self.bench.now_s() >= self._settings.duration

    def add_output(self, label: str, output: QueuedOutput[_T]) -> QueuedOutput[_T]:
        """Report on an output in events and metrics, and close it at the end."""
        self._outputs = {**self._outputs, label: output}  # replaced whole, as the metrics' threads read it
        return output

    def step(self) -> list[Event]:
        """Work for about 20 ms."""
        connection = self._connection
        events = connection.step()
        if "state" in self._outputs and connection.state != self._saved:
            self._saved = connection.state
            self._outputs["state"].put(connection.state.to_bytes())
        for output in self._outputs.values():
            if connection.started and (warning := output.warning()):
                events.append(
                    Event("warning", self.bench.now_s(), {"board": None, "cause": "output", "message": warning})
                )
        for event in events:
            self.status = self.status.after(event)
        if self._paced:
            self._keep_pace()
        return events

    def _open(self) -> None:
        settings, stack = self._settings, self._stack
        require(settings.options.scheduler)
        self._saved = read_state(settings.state) if settings.state else State()
        pcap = _pcap.PcapFile(settings.pcap, round(settings.pcap_limit_mb * 1e6)) if settings.pcap else None
        self.bench, settings = settings.open_bench()
        stack.callback(self.bench.close)
        stack.callback(self._close_outputs)
        self.status = Status(settings.options.names)
        self._connection = Connection(self.bench, settings, self._saved)
        stack.callback(self._connection.close)
        if settings.state:
            self.add_output("state", QueuedOutput(settings.state, StateFile(settings.state)))
        if pcap:
            self.add_output("pcap", QueuedOutput(str(settings.pcap), pcap, len))
            self._connection.coordinator.observers.append(self._capture)
        if settings.metrics:
            server = MetricsServer(settings.metrics, lambda: self.status, self._output_health)
            stack.callback(server.close)
            self.metrics_url = server.url
        self._wall_origin_s = time.monotonic()

    def _close_outputs(self) -> None:
        self.unfinished = [output.name for output in self._outputs.values() if not output.close()]

    def _output_health(self) -> dict[str, tuple[bool, int]]:
        return {label: (not output.trouble, output.dropped) for label, output in self._outputs.items()}

    def _capture(self, message: Message) -> None:
        if message.kind == "frame" and message.body.frame:
            self._outputs["pcap"].put(_pcap.record(message.body.frame, self.bench.unix_s()))

    def _keep_pace(self) -> None:
        ahead_s = self.bench.now_s() - (time.monotonic() - self._wall_origin_s)
        if ahead_s > 0:
            time.sleep(ahead_s)
        else:
            self._wall_origin_s -= ahead_s  # time lost is not made up
