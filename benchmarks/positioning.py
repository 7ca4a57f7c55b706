"""Holds positioning to its targets: on real logs, for speed, and through the whole stack on the mock. Not on Windows.

The real logs are third-party files in ../shared/data/real, and are skipped when absent. Errors are horizontal. A survey
is first shifted, turned and mirrored on to the truth, but not scaled. Times are CPU times, of one thread.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orthogonal_procrustes

from rangeslot.networkfile import read_positions
from rangeslot.positioning import Tracker

REAL = Path(__file__).resolve().parents[2] / "shared" / "data" / "real"
ANCHORS = np.array([(0, 0, 2.5), (12, 0, 0.3), (12, 10, 2.5), (0, 10, 0.3), (6, -1, 2.8)])
SPEED_M_S = RADIUS_M = 2.0
SETTLE_S = 1.0  # on the mock, from the first fix of all boards
Floats = NDArray[np.float64]
Event = dict[str, Any]


def rangeslot(*words: object) -> tuple[list[Event], float]:
    """The command's events, and its CPU time with start-up."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([sys.executable, "-m", "rangeslot", *map(str, words), "--json"], capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode(errors="replace"))
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return list(map(json.loads, done.stdout.splitlines())), cpu_s


def score(events: list[Event], names: list[str], truth: Floats, survey: bool = False) -> tuple[float, float, float]:
    """The rms error, the share within the stated 95 % circle, and the share placed. `truth` is events × names × 2."""
    found = np.array([[(e["positions_m"].get(name) or [np.nan] * 2)[:2] for name in names] for e in events])
    sigmas = np.array([[e["sigma_m"].get(name) for name in names] for e in events], dtype=float)
    truth, placed = np.broadcast_to(truth, found.shape), ~np.isnan(sigmas)
    for points, true, some in zip(found, truth, placed, strict=True):
        if survey and some.any():
            own, centre = points[some] - points[some].mean(axis=0), true[some].mean(axis=0)
            points[some] = own @ orthogonal_procrustes(own, true[some] - centre)[0] + centre
    errors = np.linalg.norm(found - truth, axis=2)[placed]
    return np.sqrt(np.mean(errors**2)), np.mean(errors <= 2.45 * sigmas[placed]), placed.mean()


def show(label: str, figures: str, met: bool | None) -> bool:
    print(f"{label:44} {figures:66} { {True: 'met', False: 'MISSED', None: ''}[met] }", flush=True)
    return met is not False


def accuracy(label: str, scores: tuple[float, float, float], limit_m: float | None) -> bool:
    rms_m, inside, placed = scores
    figures = f"{rms_m:.3f} m rms{f' (limit {limit_m})' if limit_m else ''}, {inside:.1%} inside, {placed:.1%} placed"
    return show(label, figures, bool(rms_m <= limit_m and placed >= 0.95) if limit_m else None)


def real() -> list[bool]:
    if not REAL.is_dir():
        print("The real logs are absent, so they are skipped.")
        return []
    log, met = REAL / "trolley-ranges.csv", []
    track = np.loadtxt(log, delimiter=",", skiprows=1, usecols=(0, 1, 2))
    for flags in ([], ["--height", 0.97], ["--height", 0.97, "--hz", 10], ["--height", 0.97, "--hz", 50]):
        events, cpu_s = rangeslot("locate", log, "--anchors", REAL / "trolley-anchors.csv", *flags)
        times = [event["time_s"] for event in events]
        truth = np.stack([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2)], axis=1)
        met.append(accuracy(" ".join(["trolley", *map(str, flags)]), score(events, ["tag"], truth[:, None]), 0.08))
        pace = track[-1, 0] / cpu_s
        met.append(show("", f"{pace:.0f} times faster than it ran (least 50)", bool(pace >= 50)))
    for site, limit_m in (("robots-still", 0.15), ("plant", 0.55)):
        events, truths = rangeslot("locate", REAL / f"{site}-ranges.csv")[0], read_positions(REAL / f"{site}.csv")
        names = list(events[-1]["positions_m"])
        truth = np.array([truths[name][:2] for name in names])
        met.append(accuracy(f"{site}, no anchors, last fix", score(events[-1:], names, truth, True), limit_m))
        if len(events) > 1:
            met.append(accuracy(f"{site}, no anchors, every fix", score(events[1:], names, truth, True), limit_m))
    return met


def scene(boards: int, seed: int, time_s: Floats) -> Floats:
    """Times × (anchors, then circling boards) × 3."""
    random = np.random.default_rng(seed)
    centres, phases = random.uniform(3, 7, (boards, 2)) @ [1, 1j], random.uniform(0, 2 * np.pi, boards)
    plan = centres + RADIUS_M * np.exp(
        1j * (phases + np.outer(time_s, (-1) ** np.arange(boards)) * SPEED_M_S / RADIUS_M)
    )
    moving = np.stack([plan.real, plan.imag, np.ones(plan.shape)], axis=2)
    return np.concatenate([np.tile(ANCHORS, (len(time_s), 1, 1)), moving], axis=1)


def crowd(count: int = 64, hz: int = 10, seconds: int = 20) -> list[bool]:
    """Every pair is new at every fix, with 3 cm of noise, a steady 3 cm a link, offsets, and 2 % of wild readings."""
    random, names = np.random.default_rng(0), np.array([f"b{number}" for number in range(count)])
    times, (a, b) = np.arange(hz * seconds) / hz, np.triu_indices(count, 1)
    truth, offsets = scene(count - len(ANCHORS), 0, times), random.normal(0.1, 0.05, count)
    steady = offsets[a] + offsets[b] + random.normal(0, 0.03, len(a))
    tracker, events, costs_s = Tracker(dict(zip(names.tolist(), ANCHORS.tolist(), strict=False))), [], []
    for time_s, points in zip(times, truth, strict=True):
        errors = (
            steady + random.normal(0, 0.03, len(a)) + (random.random(len(a)) < 0.02) * random.exponential(1, len(a))
        )
        readings = names[a].tolist(), names[b].tolist(), np.linalg.norm(points[a] - points[b], axis=1) + errors
        start_s = time.process_time()
        tracker.add(np.full(len(a), time_s), *readings)
        events.append(tracker.fix(time_s).to_json())
        costs_s.append(time.process_time() - start_s)
    load = sum(costs_s) / seconds
    label = f"{count} synthetic boards at {hz} Hz"
    accuracy(label, score(events, names[len(ANCHORS) :].tolist(), truth[:, len(ANCHORS) :, :2]), None)
    return [show("", f"{load:.0%} of one core; the slowest fix took {max(costs_s):.2f} s", load < 1)]


def mock(seconds: float, seed: int, board: str) -> list[bool]:
    names, times = ["A", "B", "C", "D", "E", "p", "q", "r"], np.arange(0, seconds + 1, 0.02)
    with tempfile.TemporaryDirectory() as folder:
        track, anchors = Path(folder, "track.csv"), Path(folder, "anchors.csv")
        rows = [
            f"{time_s:.2f},{name},{x:.4f},{y:.4f},{z}\n"
            for time_s, points in zip(times, scene(3, seed, times), strict=True)
            for name, (x, y, z) in zip(names, points, strict=True)
        ]
        track.write_text("".join(["time_s,name,x,y,z\n", *rows]))
        anchors.write_text("".join(["name,x,y,z\n", *(row.partition(",")[2] for row in rows[: len(ANCHORS)])]))
        flags = "--anchors", anchors, "--hz", 50, "--duration", f"{seconds}s", "--seed", seed, "--board", board
        events = rangeslot("run", "--mock", track, *flags)[0]
    fixes = [event for event in events if event["event"] == "positions"]
    first_s = min((fix["time_s"] for fix in fixes if all(map(fix["positions_m"].get, names))), default=np.inf)
    fixes, label = [fix for fix in fixes if fix["time_s"] >= first_s + SETTLE_S], f"mock, {board}, seed {seed}"
    if len(fixes) < 2:
        return [show(label, "the boards were not all placed in time", False)]
    times = np.array([fix["time_s"] for fix in fixes])
    scores, rate = score(fixes, names[-3:], scene(3, seed, times)[:, -3:, :2]), (len(times) - 1) / np.ptp(times)
    return [
        accuracy(label, scores, 0.08),
        show("", f"{rate:.1f} fixes a second, from {times[0]:.1f} s to {times[-1]:.1f} s", bool(rate >= 49.5)),
        show("", "90 to 99 % inside the stated circle", bool(0.9 <= scores[1] <= 0.99)),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("real", "crowd", "mock"))
    parser.add_argument("--seconds", type=float, default=8.0, help="simulated, on the mock")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--board", default="esp32")
    args = parser.parse_args()
    parts = {"real": real, "crowd": crowd, "mock": lambda: mock(args.seconds, args.seed, args.board)}
    return int(not all([met for name, part in parts.items() if args.only in (None, name) for met in part()]))


if __name__ == "__main__":
    sys.exit(main())
