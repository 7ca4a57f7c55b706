"""Takes one board from whatever it holds to tested firmware."""

import contextlib
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from rangeslot.asking import confirm
from rangeslot.bench import Bench
from rangeslot.errors import BoardError, InputError
from rangeslot.flashing import build, chips, devices, images, loaders, pointers, settings
from rangeslot.flashing.devices import Device
from rangeslot.flashing.port import Port
from rangeslot.flashing.probe import Finding, probe
from rangeslot.flashing.prompt import Prompt, Runtime, as_board_errors, ask_to_exit, interrupt, leave
from rangeslot.flashing.selftest import self_test
from rangeslot.flashing.upload import NOTES, STAGING, Upload, spare_name

HOOK = "hook.py"
_KEPT = (settings.FILE, HOOK)
_OUR_FILES = {"boot.py", build.PACKAGE, STAGING, *NOTES}
_FIRST_BOOT_S = 20.0  # a new MicroPython formats its file system first


class Operator(Protocol):
    """Whoever watches a flash."""

    def say(self, text: str) -> None: ...

    def progress(self, what: str, done: int, total: int) -> None: ...

    def allows_erase(self, question: str) -> bool: ...


@dataclass(frozen=True)
class Order:
    """`changes` go into settings.json. `hook` None keeps the board's own, unless `drop_hook`."""

    changes: dict[str, Any] = field(default_factory=dict)
    hook: bytes | None = None
    drop_hook: bool = False
    image: Path | None = None


@dataclass(frozen=True)
class Flashed:
    port: str
    hello: Any
    micropython: str
    copied_bytes: int


class Stranger(Exception):
    """A device that nobody named does not show itself to be one of our boards. It has been left as it was."""


@dataclass
class _NeedsMicroPython(Exception):
    """`backups` are the files to save on this computer before the board is erased."""

    why: str
    platform: str
    prompt: Prompt | None = None
    backups: dict[Path, bytes] = field(default_factory=dict)
    agreed: bool = False  # the user has already allowed the erase


class Flasher:
    def __init__(self, bench: Bench, order: Order, operator: Operator) -> None:
        self._bench = bench
        self._order = order
        self._operator = operator

    def flash_port(self, device: Device, *, named: bool = True) -> Flashed:
        if not named and not device.may_greet():
            raise Stranger(devices.NAMELESS)
        with Port(self._bench, device) as port:
            found = probe(port)
            if not named and not _ours_or_blank(port, found):
                raise Stranger(found.condition)
            try:
                return self._flash(port, found, named, offer=named)
            except _NeedsMicroPython as need:
                device = self._install_micropython(port, need)
        return self._flash_new(device)

    def flash_drive(self, drive: Path) -> Flashed:
        loader = devices.boot_loader_of(drive)
        if loader != "RPI-RP2":
            what = f"the drive of another board ({loader})" if loader else "a folder"
            raise InputError(f"{drive} is {what}: give a port, or the drive RPI-RP2 of a Pico from `rangeslot ports`.")
        self._ask(f"the Pico at {drive} waits in its boot loader")
        return self._flash_new(self._copy_uf2(drive, self._image("rp2")))

    def _flash_new(self, device: Device) -> Flashed:
        with Port(self._bench, device) as port:
            try:
                return self._flash(port, probe(port, _FIRST_BOOT_S), named=True, offer=False)
            except _NeedsMicroPython as need:
                raise BoardError(
                    f"MicroPython was written, but the board on {port.port} {need.why}: press its reset button and run "
                    "the command again, or give --image another build."
                ) from None

    def _flash(self, port: Port, found: Finding, named: bool, offer: bool) -> Flashed:
        """With `offer`, a MicroPython that is fit but slow may be replaced."""
        stopped = found.state == "micropython" or (found.protocol is not None and ask_to_exit(port, found.protocol))
        if not stopped and not interrupt(port):
            pico = (port.device.usb_id or "").startswith(devices.RASPBERRY_PI)
            why = f"{found.condition}, and gives no MicroPython prompt"
            raise _NeedsMicroPython(why, "rp2" if pico else "esp32")
        with _telling_state(port, None):
            prompt = Prompt(port)
            runtime = prompt.runtime()
            upload = Upload(prompt)
        if not named and found.state == "micropython" and not _holds_nothing_else(upload):
            prompt.exit_raw_repl()
            raise Stranger("has MicroPython and files of its own")
        if chip := chips.later_esp32(runtime):
            leave(port)
            if not named:
                raise Stranger(f"is an {chip}")
            raise BoardError(f"the board on {port.port} {chips.refusal(chip)} Nothing on it was changed.")
        with _telling_state(port, upload):
            upload.forget_notes()
            kept = self._kept_files(upload, runtime)
            files = self._data_files(port, upload, kept)
            march = self._architecture(port, upload, runtime, kept)
            if chips.uses_spiram(runtime):
                self._warn_of_spiram(upload, runtime, kept, offer)
            if march == "xtensawin" and HOOK in files:
                self._check_hook(port, files[HOOK])
            if not stopped or upload.foreign_main:
                self._restart_clean(port, upload)
        files = build.firmware(march) | files
        self._operator.say(f"{port.port}: board {runtime.unique_id.hex()} has MicroPython {runtime.release}")
        with _telling_state(port, upload):
            drop = [HOOK] if self._order.drop_hook else []
            copied = upload.install(files, drop, lambda *counts: self._operator.progress("firmware", *counts))
            upload.prompt.restart()
        shutil.rmtree(_backup_folder(runtime), ignore_errors=True)
        if upload.kept_main:
            self._operator.say(f"{port.port}: the board's own main.py is kept as {upload.kept_main}")
        self._operator.say(f"{port.port}: every file is verified; running the self-test")
        hello = self_test(port)
        return Flashed(port.port, hello, runtime.release, copied)

    def _kept_files(self, upload: Upload, runtime: Runtime) -> dict[str, bytes]:
        """The board's settings and hook, or the copies that were taken of them before it was erased."""
        kept = {path.name: path.read_bytes() for name in _KEPT if (path := _backup_folder(runtime) / name).is_file()}
        return kept | {name: data for name in _KEPT if (data := upload.read(name)) is not None}

    def _architecture(self, port: Port, upload: Upload, runtime: Runtime, kept: dict[str, bytes]) -> str:
        board = f"the board on {port.port}"
        if runtime.platform not in build.PLATFORMS:
            raise BoardError(f"{board} is no ESP32 or Pico but a {runtime.platform}: use one of those.")
        if march := build.architecture(runtime):
            return march
        if not runtime.machine.endswith(("ESP32", "RP2040")):  # the chips that the pinned images are for
            raise BoardError(f"{board} {build.shortcoming(runtime)}: install a later one for its chip.")
        raise _NeedsMicroPython(build.shortcoming(runtime), runtime.platform, upload.prompt, _backups(runtime, kept))

    def _warn_of_spiram(self, upload: Upload, runtime: Runtime, kept: dict[str, bytes], offer: bool) -> None:
        """Only an answer at a terminal erases such a board: --erase is for those that cannot run the firmware."""
        port, image = upload.prompt.port.port, self._order.image
        self._operator.say(
            f"{port}: warning: the board {chips.SPIRAM_WARNING}. The plain ESP32_GENERIC image suits it too; "
            "`rangeslot flash` offers that at a terminal, when it is given the port and no --image."
        )
        if offer and not image and confirm("Erase all but its settings and hook for the plain image?"):
            raise _NeedsMicroPython(chips.SPIRAM_WARNING, "esp32", upload.prompt, _backups(runtime, kept), agreed=True)

    def _check_hook(self, port: Port, hook: bytes) -> None:
        """The board compiles a hook itself, and only some versions do it wrongly, so this is no refusal."""
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # the self-test tells of a broken hook
            if fault := pointers.miscompiled(hook):
                self._operator.say(f"{port.port}: warning: {HOOK}: {fault}")

    def _data_files(self, port: Port, upload: Upload, kept: dict[str, bytes]) -> dict[str, bytes]:
        order, stored = self._order, kept.get(settings.FILE)
        try:
            merged, unsound = settings.merge(stored, order.changes)
        except InputError as error:
            raise BoardError(f"the board on {port.port} has a {settings.FILE} that is too new: {error}") from None
        files = {}
        if unsound:
            spare = spare_name("settings.bad", upload.top)
            files[spare] = kept[settings.FILE]  # first, so that it is in place before the original goes
            self._operator.say(
                f"{port.port}: {settings.FILE} is unsound ({', '.join(unsound)}), so defaults take the place of that; "
                f"the old file is kept as {spare}"
            )
        if merged is not None:
            files[settings.FILE] = merged
        hook = kept.get(HOOK) if order.hook is None else order.hook
        if hook is not None and not order.drop_hook:
            files[HOOK] = hook
        return files

    def _restart_clean(self, port: Port, upload: Upload) -> None:
        """Another program, or ours after a crash, may have left a watchdog running, which only a reset stops."""
        upload.disarm()
        upload.prompt.restart()
        if probe(port).state != "micropython" and not interrupt(port):
            raise BoardError(f"the board on {port.port} does not come back to its prompt: check its boot.py.")
        upload.prompt.synchronise()
        upload.prompt.runtime()

    def _install_micropython(self, port: Port, need: _NeedsMicroPython) -> Device:
        board = f"the board on {port.port} {need.why}"
        if need.platform == "rp2" and not need.prompt:
            raise BoardError(f"{board}: plug it in with BOOTSEL held, and give `rangeslot flash` its drive RPI-RP2.")
        try:
            if not need.agreed:
                self._ask(board, keeps_settings=need.prompt is not None)
            esptool = loaders.Esptool() if need.platform == "esp32" else None
            image = self._image(need.platform)
            for path, data in need.backups.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
        except BaseException:
            if need.prompt:
                leave(port)
            raise
        if esptool:
            port.close()
            self._operator.say(f"{port.port}: erasing and writing {image.name} with esptool, which takes a minute")
            esptool.install(port.port, image)
            return port.device
        assert need.prompt
        known = devices.pico_drives()
        with as_board_errors(port):
            need.prompt.restart("bootloader")
        port.close()
        return self._copy_uf2(loaders.wait_for_drive(self._bench, known), image)

    def _copy_uf2(self, drive: Path, image: Path) -> Device:
        self._operator.say(f"{drive}: copying {image.name}")
        return loaders.copy_uf2(self._bench, drive, image)

    def _ask(self, situation: str, keeps_settings: bool = False) -> None:
        loss = "all but its settings and hook" if keeps_settings else "all that it holds"
        if not self._operator.allows_erase(f"{situation[0].upper()}{situation[1:]}. Erase {loss} for MicroPython?"):
            raise BoardError(f"{situation}: if it is the right one, add --erase to replace {loss} with MicroPython.")

    def _image(self, platform: str) -> Path:
        given = self._order.image
        if given is None:
            return images.download(platform, lambda *counts: self._operator.progress("download", *counts))
        if images.platform_of(given) != platform:
            wanted = "ESP32_GENERIC .bin" if platform == "esp32" else "RPI_PICO .uf2"
            raise InputError(f"{given} is for another kind of board than this one: give --image the {wanted}.")
        return given


def _backup_folder(runtime: Runtime) -> Path:
    return images.cache_folder() / "boards" / f"{runtime.platform}-{runtime.unique_id.hex()}"


def _backups(runtime: Runtime, kept: dict[str, bytes]) -> dict[Path, bytes]:
    return {_backup_folder(runtime) / name: data for name, data in kept.items()}


def _ours_or_blank(port: Port, found: Finding) -> bool:
    """Whether what it says allows a closer look. Our tracebacks always pass through app.py's `main`."""
    if found.state == "crashing":
        return bool(re.search(rb'\bapp.py", line \d+, in main\r\n', port.heard))
    return found.protocol is not None or found.state == "micropython"


def _holds_nothing_else(upload: Upload) -> bool:
    return not upload.foreign_main and (
        bool(upload.top.keys() & _OUR_FILES - {"boot.py"}) or upload.top.keys() <= _OUR_FILES
    )


@contextlib.contextmanager
def _telling_state(port: Port, upload: Upload | None) -> Iterator[None]:
    """On a failure, restart the board if it still listens, and add what state it is in."""
    try:
        with as_board_errors(port):
            yield
    except (BoardError, OSError, KeyboardInterrupt) as error:
        leave(port)
        state = upload.state if upload else "Nothing on the board was changed."
        sequel = f"{state} Once that is put right, run the same command again."
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt(
                f"interrupted while flashing {port.port}. {state} Run the same command again."
            ) from None
        if isinstance(error, OSError):
            raise BoardError(
                f"a file cannot be used while flashing {port.port} ({error}): check it. {sequel}"
            ) from error
        raise BoardError(f"{error} {sequel}") from error
