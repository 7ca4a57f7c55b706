"""Faults of the serial port, met by the daemon's connection on the mock in simulated time."""

from dataclasses import replace

import pytest

from live_network import LiveNetwork, ring
from rangeslot.daemon._connection import Connection
from rangeslot.daemon._settings import Settings
from rangeslot.daemon._state import State
from rangeslot.errors import BoardError
from rangeslot.hotplug import Place, Ports
from rangeslot.radio import RadioSettings
from rangeslot_protocol import VERSION, framing, wire

SLOW = {"radio": RadioSettings(preamble=4096)}  # few frames a second, for the long runs


class MockPorts(Ports):
    """Every board sits behind the same type of bridge, which has no serial number."""

    serial = None

    def __init__(self, world):
        self.world = world
        self.taken, self.unplugged = set(), set()

    def describe(self, path):
        return Place(path, path, "1a86:7523", self.serial)

    def around(self, place):
        return [self.world.url(name) for name in self.world.boards]

    def birth(self, path):
        return path if path in self.around(None) and path not in self.unplugged else None

    def in_use(self, place):
        return place.path in self.taken


class Kept(LiveNetwork):
    def connect(self, state=None, **settings):
        if self.link:
            self.link.close()
        self.ports = MockPorts(self.world)
        settings = Settings(**{"options": self.options, "port": self.bench.ports["b0"], **settings})
        self.connection = self.session = self.link = Connection(self.bench, settings, state or State(), self.ports)
        self.coordinator, self.network = self.connection.coordinator, self.connection.coordinator.network
        self.until(lambda: self.connection.started, 20)
        return self

    def links(self):
        return [event["state"] for event in self.of("link") if event["state"] != "text"]

    def watch_opening(self):
        """The names of the boards whose ports get opened from now on."""
        opened, serial = [], self.bench.serial

        def watched(port):
            opened.extend(name for name in self.boards if self.world.url(name) == port)
            return serial(port)

        self.bench.serial = watched
        return opened


def test_fault_15_boot_text_is_logged_and_costs_no_later_message():
    with Kept(ring(2)) as net:
        net.settle()
        numbers = []
        net.coordinator.observers.append(lambda message: numbers.append(message.header.sequence))
        gateway = net.boards["b0"]
        net.events.clear()
        gateway.halt()
        gateway.serial.emit(wire.encode("ack", {"sequence": 0, "result": "done", "version": 1})[:5])
        gateway.emit_boot_text()
        net.run(0.1)
        numbers.clear()
        gateway.reboot()
        net.until(lambda: "up" in net.links(), 2)
        net.settle(within_s=5)
        assert net.links() == ["restarted", "up"]
        assert any("boot:" in event["message"] for event in net.of("link"))
        assert numbers == [(number + 1) % 256 for number in range(len(numbers))]
        assert net.collisions == 0


def test_fault_16_a_board_that_resets_on_open_is_opened_once_and_gets_its_settings():
    with Kept(ring(2), options={"radio": RadioSettings(channel=2)}) as net:
        net.boards["b0"].reset_on_open_s = 1.5
        net.world.run(0.5)
        net.settle()
        assert (net.boards["b0"].boots, net.links()) == (2, ["up"])
        assert (net.coordinator.hello.radio.channel, len(net.network.running.delays)) == (2, 2)


def test_fault_16_the_lines_are_set_before_the_port_opens():
    with Kept(ring(2)) as net:
        net.world.run(0.5)
        net.connect(dtr=False, rts=False)  # either order of clearing them afterwards would pass through a reset
        assert (net.boards["b0"].boots, net.boards["b0"].serial.dtr) == (1, False)
        net.connect()
        net.connection.close()
        net.world.run(0.5)
        assert net.boards["b0"].boots == 1


@pytest.mark.parametrize("boot_s", [0.0, 0.002, 0.01])
def test_fault_16_greetings_do_not_interrupt_a_boot(boot_s):
    with Kept(ring(2)) as net:
        net.boards["b0"].reset_on_open_s = boot_s
        net.connect()
        assert net.boards["b0"].crashes == []


@pytest.mark.parametrize("loses_power", [False, True])
def test_fault_17_the_gateway_is_found_under_a_new_name(loses_power):
    with Kept(ring(4), options=SLOW) as net:
        net.settle(within_s=40)
        gateway, opened = net.boards["b0"], net.watch_opening()
        gateway.serial.emit(b"\0\x09\x01\x86")  # the start of a message
        net.world.unplug("b0")
        net.ports.unplugged.add(net.world.url("b0"))
        if loses_power:
            gateway.power_off()
        net.run(0.05)
        assert net.links() == ["up", "down"]
        net.world.replug("b1")
        net.ports.taken.add(net.world.replug("b2"))
        net.run(3)
        assert net.of("stats")[-1]["report_cycle_s"] is None
        gateway.power_on()
        url = net.world.replug("b0")
        net.until(lambda: net.links()[-1] == "up", 5)
        assert net.of("link")[-1]["port"] == url == net.connection.state.gateway.place.path
        net.settle(within_s=40 if loses_power else 5)
        assert [name for name in opened if name != "b0"] == ["b1"]  # b2 is another program's, and b3 never moved
        assert net.restarts() == ({"b0": 1} if loses_power else {})
        assert (len(net.of("left")), net.collisions) == (4 if loses_power else 0, 0)


def test_after_a_restart_the_state_leads_to_the_gateway_though_the_ports_have_swapped():
    with Kept(ring(2)) as net:
        net.settle()
        version, swapped = net.network.running.version, net.bench.ports["b1"]
        state = net.connection.state
        gateway = replace(state.gateway, place=net.ports.describe(swapped))
        net.connect(replace(state, port=swapped, gateway=gateway), port=swapped).settle()
        assert net.of("link")[-1]["board"] == "b0"
        assert [net.of("schedule")[-1][key] for key in ("version", "adopted", "scheduler")] == [version, True, "best"]


def test_a_start_without_the_gateway_opens_no_lookalike_port():
    with Kept(ring(2)) as net:
        state, opened = net.connect().connection.state, net.watch_opening()
        net.world.replug("b0")
        with pytest.raises(BoardError, match="there is no port"):
            net.connect(state)
        assert opened == []


def test_a_gateway_that_is_gone_for_good_gives_way_to_the_board_on_the_port():
    with Kept(ring(2)) as net:
        state = net.connect().connection.state
        net.connect(replace(state, gateway=replace(state.gateway, id="aabbccddeeff")))
        assert net.connection.state.gateway == state.gateway


def test_a_restart_with_another_scheduler_replaces_the_schedule_without_a_survey():
    with Kept(ring(2)) as net:
        net.settle().events.clear()
        net.connect(net.connection.state, options=replace(net.options, scheduler="orthogonal"))
        net.until(lambda: len(net.of("schedule")) == 2, 5)
        assert [(event["purpose"], event["scheduler"]) for event in net.of("schedule")] == [
            ("planned", "best"),
            ("planned", "orthogonal"),
        ]


def test_a_port_that_stays_silent_is_sent_few_greetings(monkeypatch):
    with Kept(ring(1)) as net:
        monkeypatch.setattr(MockPorts, "serial", "01E2A7C4")  # so sure a sign that the search never gives it up
        net.connect().boards["b0"].power_off()
        net.world.replug("b0")
        greetings = []
        net.boards["b0"].serial.host_write = greetings.append
        net.run(60)
        assert 10 <= len(greetings) <= 15


def test_a_silent_gateway_is_reported_and_its_port_opened_anew():
    with Kept(ring(1)) as net:
        net.connect().boards["b0"].halt()
        net.boards["b0"].reset_on_open_s = 0.1
        net.until(lambda: len(net.links()) == 5, 25)
        assert net.links() == ["up", "silent", "down", "restarted", "up"]


def test_fault_18_an_unread_port_costs_no_slot_and_the_drops_are_told():
    with Kept(ring(2), board="rp2040", options=SLOW) as net:
        net.settle(within_s=30).run(1)
        running = net.network.running
        net.boards["b0"].serial.host_buffer_bytes = 256
        net.world.truth.clear()
        superframes = round(60 / running.seconds("period"))
        net.world.run(superframes * running.seconds("period"))
        assert net.reports.delivered == net.reports.total == pytest.approx(2 * superframes * running.cycles, abs=2)
        before = net.of("stats")[-1]
        net.until(lambda: net.of("stats")[-1]["dropped"] > before["dropped"], 5)
        after = net.of("stats")[-1]
        assert after["dropped"] > superframes and after["damaged"] == before["damaged"]
        assert (net.network.running, net.links(), net.total("late")) == (running, ["up"], 0)


EVERY_BYTE_HOOK = b"""
PAYLOAD_BYTES = 64
turn = 0

def report(address, payload):
    global turn
    turn = (turn + 1) % 7
    for at in range(64):
        payload[at] = (turn * 64 + at) & 255
    return 64
"""


def test_fault_19_every_byte_value_crosses_the_port_both_ways():
    with Kept(ring(4), powered=False) as net:
        for name, board in net.boards.items():
            board.files |= {"hook.py": EVERY_BYTE_HOOK} if name == "b3" else {}
            board.power_on()
        net.settle().run(1)
        blocks = {bytes(range(first, first + 64)) for first in (0, 64, 128, 192)}
        assert {bytes.fromhex(event["hex"]) for event in net.of("payload")} == blocks

        answers = []
        net.coordinator.observers.append(
            lambda message: message.kind == "ack" and message.body.result != "done" and answers.append(message.body)
        )
        for number, block in enumerate(sorted(blocks)):  # an unknown command is refused only if its CRC came through
            net.boards["b0"].serial.host_write(framing.frame(bytes([VERSION, 0x7F, 200 + number]) + block))
            net.until(lambda count=number + 1: len(answers) == count, 1)
        assert [(ack.sequence, ack.result) for ack in answers] == [(200 + number, "invalid") for number in range(4)]
        net.coordinator.calibrate(3, 0x4003)
        net.until(lambda: net.network.members[3].antenna_delay == 0x4003, 5)
        assert (net.boards["b0"].boots, net.boards["b0"].crashes) == (1, [])


def test_one_byte_in_a_hundred_corrupted_from_the_start_still_reaches_a_schedule():
    with Kept(ring(3)) as net:
        net.boards["b0"].serial.noise = 0.01
        net.settle(within_s=30).run(1)
        assert net.of("stats")[-1]["damaged"] > 10 and net.collisions == 0


OTHER_FIRMWARE = f"""
import sys, time
while True:
    sys.stdout.buffer.write({framing.frame(bytes([VERSION + 1, 0x81, 0, 9]))!r})
    time.sleep_ms(100)
"""


@pytest.mark.parametrize(
    ("mock", "words"),
    [
        ({"powered": False}, "no Rangeslot firmware answered on .* run `rangeslot flash`"),
        ({"cs_pin": 15}, "finds no DW1000 .* check the radio's wiring"),
        ({"program": OTHER_FIRMWARE}, f"protocol version {VERSION + 1}.* upgrade rangeslot"),
    ],
    ids=["silent", "no radio", "other version"],
)
def test_a_board_that_cannot_serve_gets_one_sentence_and_exit_code_3(mock, words):
    with Kept(ring(1), **mock) as net, pytest.raises(BoardError, match=words) as failure:
        net.connect()
    assert (failure.value.exit_code, "\n" in str(failure.value), net.events) == (3, False, [])
