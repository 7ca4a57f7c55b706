"""The firmware's 30-bit arithmetic against exact arithmetic and against real boards."""

import csv
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

import bare_firmware

stamps = bare_firmware.load("mac.stamps")
LOW = 2**30
METRES_A_TICK = 299_702_547 / (499.2e6 * 128)


@given(st.integers(-(2**27), 2**29), st.integers(-(2**23), 2**23))
def test_scale_is_right_to_one_unit(value, rate):
    assert abs(stamps.scale(value, rate) - Fraction(value * rate, 2**24)) <= 1


@given(st.integers(8, 2**27 - 1), st.floats(-1, 1))
def test_a_rate_gives_its_gain_back_to_within_a_few_ticks(steps, share):
    gain = int(share * (steps // 8))
    assert abs(stamps.ratio(gain, steps) - Fraction(gain * 2**24, steps)) <= 2


@given(st.integers(0, 2**40 - 1))
def test_a_stamp_splits_into_high_and_fine(ticks):
    register = bare_firmware.stamp_register(ticks)
    assert stamps.high_of(register, 0) * 1024 + stamps.fine_of(register, 0) == ticks


def test_differences_cross_the_wrap():
    assert stamps.since(5, LOW - 5) == 10
    assert stamps.since(LOW - 5, 5) == -10
    assert stamps.add(LOW - 5, 10) == 5


def test_stamps_of_clocks_too_far_apart_in_rate_give_no_range():
    assert stamps.round_trip(200_000, 0, 1_000_000, 0, 500_000) == -(2**29)


@given(st.integers(8, 2**27 - 1), st.floats(-1, 1), st.floats(0, 2))
def test_a_round_trip_takes_off_the_drift_to_within_a_tick_and_what_a_rate_can_hold(base, gain_share, ago_share):
    gain, ago = int(gain_share * (base // 8)), int(ago_share * base)
    trip = stamps.round_trip(gain % LOW, 0, base, 0, ago)
    assert abs(trip - (gain - Fraction(gain * ago, base))) <= 1 + (2 * ago / 2**24 if base >= 2**22 else 0)


def test_the_arithmetic_reproduces_the_ranges_of_real_boards(shared_data):
    """There the responder sends the second and third frames, and stamps wrap at 2^32."""
    with shared_data("real/dstwr.csv").open() as file:
        rows = list(csv.DictReader(file))
    errors = []
    for row in rows:
        tx1, rx1, tx2, rx2, tx3, rx3 = (int(row[name]) for name in ("tx1", "rx1", "tx2", "rx2", "tx3", "rx3"))
        trip = stamps.round_trip(
            inbound=(rx3 - tx3) % LOW,
            earlier=(rx2 - tx2) % LOW,
            base=((rx3 >> 10) - (rx2 >> 10)) % 2**22,
            outbound=(tx1 - rx1) % LOW,
            ago=((rx3 >> 10) - (tx1 >> 10)) % 2**22,
        )
        errors.append(abs(trip / 2 * METRES_A_TICK - float(row["range_m"])))
    assert len(errors) == 1052
    assert max(errors) < 0.01
