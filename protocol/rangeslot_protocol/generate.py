"""Writes what follows from the definitions: the firmware's codec and the protocol's reference page.

Run `python -m rangeslot_protocol.generate ROOT` (`make generate`) after changing a message.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from construct import Enum, Struct

from rangeslot_protocol import VERSION, air, fields, reference, wire
from rangeslot_protocol.layout import RECORDS, Field, all_fields, fixed_fields

_PREFACE = '''"""The protocol for MicroPython. Generated from rangeslot_protocol by `make generate`: do not edit.

A class holds the fixed fields of one record. `pack` and `unpack` take its offset in a buffer and allocate nothing.
"""

from micropython import const

from .bits import copy, get, put
'''
_CONSTANTS = {
    "VERSION": VERSION,
    "MAX_BOARDS": fields.MAX_BOARDS,
    "NO_RANGE": fields.NO_RANGE,
    "NO_SLOT": fields.NO_SLOT,
    "RANGE_BITS": fields.RANGE_BITS,
    "RANGE_LIFT_MM": fields.RANGE_LIFT_MM,
    "MOST_AGE": fields.MOST_AGE,
    "RANGED_REPORTS": fields.RANGED_REPORTS,
    "DIRECT_SPI": fields.DIRECT_SPI,
    "CHIP_SHIFT": fields.CHIP_SHIFT,
    "FRAME_CONTROL": air.FRAME_CONTROL,
    "MAX_FRAME": air.MAX_FRAME,
    "SEALED": air.SEALED,
}
_ENUMS: dict[str, Enum] = {
    "RESTART": fields.Restart,
    "MATTER": fields.Matter,
    "RESULT": wire.Result,
    "FAULT": wire.Fault,
    "REFUSAL": wire.Refusal,
    "FORWARD": wire.Forwarding,
}
# These are read and written in place by the firmware's viper code, which tests hold to the definitions.
_LEFT_OUT = {"Report", "RangedReport", "Range", "Ranges", "Entry", "Poll", "Cycle", "Link", "WireHeader"}
_LEFT_OUT |= {"Epoch", "Challenge", "Seal"}
# These are read in place too: each is used at once, and a class costs a board 300 bytes of heap.
_LEFT_OUT |= {"Delay", "Delays", "Describe", "Calibrate", "Stream", "Speed", "Commit"}
_ALSO_IN_PLACE = {"AirHeader", "Beacon", "Profile", "Schedule", "Telemetry", "Notice"}
_ONLY_READ = {"Claim", "Tap"}
_ONLY_WRITTEN = {"AirHeader", "Telemetry", "Counters", "Pins", "Notice"} | {kind.title() for kind in wire.NEWS.kinds}


def _initial(field: Field) -> str:
    if field.record:
        return f"{field.record}()"
    return f"bytearray({field.size})" if field.type == "bytes" else "0"


def _at(field: Field) -> str:
    return f"at + {field.offset}" if field.offset else "at"


def _packing(field: Field) -> str:
    value = f"self.{field.name}"
    if field.record:
        return f"{value}.pack(buf, {_at(field)})"
    if field.type == "bytes":
        return f"copy(buf, {_at(field)}, {value}, 0, {field.size})"
    return f"buf[{_at(field)}] = {value}" if field.size == 1 else f"put(buf, {_at(field)}, {field.size}, {value})"


def _unpacking(field: Field) -> str:
    value = f"self.{field.name}"
    if field.record:
        return f"{value}.unpack(buf, {_at(field)})"
    if field.type == "bytes":
        return f"copy({value}, 0, buf, {_at(field)}, {field.size})"
    if field.size == 1:
        return f"{value} = buf[{_at(field)}]"
    if field.type.startswith("s"):
        raise TypeError(f"{field.name}: a board can write signed fields, and has no way to read them")
    return f"{value} = get(buf, {_at(field)}, {field.size})"


def _record(name: str, definition: Struct) -> Iterator[str]:
    members = fixed_fields(definition)
    size = sum(field.size for field in members)
    yield from ("", "", f"class {name}:", f"    SIZE = const({size})", "", "    def __init__(self) -> None:")
    yield from (f"        self.{field.name} = {_initial(field)}" for field in members)
    for method, line, skipped in (("pack", _packing, _ONLY_READ), ("unpack", _unpacking, _ONLY_WRITTEN)):
        if name not in skipped:
            yield from ("", f"    def {method}(self, buf: bytearray, at: int) -> int:")
            yield from (f"        {line(field)}" for field in members)
            yield f"        return at + {size}"


def _offsets(name: str, definition: Struct) -> dict[str, int]:
    """AT_RECORD_FIELD up to the first field of variable length, and RECORD_SIZE for a record that has no class."""
    prefix, fixed = re.sub(r"\B(?=[A-Z])", "_", name).upper(), fixed_fields(definition)
    found = {f"AT_{prefix}_{field.name.upper()}": field.offset for field in all_fields(definition)[: len(fixed) + 1]}
    return found | ({f"{prefix}_SIZE": sum(field.size for field in fixed)} if name in _LEFT_OUT else {})


def firmware_codec() -> str:
    """The source of the firmware's `codec` module."""
    constants = dict(_CONSTANTS)
    for catalogue in (air.MESSAGES, wire.COMMANDS, wire.NEWS):
        constants |= {kind.upper(): code for kind, (code, _, _) in catalogue.kinds.items()}
    for prefix, enum in _ENUMS.items():
        constants |= {f"{prefix}_{name.upper()}": value for name, value in enum.encmapping.items()}
    for name, definition in RECORDS.items():
        if name in _LEFT_OUT | _ALSO_IN_PLACE:
            constants |= _offsets(name, definition)
    lines = [_PREFACE, *(f"{name} = const({value})" for name, value in constants.items())]
    for name, definition in RECORDS.items():
        if name not in _LEFT_OUT and fixed_fields(definition):
            lines += _record(name, definition)
    return "\n".join(lines) + "\n"


def outputs() -> dict[str, str]:
    """Every generated file, by its path in the checkout."""
    return {"firmware/rangeslot_firmware/codec.py": firmware_codec(), "docs/protocol.md": reference.page()}


if __name__ == "__main__":
    for path, text in outputs().items():
        Path(sys.argv[1], path).write_text(text, encoding="utf-8")
