"""How the firmware sets its radio up: amplified modules, wide channels, poor wires and short preambles."""

import json
import math

import pytest

import bare_firmware
from both_chips import BOTH_CHIPS, BOTH_CHIPS_LONG
from live_network import LiveNetwork, ring
from rangeslot.link import Link
from rangeslot.radio import CHIPS, RadioSettings
from rangeslot_hil.mock.air.phy import RATE_6M8, make_phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm, spreading_db
from rangeslot_hil.mock.chips.dw1000 import registers, signal

bias, corrected = bare_firmware.load("radio.dw1000.bias"), bare_firmware.load("ranging.bias").corrected
ALONE = {"a": (0, 0, 0)}


def store(net, **settings):
    for board in net.boards.values():
        board.files["settings.json"] = json.dumps({"format": 1, **settings}).encode()


def fault_of(net):
    with Link(net.bench, net.world.url("a")) as link:
        return link.greet().fault


@pytest.mark.parametrize(
    ("settings", "distance_m", "joins"),
    [({}, 3, True), ({}, 12, False), ({"amplifier": False}, 12, False), ({"amplifier": True}, 150, True)],
)
def test_amplified_modules_reach_a_few_metres_until_the_setting_switches_them_on(settings, distance_m, joins):
    with LiveNetwork(ALONE | {"b": (distance_m, 0, 0)}) as net:
        store(net, **settings)
        for board in net.boards.values():
            board.chip.amplifier_db = 10
        net.connect().run(1.5)
        assert len(net.network.members) == 1 + joins


def test_the_amplifier_stays_on_when_the_board_saves_its_settings_and_restarts_its_radio():
    with LiveNetwork(ALONE | {"b": (150, 0, 0)}, options={"radio": RadioSettings(channel=2)}) as net:
        store(net, amplifier=True)
        for board in net.boards.values():
            board.chip.amplifier_db = 10
        net.settle()
        stored = json.loads(net.boards["b"].files["settings.json"])
        assert (stored["amplifier"], stored["radio"]["channel"]) == (True, 2)


@pytest.mark.parametrize("power", [0, 0x1F, 0xC0])
@pytest.mark.parametrize("prf_mhz", [16, 64])
@pytest.mark.parametrize("channel", [4, 7])
def test_the_wide_channels_correction_undoes_the_models_bias_at_every_range(channel, prf_mhz, power):
    table = bias.table(RadioSettings(channel=channel, prf_mhz=prf_mhz, power=power))
    phy = make_phy(channel, prf_mhz, 0, RATE_6M8, 128, False, 0)
    for distance_m in (0.3 * 1.05**step for step in range(150)):
        power_dbm = power_at_one_metre_dbm(phy, signal.excess_db(phy, power) if power else 0) - spreading_db(distance_m)
        measured_mm = round(1000 * (distance_m + signal.bias_m(power_dbm, phy)))
        assert corrected(table, measured_mm) == pytest.approx(1000 * distance_m, abs=20)


@pytest.mark.parametrize(("channel", "prf_mhz"), [(4, 16), (7, 64)])
def test_a_network_on_a_wide_channel_ranges_truly_near_and_far(channel, prf_mhz):
    positions = ALONE | {"b": (1, 0, 0), "c": (40, 0, 0)}
    with LiveNetwork(positions, options={"radio": RadioSettings(channel=channel, prf_mhz=prf_mhz)}) as net:
        net.settle().run(1)
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.05)


@BOTH_CHIPS_LONG
@pytest.mark.parametrize("limit_hz", [8e6, 3e6])
def test_wires_that_garble_fast_writes_slow_the_board_and_lose_nothing(chip, limit_hz):
    with LiveNetwork(ring(3), chip=chip) as net:
        for board in net.boards.values():
            board.chip.faults.write_limit_hz = limit_hz
        net.settle().world.truth.clear()
        assert net.delivery(0.5) > 0.98  # at 2 MHz, a node in the first slot is too late for a superframe's first cycle
        assert net.reports.delivered > 500 and net.reports.not_listening + net.collisions == 0
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.05)


@BOTH_CHIPS
def test_garbled_writes_leave_nothing_behind_in_the_chip(chip):
    otp = {"dw1000": registers.OTP_IF, "dw3000": 0x0B}[chip]  # it holds the part's own id

    def held(seed, limit_hz):
        with LiveNetwork(ALONE, seed=seed, chip=chip) as net:
            radio = net.boards["a"].chip
            radio.faults.write_limit_hz, radio.faults.write_bit_error_rate = limit_hz, 0.3
            assert fault_of(net) == "none"
            return {address: data for address, data in radio.registers.items() if address != otp}

    sound = held(0, math.inf)
    assert [seed for seed in range(12) if held(seed, 3e6) != sound] == []


@BOTH_CHIPS
@pytest.mark.parametrize(
    ("limit_hz", "irq_pin", "fault"), [(1e6, 34, "unstable_spi"), (1e6, 35, "unstable_spi"), (8e6, 35, "dead_irq")]
)
def test_the_irq_wire_is_blamed_only_when_writes_arrive(chip, limit_hz, irq_pin, fault):
    with LiveNetwork(ALONE, chip=chip) as net:
        net.boards["a"].chip.faults.write_limit_hz = limit_hz
        net.boards["a"].wiring.irq = irq_pin
        assert fault_of(net) == fault


@BOTH_CHIPS_LONG
@pytest.mark.parametrize(("rate_kbps", "prf_mhz"), [(6800, 64), (6800, 16), (850, 64)])
def test_a_preamble_of_64_symbols_loses_nothing(chip, rate_kbps, prf_mhz):
    radio = RadioSettings(rate_kbps=rate_kbps, prf_mhz=prf_mhz, preamble=64)
    with LiveNetwork(ring(3), options={"radio": radio}, chip=chip) as net:
        assert net.settle().delivery(0.5) == 1


@pytest.mark.parametrize(("chip", "rate_kbps"), [(c.name.lower(), rate) for c in CHIPS for rate in c.rates_kbps])
def test_a_board_listens_with_every_preamble_at_every_rate(chip, rate_kbps):
    for preamble in (64, 128, 256, 512, 1024, 1536, 2048, 4096):
        with LiveNetwork(ALONE, chip=chip) as net:
            store(net, radio={"rate_kbps": rate_kbps, "preamble": preamble})
            net.world.run(0.3)
            assert net.boards["a"].chip.phy.preamble_symbols == preamble
