"""Reads a stored plan: what `rangeslot plan --json` writes, or a hand-written file with only `delays_s`."""

import json
import os
from dataclasses import dataclass, field

from rangeslot.errors import InputError
from rangeslot.files import MB, read_limited
from rangeslot.networkfile._decode import decode_text
from rangeslot.text import quoted, tidy_name

__all__ = ["Plan", "read_plan"]

FORMAT = 1
_LIMIT_BYTES = 8 * MB
_LONGEST_S = 80 * 3600
_EXAMPLE = '{"delays_s": {"A": 0, "B": 0.001}}'


@dataclass(frozen=True)
class Plan:
    delays_s: dict[str, float]
    packet_s: float | None = None
    """The longest packet."""
    period_s: float | None = None
    packets_s: dict[str, float] = field(default_factory=dict)
    """Each node's packet, where they are not all the same."""


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Raises InputError, naming the file and the key at fault. Keys that it does not know are ignored."""
    try:
        return _parse(decode_text(read_limited(path, _LIMIT_BYTES)))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _parse(text: str) -> Plan:
    try:
        stored = json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not JSON ({error.msg}); a plan looks like {_EXAMPLE}.") from None
    except RecursionError:
        raise InputError(f"this is nested too deeply; a plan looks like {_EXAMPLE}.") from None
    if not isinstance(stored, dict):
        stored = {}
    stored = {key.lower(): value for key, value in stored.items()}
    if stored.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        raise InputError(f"this version reads plans of format {FORMAT} only; upgrade rangeslot, or plan again.")
    if not isinstance(stored.get("delays_s"), dict) or not stored["delays_s"]:
        raise InputError(f"there is no delays_s with a delay for each node; a plan looks like {_EXAMPLE}.")
    packets = stored.get("packets_s") or {}
    if not isinstance(packets, dict):
        raise InputError("packets_s is not an object; give each node's name and its packet length in seconds.")
    packet, period = (
        None if stored.get(key) is None else _length(key, stored[key]) for key in ("packet_s", "period_s")
    )
    return Plan(
        {name: _seconds(f"the delay of {quoted(name)}", value) for name, value in stored["delays_s"].items()},
        packet,
        period,
        {name: _length(f"the packet of {quoted(name)}", value) for name, value in packets.items()},
    )


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for spelled, value in pairs:
        key = tidy_name(spelled)
        if key in found:
            raise InputError(f"{quoted(key)} appears twice; keep one.")
        found[key] = value
    return found


def _seconds(what: str, value: object) -> float:
    try:
        if isinstance(value, float | str) and 0 <= float(value) <= _LONGEST_S:
            return float(value)
    except ValueError:
        pass
    raise InputError(f"{what} is {quoted(str(value))}; give a number of seconds from 0 to {_LONGEST_S}, such as 0.001.")


def _length(what: str, value: object) -> float:
    if (seconds := _seconds(what, value)) < 1e-12:
        raise InputError(f"{what} is under a picosecond; give a longer time, or leave it out.")
    return seconds
