"""The time and memory of `rangeslot plan` on long logs, under a cap of 1 GB on its address space. Linux only.

python benchmarks/files.py
"""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

CAP_BYTES = 10**9
PLAN = [sys.executable, "-c", "import sys; from rangeslot.cli import main; sys.exit(main())", "plan"]


def shortest_rows(rows: int) -> Iterator[str]:
    yield "a,b,range_m\n"
    for _ in range(rows // 3000):
        yield "1,2,8.4\n2,3,9.1\n1,3,7.7\n" * 1000


def ordinary_rows(rows: int) -> Iterator[str]:
    """Twenty boards, with noise, and one reading in fifty failed."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 40, (20, 2))
    yield "time_s,from,to,range_m,rssi\n"
    for start in range(0, rows, 10_000):
        a = rng.integers(20, size=10_000)
        b = (a + rng.integers(1, 20, size=len(a))) % 20
        ranges = np.abs(np.linalg.norm(points[a] - points[b], axis=1) + rng.normal(0, 0.05, len(a)))
        ranges[rng.random(len(a)) < 0.02] = -1
        yield "".join(
            f"{(start + row) / 100:.2f},N{i},N{j},{metres:.3f},-80\n"
            for row, (i, j, metres) in enumerate(zip(a.tolist(), b.tolist(), ranges.tolist(), strict=True))
        )


def main() -> None:
    print("| Log | Rows | Size | CPU time | Wall time | Peak memory |\n|---|---|---|---|---|---|")
    cases = [("ordinary", ordinary_rows, 200_000), ("ordinary", ordinary_rows, 2_000_000)]
    cases += [("shortest rows", shortest_rows, 1_260_000), ("shortest rows", shortest_rows, 12_600_000)]
    with TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, make, rows in cases:
            with path.open("w") as file:
                file.writelines(make(rows))
            started = time.perf_counter()
            child = subprocess.Popen(
                [*PLAN, str(path), "--scheduler", "ca"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                sys.exit(f"plan failed on {rows:,} {name}")
            print(
                f"| {name} | {rows:,} | {path.stat().st_size / 1e6:.0f} MB | {usage.ru_utime + usage.ru_stime:.1f} s"
                f" | {time.perf_counter() - started:.1f} s | {usage.ru_maxrss / 1000:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
