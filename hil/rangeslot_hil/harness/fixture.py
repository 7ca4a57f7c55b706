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
from rangeslot_hil.harness import rigfile
from rangeslot_hil.harness.precheck import precheck
from rangeslot_hil.harness.runner import Harness
from rangeslot_hil.harness.testbed import Testbed
from rangeslot_hil.mock import World
from rangeslot_hil.mock.air.medium import as_point

_DEFAULT_BOARDS = 4


def hardware(rig_file: Path) -> Testbed:
    return Testbed(rigfile.read_rig(rig_file), mock=None)


def simulated(layout: str | Path | Mapping[str, Sequence[float]], root: Path, options: Mapping[str, Any]) -> Testbed:
    """`layout` is a file under `root`, or positions by name, or empty for a corner of the workshop."""
    layout = layout or dict(islice(read_positions(rigfile.WORKSHOP).items(), _DEFAULT_BOARDS))
    if isinstance(layout, Mapping):
        return Testbed(rigfile.at_positions("the layout", {name: as_point(at) for name, at in layout.items()}), options)
    return Testbed(rigfile.read_layout(root / layout), options)


class RigUnderTest:
    """Boards that have joined. A measurement is a dict with the keys of `rangeslot hil --json`."""

    def __init__(self, testbed: Testbed, harness: Harness) -> None:
        self._testbed = testbed
        self._harness = harness

    @property
    def source(self) -> str:
        """`mock` or `hardware`."""
        return self._testbed.results.source

    @property
    def boards(self) -> list[str]:
        return self._harness.boards

    @property
    def world(self) -> World | None:
        """The simulation, for injecting faults; None on ports."""
        return self._testbed.world

    def measure(self, cycles: int | None = None, scheduler: str | None = None) -> dict[str, Any]:
        """Plan and measure. The defaults are the rig file's cycles and its first scheduler."""
        scheduler = scheduler or next(iter(self._testbed.rig.schedulers), None)
        self._harness.forget_baseline()
        return self._testbed.results.result(self._harness.measure(self._cycles(cycles), scheduler))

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
        precheck(replace(self._testbed.rig, boards=self.boards), self._testbed.options, *given)
        self._harness.forget_baseline()
        return self._testbed.results.result(self._harness.measure_delays(self._cycles(cycles), *given))

    def _cycles(self, cycles: int | None) -> int:
        return self._testbed.rig.cycles if cycles is None else cycles
