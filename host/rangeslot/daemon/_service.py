"""The whole daemon but for its standard output: the keeper, the state file, the pcap and the metrics."""

import time
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from rangeslot.bench import Bench
from rangeslot.coordinator.events import Event
from rangeslot.daemon import _pcap
from rangeslot.daemon._keeper import Keeper
from rangeslot.daemon._metrics import MetricsServer
from rangeslot.daemon._outlet import Outlet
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
    _keeper: Keeper
    _saved: State

    def __init__(self, settings: Settings, *, paced: bool = False) -> None:
        self.metrics_url: str | None = None
        self.unfinished: list[str] = []  # outputs that lost their last records, once it is closed
        self._settings = settings
        self._paced = paced
        self._outlets: dict[str, Outlet[Any]] = {}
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
        return self._keeper.started and self.bench.now_s() >= self._settings.duration

    def add_output(self, label: str, outlet: Outlet[_T]) -> Outlet[_T]:
        """Report on an outlet in events and metrics, and close it at the end."""
        self._outlets = {**self._outlets, label: outlet}  # replaced whole, as the metrics' threads read it
        return outlet

    def step(self) -> list[Event]:
        """Work for about 20 ms."""
        keeper = self._keeper
        events = keeper.step()
        if "state" in self._outlets and keeper.state != self._saved:
            self._saved = keeper.state
            self._outlets["state"].put(keeper.state.to_bytes())
        for outlet in self._outlets.values():
            if keeper.started and (news := outlet.news()):
                events.append(Event("warning", self.bench.now_s(), {"board": None, "cause": "output", "message": news}))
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
        stack.callback(self._close_outlets)
        self.status = Status(settings.options.names)
        self._keeper = Keeper(self.bench, settings, self._saved)
        stack.callback(self._keeper.close)
        if settings.state:
            self.add_output("state", Outlet(settings.state, StateFile(settings.state)))
        if pcap:
            self.add_output("pcap", Outlet(str(settings.pcap), pcap, len))
            self._keeper.coordinator.observers.append(self._capture)
        if settings.metrics:
            server = MetricsServer(settings.metrics, lambda: self.status, self._output_health)
            stack.callback(server.close)
            self.metrics_url = server.url
        self._wall_origin_s = time.monotonic()

    def _close_outlets(self) -> None:
        self.unfinished = [outlet.name for outlet in self._outlets.values() if not outlet.close()]

    def _output_health(self) -> dict[str, tuple[bool, int]]:
        return {label: (not outlet.trouble, outlet.dropped) for label, outlet in self._outlets.items()}

    def _capture(self, message: Message) -> None:
        if message.kind == "frame" and message.body.frame:
            self._outlets["pcap"].put(_pcap.record(message.body.frame, self.bench.unix_s()))

    def _keep_pace(self) -> None:
        ahead_s = self.bench.now_s() - (time.monotonic() - self._wall_origin_s)
        if ahead_s > 0:
            time.sleep(ahead_s)
        else:
            self._wall_origin_s -= ahead_s  # time lost is not made up
