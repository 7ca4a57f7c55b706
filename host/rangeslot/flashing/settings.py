"""A board's settings.json: what the user changes, laid over what the board holds."""

import json
import re
from dataclasses import asdict, fields
from typing import Any

from rangeslot import config
from rangeslot.errors import InputError
from rangeslot.flashing import build
from rangeslot.networkfile import decode_text
from rangeslot.radio import RadioSettings
from rangeslot.text import quoted

FILE = "settings.json"
FORMAT = 1
_KEYS = ("format", "network", "pins", "radio", "antenna_delay", "amplifier")
_SWITCH = {"true": True, "on": True, "yes": True, 1: True, "false": False, "off": False, "no": False, 0: False}
_LAST_PIN = 63
_LAST_NETWORK = 0xFFFE  # 0xffff is 802.15.4's broadcast


def pin_maps() -> list[str]:
    return list(build.constant("board.pins", "MAPS"))


def parse_pins(text: str) -> str | dict[str, int] | None:
    """A map's name, "spi=2,sck=18,…", or None for "auto"."""
    text = text.strip().lower()
    if text == "auto":
        return None
    if "=" not in text:
        return _checked_pins(text)
    pins: dict[str, int] = {}
    for item in re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", text).strip(",; ")):
        found = re.fullmatch(r"(\w+)=(?:gpio|gp|io)?([0-9]{1,4})", item)
        if not found or found[1] in pins:
            raise InputError(f"{quoted(item)} in --pins is not one more name=number: write, say, cs=4.")
        pins[found[1]] = int(found[2])
    return _checked_pins(pins)


def check_network(network: object) -> None:
    if not _within(network, _LAST_NETWORK):
        raise InputError(f"{network} is not a network id: use 0 to {_LAST_NETWORK:#x}.")


def merge(stored: bytes | None, changes: dict[str, Any]) -> tuple[bytes | None, list[str]]:
    """The file to leave on the board, and which parts of the stored one were unsound. A change of None removes a key.

    Keys of a later release stay, and a file that needs no change keeps its bytes.
    """
    try:
        before = json.loads(decode_text(stored)) if stored is not None else {}
    except (ValueError, RecursionError):
        before = None
    if not isinstance(before, dict):
        return _dump(_changed({}, changes)), ["all"]
    tidy = {key: _tidied(value) if key in _KEYS else value for key, value in before.items()}
    if isinstance(switch := tidy.get("amplifier"), str | int):
        tidy["amplifier"] = _SWITCH.get(switch, switch)
    if type(tidy.get("format")) is int and tidy["format"] > FORMAT:
        config.check_format(tidy["format"], FORMAT)
    unsound = [key for key, value in tidy.items() if not _sound(key, value)]
    after = _changed({key: value for key, value in tidy.items() if key not in unsound}, changes)
    plain = stored is None or (stored.isascii() and b"\0" not in stored)  # the board reads no other encoding
    return stored if repr(after) == repr(before) and plain else _dump(after), unsound


def _tidied(value: Any, nested: bool = False) -> Any:
    """As people type them: "16450", 16450.0 and " Pico" mean what they say."""
    if isinstance(value, dict) and not nested:
        return {key: _tidied(item, nested=True) for key, item in value.items()}
    if isinstance(value, str):
        value = value.strip().lower()
        return int(value) if re.fullmatch(r"[0-9]{1,9}", value) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _changed(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in (values | changes).items() if key not in changes or value is not None}


def _dump(values: dict[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT} | values).encode()


def _within(value: object, most: int) -> bool:
    return type(value) is int and 0 <= value <= most


def _checked_pins(pins: Any) -> str | dict[str, int]:
    names = build.constant("board.pins", "NAMES")
    if isinstance(pins, str) and pins in pin_maps():
        return pins
    if not isinstance(pins, dict):
        spelled = ",".join(f"{name}=N" for name in names)
        raise InputError(f"there is no pin map {quoted(str(pins))}: use {', '.join(pin_maps())}, auto, or {spelled}.")
    if set(pins) != set(names):
        raise InputError(f"a pin map names {', '.join(names)}, and this one {', '.join(pins)}: give each once.")
    if not all(_within(number, _LAST_PIN) for number in pins.values()):
        raise InputError(f"a pin map holds GPIO numbers: use 0 to {_LAST_PIN}.")
    if len({pins[name] for name in names if name != "spi"}) < len(names) - 1:
        raise InputError("the pin map gives two signals the same GPIO: give each its own.")
    return pins


def _sound(key: str, value: Any) -> bool:
    """Whether the firmware would take it."""
    try:
        if key == "network":
            check_network(value)
        elif key == "pins" and value is not None:
            _checked_pins(value)
        elif key == "radio":
            known = {field.name for field in fields(RadioSettings)}
            given = asdict(RadioSettings()) | {name: value[name] for name in known & value.keys()}
            return all(type(number) is int for number in given.values()) and asdict(RadioSettings(**given)) == given
        elif key == "antenna_delay":
            return _within(value, 0xFFFF)
        elif key == "amplifier":
            return value is None or type(value) is bool
    except (InputError, AttributeError):
        return False
    return key != "format" or value == FORMAT
