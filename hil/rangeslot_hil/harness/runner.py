"""Runs schedules on boards, and notes what it ran beside what the boards report."""

from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import permutations
from typing import Any, Self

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
from rangeslot_hil.harness.measurement import Measurement, Slot, Trial
from rangeslot_hil.harness.recording import Recorder
from rangeslot_hil.harness.results import Results

Progress = Callable[[str, float], None]

MOST_CYCLES = 10_000_000
_JOIN_S = 15.0
_QUIET_S = 2.0  # with no list of boards, joining is over after this long a lull
_STEP_SUPERFRAMES = 400  # for a switch or for collecting the counts
_BASELINE_RECEPTIONS = 40_000
_RANGING_ROUNDS = 5  # of the echoes, for every pair to have a range
_SWITCH_SUPERFRAMES = 4  # a pushed schedule never starts sooner
_WIDEST_GUARD = 0xFFFF  # so that boards count no silence in a rest that they follow
_TRIES = 3
_OUT_OF_STEP = 0.02  # the share of its cycles by which a board may miss the start
_REFUSALS = ("full", "protocol", "too_far")


def check_cycles(cycles: int) -> int:
    if isinstance(cycles, bool) or not isinstance(cycles, int) or not 1 <= cycles <= MOST_CYCLES:
        raise InputError(f"cannot measure {cycles!r} cycles: ask for a whole number from 1 to {MOST_CYCLES:,}.")
    return cycles


class _TappedLink(Link):
    tap: Callable[[str, bytes], None]

    def read(self) -> bytes:
        data = super().read()
        self.tap("rx", data)
        return data

    def write(self, data: bytes) -> None:
        self.tap("tx", data)
        super().write(data)


class Harness:
    """A network under test; use it in a `with` block. What it finds goes into `results`.

    `ports` maps a name to each cabled board, the gateway first; a name equal to its port stands for the board's id.
    `expected` names every board that must join, by the names in `ports` and `options`. Without it, the network is
    whatever has joined by the first lull.
    """

    def __init__(
        self,
        bench: Bench,
        ports: Mapping[str, str],
        options: Options,
        results: Results,
        *,
        expected: Collection[str] = (),
        recorder: Recorder | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.results = results
        self._bench = bench
        self._ports = ports
        self._names = dict(options.names)
        self._listed = bool(expected)
        self._expected = list(expected)
        self._recorder = recorder
        self._progress = progress
        self._options = replace(options, names=self._names)
        self._coordinator = Coordinator(self._options, automatic=False, forward="none", measure_cycles=True)
        self._coordinator.observers.append(results.take)
        self._network = self._coordinator.network
        self._cabled: dict[str, str] = {}  # each port by its board's id
        self._refusals: dict[str, str] = {}
        self._baseline: tuple[set[tuple[int, int]], int] | None = None  # the roll that it was run for, and its cycles
        self._paces: Sequence[timing.Pace] = ()
        self._on_air = False
        self._ticked_s: float | None = None

    def __enter__(self) -> Self:
        (name, port), *others = self._ports.items()
        self._stage("joining", 0)
        link = _TappedLink(self._bench, port)
        link.tap = self._tap
        try:
            self._identify(name, link)
            for name, port in others:
                with Link(self._bench, port) as other:
                    if self._identify(name, other).gateway:
                        other.command("release")
            self._session = Session(self._bench, link, self._coordinator)
            self._take(self._session.claim())
            self._token = self._coordinator.hello.profile.token
            self._await_boards()
        except BaseException:
            link.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """The network outlives the host, so a test that is cut short must not leave its schedule on the air."""
        try:
            if self._on_air and 0 in self._network.members:
                with suppress(BoardError):
                    self._rest()
        finally:
            self._session.link.close()

    @property
    def boards(self) -> list[str]:
        """The names of those that have joined, in the user's order."""
        joined = {member.name for member in self._network.members.values()}
        return [name for name in self._expected if name in joined] + sorted(joined - set(self._expected))

    def measure(self, cycles: int, scheduler: str | None = None) -> Measurement:
        """Plan with a scheduler, by default that of the options, and measure the result."""
        options = replace(self._options, scheduler=scheduler or self._options.scheduler)
        make = partial(planning.plan, scheduler=options.scheduler, seed=options.seed, effort=self._bench.effort)
        return self._measure(cycles, options.scheduler, make)

    def measure_delays(
        self, cycles: int, delays_s: Mapping[str, float], period_s: float | None = None, allow_collisions: bool = False
    ) -> Measurement:
        """Measure a given schedule. One that the checker refuses raises InputError, unless collisions are allowed."""
        make = partial(planning.impose, delays_s=delays_s, period_s=period_s, allow_collisions=allow_collisions)
        planning.match_names(self._network.snapshot(), delays_s)
        return self._measure(cycles, "given", make)

    def forget_baseline(self) -> None:
        """Call when the links may have changed, or their new loss would be charged to collisions."""
        self._baseline = None

    def _identify(self, name: str, link: Link) -> Any:
        """Learn which board is on a port, and give its `hello`."""
        hello = link.greet()
        if fault := advice.radio_fault(hello):
            raise BoardError(f"the board on {link.port} {fault}")
        identifier = board_id(hello.profile)
        if identifier in self._cabled:
            raise BoardError(f"{self._cabled[identifier]} and {link.port} both answer as {identifier}: leave one out.")
        self._cabled[identifier] = link.port
        if name != link.port:
            listed = {known for known, owner in self._names.items() if owner == name}
            if self._names.setdefault(identifier, name) != name or listed - {identifier}:
                raise BoardError(
                    f"the board on {link.port} has the id {identifier}, so it is not {name}: "
                    "correct the rig file from `rangeslot ports`."
                )
        if (name := self._names.get(identifier, identifier)) not in self._expected:
            self._expected.append(name)
        return hello

    def _await_boards(self) -> None:
        network = self._network

        def missing() -> set[str]:
            return set(self._expected) - set(self.boards)

        def gathered() -> bool:
            quiet = self._listed or network.time_s > network.joined_s + _QUIET_S
            known = self._coordinator.ready and network.introduced
            return known and len(network.members) > 1 and not missing() and quiet

        self._wait(lambda: self._coordinator.ready, "the gateway did not list its boards")
        if network.running and network.running.cycles:
            self._rest()  # every slot is then free for joining
        deadline_s = network.time_s + _JOIN_S
        while not gathered() and network.time_s < deadline_s and not missing() & self._refusals.keys():
            self._stage("joining", len(network.members) / max(len(self._expected), 2))
            self._step()
        if missing() or len(network.members) < 2:
            absent = sorted(missing()) or list(self._refusals)
            who = f"{', '.join(absent)} did not join" if absent else "no other board joined"
            cure = f"{who} within {_JOIN_S:g} s: check power, reach to the gateway, network id and radio settings."
            raise BoardError(next((self._refusals[name] for name in absent if name in self._refusals), cure))

    def _measure(self, cycles: int, label: str, make: Callable[[Snapshot], Plan]) -> Measurement:
        check_cycles(cycles)
        self._ticked_s = None  # nobody has read the port since the last measurement
        self._await_boards()
        while not self._has_baseline(cycles):  # again if a board joined meanwhile
            self._measure_baseline(cycles)
        for tries_left in reversed(range(_TRIES)):
            # Every schedule is planned for the pace under the baseline, or its jitter would decide which is shortest.
            trial = self._run(lambda snapshot: make(replace(snapshot, paces=self._paces)), cycles, label)
            late = [slot.name for slot, shift in self.results.out_of_step(trial) if shift > _OUT_OF_STEP * cycles]
            if not (late and tries_left):
                break
            self._note("discarded", asdict(trial))
            self._note("warning", f"{', '.join(late)} lost the gateway's beacons, so {label} is measured again.")
        self._note("measured", asdict(trial))
        return self.results.measurements[-1]

    def _roll(self) -> set[tuple[int, int]]:
        """Each member's address, with the token that it drew when it started."""
        return {(address, member.profile.token) for address, member in self._network.members.items()}

    def _baseline_cycles(self, cycles: int) -> int:
        snapshot = self._network.snapshot()
        boards = len(snapshot.addresses)
        if not snapshot.report.echoes:
            raise BoardError("the boards' hooks leave no room in a report for ranging: shorten their payloads.")
        ranging = _RANGING_ROUNDS * -(-snapshot.addresses[-1] // snapshot.report.echoes)
        return max(ranging, min(cycles, _BASELINE_RECEPTIONS // (boards * (boards - 1))))

    def _has_baseline(self, cycles: int) -> bool:
        roll, done = self._baseline or (None, 0)
        return roll == self._roll() and done >= self._baseline_cycles(cycles)

    def _measure_baseline(self, cycles: int) -> None:
        """Under a wide orthogonal schedule nothing collides. It doubles as the survey of ranges and pace."""
        roll, cycles = self._roll(), self._baseline_cycles(cycles)
        trial = self._run(partial(planning.survey, slots=timing.SETTLED_SLOTS), cycles, "baseline")
        self._note("baseline", asdict(trial))
        self._baseline, self._paces = (roll, cycles), self._network.snapshot().paces

    def _run(self, make: Callable[[Snapshot], Plan], cycles: int, stage: str) -> Trial:
        """Plan, run the plan for its cycles, then rest while every board's counts come in."""
        members, roll, snapshot = dict(self._network.members), self._roll(), self._network.snapshot()
        if stage != "baseline" and self._baseline and self._baseline[0] != roll:
            raise BoardError("the boards changed during the test: check their power and reach.")
        self._stage("planning", 0)
        plan = self._plan(partial(make, snapshot))

        def reached(stage: str, share: float) -> bool:
            for address, _ in roll - self._roll():
                raise BoardError(
                    f"board {members[address].name} left or restarted during the test: check its power and reach."
                )
            self._stage(stage, share)
            return share >= 1

        self._note("count", cycles)
        version = self._switch(plan.for_test(cycles))
        started_s = self._bench.now_s()
        run = self.results.counters.run(version)
        superframes = max(1, -(-cycles // plan.cycles) - _SWITCH_SUPERFRAMES)
        while not reached(stage, len(run.superframes) / superframes):
            self._step()
        self._rest()
        links = set(permutations(members, 2))
        self._wait(lambda: reached("collecting", len(links & run.final) / len(links)), "some counts never came")
        named = {member.name: member for member in members.values()}
        slots = [
            Slot(member.address, name, member.id, timing.grid_to_s(plan.delays[member.address]))
            for name in self.boards
            if (member := named.get(name))
        ]
        return Trial(
            version=version,
            scheduler=plan.scheduler,
            cycles=cycles,
            slots=slots,
            airtime_s=snapshot.report.airtime_ps / 1e12,
            packet_s=plan.seconds("packet"),
            cycle_s=plan.seconds("cycle"),
            started_s=started_s,
            superframe_s=plan.seconds("period"),
            superframe_cycles=plan.cycles,
        )

    def _plan(self, job: Callable[[], Plan]) -> Plan:
        planning_job = self._bench.submit(job)
        try:
            while not planning_job.done():
                self._step()
        finally:
            wait([planning_job])  # a solver's native code aborts if Python is torn down under it
        return planning_job.result()

    def _rest(self) -> None:
        snapshot = self._network.snapshot()
        rest = planning.rest(snapshot.slot_ps, snapshot.addresses[-1] + 1)
        self._switch(replace(rest, timetable={**rest.timetable, "guard": _WIDEST_GUARD}))

    def _switch(self, plan: Plan) -> int:
        network = self._network
        self._wait(lambda: self._coordinator.ready, "the gateway stayed busy")
        before = network.running
        self._on_air |= bool(plan.cycles)
        self._coordinator.push(plan)
        self._wait(lambda: network.running is not before, "the schedule did not start")
        if not network.running or network.running.timetable is not plan.timetable:
            raise BoardError("the gateway runs another schedule than the test's: check its cable and power.")
        self._on_air = bool(plan.cycles)
        return network.running.version

    def _wait(self, done: Callable[[], bool], failure: str) -> None:
        running = self._network.running
        patience_s = _STEP_SUPERFRAMES * (running.seconds("period") if running else 0.1)
        deadline_s = self._network.time_s + patience_s
        while not done():
            if self._network.time_s > deadline_s:
                raise BoardError(f"{failure} within {patience_s:.0f} s: check that every board hears the gateway well.")
            self._step()

    def _step(self) -> None:
        """Every wait goes by the gateway's superframes, so this raises when they stop."""
        coordinator, port = self._coordinator, self._session.link.port
        before_s = self._network.time_s
        self._take(self._session.step())
        if self._network.time_s != before_s or self._ticked_s is None:
            self._ticked_s = self._bench.now_s()
        self._session.check_gateway()
        if coordinator.hello.profile.token != self._token:
            raise BoardError(f"the gateway on {port} restarted during the test: check its cable and power.")
        if self._bench.now_s() > self._ticked_s + 2 * GREETING_S:
            raise BoardError(f"the gateway on {port} has fallen silent: check its cable and power.")

    def _take(self, events: list[Event]) -> None:
        for event in events:
            if event.kind == "joined":
                self._note("joined", event.data["board"])
            elif event.kind == "warning":
                self._note("warning", event.data["message"])
                if event.data["cause"] in _REFUSALS:
                    self._refusals[event.data["board"]] = event.data["message"]
                elif event.data["cause"] == "refused":
                    raise BoardError(event.data["message"])

    def _stage(self, stage: str, share: float) -> None:
        stages = self.results.stages
        if not stages or stages[-1].text != stage:
            self._note("stage", stage)
        if self._progress:
            self._progress(stage, share)

    def _note(self, kind: str, data: Any) -> None:
        time_s = round(self._bench.now_s(), 6)
        self.results.note(time_s, kind, data)
        if self._recorder:
            self._recorder.write(time_s, kind, data)

    def _tap(self, direction: str, data: bytes) -> None:
        if self._recorder and data:
            self._recorder.write(round(self._bench.now_s(), 6), direction, data.hex())
