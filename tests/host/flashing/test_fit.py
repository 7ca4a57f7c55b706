"""Settings that a board's radio or processor cannot take are refused before anything is changed."""

import pytest

from rangeslot.commands.ports import examine, summary
from rangeslot.flashing.devices import Device

TICKING = b"import time\nwhile True:\n print('tick')\n time.sleep_ms(200)\n"


def held(desk):
    """But for the note that the firmware leaves itself of a restart."""
    return {
        name: {path: data for path, data in board.files.items() if path not in ("restart.txt", "starts.txt")}
        for name, board in desk.world.boards.items()
    }


@pytest.mark.parametrize("holds", ["firmware", "nothing", "a program"])
def test_a_dw1000_is_refused_channel_9_whatever_it_runs(desk, holds):
    board = desk.add(blank=holds != "firmware", files={"main.py": TICKING} if holds == "a program" else {})
    before = held(desk)
    ran = desk.flash(board, "--channel", 9)
    assert (ran.code, held(desk)) == (2, before)
    assert f"the board on {desk.port(board)} has a DW1000, which cannot take channel 9" in ran.complaint
    state = {"firmware": "rangeslot", "nothing": "micropython", "a program": "other"}[holds]
    desk.sleep(1)
    assert examine(desk, Device(desk.port(board)), True)["state"] == state


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"board": "esp32", "cs_pin": 21}, ()),
        ({"cs_pin": 13}, ("--pins", "spi=0,sck=18,mosi=19,miso=16,cs=13,irq=20,reset=21")),
    ],
    ids=["the second map", "its own"],
)
def test_the_radio_is_sought_on_the_pins_that_the_firmware_would_try(desk, options, flags):
    ran = desk.flash(desk.add(blank=True, **options), "--channel", 9, *flags)
    assert "cannot take channel 9" in ran.complaint and "No board was changed" in ran.complaint


@pytest.mark.parametrize(
    ("flags", "lacked"),
    [
        (("--channel", 2), "channel 2"),
        (("--rate", 110, "--preamble", 2048), "110 kb/s"),
        (("--amplifier",), "--amplifier"),
    ],
)
def test_the_last_boards_dw3000_keeps_the_first_from_being_changed(desk, flags, lacked):
    boards = desk.add("a"), desk.add("b", chip="dw3000"), desk.add("c", chip="dw3000", board="esp32", blank=True)
    before, ports = held(desk), [desk.port(board) for board in boards]
    ran = desk.type("flash", *ports, *flags)
    assert (ran.code, held(desk)) == (2, before)
    assert [f"{port} has a DW3000, which cannot take {lacked}" in ran.complaint for port in ports] == [
        False,
        True,
        True,
    ]


def test_one_power_byte_is_not_given_to_both_chips(desk):
    ran = desk.type("flash", desk.port(desk.add("a")), desk.port(desk.add("b", chip="dw3000")), "--power", "0xc0")
    assert ran.code == 2 and "a different gain" in ran.complaint


def test_a_blank_dw3000_board_gets_its_driver_and_channel_9(desk):
    board = desk.add(board="esp32", chip="dw3000", blank=True)
    (row,) = desk.flash(board, "--channel", 9, "--pins", "makerfabs-dw3000", "--json").json["boards"]
    assert (row["result"], row["chip"], row["radio"]["channel"]) == ("flashed", "DW3000", 9)


def test_all_does_not_stop_a_strangers_program_to_look_at_its_radio(desk):
    stranger, ours = desk.add("x", blank=True, files={"main.py": TICKING}), desk.add("y")
    desk.usb = [Device(desk.port(board), "2e8a:0005") for board in (stranger, ours)]
    ran = desk.type("flash", "--all", "--channel", 9)
    assert (ran.code, stranger.boots) == (2, 1)
    assert desk.port(ours) in ran.complaint and desk.port(stranger) not in ran.complaint


@pytest.mark.parametrize(("board", "pins", "own"), [("esp32", "esp32s3", "makerfabs"), ("rp2040", "makerfabs", "pico")])
def test_another_processors_pin_map_is_refused(desk, board, pins, own):
    """The S3's pins are an ESP32's flash."""
    board = desk.add(board=board, blank=True)
    before = held(desk)
    ran = desk.flash(board, "--pins", pins)
    assert (ran.code, held(desk)) == (2, before) and f"give --pins {own}, " in ran.complaint


def test_flash_and_ports_name_the_radio(desk):
    board = desk.add()
    assert "passed its self-test; DW1000, " in desk.flash(board).out
    row = examine(desk, Device(desk.port(board)), True)
    assert (row["chip"], row["device_id"]) == ("DW1000", "0xdeca0130")


def test_an_unknown_device_id_is_given_with_its_value(desk):
    board = desk.add()
    board.fit_radio(False)
    board.wiring.idle_miso = 0x5A
    row = examine(desk, Device(desk.port(board)), True)
    assert row["chip"] is None and "device id 0x5a5a5a5a" in summary(row) and "0x5a5a5a5a" in row["problem"]
