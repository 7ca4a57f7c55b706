"""The firmware on the real image. benchmarks/emulator.py runs the longer of these at full length."""

import json
from xml.etree import ElementTree as ET

import pytest

import emulated
from live_network import LiveNetwork, ring
from rangeslot.daemon import events


def test_the_harness_passes_with_every_board_emulated_and_every_report_says_so(hil, pico_image, tmp_path):
    (tmp_path / "site.csv").write_text("name,x,y\na,0,0\nb,4,0\nc,0,3\n")
    reports = ("--junit", "junit.xml", "--html", "report.html", "--record", "run.jsonl")
    run = hil("--mock", "site.csv", "--engine", "emulator", "--image", pico_image, "--cycles", 100, "--json", *reports)
    assert (run.code, run.json["format"], run.json["collision_rate"]) == (0, 1, 0)
    assert run.json["loss_rate"] <= 3 / 600  # the gateway may be late for one report
    assert run.json["range_error_m"]["rms"] < 0.05 and run.witness.collision_rate == 0
    assert (run.json["engine"], run.json["emulated"]) == ("emulator", ["a", "b", "c"])

    assert f"v{run.json['image_version']}".encode() in pico_image.read_bytes()
    words = f"emulator with MicroPython {run.json['image_version']}"
    assert ET.parse("junit.xml").find(".//property[@name='engine']").get("value") == words
    assert words in (tmp_path / "report.html").read_text("utf-8") and words in hil("--replay", "run.jsonl").out
    assert hil("--replay", "run.jsonl", "--json").json == run.json


@pytest.mark.long
def test_emulated_picos_with_dw3000s_move_to_channel_9_and_pass(hil, pico_image, layout):
    flags = ("--engine", "emulator", "--image", pico_image, "--chip", "dw3000", "--channel", 9)
    run = hil("--mock", layout(3), *flags, "--cycles", 100, "--json")
    assert (run.code, run.json["chip"], run.json["collision_rate"], run.witness.collision_rate) == (0, "dw3000", 0, 0)
    assert run.json["loss_rate"] <= 3 / 600 and run.json["range_error_m"]["rms"] < 0.05
    assert {board.chip.sent.phy.channel for board in run.witness.world.boards.values()} == {9}


def test_an_emulated_gateway_with_the_example_hook_is_never_late(pico_image):
    with LiveNetwork(ring(8), emulate=["b0"], image=pico_image, hook=emulated.HOOK) as net:
        assert emulated.late_sends(net.settle(), "b0", 2) == 0
        assert {payload["board"] for payload in net.of("payload")} >= {"b1", "b7"}
        assert (net.collisions, net.restarts(), net.boards["b0"].emulator.late_irqs) == (0, {}, 0)


def test_a_program_sees_the_payloads_of_its_hook_on_an_emulated_node(pico_image, tmp_path):
    (tmp_path / "site.csv").write_text("name,x,y\na,0,0\nb,4,0\n")
    (tmp_path / "hook.py").write_text(
        "import sys\nPAYLOAD_BYTES = 1\nreal = 'Raspberry' in getattr(sys, 'version', '') + str(sys.implementation)\n"
        "def report(address, payload):\n    payload[0] = real\n    return 1\n"
    )
    run = events(mock=tmp_path / "site.csv", emulate=["b"], image=pico_image, hook=tmp_path / "hook.py", duration=9)
    assert next(event["hex"] for event in run if event["event"] == "payload" and event["board"] == "b") == "01"
    run.close()


def test_an_emulated_node_comes_back_from_a_brown_out_and_a_hung_radio(pico_image):
    with LiveNetwork(ring(2), emulate=["b1"], image=pico_image) as net:
        node = net.boards["b1"]
        node.reboot_at_send()
        net.connect().until(lambda: len(net.network.members) == 2, 8)
        assert node.boots == 2
        node.chip.hang()
        net.until(lambda: not node.chip.hung, 5)
        assert node.boots == 2


@pytest.mark.parametrize("released", [False, True])
def test_flash_installs_and_the_port_then_opens_again_and_again(pico, released):
    files = emulated.released_files() if released else {}
    if files is None:
        pytest.skip(f"needs release {emulated.RELEASE} in git")
    world, board = pico(blank=True)
    board.serial.set_open(False)
    board.files.update(files)
    world.run(1.5)
    hello = emulated.flash(world, "a").hello
    assert emulated.holds_todays_firmware(board)
    if released:
        assert json.loads(board.files["settings.json"]) == emulated.SETTINGS
        assert (hello.network, hello.antenna_delay) == (0x1234, 16450)
    boots = board.boots
    assert (emulated.unanswered_opens(world, "a", 8), board.boots) == (0, boots)
