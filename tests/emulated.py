"""Trials on emulated Picos, which the tests run briefly and benchmarks/emulator.py at length."""

import io
import json
import random
import subprocess
import tarfile
from pathlib import Path

from rangeslot.errors import BoardError
from rangeslot.flashing import build
from rangeslot.flashing.devices import Device
from rangeslot.flashing.flasher import Flasher, Order
from rangeslot.link import Link
from rangeslot_hil.bench import MockBench

ROOT = Path(__file__).resolve().parents[1]
HOOK = ROOT / "examples" / "hook.py"
RELEASE = "5c9f70e"
SETTINGS = {"format": 1, "network": 0x1234, "antenna_delay": 16450}


def released_files():
    """What the release's `flash` left on a Pico with settings of its own, or None if git does not have the release."""
    git = subprocess.run(["git", "archive", f"{RELEASE}:firmware", build.PACKAGE], cwd=ROOT, capture_output=True)
    if git.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        sources = {member.name: archive.extractfile(member).read() for member in archive if member.isfile()}
    files = {f"{name[:-3]}.mpy": build.compile_source(source, name, "armv6m") for name, source in sources.items()}
    return files | {"main.py": build.MAIN, "settings.json": json.dumps(SETTINGS).encode()}


class _Silence:
    def say(self, text):
        pass

    def progress(self, what, done, total):
        pass


def flash(world, name):
    """Run `rangeslot flash` on a board, self-test included."""
    return Flasher(MockBench(world, {}), Order(), _Silence()).flash_port(Device(world.url(name)))


def holds_todays_firmware(board):
    package = {name: data for name, data in board.files.items() if name.startswith(f"{build.PACKAGE}/")}
    return package == build.firmware("armv6m") and board.files.get("main.py") == build.MAIN


def unanswered_opens(world, name, times):
    """Open the port at varied moments, greet the board, give it a command and close. Returns how often that failed."""
    chance, failures = random.Random(0), 0
    for _ in range(times):
        world.run(chance.uniform(0, 0.2))
        with Link(MockBench(world, {}), world.url(name)) as link:
            world.run(chance.choice((0, chance.uniform(0, 0.05))))
            try:
                link.greet(1.5)
                link.command("release", 1.0)
            except BoardError:
                failures += 1
    return failures


def late_sends(net, name, seconds):
    """Run on, and give how many of a board's frames were late meanwhile. A gateway's beacons are among them."""
    before = net.member(name).counters["late"]
    net.run(seconds)
    return net.member(name).counters["late"] - before
