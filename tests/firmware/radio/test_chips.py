"""One image for both chips: which driver a board takes, which settings, and a network of both."""

import itertools
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

import bare_firmware
from both_chips import BOTH_CHIPS
from live_network import LiveNetwork, ring
from rangeslot.coordinator import advice
from rangeslot.coordinator.bias import unbiased_m
from rangeslot.errors import InputError
from rangeslot.link import Link
from rangeslot.radio import CHIPS, RadioSettings, chip_of, chip_with_id

chips = bare_firmware.load("radio.chips")
ALONE = {"a": (0, 0, 0)}


def test_the_firmware_and_the_host_agree_on_what_each_chip_can_do():
    names = ("channel", "prf_mhz", "rate_kbps", "preamble", "code", "power")
    taken = 0
    for values in itertools.product(
        range(11), (16, 32, 64), (110, 850, 1000, 6800), (32, 128), (1, 3, 4, 5, 9, 12, 13, 17), (0, 0xDF, 0xFE, 256)
    ):
        settings = dict(zip(names, values, strict=True))
        try:
            radio = RadioSettings(**settings)
            able = [not chip.lacks(radio) for chip in CHIPS]
        except InputError:
            able = [False, False]
        assert [chips.takes(kind, SimpleNamespace(**settings)) for kind in range(2)] == able, settings
        assert chips.valid(SimpleNamespace(**settings)) == any(able)
        taken += all(able)
    assert taken
    assert {int.from_bytes(known, "little"): CHIPS[kind] for known, kind in chips._KINDS.items()} == {
        known: chip for chip in CHIPS for known in chip.device_ids
    }


@BOTH_CHIPS
def test_a_board_says_which_chip_it_has_and_loads_only_that_driver(chip):
    with LiveNetwork(ALONE, chip=chip) as net:
        with Link(net.bench, net.world.url("a")) as link:
            hello = link.greet()
            assert link.command("self_test") == "done"
        loaded = {name.rpartition(".")[2] for name in net.boards["a"]._engine._modules}
        assert loaded & {"dw1000", "dw3000"} == {chip}
        assert (hello.fault, chip_of(hello.abilities).name.lower(), net.restarts()) == ("none", chip, {})
        assert chip_with_id(int.from_bytes(hello.device_id, "little")) is chip_of(hello.abilities)


@pytest.mark.parametrize("cs_pin", [4, 21])
def test_an_unknown_chip_is_never_written_to_and_its_id_is_reported(cs_pin):
    with LiveNetwork(ALONE, chip="dw3000", cs_pin=cs_pin) as net:
        chip, written = net.boards["a"].chip, []
        chip.read = lambda *_: bytes.fromhex("0403cade")
        chip.take = lambda sent, _: written.append(sent)
        with Link(net.bench, net.world.url("a")) as link:
            hello = link.greet()
        assert (hello.fault, hello.pins.cs, written) == ("no_radio", cs_pin, [])
        assert "does not know (DEV_ID 0xdeca0304)" in advice.radio_fault(hello)
        hello.device_id = bytes.fromhex("0203cade")  # as the first release says of a DW3000
        assert "a DW3000 (DEV_ID 0xdeca0302), which its firmware does not drive" in advice.radio_fault(hello)


@pytest.mark.parametrize(
    ("chip", "lacking"), [("dw1000", {"channel": 9}), ("dw3000", {"channel": 2}), ("dw3000", {"rate_kbps": 110})]
)
def test_stored_settings_that_the_chip_lacks_give_way_to_the_defaults_and_stay_in_the_file(chip, lacking):
    stored = {"format": 1, "network": 7, "radio": lacking}
    with LiveNetwork(ALONE, chip=chip) as net:
        files = net.boards["a"].files
        files["settings.json"] = json.dumps(stored).encode()
        hello = net.connect().coordinator.hello
        assert (hello.fault, hello.bad_settings, hello.network) == ("none", 1, 7)
        assert {key: hello.radio[key] for key in vars(RadioSettings())} == vars(RadioSettings())
        net.coordinator._requests.add("calibrate", {"address": 0, "antenna_delay": 16400})
        net.until(lambda: b"16400" in files["settings.json"], 2)
        assert json.loads(files["settings.json"]) == stored | {"antenna_delay": 16400}
        assert "settings.bad" not in files


@pytest.mark.parametrize("prf_mhz", [16, 64])
def test_the_hosts_correction_of_a_mixed_pair_is_half_of_the_firmwares(prf_mhz):
    radio = RadioSettings(prf_mhz=prf_mhz)
    table, corrected = (
        bare_firmware.load("radio.dw1000.bias").table(radio),
        bare_firmware.load("ranging.bias").corrected,
    )
    measured_mm = np.geomspace(300, 80_000, 60).round().astype(int)
    true_m = np.array([corrected(table, int(mm)) for mm in measured_mm]) / 1000
    half_m = (measured_mm / 1000 - true_m) / 2
    assert unbiased_m(true_m, True, False, radio) == pytest.approx(true_m + half_m, abs=0.002)
    assert unbiased_m(true_m, False, True, radio) == pytest.approx(true_m - half_m, abs=0.002)
    assert all((unbiased_m(true_m, alike, alike, radio) == true_m).all() for alike in (False, True))


def test_a_mixed_network_ranges_truly_where_the_bias_is_large():
    """The boards take the chips in turn. Half of the bias is 5 cm at 1 m, and 4 cm the other way at 40 m."""
    positions = ALONE | {"b": (1, 0, 0), "c": (40, 0, 0), "d": (41, 0, 0)}
    options = {"radio": RadioSettings(preamble=1024), "hz": 20}
    with LiveNetwork(positions, chip="mixed", options=options) as net:
        assert net.settle().delivery(0.8) == 1
        assert net.range_errors_m() == pytest.approx([0] * 6, abs=0.04)
        for a, b in itertools.combinations(positions, 2):
            streamed_m = np.mean([event["ranges_m"][a][b] for event in net.of("ranges")[-12:]])
            assert streamed_m == pytest.approx(math.dist(positions[a], positions[b]), abs=0.015)


@pytest.mark.long
@pytest.mark.parametrize("board", ["esp32", "rp2040"])
@pytest.mark.usefixtures("registers")
def test_eight_dw3000s_hold_a_cycle_within_a_tenth_of_the_dw1000s(board):
    cycles_s = []
    for chip in ("dw1000", "dw3000"):
        with LiveNetwork(ring(8), chip=chip, board=board) as net:
            assert net.settle().delivery(0.5) > 0.999
            assert net.collisions == 0
            cycles_s.append(net.cycle_s)
    assert cycles_s[1] <= 1.1 * cycles_s[0]
