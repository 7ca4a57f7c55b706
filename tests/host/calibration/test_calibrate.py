"""`rangeslot calibrate` on mock boards, checked against their true antenna delays."""

import json

import pytest

from rangeslot.calibration.procedure import METRES_PER_TICK
from rangeslot.commands.ports import examine
from rangeslot.flashing.devices import Device

PLACES = {"a": (0, 0, 0), "b": (5, 0, 0), "<b>=1+1</b>": (1, 2, 1), "d": (9, 8, 0)}
SLOW = {"board": "esp32", "count_statements": True, "slowdown": 4}  # a slow network is quick to simulate
METRE = 213  # ticks
USUAL = {"dw1000": 16_456, "dw3000": 16_385}


def set_up(desk, tmp_path, excess_ticks, chips=("dw1000",) * 4):
    """The boards, and the command that calibrates them. The file names the first by its id, in capitals."""
    boards = [
        desk.add(name, place, chip=chip, antenna_ticks=USUAL[chip] + ticks, **SLOW)
        for (name, place), ticks, chip in zip(PLACES.items(), excess_ticks, chips, strict=False)
    ]
    labels = [boards[0].unique_id.hex().upper(), *(board.name for board in boards[1:])]
    rows = [",".join(map(str, (label, *board.position))) for label, board in zip(labels, boards, strict=True)]
    (tmp_path / "site.csv").write_text("\n".join(["name,x,y,z", *rows]))
    names = [f"--name={board.unique_id.hex()}={board.name}" for board in boards[1:]]
    return boards, ("calibrate", tmp_path / "site.csv", "--port", desk.port(boards[0]), "--samples", "10", *names)


def stored(board):
    return json.loads(board.files.get("settings.json", "{}")).get("antenna_delay")


def worst_error_m(boards):
    """What a pair's range can be off by, from the truth."""
    return sum(sorted(abs(stored(board) - board.chip.tx_antenna_ticks) for board in boards)[-2:]) * METRES_PER_TICK


@pytest.mark.long
def test_delays_off_by_a_metre_each_come_back_within_5_cm_despite_loss(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (METRE, -METRE, -METRE, METRE))
    desk.world.air.loss = 0.05
    ran = desk.type(*command, "--json")
    assert ran.code == 0, ran.err
    assert (ran.json["source"], ran.json["stored"]) == ("mock", True)
    before = [pair["error_before_m"] for pair in ran.json["pairs"]]
    assert max(before) > 1.9 and min(before) < -1.9
    assert max(abs(pair["error_after_m"]) for pair in ran.json["pairs"]) < 0.05
    assert worst_error_m(boards) < 0.05
    assert [board["antenna_delay"] for board in ran.json["boards"].values()] == [stored(board) for board in boards]


@pytest.mark.long
def test_each_board_of_a_mixed_network_starts_from_its_own_chips_delay(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (40, -40, 20), ("dw3000", "dw1000", "dw3000"))
    ran = desk.type(*command, "--dry-run", "--json")
    assert ran.code == 0, ran.err
    found = [board["antenna_delay"] for board in ran.json["boards"].values()]
    assert found == pytest.approx([board.chip.tx_antenna_ticks for board in boards], abs=5)


@pytest.mark.long
@pytest.mark.parametrize("chips", [("dw3000",) * 4, ("dw1000", "dw3000") * 2], ids=["dw3000", "mixed"])
def test_other_chips_are_calibrated_to_within_5_cm_too(desk, tmp_path, chips):
    boards, command = set_up(desk, tmp_path, (METRE, -METRE, -METRE, METRE), chips)
    ran = desk.type(*command, "--json")
    assert ran.code == 0, ran.err
    assert max(abs(pair["error_after_m"]) for pair in ran.json["pairs"]) < 0.05
    assert worst_error_m(boards) < 0.05


def test_a_calibration_is_shown_and_outlasts_a_restart_and_a_flash(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (80, 80, 80))
    dry = desk.type(*command, "--dry-run", "--json")
    assert dry.json["pairs"][0]["distance_m"] + dry.json["pairs"][0]["error_before_m"] == pytest.approx(5.75, abs=0.04)
    assert (dry.code, dry.json["stored"], [stored(board) for board in boards]) == (0, False, [None] * 3)
    assert examine(desk, Device(desk.port(boards[1])), True)["antenna_delay"] is None

    ran = desk.type(*command)
    assert ran.code == 0 and "\n<b>=1+1</b> " in ran.out and "a wrong distance cannot show" in ran.complaint
    assert worst_error_m(boards) < 0.05
    boards[1].power_off()
    boards[1].power_on()
    assert desk.flash(boards[1], "--network", "0x5253").code == 0
    assert examine(desk, Device(desk.port(boards[1])), True)["antenna_delay"] == pytest.approx(16_536, abs=5)

    again = desk.type(*command, "--dry-run", "--json").json
    assert all(abs(board["offset_m"]) < 0.025 for board in again["boards"].values())


def test_a_wrong_position_stores_nothing(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (0, 20, 40, 60))
    boards[3].move((11, 5, 0))
    ran = desk.type(*command)
    assert ran.code == 1 and "nothing was stored" in ran.complaint and "'d'" in ran.complaint
    assert [stored(board) for board in boards] == [None] * 4


def test_a_board_that_moves_fails_the_verification(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (50, 50, 50, 50))
    desk.when(lambda: stored(boards[3]), lambda: boards[3].move((11, 5, 0)), 0.1)
    ran = desk.type(*command)
    assert ran.code == 1 and "the delays are stored, but" in ran.complaint


def test_a_board_that_is_off_is_named_beside_those_that_joined(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (0, 0, 0))
    boards[1].power_off()
    boards[2].power_off()
    ran = desk.type(*command)
    assert ran.code == 3 and "'b', '<b>=1+1</b>' did not join" in ran.complaint
    assert boards[0].unique_id.hex() in ran.complaint


def test_a_gateway_that_is_unplugged_says_which_boards_have_new_delays(desk, tmp_path):
    boards, command = set_up(desk, tmp_path, (50, 50, 50))
    desk.when(lambda: stored(boards[2]), lambda: desk.world.unplug("a"))
    ran = desk.type(*command)
    assert ran.code == 3 and "has gone" in ran.complaint and "'b', unverified" in ran.complaint


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda desk, board: desk.world.unplug("a"), "there is no port"),
        (lambda desk, board: board.serial.set_open(True), "is busy"),
        (lambda desk, board: board.power_off(), "no Rangeslot firmware answered"),
        (lambda desk, board: board.fit_radio(False), "finds no DW1000"),
    ],
)
def test_a_gateway_that_cannot_serve_gets_one_sentence(desk, tmp_path, fault, words):
    boards, command = set_up(desk, tmp_path, (0, 0, 0))
    for board in boards[1:]:
        board.power_off()
    fault(desk, boards[0])
    ran = desk.type(*command)
    assert (ran.code, ran.out, ran.err.count("\n")) == (3, "", 1) and words in ran.err


@pytest.mark.parametrize("flags", [("--samples", "1"), ("--tolerance", "nan"), ("--name", "b"), ("--config", "absent")])
def test_bad_flags_are_refused_before_the_port_is_opened(desk, tmp_path, flags):
    _, command = set_up(desk, tmp_path, (0, 0, 0))
    assert (desk.type(*command, *flags).code, desk.opened) == (2, [])
