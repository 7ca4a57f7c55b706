"""The whole daemon but for its standard output: the connection, the positions, and the other outputs."""

import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rangeslot.bench import Bench
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _broker, _mqtt, _pcap
from rangeslot.daemon._anchors import Anchors
from rangeslot.daemon._connection import Connection
from rangeslot.daemon._floorplan import read_floor_plan
from rangeslot.daemon._metrics import MetricsServer
from rangeslot.daemon._output import QueuedOutput
from rangeslot.daemon._settings import Settings
from rangeslot.daemon._state import State, StateFile, read_state
from rangeslot.daemon._status import Status
from rangeslot.daemon._web import MapServer
from rangeslot.networkfile import read_positions
from rangeslot.scheduling._solvers import require
from rangeslot_protocol.message import Message

if TYPE_CHECKING:
    from rangeslot.daemon._locator import Locator

_T = TypeVar("_T")


class Service:
    """Use it in a `with` block, and call `step` until `done`. `paced` holds a mock back to the wall clock."""

    bench: Bench
    status: Status
    _connection: Connection
    _saved: State

    def __init__(self, settings: Settings, *, paced: bool = False) -> None:
        self.metrics_url: str | None = None
        self.map_url: str | None = None
        self.unfinished: list[str] = []  # outputs that lost their last records, once it is closed
        self._settings = settings
        self._paced = paced
        self._outputs: dict[str, QueuedOutput[Any]] = {}
        self._locator: Locator | None = None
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
        if self._locator:
            events = list(self._locator.follow(events))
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
            for message in _mqtt.messages(event) if "mqtt" in self._outputs else ():
                self._outputs["mqtt"].put(message)
        if self._paced:
            self._keep_pace()
        return events

    def _open(self) -> None:
        settings, stack = self._settings, self._stack
        require(settings.options.scheduler)
        self._saved = read_state(settings.state) if settings.state else State()
        pcap = _pcap.PcapFile(settings.pcap, round(settings.pcap_limit_mb * 1e6)) if settings.pcap else None
        rows = read_positions(settings.anchors) if settings.anchors else {}
        self.bench, settings = settings.open_bench()
        stack.callback(self.bench.close)
        stack.callback(self._close_outputs)
        self.status = Status(settings.options.names)
        anchors = Anchors(rows, settings.options.names)
        self._connection = Connection(self.bench, settings, self._saved, expected=anchors.unnamed)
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
        if settings.locating:
            self._open_locator(anchors)
        if settings.web:
            self._open_map(settings.web, anchors)
        if settings.mqtt:
            self._open_mqtt(settings.mqtt)
        self._wall_origin_s = time.monotonic()

    def _open_locator(self, anchors: Anchors) -> None:
        from rangeslot.daemon._locator import Locator  # scipy is slow to import, and large

        settings = self._settings
        self._locator = Locator(self.bench, anchors, settings.options.hz, settings.height, settings.flat)
        self._stack.callback(self._locator.close)

    def _open_map(self, address: tuple[str, int], anchors: Anchors) -> None:
        path, edges_m = self._settings.floor_plan, self._settings.floor_plan_m
        plan = read_floor_plan(path, edges_m) if path and edges_m else None
        server = MapServer(address, lambda: self.status, anchors.positions_m, plan)
        self._stack.callback(server.close)
        self.map_url = server.url

    def _open_mqtt(self, broker: _broker.Broker) -> None:
        password = _broker.read_password(self._settings.mqtt_password_file)
        tls = _broker.tls_context(self._settings.mqtt_ca) if broker.tls else None
        self.add_output("mqtt", QueuedOutput(str(broker), _mqtt.Publisher(broker, password, tls), _mqtt.weigh))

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
