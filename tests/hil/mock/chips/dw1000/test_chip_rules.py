"""What the chip refuses."""

import csv

import pytest

from rangeslot_hil.mock import Violation

ARMED = "start(); load(b'x'); arm(now() + 5000 * US); "
SLOW = "hard_reset(); "


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        ("start(); transact(b'\\x67')", "ends inside its header"),
        ("start(); transact(b'\\xee\\x84')", "ends inside its header"),
        ("start(); read(0x00, 0, 5)", "past the register's end"),
        ("start(); read(0x09, 0, 1)", "write-only"),
        ("start(); write(0x0A, 1, 5, 0)", "DX_TIME:0x1 is read-only, reserved or past the end"),
        ("start(); write(0x06, 0, 1, 0)", "SYS_TIME:0x0 is read-only"),
        ("start(); write(0x05, 0, 1, 0)", "reserved register 0x05"),
        ("start(); write(0x23, 0x06, 2, 0)", "AGC_CTRL:0x6 is read-only, reserved"),
        ("start(); write(0x2B, 0x0E, 1, 0x10)", "FS_XTALT"),
        ("start(); write(0x27, 0x20, 2, 0)", "DRX_SFDTOC must never be 0"),
        ("start(); write(0x2D, 6, 1, 0x40)", "OTPPROG"),
        ("start(); write(0x2F, 0, 1, 1)", "at least two bytes"),
        ("start(); write(0x04, 3, 1, 0x40)", "AUTOACK is not modelled"),
        ("start(); write(0x2C, 6, 1, 1); write(0x2C, 2, 1, 4)", "sleep is not modelled"),
        ("start(); spi.init(phase=1); status()", "SPI mode 1"),
        ("start(); spi.init(baudrate=21_000_000); status()", "above the limit of 20 MHz"),
        ("start(); write(0x36, 0, 1, 1); status()", "on the crystal clock, above the limit of 3 MHz"),
        ("start(); rst(0); sleep_ms(2); rst(1); sleep_ms(2); status()", "above the limit of 3 MHz"),
        ("rst(0); status()", "held in reset"),
        ("write(0x03, 0, 2, 1)", "still starting"),
        (SLOW + "write(0x36, 0, 1, 1); write(0x36, 3, 1, 0); status()", "held in reset"),
        (SLOW + "write(0x36, 3, 1, 0)", "soft reset without SYSCLKS"),
        ("rst.init(Pin.OUT, value=1)", "RSTn driven high"),
        (SLOW + "write(0x2D, 6, 1, 3)", "OTP read or LDE load without SYSCLKS"),
        (SLOW + "write(0x36, 0, 1, 1); write(0x2D, 6, 2, 0x8000)", "without the LDE clock"),
        (SLOW + "load_microcode(wait_us=0)", "under 150 µs"),
        (SLOW + "tune(); listen()", "no LDE microcode"),
        (SLOW + "load_microcode(); listen()", "CHAN_CTRL"),
        (SLOW + "tune(); load(b'x'); write(0x36, 0, 1, 1); write(0x0D, 0, 1, 2)", "runs on the crystal clock"),
        ("start(); write(0x1F, 0, 1, 0x22); listen()", "RF_TXCTRL is 0x1e3fe3 where these settings need 0x45ca0"),
        ("start(); write(0x1F, 2, 2, 0x5288); listen()", "LDE_REPC"),
        ("start(); write(0x1F, 2, 2, 0x2108); listen()", "preamble code of channel 5"),
        ("start(); send(b'x'); write(0x08, 2, 1, 0x06); send(b'x')", "DRX_TUNE1b"),
        ("start(); write(0x08, 1, 1, 0); listen()", "RXM110K"),
        ("start(); write(0x2A, 0x0B, 1, 0xC5); send(b'x')", "TC_PGDELAY"),
        ("start(); write(0x27, 0x20, 2, 100); listen()", "expires before the SFD"),
        ("start(); load(b'x'); listen(); write(0x0D, 0, 1, 2)", "TXSTRT while the chip is not idle"),
        (ARMED + "write(0x0D, 0, 1, 2)", "TXSTRT while the chip is not idle"),
        (ARMED + "listen()", "RXENAB while a send is armed"),
        (ARMED + "write(0x0A, 0, 5, 0)", "DX_TIME written while a send is armed"),
        (ARMED + "load(b'y')", "TX_BUFFER written while a send is armed"),
        ("start(); write(0x0D, 0, 1, 0x80)", "WAIT4RESP without TXSTRT"),
        ("start(); write(0x0D, 0, 1, 0x04)", "TXDLYS or WAIT4RESP without TXSTRT"),
        ("start(); listen(); write(0x0C, 0, 2, 9)", "RX_FWTO:0x0 written while the chip is not idle"),
        ("start(); listen(); write(0x27, 4, 2, 0x8D)", "DRX_CONF:0x4 written while the chip is not idle"),
        ("start(); write(0x08, 0, 1, 1); write(0x0D, 0, 1, 2)", "TFLEN is 1"),
        ("start(); send(bytes(126))", "TFLEN is 128"),
        ("start(); write(0x1E, 0, 4, 0x25456585); send(b'x'); send(b'x')", "boosted by smart power within 1 ms"),
    ],
)
def test_a_broken_rule_stops_the_run(make_lab, program, complaint):
    lab = make_lab(board="ideal")
    lab.add("culprit", program)
    with pytest.raises(Violation, match=f"^culprit at .*{complaint}"):
        lab.run()


@pytest.mark.parametrize(
    "program",
    [
        "start(); listen(); write(0x0D, 0, 1, 0x42); send(b'x')",
        "start(); listen(); load(b'x'); idle(); send(b'x')",
        "start(); send(b'x'); send(bytes(125))",  # smart power is on, but its bytes are equal
        "start(); write(0x1E, 0, 4, 0x25456585); send(b'x'); sleep_ms(1); send(b'x')",
        "start(); write(0x1E, 0, 4, 0x25456585); write(0x04, 2, 1, 4); send(b'x'); send(b'x')",
        "start(); write(0x28, 0x0C, 4, 0x1E3FE0); write(0x2A, 0x0B, 1, 0xC0); send(b'x')",
        ARMED + "idle(); send(b'x')",
    ],
)
def test_what_lies_just_inside_the_rules_is_sent(make_lab, program):
    assert make_lab(board="ideal").alone(program + "; report('sent')") == ["sent"]


def test_the_firmware_cannot_catch_a_violation(lab):
    program = """
        start()
        try:
            try:
                write(0x00, 0, 1, 0)
            finally:
                report("cleaned up")
        except BaseException:
            report("caught")
    """
    lab.add("a", program)
    with pytest.raises(Violation):
        lab.run()
    lab.run()
    assert lab.reports("a") == []


@pytest.mark.parametrize("profile", ["ch5_prf64_pre128_6m8", "ch5_prf64_pre64_6m8", "ch2_prf64_pre1024_110k"])
def test_the_tuning_of_decawaves_driver_is_accepted_and_held(lab, shared_data, profile):
    with shared_data("dw1000/tuning.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["profile"] == profile and row["kind"] == "config"]
    writes = [tuple(int(row[key], 0) for key in ("register_id", "sub_address", "length", "value")) for row in rows]
    pulse_delay = 0xB5 if profile.startswith("ch5") else 0xC2
    program = f"hard_reset(); load_microcode(); tune({writes}); write(0x2A, 0x0B, 1, {pulse_delay}); listen()"
    chip = lab.add("a", program).chip
    lab.run()
    assert chip.peek(0x19, 2, 1) == 5
    assert [chip.peek(*write[:3]) for write in writes] == [write[3] for write in writes]
