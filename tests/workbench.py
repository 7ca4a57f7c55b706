"""Mock boards on a desk, and the commands that a user types at them, in simulated time."""

import json
from dataclasses import dataclass

import pytest

from rangeslot import cli
from rangeslot.commands import calibrate, flash
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.options import Options
from rangeslot.flashing import build, devices
from rangeslot.link import Link
from rangeslot.session import Session
from rangeslot_hil.bench import MockBench
from rangeslot_hil.mock import World

ARCHITECTURES = {"esp32": "xtensawin", "rp2": "armv6m", "ESP32-S3": "xtensawin", "RP2350": "armv7emsp"}


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def complaint(self):
        (line,) = [line for line in self.err.splitlines() if line.startswith("rangeslot: ")]
        return line


class Desk(MockBench):
    """`usb` is what the computer lists. `opened` is every port that was opened."""

    def __init__(self, monkeypatch, capsys, tmp_path):
        self.world = World({}, board="rp2040", count_statements=False, slowdown=4)
        super().__init__(self.world, {})
        self.usb, self.drives, self.opened = [], [], []
        self._capsys = capsys
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setattr(flash, "Bench", lambda: self)
        monkeypatch.setattr(calibrate, "Bench", lambda: self)
        monkeypatch.setattr(devices, "usb_devices", lambda: list(self.usb))
        monkeypatch.setattr(devices, "_mounted", lambda: list(self.drives))

    def serial(self, port):
        self.opened.append(port)
        return super().serial(port)

    def close(self):
        """The boards outlast a command."""

    def add(self, name="a", position=(0, 0, 0), *, flashed=True, files=(), **options):
        """A board that holds today's firmware, as after a flash, unless told otherwise."""
        board = self.world.add(name, position, **options)
        if flashed and not options.get("blank"):
            board.storage.erase()
            board.files.update(
                build.firmware(ARCHITECTURES[board.later_chip or board.platform]), **{"main.py": build.MAIN}
            )
        board.files.update(files)
        return board

    def port(self, board):
        return self.world.url(board.name)

    def type(self, *words):
        self._capsys.readouterr()
        code = cli.main([str(word) for word in words])
        return Ran(code, *self._capsys.readouterr())

    def flash(self, board, *flags):
        return self.type("flash", self.port(board), *flags)

    def hello(self, board):
        with Link(self, self.port(board)) as link:
            return link.greet()

    def claimed(self, board):
        """A link to a board that has been made the gateway."""
        link = Link(self, self.port(board))
        Session(self, link, Coordinator(Options(), automatic=False)).claim()
        self.sleep(0.5)
        return link

    def when(self, happened, act, every_s=0.002):
        """Act once, as soon as something holds."""
        if happened():
            act()
        else:
            self.world.at(self.world.now_s + every_s, lambda: self.when(happened, act, every_s))


@pytest.fixture
def desk(monkeypatch, capsys, tmp_path):
    desk = Desk(monkeypatch, capsys, tmp_path)
    with desk.world:
        yield desk
