"""The flags that choose a network's `Options`, and the keys of a TOML file that mean the same."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from rangeslot.coordinator.options import DEFAULT_RADIUS_M, LIVE_SCHEDULERS, NETWORK_KEYS, Options
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings
from rangeslot.text import quoted
from rangeslot.timing import DEFAULT_ECHOES

__all__ = [
    "ENGINE_FLAGS",
    "NETWORK_KEYS",
    "add_engine_flags",
    "add_network_flags",
    "add_radio_flags",
    "board_names",
    "given_network_flags",
    "network_options",
    "radio_settings",
]

ENGINE_FLAGS = ("engine", "image", "emulate", "hook")

_RADIO_FLAGS = {
    "channel": ("--channel", "1 to 5 or 7 on a DW1000; 5 or 9 on a DW3000"),
    "prf_mhz": ("--prf", "pulse repetition frequency in MHz: 16 or 64"),
    "rate_kbps": ("--rate", "data rate in kb/s: 850 or 6800, or 110 on a DW1000"),
    "preamble": ("--preamble", "preamble symbols: 64 to 4096"),
    "code": ("--code", "preamble code; 0 is the channel's first"),
    "power": ("--power", "one byte of the chip's TX_POWER; 0 is the recommended one"),
}


def integer(text: str) -> int:
    """Decimal, or hex after 0x. argparse puts this function's name in its message."""
    return int(text, 16 if text.strip().lower().startswith("0x") else 10)


def add_network_flags(parser: argparse.ArgumentParser, *, scheduler: bool = True) -> None:
    """A flag that is not given is None. With `scheduler` off, the command defines --scheduler itself or has none."""
    network = parser.add_argument_group("network")
    if scheduler:
        about = f"{', '.join(LIVE_SCHEDULERS)} (default: {Options.scheduler})"
        network.add_argument("--scheduler", type=str.lower, metavar="S", help=about)
    about = f"metres from the gateway to the farthest board (default: {DEFAULT_RADIUS_M:g})"
    network.add_argument("--radius", dest="radius_m", type=float, metavar="M", help=about)
    about = f"receive stamps in a report; more give fresher ranges and a longer cycle (default: {DEFAULT_ECHOES})"
    network.add_argument("--echoes", type=integer, metavar="N", help=about)
    network.add_argument("--seed", type=integer, metavar="N", help="for the schedulers and the mock (default: 0)")
    network.add_argument("--key-file", metavar="FILE", help="the key that the boards were flashed with")
    about = "with a key, authenticate the reports too, which makes the cycle longer"
    network.add_argument("--seal-reports", action=argparse.BooleanOptionalAction, help=about)
    about = "With none of these the gateway keeps its stored settings. With any, the rest take their defaults."
    add_radio_flags(parser, about)


def add_radio_flags(parser: argparse.ArgumentParser, about: str) -> None:
    radio = parser.add_argument_group("radio", about)
    defaults = {**vars(RadioSettings()), "code": 0}
    for key, (flag, meaning) in _RADIO_FLAGS.items():
        radio.add_argument(flag, dest=key, type=integer, metavar="N", help=f"{meaning} (default: {defaults[key]})")


def add_engine_flags(parser: "argparse._ActionsContainer", engines: Sequence[str] | None = None) -> None:
    """The mock's flags for what its boards run. Without `engines`, the mock itself judges the choice."""
    about = "what runs the firmware: python (the default), micropython, micropython32 or emulator"
    parser.add_argument("--engine", type=str.lower, choices=engines, metavar="E", help=about)
    about = "the emulator's MicroPython (default: the one that `rangeslot flash` pins)"
    parser.add_argument("--image", metavar="FILE.uf2", help=about)
    about = "emulate only these boards, and model the rest"
    parser.add_argument("--emulate", nargs="+", action="extend", metavar="NAME", help=about)
    parser.add_argument("--hook", metavar="FILE", help="give every simulated board this payload hook")


def radio_settings(args: argparse.Namespace) -> RadioSettings | None:
    """None when no radio flag was given."""
    given = _given(args, _RADIO_FLAGS)
    return RadioSettings(**given) if given else None


def network_options(
    args: argparse.Namespace, file: Mapping[str, Any] | None = None, names: Mapping[str, str] | None = None
) -> Options:
    """The flags laid over `file`, which is what `config.read_toml` gave for a schema that holds `NETWORK_KEYS`."""
    return Options.from_tables(file or {}, given_network_flags(args), names=names or {})


def given_network_flags(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as a file would hold them."""
    return _given(args, NETWORK_KEYS) | {"radio": _given(args, _RADIO_FLAGS)}


def board_names(pairs: list[str]) -> dict[str, str]:
    """What the --name flags say, by id."""
    names: dict[str, str] = {}
    for pair in pairs:
        identifier, equals, name = pair.partition("=")
        if not equals or identifier in names:
            raise InputError(f"--name {quoted(pair)} is not possible: write ID=NAME, once for each board.")
        names[identifier] = name
    return names


def _given(args: argparse.Namespace, keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(args, key, None)) is not None}
