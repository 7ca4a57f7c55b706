"""Run the whole system on simulated boards, with no hardware.

Eight boards in a workshop join, range each other and get two schedules in turn, and the harness measures both. With
--web, boards walk about a hall instead, on a live map in your browser.
"""

import argparse
import tempfile
from pathlib import Path

from rangeslot.commands.run import add_web_flag, serve
from rangeslot.daemon._settings import load_settings
from rangeslot_hil.commands._chip_flag import add_chip_flag
from rangeslot_hil.commands._hall import hall_settings
from rangeslot_hil.harness.rigfile import WORKSHOP, read_layout
from rangeslot_hil.harness.testbed import Testbed
from rangeslot_hil.reports import terminal

_BEFORE = """\
This is a simulation: no hardware is used. The real firmware runs on {boards} simulated ESP32 + {chip} boards
in a workshop. They join, sync their clocks, range each other, and fire on a collision-free schedule.
"""
_AFTER = """
Next:  rangeslot demo --web                                    walking boards on a live map
       rangeslot hil --mock POSITIONS.csv --html report.html   the same on your own layout (name,x,y,z)
       rangeslot flash                                         put the firmware on real boards"""
_BEFORE_MAP = """\
This is a simulation: no hardware is used. Three boards walk among five anchors, and the map shows where their
ranges put them. Open its address in a browser. It runs for an hour, or until Ctrl-C.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """`rangeslot hil --mock` and `rangeslot run --mock` have all the other options."""
    add_web_flag(parser, "show walking boards on a live map")
    add_chip_flag(parser)


def run(args: argparse.Namespace) -> int:
    return _map(args.web, args.chip) if args.web is not None else _measure(args.chip)


def _map(address: str, chip: str | None) -> int:
    with tempfile.TemporaryDirectory() as folder:
        settings = load_settings(None, {**hall_settings(Path(folder)), "web": address, "chip": chip})
        print(_BEFORE_MAP, flush=True)
        serve(settings, as_log=True)
    return 0


def _measure(chip: str | None) -> int:
    rig = read_layout(WORKSHOP)
    with Testbed(rig, mock={"chip": chip} if chip else {}) as testbed:
        print(_BEFORE.format(boards=len(rig.boards), chip=testbed.results.chip), flush=True)
        with terminal.progress_bar() as progress, testbed.harness(progress=progress) as harness:
            for scheduler in ("best", "orthogonal"):
                harness.measure(rig.cycles, scheduler)
    print(terminal.render(testbed.results) + _AFTER)
    return 0 if testbed.results.passed else 1
