"""Times the daemon's recovery from each outage, and follows its memory over a soak. Linux only.

Both run `rangeslot run` against three boards of `rangeslot mock` in another process, with JSON Lines, the state file,
the pcap and the metrics all on. Times are wall-clock ones, so they grow when the mock cannot keep up.
"""

import argparse
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from outages import OUTAGES, POSITIONS, Site, survive

RECEPTIONS = len(POSITIONS) * (len(POSITIONS) - 1)  # in a cycle
RECOVERY_LIMIT_S = 5.0
MEMORY_LIMIT_MB = 300.0
GROWTH_LIMIT_MB = 1.0


def recovery(site: Site, repeats: int, hold_s: float) -> bool:
    print(f"{'outage':20} {'median':>8} {'worst':>8}   each held for {hold_s:g} s, {repeats} times")
    worst_s = 0.0
    for outage in OUTAGES:
        times_s = [survive(site, outage, hold_s) for _ in range(repeats)]
        worst_s = max(worst_s, *times_s)
        print(f"{outage.__name__:20} {statistics.median(times_s):6.1f} s {max(times_s):6.1f} s", flush=True)
    return worst_s <= RECOVERY_LIMIT_S


def memory_mb(site: Site, field: str) -> float:
    status = Path(f"/proc/{site.daemon.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def soak(site: Site, cycles: int) -> bool:
    first = site.reports()["delivered"]
    start_s, start_cpu_s = time.monotonic(), site.metric("process_cpu_seconds_total")
    resident_mb = []
    for tenth in range(1, 11):
        while (done := (site.reports()["delivered"] - first) // RECEPTIONS) < cycles * tenth // 10:
            site.pass_time(1)
            site.forget()
            assert site.metric("rangeslot_link_up") == 1
        resident_mb.append(memory_mb(site, "VmRSS"))
        print(f"{done:9,} cycles {resident_mb[-1]:7.2f} MB", flush=True)
    growth_mb, peak_mb = resident_mb[-1] - resident_mb[0], memory_mb(site, "VmHWM")
    cpu = (site.metric("process_cpu_seconds_total") - start_cpu_s) / (time.monotonic() - start_s)
    print(f"growth after the first tenth {growth_mb:.2f} MB, peak {peak_mb:.0f} MB, {100 * cpu:.1f} % of a core")
    return growth_mb < GROWTH_LIMIT_MB and peak_mb < MEMORY_LIMIT_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("recovery", "soak"))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--hold", type=float, default=3.0, metavar="SECONDS", help="how long each outage lasts")
    parser.add_argument("--disk", type=Path, help="a small, empty file system that the benchmark may fill")
    parser.add_argument("--cycles", type=int, default=100_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), args.disk) as site:
        met = recovery(site, args.repeats, args.hold) if args.part == "recovery" else soak(site, args.cycles)
        reports = site.reports()
    print(f"the mock's truth for reports: {reports}")
    return 0 if met and not reports["collided"] + reports["sending"] else 1


if __name__ == "__main__":
    sys.exit(main())
