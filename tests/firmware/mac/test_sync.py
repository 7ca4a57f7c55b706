import pytest

import bare_firmware

clock = bare_firmware.load("mac.sync")
PERIOD = 7_000_000  # steps: 112 ms
NS = 63.8976


def arrival(number, ppm, start=2**40 - 10**10):
    return (start + round(number * PERIOD * 1024 * (1 + ppm * 1e-6))) % 2**40


def feed(sync, number, ticks):
    return sync.beacon(ticks >> 10, ticks & 1023, (2**30 - 2 * PERIOD + number * PERIOD) % 2**30)


def predicted(sync, number, flight=0):
    origin = clock.Origin()
    sync.locate(origin, (2**30 - 2 * PERIOD + number * PERIOD) % 2**30, flight)
    return origin.high * 1024 + origin.fine


@pytest.mark.parametrize("ppm", [-40, 0, 40])
def test_three_beacons_lock_and_predict_across_both_wraps_less_the_flight(ppm):
    sync = clock.Sync()
    for number in range(3):
        assert not sync.locked
        feed(sync, number, arrival(number, ppm))
    assert sync.locked
    assert predicted(sync, 5, flight=1000) == pytest.approx(arrival(5, ppm) - 1000, abs=8)


@pytest.mark.parametrize("shift_ns", [-250, 250])
def test_a_shifted_stamp_never_reaches_the_sync(shift_ns):
    sync = clock.Sync()
    for number in range(9):
        assert feed(sync, number, arrival(number, 20) + round(shift_ns * NS) * (number == 5)) == (number != 5)
        if number >= 2:
            assert sync.locked
            assert predicted(sync, number + 1) == pytest.approx(arrival(number + 1, 20), abs=8)


def test_a_new_timeline_unlocks_at_once_and_locks_again():
    sync = clock.Sync()
    locked = []
    for number in range(8):
        feed(sync, number, arrival(number, 20) + 10**8 * (number >= 4))
        locked.append(sync.locked)
    assert locked == [False, False, True, True, False, False, True, True]


def test_doubt_grows_by_2_ppm_of_the_time_since_the_last_good_beacon():
    sync = clock.Sync()
    for number in range(3):
        feed(sync, number, arrival(number, 0))
    assert sync.doubt(2 * PERIOD, 2 * PERIOD) - sync.doubt(0, 2 * PERIOD) == pytest.approx(2e-6 * 4 * PERIOD, abs=1)
