"""Run the network: claim the gateway, keep its boards on a schedule, and report what happens.

In a terminal it shows a live view. Otherwise it logs, or with --json writes one JSON object a line. When it stops, the
boards go on with their schedule, and the next run adopts it.
"""

import argparse
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources

from rangeslot.commands._network_flags import (
    ENGINE_FLAGS,
    add_engine_flags,
    add_network_flags,
    board_names,
    given_network_flags,
)
from rangeslot.coordinator.events import Event
from rangeslot.daemon._broker import PASSWORD_VARIABLE
from rangeslot.daemon._log import Log
from rangeslot.daemon._output import QueuedOutput, Stream
from rangeslot.daemon._service import Service
from rangeslot.daemon._settings import DEFAULT_PCAP_MB, Settings, load_settings
from rangeslot.daemon._status import RECURRING
from rangeslot.text import printable

_SYSTEM_FILES = {"systemd": "rangeslot.service", "udev": "70-rangeslot.rules"}
_PLAIN_FLAGS = ("port", "mock", "board", "chip", "duration", "dtr", "rts", "state", "metrics", "pcap", "pcap_limit_mb")
_POSITION_FLAGS = ("anchors", "locate", "height", "flat", "web", "floor_plan", "floor_plan_m")
_MQTT_FLAGS = ("mqtt", "mqtt_password_file", "mqtt_ca")
_DEFAULT_METRICS_PORT = "9753"
_DEFAULT_WEB_PORT = "9754"
_REDRAW_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--port", help="the gateway's serial port")
    source.add_argument(
        "--mock", metavar="POSITIONS", help="simulate boards at the positions, or on the track, in a CSV"
    )
    parser.add_argument("--config", metavar="FILE", help="a TOML file of these settings; flags win over it")
    parser.add_argument("--duration", metavar="TIME", help="stop after this long, such as 60s (simulated, on the mock)")
    parser.add_argument("--name", action="append", metavar="ID=NAME", help="name a board; repeat for each")
    parser.add_argument("--chip", metavar="C", help="the mock's radio: dw1000, dw3000 or mixed")
    parser.add_argument("--board", metavar="B", help="the mock's cost model, such as esp32 or rp2040")
    for line in ("dtr", "rts"):
        about = f"set {line.upper()} on the port (default: set)"
        parser.add_argument(f"--{line}", action=argparse.BooleanOptionalAction, help=about)
    parser.add_argument("--print", choices=_SYSTEM_FILES, help="print the systemd unit or the udev rule, and exit")
    output = parser.add_argument_group("output")
    style = output.add_mutually_exclusive_group()
    style.add_argument("--json", action="store_true", help="write every event as a line of JSON")
    style.add_argument("--log", action="store_true", help="write log lines even to a terminal")
    output.add_argument("--hz", type=float, metavar="N", help="`ranges` and `positions` events a second (default: 1)")
    output.add_argument("--state", metavar="FILE", help="remember the gateway and the schedule in this file")
    about = f"serve Prometheus metrics (default: 127.0.0.1:{_DEFAULT_METRICS_PORT})"
    output.add_argument("--metrics", nargs="?", const=_DEFAULT_METRICS_PORT, metavar="[HOST:]PORT", help=about)
    output.add_argument("--pcap", metavar="FILE", help="append the frames that the gateway reports to this capture")
    about = f"start a new capture at this size, and keep one older (default: {DEFAULT_PCAP_MB:g})"
    output.add_argument("--pcap-limit-mb", type=float, metavar="MB", help=about)
    _add_position_flags(parser)
    _add_mqtt_flags(parser)
    add_engine_flags(parser.add_argument_group("mock"))
    add_network_flags(parser)


def add_web_flag(parser: "argparse._ActionsContainer", about: str) -> None:
    about += f" (default: 127.0.0.1:{_DEFAULT_WEB_PORT})"
    parser.add_argument("--web", nargs="?", const=_DEFAULT_WEB_PORT, metavar="[HOST:]PORT", help=about)


def _add_position_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("positions and the map")
    frame = group.add_mutually_exclusive_group()
    frame.add_argument(
        "--anchors", metavar="FILE", help="find positions from the fixed boards in this name,x,y[,z] CSV"
    )
    frame.add_argument("--locate", action="store_const", const=True, help="find positions with no anchors")
    group.add_argument("--height", type=float, metavar="M", help="the z of every board that is no anchor")
    group.add_argument("--flat", action="store_const", const=True, help="put all boards in one plane")
    add_web_flag(group, "serve a live map, which implies positions")
    group.add_argument("--floor-plan", metavar="FILE", help="a PNG, JPEG, WebP or SVG picture to lay under the map")
    sides = ("LEFT", "BOTTOM", "RIGHT", "TOP")
    group.add_argument("--floor-plan-m", type=float, nargs=4, metavar=sides, help="where its edges lie, in metres")


def _add_mqtt_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("MQTT")
    group.add_argument("--mqtt", metavar="URL", help="publish the events to mqtt[s]://[USER@]HOST[:PORT][/PREFIX]")
    about = f"holds the user's password (default: the variable {PASSWORD_VARIABLE})"
    group.add_argument("--mqtt-password-file", metavar="FILE", help=about)
    group.add_argument("--mqtt-ca", metavar="FILE", help="for mqtts, trust these certificates rather than the system's")


def run(args: argparse.Namespace) -> int:
    if args.print:
        print(_system_file(args.print), end="")
        return 0
    flags = {key: getattr(args, key) for key in (*_PLAIN_FLAGS, *_POSITION_FLAGS, *_MQTT_FLAGS, *ENGINE_FLAGS)}
    settings = load_settings(args.config, {**flags, **given_network_flags(args), "names": board_names(args.name or [])})
    serve(settings, as_json=args.json, as_log=args.log)
    return 0


def serve(settings: Settings, *, as_json: bool = False, as_log: bool = False) -> None:
    """Run until the duration is over or a signal comes."""
    stdout = Stream(sys.stdout)
    live = stdout.isatty() and not (as_json or as_log) and os.environ.get("TERM") not in ("dumb", "unknown")
    watched = live or bool(settings.web) or math.isinf(settings.duration)
    service = Service(settings, paced=bool(settings.mock) and watched)
    notes = QueuedOutput("standard error", Stream(sys.stderr), len)
    with _stop_signals() as stop, ExitStack() as stack:
        stack.callback(notes.close)
        with service:
            show = _view(service, stdout) if live else _lines(service, stdout, notes, as_json)
            while not (service.done or stop):
                if events := service.step():
                    show(events)
        for name in service.unfinished:
            notes.put(f"rangeslot: the last records for {printable(name)} could not be written.\n")


def _system_file(which: str) -> str:
    text = (resources.files("rangeslot.daemon") / "system" / _SYSTEM_FILES[which]).read_text(encoding="utf-8")
    python = sys.executable.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return text.replace("@COMMAND@", f'"{python}" -m rangeslot')


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """A list that fills when the daemon is asked to stop. A signal that was ignored, as by nohup, stays so."""
    received: list[int] = []
    with ExitStack() as stack:
        names = ("SIGTERM", "SIGINT", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
        for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
            if number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, lambda number, _: received.append(number)))
        yield received


def _addresses(service: Service) -> list[str]:
    urls = {"the map is": service.map_url, "metrics are": service.metrics_url}
    return [f"{what} at {url}" for what, url in urls.items() if url]


def _view(service: Service, stdout: Stream) -> Callable[[list[Event]], None]:
    from rangeslot.daemon._view import View  # rich is slow to import

    footer = "  ".join(["Ctrl-C stops.", *(words[0].upper() + words[1:] for words in _addresses(service))])
    output = service.add_output("events", QueuedOutput("the terminal", View(stdout, footer)))
    due_s = 0.0

    def show(events: list[Event]) -> None:
        nonlocal due_s
        if events[-1].time_s >= due_s or any(event.kind == "stats" or event.kind not in RECURRING for event in events):
            due_s = events[-1].time_s + _REDRAW_S
            output.put(service.status)

    return show


def _lines(service: Service, stdout: Stream, notes: QueuedOutput[str], as_json: bool) -> Callable[[list[Event]], None]:
    output: QueuedOutput[str] = service.add_output("events", QueuedOutput("standard output", stdout, len))
    log = Log()
    untold = _addresses(service)

    def show(events: list[Event]) -> None:
        for event in events:
            if line := json.dumps(event.to_json()) + "\n" if as_json else log.line(event, service.bench.unix_s()):
                output.put(line)
            if event.data.get("cause") == "output":  # the output that failed may be this one
                untold.append(event.data["message"])
        while untold:
            notes.put(f"rangeslot: {printable(untold.pop(0))}\n")

    return show
