"""A DW3000 after our start-up, against what Qorvo's driver leaves in it."""

import csv
import json

import pytest

from rangeslot_hil.mock import World


@pytest.mark.parametrize("blank_otp", [True, False])
@pytest.mark.parametrize("channel", [5, 9])
@pytest.mark.parametrize(("preamble", "rate", "kbps"), [(128, "6m8", 6800), (64, "6m8", 6800), (1024, "850k", 850)])
def test_the_chip_holds_the_same_values(shared_data, blank_otp, channel, preamble, rate, kbps):
    """The recording is of a blank part, so on another the values that come from OTP are left to the model's rules."""
    skipped = ("command",) if blank_otp else ("command", "otp")
    with shared_data("dw3000/tuning.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["profile"] == f"ch{channel}_prf64_pre{preamble}_{rate}"]
    with World({"a": (0, 0)}, chip="dw3000", board="ideal", boot_s=0, count_statements=False) as world:
        board, radio = world.boards["a"], {"channel": channel, "preamble": preamble, "rate_kbps": kbps}
        board.files["settings.json"] = json.dumps({"format": 1, "radio": radio}).encode()
        if blank_otp:
            board.chip.otp.clear()
        world.run(0.15)
        assert board.chip.receiver.on
        held, wanted = {}, {}
        for row in (row for row in rows if row["kind"] not in skipped):
            value = board.chip.peek(*(int(row[key], 0) for key in ("register_id", "sub_address", "length")))
            held[row["name"]] = value & int(row["kind"].partition("bits:")[2] or "-1", 0)
            wanted[row["name"]] = int(row["value"], 0)
    assert held == wanted and len(wanted) >= 25
