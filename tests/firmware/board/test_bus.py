"""The bus on the processors' own registers, and its fall-back."""

import json

import pytest

from live_network import LiveNetwork
from rangeslot.link import Link
from rangeslot_protocol.fields import DIRECT_SPI

PAIR = {"a": (0, 0, 0), "b": (5, 0, 0)}
BOTH = pytest.mark.parametrize("board", ["esp32", "rp2040"])
pytestmark = pytest.mark.usefixtures("registers")


@BOTH
@pytest.mark.parametrize("failing", [False, True], ids=["sound", "failing"])
def test_registers_that_fail_their_trial_give_way_to_the_driver_and_the_board_says_so(board, failing):
    with LiveNetwork(PAIR, board=board) as net:
        net.boards["b"].wiring.registers_fail = failing
        with Link(net.bench, net.world.url("b")) as link:
            hello = link.greet()
            assert (hello.fault, bool(hello.abilities & DIRECT_SPI)) == ("none", not failing)
        net.settle()
        assert net.delivery(0.3) > 0.998
        assert net.range_errors_m() == pytest.approx([0], abs=0.05)


@pytest.mark.parametrize(("cs", "irq"), [(33, 26), (5, 39)])
def test_an_esp32s_pins_may_lie_in_either_bank(cs, irq):
    pins = {"spi": 2, "sck": 18, "mosi": 23, "miso": 19, "cs": cs, "irq": irq, "reset": 27}
    with LiveNetwork(PAIR, cs_pin=cs) as net:
        for board in net.boards.values():
            board.wiring.irq = irq
            board.files["settings.json"] = json.dumps({"pins": pins}).encode()
        net.connect().until(lambda: len(net.network.members) == 2, 3)
        assert net.coordinator.hello.abilities & DIRECT_SPI
