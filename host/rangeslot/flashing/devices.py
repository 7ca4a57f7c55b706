"""The serial ports and UF2 drives of this computer, as far as they can be known without opening them."""

import os
import re
import string
import sys
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

from rangeslot.asking import confirm
from rangeslot.flashing.chips import BY_DRIVE
from rangeslot.portnames import device_of

_RASPBERRY_PI, _ESPRESSIF = "2e8a", "303a"
PICO_ID, S3_ID = "2e8a:0005", "303a:4001"  # while MicroPython runs
S3_LOADER_IDS = ("303a:1001", "303a:0009")  # its USB-Serial/JTAG port, and its ROM's own USB
# By USB id: what it is, and how its product name starts when no maker of another device has put theirs in.
_USUAL: dict[str, tuple[str, str | tuple[str, ...]]] = {
    "10c4:ea60": ("CP210x bridge", "cp210"),
    "1a86:55d4": ("CH9102 bridge", "usb single serial"),
    "1a86:55d3": ("CH343 bridge", "usb single serial"),
    PICO_ID: ("Pico with MicroPython", "board in fs mode"),
    S3_ID: ("native USB of an ESP32", ("espressif device", "board in fs mode")),
    S3_LOADER_IDS[0]: ("USB-Serial/JTAG port", "usb jtag"),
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
    def pico(self) -> bool:
        return (self.usb_id or "").startswith(_RASPBERRY_PI)

    @property
    def espressif(self) -> bool:
        """Whether it is an ESP32's own USB, with no bridge."""
        return (self.usb_id or "").startswith(_ESPRESSIF)

    @property
    def identity(self) -> str | None:
        """What tells the board under any port's name. A bridge has none, as cheap ones all carry the same number.

        An ESP32's is its MAC address, which its boot loader writes with colons and MicroPython with two more bytes.
        """
        if self.espressif:
            found = re.match(r"[0-9a-f]{12}", (self.serial_number or "").replace(":", "").lower())
            return found[0] if found else None
        return self.serial_number if self.pico else None

    @property
    def likely(self) -> bool:
        """Whether it looks like one of our boards. A USB id names only the bridge, which other devices use too."""
        return self.usb_id in _USUAL and (not self.product or self.product.lower().startswith(_USUAL[self.usb_id][1]))

    @property
    def nameless(self) -> bool:
        """Whether it is a likely port with no product name, as all are on Windows, and so could be anything."""
        return self.likely and not self.product and not self.pico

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
    """The Board-ID of a UF2 drive, which is RPI-RP2 or RP2350 for a Pico. None for any other folder."""
    try:
        with open(folder / _DRIVE_INFO, errors="replace") as file:
            found = re.search(r"^Board-ID:\s*(\S+)", file.read(4096), re.MULTILINE)
    except OSError:
        return None
    return found[1] if found else None


def pico_drives() -> list[Path]:
    """Mounted Picos that wait in their boot loader."""
    return [folder for folder in _mounted() if boot_loader_of(folder) in BY_DRIVE]


def _mounted() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:\\") for letter in string.ascii_uppercase[2:]]
    if not _MOUNTS.exists():
        return sorted(Path("/Volumes").glob("*"))
    rows = (line.split() for line in os.fsdecode(_MOUNTS.read_bytes()).splitlines())
    spelled = (row[1] for row in rows if row[2:3] in (["vfat"], ["msdos"]))
    return [Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)) for path in spelled]
