"""The thin shell that joins a coordinator to a port, a clock and a planner."""

from concurrent.futures import Future

from rangeslot.bench import Bench
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.events import Event
from rangeslot.coordinator.planning import Plan
from rangeslot.errors import BoardError, InputError
from rangeslot.link import GREETING_S, Link, silent


class Session:
    """One open link. A failure of the port raises BoardError; the coordinator can go on in another session."""

    def __init__(self, bench: Bench, link: Link, coordinator: Coordinator) -> None:
        self.link = link
        self._bench = bench
        self._coordinator = coordinator
        self._planning: Future[Plan] | None = None
        coordinator.connect(bench.now_s())

    def claim(self) -> list[Event]:
        """Step until the board is our gateway, or raise BoardError to say why it cannot be."""
        coordinator = self._coordinator
        events = []
        deadline_s = self._bench.now_s() + GREETING_S
        while not coordinator.claimed:
            events += self.step()
            if coordinator.trouble:
                raise BoardError(f"the board on {self.link.port} {coordinator.trouble}")
            if self._bench.now_s() > deadline_s + (GREETING_S if coordinator.hello else 0):
                raise silent(self.link.port)
        return events

    def step(self) -> list[Event]:
        """Exchange bytes for about 20 ms."""
        coordinator = self._coordinator
        self.link.write(coordinator.output())
        data = self.link.read()
        now_s = self._bench.now_s()
        coordinator.receive(data, now_s)
        coordinator.advance(now_s)
        if job := coordinator.take_job():
            self._planning = self._bench.submit(job)
        if self._planning and self._planning.done():
            planning, self._planning = self._planning, None
            try:
                coordinator.finish_job(planning.result())
            except InputError as error:
                coordinator.finish_job(error)
        return coordinator.take_events()
