"""Puts MicroPython on a board that needs it, once the user has allowed the erase."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from rangeslot.bench import Bench
from rangeslot.errors import BoardError, InputError
from rangeslot.flashing import chips, devices, images, loaders
from rangeslot.flashing.chips import Processor
from rangeslot.flashing.devices import Device
from rangeslot.flashing.port import Port
from rangeslot.flashing.prompt import Prompt, as_board_errors, leave

_DRIVES = " or ".join(chips.BY_DRIVE)
_BY_BUTTON = "plug it in with BOOT held, and give `rangeslot flash` the port that `rangeslot ports` then shows."


class Operator(Protocol):
    """Whoever watches a flash."""

    def say(self, text: str) -> None: ...

    def progress(self, what: str, done: int, total: int) -> None: ...

    def allows_erase(self, question: str) -> bool: ...


@dataclass
class NeedsMicroPython(Exception):
    """With no prompt the processor is unknown. `backups` are the files to save on this computer before the erase."""

    why: str
    processor: Processor | None = None
    prompt: Prompt | None = None
    backups: dict[Path, bytes] = field(default_factory=dict)
    agreed: bool = False  # the user has already allowed the erase


class Installer:
    """`image` takes the place of the pinned ones. Each method returns the port with which the board comes back."""

    def __init__(self, bench: Bench, image: Path | None, operator: Operator) -> None:
        self._bench = bench
        self._given = image
        self._operator = operator

    def by_drive(self, drive: Path) -> Device:
        loader = devices.boot_loader_of(drive)
        if loader not in chips.BY_DRIVE:
            what = f"the drive of another board ({loader})" if loader else "a folder"
            raise InputError(f"{drive} is {what}: give a port, or a Pico's drive {_DRIVES} from `rangeslot ports`.")
        self._ask(f"the Pico at {drive} waits in its boot loader")
        return self._copy_uf2(drive, self._image(chips.BY_DRIVE[loader]))

    def by_port(self, port: Port, need: NeedsMicroPython) -> Device:
        board, device = f"the board on {port.port} {need.why}", port.device
        if device.pico and not need.prompt:
            raise BoardError(f"{board}: plug it in with BOOTSEL held, and give `rangeslot flash` its drive {_DRIVES}.")
        if _runs_own_usb(device) and not need.prompt:
            raise BoardError(f"{board}: {_BY_BUTTON}")
        try:
            if not need.agreed:
                self._ask(board, keeps_settings=need.prompt is not None)
            esptool = None if need.processor and need.processor.drive else loaders.Esptool()
            processor = need.processor or self._promptless(port, esptool)
            image = self._image(processor)
            for path, data in need.backups.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(0o600)  # one of them may be a key
                path.write_bytes(data)
        except BaseException:
            if need.prompt:
                leave(port)
            raise
        if esptool:
            return self._by_esptool(port, need.prompt, esptool, processor, image)
        known = devices.pico_drives()
        _summon_boot_loader(port, need.prompt)
        return self._copy_uf2(loaders.wait_for_drive(self._bench, processor, known), image)

    def _promptless(self, port: Port, esptool: loaders.Esptool | None) -> Processor:
        """Asking restarts the board, which may rename a native port. A guess is safe: esptool refuses a wrong one."""
        assert esptool
        if port.device.espressif:
            return chips.ESP32_S3
        if self._given and not (processor := chips.PROCESSORS[images.platform_of(self._given)]).drive:
            return processor
        port.close()
        return esptool.identify(port.port)

    def _by_esptool(
        self, port: Port, prompt: Prompt | None, esptool: loaders.Esptool, processor: Processor, image: Path
    ) -> Device:
        """An S3's native USB is one device under MicroPython and another in its boot loader."""
        device, summoned = port.device, _runs_own_usb(port.device)
        if summoned:
            known = devices.usb_devices()
            _summon_boot_loader(port, prompt)
            loader = loaders.wait_for_port(self._bench, devices.S3_LOADER_IDS, known, device.identity)
            if not loader:
                raise BoardError(f"the board on {port.port} is unchanged, and shows no boot loader: {_BY_BUTTON}")
            device = loader
        port.close()
        name, known = device.port, devices.usb_devices()
        self._operator.say(f"{name}: erasing and writing {image.name} with esptool, which takes a minute")
        esptool.install(device, processor, image, summoned=summoned)
        if not device.espressif:
            return device
        if restarted := loaders.wait_for_port(self._bench, [devices.S3_ID], known, device.identity):
            return restarted
        raise BoardError(
            f"MicroPython was written to the board on {name}, and no new port appeared: press its reset button, find "
            "it with `rangeslot ports`, and run `rangeslot flash` on it."
        )

    def _copy_uf2(self, drive: Path, image: Path) -> Device:
        self._operator.say(f"{drive}: copying {image.name}")
        return loaders.copy_uf2(self._bench, drive, image)

    def _ask(self, situation: str, keeps_settings: bool = False) -> None:
        loss = "all but its settings, hook and key" if keeps_settings else "all that it holds"
        if not self._operator.allows_erase(f"{situation[0].upper()}{situation[1:]}. Erase {loss} for MicroPython?"):
            raise BoardError(f"{situation}: if it is the right one, add --erase to replace {loss} with MicroPython.")

    def _image(self, processor: Processor) -> Path:
        if self._given is None:
            return images.download(processor.key, lambda *counts: self._operator.progress("download", *counts))
        if images.platform_of(self._given) != processor.key:
            raise images.mismatch(self._given, processor)
        return self._given


def _runs_own_usb(device: Device) -> bool:
    """Whether the port is made by an ESP32's program, so that esptool cannot reset the board through it."""
    return device.espressif and device.usb_id not in devices.S3_LOADER_IDS


def _summon_boot_loader(port: Port, prompt: Prompt | None) -> None:
    assert prompt
    with as_board_errors(port):
        prompt.restart("bootloader")
    port.close()
