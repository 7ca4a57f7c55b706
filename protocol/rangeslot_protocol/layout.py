"""Reads names, offsets and types out of the construct definitions, for the generators."""

from dataclasses import dataclass
from itertools import takewhile

from construct import Array, Bytes, Construct, Enum, GreedyRange, Renamed, Select, Struct

from rangeslot_protocol import air, fields, wire

_NUMBERS = {
    fields.U8: "u8",
    fields.U16: "u16",
    fields.S16: "s16",
    fields.U24: "u24",
    fields.U30: "u30",
    fields.S31: "s31",
}


def _records() -> dict[str, Struct]:
    found: dict[Struct, str] = {air.Header: "AirHeader", wire.Header: "WireHeader"}
    for module in (fields, air, wire):
        for name, value in vars(module).items():
            if isinstance(value, Struct):
                found.setdefault(value, name)
    return {name: definition for definition, name in found.items()}


RECORDS = _records()
_NAMES = {definition: name for name, definition in RECORDS.items()}


@dataclass(frozen=True)
class Field:
    """`size` is 0 for a field of variable length; `record` names a nested or repeated record."""

    name: str
    offset: int
    size: int
    type: str
    about: str
    record: str = ""


def _field(member: Construct, offset: int) -> Field:
    name, about, inner = member.name, member.docs, member
    appended = False  # by a later release, as `Optional`
    while isinstance(inner, Renamed | Select):
        appended |= isinstance(inner, Select)
        inner = inner.subcons[0] if isinstance(inner, Select) else inner.subcon
        about = about or inner.docs
    if appended:
        about += "; earlier releases leave it out"
    if inner in _NUMBERS:
        return Field(name, offset, inner.sizeof(), _NUMBERS[inner], about)
    if isinstance(inner, Enum):
        values = ", ".join(f"{value} {label}" for label, value in inner.encmapping.items())
        return Field(name, offset, 1, "u8", f"{about}: {values}" if about else values)
    if isinstance(inner, Struct):
        return Field(name, offset, inner.sizeof(), _NAMES[inner], about, _NAMES[inner])
    if isinstance(inner, GreedyRange | Array):
        record = _NAMES.get(inner.subcon, "")
        return Field(name, offset, 0, f"{record or _NUMBERS.get(inner.subcon, 'u32')}, repeated", about, record)
    return Field(name, offset, inner.sizeof() if isinstance(inner, Bytes) else 0, "bytes", about)


def all_fields(definition: Struct) -> list[Field]:
    """The fields of a record, in order."""
    found: list[Field] = []
    for member in definition.subcons:
        found.append(_field(member, sum(field.size for field in found)))
    return found


def fixed_fields(definition: Struct) -> list[Field]:
    """The fields before the variable tail."""
    return list(takewhile(lambda field: field.size, all_fields(definition)))
