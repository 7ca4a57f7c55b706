"""Measures the schedulers against reference figures, and the `plan` command's time and memory. Prints Markdown.

DATA is a folder with reference/layouts.csv, reference/cycles.csv, real/mission2012.csv, real/plant.csv and
real/plant-ranges.csv. The exit code is 1 if a target is missed. It takes about six minutes on one core.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from rangeslot.networkfile import read_positions
from rangeslot.scheduling import Problem, Schedule, check, schedule

ROOT = Path(__file__).resolve().parents[1]
REFERENCE_ROUNDING_PS = 50  # its cycles are given to 0.1 ns
Case = tuple[Problem, dict[str, str]]
Verdicts = Iterator[tuple[str, bool]]


def load(data: Path) -> dict[tuple[str, int], list[Case]]:
    points, groups = defaultdict(list), defaultdict(list)
    for row in csv.DictReader((data / "reference/layouts.csv").read_text().splitlines()):
        points[row["family"], row["n"], row["case"]].append((float(row["x_m"]), float(row["y_m"])))
    for row in csv.DictReader((data / "reference/cycles.csv").read_text().splitlines()):
        xy = np.array(points[row["family"], row["n"], row["case"]])
        problem = Problem(np.rint(np.linalg.norm(xy[:, None] - xy, axis=2) / 3e8 * 1e12), 100_000)
        groups[row["family"], int(row["n"])].append((problem, row))
    return groups


def checked(problem: Problem, scheduler: str, **options: Any) -> Schedule:
    result = schedule(problem, scheduler, **options)
    if collisions := check(problem, result.delays_ps, result.period_ps):
        sys.exit(f"{scheduler} made an invalid schedule: {collisions[0]}")
    return result


def heading(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n|{'---|' * len(cells)}")


def line(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def percent(ratios: list[float]) -> str:
    return f"{round(100 * (mean(ratios) - 1), 2) + 0:+.2f} %" if ratios else ""


def quality(data: Path) -> Verdicts:
    heading("Family", "N", "`tsp` / LKH", "`best` / best known", "`best` / paper's best", "period / known")
    worst_ns, slowest_s, longer, proofs = 0.0, 0.0, 0, []
    means: dict[str, list[float]] = defaultdict(list)
    for (family, nodes), cases in load(data).items():
        ratios: dict[str, list[float]] = {name: [] for name in ("tsp", "best", "paper", "period")}
        for problem, known in cases:
            cycles_ns = {name: checked(problem, name).report_cycle_ps / 1e3 for name in ("ca", "greedy", "ipa", "tsp")}
            worst_ns = max(worst_ns, *(abs(cycles_ns[n] - float(known[f"{n}_ns"])) for n in ("ca", "greedy", "ipa")))
            started = time.monotonic()
            best = checked(problem, "best", time_limit_s=2)
            slowest_s = max(slowest_s, time.monotonic() - started)
            best_ns = best.report_cycle_ps / 1e3
            longer += best_ns > min(cycles_ns.values())
            ratios["tsp"].append(cycles_ns["tsp"] / float(known["tsp_lkh_ns"]))
            ratios["best"].append(best_ns / float(known["best_known_ns"]))
            ratios["paper"].append(best_ns / min(cycles_ns.values()))
            if known["period_known_ns"]:
                period_ns = checked(problem, "best", time_limit_s=2, periodic=True).period_ps / 1e3
                ratios["period"].append(period_ns / float(known["period_known_ns"]))
            if nodes == 10 and known["proven_optimal"] == "1":
                exact = checked(problem, "exact", time_limit_s=60)
                agrees = abs(exact.report_cycle_ps / 1e3 - float(known["best_known_ns"])) <= 0.1
                proofs.append(agrees and exact.lower_bound_ps == exact.report_cycle_ps)
        line(family, nodes, *map(percent, ratios.values()))
        for name, values in ratios.items():
            means[name] += [mean(values)] if values else []
    yield f"`ca`, `greedy` and `ipa` match the reference to 0.1 ns: worst {worst_ns:.3f} ns", worst_ns <= 0.1
    yield f"`tsp` is within 1 % of LKH on average: {percent(means['tsp'])}", mean(means["tsp"]) <= 1.01
    worst_best, worst_period = max(means["best"]), max(means["period"])
    yield f"`best` is within 1 % of the best known in every row: worst {percent([worst_best])}", worst_best <= 1.01
    yield f"`best` is never longer than a method of the paper: longer on {longer} layouts", longer == 0
    yield f"`best` keeps to 2 s, within a tenth: slowest {slowest_s:.2f} s", slowest_s <= 2.2
    yield f"`exact` proves each known optimum at N = 10: {sum(proofs)} of {len(proofs)}", bool(proofs) and all(proofs)
    yield f"The period is at most the known one in every row: worst {percent([worst_period])}", worst_period <= 1


def gaps(data: Path) -> Verdicts:
    """What `best` proves of its own result within the default time limit."""
    targets = {("dense", 30): 4, ("dense", 100): 1, ("outliers", 30): 35, ("outliers", 100): 35}
    heading("Family", "N", "Mean gap", "Largest gap", "`best` / best known")
    verdicts, above, slowest_s = [], 0, 0.0
    for (family, nodes), cases in load(data).items():
        if nodes == 10:  # `quality` has these proved optimal
            continue
        ratios, lengths = [], []
        for problem, known in cases:
            started = time.monotonic()
            best = checked(problem, "best", time_limit_s=2)
            slowest_s = max(slowest_s, time.monotonic() - started)
            known_ps = float(known["best_known_ns"]) * 1e3
            above += best.lower_bound_ps > min(known_ps + REFERENCE_ROUNDING_PS, best.report_cycle_ps)
            ratios.append(best.report_cycle_ps / best.lower_bound_ps)
            lengths.append(best.report_cycle_ps / known_ps)
        line(family, nodes, percent(ratios), percent([max(ratios)]), percent(lengths))
        if most := targets.get((family, nodes)):
            text = f"The mean gap of {family}, N = {nodes}, is at most {most} %: {percent(ratios)}"
            verdicts.append((text, mean(ratios) <= 1 + most / 100))
    yield from verdicts
    yield f"The bound never exceeds a known schedule: it does on {above} layouts", above == 0
    yield f"Search and bound together keep to 2 s, within a tenth: slowest {slowest_s:.2f} s", slowest_s <= 2.2


def plan(*words: object) -> tuple[dict[str, Any], float, float]:
    """Run the whole command. Returns its plan, its seconds and its peak megabytes."""
    started = time.monotonic()
    command = [sys.executable, "-m", "rangeslot", "plan", *map(str, words), "--json"]
    with tempfile.TemporaryFile() as output:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        if status:
            sys.exit(f"{' '.join(command)} failed")
        output.seek(0)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return json.load(output), time.monotonic() - started, megabytes


def scale(data: Path) -> Verdicts:
    heading("Nodes", "Spread σ", "Scheduler", "Whole command", "Peak memory", "Orthogonal / cycle")
    large = []
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder) / "site.csv"
        for nodes, spread_m, scheduler in (
            (10, 50, "ca"),
            *((1000, spread_m, name) for spread_m in (50, 5000) for name in ("best", "ca", "greedy")),
            (2000, 5000, "best"),
        ):
            points = np.random.default_rng(0).normal(0, spread_m, (nodes, 2))
            site.write_text("name,x,y\n" + "".join(f"n{i},{x:.2f},{y:.2f}\n" for i, (x, y) in enumerate(points)))
            runs = [plan(site, "--profile", "paper", "--scheduler", scheduler) for _ in range(5 if nodes == 10 else 1)]
            result, seconds, megabytes = runs[0][0], median(run[1] for run in runs), runs[0][2]
            gain = result["orthogonal_s"] / result["report_cycle_s"]
            line(
                f"{nodes:,}",
                f"{spread_m:,} m",
                f"`{scheduler}`",
                f"{seconds:.2f} s",
                f"{megabytes:.0f} MB",
                f"{gain:.1f}",
            )
            if nodes == 10:
                yield f"Ten nodes with `ca` take under 1 s: {seconds:.2f} s", seconds < 1
            elif nodes == 1000:
                large.append((seconds, megabytes))
    seconds, megabytes = np.max(large, axis=0)
    yield (
        f"1,000 nodes take under 30 s and 1 GB: {seconds:.1f} s, {megabytes:.0f} MB",
        seconds < 30 and megabytes < 1000,
    )


def real(data: Path) -> Verdicts:
    """Judges each plan on the surveyed positions, which for the plant the planner never sees."""
    heading("Site", "Flags", "Period", "Orthogonal", "Least gap between packets")
    valid = []
    for file, survey, flags in (
        ("mission2012", "mission2012", "--profile acoustic"),
        ("mission2012", "mission2012", "--profile acoustic --periodic"),
        ("plant-ranges", "plant", "--profile dw1000"),
        ("plant-ranges", "plant", "--profile dw1000 --reuse"),
    ):
        path, positions = data / f"real/{file}.csv", read_positions(data / f"real/{survey}.csv")
        result = plan(path, *flags.split())[0]
        links = {pair for row in csv.reader(path.read_text().splitlines()) for pair in permutations(row[:2])}
        least_s = np.inf
        for receiver in result["delays_s"]:
            starts = np.sort(
                [
                    (delay + np.linalg.norm(np.subtract(positions[sender], positions[receiver])) / result["speed_m_s"])
                    % result["period_s"]
                    for sender, delay in result["delays_s"].items()
                    if not result["reuse"] or sender == receiver or (sender, receiver) in links
                ]
            )
            least_s = min(least_s, np.diff(starts, append=starts[0] + result["period_s"]).min() - result["packet_s"])
        valid.append(least_s > -2e-12)  # flights are rounded to a picosecond
        times = (f"{result[key] * 1e3:,.2f} ms" for key in ("period_s", "orthogonal_s"))
        line(file, f"`{flags}`", *times, f"{round(least_s * 1e6, 3) + 0:.3f} µs")
    yield f"Plans for real sites are valid on the surveyed positions: {sum(valid)} of {len(valid)}", all(valid)


def main() -> int:
    parts = {"quality": quality, "gaps": gaps, "scale": scale, "real": real}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", metavar="DATA", type=Path, nargs="?", default=ROOT.parent / "shared/data")
    parser.add_argument("--only", choices=parts, help="run one part; scale needs no data")
    args = parser.parse_args()
    if args.only != "scale" and not (args.data / "reference/cycles.csv").exists():
        parser.error(f"{args.data} has no reference/cycles.csv; name the data folder, or pass --only scale")
    # A child's peak memory counts this process's too, so the parts that start children run while it is small.
    names = [args.only] if args.only else ["scale", "real", "quality", "gaps"]
    verdicts = [verdict for name in names for verdict in parts[name](args.data)]
    print()
    for text, met in verdicts:
        print(f"- {'Met' if met else 'MISSED'}. {text}.")
    return 0 if all(met for _, met in verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
