"""The generated firmware codec and the construct definitions agree byte for byte."""

from pathlib import Path

import pytest
from construct import Enum, Struct
from hypothesis import given
from hypothesis import strategies as st

import bare_firmware
from rangeslot_protocol import generate
from rangeslot_protocol.layout import RECORDS, fixed_fields

codec = bare_firmware.load("codec")
GENERATED = [name for name in RECORDS if hasattr(codec, name)]
NUMBERS = {
    "u8": st.integers(0, 255),
    "u16": st.integers(0, 65535),
    "u30": st.integers(0, 2**30 - 1),
    "s31": st.integers(-(2**30), 2**30 - 1),
}


def values_of(name):
    def of(field):
        if field.record:
            return values_of(field.record)
        return NUMBERS.get(field.type, st.binary(min_size=field.size, max_size=field.size))

    return st.fixed_dictionaries({field.name: of(field) for field in fixed_fields(RECORDS[name])})


def fixed_part(name):
    return Struct(*RECORDS[name].subcons[: len(fixed_fields(RECORDS[name]))])


def fill(record, values):
    for name, value in values.items():
        if isinstance(value, dict):
            fill(getattr(record, name), value)
        else:
            setattr(record, name, bytearray(value) if isinstance(value, bytes) else value)
    return record


def contents(record):
    return {name: contents(value) if hasattr(value, "SIZE") else value for name, value in vars(record).items()}


@pytest.mark.parametrize("name", [name for name in GENERATED if hasattr(getattr(codec, name), "pack")])
@given(data=st.data())
def test_the_board_writes_what_construct_builds(name, data):
    values = data.draw(values_of(name))
    expected = fixed_part(name).build(values)
    buffer = bytearray(b"\xaa" * (len(expected) + 6))
    assert fill(getattr(codec, name)(), values).pack(buffer, 3) == 3 + len(expected)
    assert buffer == b"\xaa" * 3 + expected + b"\xaa" * 3


@pytest.mark.parametrize("name", [name for name in GENERATED if hasattr(getattr(codec, name), "unpack")])
@given(data=st.data())
def test_the_board_reads_what_construct_builds(name, data):
    values = data.draw(values_of(name))
    built = fixed_part(name).build(values)
    record = getattr(codec, name)()
    assert record.unpack(bytearray(b"\xaa" + built), 1) == 1 + len(built)
    assert contents(record) == values


def test_every_record_with_fixed_fields_has_a_codec_or_is_used_in_place():
    left_out = {name for name, definition in RECORDS.items() if fixed_fields(definition)} - set(GENERATED)
    in_reports, in_seals = {"Report", "RangedReport", "Range"}, {"Epoch", "Challenge", "Seal"}
    orders = {"Delay", "Delays", "Describe", "Calibrate", "Stream", "Speed", "Commit"}
    assert left_out - orders == in_reports | in_seals | {"Ranges", "Entry", "Poll", "Cycle", "Link", "WireHeader"}


def test_enumerations_reach_the_firmware():
    fault = RECORDS["Hello"].fault.subcon
    assert isinstance(fault, Enum)
    assert fault.parse(bytes([codec.FAULT_DEAD_IRQ])) == "dead_irq"


@pytest.mark.parametrize(("path", "text"), generate.outputs().items(), ids=list(generate.outputs()))
def test_generated_files_are_fresh(path, text):
    assert (Path(__file__).parents[2] / path).read_text(encoding="utf-8") == text, "run `make generate`"
