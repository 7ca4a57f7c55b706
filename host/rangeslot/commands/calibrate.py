"""Solve antenna delays from three or more boards at known distances, store them on the boards, and verify them.

FILE names each board by its id, or by a name from --name or --config. Only the gateway needs a cable.
"""

import argparse
import contextlib
import json
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rangeslot.bench import Bench, load_bench
from rangeslot.calibration import solve
from rangeslot.calibration.procedure import Calibration, calibrate
from rangeslot.calibration.site import Site
from rangeslot.commands._network_flags import board_names, integer
from rangeslot.commands._table import table
from rangeslot.coordinator.core import Coordinator
from rangeslot.daemon._settings import Settings, load_settings
from rangeslot.errors import InputError
from rangeslot.link import Link
from rangeslot.networkfile import read_network
from rangeslot.networkfile._network import size_notes
from rangeslot.session import Session
from rangeslot.text import print_note, printable

_SAMPLES = range(10, 100_001)
_MOCK_ERROR_M = 0.5  # each board's, so that a pair's range is off by up to 1 m


def configure(parser: argparse.ArgumentParser) -> None:
    about = "a file of true positions (name,x,y[,z]) or distances (a,b,range_m), between antennas, in metres"
    parser.add_argument("file", nargs="?", metavar="FILE", help=about)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--port", help="the gateway's serial port")
    about = "simulate boards at these positions, with ranges off by up to 1 m; they also serve as FILE"
    source.add_argument("--mock", metavar="POSITIONS", help=about)
    parser.add_argument("--config", metavar="FILE", help="the TOML file of `rangeslot run`, for its port and names")
    parser.add_argument("--name", action="append", metavar="ID=NAME", help="name a board; repeat for each")
    parser.add_argument("--samples", type=integer, default=50, metavar="N", help="readings a pair (default: 50)")
    about = "the largest range error that passes, in metres (default: 0.05)"
    parser.add_argument("--tolerance", type=float, default=0.05, metavar="M", help=about)
    parser.add_argument("--dry-run", action="store_true", help="measure and solve, and store nothing")
    parser.add_argument("--seed", type=integer, metavar="N", help="for the mock (default: 0)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.samples not in _SAMPLES:
        raise InputError(f"--samples {args.samples} is not possible: use {_SAMPLES[0]} to {_SAMPLES[-1]}.")
    if not 0.005 <= args.tolerance <= 1:
        raise InputError(f"--tolerance {args.tolerance:g} is not possible: give metres, from 0.005 to 1.")
    flags = {"port": args.port, "mock": args.mock, "seed": args.seed, "names": board_names(args.name or [])}
    settings = load_settings(args.config, flags)
    path = args.file or settings.mock
    if not path:
        raise InputError("give a FILE with the boards' true positions (name,x,y[,z]) or distances (a,b,range_m).")
    network = read_network(path)
    try:
        distances_m = solve.known_distances(network)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if path != settings.mock:  # the mock gives the notes on its own file
        for note in network.notes + (size_notes(network.ranges_m) if network.unit_assumed else ()):
            print_note(f"{path}: {note}")
    with contextlib.closing(_open_bench(settings)) as bench:
        port = settings.port or next(iter(bench.ports.values()))
        # The tightest schedule would only cost time to plan.
        options = replace(settings.options, scheduler="orthogonal", names={**bench.names, **settings.options.names})
        coordinator = Coordinator(options, forward="none", effort=bench.effort)
        with Link(bench, port, dtr=settings.dtr, rts=settings.rts) as link:
            session = Session(bench, link, coordinator)
            for event in session.claim():
                if event.kind == "warning" and event.data["cause"] == "radio":
                    _say(f"rangeslot: warning: {event.data['message']}")
            site = Site(bench, session, coordinator, network.names)
            calibration = calibrate(site, distances_m, args.samples, args.tolerance, args.dry_run, _say)
        result = _result(calibration, distances_m, bench.source(port))
    print(json.dumps(result) if args.json else _report(result))
    for warning in _warnings(calibration, distances_m):
        _say(f"rangeslot: {warning}")
    return 1 if calibration.failure else 0


def _open_bench(settings: Settings) -> Bench:
    if not settings.mock:
        return Bench()
    model = {"board": settings.board} if settings.board else {}
    options = {"seed": settings.options.seed, "key_file": settings.options.key_file, **model}
    return load_bench("mock", settings.mock, antenna_error_m=_MOCK_ERROR_M, **options)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _result(calibration: Calibration, distances_m: Mapping[solve.Pair, float], source: str) -> dict[str, Any]:
    boards = {
        name: {
            "id": identifier,
            "antenna_delay_before": calibration.before[name] or None,
            "antenna_delay": None if calibration.fit.doubt else calibration.delays[name],
            "offset_m": round(calibration.fit.offsets_m[name], 4),
        }
        for name, identifier in calibration.ids.items()
    }
    pairs = []
    for pair, distance_m in distances_m.items():
        first, last = calibration.first.get(pair), calibration.last.get(pair)
        row = {"a": pair[0], "b": pair[1], "distance_m": round(distance_m, 4), "samples": first.count if first else 0}
        row["error_before_m"] = round(first.range_m - distance_m, 4) if first else None
        row["residual_m"] = round(calibration.fit.residuals_m[pair], 4) if first else None
        row["error_after_m"] = round(last.range_m - distance_m, 4) if last else None
        pairs.append(row | {"outlier": pair in calibration.fit.outliers})
    verdict = {"passed": not calibration.failure, "stored": calibration.stored, "message": calibration.failure}
    return {"source": source, **verdict, "boards": boards, "pairs": pairs}


def _report(result: dict[str, Any]) -> str:
    def centimetres(metres: float | None) -> str:
        return "-" if metres is None else f"{metres * 100:+z.1f}"

    boards = [["BOARD", "ID", "OFFSET cm", "OLD DELAY", "NEW DELAY"]]
    for name, board in result["boards"].items():
        delays = (str(board[key] or "none") for key in ("antenna_delay_before", "antenna_delay"))
        boards.append([name, board["id"], centimetres(board["offset_m"]), *delays])
    pairs = [["FROM", "TO", "DISTANCE m", "ERROR cm", "RESIDUAL cm", "AFTER cm", ""]]
    for pair in result["pairs"]:
        errors = (centimetres(pair[key]) for key in ("error_before_m", "residual_m", "error_after_m"))
        pairs.append([pair["a"], pair["b"], f"{pair['distance_m']:.3f}", *errors, "outlier" * pair["outlier"]])
    where = "simulated boards" if result["source"] == "mock" else "boards"
    ending = f"Nothing is stored on the {where}."
    if result["stored"]:
        worst_m = max(abs(pair["error_after_m"] or 0) for pair in result["pairs"] if not pair["outlier"])
        ending = (
            f"Stored on the {where}. The largest range error is now {worst_m * 100:.1f} cm.\n"
            "Calibrate again after a change of channel, PRF, rate, preamble, power or amplifier."
        )
    return f"{table(boards)}\n\n{table(pairs)}\n\n{ending}"


def _warnings(calibration: Calibration, distances_m: Mapping[solve.Pair, float]) -> list[str]:
    fit = calibration.fit
    warnings = [
        f"{solve.pair_name(pair)} gave too few ranges and was left out: clear its line of sight."
        for pair in distances_m
        if pair not in calibration.first
    ]
    if not fit.doubt:
        warnings += [
            f"{solve.pair_name(pair)} disagrees with the other pairs by {fit.residuals_m[pair] * 100:+.0f} cm and was "
            "left out: check its distance and its line of sight."
            for pair in fit.outliers
        ]
        if not fit.spare_pairs:
            warnings.append("with as many pairs as boards, a wrong distance cannot show: add a board to check them.")
    return [*warnings, calibration.failure] if calibration.failure else warnings
