"""Writes a MicroPython image through a board's boot loader: esptool for an ESP32, the UF2 drive for a Pico."""

import os
import re
import shutil
import subprocess
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from rangeslot.bench import Bench
from rangeslot.errors import BoardError
from rangeslot.flashing import chips, devices
from rangeslot.flashing.devices import Device
from rangeslot.flashing.images import ESP32_OFFSET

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
        self._write = "write_flash" if version and int(version[1]) < 5 else "write-flash"

    def install(self, port: str, image: Path) -> None:
        """Erase the whole flash, write the image and have it verified. esptool refuses any other chip first."""
        touched = False
        for baud in _BAUDS:
            where = ("--chip", "esp32", f"--port={port}", "--baud", str(baud))
            try:
                done, said = self._run(*where, self._write, "--erase-all", hex(ESP32_OFFSET), str(image.absolute()))
            except KeyboardInterrupt:
                state = "The board may hold part of MicroPython and not boot"
                raise KeyboardInterrupt(f"esptool was interrupted. {state}: run the same command again.") from None
            if done:
                return
            if other := re.search(r"This chip is (ESP[\w-]+)", said):
                raise BoardError(f"the board on {port} {chips.refusal(other[1])} Nothing was erased.")
            touched |= bool(re.search("erasing|writing", said, re.IGNORECASE))
            if not touched and "baud" not in said.lower():
                break
        lines = [line.strip() for line in said.splitlines() if line.strip()] or ["it said nothing"]
        cause = next((line for line in reversed(lines) if "error" in line.lower()), lines[-1])[:200].rstrip(".")
        if touched:
            raise BoardError(
                f"esptool failed on {port} ({cause}). The board holds part of MicroPython and cannot boot: check its "
                "cable, and run the same command again."
            )
        raise BoardError(
            f"esptool reached no ESP32 on {port} ({cause}). Nothing was erased: check the port, and run the same "
            "command again while you hold the board's BOOT or FLASH button."
        )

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


def wait_for_drive(bench: Bench, known: list[Path]) -> Path:
    """The drive of a Pico that has just entered its boot loader."""
    drive = _first_new(bench, devices.pico_drives, known)
    if drive is None:
        raise BoardError(
            "the Pico waits in its boot loader, unchanged, and its drive RPI-RP2 is not mounted: mount it, and give "
            "`rangeslot flash` that folder."
        )
    return drive


def copy_uf2(bench: Bench, drive: Path, image: Path) -> Device:
    """The Pico restarts by itself once it has every block. Returns the port with which it comes back."""

    def picos() -> list[Device]:
        return [device for device in devices.usb_devices() if device.usb_id == f"{devices.RASPBERRY_PI}:0005"]

    known = picos()
    data = image.read_bytes()
    failure = ""
    try:
        with open(drive / "micropython.uf2", "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:  # also when the drive vanishes on the last block, so only the port can tell
        failure = error.strerror or str(error)
    device = _first_new(bench, picos, known)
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
    bench.sleep(1)  # a new port gets its permissions a moment after its name
    return device


def _first_new(bench: Bench, look: Callable[[], list[_T]], known: list[_T]) -> _T | None:
    deadline_s = bench.now_s() + _APPEAR_S
    while bench.now_s() < deadline_s:
        if new := [item for item in look() if item not in known]:
            return new[0]
        bench.sleep(0.25)
    return None
