"""The chip's registers, clock and transmitter."""

import pytest

from rangeslot_hil.mock.air.frame import with_fcs

TICKS_PER_S = 128 * 499.2e6
WRAP = 1 << 40
TXFRS, HPDWARN, TXPUTE = 1 << 7, 1 << 27, 1 << 34
ARMING_US = 5.6  # 14 bytes at 20 MHz pass between reading the time and the send command


def watch(lab):
    sent = []
    lab.truth.on_send = lambda _, frame, time_s: sent.append((frame, time_s))
    return sent


def test_registers_answer_in_each_form_of_header_and_across_calls(lab):
    program = """
        start()
        report(transact(bytes(5))[1:], read(0x00, 2, 2), read(0x2E, 0x1806, 2), status())
        cs(0); spi.write(b"\\x40"); spi.write(b"\\x01"); pieces = spi.read(1), spi.read(2); cs(1)
        report(pieces)
    """
    assert lab.alone(program) == [(b"\x30\x01\xca\xde", 0xDECA, 0x0607, 0x00800002), (b"\x01", b"\xca\xde")]


def test_otp_holds_a_part_id_of_its_own_and_nothing_else(lab):
    program = """
        hard_reset(); write(0x36, 0, 1, 1)
        for address in (0x06, 0x04, 0x1E):
            write(0x2D, 4, 2, address); write(0x2D, 6, 1, 3); write(0x2D, 6, 1, 0)
            report(read(0x2D, 0x0A, 4))
    """
    first, second = lab.alone(program), lab.alone(program)
    assert 0 != first[0] != second[0]
    assert first[1:] == second[1:] == [0, 0]


def test_a_soft_reset_restores_the_registers(lab):
    program = """
        start(); spi.init(baudrate=2_000_000)
        write(0x36, 0, 1, 1); write(0x36, 3, 1, 0); write(0x36, 3, 1, 0xF0)
        report(read(0x1F, 0, 4), read(0x08, 0, 4))
    """
    assert lab.alone(program) == [(0x55, 0x0015400C)]


def test_the_counter_runs_on_its_grid_at_its_own_rate_and_wraps(lab):
    program = "start()\nfor _ in range(3):\n    report(now()); sleep_ms(1000)"
    first, second, third = lab.alone(program, 2.1, board="ideal", clock_ppm=15, wrap_after_s=1.5)
    assert first % 512 == second % 512 == 0
    assert third < first < second
    assert (third - second) % WRAP == pytest.approx(1.0000024 * TICKS_PER_S * (1 + 15e-6), abs=1024)


def test_a_clock_ramps_and_its_past_can_be_read(lab):
    clock = lab.add("a", "", clock_ppm=-15, drift_ppb_per_s=50).chip.clock
    lab.run(60.05)
    rates = [(clock.ticks_at(start + 1) - clock.ticks_at(start)) % WRAP / TICKS_PER_S for start in (0, 59)]
    assert [(rate - 1) * 1e6 for rate in rates] == pytest.approx([-15, -12], abs=0.05)
    clock.wrap_at(61)
    assert clock.ticks_at(61.000001) == pytest.approx(TICKS_PER_S * 1e-6, rel=1e-3)


def test_the_clock_runs_faster_with_the_receiver_off_and_slower_on_the_crystal(lab):
    program = "start(); sleep_ms(100); listen(); sleep_ms(100); idle(); write(0x36, 0, 1, 1)"
    clock = lab.add("a", program, rate_step_ppm=2).chip.clock
    lab.run(0.3)
    rates = [
        (clock.ticks_at(start + 0.05) - clock.ticks_at(start)) % WRAP / TICKS_PER_S for start in (0.02, 0.12, 0.22)
    ]
    assert [rate / 0.05 for rate in rates] == pytest.approx([1 + 2e-6, 1, (1 + 2e-6) / 6.5], rel=1e-9)


def test_a_delayed_send_leaves_on_the_grid_after_the_true_antenna_delay(lab):
    sent = watch(lab)
    program = "start(); due = now() + 2000 * US + 300; report(due, send(b'hi', due))"
    chip = lab.add("a", program, antenna_ticks=16_536, clock_ppm=20).chip
    lab.run()
    [(due, stamp)], [(frame, time_s)] = lab.reports("a"), sent
    assert stamp == (due & -512) + 16_456
    assert chip.clock.ticks_at(time_s) == pytest.approx((due & -512) + 16_536, abs=0.01)
    assert frame[:-2] == b"hi"


def test_the_fcs_is_that_of_ieee_802_15_4():
    assert with_fcs(b"123456789")[-2:] == b"\x89\x21"  # the catalogued check value of CRC-16/KERMIT


@pytest.mark.parametrize(("length", "airtime_us"), [(12, 178.4), (41, 208.1), (42, 215.3), (127, 314.8)])
def test_airtime(lab, length, airtime_us):
    chip = lab.add("a", f"start(); send(bytes({length - 2}))").chip
    lab.run()
    frame = chip.sent
    assert frame.rmarker_us - frame.start_us == pytest.approx(138.4, abs=0.05)
    assert frame.end_us - frame.start_us == pytest.approx(airtime_us, abs=0.05)


@pytest.mark.parametrize(
    ("lead_us", "force_clock", "flags", "counters", "frames"),
    [
        (-1.0, False, HPDWARN, (1, 0), 0),
        (3.0, False, TXPUTE, (0, 1), 0),
        (5.6, False, 0, (0, 0), 0),
        (5.6, True, 0, (0, 0), 1),
        (6.0, False, 0, (0, 0), 1),
    ],
)
def test_the_lead_before_the_preamble_decides_a_delayed_send(lab, lead_us, force_clock, flags, counters, frames):
    sent = watch(lab)
    program = f"""
        start(); load(b"x"); write(0x36, 0, 1, {0x20 if force_clock else 0})
        arm(now() + SHR + {round((lead_us + ARMING_US) * 63898)})
        report(status() & (HPDWARN | TXPUTE)); sleep_ms(1)
        report(status() & (TXPUTE | TXFRS), read(0x2F, 0x18, 2), read(0x2F, 0x1A, 2))
    """
    assert lab.alone(program, board="ideal") == [flags, (TXFRS * frames, *counters)]
    assert len(sent) == frames


@pytest.mark.parametrize("cancel", [False, True])
def test_a_stall_before_the_command_holds_the_frame_for_a_wrap_unless_it_is_cancelled(lab, cancel):
    sent = watch(lab)
    program = f"""
        start(); load(b"x"); arm(now() + 5000 * US); report(status() & HPDWARN)
        if {cancel}:
            idle()
        report(status() & HPDWARN); sleep_ms(9000); report(status() & HPDWARN)
    """
    lab.add("a", program).stall_before_send(0.008)
    lab.run(18)
    assert lab.reports("a") == [HPDWARN, 0 if cancel else HPDWARN, 0]
    assert [time_s for _, time_s in sent] == ([] if cancel else [pytest.approx(17.2074 + 0.015, abs=0.002)])


def test_an_old_txfrs_stays_set_while_a_delayed_send_waits(lab):
    program = """
        start(); send(b"x"); arm(now() + 5000 * US)
        report(status() & TXFRS, read(0x0D, 0, 1), read(0x19, 2, 1))
        write(0x0F, 0, 1, TXFRS); report(status() & TXFRS)
    """
    assert lab.alone(program) == [(TXFRS, 0x06, 2), 0]


def test_event_counters_count_only_when_enabled(lab):
    program = """
        start(); send(b"x"); report(read(0x2F, 0x16, 2))
        write(0x2F, 0, 2, 2); send(b"x"); report(read(0x2F, 0x16, 2))
    """
    assert lab.alone(program) == [1, 0]


def test_the_interrupt_line_is_a_level(lab):
    program = """
        start(); write(0x0E, 0, 4, 0xF0)
        edges = []
        irq.irq(edges.append, Pin.IRQ_RISING)
        send(b"x"); write(0x0F, 0, 1, TXFRS); report(irq(), status() & 1, len(edges))
        write(0x0F, 0, 1, 0xF0); report(irq(), status() & 1)
        send(b"x"); report(len(edges))
    """
    assert lab.alone(program) == [(1, 1, 1), (0, 0), 2]
