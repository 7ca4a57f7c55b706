"""The key's file, and the commands that make and use it. The key itself shows nowhere."""

import json
import os
import stat
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangeslot import cli, keys
from rangeslot.errors import InputError
from rangeslot.flashing import build

KEY = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
FORMAT_1 = "rangeslot-key-1-2b7e151628aed2a6abf7158809cf4f3c\n"


@pytest.fixture
def type_in(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.key").write_text(FORMAT_1)
    (tmp_path / "pair.csv").write_text("name,x,y\na,0,0\nb,5,0\n")

    def run(*words):
        code = cli.main(words)
        out, err = capsys.readouterr()
        assert KEY.hex()[:12] not in (out + err).lower()
        return code, out, err

    return run


def test_a_key_is_made_once_for_its_owner_and_only_its_id_is_shown(type_in, tmp_path):
    made = json.loads(type_in("key", "new.key", "--json")[1])
    key = keys.read_key("new.key")
    assert made == {"file": "new.key", "key_id": keys.key_id(key), "made": True}
    assert sys.platform == "win32" or stat.S_IMODE(os.stat("new.key").st_mode) == 0o600
    code, out, _ = type_in("key", "new.key")
    assert (code, keys.read_key("new.key")) == (0, key) and made["key_id"] in out and key.hex() not in out
    assert keys.make_key(tmp_path / "other.key") != key


def test_a_file_that_is_no_key_is_not_written_over(type_in, tmp_path):
    code, _, err = type_in("key", "pair.csv")
    assert (code, (tmp_path / "pair.csv").read_text()[:4]) == (2, "name") and "holds no key" in err


def test_host_and_firmware_agree_on_the_file():
    heading, name = (build.constant("security.keys", each) for each in ("HEADING", "FILE"))
    assert (keys.file_content(KEY).decode(), name) == (FORMAT_1, keys.BOARD_FILE) and FORMAT_1.startswith(heading)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize(
    "text", [FORMAT_1, FORMAT_1.upper(), f"# the hall\r\n{FORMAT_1}\r\n", KEY.hex(), KEY.hex(":"), f'"0x{KEY.hex()}"']
)
def test_an_ordinary_spelling_reads_like_a_clean_one(text, encoding, tmp_path):
    (tmp_path / "key").write_bytes(text.encode(encoding))
    assert keys.read_key(tmp_path / "key") == KEY


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no key"),
        ("correct horse battery staple", "holds no key"),
        (FORMAT_1[:-3], "30 hex digits"),
        (KEY.hex() * 2, "64 hex digits"),
        ("0" * 32, "easy to guess"),
        (FORMAT_1.replace("-1-", "-2-"), "upgrade rangeslot"),
        (FORMAT_1 * 30, "larger than the limit"),
    ],
)
def test_a_bad_key_file_is_refused_with_the_cause_and_without_its_content(text, cause, type_in, tmp_path):
    (tmp_path / "bad.key").write_text(text)
    for command in (["run", "--mock", "pair.csv"], ["flash", "nowhere"], ["hil", "--mock", "pair.csv"]):
        code, _, err = type_in(*command, "--key-file", "bad.key")
        assert code == 2 and cause in err and "horse" not in err


@given(st.binary(max_size=80) | st.text("0123456789abcdefx:- #\n", max_size=60).map(str.encode))
def test_any_bytes_give_a_key_or_a_refusal(data):
    try:
        assert len(keys.parse(data)) == 16
    except InputError as error:
        assert "rangeslot" in str(error)


@pytest.mark.parametrize(
    "words",
    [
        ("run", "--mock", "pair.csv", "--key-file", KEY.hex()),
        ("flash", "nowhere", "--key-file", FORMAT_1.strip()),
        ("run", "--config", "site.key"),
        ("plan", "site.key"),
        ("flash", "nowhere", "--hook", "site.key"),
        ("run", "--mock", "pair.csv", "--key-file", "site.key", "--pcap", "site.key"),
        ("hil", "--mock", "pair.csv", "--key-file", "site.key", "--html", "site.key"),
        ("run", "--mock", "pair.csv", "--seal-reports"),
    ],
)
def test_a_key_in_the_wrong_place_is_refused_and_neither_repeated_nor_lost(words, type_in, tmp_path):
    assert type_in(*words)[0] == 2
    assert (tmp_path / "site.key").read_text() == FORMAT_1


def holds_key(path):
    return KEY in path.read_bytes() or KEY.hex().encode() in path.read_bytes().lower()


def test_the_daemon_finds_the_key_beside_its_settings_and_writes_it_nowhere(type_in, tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc" / "daemon.toml").write_text('mock = "../pair.csv"\nkey_file = "../site.key"\n')
    outputs = ("--pcap", "air.pcap", "--state", "state.json")
    code, out, _ = type_in("run", "--config", "etc/daemon.toml", "--json", "--duration", "4s", *outputs)
    events = [json.loads(line) for line in out.splitlines()]
    assert (code, [event["board"] for event in events if event["event"] == "joined"]) == (0, ["a", "b"])
    assert not any(holds_key(tmp_path / name) for name in outputs[1::2])


def test_a_rig_with_a_key_and_sealed_reports_passes_and_its_reports_lack_the_key(type_in, tmp_path):
    (tmp_path / "rigs").mkdir()
    boards = "".join(f'[[boards]]\nname = "{name}"\nposition = [{x}, 0, 0]\n' for name, x in (("a", 0), ("b", 5)))
    (tmp_path / "rigs" / "pair.toml").write_text(f'key_file = "../site.key"\nseal_reports = true\n{boards}')
    outputs = ("--record", "run.jsonl", "--html", "run.html")
    assert type_in("hil", "--mock", "rigs/pair.toml", "--cycles", "50", "--json", *outputs)[0] == 0
    assert not any(holds_key(tmp_path / name) for name in outputs[1::2])
    assert type_in("hil", "--mock", "rigs/pair.toml", "--csv", "site.key")[0] == 2
    assert (tmp_path / "site.key").read_text() == FORMAT_1
