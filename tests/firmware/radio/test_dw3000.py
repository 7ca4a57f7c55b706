"""What only a DW3000 asks of its driver. The model itself fails a test that breaks the chip's rules."""

import math

import pytest

from live_network import LiveNetwork, ring
from rangeslot.coordinator import advice
from rangeslot.link import Link
from rangeslot.radio import RadioSettings

ALONE = {"a": (0, 0, 0)}
PAIR = ALONE | {"b": (5, 0, 0)}
FEW_FRAMES = {"radio": RadioSettings(channel=9, preamble=1024)}


@pytest.mark.parametrize(
    ("lock_us", "fails", "fault"),
    [(900, False, "none"), (math.inf, False, "unstable_spi"), (100, True, "unstable_spi")],
)
def test_a_slow_pll_is_waited_for_and_one_that_never_locks_or_a_failed_calibration_is_reported(lock_us, fails, fault):
    with LiveNetwork(ALONE, chip="dw3000") as net:
        chip = net.boards["a"].chip
        chip.sequencer.lock_us, chip.sequencer.pll_hilo, chip.calibration.fails = lock_us, True, fails
        with Link(net.bench, net.world.url("a")) as link:
            hello = link.greet()
            assert hello.fault == fault
            assert link.command("self_test") == ("done" if fault == "none" else "radio_failed")
            assert fault == "none" or "DW3000" in advice.radio_fault(hello)
            chip.sequencer.lock_us, chip.calibration.fails = 100, False
            net.world.run(1.3)
            assert link.greet().fault == "none"


@pytest.mark.long
@pytest.mark.parametrize("board", ["ideal", "esp32", "rp2040"])
@pytest.mark.usefixtures("registers")
def test_sends_are_armed_clear_of_the_time_in_which_they_would_vanish(board):
    with LiveNetwork(ring(3), chip="dw3000", board=board) as net:
        for each in net.boards.values():
            each.chip.transmitter.erratum_us = 21
        net.settle()
        late = net.total("late")
        assert net.delivery(0.3) == 1
        assert net.total("late") == late


@pytest.mark.usefixtures("registers")
def test_a_send_that_vanishes_is_noticed_at_once_and_counted():
    with LiveNetwork(PAIR, chip="dw3000", options=FEW_FRAMES) as net:
        net.settle().run(0.3)
        late, transmitter = net.member("b").counters["late"], net.boards["b"].chip.transmitter
        recoveries = net.total("recoveries")  # the move to channel 9 may have cost one
        net.world.truth.clear()
        transmitter.erratum_us = math.inf
        net.world.at(net.world.now_s + 0.04, lambda: setattr(transmitter, "erratum_us", 20))
        net.run(0.4)
        assert net.member("b").counters["late"] - late >= 4
        assert (net.reports.not_listening, net.total("recoveries")) == (0, recoveries)


def test_a_good_frame_of_no_length_is_an_error_and_not_the_last_frame_again():
    with LiveNetwork(PAIR, chip="dw3000", options=FEW_FRAMES) as net:
        net.settle().run(0.3)
        for board in net.boards.values():
            faults = board.chip.faults
            faults.error_rate, faults.error_kinds, faults.empty_frame_rate = 0.1, ("header",), 1.0
        assert 0.8 < net.delivery(0.7) < 0.96
        assert net.total("errors") > 20
        assert net.total("outliers") == 0
        assert net.range_errors_m() == pytest.approx([0], abs=0.05)


@pytest.mark.parametrize("name", PAIR)
def test_a_chip_that_has_browned_out_is_not_hung_by_its_driver(name):
    with LiveNetwork(PAIR, chip="dw3000") as net:
        net.connect().until(lambda: net.reports.delivered, 3)
        chip, hung = net.boards[name].chip, []
        command = chip.command
        chip.command = lambda *given: (command(*given), hung.append(chip.hung))
        chip.brown_out()
        net.until(lambda: chip.receiver.on, 0.5)
        assert hung and not any(hung)


@pytest.mark.usefixtures("registers")
def test_a_blocked_path_is_flagged_and_no_range_bias_is_taken_off():
    with LiveNetwork(ALONE | {"b": (1, 0, 0)}, chip="dw3000", options=FEW_FRAMES | {"hz": 10}) as net:
        net.settle().run(0.3)
        told = []
        for shadow_db in (0, 10, 6):
            net.world.block("b", "a", extra_m=0, shadow_db=shadow_db)
            net.run(0.25)
            told.append([net.of("ranges")[-1][key]["a"]["b"] for key in ("ranges_m", "quality", "blocked")])
        near = pytest.approx(1, abs=0.05)  # a DW1000's correction is 10 cm here
        assert told == [[near, 1, False], [near, 0.25, True], [near, 0.75, False]]


@pytest.mark.long
@pytest.mark.parametrize(
    "radio",
    [
        RadioSettings(channel=9, prf_mhz=16, code=4, rate_kbps=850, preamble=256, power=0xFE),
        RadioSettings(channel=9, code=12, preamble=4096),
        RadioSettings(preamble=1536, power=0xFF),
    ],
    ids=str,
)
def test_a_network_moves_to_other_settings_and_ranges_there(radio):
    with LiveNetwork(ring(3), chip="dw3000", options={"radio": radio}) as net:
        assert net.settle().delivery(1) == 1
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.05)
        assert {board.chip.peek(0x01, 0x0C, 4) for board in net.boards.values()} == {(radio.power or 0x82) * 0x01010101}
