"""`rangeslot run` and `rangeslot.daemon.events` as a user meets them, on the mock in this process."""

import json
import math
import shutil
import socket
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from rangeslot.cli import main
from rangeslot.daemon import events
from rangeslot.daemon._settings import load_settings
from rangeslot.radio import RadioSettings
from rangeslot_hil.mock import World

EXAMPLE = Path(__file__).parents[3] / "examples" / "rangeslot.toml"
ODD = "<b>=1+1</b>"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two.csv").write_text(f"name,x,y\n{ODD},0,0\ndoor,3,4\n")
    return tmp_path


def run(capfd, *words):
    return main(["run", *words]), *capfd.readouterr()


def test_json_lines_tell_the_story_and_the_api_tells_the_same(capfd):
    code, out, err = run(capfd, "--mock", "two.csv", "--duration", "5s", "--json", "--preamble", "1024")
    lines = [json.loads(line) for line in out.splitlines()]
    last = {line["event"]: line for line in lines}
    assert (code, err, set(last)) == (0, "", {"link", "joined", "warning", "schedule", "ranges", "stats"})
    assert [line["cause"] for line in lines if line["event"] == "warning"] == ["slow_spi"] * 2
    assert [line["time_s"] for line in lines] == sorted(line["time_s"] for line in lines)
    assert (last["link"]["board"], last["link"]["source"]) == (ODD, "mock")
    assert last["ranges"]["ranges_m"][ODD]["door"] == pytest.approx(5, abs=0.1)
    told = list(events(mock="two.csv", duration=5, radio={"preamble": 1024}))
    assert [line for line in told if line["event"] != "link"] == [line for line in lines if line["event"] != "link"]


def test_positions_follow_each_ranges_event_and_a_board_on_its_track():
    Path("anchors.csv").write_text("name,x,y\na,0,0\nb,9,0\nC,0,9\nghost,9,9\n")
    Path("track.csv").write_text("time_s,name,x,y\n0,a,0,0\n0,b,9,0\n0,c,0,9\n0,cart,1,3\n8,cart,5,3\n")
    radio = {"rate_kbps": 850, "preamble": 1024}
    told = list(events(mock="track.csv", anchors="anchors.csv", flat=True, hz=5, duration=6.5, radio=radio))
    assert [line["time_s"] for line in told] == sorted(line["time_s"] for line in told)
    fixes = [after for before, after in pairwise(told) if before["event"] == "ranges" and before["time_s"] > 5]
    assert len(fixes) >= 4
    for fix in fixes:
        assert fix["positions_m"]["cart"] == pytest.approx([1 + fix["time_s"] / 2, 3, 0], abs=0.2)
    assert ["'ghost'" in line["message"] for line in told if line.get("cause") == "anchors"] == [True]


def test_the_log_names_boards_from_a_windows_file(capfd, folder):
    with World({ODD: (0, 0, 0), "door": (3, 4, 0)}) as world:
        identifier = world.boards["door"].unique_id.hex()
    (folder / "etc").mkdir()
    text = f'Mock = "../two.csv"\r\nDuration = "1.5s"\r\n[Names]\r\n{identifier.upper()} = "Tür\\u001b[2J"\r\n'
    (folder / "etc" / "a.toml").write_bytes(text.encode("utf-16"))
    code, out, _ = run(capfd, "--config", "etc/a.toml")
    assert code == 0 and f"joined   Tür\\x1b[2J ({identifier}) at address 1\n" in out and f"joined   {ODD} (" in out


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_decodes_the_capture_of_two_runs_as_802_15_4(capfd):
    counts = []
    for duration in ("3s", "1s"):
        assert run(capfd, "--mock", "two.csv", "--duration", duration, "--pcap", "air.pcap")[0] == 0
        fields = ["frame.protocols", "wpan.frame_type", "wpan.dst16", "_ws.expert", "wpan.src16", "data.data"]
        command = ["tshark", "-n", "-r", "air.pcap", "-T", "fields", *(f"-e{field}" for field in fields)]
        rows = [row.split("\t") for row in subprocess.check_output(command, text=True).splitlines()]
        counts.append(len(rows))
        capfd.readouterr()
    assert 50 < counts[0] < counts[1]
    assert {tuple(row[:4]) for row in rows} == {("wpan:data", "0x0001", "0xffff", "")}
    assert {(row[4][-2:], row[5][:2]) for row in rows} == {(by, kind) for by in ("00", "01") for kind in ("31", "35")}


def test_the_example_file_reads_and_flags_win_over_it():
    settings = load_settings(EXAMPLE, {"port": "COM7", "radio": {"channel": 2}, "names": {"24A160E20B18": "gate"}})
    assert (settings.port, settings.metrics, settings.duration) == ("COM7", ("127.0.0.1", 9753), math.inf)
    assert settings.options.radio == RadioSettings(channel=2)
    assert list(settings.options.names.values()) == ["office", "gate", "lathe"]
    assert load_settings(EXAMPLE, {"mock": "two.csv"}).port is None


@pytest.mark.parametrize(
    ("given", "address"),
    [(9100, ("127.0.0.1", 9100)), (":80", ("127.0.0.1", 80)), ("0.0.0.0:1", ("0.0.0.0", 1)), ("[::1]:2", ("::1", 2))],
)
def test_servers_stay_on_loopback_unless_a_host_is_named(given, address):
    settings = load_settings(None, {"port": "COM7", "metrics": given, "web": given})
    assert settings.metrics == settings.web == address


def test_a_file_holds_the_keys_for_positions_and_the_locate_flag_sets_its_anchors_aside(folder):
    (folder / "etc").mkdir()
    text = 'port = "COM7"\nanchors = "a.csv"\nheight = 1\nflat = true\nhz = 20\nweb = 80\nmqtt = "mqtt://pi"\n'
    (folder / "etc" / "a.toml").write_text(f'{text}floor-plan = "f.png"\nfloor_plan_m = [0, 0, 4, 3.5]\n')
    settings = load_settings("etc/a.toml", {})
    assert (Path(settings.anchors), Path(settings.floor_plan)) == (Path("etc/a.csv"), Path("etc/f.png"))
    assert (settings.height, settings.flat, settings.options.hz, settings.mqtt.host) == (1, True, 20, "pi")
    assert load_settings("etc/a.toml", {"locate": True}).anchors is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give either the gateway's port"),
        (["--config", "absent.toml"], "absent.toml: it cannot be read"),
        (["--duration", "soon"], "'soon' is not a duration"),
        (["--radius", "nan"], "not a finite number"),
        (["--radius", "0"], "a radius of 0.0 m is not possible"),
        (["--seed", "-1"], "the seed cannot be -1"),
        (["--scheduler", "fast"], "'fast' is not possible; use"),
        (["--channel", "6"], "channel 6 is not possible"),
        (["--board", "uno"], "no board 'uno'"),
        (["--name", "door"], "write ID=NAME"),
        (["--name", "aabbccddeeff=door"], "both named 'door'"),
        (["--metrics", "99999"], "is no address"),
        (["--pcap", "absent/a.pcap"], "a folder that exists"),
        (["--pcap", "notes.txt"], "not a capture"),
        (["--pcap", "a", "--state", "./a"], "cannot share a file"),
        (["--pcap-limit-mb", "0"], "give 0.01 to 1000"),
        (["--state", "notes.txt"], "not a state file"),
        (["--state", "newer.json"], "has format 2"),
        (["--state", "absent/a.json"], "does not exist"),
        (["--hz", "0"], "cannot come 0 times a second"),
        (["--anchors", "absent.csv"], "absent.csv"),
        (["--anchors", "notes.txt", "--state", "notes.txt"], "--anchors cannot share a file"),
        (["--height", "0"], "--height needs --anchors or --locate"),
        (["--locate", "--height", "inf"], "not a finite number"),
        (["--web", "here"], "is no address"),
        (["--web", "0", "--floor-plan", "notes.txt"], "needs --floor-plan-m"),
        (["--web", "0", "--floor-plan", "notes.txt", "--floor-plan-m", "-1", "0", "1", "1"], "save it as PNG"),
        (["--web", "0", "--floor-plan", "notes.txt", "--floor-plan-m", "0", "1", "1", "0"], "left, bottom, right"),
        (["--mqtt", "http://127.0.0.1"], "no broker's URL"),
        (["--mqtt", "mqtt://127.0.0.1:99999"], "host or port cannot be read"),
        (["--mqtt", "mqtt://127.0.0.1/a/#"], "cannot hold + or #"),
        (["--mqtt", "mqtt://ann:secret@127.0.0.1"], "set RANGESLOT_MQTT_PASSWORD"),
        (["--mqtt", "mqtt://127.0.0.1", "--mqtt-ca", "notes.txt"], "needs --mqtt with mqtts://"),
        (["--mqtt", "mqtts://127.0.0.1", "--mqtt-ca", "notes.txt"], "holds no certificate"),
        (["--mqtt", "mqtt://ann@127.0.0.1", "--mqtt-password-file", "absent"], "absent cannot be read"),
    ],
)
def test_bad_input_gets_one_sentence_and_exit_code_2_and_harms_no_file(capfd, folder, words, message):
    Path("notes.txt").write_text("mine")
    Path("newer.json").write_text('{"format": 2}')
    before = {path: path.read_bytes() for path in folder.iterdir()}
    code, out, err = run(capfd, *(["--mock", "two.csv", "--duration", "0"] if words else []), *words)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err and "secret" not in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("flag", ["--metrics", "--web"])
def test_an_http_port_that_is_taken_is_bad_input(capfd, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, _, err = run(capfd, "--mock", "two.csv", "--duration", "0", flag, str(taken.getsockname()[1]))
    assert code == 2 and f"give another {flag}" in err


@pytest.mark.parametrize(("port", "message"), [("ttyUSB9", "there is no port"), ("two.csv", "as a serial port")])
def test_a_port_that_is_none_gets_one_sentence_and_exit_code_3(capfd, port, message):
    code, out, err = run(capfd, "--port", port, "--json", "--duration", "0")
    assert (code, out, err.count("\n")) == (3, "", 1) and message in err


def test_the_unit_starts_this_installation_and_the_rule_is_printed(capfd):
    unit = run(capfd, "--print", "systemd")[1]
    assert f'ExecStart="{sys.executable}" -m rangeslot run --config /etc/rangeslot.toml' in unit
    assert 'ENV{ID_MM_DEVICE_IGNORE}="1"' in run(capfd, "--print", "udev")[1]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(capfd):
    Path("rangeslot.service").write_text(run(capfd, "--print", "systemd")[1])
    verdict = subprocess.run(["systemd-analyze", "verify", "./rangeslot.service"], capture_output=True, text=True)
    assert "rangeslot.service" not in verdict.stdout + verdict.stderr
