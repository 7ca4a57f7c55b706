"""Serve simulated boards on pseudo-terminals, and print "NAME PATH" for each.

Lines on standard input inject faults: reboot NAME, off NAME, on NAME, unplug NAME, replug NAME, noise NAME SHARE,
boot-text NAME, no-radio NAME and radio NAME. The line "truth" prints what became of the frames so far, as JSON.
"""

import argparse
import math
import sys
from pathlib import Path

from rangeslot.commands._network_flags import ENGINE_FLAGS, add_engine_flags
from rangeslot.errors import BoardError, InputError
from rangeslot.units import parse_duration
from rangeslot_hil.bench import read_places, world_options
from rangeslot_hil.commands._chip_flag import add_chip_flag
from rangeslot_hil.mock import Violation, World
from rangeslot_hil.mock.options import ENGINES
from rangeslot_hil.mock.processors.costs import MODELS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "positions", metavar="POSITIONS", help="a CSV of name,x,y[,z] in metres, or a track: time_s,name,x,y[,z]"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of clocks, noise and loss (default: 0)")
    parser.add_argument("--board", choices=MODELS, help="the cost model (default: esp32)")
    add_chip_flag(parser)
    parser.add_argument("--loss", type=float, default=0.0, metavar="SHARE", help="of frames, 0 to 1 (default: 0)")
    add_engine_flags(parser, ENGINES)
    parser.add_argument("--blank", action="store_true", help="boards have only MicroPython, until they are flashed")
    about = "each board's antenna delay is off by up to this much range, until it is calibrated (default: 0)"
    parser.add_argument("--antenna-error", type=float, default=0.0, metavar="M", help=about)
    parser.add_argument("--dir", type=Path, help="keep a link to each port in this folder, under its board's name")
    parser.add_argument("--duration", metavar="TIME", help="stop after this much simulated time, such as 60s")


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals; use --mock on the run or hil command")
    from rangeslot_hil.mock import server  # its imports exist only where pseudo-terminals do

    duration_s = math.inf if args.duration is None else parse_duration(args.duration)
    positions, tracks = read_places(args.positions)
    options = {flag: value for flag in ("board", "chip", *ENGINE_FLAGS) if (value := getattr(args, flag)) is not None}
    options |= {"blank": args.blank, "antenna_error_m": args.antenna_error}
    with World(positions, seed=args.seed, loss=args.loss, tracks=tracks, **world_options(**options)) as world:
        if args.dir:
            args.dir.mkdir(parents=True, exist_ok=True)
        try:
            server.Server(world, args.dir and args.dir.absolute()).serve(duration_s)
        except Violation as violation:
            raise BoardError(f"{violation}; this is a fault in the firmware, so please report it") from violation
    return 0
