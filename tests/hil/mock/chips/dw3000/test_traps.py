"""Six ways in which a driver that was ported from the DW1000 goes wrong."""

import pytest

from rangeslot_hil.mock import Violation

TXFRS, RXFCG, HPDWARN = 1 << 7, 1 << 14, 1 << 27


@pytest.fixture
def lab(make_lab):
    return make_lab(chip="dw3000")


def test_1_a_repeated_header_byte_cannot_read_the_status(lab):
    with pytest.raises(Violation, match="4141 is a read with the bits of a masked write"):
        lab.alone("start(); cs(0); spi.readinto(bytearray(6), 0x41); cs(1)")


def test_1_a_repeated_header_byte_reads_another_register_than_the_time(lab):
    assert lab.alone("start(); cs(0); report(spi.read(6, 0x40)[2:]); cs(1)") == [b"\x88\x01\0\0"]  # SYS_CFG


@pytest.mark.parametrize("cure", ["clear()", "command(TXRXOFF)", "command(CLR_IRQS)"])
def test_2_flags_outlast_new_commands(lab, cure):
    lab.inject(0.02)
    program = f"""
        start(); send(b"x"); command(RX); wait(50_000)
        command(RX); sleep_ms(1); report(status(), irq())
        {cure}; report(status(), irq())
    """
    lab.add("a", program)
    lab.run()
    assert lab.reports("a") == [(0x6FF5, 1), (0x04, 0)]


@pytest.mark.parametrize("command_frees", [False, True])
def test_3_the_time_repeats_until_something_is_written(lab, command_frees):
    program = """
        start()
        for step in (int, status, lambda: command(TXRXOFF), clear):
            step(); sleep_ms(1); report(read(0, 0x1C, 4))
    """
    lab.add("a", program).chip.command_frees_time = command_frees
    lab.run()
    first, after_a_read, after_a_command, after_a_write = lab.reports("a")
    assert first == after_a_read
    assert (after_a_command != first) == command_frees
    assert 3e-3 < (after_a_write - first) % 2**32 / 249.6e6 < 5e-3


@pytest.mark.parametrize(
    ("lead_us", "erratum_us", "flags", "state"),
    [
        (25, 20, TXFRS, 0x030000),
        (19, 20, 0, 0x0D0000),
        (5, 20, 0, 0x0D0000),
        (19, 8, TXFRS, 0x030000),
        (-1, 20, HPDWARN, 0x0A0000),
    ],
)
def test_4_a_send_armed_just_in_time_vanishes_with_no_flag(lab, lead_us, erratum_us, flags, state):
    """Reading the time and arming take a little over 2 µs more."""
    program = f"""
        start(); load(b"x"); arm(now() + SHR + {lead_us + 2} * US); sleep_ms(5)
        report(status() & (TXFRS | HPDWARN), state())
        command(TXRXOFF); report(status() & HPDWARN, state())
    """
    chip = lab.add("a", program, board="ideal").chip
    chip.transmitter.erratum_us = erratum_us
    lab.run()
    assert lab.reports("a") == [(flags, state), (0, 0x030000)]
    assert (chip.sent is not None) == (flags == TXFRS)


def test_5_the_chip_stays_on_its_rc_clock_where_its_time_stands_still(lab):
    program = (
        "hard_reset(); tune(); before = now(); sleep_ms(20); report(state(), now() - before); lock(); report(state())"
    )
    assert lab.alone(program) == [(0x010000, 0), 0x030000]


def test_5_txrxoff_on_the_rc_clock_is_refused(lab):
    with pytest.raises(Violation, match="TXRXOFF before the chip is in IDLE_PLL"):
        lab.alone("hard_reset(); command(TXRXOFF)")


@pytest.mark.parametrize(("first", "hung"), [("command(TXRXOFF)", True), ("pass", False)])
def test_5_after_a_brown_out_it_hangs_the_chip_until_a_reset(lab, first, hung):
    program = f"""
        start(); sleep_ms(20); {first}
        load_trims(); tune(); lock(); load(b"x"); command(TX); sleep_ms(1); report(bool(status() & TXFRS))
        start(); send(b"x"); report(True)
    """
    lab.world.at(0.015, lab.add("a", program).chip.brown_out)
    lab.run()
    assert lab.reports("a") == [not hung, True]


@pytest.mark.parametrize(("sfd_type", "heard"), [(0, True), (1, False), (2, False), (3, False)])
def test_6_a_dw1000_and_a_dw3000_hear_each_other_only_with_the_standard_sfd(lab, sfd_type, heard):
    exchange = "report(bool(receive(15_000) & RXFCG))"
    lab.add("old", f"start(); sleep_ms(3); send(b'ping'); {exchange}", chip="dw1000")
    set_up = f"start(); write(1, 0x14, 1, 0x48 | {sfd_type} << 1); write(6, 2, 2, 137)"
    lab.add("new", f"{set_up}; {exchange}; command(TXRXOFF); sleep_ms(1); send(b'pong')", x=3)
    lab.run()
    assert lab.reports("old") == lab.reports("new") == [heard]


def test_6_the_sfd_after_a_reset_is_not_the_standard_one(lab):
    assert lab.alone("hard_reset(); report(read(1, 0x14, 1) >> 1 & 3)") == [3]
