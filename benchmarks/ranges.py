"""The figures in docs/ranges.md, all from the mock and its cost models: none is a hardware result.

Run `python benchmarks/ranges.py [PART...]` in a checkout. Each part runs `rangeslot run --mock --json` in this process,
with its output in a file, and judges the events after the last schedule. It exits 1 when a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from targets import missed, show

from live_network import ring
from rangeslot.cli import main
from rangeslot.coordinator.feed import RangeFeed
from rangeslot.daemon._service import Service
from rangeslot_hil.mock.kernel import Kernel

LONGEST_S = 90
SAME_S = 0.0005  # two statements of one measurement's time differ by less


@dataclass
class Run:
    """The steady part of a run. `samples` has its time, the CPU time without the mock's, and the blocks allocated."""

    events: list[dict[str, Any]]
    schedule: dict[str, Any]
    samples: np.ndarray

    def of(self, kind: str) -> list[dict[str, Any]]:
        return [event for event in self.events if event["event"] == kind]

    @property
    def ages_s(self) -> np.ndarray:
        return np.array([age for event in self.of("ranges") for row in event["age_s"].values() for age in row.values()])

    @property
    def core_share(self) -> float:
        seconds, cpu_s, _ = self.samples[-1] - self.samples[0]
        return float(cpu_s / seconds)

    @property
    def rate_hz(self) -> float:
        times_s = [event["time_s"] for event in self.of("ranges")]
        return (len(times_s) - 1) / (times_s[-1] - times_s[0])

    @property
    def loss_rate(self) -> float:
        return float(max(event["loss_rate"] or 0 for event in self.of("stats")))

    def repeats(self, boards: int) -> int:
        """Events that lack a pair, or in which one is not new."""
        measured = [
            {(a, b): event["time_s"] - age for a, row in event["age_s"].items() for b, age in row.items()}
            for event in self.of("ranges")
        ]
        return sum(
            sum(time_s > before.get(pair, -np.inf) + SAME_S for pair, time_s in now.items()) < boards * (boards - 1)
            for before, now in pairwise(measured)
        )


def run(boards: int, board: str, hz: float, settle_s: float, seconds: float, *, stream: bool = True) -> Run:
    """Until one planned schedule has held every board for `settle_s`, and for `seconds` more."""
    mock_s = 0.0
    samples: list[tuple[float, float, int]] = []
    simulate, step = Kernel.run, Service.step

    def timed(kernel: Kernel, until_us: float) -> None:
        nonlocal mock_s
        began_s = time.thread_time()
        simulate(kernel, until_us)
        mock_s += time.thread_time() - began_s

    schedule: dict[str, Any] = {}
    start_s = np.inf

    def watched(service: Service) -> Any:
        nonlocal schedule, start_s
        events = step(service)
        for event in events:
            if event.kind == "schedule":
                schedule = event.data
                whole = schedule["purpose"] == "planned" and len(schedule["delays_s"]) == boards
                start_s = event.time_s + settle_s if whole else np.inf
                samples.clear()
            elif (event.kind == "ranges" or not stream) and event.time_s >= start_s:
                samples.append((event.time_s, time.process_time() - mock_s, sys.getallocatedblocks()))
        return events

    def done(service: Service) -> bool:
        return service.bench.now_s() > min(start_s + seconds, LONGEST_S)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rows = (f"{name},{x:.3f},{y:.3f}\n" for name, (x, y, _) in ring(boards, 5 if boards < 20 else 20).items())
        (folder / "ring.csv").write_text("name,x_m,y_m\n" + "".join(rows))
        stack.enter_context(patch.object(Kernel, "run", timed))
        stack.enter_context(patch.multiple(Service, step=watched, done=property(done)))
        if not stream:
            stack.enter_context(patch.object(RangeFeed, "steer"))
        flags = ["--mock", str(folder / "ring.csv"), "--board", board, "--hz", str(hz), "--duration", f"{LONGEST_S}s"]
        with open(folder / "events", "w") as file, redirect_stdout(file):
            main(["run", "--json", *flags])
        events = [json.loads(line) for line in (folder / "events").read_text().splitlines()]
    if not samples:
        sys.exit(f"{boards} boards did not keep a schedule within {LONGEST_S} s")
    return Run([event for event in events if event["time_s"] >= start_s], schedule, np.array(samples))


def fast(board: str, seconds: float = 5.0) -> None:
    """Eight boards at 100 events a second, against the same boards with no stream and no command."""
    busy = run(8, board, 100, 1.0, seconds)
    quiet = run(8, board, 1, 0.0, 1.1, stream=False)
    cycle_s, quiet_s = busy.schedule["report_cycle_s"], quiet.schedule["report_cycle_s"]
    usual_s, oldest_s = np.percentile(busy.ages_s, [95, 100])
    label = f"8 boards, {board}, --hz 100"
    show(
        label,
        f"{busy.rate_hz:.1f} events a second, {busy.repeats(8)} with a pair that is not new; loss {busy.loss_rate:.3%}",
        busy.rate_hz >= 99 and not busy.repeats(8) and busy.loss_rate < 0.001,
    )
    show(f"{label}: age", f"95 % within {usual_s * 1e3:.1f} ms, all within {oldest_s * 1e3:.1f} ms", usual_s <= 0.03)
    show(
        f"{label}: cycle",
        f"{cycle_s * 1e3:.3f} ms against {quiet_s * 1e3:.3f} ms with no stream: {cycle_s / quiet_s - 1:+.1%}",
        cycle_s <= 1.05 * quiet_s,
    )
    show(f"{label}: daemon", f"{busy.core_share:.1%} of a core", busy.core_share < 0.25)


def large(board: str, seconds: float = 32.0) -> None:
    """64 boards at the default rate. Memory counts the mock's too, and is taken at each event.

    The host's tables of links fill during the first round of polls, which takes 15 s, so a shorter run shows growth.
    """
    result = run(64, board, 1, 2.0, seconds)
    label = f"64 boards, {board}"
    pairs = min(sum(map(len, event["ranges_m"].values())) for event in result.of("ranges")) // 2
    oldest_s = result.ages_s.max()
    show(
        label,
        f"cycle {result.schedule['report_cycle_s'] * 1e3:.1f} ms; {result.rate_hz:.2f} events a second, of at least "
        f"{pairs} pairs; the oldest range {oldest_s:.2f} s; daemon {result.core_share:.1%} of a core",
        oldest_s <= 1 and pairs == 64 * 63 // 2,
    )
    first, last = result.samples[[len(result.samples) // 2 - 1, -1], 2]
    show(f"{label}: memory", f"{last - first:+,.0f} of {last:,.0f} blocks in the second half", last < 1.01 * first)


PARTS = {f"{part.__name__}-{board}": (part, board) for part in (fast, large) for board in ("esp32", "rp2040")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--seconds", type=float, help="simulated time to judge (default: 5, and 32 for large)")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        sys.exit(f"no part {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    print("Modelled figures, from the mock.")
    for name in args.parts or PARTS:
        part, board = PARTS[name]
        part(board, *([args.seconds] if args.seconds else []))
    sys.exit(bool(missed))
