"""The serial ports and UF2 drives of this computer, as far as they can be known without opening them."""

import os
import re
import string
import sys
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

from rangeslot.asking import confirm
from rangeslot.portnames import device_of

RASPBERRY_PI = "2e8a"
# By USB id: what it is, and how its product name starts when no maker of another device has put theirs in.
_USUAL = {
    "10c4:ea60": ("CP210x bridge", "cp210"),
    "1a86:55d4": ("CH9102 bridge", "usb single serial"),
    "2e8a:0005": ("Pico with MicroPython", "board in fs mode"),
}
NAMELESS = "gives no product name by which to tell it from other devices"
_DRIVE_INFO = "INFO_UF2.TXT"
_MOUNTS = Path("/proc/mounts")


@dataclass(frozen=True)
class Device:
    port: str
    usb_id: str | None = None
    product: str | None = None
    serial_number: str | None = None

    @property
    def likely(self) -> bool:
        """Whether it looks like one of our boards. A USB id names only the bridge, which other devices use too."""
        return self.usb_id in _USUAL and (not self.product or self.product.lower().startswith(_USUAL[self.usb_id][1]))

    @property
    def nameless(self) -> bool:
        """Whether it is a likely bridge with no product name, as all are on Windows, and so could be anything."""
        return self.likely and not self.product and not (self.usb_id or "").startswith(RASPBERRY_PI)

    def may_greet(self) -> bool:
        """Whether to open a port that the user did not name. For a nameless one the user is asked."""
        question = f"{self.port} is a {self.description}, which other devices use too. Open it, which may restart it?"
        return self.likely and (not self.nameless or confirm(question))

    @property
    def description(self) -> str:
        return _USUAL[self.usb_id][0] if self.usb_id and self.likely else self.product or ""


def usb_devices() -> list[Device]:
    return [
        Device(info.device, f"{info.vid:04x}:{info.pid:04x}", info.product, info.serial_number)
        for info in sorted(list_ports.comports())
        if info.vid is not None
    ]


def describe(port: str) -> Device:
    """The device at a port or at a link to one, under the name given."""
    for device in usb_devices():
        if device.port in (port, device_of(port)):
            return Device(port, device.usb_id, device.product, device.serial_number)
    return Device(port)


def boot_loader_of(folder: Path) -> str | None:
    """The Board-ID of a UF2 drive, which is RPI-RP2 for an RP2040. None for any other folder."""
    try:
        with open(folder / _DRIVE_INFO, errors="replace") as file:
            found = re.search(r"^Board-ID:\s*(\S+)", file.read(4096), re.MULTILINE)
    except OSError:
        return None
    return found[1] if found else None


def pico_drives() -> list[Path]:
    """Mounted RP2040s that wait in their boot loader."""
    return [folder for folder in _mounted() if boot_loader_of(folder) == "RPI-RP2"]


def _mounted() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:\\") for letter in string.ascii_uppercase[2:]]
    if not _MOUNTS.exists():
        return sorted(Path("/Volumes").glob("*"))
    rows = (line.split() for line in os.fsdecode(_MOUNTS.read_bytes()).splitlines())
    spelled = (row[1] for row in rows if row[2:3] in (["vfat"], ["msdos"]))
    return [Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)) for path in spelled]
