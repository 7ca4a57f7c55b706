"""The thin shell that joins a coordinator to a port, a clock and a planner."""

from concurrent.futures import Future, wait

from rangeslot.bench import Bench
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.events import Event
from rangeslot.coordinator.planning import Plan
from rangeslot.errors import BoardError
from rangeslot.link import GREETING_S, Link, silent

_LONGEST_PLAN_S = 5.0
_READS_AN_EVENT = 3  # two rounds of ranges that come in one read make one event


class Session:
    """One open link. A failure of the port raises BoardError; the coordinator can go on in another session."""

    def __init__(self, bench: Bench, link: Link, coordinator: Coordinator) -> None:
        self.link = link
        self._bench = bench
        self._coordinator = coordinator
        self._planning: Future[Plan] | None = None
        self._opened_s = bench.now_s()
        coordinator.connect(self._opened_s)
        link.hurry(1 / (_READS_AN_EVENT * coordinator.network.options.hz))

    def claim(self) -> list[Event]:
        """Step until the board is our gateway, or raise BoardError to say why it cannot be."""
        events = []
        while not self._coordinator.claimed:
            events += self.step()
            self.check_claim()
        return events

    def check_gateway(self) -> None:
        """Raise BoardError while the board has a fault that keeps it from being the gateway."""
        if self._coordinator.trouble:
            raise BoardError(f"the board on {self.link.port} {self._coordinator.trouble}")

    def check_claim(self) -> None:
        """Raise BoardError if the board, not yet claimed, has shown that it cannot be."""
        self.check_gateway()
        coordinator = self._coordinator
        waited_s = self._bench.now_s() - (coordinator.heard_s if coordinator.calling_roll else self._opened_s)
        if not coordinator.claimed and waited_s > GREETING_S * (2 if coordinator.hello else 1):
            raise silent(self.link.port)

    def await_planner(self) -> None:
        """Call before the program exits: a solver's native code aborts if Python is torn down under it."""
        if self._planning:
            wait([self._planning], _LONGEST_PLAN_S)

    def step(self) -> list[Event]:
        """Exchange bytes for about 20 ms, or less at a high rate of ranges."""
        coordinator = self._coordinator
        self.link.set_baud(coordinator.baud)
        self.link.write(coordinator.output())
        data = self.link.read()
        now_s = self._bench.now_s()
        coordinator.receive(data, now_s)
        coordinator.advance(now_s)
        if job := coordinator.take_job():
            self._planning = self._bench.submit(job)
        if self._planning and self._planning.done():
            planning, self._planning = self._planning, None
            error = planning.exception()
            coordinator.finish_job(error if isinstance(error, Exception) else planning.result())
        return coordinator.take_events()
