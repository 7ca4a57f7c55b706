"""Installing MicroPython: images from a loopback server, a stand-in for esptool, and a folder for the UF2 drive."""

import json
import struct
import sys
import threading
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from rangeslot.errors import BoardError, InputError
from rangeslot.flashing import build, chips, images
from rangeslot.flashing.devices import Device
from rangeslot.flashing.prompt import Runtime
from rangeslot.flashing.upload import STAGING
from rangeslot_hil.mock.engines.installed import MACHINES

ESPTOOL = f"""#!{sys.executable} -S
import os, sys
here = os.path.dirname(__file__)
chip = os.environ.get("ESPTOOL_FINDS", "ESP32")
if sys.argv[1] == "version":
    print("esptool v" + os.environ.get("ESPTOOL_IS", "5.1.0"))
elif "ESPTOOL_SAYS" in os.environ and ("auto" not in sys.argv or "connect" in os.environ["ESPTOOL_SAYS"]):
    sys.exit(os.environ["ESPTOOL_SAYS"])
elif "auto" in sys.argv:
    print("Detecting chip type... " + chip)
elif sys.argv[2] != chip.replace("-", "").lower():
    sys.exit("A fatal error occurred: This chip is " + chip + ", not another. Wrong chip argument?")
else:
    open(here + "/written", "w").write(" ".join(sys.argv[1:]))
"""
SETTINGS = b'{"format": 1, "antenna_delay": 16500}'


def esp_program(chip=0, text=b"MicroPython v1.29.0" * 52):
    """ESP-IDF's image format: a header, segments, a checksum that ends on 16 bytes, and a SHA-256."""
    body = struct.pack("<BB10xH9xB", 0xE9, 1, chip, 1) + struct.pack("<II", 0x3F400020, len(text)) + text
    body += bytes(16 - len(body) % 16)
    return body + sha256(body).digest()


def esp_image(offset=0x1000, **program):
    start = esp_program(**program).ljust(0x8000 - offset, b"\xff") + b"\xaa\x50"
    return start.ljust(0x10000 - offset, b"\xff") + esp_program(**program)


def uf2_image(family=0xE48BFF56):
    program = bytes(250) + b"MicroPython".ljust(518)
    headers = (struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0x2000, n * 256, 256, n, 3, family) for n in range(3))
    end = struct.pack("<I", 0x0AB16F30)
    return b"".join(head + program[n * 256 :][:256].ljust(476, b"\0") + end for n, head in enumerate(headers))


def pico2_image(family=0xE48BFF59):
    """As picotool makes it: one block of the absolute family, which says that it is the first of two, goes before."""
    head = struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0xA000, 0x10FFFF00, 256, 0, 2, 0xE48BFF57)
    return head + (b"\xef" * 256).ljust(476, b"\0") + struct.pack("<I", 0x0AB16F30) + uf2_image(family)


IMAGES = {"esp32": esp_image(), "esp32s3": esp_image(0, chip=9), "rp2": uf2_image(), "rp2350": pico2_image()}


@pytest.fixture(autouse=True)
def site(monkeypatch, tmp_path):
    """A loopback server in the place of micropython.org. No test here can reach the real one."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            if self.path not in server.files:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(server.files[self.path])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.files = [], {f"/{key}": data for key, data in IMAGES.items()}
        for path, data in server.files.items():
            url = f"http://127.0.0.1:{server.server_port}{path}"
            monkeypatch.setitem(images.PINNED, path[1:], images.Release(url, len(data), sha256(data).hexdigest()))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def written(monkeypatch, tmp_path):
    """The file in which the stand-in for esptool notes its arguments."""
    (tmp_path / "esptool").write_text(ESPTOOL)
    (tmp_path / "esptool").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path / "written"


def renew(board):
    """What a boot loader leaves, but with most of the firmware already staged, which spares the test its upload."""
    board.storage.erase((1, 29, 0))
    firmware = build.firmware(board._architecture)
    board.files.update({f"{STAGING}/{path.replace('/', '-')}": data for path, data in firmware.items()})
    board.reboot()


def test_an_esp32_cut_off_in_its_image_is_told_and_recovers(desk, site, written, monkeypatch, tmp_path):
    board = desk.add(board="esp32")
    board.storage.erase(None)
    ran = desk.flash(board)
    assert ran.code == 3 and "loops on boot errors" in ran.complaint and "add --erase" in ran.complaint
    assert not written.exists() and not site.asked

    monkeypatch.setenv("ESPTOOL_SAYS", "Erasing flash\nWriting at 0x000b0000 (40 %)\nA fatal error occurred: no reply")
    ran = desk.flash(board, "--erase")
    assert ran.code == 3 and "no reply" in ran.complaint and "part of MicroPython and cannot boot" in ran.complaint

    monkeypatch.delenv("ESPTOOL_SAYS")
    desk.when(written.exists, lambda: renew(board), 0.1)
    assert desk.flash(board, "--erase", "--json").json["boards"][0]["micropython"] == "1.29.0"
    image = tmp_path / "cache" / "rangeslot" / "esp32"
    arguments = f"--chip esp32 --port={desk.port(board)} --baud 460800 write-flash --erase-all 0x1000 {image}"
    assert (written.read_text(), image.read_bytes(), site.asked) == (arguments, esp_image(), ["/esp32"])


def test_an_old_micropython_is_replaced_and_the_settings_outlast_an_interruption(desk, written, monkeypatch, tmp_path):
    board = desk.add(board="esp32", blank=True, files={"settings.json": SETTINGS, "hook.py": b"pass"})
    board.storage.micropython = (1, 22, 2)
    assert "has MicroPython 1.22.2, and the firmware needs 1.25 or later" in desk.flash(board).complaint
    assert not written.exists() and not (tmp_path / "cache").exists()

    (tmp_path / "local.bin").write_bytes(esp_image())
    monkeypatch.setenv("ESPTOOL_IS", "4.7.0")
    desk.when(written.exists, lambda: (renew(board), board.power_off()), 0.1)
    assert desk.flash(board, "--erase", "--image", tmp_path / "local.bin").code == 3
    assert f"write_flash --erase-all 0x1000 {tmp_path / 'local.bin'}" in written.read_text()
    board.power_on()
    assert desk.flash(board).code == 0
    assert (json.loads(board.files["settings.json"])["antenna_delay"], board.files["hook.py"]) == (16500, b"pass")
    assert not list((tmp_path / "cache" / "rangeslot" / "boards").iterdir())


@pytest.mark.parametrize(("answer", "erased"), [("y\n", True), ("\n", False), ("", False)])
def test_a_terminal_is_asked_before_an_erase(desk, written, monkeypatch, answer, erased):
    class Keyboard:
        isatty = staticmethod(lambda: True)
        readline = staticmethod(lambda: answer)

    monkeypatch.setattr(sys, "stdin", Keyboard)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ran = desk.flash(desk.add(powered=False))
    assert "is silent" in ran.err and "[y/N]" in ran.err and written.exists() == erased


def test_an_esptool_that_is_missing_or_finds_no_chip_is_told(desk, monkeypatch, tmp_path):
    board = desk.add(powered=False)
    monkeypatch.setenv("ESPTOOL_SAYS", "A fatal error occurred: Failed to connect to ESP32: No serial data received.")
    assert "Nothing was erased" in desk.flash(board, "--erase").complaint
    (tmp_path / "esptool").unlink()
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path))
    assert "pip install esptool" in desk.flash(board, "--erase").complaint


def pico_drive(desk, board, tmp_path, loader="RPI-RP2"):
    drive = tmp_path / "RPI-RP2"
    drive.mkdir()
    (drive / "INFO_UF2.TXT").write_text(f"UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: {loader}\n")

    def restart():
        board.power_on()
        renew(board)
        desk.usb = [Device(desk.world.replug(board.name), "2e8a:0005")]

    desk.when((drive / "micropython.uf2").exists, restart, 0.1)
    return drive


def test_a_pico_in_its_boot_loader_gets_the_uf2_and_then_the_firmware(desk, tmp_path):
    drive = pico_drive(desk, desk.add(powered=False), tmp_path)
    desk.drives = [tmp_path, drive]
    assert desk.type("ports", "--json").json["ports"][0]["state"] == "boot_loader"
    assert "leaves it alone" in desk.type("flash", "--all").err
    assert "add --erase" in desk.type("flash", drive).complaint
    (tmp_path / "esp.bin").write_bytes(esp_image())
    assert "another kind of board" in desk.type("flash", drive, "--erase", "--image", tmp_path / "esp.bin").complaint
    assert [path.name for path in drive.iterdir()] == ["INFO_UF2.TXT"]
    assert desk.type("flash", drive, "--erase").code == 0
    assert (drive / "micropython.uf2").read_bytes() == uf2_image()


def test_a_radio_that_could_not_be_asked_is_checked_before_settings_are_written(desk, tmp_path):
    board = desk.add(powered=False)
    ran = desk.type("flash", pico_drive(desk, board, tmp_path), "--erase", "--channel", 9)
    assert ran.code == 2 and "has a DW1000, which cannot take channel 9" in ran.complaint
    assert not board.files.keys() & {"settings.json", "main.py"}


def test_a_pico_with_an_old_micropython_is_sent_to_its_boot_loader(desk, tmp_path):
    board = desk.add(blank=True, files={"settings.json": SETTINGS})
    board.storage.micropython = (1, 24, 1)
    drive = pico_drive(desk, board, tmp_path)
    desk.when(lambda: board.in_boot_loader, lambda: desk.drives.append(drive), 0.1)
    assert desk.flash(board, "--erase", "--json").json["boards"][0]["antenna_delay"] == 16500


def test_the_drive_of_another_board_is_refused(desk, tmp_path):
    ran = desk.type("flash", pico_drive(desk, desk.add(powered=False), tmp_path, "nRF52840"), "--erase")
    assert ran.code == 2 and "another board (nRF52840)" in ran.complaint


@pytest.mark.parametrize(
    ("key", "data"), [*IMAGES.items(), ("rp2350", pico2_image(0xE48BFF5A))], ids=[*IMAGES, "RISC-V"]
)
def test_which_processor_an_image_is_for(tmp_path, key, data):
    (tmp_path / "image").write_bytes(data)
    assert images.platform_of(tmp_path / "image") == key


@pytest.mark.parametrize(
    ("target", "image", "wanted"),
    [
        ("RP2350", "rp2", "RPI_PICO2 .uf2"),
        ("RPI-RP2", "rp2350", "RPI_PICO .uf2"),
        ("ESP32-S3", "esp32", "ESP32_GENERIC_S3 .bin"),
        ("ESP32", "esp32s3", "ESP32_GENERIC .bin"),
        ("ESP32-S3", "rp2350", "ESP32_GENERIC_S3 .bin"),
    ],
)
def test_an_image_for_another_processor_erases_nothing(desk, written, monkeypatch, tmp_path, target, image, wanted):
    (tmp_path / "image").write_bytes(IMAGES[image])
    monkeypatch.setenv("ESPTOOL_FINDS", target)
    board = desk.add(powered=False)
    where = pico_drive(desk, board, tmp_path, target) if target.startswith("RP") else desk.port(board)
    ran = desk.type("flash", where, "--erase", "--image", tmp_path / "image")
    assert ran.code == 2 and f"give --image the {wanted}" in ran.complaint
    assert not written.exists() and not list(tmp_path.glob("*/*.uf2"))


def test_a_pico_2_gets_the_arm_image_and_its_own_native_code(desk, tmp_path):
    board = desk.add(board="rp2350", powered=False)
    drive = pico_drive(desk, board, tmp_path, "RP2350")
    desk.drives = [drive]
    assert desk.type("ports", "--json").json["ports"][0]["state"] == "boot_loader"
    assert desk.type("flash", drive, "--erase").code == 0
    assert (drive / "micropython.uf2").read_bytes() == pico2_image()
    assert board.files["rangeslot_firmware/link/port.mpy"][2] >> 2 == 7  # armv7emsp


def test_a_new_s3_on_a_bridge_is_asked_what_it_is(desk, site, written, monkeypatch):
    monkeypatch.setenv("ESPTOOL_FINDS", "ESP32-S3")
    board = desk.add(board="esp32s3-uart")
    board.storage.erase(None)
    desk.when(written.exists, lambda: renew(board), 0.1)
    assert desk.flash(board, "--erase").code == 0 and site.asked == ["/esp32s3"]
    assert f"--chip esp32s3 --port={desk.port(board)} --baud 460800 write-flash --erase-all 0x0 " in written.read_text()


@pytest.mark.parametrize("new", [False, True], ids=["an old MicroPython", "in its boot loader"])
def test_an_s3s_own_usb_is_followed_from_name_to_name(desk, written, monkeypatch, new):
    """Another S3 is plugged in at each step, and is listed first."""
    monkeypatch.setenv("ESPTOOL_FINDS", "ESP32-S3")
    board = desk.add(board="esp32s3", blank=True, powered=not new)
    board.storage.micropython = (1, 24, 1)
    names = []

    def appear(usb_id):
        names.append(desk.world.replug(board.name))
        number = board.unique_id.hex(":").upper() if usb_id == "303a:1001" else board.unique_id.hex() + "0000"
        desk.usb = [Device(f"other{len(names)}", usb_id, None, "0123456789ab"), Device(names[-1], usb_id, None, number)]

    def restart():
        board.power_on()
        renew(board)
        appear("303a:4001")
        desk.when(lambda: "main.py" in board.files and not board.cpu, lambda: appear("303a:4001"))

    appear("303a:1001" if new else "303a:4001")
    desk.when(lambda: board.in_boot_loader, lambda: appear("303a:1001"), 0.1)
    desk.when(written.exists, restart, 0.1)
    (row,) = desk.flash(board, "--erase", "--json").json["boards"]
    assert (row["result"], row["port"], len(names)) == ("flashed", names[-1], 3 if new else 4)
    after = "--after watchdog-reset " * new
    assert f"--port={names[-3]} --baud 460800 {after}write-flash --erase-all 0x0 " in written.read_text()
    assert not any(port.startswith("other") for port in desk.opened)


def test_an_s3_whose_usb_gives_no_prompt_needs_its_button(desk, written):
    board = desk.add(board="esp32s3", powered=False)
    desk.usb = [Device(desk.port(board), "303a:4001")]
    assert "with BOOT held" in desk.flash(board, "--erase").complaint and not written.exists()


def test_an_s3_keeps_the_pins_of_its_usb(desk):
    board = desk.add(board="esp32s3", blank=True)
    desk.usb = [Device(desk.port(board), "303a:4001")]
    ran = desk.flash(board, "--pins", "spi=1,sck=18,mosi=17,miso=19,cs=4,irq=5,reset=6")
    assert ran.code == 2 and "USB on pins 19 and 20" in ran.complaint and list(board.files) == ["boot.py"]


def test_a_download_is_kept_only_if_it_has_the_pinned_checksum(site, tmp_path):
    good = site.files["/rp2"]
    for served in (good[:-512], good + b"more", good.replace(b"Micr", b"Macr")):
        site.files["/rp2"] = served
        with pytest.raises(BoardError, match="pinned SHA-256"):
            images.download("rp2", lambda *_: None)
    del site.files["/rp2"]
    with pytest.raises(BoardError, match=r"Not Found.*--image"):
        images.download("rp2", lambda *_: None)
    assert not (tmp_path / "cache").exists()
    site.files["/rp2"] = good
    images.download("rp2", lambda *_: None).write_bytes(b"damaged in the cache")
    assert images.download("rp2", lambda *_: None).read_bytes() == good


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "neither"),
        (b"<html>Not found</html>" * 9, "neither"),
        (esp_image()[:-40], "cut short"),
        (esp_image()[:0x9000], "cut short"),
        (esp_image()[:-99] + b"x" + esp_image()[-98:], "damaged"),
        (esp_image(0, chip=5), "another chip"),
        (esp_image(chip=9), "lacks the boot loader"),
        (esp_image(text=b"an Arduino sketch..."), "another program"),
        (esp_program(), "lacks the boot loader"),
        (uf2_image()[:-1], "cut short"),
        (uf2_image()[:-512], "cut short"),
        (uf2_image()[:-1] + b"x", "damaged"),
        (uf2_image(0xADA52840), "not for an RP2040"),
        (pico2_image()[:512], "not for an RP2040"),
        (pico2_image()[:-512], "cut short"),
        (pico2_image()[:-512] + uf2_image()[-512:], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_image_that_would_not_boot_is_refused(tmp_path, data, words):
    (tmp_path / "image").write_bytes(data)
    with pytest.raises(InputError, match=words):
        images.platform_of(tmp_path / "image")


@pytest.mark.parametrize(
    ("version", "mpy", "expected"),
    [
        ((1, 25, 0), 11014, "xtensawin"),
        ((1, 29, 0), 4870, "armv6m"),
        ((1, 28, 0), 7942, "armv7emsp"),
        ((1, 29, 0), 0x306 | 11 << 10 | 3 << 16, "rv32imc"),  # with the flags of its extensions
        ((1, 24, 1), 4870, None),
        ((1, 29, 0), 774, None),  # built without a native emitter
        ((2, 0, 0), 4103, None),  # format 7
    ],
)
def test_which_micropython_can_load_the_firmware(version, mpy, expected):
    assert build.architecture(Runtime("rp2", version, mpy, "", b"")) == expected


@pytest.mark.parametrize(
    ("machine", "chip"),
    [
        ("Generic ESP32S3 module with ESP32S3", "ESP32-S3"),
        ("Generic ESP32S3 module with Octal-SPIRAM with ESP32-S3", "ESP32-S3"),
        ("LOLIN_C3_MINI with ESP32-C3FH4", "ESP32-C3"),
        ("Generic ESP32P4 module with WIFI module of external ESP32C6 with ESP32-P4", "ESP32-P4"),
        ("Generic ESP32 module with ESP32", "ESP32"),
        ("Generic ESP32 module with ESP32-D2WD", "ESP32"),
        ("M5Stack ATOM with ESP32-PICO-D4", "ESP32"),
        ("Generic ESP32 module with ESP32-UNICORE", "ESP32"),
        ("Raspberry Pi Pico with RP2040", "RP2040"),
        ("Raspberry Pi Pico 2 W with RP2350", "RP2350"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "RP2350"),
        ("TinyS3 with ESP32-S3-FN8", "ESP32-S3"),
    ],
)
def test_which_chip_a_machine_name_tells(machine, chip):
    assert chips.name_of(Runtime("rp2" if "RP2" in chip else "esp32", (1, 29, 0), 11014, machine, b"")) == chip


def test_an_esp32_with_one_core_is_not_given_the_pinned_image(desk, written, monkeypatch):
    monkeypatch.setitem(MACHINES, "esp32", "Generic ESP32 module with ESP32-UNICORE")
    board = desk.add(board="esp32", blank=True)
    board.storage.micropython = (1, 22, 2)
    assert "install a later one for its chip" in desk.flash(board, "--erase").complaint and not written.exists()


def test_an_esp32_c3_is_refused_untouched(desk, written, monkeypatch):
    monkeypatch.setitem(MACHINES, "esp32", "ESP32C3 module with ESP32-C3")
    board = desk.add(board="esp32", blank=True)
    before = dict(board.files)
    ran = desk.flash(board, "--erase")
    assert (ran.code, board.files, written.exists()) == (3, before, False)
    assert "processor (ESP32-C3)" in ran.complaint and "use an ESP32, an ESP32-S3" in ran.complaint

    monkeypatch.setenv("ESPTOOL_FINDS", "ESP32-C3")
    assert "processor (ESP32-C3)" in desk.flash(desk.add("new", powered=False), "--erase").complaint


@pytest.mark.parametrize("answer", [None, "n\n", "y\n"])
def test_a_spiram_image_is_warned_of_and_replaced_only_on_a_yes(desk, written, monkeypatch, answer):
    def plain():
        MACHINES["esp32"] = "Generic ESP32 module with ESP32"
        renew(board)

    monkeypatch.setitem(MACHINES, "esp32", "Generic ESP32 module with SPIRAM with ESP32")
    board = desk.add(board="esp32", files={"settings.json": SETTINGS})
    desk.when(written.exists, plain, 0.1)
    if answer:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True, readline=lambda: answer))
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ran = desk.flash(board, *([] if answer else ["--erase"]), "--json")
    assert (ran.err.count("heap in SPIRAM"), ran.err.count("[y/N]")) == (1, bool(answer))
    assert (ran.json["boards"][0]["antenna_delay"], written.exists()) == (16500, answer == "y\n")
