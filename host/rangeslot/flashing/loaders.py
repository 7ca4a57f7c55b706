"""Writes a MicroPython image through a board's boot loader: esptool for an ESP32, the UF2 drive for a Pico."""

import os
import re
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from rangeslot.bench import Bench
from rangeslot.errors import BoardError
from rangeslot.flashing import chips, devices, images
from rangeslot.flashing.chips import Processor
from rangeslot.flashing.devices import Device

_T = TypeVar("_T")
_BAUDS = (460_800, 115_200)
_ESPTOOL_S = 400  # 1.8 MB at the slower rate, with room to spare
_APPEAR_S = 30.0


class Esptool:
    """A program apart, as its licence is the GPL."""

    def __init__(self) -> None:
        folders = os.pathsep.join((os.environ.get("PATH", ""), sysconfig.get_path("scripts")))
        program = shutil.which("esptool", path=folders) or shutil.which("esptool.py", path=folders)
        if not program:
            raise BoardError("installing MicroPython on an ESP32 needs esptool: run `pip install esptool`.")
        self._program = program
        version = re.search(r"(\d+)\.\d+", self._run("version")[1])
        self._old = bool(version and int(version[1]) < 5)

    def identify(self, port: str) -> Processor:
        """Ask the boot loader, and restart the board."""
        said = self._run("--chip", "auto", f"--port={port}", "--no-stub", self._spelled("read-mac"))[1]
        found = re.search(r"(?:Detecting chip type\.\.\.|Connected to) (ESP[\w-]+)", said)
        if not found:
            raise _unreached(port, said)
        return _known(port, found[1])

    def install(self, device: Device, processor: Processor, image: Path, *, summoned: bool = False) -> None:
        """Erase the whole flash, write the image and have it verified. esptool refuses any other chip first.

        An S3 whose BOOT button was held leaves its boot loader over USB only by its watchdog. One that MicroPython has
        `summoned` there needs the usual reset, which takes that request back.
        """
        port, touched = device.port, False
        after = ("--after", "watchdog-reset") if device.espressif and not (summoned or self._old) else ()
        write = (self._spelled("write-flash"), "--erase-all", hex(processor.offset), str(image.absolute()))
        for baud in _BAUDS:
            try:
                done, said = self._run("--chip", processor.key, f"--port={port}", "--baud", str(baud), *after, *write)
            except KeyboardInterrupt:
                state = "The board may hold part of MicroPython and not boot"
                raise KeyboardInterrupt(f"esptool was interrupted. {state}: run the same command again.") from None
            if done or "Hash of data verified" in said:  # the last reset may take a native port from under esptool
                return
            if other := re.search(r"This chip is (ESP[\w-]+)", said):
                raise images.mismatch(image, _known(port, other[1]))
            touched |= bool(re.search("erasing|writing", said, re.IGNORECASE))
            if not touched and "baud" not in said.lower():
                break
        if touched:
            raise BoardError(
                f"esptool failed on {port} ({_cause(said)}). The board holds part of MicroPython and cannot boot: "
                "check its cable, and run the same command again."
            )
        raise _unreached(port, said)

    def _spelled(self, command: str) -> str:
        return command.replace("-", "_") if self._old else command

    def _run(self, *arguments: str) -> tuple[bool, str]:
        try:
            done = subprocess.run(
                [self._program, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=_ESPTOOL_S,
                env=os.environ | {"NO_COLOR": "1", "COLUMNS": "300"},
            )
        except subprocess.TimeoutExpired as error:
            return False, f"{(error.output or b'').decode(errors='replace')}\nerror: no end within {_ESPTOOL_S} s"
        return done.returncode == 0, done.stdout.decode(errors="replace")


def _known(port: str, chip: str) -> Processor:
    if chip not in chips.BY_NAME:
        raise BoardError(f"the board on {port} {chips.refusal(chip)} Nothing was erased.")
    return chips.BY_NAME[chip]


def _cause(said: str) -> str:
    lines = [line.strip() for line in said.splitlines() if line.strip()] or ["it said nothing"]
    return next((line for line in reversed(lines) if "error" in line.lower()), lines[-1])[:200].rstrip(".")


def _unreached(port: str, said: str) -> BoardError:
    return BoardError(
        f"esptool reached no ESP32 on {port} ({_cause(said)}). Nothing was erased: check the port, and run the same "
        "command again while you hold the board's BOOT or FLASH button."
    )


def wait_for_port(
    bench: Bench, ids: Collection[str], known: list[Device], identity: str | None = None
) -> Device | None:
    """The port with which a board comes back under one of these USB ids. One that says it is another's is not it."""

    def look() -> list[Device]:
        found = [device for device in devices.usb_devices() if device.usb_id in ids]
        return [device for device in found if not identity or device.identity in (identity, None)]

    device = _first_new(bench, look, known)
    if device:
        bench.sleep(1)  # a new port gets its permissions a moment after its name
    return device


def wait_for_drive(bench: Bench, processor: Processor, known: list[Path]) -> Path:
    """The drive of a Pico that has just entered its boot loader."""

    def look() -> list[Path]:
        return [drive for drive in devices.pico_drives() if devices.boot_loader_of(drive) == processor.drive]

    drive = _first_new(bench, look, known)
    if drive is None:
        raise BoardError(
            f"the Pico waits in its boot loader, unchanged, and its drive {processor.drive} is not mounted: mount it, "
            "and give `rangeslot flash` that folder."
        )
    return drive


def copy_uf2(bench: Bench, drive: Path, image: Path) -> Device:
    """The Pico restarts by itself once it has every block. Returns the port with which it comes back."""
    known = devices.usb_devices()
    data = image.read_bytes()
    failure = ""
    try:
        with open(drive / "micropython.uf2", "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:  # also when the drive vanishes on the last block, so only the port can tell
        failure = error.strerror or str(error)
    device = wait_for_port(bench, [devices.PICO_ID], known)
    if device is None and failure:
        raise BoardError(
            f"cannot write to {drive} ({failure}). The Pico may hold part of MicroPython: plug it in again with "
            "BOOTSEL held, and run the same command again."
        )
    if device is None:
        raise BoardError(
            f"MicroPython was copied to {drive}, and no new port appeared: plug the Pico in again, find it with "
            "`rangeslot ports`, and run `rangeslot flash` on it."
        )
    return device


def _first_new(bench: Bench, look: Callable[[], list[_T]], known: list[_T]) -> _T | None:
    deadline_s = bench.now_s() + _APPEAR_S
    while bench.now_s() < deadline_s:
        if new := [item for item in look() if item not in known]:
            return new[0]
        bench.sleep(0.25)
    return None
