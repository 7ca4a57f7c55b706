"""Redraw the paper's experiments as CSV tables and plots.

size: report cycle against the number of nodes, for dense, outlier and sparse layouts. spread: report cycle against the
size of the layout. errors: interference-free fraction against arrival error and guard. rate: bit rate per node against
CDMA. All four take about ten minutes; --layouts 2 gives a first look in under one. A seed gives the same tables on
every run.
"""

import argparse
import csv
import json
import math
import re
from dataclasses import asdict, replace
from pathlib import Path

from rangeslot.errors import InputError
from rangeslot.scheduling._solvers import NO_PYVRP, has_pyvrp
from rangeslot.study.experiments import EXPERIMENTS, Row, Settings, Study
from rangeslot.text import print_note, printable, quoted

_FORMAT = 1
_MOST_NODES = 150  # beyond this, ipa takes too long on sparse layouts
_MOST_LAYOUTS = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help=f"{', '.join(EXPERIMENTS)}; default: all")
    parser.add_argument("--out", default="study", metavar="FOLDER", help="where the files go (default: study)")
    parser.add_argument("--layouts", type=int, metavar="N", help="for each point (default: 32, and 100 for errors)")
    parser.add_argument("--nodes", metavar="N,N,...", help="for size and rate (default: 10 to 100 in tens)")
    parser.add_argument(
        "--effort",
        type=float,
        default=Settings.effort,
        metavar="X",
        help="for best at 100 nodes (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(args: argparse.Namespace) -> int:
    experiments = list(dict.fromkeys(name.lower() for name in args.experiments)) or list(EXPERIMENTS)
    for name in set(experiments) - set(EXPERIMENTS):
        raise InputError(f"there is no experiment {quoted(name)}; choose from {', '.join(EXPERIMENTS)}.")
    settings, folder = _settings(args), Path(args.out)
    folder.mkdir(parents=True, exist_ok=True)
    if not has_pyvrp():
        print_note(NO_PYVRP)

    from rich.console import Console
    from rich.progress import Progress

    from rangeslot.plotting import save
    from rangeslot.study.figures import draw

    written = []
    with Progress(console=Console(stderr=True)) as progress:
        study = Study(settings, lambda nodes: progress.advance(task, nodes))
        task = progress.add_task("", total=study.work(experiments))
        for name in experiments:
            progress.update(task, description=name)
            files = [folder / f"{name}.{suffix}" for suffix in ("csv", "png", "json")]
            files[0].touch()  # a folder that cannot be written fails now, not after the work
            rows = study.run(name)
            _write_table(files[0], rows)
            save(draw(name, rows), files[1])
            files[2].write_text(json.dumps({"format": _FORMAT, "experiment": name, **asdict(settings)}) + "\n")
            written += files
    print("\n".join(printable(str(file)) for file in written))
    return 0


def _settings(args: argparse.Namespace) -> Settings:
    if not 0 <= args.effort < math.inf:
        raise InputError(f"--effort: {args.effort:g} is out of range; give a number, zero or more.")
    settings = Settings(effort=args.effort, seed=args.seed % 2**63)
    if args.layouts is not None:
        if not 1 <= args.layouts <= _MOST_LAYOUTS:
            raise InputError(f"--layouts: {args.layouts} is out of range; give 1 to {_MOST_LAYOUTS:,}.")
        settings = replace(settings, layouts=args.layouts, error_layouts=args.layouts)
    if args.nodes is not None:
        words = re.split(r"[,;\s]+", args.nodes.strip(",; "))
        if not all(re.fullmatch("[0-9]{1,3}", word) and 2 <= int(word) <= _MOST_NODES for word in words):
            raise InputError(
                f"--nodes: {quoted(args.nodes)} is not a list of sizes from 2 to {_MOST_NODES}; try 10,20,30."
            )
        settings = replace(settings, nodes=tuple(sorted(set(map(int, words)))))
    return settings


def _write_table(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(rows[0])
        table.writerows([f"{cell:.7g}" if isinstance(cell, float) else cell for cell in row.values()] for row in rows)
