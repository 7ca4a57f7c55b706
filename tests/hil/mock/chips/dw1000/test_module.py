"""What differs from one radio module to the next: amplifiers, wide channels, poor wires, and the rules' strictness."""

import pytest

from rangeslot_hil.mock import Violation
from rangeslot_hil.mock.air.phy import RATE_6M8, make_phy
from rangeslot_hil.mock.air.signal import power_at_one_metre_dbm, spreading_db
from rangeslot_hil.mock.chips.dw1000 import signal

PINS, SEQUENCING = "write(0x26, 0, 4, 0x54000); ", "write(0x36, 0x26, 2, 0); "
SHORT = "start(); write(0x08, 2, 1, 0x06); write(0x27, 6, 2, 0x10); write(0x27, 0x26, 2, 0x10); "
GEAR, THRESHOLD = "write(0x31, 0x28, 1, 0x47); ", "write(0x27, 0x0A, 1, 0x20); "


@pytest.mark.parametrize(
    ("sender", "listener", "heard"),
    [(PINS + SEQUENCING, PINS, 1), (PINS, PINS, 0), (SEQUENCING, PINS, 0), (PINS + SEQUENCING, "", 0)],
)
def test_amplified_modules_need_every_switch_to_reach_60_m(lab, sender, listener, heard):
    lab.add("a", f"start(); {sender}sleep_ms(3); send(b'x')").chip.amplifier_db = 10
    lab.add("b", f"start(); {listener}listen()", 60).chip.amplifier_db = 10
    lab.run()
    assert (lab.truth.total.delivered, lab.truth.total.lost) == (heard, 1 - heard)


@pytest.mark.parametrize(
    ("channel", "prf_mhz", "vendors_cm"),
    [
        (4, 16, (-28, -28, -26, -20, -12, 2, 19, 31, 35)),
        (4, 64, (-30, -30, -29, -23, -12, 3, 14, 22, 25)),
        (7, 16, (-28, -28, -19, -12, -2, 14, 28, 35, 39)),
        (7, 64, (-30, -30, -22, -13, -2, 12, 19, 26, 28)),
    ],
)
def test_the_wide_channels_have_the_vendors_bias(channel, prf_mhz, vendors_cm):
    phy = make_phy(channel, prf_mhz, 0, RATE_6M8, 128, False, 0)
    for from_m, bias_cm in zip((0.5, 1, 2, 3, 5, 10, 20, 40, 60), vendors_cm, strict=True):
        true_m = from_m + 0.125 - bias_cm / 100  # the vendor's figure holds for 25 cm of measured range
        power_dbm = power_at_one_metre_dbm(phy) - spreading_db(true_m)
        assert 100 * signal.bias_m(power_dbm, phy) == pytest.approx(bias_cm, abs=1)


@pytest.mark.parametrize(("step", "loses"), [("", True), (GEAR, True), (THRESHOLD, True), (GEAR + THRESHOLD, False)])
def test_64_symbols_lose_frames_without_the_vendors_extra_step(lab, step, loses):
    lab.add("a", f"{SHORT}{step}\nwhile True:\n    receive(); reset_receiver()")
    for count in range(80):
        lab.inject(0.02 + count * 0.001)
    lab.run(0.11)
    assert (lab.truth.total.lost > 0, lab.truth.total.delivered > 60) == (loses, True)


def test_writes_above_the_wires_limit_are_garbled_and_reads_are_not(lab):
    trial = "write(0x01, 0, 8, 0x55AA); report(read(0x01, 0, 8) == 0x55AA, read(0, 0, 4))"
    program = f"hard_reset(); {trial}; spi.init(baudrate=20_000_000); write(0x01, 0, 8, 0); {trial}"
    lab.add("a", program).chip.faults.write_limit_hz = 8e6
    lab.run()
    assert [tuple(report) for report in lab.reports("a")] == [(True, 0xDECA0130), (False, 0xDECA0130)]


@pytest.mark.parametrize(
    "program",
    [
        "start(); write(0x2A, 0x0B, 1, 0xC5); send(b'x')",
        "hard_reset(); write(0x36, 0, 1, 1); write(0x36, 0, 1, 0); spi.init(baudrate=20_000_000); status()",
        "start(); write(0x2F, 0, 1, 1)",
    ],
    ids=["TC_PGDELAY at reset", "fast SPI at once", "one byte of EVC_CTRL"],
)
def test_what_the_vendors_driver_does_is_refused_only_by_a_strict_chip(make_lab, program):
    lenient, strict = make_lab(board="ideal"), make_lab(board="ideal")
    lenient.add("a", program + "; report('done')").chip.strict = False
    lenient.run()
    assert lenient.reports("a") == ["done"]
    with pytest.raises(Violation):
        strict.alone(program)


def test_a_lenient_chip_keeps_the_other_rules(lab):
    lab.add("a", "start(); write(0x2A, 0x0B, 1, 0x93); send(b'x')").chip.strict = False
    with pytest.raises(Violation, match="TC_PGDELAY"):
        lab.run()


@pytest.mark.parametrize("tune1b", [0x10, 0x20])
def test_850_kbps_with_64_symbols_is_sent_with_either_tuning(lab, tune1b):
    assert lab.alone(f"{SHORT}write(0x08, 1, 1, 0x20); write(0x27, 6, 2, {tune1b}); send(b'x'); report(1)") == [1]
