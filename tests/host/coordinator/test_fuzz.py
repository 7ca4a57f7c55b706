"""Seeded fuzzing of the host's decoders and of the whole coordinator. RANGESLOT_FUZZ=100 runs 100 times the seeds."""

import io
import json
import os
from collections import Counter
from collections.abc import Mapping
from random import Random

import pytest
from rich.console import Console

from rangeslot.daemon._log import sentence
from rangeslot.daemon._status import Status
from rangeslot.daemon._view import picture
from rangeslot_protocol import VERSION, air, framing, wire
from rangeslot_protocol.message import ProtocolError
from scripted_gateway import ScriptedGateway, profile

SEEDS = range(6 * int(os.environ.get("RANGESLOT_FUZZ", "1")))
EDGES = (0, 1, 2, 3, 63, 64, 65, 127, 255, 256, 65_535, 2**27, 2**30 - 1, -1, -(2**30))


def random_body(random):
    return bytes(random.choice((0, 0, 1, 255, random.randrange(64))) for _ in range(random.randrange(110)))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_decoders_give_a_message_or_a_protocol_error(seed):
    random, outcomes = Random(seed), Counter()
    wire_codes = [code for code, _, _ in (wire.NEWS.kinds | wire.COMMANDS.kinds).values()]
    for _ in range(300):
        body = random_body(random)
        frame = b"\x41\x88" + random.randbytes(7) + bytes([random.randrange(0x30, 0x39), 11 + len(body)]) + body
        packet = bytes([VERSION, random.choice(wire_codes), 0]) + body
        for decode, data in ((air.decode, frame), (wire.decode, packet)):
            try:
                decode(random.choice((data, data, data[: random.randrange(12)], random.randbytes(len(data)))))
            except ProtocolError:
                outcomes[decode, "refused"] += 1
            else:
                outcomes[decode, "decoded"] += 1
    assert len(outcomes) == 4 and min(outcomes.values()) > 30


def hostile(random, value):
    """The same shape, with about one field in six set to an edge."""
    if isinstance(value, Mapping):
        return {key: hostile(random, item) for key, item in value.items() if not key.startswith("_")}
    if isinstance(value, list):
        items = [hostile(random, item) for item in value]
        return items * random.choice((1, 1, 1, 0, 3))
    if random.random() > 1 / 6:
        return value
    if isinstance(value, bytes):
        return random.choice((bytes(len(value)), b"\xff" * len(value), random.randbytes(len(value))))
    return random.choice(EDGES[: random.choice((9, 11, len(EDGES)))])


def attack(random, gateway):
    """One well-framed message with hostile values, or plain noise."""
    address = random.choice(list(gateway.profiles))
    last = gateway.commands[-1].header.sequence
    report = {"cycle": 0, "held": 1, "sent": 0, "first": 0, "payload": b"\x1b[2J", "echoes": [1]}
    bodies = {
        "hello": gateway.hello_body(),
        "ack": {"sequence": last, "result": random.randrange(6), "version": gateway.version},
        "member": gateway.member_body(address),
        "refused": {"reason": random.randrange(4), "profile": profile(9), "flight": 5},
        "running": gateway.running_body(),
        "tick": gateway.tick_body(),
        "telemetry": gateway.telemetry_body(address),
        "report": report,
    }
    kind = random.choice([*bodies, "member", "telemetry", "noise", "bytes"])
    if kind == "noise":
        return gateway.feed(random.randbytes(random.randrange(600)))
    if kind == "bytes":
        return gateway.feed(framing.frame(bytes([VERSION, random.randrange(0x81, 0x8A), 0]) + random_body(random)))
    try:
        body = hostile(random, bodies[kind])
        if kind in air.MESSAGES.kinds:
            kind, body = "frame", {"frame": air.encode(kind, body, network=1, source=address, session=1)}
        data = wire.encode(kind, body)
    except ProtocolError:  # an edge that does not fit its field
        return attack(random, gateway)
    gateway.feed(data)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_coordinator_takes_any_message_and_recovers(seed):
    random = Random(seed)
    gateway = ScriptedGateway().settle()
    for _ in range(12):
        for _ in range(random.randrange(1, 12)):
            attack(random, gateway)
        if random.random() < 0.3:  # so that the next hostile schedule is one to adopt
            gateway.timetable = {**gateway.timetable, random.choice(("cycle", "packet", "guard", "slot", "period")): 0}
            gateway.coordinator.network.running = None
        gateway.run(random.choice((0.1, 0.5, 1.5)))
    gateway.reboot()
    gateway.settle(within_s=30)

    assert [warning for warning in gateway.of("warning") if "report this" in warning["message"]] == []
    status = Status({})
    for event in gateway.events:
        json.dumps(event.to_json(), allow_nan=False)
        assert sentence(event).isprintable()
        status = status.after(event)
    Console(file=io.StringIO()).print(picture(status, 80, 24))
