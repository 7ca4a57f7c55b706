"""Which ports the search for a lost gateway opens, and which it leaves alone."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rangeslot import hotplug
from rangeslot.daemon._search import Gateway, Search, bystanders
from rangeslot.errors import BoardError
from rangeslot.hotplug import Ports
from scripted_gateway import name, profile

CP2104, CH340 = (0x10C4, 0xEA60), (0x1A86, 0x7523)


class Desk(Ports):
    """USB ports that come and go, with a clock. `answers` is a board's number, or None for a silent device."""

    def __init__(self, monkeypatch):
        self.devices, self.opened, self.open, self.complaints, self.time_s = {}, [], set(), [], 0.0
        monkeypatch.setattr(hotplug, "comports", lambda: list(self.devices.values()))

    def plug(self, path, bridge, serial=None, answers=None, taken=False):
        usb = {"device": path, "vid": bridge[0], "pid": bridge[1], "serial_number": serial}
        self.devices[path] = SimpleNamespace(**usb, answers=answers, taken=taken, born=object())

    def birth(self, path):
        return self.devices[path].born if path in self.devices else None

    def in_use(self, place):
        return place.path in self.devices and self.devices[place.path].taken

    def now_s(self):
        return self.time_s

    def sleep(self, seconds):
        self.time_s += seconds

    def link(self, path):
        if path not in self.devices:
            raise BoardError("there is no port")
        self.opened.append(path)
        self.open.add(path)
        answers = self.devices[path].answers

        def try_greeting(repeat_s):
            self.sleep(0.02)
            return None if answers is None else SimpleNamespace(profile=SimpleNamespace(**profile(answers)))

        return SimpleNamespace(port=path, try_greeting=try_greeting, abandon=lambda: self.open.remove(path))

    def lose(self, path):
        place = self.describe(path)
        others = bystanders(self, place)
        del self.devices[path]
        self.search = Search(self, self, Gateway(name(0), place), path, others, self.link, self.complaints.append)

    def look(self, seconds):
        end_s = self.time_s + seconds
        while self.time_s < end_s:
            if link := self.search.step():
                return link.port
        return None


@pytest.fixture
def desk(monkeypatch):
    return Desk(monkeypatch)


def test_with_a_serial_number_only_that_port_is_opened(desk):
    desk.plug("usb0", CP2104, "01E2A7C4", answers=0)
    desk.lose("usb0")
    desk.plug("usb0", CH340)
    desk.plug("usb1", CP2104, "01E2FFFF", answers=1)
    assert desk.look(10) is None
    desk.plug("usb2", CP2104, "01E2A7C4", answers=0)
    assert (desk.look(1), desk.opened) == ("usb2", ["usb2"])


@pytest.mark.parametrize("serial", [None, "0001"])
def test_without_one_each_new_free_port_of_that_bridge_is_tried_once(desk, serial):
    desk.plug("usb0", CH340, serial, answers=0)
    desk.plug("old", CH340, serial)
    desk.lose("usb0")
    desk.plug("printer", CH340, serial, taken=True)
    desk.plug("silent", CH340, serial)
    desk.plug("node", CH340, serial, answers=1)
    assert (desk.look(100), desk.opened, desk.open) == (None, ["silent", "node"], set())
    desk.plug("silent", CH340, serial, answers=0)
    assert desk.look(1) == "silent"


def test_silent_ports_do_not_hold_up_the_gateway_and_are_closed_when_it_answers(desk):
    desk.plug("usb0", CH340, answers=0)
    desk.lose("usb0")
    for number in range(1, 6):
        desk.plug(f"usb{number}", CH340)
    desk.look(1)
    desk.plug("usb6", CH340, answers=0)
    assert (desk.look(1), desk.open) == ("usb6", {"usb6"})


def test_another_board_on_the_gateways_port_is_named_and_not_claimed(desk):
    desk.plug("usb0", CH340, answers=0)
    desk.lose("usb0")
    desk.plug("usb0", CH340, answers=1)
    assert (desk.look(30), desk.opened, len(desk.complaints)) == (None, ["usb0"], 1)
    assert f"is {name(1)}, not the gateway {name(0)}" in desk.complaints[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
def test_a_terminal_is_known_by_its_server_and_by_who_has_it_open():
    master, slave = os.openpty()
    ports = Ports()
    place = ports.describe(os.ttyname(slave))
    try:
        assert place.bridge == f"pid {os.getpid()}" and not ports.in_use(place)
        with subprocess.Popen(["cat"], stdin=slave) as other:
            held = ports.in_use(place)
            other.kill()
        assert held
    finally:
        os.close(master)
        os.close(slave)


def test_a_built_in_port_has_no_siblings(desk):
    assert desk.around(desk.describe("/dev/ttyS0")) == []
