"""Put the firmware on boards, verify it and test their wiring and supply.

A board keeps its settings, calibration, hook and key. After an interruption, run the same command again.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rangeslot import keys
from rangeslot.asking import confirm
from rangeslot.bench import Bench
from rangeslot.commands._network_flags import add_radio_flags, integer, radio_settings
from rangeslot.commands.ports import add_port_arguments, board_facts, named_ports, summary
from rangeslot.coordinator import advice
from rangeslot.errors import BoardError, InputError, RangeslotError
from rangeslot.flashing import build, devices, images, settings
from rangeslot.flashing.flasher import Flashed, Flasher, Order, Stranger
from rangeslot.flashing.frames import hook_cautions
from rangeslot.portnames import is_folder
from rangeslot.text import printable

_BAR = 30
_LOG_STEPS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser, "a board's port, or the drive of a Pico in its boot loader")
    about = "every USB board that runs Rangeslot or an empty MicroPython; other devices are left alone"
    parser.add_argument("--all", action="store_true", help=about)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    runtime = parser.add_argument_group(
        "MicroPython", "Installed only where it is missing or cannot load the firmware."
    )
    runtime.add_argument("--erase", action="store_true", help="erase such a board without asking")
    runtime.add_argument("--image", type=Path, metavar="FILE", help="a .bin or .uf2 in place of the pinned download")
    board = parser.add_argument_group("settings", "What is not given stays as the board has it.")
    about = f"{', '.join(settings.pin_maps())}, auto, or spi=N,sck=N,mosi=N,miso=N,cs=N,irq=N,reset=N"
    board.add_argument("--pins", metavar="MAP", help=about)
    board.add_argument("--network", type=integer, metavar="ID", help="0 to 0xfffe; boards join only their own network")
    about = "switch an amplified module on, as on Makerfabs' Pro boards; this may pass the legal limit of power"
    board.add_argument("--amplifier", action=argparse.BooleanOptionalAction, help=about)
    hook = board.add_mutually_exclusive_group()
    hook.add_argument("--hook", type=Path, metavar="FILE", help="install this file as the board's hook.py")
    hook.add_argument("--no-hook", action="store_true", help="remove the board's hook.py")
    key = board.add_mutually_exclusive_group()
    key.add_argument("--key-file", metavar="FILE", help="give the board this network key, from `rangeslot key`")
    key.add_argument("--no-key", action="store_true", help="remove the board's key, for an open network")
    add_radio_flags(parser, "With none of these a board keeps its own. With any, the rest take their defaults.")


def run(args: argparse.Namespace) -> int:
    order = _order(args)
    targets = _targets(args)
    console = _Console(args.erase)
    flasher = Flasher(Bench(), order, console)
    rows: list[dict[str, Any]] = []
    code = 0
    flasher.check_radios([devices.describe(port) for port in targets if not is_folder(port)], named=not args.all)
    if args.amplifier:
        console.say(f"rangeslot: warning: {advice.AMPLIFIER}")
    for caution in hook_cautions(order.hook) if order.hook else ():
        console.say(f"rangeslot: warning: {args.hook}: {caution}")
    try:
        for target in targets:
            try:
                rows.append(_flashed(_flash(flasher, target, named=not args.all), args.json))
                for caution in _cautions(rows[-1], order):
                    console.say(f"rangeslot: warning: {caution}")
            except Stranger as stranger:
                message = f"{target} {stranger}, so --all leaves it alone: name it if it is one of your boards."
                rows.append({"port": target, "result": "skipped", "message": message})
                console.say(message)
            except RangeslotError as error:
                rows.append({"port": target, "result": "failed", "message": str(error)})
                console.say(f"rangeslot: {error}")
                code = max(code, error.exit_code)
    except KeyboardInterrupt as interruption:
        console.say(f"rangeslot: {str(interruption) or 'interrupted: run the same command again to finish.'}")
        raise
    results = [row["result"] for row in rows]
    if args.json:
        print(json.dumps({"boards": rows}))
    elif len(rows) > 1:
        print(", ".join(f"{results.count(result)} {result}" for result in dict.fromkeys(results)))
    if set(results) <= {"skipped"}:
        raise BoardError("no board was found to flash: plug one in, see `rangeslot ports`, and name its port.")
    return code


def _order(args: argparse.Namespace) -> Order:
    """Every input is checked before any board is touched."""
    changes: dict[str, Any] = {}
    if args.pins is not None:
        changes["pins"] = settings.parse_pins(args.pins)
    if args.network is not None:
        settings.check_network(args.network)
        changes["network"] = args.network
    if args.amplifier is not None:
        changes["amplifier"] = args.amplifier or None
    if radio := radio_settings(args):
        changes["radio"] = asdict(radio)
    if args.image:
        images.platform_of(args.image)
    hook = build.read_hook(args.hook) if args.hook else None
    key = None if args.key_file is None else keys.read_key(args.key_file)
    return Order(changes, hook, args.no_hook, args.image, key, args.no_key)


def _targets(args: argparse.Namespace) -> list[str]:
    named = named_ports(args)
    if bool(named) == args.all:
        raise InputError("give either ports or --all: `rangeslot ports` lists them.")
    if args.all and args.erase:
        raise InputError("--all cannot tell a blank board from another device: name the ports that --erase may erase.")
    return named or [device.port for device in devices.usb_devices() if device.likely] + [
        str(drive) for drive in devices.pico_drives()
    ]


def _flash(flasher: Flasher, target: str, named: bool) -> Flashed:
    if not is_folder(target):
        return flasher.flash_port(devices.describe(target), named=named)
    if not named:
        raise Stranger("is a Pico in its boot loader")
    return flasher.flash_drive(Path(target))


def _flashed(flashed: Flashed, quiet: bool) -> dict[str, Any]:
    facts = board_facts(flashed.hello)
    if not quiet:
        print(printable(f"{flashed.port}: board {facts['id']} passed its self-test; {summary(facts)}"), flush=True)
    done = {"micropython": flashed.micropython, "copied_bytes": flashed.copied_bytes}
    return {"port": flashed.port, "result": "flashed", **done, **facts}


def _cautions(row: dict[str, Any], order: Order) -> Iterator[str]:
    if caution := advice.unspecified_preamble(row["radio"]):
        yield f"{row['port']}: {caution}"
    if row["antenna_delay"] and order.changes.keys() & {"radio", "amplifier"}:
        yield f"the board on {row['port']} {advice.MAY_NEED_CALIBRATION}"


class _Console:
    """Progress on standard error: a bar on a terminal, and a line for each quarter in a log."""

    def __init__(self, erase: bool) -> None:
        self._erase = erase
        self._in_bar = False
        self._step = 0

    def say(self, text: str) -> None:
        print("\n" * self._in_bar + printable(text), file=sys.stderr, flush=True)
        self._in_bar, self._step = False, 0

    def progress(self, what: str, done: int, total: int) -> None:
        line = f"  {what}: {done / 1000:.0f} of {total / 1000:.0f} kB"
        if sys.stderr.isatty():
            print(f"\r{line:32}[{'#' * (_BAR * done // total):{_BAR}}]", end="", file=sys.stderr, flush=True)
            self._in_bar = True
        elif (step := _LOG_STEPS * done // total) > self._step:
            self.say(line)
            self._step = step

    def allows_erase(self, question: str) -> bool:
        return self._erase or confirm(question)
