"""Keeps a coordinator joined to its gateway, whatever becomes of the port."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rangeslot.bench import Bench
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.events import Event
from rangeslot.coordinator.network import board_id
from rangeslot.coordinator.options import Options
from rangeslot.daemon._search import Gateway, Search, bystanders
from rangeslot.daemon._settings import Settings
from rangeslot.daemon._state import State
from rangeslot.daemon._watch import Watch
from rangeslot.errors import BoardError
from rangeslot.hotplug import Place, Ports
from rangeslot.link import Link
from rangeslot.portnames import device_of
from rangeslot.session import Session

_SILENT_S = 2.0
_REOPEN_S = 15.0  # opening the port again resets many a hung board
_LONGEST_STEP_S = 0.25  # a longer one was this process standing still, which says nothing of the gateway
_SAME_SCHEDULE = ("version", "report_cycle_s", "superframe_s")


class Connection:
    """Until a gateway has been claimed, a failure raises BoardError. From then on it is a `link` event.

    `expected` are the ids of boards that should join, besides those that have a name or are in the state.
    """

    def __init__(
        self, bench: Bench, settings: Settings, state: State, ports: Ports | None = None, expected: Iterable[str] = ()
    ) -> None:
        assert settings.port
        forward = "reports" if settings.pcap else "payloads"
        self.coordinator = Coordinator(settings.options, forward=forward, effort=bench.effort)
        self.state = state
        self.started = False
        self._watch = Watch(self.coordinator, (*expected, *state.boards))
        self._bench = bench
        self._settings = settings
        self._home = settings.port
        self._ports = ports or Ports()
        self._place = Place(self._home, self._home)
        self._session: Session | None = None
        self._search: Search | None = None
        self._bystanders: dict[str, object] = {}
        self._events: list[Event] = []
        self._complaint = ""
        self._deaf_s = 0.0
        self._silent = False

    def step(self) -> list[Event]:
        """Work for about 20 ms. Events are held back until the first claim."""
        if self._session:
            self._converse(self._session)
        elif self._search:
            self._look(self._search)
        elif self.state.gateway and self.state.port == self._home:
            place = self.state.gateway.place
            if not (place.telling or self._ports.birth(self._home)):
                # Probably just unplugged. A service that restarts each second must not keep resetting lookalikes.
                self._bystanders = bystanders(self._ports, place)
            self._start_search()
        else:
            self._attach(self._open_link(self._home))
        if not self.started:
            return []
        events = [told for event in self._events for told in self._watch.follow(event)]
        self._events = []
        if any(event.kind == "stats" for event in events):
            self.state = replace(self.state, boards=self._watch.roll.awaited)
        return events

    def close(self) -> None:
        """The network is left running, for the next host to adopt."""
        if self._search:
            self._search.close()
        if self._session:
            self._session.link.abandon()
            self._session.await_planner()

    def _open_link(self, port: str) -> Link:
        return Link(self._bench, port, dtr=self._settings.dtr, rts=self._settings.rts)

    def _attach(self, link: Link) -> None:
        at_home = device_of(self._home) == device_of(link.port)  # perhaps by a link that is back too
        self._place = self._ports.describe(self._home if at_home else link.port)
        self._bystanders = bystanders(self._ports, self._place)
        self._session = Session(self._bench, link, self.coordinator)
        self._search = None
        self._complaint = ""
        self._deaf_s = 0.0
        self._silent = False

    def _start_search(self) -> None:
        assert self.state.gateway
        self._search = Search(
            self._bench, self._ports, self.state.gateway, self._home, self._bystanders, self._open_link, self._complain
        )

    def _look(self, search: Search) -> None:
        link = search.step()
        self.coordinator.advance(self._bench.now_s())
        self._events += self.coordinator.take_events()
        if link:
            self._attach(link)
        elif search.idle and not self.started:  # the gateway of the last run is nowhere: take what the port has
            self._attach(self._open_link(self._home))

    def _converse(self, session: Session) -> None:
        before_s = self._bench.now_s()
        try:
            for event in session.step():
                self._pass_on(event)
            if not self.started:
                session.check_claim()
            else:
                self._watch_silence(min(self._bench.now_s() - before_s, _LONGEST_STEP_S))
        except BoardError as error:
            if not self.started:
                raise
            session.link.abandon()
            self._session = None
            self.coordinator.disconnect()
            self._tell_link("down", str(error))
            self._start_search()

    def _watch_silence(self, step_s: float) -> None:
        coordinator = self.coordinator
        if coordinator.listening:
            if self._silent:
                self._tell_up()
            self._deaf_s = 0.0
            return
        self._deaf_s += step_s
        if self._deaf_s > _SILENT_S and not (self._silent or coordinator.trouble):
            self._silent = True
            self._tell_link("silent", f"the gateway on {self._place.path} does not answer: check its power.")
        if self._deaf_s > _REOPEN_S:
            raise BoardError(f"the gateway has not served for {_REOPEN_S:g} s, so {self._place.path} is opened anew.")

    def _pass_on(self, event: Event) -> None:
        if event.kind == "link" and event.data["state"] == "up":
            if self.coordinator.hello:
                self._tell_up()
        elif event.kind == "schedule":
            self._events.append(replace(event, data=self._note_schedule(event.data)))
        else:
            self._events.append(event)

    def _tell_up(self) -> None:
        identifier = board_id(self.coordinator.hello.profile)
        name = self._settings.options.names.get(identifier, identifier)
        port = self._place.path
        source = self._bench.source(port)
        self.started, self._silent = True, False
        self.state = replace(self.state, port=self._home, gateway=Gateway(identifier, self._place))
        message = f"{name} on {port} is the gateway" + (" (mock)" if source == "mock" else "")
        self._tell_link("up", message, port=port, board=name, id=identifier, source=source)

    def _note_schedule(self, schedule: dict[str, Any]) -> dict[str, Any]:
        """The gateway does not know which scheduler made its schedule. The state may."""
        if schedule["adopted"] and schedule["purpose"] == "planned":
            stored = self.state.schedule or {}
            if all(stored.get(key) == schedule[key] for key in _SAME_SCHEDULE):
                schedule = {**schedule, "scheduler": stored.get("scheduler")}
            if (schedule["scheduler"] or Options.scheduler) != self._settings.options.scheduler:
                self.coordinator.replan()
        self.state = replace(self.state, schedule=schedule)
        return schedule

    def _complain(self, message: str) -> None:
        if self.started and message != self._complaint:
            self._complaint = message
            self._tell_link("down", message)

    def _tell_link(self, state: str, message: str, **more: str) -> None:
        self._events.append(Event("link", self._bench.now_s(), {"state": state, "message": message, **more}))
