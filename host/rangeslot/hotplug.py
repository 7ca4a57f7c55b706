"""Which ports could be the gateway under a new name, and which belong to another program. Nothing here opens one."""

import contextlib
import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from serial.tools.list_ports import comports

from rangeslot import portnames

_PTS = "/dev/pts/"
_PLUGGABLE = re.compile(r"/dev/(pts/|ttyUSB|ttyACM|rfcomm)\d+")
_UNIQUE_SERIAL = 6  # characters; many bridges all say 0001


@dataclass(frozen=True)
class Place:
    """Where a board is plugged in. `bridge` is a USB vendor and product, or the process behind a pseudo-terminal."""

    path: str
    device: str
    bridge: str | None = None
    serial: str | None = None

    @property
    def telling(self) -> bool:
        """Whether a port with the same bridge and serial number is all but sure to be this board's."""
        return len(self.serial or "") >= _UNIQUE_SERIAL or (self.device.startswith(_PTS) and self.bridge is not None)


class Ports:
    """The system's serial ports."""

    def describe(self, path: str) -> Place:
        device = portnames.device_of(path)
        if device.startswith(_PTS):
            return Place(path, device, _terminal_server(device))
        for port in comports():
            if port.device == device and port.vid is not None:
                return Place(path, device, f"{port.vid:04x}:{port.pid:04x}", port.serial_number)
        return Place(path, device)

    def around(self, place: Place) -> list[str]:
        """The devices that a board from this place may come back as."""
        if place.bridge and not place.device.startswith(_PTS):
            return [port.device for port in comports() if port.vid is not None]
        kind = _PLUGGABLE.fullmatch(place.device)
        if not kind or (place.device.startswith(_PTS) and not place.bridge):
            return []
        return sorted(glob.glob(f"/dev/{kind[1]}[0-9]*"))

    def birth(self, path: str) -> object:
        """Something that changes when a port is plugged in anew. None if it is absent, or has no device file."""
        return portnames.file_identity(path)

    def in_use(self, place: Place) -> bool:
        """Whether another program has it open, as far as this user can see. `Link` finds those that lock it."""
        lock = f"LCK..{os.path.basename(place.device)}"
        if any(_lock_is_held(os.path.join(folder, lock)) for folder in ("/run/lock", "/var/lock")):
            return True
        holders = {f"pid {process}" for process, _, target in _open_files() if target == place.device}
        return bool(holders - {place.bridge})


def _lock_is_held(path: str) -> bool:
    """A UUCP lock, as minicom and ser2net take, holds its owner's process id."""
    try:
        with open(path, "rb") as file:
            return os.path.exists(f"/proc/{int(file.read(16))}")
    except (OSError, ValueError):
        return False


def _open_files() -> Iterator[tuple[str, str, str]]:
    """The process, descriptor and path of every open file that Linux lets us see."""
    for folder in glob.iglob("/proc/[0-9]*/fd"):
        with contextlib.suppress(OSError):
            for descriptor in os.listdir(folder):
                with contextlib.suppress(OSError):
                    yield folder.split("/")[2], descriptor, os.readlink(f"{folder}/{descriptor}")


def _terminal_server(device: str) -> str | None:
    """Numbers under /dev/pts go to whoever asks next, so only the process at the other end tells whose one is."""
    line = f"tty-index:\t{device.removeprefix(_PTS)}\n"
    for process, descriptor, target in _open_files():
        if target in ("/dev/ptmx", "/dev/pts/ptmx"):
            with contextlib.suppress(OSError), open(f"/proc/{process}/fdinfo/{descriptor}") as info:
                if line in info.read():
                    return f"pid {process}"
    return None
