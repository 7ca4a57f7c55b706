"""The receiver and the air."""

import math
import statistics
from itertools import pairwise

import pytest

from rangeslot_hil.mock import Counts

TICK_M = 299_702_547 / (128 * 499.2e6)
WRAP = 1 << 40
GOOD, ERRORS, LDEDONE, RXFCG, RXRFTO, RXPTO = 0x6F00, 0x24059000, 1 << 10, 1 << 14, 1 << 17, 1 << 21
AIRTIME_S = 178.4e-6  # of an injected frame
LISTENER = """
    start()
    while True:
        flags = receive()
        report(flags, frame()[:-2] if flags & RXFCG else None, stamp())
        reset_receiver()
"""
CARELESS_LISTENER = LISTENER.replace("reset_receiver()", "idle()")


def sender(count=1, gap_ms=3):
    return f"start()\nfor _ in range({count}):\n    sleep_ms({gap_ms}); send(b'ping')"


def stamp_error_m(chip, stamp, start_s, distance_m=5.01):
    """Against the true arrival of the RMARKER of a frame that started at a given time."""
    true = chip.clock.ticks_at(start_s + 136 * 65024 / (128 * 499.2e6)) + distance_m / TICK_M
    return ((stamp - true + WRAP / 2) % WRAP - WRAP / 2) * TICK_M


def hear(lab, program=LISTENER, count=1, **faults):
    """The status and the stamp error of frames sent from 5.01 m, where there is no bias."""
    chip = lab.add("a", program).chip
    for name, value in faults.items():
        setattr(chip.faults, name, value)
    times = [0.02 + 0.003 * index for index in range(count)]
    for time_s in times:
        lab.inject(time_s, x=5.01)
    lab.run(times[-1] + 0.01)
    pairs = zip(lab.reports("a"), times, strict=True)
    return [(flags, stamp_error_m(chip, stamp, time_s)) for (flags, _, stamp), time_s in pairs]


def measured_range_m(lab, distance_m, **options):
    lab.add("a", "start(); sleep_ms(3); sent = send(b'poll'); receive(); report((stamp() - sent) % WRAP)", **options)
    reply = "start(); receive(); heard = stamp(); report((send(b'back', heard + 3000 * US) - heard) % WRAP)"
    lab.add("b", reply, distance_m, **options)
    lab.run()
    return (lab.reports("a")[0] - lab.reports("b")[0]) / 2 * TICK_M


@pytest.mark.parametrize(("distance_m", "bias_m"), [(5.01, 0), (0.5, -0.110), (1.994, -0.082), (300_000, 0.086)])
def test_a_range_is_the_distance_plus_the_bias_of_its_received_power(lab, distance_m, bias_m):
    assert measured_range_m(lab, distance_m) == pytest.approx(distance_m + bias_m, abs=0.005)


def test_true_antenna_delays_80_ticks_over_the_programmed_ones_read_75_cm_long(lab):
    assert measured_range_m(lab, 5.01, antenna_ticks=16_536) == pytest.approx(5.76, abs=0.005)


def test_a_good_frame_fills_the_registers_and_leaves_the_chip_idle(lab):
    program = """
        start(); report(receive() & 0xFFFF00, frame(), read(0x10, 0, 4), read(0x19, 2, 1), read(0x2F, 8, 2))
        report(read(0x27, 0x28, 3), read(0x12, 6, 2))
        sleep_ms(10); listen(); report(status() & 0xFFFF00)
    """
    lab.add("a", program, clock_ppm=-5)
    lab.add("b", sender(2), 40, clock_ppm=15)
    lab.run()
    (flags, frame, info, state, counted), (carrier, cir_power), cleared = lab.reports("a")
    assert (flags, frame[:4], info & 0x7F, state, counted, cleared) == (0x800000 | GOOD, b"ping", 6, 1, 1, 0x800000)
    assert (carrier - (1 << 21)) * -0.000573 == pytest.approx(20, abs=0.5)
    assert 10 * math.log10(cir_power * 2**17 / (info >> 20) ** 2) - 121.74 == pytest.approx(-95.05, abs=0.2)
    assert lab.truth.total == Counts(delivered=1, not_listening=1)


def test_the_power_estimate_reads_low_for_a_strong_signal(lab):
    lab.add("a", "start(); receive(); report(read(0x12, 6, 2))")
    lab.inject(0.02, x=5.01)
    lab.run()
    assert -84 < 10 * math.log10(lab.reports("a")[0] * 2**17 / 128**2) - 121.74 < -82  # truly -77 dBm


def test_stamp_noise(make_lab):
    errors = [error for _, error in hear(make_lab(noise_m=0.03), count=200)]
    assert statistics.mean(errors) == pytest.approx(0, abs=0.007)
    assert statistics.stdev(errors) == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize(("late_us", "delivered"), [(94, 1), (102, 0)])
def test_the_receiver_needs_16_us_and_then_two_pacs_of_preamble(make_lab, late_us, delivered):
    lab = make_lab(board="ideal")
    board = lab.add("a", "start(); listen(); idle(); sys.stdin.buffer.read(1); listen()")
    lab.inject(0.02)
    lab.world.at(0.02 + (late_us - 2.2) * 1e-6, lambda: lab.ports["a"].write(b"!"))
    lab.run()
    assert lab.truth.total == Counts(delivered=delivered, not_listening=1 - delivered)
    assert bool(board.chip.peek(0x0F) & RXFCG) == delivered


@pytest.mark.parametrize(
    ("setup", "flag", "after_us"),
    [
        ("write(0x0C, 0, 2, 1000); write(0x04, 3, 1, 0x10)", RXRFTO, 1025.6),
        ("write(0x27, 0x24, 2, 99)", RXPTO, 16 + 800 * 1.01763),
    ],
)
def test_timeouts_count_in_their_own_units(lab, setup, flag, after_us):
    program = f"start(); {setup}; listen(); t = ticks_us(); wait(5000); report(ticks_diff(ticks_us(), t), status())"
    [(waited_us, flags)] = lab.alone(program, board="ideal")
    assert waited_us == pytest.approx(after_us, abs=1)
    assert flags & (RXRFTO | RXPTO) == flag


def test_wait4resp_and_delayed_receive_open_the_receiver_later(lab):
    program = """
        start(); load(b"x"); write(0x1A, 0, 3, 2000); write(0x0D, 0, 1, 0x82)
        sleep_ms(1); report(read(0x19, 2, 1)); sleep_ms(2); report(read(0x19, 2, 1)); idle()
        write(0x0A, 0, 5, now() + 2000 * US); write(0x0D, 1, 1, 3)
        report(read(0x19, 2, 1), status() & HPDWARN); sleep_ms(2); report(read(0x19, 2, 1)); idle()
        write(0x0D, 1, 1, 3); report(status() & HPDWARN)
    """
    assert lab.alone(program) == [3, 5, (3, 0), 5, 1 << 27]


def test_a_frame_under_way_shows_in_the_status(lab):
    chip = lab.add("a", "start(); listen()").chip
    lab.inject(0.02)
    seen = []
    for after_us in (4, 50, 145, 170, 215, 225):
        lab.world.at(0.02 + after_us * 1e-6, lambda: seen.append(chip.peek(0x0F) & GOOD))
    lab.run()
    assert seen == [0, 0x100, 0x300, 0xB00, 0xB00, GOOD]  # the frame ends at 178 µs, and the search at 220


def test_trxoff_cuts_a_frame_being_sent(lab):
    lab.add("a", LISTENER)
    lab.add("b", "start(); sleep_ms(9); load(bytes(100)); write(0x0D, 0, 1, 2); sleep_us(200); idle()", board="ideal")
    lab.run()
    assert lab.reports("a")[0][0] & (ERRORS | RXFCG) == 1 << 15


def test_trxoff_at_the_end_of_a_frame_leaves_it_with_the_old_stamp(make_lab):
    lab = make_lab(board="ideal")
    lab.add("a", "start(); listen(); sys.stdin.buffer.read(1); idle(); report(status(), frame()[:2], stamp())")
    lab.inject(0.02)
    lab.world.at(0.02 + AIRTIME_S - 2.8e-6, lambda: lab.ports["a"].write(b"!"))
    lab.run()
    [(flags, data, stamp)] = lab.reports("a")
    assert (flags & (RXFCG | LDEDONE), data, stamp) == (RXFCG, b"01", 0)


@pytest.mark.parametrize(("program", "shift_m"), [(LISTENER, 0), (CARELESS_LISTENER, 29.97)], ids=["reset", "not"])
def test_an_error_shifts_the_next_stamp_unless_the_receiver_is_reset(lab, program, shift_m):
    heard = hear(lab, program, 60, error_rate=0.3)
    assert {flags & (ERRORS | RXRFTO) for flags, _ in heard} == {0, 1 << 12, 1 << 16, RXRFTO}
    for (before, _), (flags, error_m) in pairwise(heard):
        if flags & RXFCG:
            assert error_m == pytest.approx(0 if before & RXFCG else shift_m, abs=0.01)


def test_outliers_come_with_a_good_fcs(lab):
    heard = hear(lab, count=40, outlier_rate=0.3)
    assert {(flags & GOOD, round(error_m)) for flags, error_m in heard} == {(GOOD, -75), (GOOD, 0), (GOOD, 75)}


def test_link_loss_is_a_mix_of_silence_and_every_error(make_lab):
    lab = make_lab(loss=0.4)
    lab.add("a", LISTENER)
    lab.add("b", sender(300), 5)
    lab.run(1.5)
    errors = [flags & ERRORS for flags, *_ in lab.reports("a") if flags & ERRORS]
    lost = lab.truth.total.lost
    assert lab.truth.total == Counts(delivered=300 - lost, lost=lost)
    assert lost == pytest.approx(120, abs=25)
    assert len(errors) == pytest.approx(lost / 2, abs=17)
    assert set(errors) == {1 << 12, 1 << 15, 1 << 16, 1 << 26}


def test_reach_and_the_loss_of_one_link(make_lab):
    lab = make_lab(reach_m=50)
    outcomes = {}
    lab.truth.on_reception = lambda _, receiver, frame, outcome: outcomes.update({receiver: outcome})
    lab.world.air.link_loss["s", "blocked"] = 1
    for name, x in (("near", 49), ("blocked", 10), ("far", 51)):
        lab.add(name, LISTENER, x)
    lab.add("s", sender())
    lab.run()
    assert outcomes == {"near": "delivered", "blocked": "lost"}


def test_a_moving_board_is_ranged_where_it_is(lab):
    board = lab.add("a", LISTENER, x=-1000)
    board.move((0, 0), velocity=(-2, 0))
    lab.inject(2.5, x=0.01)
    lab.run(2.6)
    assert stamp_error_m(board.chip, lab.reports("a")[-1][2], 2.5) == pytest.approx(0, abs=0.005)
    assert board.position == pytest.approx((-5.2, 0, 0))


@pytest.mark.parametrize("loss", [0, 1])
def test_overlap_is_decided_at_each_receiver_and_counted_whatever_the_loss(make_lab, loss):
    lab = make_lab(loss=loss)
    outcomes = []
    lab.truth.on_reception = lambda _, receiver, frame, outcome: outcomes.append((receiver, outcome))
    lab.add("a", LISTENER, 300_000)
    lab.add("end", LISTENER, 0)
    lab.inject(0.02, x=0)
    lab.inject(0.02, x=600_000)
    lab.run()
    assert sorted(outcomes) == [("a", "collided")] * 2 + [("end", "lost" if loss else "delivered")] * 2
    assert not any(flags & RXFCG for flags, *_ in lab.reports("a"))


def test_a_sender_is_deaf_and_truth_is_grouped_by_key(lab):
    lab.truth.classify = lambda frame, name: (name, frame[:4])
    lab.add("a", sender())
    lab.add("b", sender(), 5)
    lab.run()
    assert lab.truth.counts == {("a", b"ping"): Counts(sending=1), ("b", b"ping"): Counts(sending=1)}


@pytest.mark.parametrize(("overlap", "shift_m"), [("stronger", 0), ("wrong-stamp", -285)])
def test_the_stronger_frame_may_survive_an_overlap(make_lab, overlap, shift_m):
    lab = make_lab(overlap=overlap)
    chip = lab.add("a", LISTENER).chip
    lab.inject(0.02 - 1e-6, b"weak", x=20)
    lab.inject(0.02, b"loud", x=5.01)
    lab.run()
    [(_, data, stamp)] = lab.reports("a")
    assert data == b"loud"
    assert stamp_error_m(chip, stamp, 0.02) == pytest.approx(shift_m, abs=0.5)


@pytest.mark.parametrize(
    ("program", "silent", "expected"),
    [(LISTENER, 0, [False, True]), (CARELESS_LISTENER, 0, [False]), (LISTENER, 1, [])],
    ids=["reset", "not reset", "no interrupt"],
)
def test_a_collision_can_latch_the_receiver_deaf_until_it_is_reset(lab, program, silent, expected):
    faults = lab.add("a", program).chip.faults
    faults.latch_on_collision, faults.silent_latch_rate = True, silent
    for time_s in (0.02, 0.02002, 0.03):
        lab.inject(time_s)
    lab.run()
    assert [bool(flags & RXFCG) for flags, *_ in lab.reports("a")] == expected


OTHER_CODE = "write(0x1F, 2, 2, 0x5288); write(0x2E, 0x2804, 2, 0x3332)"
OTHER_CHANNEL = (
    "tune(((0x1F, 0, 1, 0x22), (0x28, 0x0C, 4, 0x45CA0), (0x2B, 7, 5, 0x2608400508), (0x2A, 0x0B, 1, 0xC2)))"
)


@pytest.mark.parametrize(
    ("retune", "neighbour_loss", "outcome"),
    [(OTHER_CODE, 0, "collided"), (OTHER_CHANNEL, 0, "delivered"), (OTHER_CHANNEL, 1, "lost")],
    ids=["code", "channel", "leaky channel"],
)
def test_other_settings_are_never_received_but_may_interfere(lab, retune, neighbour_loss, outcome):
    lab.world.air.neighbour_loss = neighbour_loss
    lab.truth.classify = lambda frame, _: frame[:4]
    lab.add("a", LISTENER)
    lab.add("other", f"start(); {retune}; listen(); idle(); sleep_ms(3); send(b'else'); sleep_ms(3); send(b'over')", 4)
    lab.truth.on_send = lambda _, frame, time_s: frame[:4] == b"over" and lab.inject(time_s, b"ours")
    lab.run()
    assert {data for _, data, _ in lab.reports("a")} <= {b"ours", None}
    assert getattr(lab.truth.counts[b"ours"], outcome) == 1


def test_the_frame_filter_passes_own_and_broadcast_addresses_and_keeps_listening(lab):
    program = """
        start(); write(0x03, 0, 4, 0x12340007); write(0x04, 0, 1, 0x09); write(0x0E, 0, 4, RXFCG)
        while receive(20_000) & RXFCG:
            report(frame()[2])
        report("refused", read(0x2F, 0x0C, 2))
    """
    lab.add("a", program)
    headers = ["4188 01 3412 0700", "4188 02 3412 0800", "4188 03 9999 ffff", "4388 04 3412 0700", "4188 05 3412 ffff"]
    for index, header in enumerate(headers):
        lab.inject(0.02 + index * 0.003, bytes.fromhex(header + "0100"))
    lab.run()
    assert lab.reports("a") == [1, 5, ("refused", 3)]


@pytest.mark.parametrize("frames", [2, 3])
def test_double_buffering_holds_two_frames_and_a_third_spoils_them(lab, frames):
    program = """
        start(); write(0x04, 0, 4, 0x20000200); listen(); sleep_ms(30)
        report(bool(status() & 1 << 20))
        for _ in range(3):
            report(status() & RXFCG, read(0x10, 0, 1), read(0x11, 0, 1))
            write(0x0F, 1, 1, 0x6F); write(0x0D, 3, 1, 1)
    """
    lab.add("a", program)
    for index in range(frames):
        lab.inject(0.02 + index * 200e-6, bytes([index + 1] * 10))
    lab.run()
    overrun, first, second, third = lab.reports("a")
    assert overrun == (frames == 3)
    assert (first == (RXFCG, 12, 1), second == (RXFCG, 12, 2), third[0]) == (frames == 2, frames == 2, 0)


@pytest.mark.parametrize("fault", ["hang", "brown_out"])
def test_a_hung_or_reset_radio_is_silent_until_the_firmware_starts_it_again(lab, fault):
    program = """
        start(); receive(20_000); reset_receiver()
        report(receive(20_000) & RXFCG, read(0x1F, 0, 4) == 0x55)
        start(); report(receive() & RXFCG)
    """
    lab.world.at(0.02, getattr(lab.add("a", program).chip, fault))
    for time_s in (0.04, 0.08):
        lab.inject(time_s)
    lab.run()
    assert lab.reports("a") == [(0, fault == "brown_out"), RXFCG]
