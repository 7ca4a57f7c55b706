"""The ESP32-S3 and the RP2350, on which any register of their forerunners is a violation."""

import pytest

from live_network import LiveNetwork, ring
from rangeslot_hil.mock import Violation, World
from rangeslot_protocol.fields import DIRECT_SPI

VIPER = "import micropython\n@micropython.viper\ndef f():\n    ptr32({})[2] = 0\nf()"


@pytest.mark.parametrize(
    ("board", "program"),
    [
        ("esp32s3", VIPER.format(0x3FF44000)),
        ("esp32s3", "import machine\nmachine.mem32[0x50110090]"),
        ("rp2350", VIPER.format(0x4003C000)),
    ],
    ids=["the ESP32's pins", "a Pico's USB", "the RP2040's SPI"],
)
def test_another_processors_register_is_a_violation(board, program):
    with World({"a": (0, 0, 0)}, board=board, program=program) as world, pytest.raises(Violation, match="registers"):
        world.run(0.5)


@pytest.mark.parametrize(
    "gateway", ["esp32s3-uart", *(pytest.param(board, marks=pytest.mark.long) for board in ("esp32s3", "rp2350"))]
)
@pytest.mark.usefixtures("registers")
def test_they_form_a_network_on_their_own_pins_through_the_spi_driver(gateway):
    with LiveNetwork(ring(1), board=gateway, jitter=False) as net:
        net.add("s3", (0, 3, 0), board="esp32s3", chip="dw3000")
        net.add("pico2", (0, 0, 0), board="rp2350", chip="dw3000" if gateway == "rp2350" else "dw1000")
        net.settle(3).run(0.5)
        assert not any(member.abilities & DIRECT_SPI for member in net.network.members.values())
        assert (net.collisions, net.restarts(), net.total("late")) == (0, {}, 0) and net.delivery(2) == 1


def test_an_rp2350_feeds_its_spi_from_its_own_clock():
    with World({"a": (0, 0, 0)}, board="rp2350") as world:
        world.run(0.5)
        assert world.boards["a"]._engine._machine.bus.byte_us[0] == pytest.approx(9.5 / 18.75)


def test_an_s3_gateway_outlasts_a_host_that_stops_reading_its_usb():
    with LiveNetwork(ring(2), board="esp32s3", jitter=False, slowdown=2) as net:
        gateway = net.settle().boards["b0"]
        gateway.serial.host_buffer_bytes = 0
        net.world.run(1.5)
        sent, write = [], gateway.serial.write
        gateway.serial.write = lambda cpu, data: sent.append(data) or write(cpu, data)
        net.world.run(2.5)
        assert (sent, gateway.boots) == ([], 1)
        gateway.serial.host_buffer_bytes = 4096
        net.until(lambda: len(sent) > 20, 3)
        assert len(net.settle().network.members) == 2 and gateway.boots == 1
