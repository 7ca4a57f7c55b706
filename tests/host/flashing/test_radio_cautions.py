"""The amplifier setting, and what every command that takes radio settings warns of."""

import json

import pytest

from live_network import LiveNetwork
from rangeslot.coordinator import advice
from rangeslot.flashing import settings
from rangeslot.radio import RadioSettings

UNSPECIFIED = "no tuning for a preamble of 64 at 850 kb/s"
ODD_PAIR = ("--rate", 850, "--preamble", 64)
CALIBRATED = b'{"format": 1, "antenna_delay": 16500}'


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.csv").write_text("name,x,y\na,0,0\nb,5,0\nc,2,4\n")
    return tmp_path / "site.csv"


def test_the_amplifier_is_switched_on_with_a_warning_and_kept_until_it_is_switched_off(desk):
    board = desk.add()

    def flash(*flags):
        ran = desk.flash(board, *flags)
        assert ran.code == 0
        return board.chip.peek(0x26, 0, 4), board.chip.peek(0x36, 0x26, 2), "legal limit" in ran.err

    assert flash("--amplifier") == (0x54000, 0, True)
    assert json.loads(board.files["settings.json"]) == {"format": 1, "amplifier": True}
    assert flash("--network", 7) == (0x54000, 0, False)
    assert flash("--no-amplifier") == (0, 0x0B74, False)


@pytest.mark.parametrize(
    ("typed", "meant"), [(True, True), (" On", True), ("TRUE", True), (1, True), (1.0, True), ("no", False), (0, False)]
)
def test_an_amplifier_setting_typed_by_hand_means_what_it_says(typed, meant):
    merged, unsound = settings.merge(json.dumps({"amplifier": typed}).encode(), {})
    assert json.loads(merged)["amplifier"] is meant and unsound == []


@pytest.mark.parametrize("typed", ["loud", 2, 0.5, [], {}])
def test_any_other_amplifier_setting_is_named_and_dropped(typed):
    assert settings.merge(json.dumps({"amplifier": typed}).encode(), {}) == (b'{"format": 1}', ["amplifier"])


@pytest.mark.parametrize(
    ("rate_kbps", "specified"),
    [(110, [1536, 2048, 4096]), (850, [128, 256, 512, 1024]), (6800, [64, 128, 256, 512, 1024])],
)
def test_only_the_pairs_in_the_manual_pass_without_a_warning(rate_kbps, specified):
    radios = ({"rate_kbps": rate_kbps, "preamble": each} for each in (64, 128, 256, 512, 1024, 1536, 2048, 4096))
    assert [radio["preamble"] for radio in radios if not advice.unspecified_preamble(radio)] == specified


def test_flash_warns_of_an_unspecified_pair_and_of_a_calibration_that_may_not_hold(desk):
    board = desk.add(files={"settings.json": CALIBRATED})
    assert "warning" not in desk.flash(board).err
    ran = desk.flash(board, *ODD_PAIR)
    assert ran.code == 0 and UNSPECIFIED in ran.err and "`rangeslot calibrate` again" in ran.err
    ran = desk.flash(board)
    assert UNSPECIFIED in ran.err and "calibrate`" not in ran.err


@pytest.mark.parametrize("words", [("run", "--duration", "1s"), ("hil", "--cycles", 20)])
def test_a_network_runs_with_an_unspecified_pair_and_warns_once(desk, site, words):
    ran = desk.type(*words, "--mock", site, *ODD_PAIR)
    assert (ran.code, (ran.out + ran.err).count(UNSPECIFIED)) == (0, 1)


def test_calibrate_warns_of_an_unspecified_pair_in_its_config_file(desk, site):
    site.with_name("radio.toml").write_text("[radio]\nrate_kbps = 850\npreamble = 64\n")
    ran = desk.type("calibrate", "--mock", site, "--config", site.with_name("radio.toml"), "--samples", 10, "--dry-run")
    assert (ran.code, ran.err.count(UNSPECIFIED)) == (0, 1)


@pytest.mark.parametrize(
    ("stored", "radio", "changed"),
    [
        (CALIBRATED, RadioSettings(rate_kbps=850, preamble=256), ["(rate, preamble)"]),
        (CALIBRATED, RadioSettings(code=10), []),
        (CALIBRATED, None, []),
        (b"{}", RadioSettings(preamble=256), []),
    ],
)
def test_new_radio_settings_ask_for_calibrated_boards_to_be_calibrated_again(stored, radio, changed):
    with LiveNetwork({"a": (0, 0, 0)}, options={"radio": radio}) as net:
        net.boards["a"].files["settings.json"] = stored
        net.connect().run(0.5)
        warnings = net.of("warning")
    assert [warning["cause"] for warning in warnings] == ["calibration"] * len(changed)
    assert all(words in warning["message"] for words, warning in zip(changed, warnings, strict=True))
