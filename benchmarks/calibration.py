"""Runs `rangeslot calibrate` on mock boards with wrong antenna delays, and holds the result against the truth.

The range error is measured afresh by another host after a power cycle, as single readings with no averaging.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path
from random import Random
from unittest import mock

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from live_network import LiveNetwork, ring
from rangeslot import cli
from rangeslot.calibration.procedure import METRES_PER_TICK

LIMIT_M = 0.05
CASES = ((3, "esp32", 0.0), (3, "rp2040", 0.05), (4, "esp32", 0.05), (5, "rp2040", 0.0))  # boards, model, loss


def trial(count: int, model: str, loss: float, seed: int, folder: Path) -> tuple[float, float, float, float]:
    """The largest error before, after by the command's own account, of the stored delays, and of a later reading."""
    random = Random(f"{seed}/{count}/{model}")
    positions = ring(count, random.uniform(1, 6))
    site = folder / "site.csv"
    site.write_text("name,x,y,z\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in positions.items()))
    with LiveNetwork(positions, board=model, loss=loss, seed=seed) as network:
        chips = [board.chip for board in network.boards.values()]
        for chip in chips:
            chip.tx_antenna_ticks += random.uniform(-1, 1) / METRES_PER_TICK
            chip.rx_antenna_ticks = chip.tx_antenna_ticks
        with (
            mock.patch("rangeslot.commands.calibrate.Bench", lambda: network.bench),
            mock.patch.object(network.bench, "close"),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
        ):
            code = cli.main(["calibrate", str(site), "--port", network.world.url("b0"), "--json"])
        if code:
            sys.exit(err.getvalue())
        pairs = json.loads(out.getvalue())["pairs"]
        stored = [json.loads(board.files["settings.json"])["antenna_delay"] for board in network.boards.values()]
        misses = [(ticks - chip.tx_antenna_ticks) * METRES_PER_TICK for ticks, chip in zip(stored, chips, strict=True)]
        for board in network.boards.values():
            board.power_off()
            board.power_on()
        network.settle().run(1)
        return (
            max(abs(pair["error_before_m"]) for pair in pairs),
            max(abs(pair["error_after_m"]) for pair in pairs),
            max(abs(a + b) for place, a in enumerate(misses) for b in misses[:place]),
            max(map(abs, network.range_errors_m())),
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(parser.parse_args().seeds)
    print("boards model   loss   before  verified  by the truth  later reading   (largest error in cm, simulated)")
    worst_m = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            trials = [trial(*case, seed, Path(folder)) for seed in seeds]
            before, *after = (max(column) for column in zip(*trials, strict=True))
            worst_m = max(worst_m, *after)
            figures = "{:7.1f} {:9.1f} {:13.1f} {:14.1f}".format(*(100 * metres for metres in (before, *after)))
            print(f"{case[0]:6} {case[1]:7} {case[2]:4.0%} {figures}", flush=True)
    return int(worst_m > LIMIT_M)


if __name__ == "__main__":
    sys.exit(main())
