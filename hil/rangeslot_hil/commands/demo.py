"""Run the whole system on simulated boards, with no hardware.

Eight boards in a workshop join, range each other and get two schedules in turn, and the harness measures both.
"""

import argparse

from rangeslot_hil.harness.rigfile import WORKSHOP, read_layout
from rangeslot_hil.harness.testbed import Testbed
from rangeslot_hil.reports import terminal

_BEFORE = """\
This is a simulation: no hardware is used. The real firmware runs on {boards} simulated ESP32 + DW1000 boards
in a workshop. They join, sync their clocks, range each other, and fire on a collision-free schedule.
"""
_AFTER = """
Next:  rangeslot hil --mock POSITIONS.csv --html report.html   the same on your own layout (name,x,y,z)
       rangeslot flash                                         put the firmware on real boards"""


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options: `rangeslot hil --mock` has them all."""


def run(args: argparse.Namespace) -> int:
    rig = read_layout(WORKSHOP)
    print(_BEFORE.format(boards=len(rig.boards)), flush=True)
    with (
        Testbed(rig, mock={}) as testbed,
        terminal.progress_bar() as progress,
        testbed.harness(progress=progress) as harness,
    ):
        for scheduler in ("best", "orthogonal"):
            harness.measure(rig.cycles, scheduler)
    print(terminal.render(testbed.results) + _AFTER)
    return 0 if testbed.results.passed else 1
