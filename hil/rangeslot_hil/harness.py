"""Runs schedules on boards and measures them from what the boards report."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from rangeslot import timing
from rangeslot.bench import Bench
from rangeslot.coordinator import advice, planning
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.events import Event
from rangeslot.coordinator.network import board_id
from rangeslot.coordinator.options import Options
from rangeslot.coordinator.planning import Plan, Snapshot
from rangeslot.errors import BoardError, InputError
from rangeslot.link import GREETING_S, Link
from rangeslot.session import Session
from rangeslot_hil.measurement import Measurement
from rangeslot_hil.rates import Receptions, split
from rangeslot_hil.tally import Run, Tally
from rangeslot_protocol.fields import MAX_BOARDS

MOST_CYCLES = 10_000_000
_JOIN_S = 15.0
_QUIET_S = 2.0  # with no list of boards, joining is over after this long a lull
_STEP_SUPERFRAMES = 400  # for a switch or for collecting the counts
_BASELINE_RECEPTIONS = 40_000
_RANGING_ROUNDS = 5  # of the echoes, for every pair to have a range
_SWITCH_SUPERFRAMES = 4  # a pushed schedule never starts sooner


class Harness:
    """A network under test; use it in a `with` block.

    `ports` maps a name to each cabled board, the gateway first; a name equal to its port stands for the board's id.
    `expected` names boards without a cable that must join too, by the names in `options`.
    """

    def __init__(
        self,
        bench: Bench,
        ports: Mapping[str, str],
        options: Options,
        *,
        expected: Collection[str] = (),
        positions: Mapping[str, tuple[float, float, float]] | None = None,
        progress: Callable[[str, float], None] = lambda stage, share: None,
    ) -> None:
        if len(ports) > MAX_BOARDS:
            raise InputError(f"{len(ports)} boards are too many: a network holds {MAX_BOARDS}, so split them.")
        self.events: list[Event] = []
        self._bench = bench
        self._ports = ports
        self._names = dict(options.names)
        self._expected = set(expected)
        self._positions = positions or {}
        self._progress = progress
        self._tally = Tally()
        self._options = replace(options, names=self._names)
        self.coordinator = Coordinator(self._options, automatic=False, forward="none", measure_cycles=True)
        self.coordinator.observers.append(self._tally)
        self._network = self.coordinator.network
        self._baseline: tuple[list[int], int, Receptions] | None = None

    def __enter__(self) -> "Harness":
        (name, port), *others = self._ports.items()
        link = Link(self._bench, port)
        try:
            self._identify(name, link)
            for name, port in others:
                with Link(self._bench, port) as other:
                    if self._identify(name, other):
                        other.command("release")
            self._session = Session(self._bench, link, self.coordinator)
            self.events += self._session.claim()
            self._await_boards()
        except BaseException:
            link.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._session.link.close()

    def _identify(self, name: str, link: Link) -> bool:
        """Learn which board is on a port. True if it is a gateway already."""
        hello = link.greet()
        if fault := advice.radio_fault(hello):
            raise BoardError(f"the board on {link.port} {fault}")
        identifier = board_id(hello.profile)
        if name != link.port:
            self._names[identifier] = name
        self._expected.add(self._names.get(identifier, identifier))
        return bool(hello.gateway)

    def _await_boards(self) -> None:
        network = self._network
        listed = len(self._expected) > 1

        def missing() -> set[str]:
            return self._expected - {member.name for member in network.members.values()}

        def gathered() -> bool:
            quiet = listed or network.time_s > network.joined_s + _QUIET_S
            return self.coordinator.ready and len(network.members) > 1 and not missing() and quiet

        self._wait(lambda: self.coordinator.ready, _JOIN_S, "the gateway did not list its boards")
        if network.running and network.running.cycles:
            self._rest()  # every slot is then free for joining
        deadline_s = network.time_s + _JOIN_S
        while not gathered() and network.time_s < deadline_s:
            self._progress("joining", len(network.members) / max(len(self._expected), 2))
            self._step()
        if missing() or len(network.members) < 2:
            refusals = [event.data["message"] for event in self.events if event.kind == "warning"]
            who = f"{', '.join(sorted(missing()))} did not join" if missing() else "no other board joined"
            raise BoardError(
                refusals[0]
                if refusals
                else f"{who} within {_JOIN_S:g} s: check power, reach to the gateway, network id and radio settings."
            )

    def measure(self, cycles: int, scheduler: str | None = None) -> Measurement:
        """Plan with a scheduler, by default that of the options, and measure the result."""
        options = replace(self._options, scheduler=scheduler or self._options.scheduler)
        make = partial(planning.plan, scheduler=options.scheduler, seed=options.seed, effort=self._bench.effort)
        return self._measure(cycles, make)

    def measure_delays(
        self, cycles: int, delays_s: Mapping[str, float], period_s: float | None = None, allow_collisions: bool = False
    ) -> Measurement:
        """Measure a given schedule. One that the checker refuses raises InputError, unless collisions are allowed."""
        make = partial(planning.impose, delays_s=delays_s, period_s=period_s, allow_collisions=allow_collisions)
        planning.match_names(self._network.snapshot(), delays_s)
        return self._measure(cycles, make)

    def _measure(self, cycles: int, make: Callable[[Snapshot], Plan]) -> Measurement:
        if not 1 <= cycles <= MOST_CYCLES:
            raise InputError(f"cannot measure {cycles} cycles: ask for 1 to {MOST_CYCLES:,}.")
        baseline = self._measure_baseline(cycles)
        snapshot = self._network.snapshot()
        plan = self._plan(partial(make, snapshot))
        run = self._run(plan, cycles, "measuring")
        names = dict(zip(snapshot.addresses, snapshot.names, strict=True))
        return Measurement(
            source=self._bench.source(self._session.link.port),
            scheduler=plan.scheduler,
            cycles=cycles,
            delays_s={names[address]: timing.grid_to_s(delay) for address, delay in plan.delays.items()},
            airtime_s=snapshot.report.airtime_ps / 1e12,
            packet_s=plan.seconds("packet"),
            planned_cycle_s=plan.seconds("cycle"),
            control_share=1 - plan.cycles * plan.seconds("cycle") / plan.seconds("period"),
            cycles_s=run.cycles_s[:cycles],
            rates=split(_receptions(run, snapshot, cycles), baseline),
            link_loss={
                names[to]: {names[by]: max(0.0, 1 - run.heard[by, to] / cycles) for by in names if by != to}
                for to in names
            },
            fire=run.fire,
            ranges_m=self._network.ranges_m(),
            positions=self._positions,
        )

    def _measure_baseline(self, cycles: int) -> Receptions:
        """Under a wide orthogonal schedule nothing collides. It doubles as the survey of ranges and pace."""
        snapshot = self._network.snapshot()
        boards = len(snapshot.addresses)
        ranging = _RANGING_ROUNDS * -(-snapshot.addresses[-1] // snapshot.report.echoes)
        cycles = max(ranging, min(cycles, _BASELINE_RECEPTIONS // (boards * (boards - 1))))
        if not self._baseline or self._baseline[0] != snapshot.addresses or self._baseline[1] < cycles:
            plan = self._plan(partial(planning.survey, snapshot, timing.SETTLED_SLOTS))
            run = self._run(plan, cycles, "baseline")
            self._baseline = (list(snapshot.addresses), cycles, _receptions(run, snapshot, cycles))
        return self._baseline[2]

    def _plan(self, job: Callable[[], Plan]) -> Plan:
        planning_job = self._bench.submit(job)
        while not planning_job.done():
            self._step()
        return planning_job.result()

    def _run(self, plan: Plan, cycles: int, stage: str) -> Run:
        """Run a plan for its cycles, then rest while every board's counts come in."""
        network = self._network
        boards = {address: network.members[address] for address in plan.delays if address in network.members}
        self._tally.clear()
        run = self._tally.run(self._switch(plan.for_test(cycles)))
        superframes = -(-cycles // plan.cycles)
        links = {(sender, receiver) for sender in plan.delays for receiver in plan.delays if sender != receiver}

        def reached(share: float) -> bool:
            for address, member in boards.items():
                if address not in network.members or network.members[address].profile.token != member.profile.token:
                    raise BoardError(f"board {member.name} left or restarted during the test: check its power.")
            self._progress(stage, share)
            return share >= 1

        while not reached(run.superframes / max(1, superframes - _SWITCH_SUPERFRAMES)):
            self._step()
        self._rest()
        stage = "collecting"
        self._wait(lambda: reached(len(links & run.final) / len(links)), self._patience_s(), "some counts never came")
        return run

    def _rest(self) -> None:
        snapshot = self._network.snapshot()
        self._switch(planning.rest(snapshot.slot_ps, snapshot.addresses[-1] + 1))

    def _switch(self, plan: Plan) -> int:
        network = self._network
        self._wait(lambda: self.coordinator.ready, self._patience_s(), "the gateway stayed busy")
        before = network.running
        self.coordinator.push(plan)
        self._wait(lambda: network.running is not before, self._patience_s(), "the schedule did not start")
        if not network.running or network.running.timetable is not plan.timetable:
            raise BoardError("the gateway restarted during the test: check its cable and power.")
        return network.running.version

    def _patience_s(self) -> float:
        running = self._network.running
        return _STEP_SUPERFRAMES * (running.seconds("period") if running else 0.1)

    def _wait(self, done: Callable[[], bool], patience_s: float, failure: str) -> None:
        deadline_s = self._network.time_s + patience_s
        while not done():
            if self._network.time_s > deadline_s:
                raise BoardError(f"{failure} within {patience_s:.0f} s: check that every board hears the gateway well.")
            self._step()

    def _step(self) -> None:
        coordinator = self.coordinator
        port = self._session.link.port
        self.events += [event for event in self._session.step() if event.kind not in ("stats", "ranges")]
        if coordinator.trouble:
            raise BoardError(f"the board on {port} {coordinator.trouble}")
        if self._bench.now_s() > coordinator.heard_s + 2 * GREETING_S:
            raise BoardError(f"the gateway on {port} has fallen silent: check its cable and power.")


def _receptions(run: Run, snapshot: Snapshot, cycles: int) -> Receptions:
    return Receptions.count(cycles, run.due, {address: run.sent[address] for address in snapshot.addresses}, run.heard)
