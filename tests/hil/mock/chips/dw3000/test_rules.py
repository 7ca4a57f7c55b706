"""What the DW3000 refuses, and what lies just inside its rules."""

import csv

import pytest

from rangeslot_hil.mock import Violation

ARMED = "start(); load(b'x'); arm(now() + 5000 * US); "
RESET = "hard_reset(); "
LOCKED = RESET + "load_trims(); tune(); lock(); "
SOFT_RESET = "start(); spi.init(baudrate=6_000_000); modify(0x11, 4, 0xFFFF, 3); write(0x11, 0, 1, 0); "


@pytest.fixture
def lab(make_lab):
    return make_lab(chip="dw3000", board="ideal")


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        ("start(); transact(b'\\x41')", "ends inside its header"),
        ("start(); transact(b'\\xc1')", "ends inside its header"),
        ("start(); transact(b'\\x01\\x00')", "neither a read nor a fast command"),
        ("start(); transact(b'\\x81\\x00')", "fast command 8100 has data"),
        ("start(); command(0x14)", "0x14 does not exist"),
        ("start(); command(0x0B)", "0x0b is not modelled"),
        ("start(); transact(b'\\xc0\\x93' + bytes(4))", "of 4 bytes at 00:24 has 4 of masks"),
        ("start(); modify(0, 0x44, 0xFFFF, 0)", "masked write to SYS_STATUS"),
        ("start(); transact(b'\\xc8\\x81\\xff\\x01')", "masked write to RX_CAL_STS"),
        ("start(); write(0, 0x1C, 4, 0)", "SYS_TIME:0x0 is read-only"),
        ("start(); write(0, 0x2C, 5, 0)", "DX_TIME:0x0 is read-only or past the end"),
        ("start(); write(0, 0x20, 1, 0)", "00:20, which is reserved"),
        ("start(); read(0, 0x64, 16)", "runs on from RX_STAMP"),
        ("start(); read(0x14, 0, 1)", "write-only"),
        ("start(); read(1, 0x7F, 2)", "past the file's end"),
        ("start(); spi.init(phase=1); status()", "SPI mode 1"),
        ("start(); rst(0); rst(1); sleep_us(1030); status()", "above the limit of 7 MHz"),
        ("start(); modify(0x11, 4, 0xFFFF, 1); status()", "above the limit of 7 MHz"),
        (SOFT_RESET + "sleep_ms(1); clear()", "still starting"),
        ("start(); write(0x11, 0, 1, 0)", "soft reset without"),
        ("rst(0); status()", "held in reset"),
        ("command(CLR_IRQS)", "still starting"),
        ("rst.init(Pin.OUT, value=1)", "RSTn driven high"),
        (RESET + "write(0x0B, 8, 2, 5)", "program the chip for ever"),
        (RESET + "write(0x0B, 8, 2, 2)", "without manual mode"),
        (RESET + "write(0x11, 4, 1, 2)", "PLL forced as the system clock"),
        (RESET + "load_trims(); tune(); command(RX)", "runs on its RC clock"),
        (RESET + "load_trims(); tune(); load(b'x'); command(TX)", "runs on its RC clock"),
        ("start(); unlock(); command(TXRXOFF)", "TXRXOFF before"),
        ("start(); command(RX); command(RX)", "while the chip sends or listens"),
        ("start(); load(b'x'); command(RX); command(TX)", "while the chip sends or listens"),
        (ARMED + "command(RX)", "while the chip sends or listens"),
        ("start(); tune(9); lock(); command(RX)", "not been locked since the channel was set"),
        (LOCKED + "command(RX)", "without a finished, successful calibration"),
        (LOCKED + "calibrate(wait_us=0); command(RX)", "without a finished, successful calibration"),
        ("start(); write(4, 0x0C, 1, 1); command(RX)", "without a finished, successful calibration"),
        (LOCKED + "write(4, 0x0C, 1, 0x11)", "without its LDOs"),
        (RESET + "tune(); lock(); send(b'x')", "LDO and bias trims have not been loaded"),
        ("start(); write(0x11, 0x1F, 1, 0x70); send(b'x')", "BIAS_CTRL does not hold"),
        ("start(); write(9, 0x14, 1, 0x2E); send(b'x')", "XTAL is 0x2e"),
        ("start(); write(7, 0x1C, 4, 0x1C010034); send(b'x')", "RF_TX_CTRL_2 is 0x1c010034 where"),
        ("start(); write(7, 0x1A, 1, 0); send(b'x')", "TX_CTRL_LO"),
        ("start(); write(7, 0x51, 1, 0); send(b'x')", "LDO_RLOAD"),
        ("start(); write(9, 8, 1, 0x31); send(b'x')", "PLL_CAL"),
        ("start(); write(6, 0x0C, 1, 0); command(RX)", "DTUNE3"),
        ("start(); write(6, 0x13, 1, 0x20); write(0, 0x29, 1, 7); command(RX)", "DTUNE4"),
        ("start(); write(6, 0, 1, 0x1E); command(RX)", "the PAC in DTUNE0 is 32"),
        ("start(); write(0x0B, 8, 2, 0x0400); command(RX)", "parameter set for short preambles"),
        ("start(); write(0x0B, 8, 2, 0x2040); command(RX)", "DGC_LUT is not that of channel 5"),
        ("start(); write(3, 0x18, 2, 0xF0F5); command(RX)", "threshold in DGC_CFG is 0x38"),
        ("start(); write(1, 0x14, 2, 0x0318); command(RX)", "RX_TUNE_EN"),
        ("start(); write(1, 0x14, 2, 0x0528); command(RX)", "one preamble code"),
        ("start(); send(b'x'); write(0, 0x25, 1, 0x04); send(b'x')", "no valid preamble length"),
        ("start(); write(6, 2, 2, 0)", "RX_SFD_TOC must never be 0"),
        ("start(); write(6, 2, 2, 0x41); command(RX)", "expires before the SFD"),
        ("start(); write(0, 0x10, 4, 0x41188); command(RX)", "STS or PDoA on"),
        ("start(); write(0, 0x10, 4, 0x108); command(RX)", "CIA_IPATOV"),
        ("start(); write(0, 0x10, 4, 0x580)", "double buffering is not modelled"),
        ("start(); write(0x0A, 0x14, 1, 1); write(0x0A, 4, 1, 2)", "sleep is not modelled"),
        ("start(9); write(1, 0x0C, 4, 0xFEFEFFFE); send(b'x')", "coarse gain 3"),
        (ARMED + "write(0, 0x2C, 4, 0)", "DX_TIME written while a send is armed"),
        (ARMED + "load(b'y')", "TX_BUFFER written while a send is armed"),
        ("start(); command(RX); write(0, 0x34, 3, 9)", "RX_FWTO written while the chip is not idle"),
        ("start(); write(0, 0x24, 1, 1); command(TX)", "TXFLEN is 1"),
        ("start(); send(bytes(126))", "TXFLEN is 128"),
    ],
)
def test_a_broken_rule_stops_the_run(lab, program, complaint):
    lab.add("culprit", program)
    with pytest.raises(Violation, match=f"^culprit at .*{complaint}"):
        lab.run()


def test_spi_above_38_mhz_is_refused(lab):
    with pytest.raises(Violation, match="above the limit of 38 MHz"):
        lab.alone("start(); spi.init(baudrate=40_000_000); status()", board="esp32")


@pytest.mark.parametrize("kick", [0x40, 0x80, 0x100])
def test_a_blank_part_works_and_refuses_a_kick(lab, kick):
    lab.add("a", f"start(); send(b'x'); command(RX); report(otp(6)); write(0x0B, 8, 2, {kick})").chip.otp.clear()
    with pytest.raises(Violation, match="KICK on a part whose OTP holds no"):
        lab.run()
    assert lab.world.boards["a"].chip.receiver.on


def test_a_failed_calibration_shows_and_forbids_listening(lab):
    chip = lab.add("a", "start(); command(RX)").chip
    chip.calibration.fails = True
    with pytest.raises(Violation, match="successful calibration"):
        lab.run()
    assert (chip.peek(4, 0x20), chip.peek(4, 0x14), chip.peek(4, 0x1C)) == (1, 0x1FFFFFFF, 0x1FFFFFFF)


@pytest.mark.parametrize(
    "program",
    [
        "start(); send(b''); send(bytes(125))",
        "start(); command(RX); load(b'x'); command(TXRXOFF)",
        ARMED + "command(TXRXOFF)",
        "start(); unlock(); tune(9); lock(); write(1, 0x0C, 4, 0xFEFEFEFE)",
        "start(); write(1, 0x0C, 4, 0xFFFFFFFF)",
        "start(9); write(0x0B, 8, 2, 0x0040); write(0x0B, 8, 2, 0x2040)",
        "start(); write(1, 0x14, 4, 0x0318); modify(3, 0x18, 0xFFFE, 0)",
        "start(); write(0, 0x25, 1, 0x04); write(0, 0x29, 1, 0x0F); write(6, 0x0C, 4, 0xAF5F35CC)",
        SOFT_RESET + "sleep_us(1500); load_trims(); tune(); lock(); calibrate()",
        "start(); spi.init(baudrate=6_000_000); write(0x11, 4, 1, 1); write(0x11, 0, 2, 0); write(0x11, 0, 2, 0x1FF);"
        "sleep_ms(2); load_trims(); tune(); lock(); calibrate()",
    ],
)
def test_what_lies_just_inside_the_rules_sends_and_listens(lab, program):
    assert lab.alone(program + "; send(b'x'); command(RX); sleep_us(20); report(state() >> 16)") == [0x17]


@pytest.mark.parametrize("channel", [5, 9])
@pytest.mark.parametrize("profile", ["pre128_6m8", "pre64_6m8", "pre1024_850k"])
def test_the_tuning_of_qorvos_driver_is_accepted(lab, shared_data, channel, profile):
    with shared_data("dw3000/tuning.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["profile"] == f"ch{channel}_prf64_{profile}"]
    writes = []
    for row in rows:
        if row["kind"] != "command" and row["name"] != "SEQ_CTRL_BYTE1":
            place = [int(row[key], 0) for key in ("register_id", "sub_address", "length")]
            writes.append((*place, ~int(row["kind"].partition("bits:")[2] or "-1", 0), int(row["value"], 0)))
    program = f"""
        hard_reset()
        for file, offset, length, keep, value in {writes}:
            write(file, offset, length, read(file, offset, length) & keep | value)
        write(0x0B, 8, 2, {0x0400 if "1024" in profile else 0x1400}); lock(); calibrate(); command(RX)
    """
    chip = lab.add("a", program).chip
    chip.otp.clear()
    lab.run()
    assert chip.receiver.on
    assert (chip.phy.channel, f"pre{chip.phy.preamble_symbols}") == (channel, profile.partition("_")[0])
