"""Takes one board from whatever it holds to tested firmware."""

import contextlib
import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from rangeslot import keys
from rangeslot.asking import confirm
from rangeslot.bench import Bench
from rangeslot.errors import BoardError, InputError
from rangeslot.flashing import build, chips, devices, fit, images, pointers, settings
from rangeslot.flashing.chips import Processor
from rangeslot.flashing.devices import Device
from rangeslot.flashing.installer import Installer, NeedsMicroPython, Operator
from rangeslot.flashing.port import Port
from rangeslot.flashing.probe import Finding, probe
from rangeslot.flashing.prompt import Prompt, Runtime, as_board_errors, ask_to_exit, interrupt, leave
from rangeslot.flashing.selftest import self_test
from rangeslot.flashing.upload import NOTES, STAGING, Upload, spare_name
from rangeslot.radio import Chip

HOOK = "hook.py"
_KEPT = (settings.FILE, HOOK, keys.BOARD_FILE)
_OUR_FILES = {"boot.py", build.PACKAGE, STAGING, *NOTES}
_FIRST_BOOT_S = 20.0  # a new MicroPython formats its file system first


@dataclass(frozen=True)
class Order:
    """`changes` go into settings.json. `hook` None keeps the board's own, unless `drop_hook`; `key` likewise."""

    changes: dict[str, Any] = field(default_factory=dict)
    hook: bytes | None = None
    drop_hook: bool = False
    image: Path | None = None
    key: bytes | None = field(default=None, repr=False)
    drop_key: bool = False


@dataclass(frozen=True)
class Flashed:
    port: str
    hello: Any
    micropython: str
    copied_bytes: int


class Stranger(Exception):
    """A device that nobody named does not show itself to be one of our boards. It has been left as it was."""


class Flasher:
    def __init__(self, bench: Bench, order: Order, operator: Operator) -> None:
        self._bench = bench
        self._order = order
        self._operator = operator
        self._installer = Installer(bench, order.image, operator)
        self._may_greet = cache(Device.may_greet)  # which may ask the user

    def check_radios(self, boards: list[Device], *, named: bool = True) -> None:
        """Refuse what any board's radio lacks, before one is changed. A board that cannot tell is checked later."""
        if not fit.depends_on_chip(self._order.changes):
            return
        found = {}
        for device in boards:
            with contextlib.suppress(Stranger, BoardError, NeedsMicroPython), self._open(device, named) as port:
                if chip := self._radio_of(port, _finding(port, named), named):
                    found[f"the board on {device.port}"] = chip
        try:
            fit.check_chips(found, self._order.changes)
        except InputError as error:
            raise InputError(f"{error} No board was changed.") from None

    def flash_port(self, device: Device, *, named: bool = True) -> Flashed:
        with self._open(device, named) as port:
            try:
                return self._flash(port, _finding(port, named), named, offer=named)
            except NeedsMicroPython as need:
                device = self._installer.by_port(port, need)
        return self._flash_new(device)

    def flash_drive(self, drive: Path) -> Flashed:
        return self._flash_new(self._installer.by_drive(drive))

    def _open(self, device: Device, named: bool) -> Port:
        if not named and not self._may_greet(device):
            raise Stranger(devices.NAMELESS)
        return Port(self._bench, device)

    def _radio_of(self, port: Port, found: Finding, named: bool) -> Chip | None:
        """A program that has to be stopped for this is started again."""
        if chip := fit.chip_in(found.hello):
            return chip
        upload, runtime, processor, _ = _take_prompt(port, found, named)
        with _telling_state(port, None):
            pins = self._checked_pins(port, processor, self._kept_files(upload, runtime))
            chip = fit.read_chip(upload.prompt, processor, pins)
            if found.state == "micropython":
                upload.prompt.exit_raw_repl()
            else:
                leave(port)
        return chip

    def _checked_pins(self, port: Port, processor: Processor, kept: dict[str, bytes]) -> Any:
        """The setting that the board will have."""
        pins = json.loads(self._merged(port, kept)[0] or "{}").get("pins")
        fit.check_pins(f"the board on {port.port}", processor, pins, port.device.espressif)
        return pins

    def _flash_new(self, device: Device) -> Flashed:
        with Port(self._bench, device) as port:
            try:
                return self._flash(port, probe(port, _FIRST_BOOT_S), named=True, offer=False)
            except NeedsMicroPython as need:
                raise BoardError(
                    f"MicroPython was written, but the board on {port.port} {need.why}: press its reset button and run "
                    "the command again, or give --image another build."
                ) from None

    def _flash(self, port: Port, found: Finding, named: bool, offer: bool) -> Flashed:
        """With `offer`, a MicroPython that is fit but slow may be replaced."""
        upload, runtime, processor, stopped = _take_prompt(port, found, named)
        with _telling_state(port, upload):
            kept = self._kept_files(upload, runtime)
            pins = self._checked_pins(port, processor, kept)
            if fit.depends_on_chip(self._order.changes) and (
                chip := fit.chip_in(found.hello) or fit.read_chip(upload.prompt, processor, pins)
            ):
                fit.check_chips({f"the board on {port.port}": chip}, self._order.changes)
            upload.forget_notes()
            files = self._data_files(port, upload, kept)
            march = build.architecture(runtime)
            if not march and chips.needs_own_image(runtime):
                why = build.shortcoming(runtime)
                raise BoardError(f"the board on {port.port} {why}: install a later one for its chip.")
            if not march:
                raise NeedsMicroPython(build.shortcoming(runtime), processor, upload.prompt, _backups(runtime, kept))
            if chips.uses_spiram(runtime):
                self._warn_of_spiram(upload, runtime, kept, offer)
            if march == "xtensawin" and HOOK in files:
                self._check_hook(port, files[HOOK])
            if not stopped or upload.foreign_main:
                self._restart_clean(port, upload)
        files = build.firmware(march) | files
        self._operator.say(f"{port.port}: board {runtime.unique_id.hex()} has MicroPython {runtime.release}")
        with _telling_state(port, upload):
            drop = [HOOK] * self._order.drop_hook + [keys.BOARD_FILE] * self._order.drop_key
            copied = upload.install(files, drop, lambda *counts: self._operator.progress("firmware", *counts))
            upload.prompt.restart()
        shutil.rmtree(_backup_folder(runtime), ignore_errors=True)
        if upload.kept_main:
            self._operator.say(f"{port.port}: the board's own main.py is kept as {upload.kept_main}")
        self._operator.say(f"{port.port}: every file is verified; running the self-test")
        hello = self_test(port)
        return Flashed(port.port, hello, runtime.release, copied)

    def _kept_files(self, upload: Upload, runtime: Runtime) -> dict[str, bytes]:
        """The board's settings, hook and key, or the copies that were taken of them before it was erased."""
        kept = {path.name: path.read_bytes() for name in _KEPT if (path := _backup_folder(runtime) / name).is_file()}
        return kept | {name: data for name in _KEPT if (data := upload.read(name)) is not None}

    def _warn_of_spiram(self, upload: Upload, runtime: Runtime, kept: dict[str, bytes], offer: bool) -> None:
        """Only an answer at a terminal erases such a board: --erase is for those that cannot run the firmware."""
        port, image = upload.prompt.port.port, self._order.image
        processor = chips.BY_NAME[chips.name_of(runtime)]
        self._operator.say(
            f"{port}: warning: the board {chips.SPIRAM_WARNING}. The plain {processor.image} suits it too; "
            "`rangeslot flash` offers that at a terminal, when it is given the port and no --image."
        )
        if offer and not image and confirm("Erase all but its settings, hook and key for the plain image?"):
            raise NeedsMicroPython(chips.SPIRAM_WARNING, processor, upload.prompt, _backups(runtime, kept), agreed=True)

    def _check_hook(self, port: Port, hook: bytes) -> None:
        """The board compiles a hook itself, and only some versions do it wrongly, so this is no refusal."""
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # the self-test tells of a broken hook
            if fault := pointers.miscompiled(hook):
                self._operator.say(f"{port.port}: warning: {HOOK}: {fault}")

    def _merged(self, port: Port, kept: dict[str, bytes]) -> tuple[bytes | None, list[str]]:
        try:
            return settings.merge(kept.get(settings.FILE), self._order.changes)
        except InputError as error:
            raise BoardError(f"the board on {port.port} has a {settings.FILE} that is too new: {error}") from None

    def _data_files(self, port: Port, upload: Upload, kept: dict[str, bytes]) -> dict[str, bytes]:
        order = self._order
        merged, unsound = self._merged(port, kept)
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
        if order.key:
            files[keys.BOARD_FILE] = keys.file_content(order.key)
        elif keys.BOARD_FILE in kept and not order.drop_key:
            files[keys.BOARD_FILE] = self._kept_key(port, kept[keys.BOARD_FILE])
        return files

    def _kept_key(self, port: Port, stored: bytes) -> bytes:
        """In the one spelling that the firmware reads, as someone may have copied it there by hand."""
        try:
            return keys.file_content(keys.parse(stored))
        except InputError:
            self._operator.say(
                f"{port.port}: warning: the board's {keys.BOARD_FILE} cannot be read, so it joins no network: flash it "
                "with --key-file or --no-key."
            )
            return stored

    def _restart_clean(self, port: Port, upload: Upload) -> None:
        """Another program, or ours after a crash, may have left a watchdog running, which only a reset stops."""
        upload.disarm()
        upload.prompt.restart()
        if probe(port).state != "micropython" and not interrupt(port):
            raise BoardError(f"the board on {port.port} does not come back to its prompt: check its boot.py.")
        upload.prompt.synchronise()
        upload.prompt.runtime()


def _finding(port: Port, named: bool) -> Finding:
    found = probe(port)
    if not named and not _ours_or_blank(port, found):
        raise Stranger(found.condition)
    return found


def _take_prompt(port: Port, found: Finding, named: bool) -> tuple[Upload, Runtime, Processor, bool]:
    """The last says that what ran has stopped of its own accord, and so has left no watchdog."""
    stopped = found.state == "micropython" or (found.protocol is not None and ask_to_exit(port, found.protocol))
    if not stopped and not interrupt(port):
        raise NeedsMicroPython(f"{found.condition}, and gives no MicroPython prompt")
    with _telling_state(port, None):
        prompt = Prompt(port)
        runtime = prompt.runtime()
        upload = Upload(prompt)
    if not named and found.state == "micropython" and not _holds_nothing_else(upload):
        prompt.exit_raw_repl()
        raise Stranger("has MicroPython and files of its own")
    name = chips.name_of(runtime)
    if name not in chips.BY_NAME:
        leave(port)
        if not named:
            raise Stranger(f"has another processor ({name})")
        raise BoardError(f"the board on {port.port} {chips.refusal(name)} Nothing on it was changed.")
    return upload, runtime, chips.BY_NAME[name], stopped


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
    except InputError:
        leave(port)
        raise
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
