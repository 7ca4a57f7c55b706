"""Measure schedules on boards, real or simulated, and judge the result.

The harness runs a collision-free baseline and then each schedule. From what the boards report it finds the report
cycle, the collision rate, the loss, the fire error and the range error.
"""

import argparse
import json
import sys
from contextlib import ExitStack
from importlib import import_module
from typing import Any, TextIO

from rangeslot import config
from rangeslot.commands._network_flags import ENGINE_FLAGS, add_engine_flags, add_network_flags, integer
from rangeslot.coordinator.options import LIVE_SCHEDULERS, Options
from rangeslot.errors import BoardError, InputError, RangeslotError
from rangeslot.planfile import read_plan
from rangeslot.text import printable
from rangeslot_hil.commands._chip_flag import add_chip_flag
from rangeslot_hil.harness import recording, rigfile
from rangeslot_hil.harness.precheck import precheck
from rangeslot_hil.harness.results import Results
from rangeslot_hil.harness.runner import check_cycles
from rangeslot_hil.harness.testbed import Testbed
from rangeslot_hil.mock import Violation
from rangeslot_hil.mock.options import ENGINES
from rangeslot_hil.mock.processors.costs import MODELS
from rangeslot_hil.reports import terminal
from rangeslot_hil.reports.files import check_distinct, replacing

_REPORTS = {"junit": "junit", "html": "page", "csv": "links"}  # each flag's module, imported only if it is used
_MOCK_FLAGS = ("board", "chip", "loss", *ENGINE_FLAGS)
_INTERRUPTED = 130


def configure(parser: argparse.ArgumentParser) -> None:
    boards = parser.add_argument_group("boards (choose one)").add_mutually_exclusive_group(required=True)
    about = "simulate a CSV of name,x,y[,z], a track of time_s,name,x,y[,z], or a rig file (.toml)"
    boards.add_argument("--mock", metavar="POSITIONS", help=about)
    boards.add_argument("--rig", metavar="FILE", help="the boards of a rig file, on its ports")
    boards.add_argument("--port", nargs="+", action="extend", help="cabled boards; the first becomes the gateway")
    boards.add_argument("--replay", metavar="FILE", help="no boards: work the result out again from a recording")
    test = parser.add_argument_group("test")
    about = f"report cycles to measure (default: {rigfile.DEFAULT_CYCLES})"
    test.add_argument("--cycles", type=integer, metavar="N", help=about)
    about = f"one or more of {', '.join(LIVE_SCHEDULERS)}, side by side (default: {Options.scheduler})"
    test.add_argument("--scheduler", dest="schedulers", nargs="+", action="extend", metavar="S", help=about)
    test.add_argument("--schedule", metavar="PLAN.json", help="run these delays, as `rangeslot plan --json` writes")
    test.add_argument("--allow-collisions", action="store_true", help="run them even if the checker refuses")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of the table")
    output.add_argument("--junit", metavar="FILE", help="write JUnit XML")
    output.add_argument("--html", metavar="FILE", help="write a self-contained report")
    output.add_argument("--csv", metavar="FILE", help="write a row for each link")
    output.add_argument("--record", metavar="FILE", help="write the serial traffic, for --replay")
    mock = parser.add_argument_group("mock")
    mock.add_argument("--board", type=str.lower, choices=MODELS, help="the cost model (default: esp32)")
    add_chip_flag(mock)
    mock.add_argument("--loss", type=float, metavar="SHARE", help="of frames on each link, 0 to 1 (default: 0)")
    add_engine_flags(mock, ENGINES)
    add_network_flags(parser, scheduler=False)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    with ExitStack() as stack:
        files = {
            flag: stack.enter_context(replacing(path))
            for flag in (*_REPORTS, "record")
            if (path := getattr(args, flag)) is not None
        }
        results = _test(args, files.pop("record", None)) if args.replay is None else recording.replay(args.replay)
        for flag, file in files.items():
            file.write(import_module(f"rangeslot_hil.reports.{_REPORTS[flag]}").render(results))
    for warning in results.warnings:
        if warning.text != results.error:
            print(f"rangeslot: warning: {printable(warning.text)}", file=sys.stderr)
    if results.measurements:
        print(json.dumps(results.to_json(), indent=2) if args.json else terminal.render(results).rstrip())
    if results.error:
        print(f"rangeslot: {printable(results.error)}", file=sys.stderr)
        return results.exit_code
    return 0 if results.passed else 1


def _check_flags(args: argparse.Namespace) -> None:
    given = {key for key, value in vars(args).items() if value is not None and value is not False}
    if args.replay is not None and given - {"replay", "json", "handler", *_REPORTS}:
        raise InputError(
            "a replay runs no boards and takes only --json, --junit, --html and --csv: leave the rest out."
        )
    if args.mock is None and (flag := next((flag for flag in _MOCK_FLAGS if flag in given), None)):
        raise InputError(f"--{flag} is for simulated boards: leave it out, or use --mock.")
    if args.allow_collisions and args.schedule is None:
        raise InputError("--allow-collisions is for a schedule of your own: give one with --schedule.")
    flags = ("mock", "rig", "replay", "schedule", "image", "hook", "key_file", "record", *_REPORTS)
    check_distinct({f"--{flag.replace('_', '-')}": getattr(args, flag) for flag in flags})


def _rig(args: argparse.Namespace) -> rigfile.Rig:
    if args.mock is not None:
        return rigfile.read_layout(args.mock)
    return rigfile.on_ports(args.port) if args.port else rigfile.read_rig(args.rig)


def _test(args: argparse.Namespace, record: TextIO | None) -> Results:
    """Bad input raises before any board is touched. A later failure goes into the results, so that reports tell it."""
    rig = _rig(args)
    outputs = {f"--{flag}": getattr(args, flag) for flag in ("record", *_REPORTS)}
    check_distinct({"the rig's key_file": rig.network.get("key_file"), **outputs})
    cycles = rig.cycles if args.cycles is None else check_cycles(args.cycles)
    plan = None if args.schedule is None else read_plan(args.schedule)
    schedulers = _schedulers(args.schedulers or []) or ([] if plan else rig.schedulers or [Options.scheduler])
    mock = {flag: value for flag in _MOCK_FLAGS if (value := getattr(args, flag)) is not None}
    with Testbed(rig, None if args.mock is None else mock, args) as testbed:
        results = testbed.results
        if plan:
            precheck(rig, testbed.options, plan.delays_s, plan.period_s, args.allow_collisions)
        recorder = recording.Recorder(record, results) if record else None
        error: dict[str, Any] = {}
        try:
            with terminal.progress_bar() as progress, testbed.harness(recorder, progress) as harness:
                if plan:
                    harness.measure_delays(cycles, plan.delays_s, plan.period_s, args.allow_collisions)
                for scheduler in schedulers:
                    harness.measure(cycles, scheduler)
        except RangeslotError as failure:
            error = {"message": str(failure), "exit_code": failure.exit_code}
        except Violation as violation:
            message = f"{violation}; this is a fault in the firmware, so please report it."
            error = {"message": message, "exit_code": BoardError.exit_code}
        except KeyboardInterrupt:
            error = {"message": "the test was interrupted.", "exit_code": _INTERRUPTED}
        if error:
            results.note(testbed.now_s, "error", error)
        if recorder:
            recorder.finish(results.time_s, error)
    return results


def _schedulers(words: list[str]) -> list[str]:
    """Spaces or commas may part the names."""
    try:
        names = [config.choice(LIVE_SCHEDULERS)(name) for word in words for name in word.strip(",").split(",")]
    except InputError as error:
        raise InputError(f"--scheduler: {error}") from None
    return list(dict.fromkeys(names))
