"""Runs this checkout against an earlier release, both ways, on the mock. Linux or macOS.

Give it that release's checkout: `git worktree add ../release 5c9f70e && python benchmarks/releases.py ../release`.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from targets import missed, show

from live_network import LiveNetwork

POSITIONS = {"a": (0, 0, 0), "b": (3, 4, 0), "c": (6, 0, 0)}
RADIO = ("--preamble", "1024")  # few frames, so that the mock keeps up with the wall clock
TOLERANCE_M = 0.1


def worst_error_m(ranges_m: list[float]) -> float:
    true_m = sorted(math.dist(POSITIONS[a], POSITIONS[b]) for a in POSITIONS for b in POSITIONS if a != b)
    if len(ranges_m) != len(true_m):
        return math.inf
    return max(abs(told - true) for told, true in zip(sorted(ranges_m), true_m, strict=True))


def flat(table: dict[str, dict[str, float]]) -> list[float]:
    return [value for row in table.values() for value in row.values()]


def old_boards(release: Path, old: str) -> None:
    """This host, with the released firmware on the boards named. `a` is the gateway."""
    with LiveNetwork(POSITIONS, powered=False, jitter=False) as net:
        for name, board in net.boards.items():
            if name in old:
                board.storage.unpack()
                for path in [path for path in board.files if path.startswith("rangeslot_firmware/")]:
                    del board.files[path]
                for source in (release / "firmware" / "rangeslot_firmware").glob("*.py"):
                    board.files[f"rangeslot_firmware/{source.name}"] = source.read_bytes()
            board.power_on()
        net.settle(within_s=30).run(1)
        before = len(net.of("ranges"))
        delivery = net.delivery(3)
        events = net.of("ranges")[before:]
        error_m = max(worst_error_m(flat(event["ranges_m"])) for event in events)
        oldest_s = max(max(flat(event["age_s"])) for event in events)
        warnings = [warning["message"] for warning in net.of("warning")]
        named = len(warnings) == 1 and f" on {', '.join(old)}:" in warnings[0]
        show(
            f"this host, released firmware on {', '.join(old)}",
            f"{len(events)} events in 3 s, within {error_m:.2f} m and {oldest_s:.2f} s; delivered {delivery:.2%}; "
            f"{net.collisions} collisions; {warnings}",
            len(events) == 3 and error_m < TOLERANCE_M and named and delivery > 0.999 and not net.collisions,
        )


def listen(port: Path, folders: list[Path], *flags: str) -> list[dict]:
    """The events of a daemon, up to its third with ranges under a planned schedule."""
    paths = {"PYTHONPATH": os.pathsep.join(map(str, folders))} if folders else {}
    command = [sys.executable, "-m", "rangeslot", "run", "--port", str(port), "--json", "--duration", "120s", *flags]
    events, planned, count = [], False, 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | paths, text=True) as daemon:
        for line in daemon.stdout or ():
            events.append(event := json.loads(line))
            planned = event["purpose"] == "planned" if event["event"] == "schedule" else planned
            count += planned and event["event"] == "ranges" and len(flat(event["ranges_m"])) == 6
            if count == 3:
                break
        daemon.kill()
    return events


def old_host(release: Path) -> None:
    """The released host starts this firmware, this host takes over at a high rate, and the released one comes back."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.csv").write_text("name,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y, _) in POSITIONS.items()))
        command = [sys.executable, "-m", "rangeslot", "mock", str(folder / "site.csv"), "--dir", name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as mock:
            try:
                assert mock.stdout and all(mock.stdout.readline() for _ in POSITIONS)
                released = [release / "host", release / "protocol"]
                for label, folders, flags in (
                    ("released host, this firmware", released, ()),
                    ("this host takes over", [], ("--hz", "20")),
                    ("the released host takes over", released, ()),
                ):
                    events = listen(folder / "a", folders, *RADIO, *flags)
                    last = events[-1] if events else {}
                    error_m = worst_error_m(flat(last.get("ranges_m", {})))
                    warnings = [event["message"] for event in events if event["event"] == "warning"]
                    met = error_m < TOLERANCE_M and not warnings and ("age_s" in last) == (not folders)
                    show(label, f"ranges within {error_m:.2f} m after {last.get('time_s', 0):.0f} s; {warnings}", met)
            finally:
                mock.terminate()


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (Path(sys.argv[1]) / "firmware" / "rangeslot_firmware").is_dir():
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    print("Modelled figures, from the mock.")
    for boards in ("abc", "a", "c"):
        old_boards(checkout, boards)
    old_host(checkout)
    sys.exit(bool(missed))
