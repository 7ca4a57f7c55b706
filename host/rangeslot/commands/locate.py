"""Work out where the boards are, from a file of ranges.

FILE is a log (time_s,a,b,range_m, a table with a column for each anchor, or what `rangeslot run --json` printed), or a
site with no times. Without --anchors the boards are surveyed in a frame of their own.
"""

import argparse
import csv
import io
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress
from scipy import ndimage

from rangeslot.commands._table import table
from rangeslot.errors import InputError
from rangeslot.networkfile import Log, read_log, read_network, read_positions
from rangeslot.networkfile._names import name_key
from rangeslot.positioning import Fix, Tracker
from rangeslot.positioning._fix import RADIUS_95
from rangeslot.positioning._history import History
from rangeslot.text import csv_cell, print_note, quoted

_HZ = 0.001, 1000
_BATCH = 20_000  # readings
_PAUSE_S = 60.0  # of silence, after which no fixes are made until the log goes on


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--anchors", metavar="FILE", help="the boards whose places are known: name,x,y[,z]")
    parser.add_argument("--height", type=float, metavar="M", help="the height of every board that is not an anchor")
    parser.add_argument("--flat", action="store_true", help="all boards are in one plane")
    parser.add_argument("--hz", type=float, default=1.0, metavar="N", help="fixes in a second of the log (default: 1)")
    parser.add_argument("--json", action="store_true", help="print each fix as a `positions` event, one a line")
    parser.add_argument("--plot", metavar="FILE", help="draw the boards and their trails to a .png, .svg or .pdf")
    parser.add_argument("--save-anchors", metavar="FILE", help="write the boards that stood still as an anchors file")


def run(args: argparse.Namespace) -> int:
    _check(args)
    log = _read(args.file)
    for note in log.notes:
        print_note(note)
    anchors = {} if args.anchors is None else _anchors(args.anchors, log.names)
    tracker, history = Tracker(anchors, height_m=args.height, flat=args.flat), History()
    hidden = not sys.stderr.isatty() or (args.json and sys.stdout.isatty())
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, disable=hidden) as progress:
        task = progress.add_task("locating", total=len(log.range_m))
        for time_s, done in _feed(tracker, log, args.hz):
            fix = tracker.fix(time_s)
            history.add(fix)
            if args.json:
                print(json.dumps({"event": "positions", "time_s": time_s, **fix.to_json()}))
            if not hidden:
                progress.update(task, completed=done)
    if not args.json:
        _show(fix, anchors, None if log.time_s is None else time_s)
    if args.plot is not None:
        from rangeslot.commands._locate_plot import plot_positions

        plot_positions(args.plot, history, fix, set(anchors))
    if args.save_anchors is not None:
        _save(args.save_anchors, history)
    return 0


def _check(args: argparse.Namespace) -> None:
    if not _HZ[0] <= args.hz <= _HZ[1]:
        raise InputError(f"--hz {args.hz:g} is out of range; give a rate from {_HZ[0]} to {_HZ[1]}.")
    if args.plot is not None:
        from rangeslot.plotting import check_target

        check_target(args.plot)
    if args.save_anchors is not None:
        target = Path(args.save_anchors)
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"{target}: no file can be written there; give a file's name in a folder that exists.")
        if target.exists() and any(p and Path(p).exists() and target.samefile(p) for p in (args.file, args.anchors)):
            raise InputError(f"{target}: --save-anchors would overwrite this input; choose another name.")


def _read(path: str) -> Log:
    """A table of positions stands for the ranges among them."""
    try:
        return read_log(path)
    except InputError as refusal:
        try:
            site = read_network(path)
        except InputError:
            raise refusal from None
        if site.positions_m is None or len(site.names) < 2:
            raise
    a, b = np.array(np.triu_indices(len(site.names), 1), dtype=np.int32)
    return Log(list(site.names), None, a, b, site.ranges_m[a, b], notes=site.notes)


def _anchors(path: str, names: list[str]) -> dict[str, tuple[float, float, float]]:
    """Under the names as the log spells them."""
    spelled = {name_key(written(name)): name for written in (csv_cell, str) for name in names}
    anchors = {spelled.get(name_key(name), name): point for name, point in read_positions(path).items()}
    unheard = [name for name in anchors if name_key(name) not in spelled]
    if len(unheard) == len(anchors):
        raise InputError(
            f"{path}: none of its anchors ({_some(unheard)}) is in the log, which has {_some(names)};"
            " give the boards the same names in both."
        )
    if unheard:
        print_note(f"the log has no range to these anchors: {_some(unheard)}")
    if len(anchors) - len(unheard) == len(names):
        print_note("every board of the log is an anchor; take those to be located out of the anchors file")
    return anchors


def _feed(tracker: Tracker, log: Log, hz: float) -> Iterator[tuple[float, int]]:
    """Give the tracker what each fix needs, then yield the fix's time and the count of readings up to it."""
    names, times = np.array(log.names, dtype=object), log.time_s
    quality = np.ones(len(log.range_m)) if log.quality is None else log.quality
    if times is None:
        pairs = np.minimum(log.a, log.b).astype(np.int64) * len(names) + np.maximum(log.a, log.b)
        pairs, labels = np.unique(pairs, return_inverse=True)
        ranges, quality = (ndimage.median(values, labels, np.arange(len(pairs))) for values in (log.range_m, quality))
        tracker.add(0.0, names[pairs // len(names)], names[pairs % len(names)], ranges, quality)
        yield 0.0, len(log.range_m)
        return
    tick, given = math.ceil(times[0] * hz), 0
    last = max(tick, math.floor(times[-1] * hz + 1e-6))
    while tick <= last:
        time_s = tick / hz
        done = int(times.searchsorted(time_s, side="right"))
        if 0 < done < len(times) and time_s - times[done - 1] > _PAUSE_S:
            tick = max(tick + 1, math.ceil(times[done] * hz))
            last = max(last, tick)
            continue
        if done > given:
            part = slice(given, given := max(done, given + _BATCH))
            tracker.add(times[part], names[log.a[part]], names[log.b[part]], log.range_m[part], quality[part])
        yield time_s, done
        tick += 1


def _show(fix: Fix, anchors: dict[str, tuple[float, float, float]], time_s: float | None) -> None:
    rows = [["Board", "x (m)", "y (m)", "z (m)", "95 % within", ""]]
    marks = {reason: f"({mark})" for mark, reason in enumerate(dict.fromkeys(fix.reasons.values()), 1)}
    for name, point in fix.positions_m.items():
        sigma = fix.sigma_m[name]
        within = "anchor" if name in anchors else "not placed" if sigma is None else f"{RADIUS_95 * sigma:.2f} m"
        place = [f"{round(value, 2) + 0.0:7.2f}" for value in point] if point else [""] * 3
        rows.append([name, *place, within, marks.get(fix.reasons.get(name, ""), "")])
    if time_s is not None:
        print(f"The last fix, at {time_s:.12g} s. --json prints them all.\n")
    print(table(rows))
    if marks:
        print("", *(f"{mark} {reason[0].upper()}{reason[1:]}." for reason, mark in marks.items()), sep="\n")


def _save(path: str, history: History) -> None:
    still, others = history.at_rest()
    if not still:
        raise InputError(f"{path} was not written, as no board was both placed and still; survey boards at rest.")
    if others:
        print_note(f"left out of {path}, as they moved or were not placed: {_some(others)}")
    text = io.StringIO()
    rows = ([csv_cell(name), *(f"{round(value, 4) + 0.0:.4f}" for value in point)] for name, point in still.items())
    csv.writer(text, lineterminator="\n").writerows([["name", "x", "y", "z"], *rows])
    Path(path).write_text(text.getvalue(), encoding="utf-8")


def _some(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:8])) + f" and {len(names) - 8} more" * (len(names) > 8)
