"""What the DW3000 does: its start, its stamps and diagnostics, and its faults."""

import math

import pytest

from rangeslot.errors import InputError
from rangeslot_hil.mock import World

TICKS_PER_M = 63_897.6 / 299.702547
CPLOCK, SPICRCE, RXPHE, RXFCG, RXFTO, RXPTO = 2, 4, 1 << 12, 1 << 14, 1 << 17, 1 << 21
SPIRDY, RCINIT, PLL_HILO, HPDWARN = 1 << 23, 1 << 24, 1 << 25, 1 << 27
LISTENER = "start()\nwhile True:\n    flags = receive()\n    report(flags, {})"


@pytest.fixture
def lab(make_lab):
    return make_lab(chip="dw3000")


def signed(value, bits):
    return value - (value >> bits - 1 << bits)


def test_a_mixed_world_takes_the_chips_in_turn():
    with World(dict.fromkeys("abc", (0, 0)), chip="mixed", chips={"c": "dw3000"}, powered=False) as world:
        world.add("d", (1, 1))
        world.add("e", (1, 1))
        world.add("f", (1, 1), chip="dw1000")
        assert [board.chip.peek(0) >> 8 & 0xF for board in world.boards.values()] == [1, 3, 3, 3, 1, 1]
        assert [world.boards[name].chip.rx_antenna_ticks for name in "ab"] == [16_456, 16_385]
    with pytest.raises(InputError, match="no chip 'dw2000'; choose from dw1000, dw3000, mixed"):
        World({}, chip="dw2000")


def test_it_wakes_through_init_rc_and_raises_its_line(lab):
    program = """
        rst(0); sleep_ms(1); report(irq()); rst(1); spi.init(baudrate=6_000_000)
        seen = []
        for _ in range(200):
            if (both := (status(), read(0, 0, 4))) not in seen:
                seen.append(both)
        report([flags for flags, _ in seen if flags != 2**48 - 1], seen[-1][1])
        report(irq(), read(0, 0x20, 4), read(0x1F, 0, 1))
    """
    held, (flags, device), rest = lab.alone(program, board="ideal")
    assert (held, flags) == (0, [RCINIT | SPICRCE, SPIRDY | RCINIT | SPICRCE | 1])
    assert (device, *rest) == (0xDECA0302, 1, 0xDEADDEAD, 0x40)


@pytest.mark.parametrize(("lock_us", "locked"), [(100, [1, 1]), (900, [0, 1]), (math.inf, [0, 0])])
def test_the_pll_takes_its_time(lab, lock_us, locked):
    program = "hard_reset(); tune(); clear(); lock(); report(status()); sleep_ms(1); report(status())"
    sequencer = lab.add("a", program).chip.sequencer
    sequencer.lock_us, sequencer.pll_hilo = lock_us, True
    lab.run()
    assert lab.reports("a") == [SPICRCE | (CPLOCK | PLL_HILO) * each for each in locked]


@pytest.mark.parametrize(("channel", "other"), [(5, "dw3000"), (9, "dw3000"), (5, "dw1000")])
def test_a_round_trip_measures_the_distance(lab, channel, other):
    start = "start()" if other == "dw1000" else f"start({channel})"
    reply = "receive(); got = stamp(); report(frame()[:-2], send(b'pong', got + 3000 * US) - got)"
    chip = lab.add("b", f"{start}; {reply}", x=7.5, chip=other).chip
    lab.add(
        "a", f"start({channel}); sleep_ms(15); sent = send(b'ping'); receive(); report(frame()[:-2], stamp() - sent)"
    )
    lab.run()
    ((ping, turn),), ((pong, trip),) = lab.reports("b"), lab.reports("a")
    bias_m = chip.bias_m(-63 - 20 * math.log10(7.5), chip.phy)
    assert (ping, pong) == (b"ping", b"pong")
    assert (trip - turn) % 2**40 / 2 / TICKS_PER_M == pytest.approx(7.5 + bias_m / 2, abs=0.01)
    assert (bias_m == 0) == (other == "dw3000")


def test_nothing_crosses_channels(lab):
    lab.add("a", "start(9); report(receive(30_000))")
    lab.add("b", "start(5); sleep_ms(5); send(b'x')", x=1)
    lab.run()
    assert lab.reports("a") == [SPICRCE]


def test_a_delayed_send_is_stamped_on_the_grid_and_may_count_from_an_earlier_stamp(lab):
    program = """
        start(); due = now() + 2000 * US | 0x1FF
        first = send(b"x", due); report(first - (due & -512))
        clear(); arm(1 << 27, 5); sleep_ms(3); report(read(0, 0x74, 5) - first)
        write(0, 0x30, 4, due >> 8); arm(1 << 29, 9); sleep_ms(9); report(read(0, 0x74, 5) - first)
    """
    assert lab.alone(program) == [16_385, (1 << 27) + 16_384, 1 << 29]


@pytest.mark.parametrize(("channel", "ppm_a_count"), [(5, -0.000573), (9, -0.000466)])
def test_both_registers_tell_the_senders_clock_offset(lab, channel, ppm_a_count):
    lab.add("a", f"start({channel}); receive(); report(read(0x0C, 0x20, 2), read(6, 0x29, 3))", clock_ppm=-5)
    lab.add("b", f"start({channel}); sleep_ms(5); send(b'x')", x=1, clock_ppm=12)
    lab.run()
    ((cia, carrier),) = lab.reports("a")
    assert signed(cia, 13) / 2**26 * 1e6 == pytest.approx(17, abs=0.5)
    assert signed(carrier, 21) * ppm_a_count == pytest.approx(17, abs=0.5)


def test_the_manuals_estimate_gives_the_power_only_with_the_gain_step(lab):
    lab.add("a", LISTENER.format("read(3, 0x60, 4) >> 28, *(read(0x0C, at, 4) for at in (0x2C, 0x30, 0x58))"))
    distances_m = (1, 4, 30)
    for index, distance_m in enumerate(distances_m):
        lab.inject(0.02 + index * 0.01, x=distance_m)
    lab.run()
    assert [step for _, step, *_ in lab.reports("a")] == [3, 1, 0]
    for distance_m, (_, step, power, first, symbols) in zip(distances_m, lab.reports("a"), strict=True):
        true_dbm = -63 - 20 * math.log10(distance_m)
        assert 10 * math.log10(power * 2**21 / symbols**2) + 6 * step - 121.7 == pytest.approx(true_dbm, abs=0.5)
        first_dbm = 10 * math.log10(3 * (first / 4) ** 2 / symbols**2) + 6 * step - 121.7
        assert first_dbm == pytest.approx(true_dbm - 2.2, abs=0.3)


def test_there_are_no_diagnostics_under_mindiag(lab):
    lab.inject(0.02)
    lab.add("a", "start(); write(0x0E, 2, 1, 0x11); report(receive() & RXFCG, read(0x0C, 0x2C, 0x30))")
    lab.run()
    assert lab.reports("a") == [(RXFCG, 0)]


@pytest.mark.parametrize(("share", "flags", "length"), [(0, RXPHE, 12), (1, RXFCG, 0)])
def test_a_damaged_header_may_pass_as_an_empty_frame_and_spoils_no_stamp(lab, share, flags, length):
    chip = lab.add("a", LISTENER.format("read(0, 0x4C, 2) & 0x3FF, stamp()")).chip
    chip.faults.error_kinds, chip.faults.empty_frame_rate = ("header",), share
    for time_s, rate in ((0.02, 0), (0.03, 1), (0.04, 0)):
        lab.world.at(time_s, lambda rate=rate: setattr(chip.faults, "error_rate", rate))
        lab.inject(time_s)
    lab.run()
    first, damaged, last = lab.reports("a")
    assert (damaged[0] & (RXPHE | RXFCG), damaged[1]) == (flags, length)
    assert (last[2] - first[2]) % 2**40 == pytest.approx(0.02 * 63_897.6e6, abs=2)


@pytest.mark.parametrize(
    ("set_up", "flag", "after_us"),
    [("write(0, 0x11, 1, 3); write(0, 0x34, 3, 70_000)", RXFTO, 71_812), ("write(6, 4, 2, 99)", RXPTO, 830)],
)
def test_timeouts(lab, set_up, flag, after_us):
    program = f"start(); {set_up}; began = ticks_us(); report(receive(), ticks_diff(ticks_us(), began), state())"
    ((flags, took_us, state),) = lab.alone(program, board="ideal")
    assert (flags, state) == (flag | SPICRCE | 1, 0x030000)
    assert took_us == pytest.approx(after_us, abs=12)


def test_the_counter_of_late_commands_has_8_bits(lab):
    program = """
        start()
        for _ in range(259):
            arm(now(), DRX); flags = status(); command(TXRXOFF); send(b"")
        report(flags & HPDWARN, read(0x0F, 0x18, 2), read(0x0F, 0x16, 2))
    """
    assert lab.alone(program, board="ideal") == [(HPDWARN, 3, 259)]


def test_it_listens_after_a_send_when_asked(lab):
    lab.add("b", "start(); receive(); send(b'pong', stamp() + 3000 * US)", x=1)
    lab.add("a", "start(); sleep_ms(5); load(b'x'); command(TX_W4R); wait(5000); report(frame()[:-2])")
    lab.run()
    assert lab.reports("a") == [b"pong"]


def test_a_collision_can_latch_the_receiver_until_it_is_reset(lab):
    program = """
        start(); receive(); report(receive(20_000) & RXFCG)
        command(TXRXOFF); write(0x11, 0, 1, 0xEF); report(receive() & RXFCG)
    """
    faults = lab.add("a", program).chip.faults
    faults.latch_on_collision = True
    for time_s in (0.02, 0.02, 0.03, 0.06):
        lab.inject(time_s)
    lab.run()
    assert lab.reports("a") == [0, RXFCG]


def test_fast_writes_can_be_garbled_while_reads_work(lab):
    program = """
        hard_reset(); spi.init(baudrate=24_000_000); write(0, 4, 8, 0x0123456789ABCDEF)
        report(read(0, 4, 8) == 0x0123456789ABCDEF, read(0, 0, 4))
    """
    lab.add("sound", program)
    lab.add("garbled", program).chip.faults.write_limit_hz = 8e6
    lab.run()
    assert (lab.reports("sound"), lab.reports("garbled")) == ([(True, 0xDECA0302)], [(False, 0xDECA0302)])


def test_the_board_knows_its_send_commands(lab):
    program = """
        start(); command(RX); command(TXRXOFF)
        load(b"x"); arm(now() + 3000 * US); report(status() & HPDWARN)
    """
    lab.add("late", program).stall_before_send(4e-3)
    lab.add("rebooted", program, x=1).reboot_at_send()
    lab.run()
    assert (lab.reports("late"), lab.reports("rebooted")) == ([HPDWARN], [0])
    assert lab.world.boards["rebooted"].boots == 2


def test_a_real_interpreter_drives_it(lab, real_engine):
    lab.inject(0.02)
    lab.add("a", "start(); send(b'x'); receive(); report(frame()[:-2])", engine=real_engine)
    lab.run()
    assert lab.reports("a") == [b"0123456789"]
