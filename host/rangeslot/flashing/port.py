"""A link that outlasts its board's restarts and remembers what the board printed."""

import contextlib
import re

from rangeslot.bench import Bench
from rangeslot.errors import BoardError
from rangeslot.flashing import devices
from rangeslot.flashing.devices import Device
from rangeslot.hotplug import Ports
from rangeslot.link import Link, busy

_RETURN_S = 10.0  # a native USB port vanishes at each reset
_REMEMBERED_BYTES = 8192
_ERROR_LINE = re.compile(rb"^(?:\w*(?:Error|Exception)\b|invalid header|Guru Meditation)[ -~]*(?=\r?\n)", re.MULTILINE)


class Port(Link):
    def __init__(self, bench: Bench, device: Device) -> None:
        ports = Ports()
        if ports.birth(device.port) and ports.in_use(ports.describe(device.port)):  # by a program that takes no lock
            raise busy(device.port)
        super().__init__(bench, device.port)
        self.bench = bench
        self.device = device
        self.heard = b""
        self.returns = 0

    def __enter__(self) -> "Port":
        return self

    def read(self) -> bytes:
        data = super().read()
        self.heard = (self.heard + data)[-_REMEMBERED_BYTES:]
        return data

    def read_some(self) -> bytes:
        """Like `read`, but it returns as soon as anything has come."""
        try:
            return bytes(self._serial.read(self._serial.in_waiting or 1))
        except OSError as error:
            raise self._gone() from error

    def exchange(self, data: bytes) -> bytes:
        """Write and read once. If the port has gone, wait for it to come back."""
        try:
            self.write(data)
            return self.read()
        except BoardError:
            self._reopen()
            return b""

    def last_error(self) -> str | None:
        """The last line in `heard` that names an error."""
        lines = _ERROR_LINE.findall(self.heard)
        return lines[-1].decode()[:120] if lines else None

    def pulse_reset(self) -> None:
        """Reset an ESP32 through its bridge, which holds it while RTS is set and DTR clear.

        RTS stays set: an S3's MicroPython would take its fall, with the rise of DTR, as the call for its boot loader.
        """
        with contextlib.suppress(OSError):  # a pseudo-terminal has no such lines
            self._serial.dtr = False
            self.bench.sleep(0.1)
            self._serial.dtr = True

    def _reopen(self) -> None:
        self.close()
        self.returns += 1
        deadline_s = self.bench.now_s() + _RETURN_S
        while self.bench.now_s() < deadline_s:
            self.bench.sleep(0.05)
            with contextlib.suppress(BoardError):
                return super().__init__(self.bench, self._present_name())
        raise self._gone()

    def _present_name(self) -> str:
        ours = self.device
        if not ours.identity:
            return ours.port
        for device in devices.usb_devices():
            if (device.usb_id, device.identity) == (ours.usb_id, ours.identity):
                return device.port
        raise self._gone()  # another board may have taken the name meanwhile
