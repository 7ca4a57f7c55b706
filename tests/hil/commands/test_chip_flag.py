"""Choosing the simulated radio."""

import argparse
import sys
from importlib import import_module
from xml.etree import ElementTree as ET

import pytest

from rangeslot.cli import main
from rangeslot_hil.commands import mock
from rangeslot_hil.harness import testbed
from rangeslot_hil.harness.rigfile import read_layout

RIG = "".join(
    f'[[boards]]\nname = "{name}"\nposition = [{x}, 0]\n{chip}\n'
    for x, (name, chip) in enumerate((("a", 'chip = "DW3000"'), ("b", ""), ("c", 'chip = "dw3000"')))
)


@pytest.mark.parametrize(
    ("flags", "models", "keys", "words"),
    [
        ({}, [3, 1, 3], {"chip": "mixed", "chips": {"a": "dw3000", "b": "dw1000", "c": "dw3000"}}, "DW1000 and DW3000"),
        ({"chip": "dw3000"}, [3, 3, 3], {"chip": "dw3000"}, "DW3000"),
        ({"chip": "dw1000"}, [1, 1, 1], {"chip": "dw1000"}, "DW1000"),
    ],
)
def test_the_flag_goes_over_the_rig_file_and_the_results_tell(tmp_path, flags, models, keys, words):
    (tmp_path / "rig.toml").write_text(RIG)
    with testbed.Testbed(read_layout(tmp_path / "rig.toml"), flags) as bed:
        assert [board.chip.peek(0, 1, 1) for board in bed.world.boards.values()] == models
        assert bed.results.engines == {"engine": "python", **keys}
        assert bed.results.origin.endswith(f"not hardware; chip: {words}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_the_mock_serves_the_chips_asked_for(layout, monkeypatch):
    server, worlds = import_module("rangeslot_hil.mock.server"), []
    monkeypatch.setattr(server.Server, "serve", lambda self, _: worlds.append(self._world.chips))
    mock.configure(parser := argparse.ArgumentParser())
    assert mock.run(parser.parse_args([str(layout()), "--chip", "Mixed"])) == 0
    assert worlds == [{"chip": "mixed", "chips": {"gate": "dw1000", "door": "dw3000", "lathe": "dw1000"}}]


@pytest.mark.parametrize(("chip", "channel", "words"), [("dw3000", 9, "DW3000"), ("mixed", 5, "DW1000 and DW3000")])
def test_a_real_site_passes_and_its_recording_tells_the_chip(hil, shared_data, chip, channel, words):
    flags = ("--chip", chip, "--channel", channel, "--cycles", 50, "--record", "run.jsonl", "--junit", "junit.xml")
    run = hil("--mock", shared_data("real/miluv-anchors.csv"), *flags, "--json")
    assert (run.code, run.json["chip"], run.json["loss_rate"], run.witness.collision_rate) == (0, chip, 0, 0)
    assert run.json["range_error_m"]["rms"] < 0.05
    assert {board.chip.sent.phy.channel for board in run.witness.world.boards.values()} == {channel}
    assert ET.parse("junit.xml").find(".//property[@name='chip']").get("value") == words
    assert f"chip: {words}; replayed" in hil("--replay", "run.jsonl").out


def test_real_boards_take_no_chip(capsys):
    assert main(["hil", "--port", "none", "--chip", "dw3000"]) == 2
    assert "--chip is for simulated boards" in capsys.readouterr().err
