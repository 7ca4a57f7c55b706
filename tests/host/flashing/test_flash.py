"""`rangeslot flash` with the real mpremote, on mock boards."""

import json
import re
import shutil
from pathlib import Path
from random import Random

import pytest

from live_network import kind_of
from rangeslot.errors import BoardError, InputError
from rangeslot.flashing import build
from rangeslot.flashing.devices import Device
from rangeslot.flashing.frames import hook_cautions
from rangeslot.flashing.port import Port
from rangeslot.flashing.rehearsal import rehearse
from rangeslot.flashing.upload import STAGING
from rangeslot_hil.mock.engines.process import find_interpreter

HOOK = Path(__file__).parents[3] / "examples" / "hook.py"
SAMPLE = Path(__file__).parents[2] / "firmware" / "settings-format-1.json"
MODULES = sorted(path.replace(".py", ".mpy") for path in build.sources() if not path.endswith("__init__.py"))
APP, SECOND, THIRD = MODULES[:3]  # in the order in which they are copied
CALIBRATED = {"settings.json": b'{"format": 1, "antenna_delay": 16500, "network": 9, "later": [1]}'}
FEEDS_WATCHDOG = b"import machine, time\nw = machine.WDT(timeout=1000)\nwhile True:\n w.feed()\n time.sleep_ms(50)\n"


def settings_of(board):
    return json.loads(board.files["settings.json"])


def outdated(board, *paths):
    """Working modules that differ from today's."""
    for path in paths:
        del board.files[path]
        source = Path(path).with_suffix(".py")
        board.files[source.as_posix()] = build.sources()[source.as_posix()].encode()


def test_a_blank_esp32_gets_firmware_for_its_processor_and_passes(desk):
    board = desk.add(board="esp32", blank=True)
    ran = desk.flash(board, "--json")
    (row,) = ran.json["boards"]
    assert (ran.code, row["result"], row["id"], row["antenna_delay"]) == (0, "flashed", board.unique_id.hex(), None)
    modules = {path.replace(".py", ".mpy") for path in build.sources()}
    assert set(board.files) == modules | {"boot.py", "main.py"}
    assert {board.files[path][2] >> 2 for path in MODULES} - {0} == {10}  # xtensawin, where there is native code
    assert board.serial.dropped_input == 0
    assert ran.err.count("firmware: ") == 4
    assert desk.hello(board).fault == "none"


@pytest.mark.parametrize("engine", ["micropython", "micropython32"])
def test_the_copied_files_run_on_a_real_micropython(desk, engine):
    try:
        find_interpreter(engine)
    except InputError as error:
        pytest.skip(str(error))
    board = desk.add(blank=True, engine=engine)
    assert desk.flash(board).code == 0
    assert not any(name.endswith(".py") for name in board.files.keys() - {"main.py"})
    del board.files[THIRD]
    board.reboot()
    desk.sleep(1)
    assert "ImportError" in str(board.crashes[-1])


def test_a_running_gateway_that_is_deaf_to_ctrl_c_is_stopped_and_keeps_its_data(desk):
    board = desk.add(files=CALIBRATED | {"hook.py": HOOK.read_bytes(), "notes.txt": b"mine"})
    outdated(board, SECOND)
    before = dict(board.files)
    with desk.claimed(board) as link:
        link.write(b"\x03" * 50)
        assert link.greet().gateway
    (row,) = desk.flash(board, "--json").json["boards"]
    assert (row["network"], row["antenna_delay"]) == (9, 16500)
    assert row["copied_bytes"] == len(board.files[SECOND]) + len(build.MAIN)
    assert before.keys() ^ board.files.keys() == {SECOND, SECOND.replace(".mpy", ".py")}
    assert all(board.files[name] == before[name] for name in ("settings.json", "hook.py", "notes.txt"))
    assert desk.flash(board, "--json").json["boards"][0]["copied_bytes"] == 0


def test_flags_change_only_their_own_settings(desk, tmp_path):
    board = desk.add(files=CALIBRATED, cs_pin=13)
    hook = tmp_path / "my hook.py"
    hook.write_bytes(("# é\n" + HOOK.read_text()).replace("\n", "\r\n").encode("utf-16"))
    pins = "SPI=0, sck=GP18, mosi=19, miso=16, cs=13, irq=20, reset=21"
    assert desk.flash(board, "--pins", pins, "--channel", "2", "--network", "0x10", "--hook", hook).code == 0
    hello = desk.hello(board)
    assert (hello.pins.cs, hello.radio.channel, hello.network, hello.antenna_delay) == (13, 2, 16, 16500)
    assert (hello.profile.payload_bytes, settings_of(board)["later"]) == (3, [1])
    assert "finds no DW1000" in desk.flash(board, "--no-hook", "--pins", "auto").complaint
    assert "hook.py" not in board.files and "pins" not in settings_of(board)


def test_the_sample_of_format_1_keeps_its_bytes(desk):
    board = desk.add(board="esp32", files={"settings.json": SAMPLE.read_bytes()})
    desk.flash(board)
    assert board.files["settings.json"] == SAMPLE.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_edited_by_hand_mean_what_they_say(desk, encoding):
    typed = '{"format": 1.0, "antenna_delay": "16450",\r\n "network": 7.0, "pins": " Pico", "note": "Mine"}'
    board = desk.add(files={"settings.json": typed.encode(encoding)})
    ran = desk.flash(board)
    assert ran.code == 0 and "unsound" not in ran.err
    expected = b'{"format": 1, "antenna_delay": 16450, "network": 7, "pins": "pico", "note": "Mine"}'
    assert board.files["settings.json"] == expected


def test_settings_of_a_newer_format_are_refused_and_left(desk):
    board = desk.add(files={"settings.json": b'{"format": 2}'})
    before = dict(board.files)
    ran = desk.flash(board, "--network", "1")
    assert ran.code == 3 and "format 2" in ran.complaint and "upgrade rangeslot" in ran.complaint
    assert board.files == before and desk.hello(board)


def test_unsound_settings_are_mended_and_the_old_file_is_kept(desk):
    stored = b'{"pins": "wrong", "antenna_delay": 16400}'
    board = desk.add(files={"settings.json": stored, "settings.bad": b"older"})
    ran = desk.flash(board)
    assert ran.code == 0 and "unsound (pins)" in ran.err
    assert (board.files["settings.bad"], board.files["settings.bad.2"]) == (b"older", stored)
    assert desk.hello(board).antenna_delay == 16400


def test_firmware_of_another_protocol_version_is_stopped_under_its_own(desk, tmp_path, monkeypatch):
    board = desk.add()
    folder = shutil.copytree(build.source_folder(), tmp_path / build.PACKAGE)
    codec = folder / "codec.py"
    codec.write_text(re.sub(r"(?m)^VERSION = .*", "VERSION = const(7)", codec.read_text("utf-8")), "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(build, "source_folder", lambda: folder)
        other = build.sources()
    for path, text in build.sources().items():
        if other[path] != text:
            del board.files[path.replace(".py", ".mpy")]
            board.files[path] = other[path].encode()
    with pytest.raises(BoardError, match="protocol version 7"):
        desk.hello(board)
    assert desk.flash(board).code == 0
    assert desk.hello(board).profile.protocol == 1


@pytest.mark.parametrize("model", ["esp32", "rp2040"])
def test_a_crash_loop_is_broken(desk, model):
    board = desk.add(board=model, files=CALIBRATED)
    outdated(board, APP)
    board.files["rangeslot_firmware/app.py"] += b"\nCommands = None\n"
    desk.sleep(5)
    assert board.boots > 2
    assert desk.flash(board, "--json").json["boards"][0]["antenna_delay"] == 16500


def test_a_hook_that_hangs_the_board_can_be_removed(desk):
    board = desk.add(
        board="esp32", files={"hook.py": b"import micropython\nmicropython.kbd_intr(-1)\nimport time\ntime.sleep(999)"}
    )
    desk.sleep(1)
    assert desk.flash(board, "--no-hook").code == 0


def test_a_hook_that_fails_to_import_is_named(desk, tmp_path):
    (tmp_path / "hook.py").write_text("import numpy\n")
    ran = desk.flash(desk.add(), "--hook", tmp_path / "hook.py")
    assert ran.code == 3 and "cannot import its hook.py (ImportError: no module named 'numpy')" in ran.complaint


def test_a_hook_function_whose_frame_is_on_the_heap_is_named(desk, tmp_path):
    large = "def large(a, b, c, d, e, f, g, h, i, j, k):\n    pass\n"
    (tmp_path / "hook.py").write_text(f"def heard(peer, payload, range_mm):\n    pass\n{large}")
    ran = desk.flash(desk.add(), "--hook", tmp_path / "hook.py")
    assert ran.code == 0 and "large() at line 3 takes its frame from the heap" in ran.err and "heard" not in ran.err
    assert not list(hook_cautions(HOOK.read_bytes()))


def test_someones_program_with_a_watchdog_is_stopped_and_kept(desk):
    board = desk.add(files={"main.py": FEEDS_WATCHDOG, "main.bak": b"older"})
    outdated(board, APP)
    ran = desk.flash(board)
    assert ran.code == 0 and "kept as main.bak.2" in ran.err
    assert (board.files["main.bak"], board.files["main.bak.2"]) == (b"older", FEEDS_WATCHDOG)


def cut_link(desk, board, happened):
    desk.when(happened, lambda: desk.world.unplug(board.name))
    ran = desk.flash(board)
    desk.world.replug(board.name)
    return ran


def test_a_cut_in_the_second_file_leaves_the_old_firmware_and_a_second_run_recovers(desk):
    board = desk.add(board="esp32", files=CALIBRATED)
    outdated(board, APP, SECOND, THIRD)
    before = dict(board.files)
    ran = cut_link(desk, board, lambda: f"{STAGING}/{SECOND.replace('/', '-')}" in board.files)
    assert ran.code == 3 and "has gone" in ran.complaint and "earlier program is untouched" in ran.complaint
    assert {name: data for name, data in board.files.items() if not name.startswith(STAGING)} == before
    (row,) = desk.flash(board, "--json").json["boards"]
    assert row["copied_bytes"] == len(board.files[SECOND] + board.files[THIRD] + build.MAIN)
    assert row["antenna_delay"] == 16500 and STAGING not in board.storage.listdir()


@pytest.mark.parametrize("moved", [0, 1, 2])
def test_a_power_cut_while_files_are_switched_starts_no_partial_install(desk, moved):
    board = desk.add()
    outdated(board, APP, SECOND)
    desk.when(
        lambda: "main.py" not in board.files and len({APP, SECOND} & board.files.keys()) == moved, board.power_off
    )
    ran = desk.flash(board)
    assert ran.code == 3 and "or none that starts" in ran.complaint
    board.power_on()
    desk.sleep(1)
    assert "main.py" not in board.files and not board.crashes
    assert desk.flash(board).code == 0


def test_an_upload_whose_sender_died_is_found_by_all(desk):
    board = desk.add()
    del board.files["main.py"]
    desk.sleep(0.5)
    board.serial.host_write(b"\x01\x05A\x01w(b'half")
    desk.usb = [Device(desk.port(board), "2e8a:0005", "Board in FS mode")]
    assert desk.type("flash", "--all").code == 0


def test_ctrl_c_at_the_computer_says_the_state_and_restarts_the_old_firmware(desk, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    board = desk.add()
    outdated(board, APP)
    monkeypatch.setattr("rangeslot.commands.flash._Console.progress", press)
    ran = desk.flash(board)
    assert ran.code == 130 and "earlier program is untouched" in ran.complaint
    assert desk.hello(board).fault == "none"


@pytest.mark.parametrize(("times", "code"), [(1, 0), (3, 3)])
def test_what_is_written_wrongly_is_written_again_and_never_installed(desk, times, code):
    class Worn(dict):
        left = times

        def __setitem__(self, name, data):
            if name.endswith(SECOND.replace("/", "-")) and self.left:
                self.left, data = self.left - 1, data[:-1] + bytes([data[-1] ^ 1])
            super().__setitem__(name, data)

    board = desk.add()
    outdated(board, SECOND)
    board.files = board.storage.files = Worn(board.files)
    ran = desk.flash(board)
    assert (ran.code, board.files.left, SECOND in board.files) == (code, 0, not code)
    assert desk.hello(board).fault == "none"


def test_a_garbled_listing_does_not_hide_the_settings(desk, monkeypatch):
    def garble_once(data):
        if b"settings.json" in data:
            monkeypatch.setattr(board.serial, "emit", emit)
        emit(data.replace(b"settings.json", b"settinjs.json"))

    board = desk.add(files=CALIBRATED)
    emit = board.serial.emit
    monkeypatch.setattr(board.serial, "emit", garble_once)
    assert desk.flash(board, "--network", "5", "--json").json["boards"][0]["antenna_delay"] == 16500
    assert board.serial.emit == emit


def test_a_full_board_is_left_as_it_was(desk):
    board = desk.add()
    outdated(board, APP, SECOND)
    board.storage.capacity_bytes = sum(map(len, board.files.values())) + 1200
    before = dict(board.files)
    ran = desk.flash(board)
    assert ran.code == 3 and "has no room" in ran.complaint and board.files == before


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda board: board.fit_radio(False), "finds no DW1000 or DW3000 (DEV_ID reads 0x"),
        (lambda board: setattr(board.wiring, "irq", 22), "IRQ line: check that it is wired to pin 20"),
        (lambda board: board.reboot_at_send(1), "restarts when its radio sends"),
        (lambda board: board.reboot_at_send(1000), "stops answering when its radio sends"),
    ],
)
def test_the_self_test_names_wiring_and_power_faults(desk, fault, words):
    board = desk.add()
    fault(board)
    ran = desk.flash(board)
    assert ran.code == 3 and words in ran.complaint


def test_the_self_test_names_a_radio_that_resets_under_load(desk):
    board = desk.add()
    desk.world.truth.on_send = lambda *_: desk.world.at(0, board.chip.brown_out)
    ran = desk.flash(board)
    assert ran.code == 3 and "radio that fails or resets when it sends" in ran.complaint


@pytest.mark.parametrize(
    ("kind", "words"), [("beacon", "is late with its beacons"), ("report", "is late with its reports")]
)
def test_the_self_test_fails_a_board_that_could_not_be_the_gateway(desk, kind, words):
    board = desk.add()
    write = board.chip.write

    def hold_up_the_send(address, sub, data, spi_hz):
        if address == 0x09 and kind_of(data) == kind:
            board.stall_before_send(2e-3)
        write(address, sub, data, spi_hz)

    board.chip.write = hold_up_the_send
    ran = desk.flash(board)
    assert ran.code == 3 and f"{words} as a gateway" in ran.complaint


def test_the_self_test_fails_a_board_that_crashes_as_the_gateway(desk):
    board = desk.add()
    desk.world.truth.on_send = lambda _, frame, __: kind_of(frame) == "beacon" and desk.world.at(0, board.hang)
    ran = desk.flash(board)
    assert ran.code == 3 and "restarts as a gateway (watchdog)" in ran.complaint


def test_the_self_test_leaves_other_boards_alone_and_its_own_a_node(desk):
    board, other = desk.add(), desk.add("other")
    senders = set()
    desk.world.truth.on_send = lambda name, *_: senders.add(name)
    assert desk.flash(board, "--channel", "2").code == 0
    assert senders == {board.name} and "settings.json" not in other.files
    assert not desk.hello(board).gateway


def test_a_board_left_in_its_self_test_becomes_a_node_again(desk):
    board = desk.add()
    with Port(desk, Device(desk.world.url(board.name))) as port:
        assert rehearse(port) is None
    assert desk.hello(board).gateway
    desk.sleep(12)
    assert not desk.hello(board).gateway


def test_a_pico_is_followed_to_its_new_port_at_each_reset(desk):
    board = desk.add()
    outdated(board, SECOND)

    def enumerate_anew():
        desk.usb = [Device(desk.world.replug(board.name), "2e8a:0005", None, "e661")]
        desk.when(lambda: board.cpu, lambda: desk.when(lambda: not board.cpu, enumerate_anew))

    desk.sleep(0.2)
    enumerate_anew()
    assert desk.flash(board).code == 0
    assert len(set(desk.opened)) == 3


def test_all_leaves_other_devices_alone(desk):
    ours = desk.add("ours", board="esp32")
    logger = desk.add("logger", blank=True, files={"main.py": b"import time\nwhile 1:\n print(1)\n time.sleep(1)"})
    idle = desk.add("idle", blank=True, files={"main.py": b"pass"})
    zigbee, modem, mute = (desk.add(name, powered=False) for name in ("zigbee", "modem", "mute"))
    desk.usb = [
        Device(desk.port(zigbee), "10c4:ea60", "Zigbee 3.0 USB Dongle"),
        Device(desk.port(modem), "0403:6001", "FT232R USB UART"),
        *(Device(desk.port(board), "2e8a:0005", "Board in FS mode") for board in (logger, idle)),
        *(Device(desk.port(board), "10c4:ea60", "CP2104 USB to UART Bridge Controller") for board in (mute, ours)),
    ]
    desk.sleep(0.5)
    ran = desk.type("flash", "--all", "--json")
    assert (ran.code, [row["result"] for row in ran.json["boards"]]) == (0, ["skipped"] * 3 + ["flashed"])
    assert not {desk.port(zigbee), desk.port(modem)} & set(desk.opened)
    assert (logger.boots, logger.crashes, idle.boots, idle.files) == (1, [], 1, {"main.py": b"pass"})


def test_one_bad_board_does_not_stop_the_rest(desk):
    ran = desk.type("flash", "mock://absent", "--port", desk.port(desk.add()))
    assert ran.code == 3 and "there is no port mock://absent" in ran.complaint
    assert ran.out.endswith("1 failed, 1 flashed\n")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ((), "either ports or --all"),
        (("PORT", "--all"), "either ports or --all"),
        (("--all", "--erase"), "name the ports"),
        (("PORT", "--pins", "makerfab"), "use makerfabs, makerfabs-display, makerfabs-dw3000, "),
        (("PORT", "--pins", "cs=4"), "give each once"),
        (("PORT", "--pins", "spi=0,sck=1,mosi=1,miso=3,cs=4,irq=5,reset=6"), "same GPIO"),
        (("PORT", "--pins", "spi=0,sck=1,mosi=2,miso=3,cs=4,irq=5,reset=64"), "0 to 63"),
        (("PORT", "--network", "0xffff"), "0 to 0xfffe"),
        (("PORT", "--channel", "6"), "channel 6 is not possible"),
        (("PORT", "--hook", "broken.py"), "line 2 SyntaxError"),
        (("PORT", "--hook", "absent.py"), "No such file"),
        (("PORT", "--image", "broken.py"), "neither an ESP32 image nor a UF2"),
        ((".",), "is a folder"),
    ],
)
def test_bad_input_is_refused_before_a_port_is_opened(desk, tmp_path, monkeypatch, words, expected):
    monkeypatch.chdir(tmp_path)
    Path("broken.py").write_text("x = 1\ndef (:\n")
    ran = desk.type("flash", *words)
    assert (ran.code, desk.opened) == (2, []) and expected in ran.complaint


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mishap", ["noise", "power"])
def test_no_mishap_at_any_moment_starts_a_mixture_or_loses_data(desk, mishap, seed):
    random = Random(f"{mishap}/{seed}")
    board = desk.add(f"board{seed}", board=random.choice(["esp32", "rp2040"]), files=CALIBRATED)
    new = {name: data for name, data in board.files.items() if name != "settings.json"}
    outdated(board, APP, SECOND)
    old = {name: data for name, data in board.files.items() if name != "settings.json"}
    if mishap == "noise":
        board.serial.noise = 10 ** random.uniform(-4.5, -2.5)
    else:
        desk.world.at(random.uniform(0, 4), board.power_off)
    assert desk.flash(board, "--network", "5").code in (0, 3)
    desk.sleep(4)
    held = {name: data for name, data in board.files.items() if name in old | new}
    assert "main.py" not in held or held in (old, new)

    board.serial.noise = 0
    board.power_on()
    (row,) = desk.flash(board, "--network", "5", "--json").json["boards"]
    assert (row["result"], row.get("network"), row.get("antenna_delay")) == ("flashed", 5, 16500), row
