"""Everything that a test found. It is built from the gateway's messages and the harness's notes alone, so that a
recording of those two gives it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rangeslot_hil.harness.counters import Counters, Run
from rangeslot_hil.harness.measurement import Baseline, Measurement, Point, Slot, Trial
from rangeslot_hil.harness.verdict import judge
from rangeslot_protocol.message import Message

JSON_FORMAT = 1


@dataclass(frozen=True)
class Moment:
    time_s: float
    text: str


@dataclass
class Results:
    """`source` is `mock` or `hardware`. `error` is why the test stopped early, and `exit_code` goes with it."""

    title: str
    source: str
    limits: Mapping[str, float]
    positions: Mapping[str, Point]
    replayed: bool = False
    engines: Mapping[str, Any] = field(default_factory=dict)  # `World.engines` and `.chips`; empty on ports
    measurements: list[Measurement] = field(default_factory=list)
    stages: list[Moment] = field(default_factory=list)  # each lasts until the next
    joins: list[Moment] = field(default_factory=list)
    warnings: list[Moment] = field(default_factory=list)
    time_s: float = 0.0
    error: str | None = None
    exit_code: int = 0
    counters: Counters = field(default_factory=lambda: Counters(0))
    _before: Run = field(default_factory=Run)
    _baseline: Baseline = field(default_factory=lambda: Baseline({}, Run().ranges))

    def take(self, message: Message) -> None:
        self.counters.take(message)

    def note(self, time_s: float, kind: str, data: Any) -> None:
        """Take one of the harness's notes, which are plain JSON. An unknown kind is passed over."""
        self.time_s = time_s
        moments = {"stage": self.stages, "joined": self.joins, "warning": self.warnings}
        if kind in moments:
            moments[kind].append(Moment(time_s, data))
        elif kind == "count":
            self.counters = Counters(data)
        elif kind in ("baseline", "measured", "discarded"):
            trial = Trial(**{**data, "slots": [Slot(**slot) for slot in data["slots"]]})
            run = self.counters.run(trial.version)
            if kind == "baseline":
                self._baseline = Baseline(run.receptions(trial.cycles, dict.fromkeys(trial.addresses, 0)), run.ranges)
            elif kind == "measured":
                doubtful = {slot.address: shift for slot, shift in self.out_of_step(trial)}
                self.measurements.append(Measurement(trial, run, doubtful, self._baseline, self.positions))
            self._before = run
        elif kind == "error":
            self.error, self.exit_code = data["message"], data["exit_code"]

    def out_of_step(self, trial: Trial) -> list[tuple[Slot, int]]:
        """For the trial that has just run, by how many cycles each board may have missed its start."""
        run = self.counters.run(trial.version)
        return [(slot, run.out_of_step(slot.address, self._before, trial.superframe_cycles)) for slot in trial.slots]

    @property
    def engine(self) -> str:
        """What ran the firmware, in words, or nothing if that is not known."""
        engine, emulated = self.engines.get("engine", ""), self.engines.get("emulated")
        if not emulated:
            return str(engine)
        some = f" on {', '.join(emulated)}, the rest modelled" if set(self.positions) - set(emulated) else ""
        return f"{engine} with MicroPython {self.engines.get('image_version')}{some}"

    @property
    def chip(self) -> str:
        """The radios that were modelled, in words, or nothing if that is not known."""
        chips = self.engines.get("chips")
        kinds = chips.values() if isinstance(chips, dict) else [self.engines.get("chip", "")]
        return " and ".join(sorted({str(kind).upper() for kind in kinds}))

    @property
    def origin(self) -> str:
        """Where the figures come from, as every report says."""
        origin = "Simulated boards (the mock), not hardware" if self.source == "mock" else "Hardware"
        if self.chip:
            origin += f"; chip: {self.chip}"
        if self.engine not in ("", "python"):
            origin += f"; engine: {self.engine}"
        return f"{origin}; replayed from a recording" if self.replayed else origin

    def checks(self, measurement: Measurement) -> dict[str, str | None]:
        return judge(measurement, self.limits)

    def failures(self, measurement: Measurement) -> list[str]:
        return [failure for failure in self.checks(measurement).values() if failure]

    @property
    def passed(self) -> bool:
        return bool(self.measurements) and not self.error and not any(map(self.failures, self.measurements))

    def result(self, measurement: Measurement) -> dict[str, Any]:
        """One schedule's JSON."""
        failures = self.failures(measurement)
        verdict = {"passed": not failures, "failures": failures, "limits": dict(self.limits)}
        return {"format": JSON_FORMAT, "source": self.source, **self.engines, **verdict, **measurement.figures}

    def to_json(self) -> dict[str, Any]:
        """The first schedule's figures, under the verdict on them all."""
        each = [self.result(measurement) for measurement in self.measurements]
        if len(each) == 1 and not self.error:
            return each[0]
        failures = [f"{m.label}: {failure}" for m in self.measurements for failure in self.failures(m)]
        failures += [self.error] if self.error else []
        return each[0] | {"passed": self.passed, "failures": failures, "compared": each}
