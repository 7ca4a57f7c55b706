"""The range error that calibration leaves when clocks change rate with the receiver, or modules have an amplifier.

All of it is modelled. Five boards are calibrated with `rangeslot calibrate`, and then range under the daemon's default
schedule. Each figure is the largest error of any pair.
"""

import contextlib
import io
import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from live_network import LiveNetwork, ring
from rangeslot import cli

PLACES = ring(5, 4)
STEPS_PPM = (0.4, 2.6, 1.0, 2.0, 1.5)  # one bench reports 0.4 to 2.6
RADIOS = ((6800, 128), (6800, 1024), (850, 256), (850, 1024), (110, 2048))  # kb/s and symbols
AMPLIFIER_DB = 10  # an example: we know no figure for Makerfabs' modules
NOT_CALIBRATED = (0,) * len(PLACES)


@contextlib.contextmanager
def boards(settings: dict[str, Any], delays: Sequence[int], spread: float = 1) -> Iterator[LiveNetwork]:
    """Amplified modules if the settings say so, or else plain ones with a clock-rate step."""
    with LiveNetwork({name: tuple(spread * x for x in place) for name, place in PLACES.items()}) as net:
        for board, step_ppm, delay in zip(net.boards.values(), STEPS_PPM, delays, strict=True):
            board.files["settings.json"] = json.dumps(settings | {"antenna_delay": delay}).encode()
            if settings.get("amplifier"):
                board.chip.amplifier_db = AMPLIFIER_DB
            else:
                board.chip.clock.step_ppm = step_ppm
        yield net


def calibrated(settings: dict[str, Any]) -> list[int]:
    with boards(settings, NOT_CALIBRATED) as net, tempfile.TemporaryDirectory() as folder:
        site = Path(folder) / "site.csv"
        site.write_text("name,x,y,z\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in PLACES.items()))
        with (
            mock.patch("rangeslot.commands.calibrate.Bench", lambda: net.bench),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
        ):
            flags = ["--port", net.world.url("b0"), "--samples", "20", "--tolerance", "0.25", "--json"]
            if cli.main(["calibrate", str(site), *flags]):
                sys.exit(err.getvalue())
    return [board["antenna_delay"] for board in json.loads(out.getvalue())["boards"].values()]


def worst_cm(settings: dict[str, Any], delays: Sequence[int], spread: float = 1) -> str:
    with boards(settings, delays, spread) as net:
        net.settle(within_s=120)
        net.run(12 * net.network.running.seconds("period"))
        return f"{100 * max(map(abs, net.range_errors_m())):.0f} cm"


def main() -> None:
    print("kb/s, preamble: not calibrated; calibrated so; calibrated with the first line's settings (modelled)")
    usual: list[int] = []
    for rate_kbps, preamble in RADIOS:
        settings = {"radio": {"rate_kbps": rate_kbps, "preamble": preamble}}
        own = calibrated(settings)
        usual = usual or own
        figures = (worst_cm(settings, delays) for delays in (NOT_CALIBRATED, own, usual))
        print(f"{rate_kbps}, {preamble}: {'; '.join(figures)}", flush=True)
    amplified = {"amplifier": True}
    own = calibrated(amplified)
    figures = (f"{worst_cm(amplified, own, spread)} at {spread:g} times the distances" for spread in (0.25, 1, 3, 10))
    print(f"amplifiers of {AMPLIFIER_DB} dB, calibrated: {'; '.join(figures)}")


if __name__ == "__main__":
    main()
