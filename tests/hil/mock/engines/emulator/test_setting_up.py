"""What a user meets before the emulator runs. None of this needs an image or Node.js."""

import struct
import sys

import pytest

from rangeslot import cli
from rangeslot.daemon._settings import load_settings
from rangeslot.errors import InputError
from rangeslot.flashing import images
from rangeslot_hil.mock.engines.emulator import tools
from rangeslot_hil.mock.engines.emulator.flash import Flash
from rangeslot_hil.mock.engines.emulator.image import read_image

BANNER = b"MicroPython v1.99.0 on 2030-01-01; Raspberry Pi Pico with RP2040"
COMMANDS = (["hil", "--mock"], ["run", "--mock"], ["mock"])


def uf2(text=BANNER, address=0x1000_0000):
    return struct.pack("<8I476sI", 0x0A324655, 0x9E5D5157, 0x2000, address, 256, 0, 1, 0xE48BFF56, text, 0x0AB16F30)


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """Runs a command on two boards, and gives its exit code and the one sentence that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setitem(images.PINNED, "rp2", images.Release((tmp_path / "absent.uf2").as_uri(), 1, ""))
    (tmp_path / "site.csv").write_text("name,x,y\na,0,0\nb,5,0\n")
    (tmp_path / "pico.uf2").write_bytes(uf2())

    def run(*flags, command=COMMANDS[0]):
        code = cli.main([*command, "site.csv", *flags])
        out, err = capsys.readouterr()
        assert not out and err.count("\n") == 1
        return code, err

    return run


@pytest.mark.parametrize("command", COMMANDS)
def test_without_node_js(refusal, monkeypatch, tmp_path, command):
    monkeypatch.setenv("PATH", str(tmp_path))
    code, said = refusal("--engine", "emulator", "--image", "pico.uf2", command=command)
    assert code == 2 and "needs Node.js 18" in said


@pytest.mark.parametrize(
    "content",
    [b"", b"text", uf2()[:-1], uf2(b"MicroPython"), uf2(BANNER.replace(b"Pico", b"Pico W")), uf2(address=0x2000_0000)],
)
def test_a_file_that_is_no_pico_image(refusal, tmp_path, content):
    (tmp_path / "pico.uf2").write_bytes(content)
    code, said = refusal("--image", "pico.uf2")
    assert code == 2 and "pico.uf2 is no whole MicroPython image for the Raspberry Pi Pico" in said


@pytest.mark.parametrize(
    ("flags", "code", "said"),
    [
        (["--engine", "emulator"], 3, "fetch it elsewhere and give it to --image"),
        (["--image", "nowhere.uf2"], 2, "nowhere.uf2 cannot be read"),
        (["--engine", "emulator", "--board", "esp32"], 2, "the emulator is of an RP2040"),
        (["--engine", "python", "--emulate", "a"], 2, "--emulate is for the emulator"),
        (["--emulate", "a", "c"], 2, "no board named 'c'; choose from a, b"),
        (["--hook", "site.csv.py"], 2, "site.csv.py"),
    ],
)
@pytest.mark.parametrize("command", COMMANDS)
def test_flags_that_cannot_work(refusal, command, flags, code, said):
    refused = refusal(*flags, command=command)
    assert refused[0] == code and said in refused[1]


def test_an_image_tells_its_version(tmp_path):
    (tmp_path / "pico.uf2").write_bytes(uf2(address=0x1000_0100))
    image = read_image(tmp_path / "pico.uf2")
    assert (image.version, image.program[255:267]) == ("1.99.0", b"\xffMicroPython")


def test_the_flags_are_keys_of_the_settings_file(tmp_path):
    (tmp_path / "run.toml").write_text(
        "mock = 'site.csv'\nengine = 'Emulator'\nimage = 'pico.uf2'\nemulate = ['a', 'b']\nhook = 'hook.py'\n"
    )
    settings = load_settings(tmp_path / "run.toml", {})
    assert (settings.engine, settings.emulate) == ("emulator", ("a", "b"))
    assert (settings.image, settings.hook) == (str(tmp_path / "pico.uf2"), str(tmp_path / "hook.py"))
    assert load_settings(tmp_path / "run.toml", {"emulate": "b"}).emulate == ("b",)
    with pytest.raises(InputError, match="--image is for simulated boards"):
        load_settings(None, {"port": "COM3", "image": "pico.uf2"})


@pytest.mark.skipif(sys.platform == "win32", reason="its stand-ins are shell scripts")
@pytest.mark.parametrize(("npm", "said"), [("exit 1", "cannot fetch rp2040js"), ("echo > a.tgz", "pinned SHA-256")])
def test_a_fetch_that_fails_or_differs_leaves_nothing(tmp_path, monkeypatch, npm, said):
    for name, script in (("node", "echo v20.0.0"), ("npm", npm)):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with pytest.raises(InputError, match=said):
        tools.find_tools()
    assert list(images.cache_folder().iterdir()) == []


def test_files_that_overfill_the_flash_are_refused():
    with pytest.raises(InputError, match="do not go into a Pico's flash"):
        Flash(b"", {"large": bytes(1_500_000)}).take_files()
