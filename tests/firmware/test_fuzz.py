"""Seeded fuzzing of the firmware's decoders. On CPython an access outside a buffer raises, where viper would not."""

import random

import pytest

from live_network import LiveNetwork, kind_of, ring
from rangeslot.link import Link
from rangeslot.radio import RadioSettings
from rangeslot_protocol import air, framing, wire
from rangeslot_protocol.framing import Deframer, Noise

EDGES = (0, 0, 1, 3, 63, 64, 125, 127, 128, 254, 255, 255)
EXIT = wire.COMMANDS.kinds["exit"][0]


def mutated(chance, data, keep):
    """The first `keep` bytes stay, so that the rest gets past the outer checks."""
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 6)) if len(data) > keep else 0):
        data[chance.randrange(keep, len(data))] = chance.choice((*EDGES, chance.randrange(256)))
    if chance.random() < 0.3:
        data = (data + chance.randbytes(125))[: chance.randrange(keep, 126)]
    return data


def still_answers(net):
    net.link.close()
    for name in net.boards:
        with Link(net.bench, net.world.url(name)) as link:
            assert link.greet().fault == "none"
    assert not net.restarts()
    assert not any(board.crashes for board in net.boards.values())


@pytest.mark.parametrize("seed", range(3))
def test_no_radio_frame_crashes_or_hangs_a_board(seed):
    chance = random.Random(seed)
    with LiveNetwork(ring(3), seed=seed) as net:
        seen = {}
        net.world.truth.on_send = lambda by, frame, _: by and seen.update({(kind_of(frame), by): frame[:-2]})
        net.connect().until(lambda: len(net.network.members) == 3, 3)
        net.until(lambda: net.network.running, 3)  # the survey leaves gaps for our frames
        net.run(0.2)
        sender = {"network": 0x5253, "source": 0, "session": seen["beacon", "b0"][8]}
        seen["trim"] = air.encode("trim", {"address": 1, "antenna_delay": 16456}, **sender)
        seen["retune"] = air.encode("retune", {"radio": vars(RadioSettings())}, **sender)
        heard = []
        net.world.truth.on_reception = lambda by, _, __, outcome: not by and heard.append(outcome)

        def inject():
            frame = mutated(chance, chance.choice(list(seen.values())), chance.choice((0, 7, 11, 11, 11)))
            if len(frame) > 10 and chance.random() < 0.9:
                frame[10] = len(frame)
            net.world.inject(frame, (0, 0, 1), like="b0")

        for index in range(3000):
            net.world.at(net.world.now_s + index * 1.5e-3, inject)
        net.world.run(5)
        assert heard.count("delivered") > 2000
        still_answers(net)


@pytest.mark.parametrize(("board", "seed"), [("esp32", 0), ("rp2040", 1)])
def test_no_serial_input_crashes_or_hangs_a_board(board, seed):
    chance = random.Random(seed)
    with LiveNetwork(ring(2), board=board) as net:
        commands = []
        net.connect()
        write = net.link.write
        net.link.write = lambda data: (commands.extend(Deframer().feed(data)), write(data))
        net.coordinator.connect(net.bench.now_s())
        net.settle()
        commands = list(dict.fromkeys(packet for packet in commands if not isinstance(packet, Noise)))
        commands += [bytes([1, code, 0]) + bytes(12) for code, _, _ in wire.COMMANDS.kinds.values() if code != EXIT]
        net.boards["b1"].power_off()  # alone, the gateway is quick to simulate
        deframer, results = Deframer(), set()
        for _ in range(400):
            packet = mutated(chance, chance.choice(commands), chance.choice((0, 2, 3, 3)))
            if packet[1:2] != bytes([EXIT]):
                write(chance.randbytes(chance.choice((0, 0, 0, 5, 300))) + framing.frame(bytes(packet)))
            net.world.run(0.1)
            answers = [wire.decode(item) for item in deframer.feed(net.link.read()) if not isinstance(item, Noise)]
            results |= {str(answer.body.result) for answer in answers if answer.kind == "ack"}
        assert results >= {"done", "invalid", "not_gateway"}
        del net.boards["b1"]
        still_answers(net)
