from pathlib import Path

import pytest

from rangeslot.errors import InputError
from rangeslot_hil.harness.rigfile import read_layout, read_rig

SAMPLE = Path(__file__).parents[1] / "samples" / "rig-format-1.toml"
TWO = '[[boards]]\nname = "a"\nport = "COM3"\n[[boards]]\nname = "b"\nid = "246f28000002"\n'


def test_a_rig_file_of_format_1():
    rig = read_rig(SAMPLE)
    assert rig.boards == ["Büro", "<b>=1+1</b>", "=2+2\x1b[2J[red]"]
    assert (rig.ports, rig.cycles, rig.schedulers) == ({"Büro": "COM3"}, 60, ["orthogonal", "ca"])
    assert rig.ids == {"246f28000002": "<b>=1+1</b>", "246f28000003": "=2+2\x1b[2J[red]"}
    assert list(rig.positions.values()) == [(0, 0, 0), (3, 4, 0), (8, 0, 1.5)]
    assert rig.limits == {"collision_rate": 0, "loss_rate": 0.2, "fire_error_max_s": 20e-9, "range_error_rms_m": 0.1}
    assert rig.network == {"seed": 4, "radio": {"channel": 2}}


def test_the_example_suits_hardware_and_the_mock():
    example = Path(__file__).parents[3] / "examples" / "rig.toml"
    assert read_rig(example) == read_layout(example)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = SAMPLE.read_text(encoding="utf-8").replace("[limits]", "[Limits]").replace("port =", "Port =")
    (tmp_path / SAMPLE.name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_rig(tmp_path / SAMPLE.name) == read_rig(SAMPLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"cylces = 5\n{TWO}", "did you mean 'cycles'"),
        (f'scheduler = "ca"\n{TWO}', "did you mean 'schedulers'"),
        (f"{TWO}postion = [0, 0]", "boards 2: unknown key 'postion'; did you mean 'position'"),
        (f"{TWO}[limits]\ncolision_rate = 0", "did you mean 'collision_rate'"),
        (f"{TWO}[limits]\nloss_rate = 5", "for 5 % write 0.05"),
        (f"{TWO}[limits]\nloss_rate = -1", "zero or more"),
        (f"{TWO}[limits]\nrange_error_rms_m = 0.1", "give two or more boards a position"),
        (f"{TWO}[radio]\nchannel = 6", "channel 6 is not possible"),
        (f"{TWO}position = [1,5, 2,5]", "not a position"),
        (f"{TWO}position = [nan, 0]", "not a finite number"),
        (f'{TWO}chip = "mixed"', "use dw1000, dw3000"),
        (f"cycles = 0\n{TWO}", "cannot measure 0 cycles"),
        (f"format = 2\n{TWO}", "upgrade rangeslot"),
        (TWO.replace('"b"', '"a"'), "two boards have the name 'a'"),
        (TWO.replace('id = "246f28000002"', 'port = "COM3"'), "two boards have the port 'COM3'"),
        (TWO.replace('id = "246f28000002"', ""), "'b' has no port and no id"),
        (TWO.replace('port = "COM3"', 'id = "246f28000001"'), "no board has a port"),
        ('[[boards]]\nname = "a"\nport = "COM3"', "two boards or more"),
        ("", "'boards' is missing"),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, text, words):
    (tmp_path / "rig.toml").write_text(text)
    with pytest.raises(InputError, match=r"rig\.toml") as caught:
        read_rig(tmp_path / "rig.toml")
    assert words in str(caught.value)


def test_the_mock_needs_every_position(tmp_path):
    (tmp_path / "RIG.TOML").write_text(TWO + "position = [0, 0]")
    with pytest.raises(InputError, match="where 'a' is"):
        read_layout(tmp_path / "RIG.TOML")
