"""List serial ports, and what runs on each.

Without PORT it lists every USB serial port, and greets only those that look like our boards. It stops no program.
With PORT it greets each, and exits with 3 unless all are boards that are fit for a network.
Of a board that hears a network and is no member, it says why.
"""

import argparse
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rangeslot.bench import Bench
from rangeslot.commands._table import table
from rangeslot.coordinator.network import board_id, board_key_id, stored_radio
from rangeslot.coordinator.notices import STANDINGS
from rangeslot.errors import BoardError
from rangeslot.flashing import devices, fit
from rangeslot.flashing.devices import Device
from rangeslot.flashing.port import Port
from rangeslot.flashing.probe import probe
from rangeslot.text import print_note, printable

_AT_ONCE = 16
_LISTEN_S = 1.2  # opening the port may have restarted the board, which then needs this long to join or fail to


def configure(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser, "a port to greet, whatever its USB id")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_port_arguments(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("ports", nargs="*", metavar="PORT", help=about)
    parser.add_argument("--port", nargs="+", action="extend", default=[], help="the same, as other commands take it")


def named_ports(args: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys(args.ports + args.port))


def run(args: argparse.Namespace) -> int:
    named = named_ports(args)
    found = [devices.describe(port) for port in named] or devices.usb_devices()
    greeted = [bool(named) or device.may_greet() for device in found]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        rows = list(pool.map(lambda device, greet: examine(Bench(), device, greet), found, greeted))
    for drive in [] if named else devices.pico_drives():
        problem = f"the Pico at {drive} waits in its boot loader: run `rangeslot flash` on that folder."
        rows.append(_row(Device(str(drive)), "boot_loader", problem))
    if args.json:
        print(json.dumps({"ports": rows}))
    elif not rows:
        print("No USB serial port: plug a board in with a cable that carries data, or name a port.")
    elif not named or any(row["state"] != "unavailable" for row in rows):
        _print_table(rows)
    for row in rows:
        if row.get("standing") not in (None, "alone") and (why := STANDINGS.get(row["standing"])):
            print_note(f"the board on {row['port']} {why.removesuffix('.')}")
    problems = [row["problem"] for row in rows if row["problem"]]
    for problem in problems:
        print(f"rangeslot: {printable(problem)}", file=sys.stderr)
    return BoardError.exit_code if named and problems else 0


def examine(bench: Bench, device: Device, greet: bool) -> dict[str, Any]:
    if not greet:
        unsure = f"{device.port} {devices.NAMELESS}, so it was not opened: name it if it is one of your boards."
        return _row(device, "not_opened", unsure if device.nameless else None)
    try:
        with Port(bench, device) as port:
            found = probe(port)
            if found.hello and _standing(found.hello) not in (None, "member"):
                bench.sleep(_LISTEN_S)
                found = probe(port)
    except BoardError as error:
        return _row(device, "unavailable", str(error))
    problem = found.trouble and f"the board on {device.port} {found.trouble}"
    row = _row(device, found.state, problem) | {"protocol": found.protocol}
    return row | board_facts(found.hello) | {"standing": _standing(found.hello)} if found.hello else row


def _standing(hello: Any) -> str | None:
    """Of a working node whose firmware tells it."""
    return None if hello.standing is None or hello.gateway or hello.fault != "none" else str(hello.standing)


def board_facts(hello: Any) -> dict[str, Any]:
    chip = fit.chip_in(hello)
    return {
        "id": board_id(hello.profile),
        "gateway": bool(hello.gateway),
        "fault": None if hello.fault == "none" else str(hello.fault),
        "chip": chip.name if chip else None,
        "device_id": f"{int.from_bytes(hello.device_id, 'little'):#010x}",
        "network": hello.network,
        "radio": stored_radio(hello),
        "antenna_delay": hello.antenna_delay or None,
        "key_id": board_key_id(hello),
    }


def summary(facts: dict[str, Any]) -> str:
    calibration = f"antenna delay {facts['antenna_delay']}" if facts["antenna_delay"] else "not calibrated"
    chip = facts["chip"] or f"device id {facts['device_id']}"
    key = f", key {facts['key_id']}" if facts["key_id"] else ""
    return f"{chip}, network {facts['network']:#06x}, channel {facts['radio']['channel']}, {calibration}{key}"


def _row(device: Device, state: str, problem: str | None = None) -> dict[str, Any]:
    return {
        "port": device.port,
        "usb_id": device.usb_id,
        "device": device.description or None,
        "state": state,
        "problem": problem,
        "protocol": None,
        "id": None,
    }


def _print_table(rows: list[dict[str, Any]]) -> None:
    lines = [["PORT", "DEVICE", "BOARD", "STATE"]]
    for row in rows:
        state = row["state"].replace("_", " ").replace("micropython", "MicroPython's prompt")
        if row["id"]:
            role = row["fault"].replace("_", " ") if row["fault"] else "gateway" if row["gateway"] else "node"
            state = f"{role}, {summary(row)}"
            if row["standing"] in ("alone", "member"):
                state += "; hears no network" if row["standing"] == "alone" else "; has joined"
        lines.append([cell or "-" for cell in (row["port"], row["device"], row["id"], state)])
    print(table(lines))
