"""What the `rig` fixture gives a test."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from rangeslot.errors import InputError
from rangeslot.networkfile import read_positions
from rangeslot.planfile import Plan, read_plan
from rangeslot_hil import rigfile
from rangeslot_hil.harness import Harness
from rangeslot_hil.mock import World
from rangeslot_hil.mock.air import as_point
from rangeslot_hil.precheck import precheck
from rangeslot_hil.stand import Stand

_DEFAULT_BOARDS = 4


def hardware(rig_file: Path) -> Stand:
    return Stand(rigfile.read_rig(rig_file), mock=None)


def simulated(layout: str | Path | Mapping[str, Sequence[float]], root: Path, options: Mapping[str, Any]) -> Stand:
    """`layout` is a file under `root`, or positions by name, or empty for a corner of the workshop."""
    layout = layout or dict(islice(read_positions(rigfile.WORKSHOP).items(), _DEFAULT_BOARDS))
    if isinstance(layout, Mapping):
        return Stand(rigfile.at_positions("the layout", {name: as_point(at) for name, at in layout.items()}), options)
    return Stand(rigfile.read_layout(root / layout), options)


class RigUnderTest:
    """Boards that have joined. A measurement is a dict with the keys of `rangeslot hil --json`."""

    def __init__(self, stand: Stand, harness: Harness) -> None:
        self._stand = stand
        self._harness = harness

    @property
    def source(self) -> str:
        """`mock` or `hardware`."""
        return self._stand.outcome.source

    @property
    def boards(self) -> list[str]:
        return self._harness.boards

    @property
    def world(self) -> World | None:
        """The simulation, for injecting faults; None on ports."""
        return self._stand.world

    def measure(self, cycles: int | None = None, scheduler: str | None = None) -> dict[str, Any]:
        """Plan and measure. The defaults are the rig file's cycles and its first scheduler."""
        scheduler = scheduler or next(iter(self._stand.rig.schedulers), None)
        self._harness.forget_baseline()
        return self._stand.outcome.result(self._harness.measure(self._cycles(cycles), scheduler))

    def measure_schedule(
        self,
        schedule: Mapping[str, float] | str | os.PathLike[str],
        cycles: int | None = None,
        *,
        allow_collisions: bool = False,
    ) -> dict[str, Any]:
        """Measure a plan file, or each board's delay in seconds. One that the checker refuses raises ValueError."""
        plan = Plan(dict(schedule)) if isinstance(schedule, Mapping) else read_plan(schedule)
        for name, delay_s in plan.delays_s.items():
            if not 0 <= delay_s < math.inf:
                raise InputError(f"the delay of {name} is {delay_s}: give a number of seconds, zero or more.")
        given = (plan.delays_s, plan.period_s, allow_collisions)
        precheck(replace(self._stand.rig, boards=self.boards), self._stand.options, *given)
        self._harness.forget_baseline()
        return self._stand.outcome.result(self._harness.measure_delays(self._cycles(cycles), *given))

    def _cycles(self, cycles: int | None) -> int:
        return self._stand.rig.cycles if cycles is None else cycles
