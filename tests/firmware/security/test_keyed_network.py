"""A network with a key, among boards without it and senders that repeat what they have recorded."""

import json
import random
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from live_network import LiveNetwork, kind_of, ring
from programs import need_micropython
from rangeslot import keys
from rangeslot.errors import BoardError
from rangeslot.link import Link
from rangeslot.radio import RadioSettings
from rangeslot_protocol import air

KEY, OTHER_KEY = bytes(range(16)), bytes(range(16, 32))
SITE = {"a": (0, 0, 0), "b": (5, 0, 0), "c": (2, 4, 0)}
NEARBY = (1, 1, 1)
SEAL = air.Seal.sizeof()


def give(board, key):
    board.files[keys.BOARD_FILE] = keys.file_content(key)


@contextmanager
def keyed(site=SITE, options=None, **mock):
    with LiveNetwork(site, options={"key_id": keys.key_id(KEY), **(options or {})}, **mock) as net:
        for board in net.boards.values():
            give(board, KEY)
        yield net


def record(net):
    """A list that fills with what the boards send: (time, sender, frame without its FCS)."""
    tape = []
    net.world.truth.on_send = lambda by, frame, at_s: by and tape.append((at_s, by, frame[:-2]))
    return tape


def play(net, tape, pace=1.0):
    """From now on, with its own timing. Returns how long it lasts."""
    for at_s, _, frame in tape:
        net.world.at(
            net.world.now_s + (at_s - tape[0][0]) * pace, lambda f=frame: net.world.inject(f, NEARBY, like="b")
        )
    return (tape[-1][0] - tape[0][0]) * pace


def control(tape):
    return [entry for entry in tape if kind_of(entry[2]) != "report"]


def sealed(frame, epoch, number, key):
    """By the protocol page, with none of the firmware's code."""
    frame = bytearray(frame + (epoch if frame[9] == 0x30 else b"") + number.to_bytes(4, "little"))
    frame[9] -= air.SEALED * (kind_of(frame) != "report")
    frame[10] = len(frame) + 8
    cmac = CMAC(AES(key))
    cmac.update(epoch + frame)
    return bytes(frame + cmac.finalize()[:8])


def last_beacon(tape):
    """Its session, epoch and number."""
    frame = next(frame for _, _, frame in reversed(tape) if kind_of(frame) == "beacon")
    return frame[8], frame[-SEAL - 8 : -SEAL], air.Seal.parse(frame[-SEAL:]).number


def warned(net, cause):
    return {warning["board"] for warning in net.of("warning") if warning["cause"] == cause}


def stored(net):
    return {name: board.files.get("settings.json") for name, board in net.boards.items()}


def hello_of(net, name):
    with Link(net.bench, net.world.url(name)) as link:
        return link.greet()


@contextmanager
def unchanged(net):
    """No member, schedule, setting or clock."""
    running, settings, told = net.network.running, stored(net), len(net.events)
    yield
    news = net.events[told:]
    assert [event for event in news if event.kind in ("joined", "left", "schedule", "link")] == []
    assert (net.network.running, stored(net), net.restarts()) == (running, settings, {})
    assert max(event.data["fire_error_s"]["max"] or 0 for event in news if event.kind == "stats") < 20e-9


@pytest.mark.parametrize("seal_reports", [False, True])
def test_every_frame_is_sealed_as_the_protocol_says_and_the_network_runs(seal_reports):
    with keyed(options={"seal_reports": seal_reports}) as net:
        tape = record(net)
        net.settle().coordinator.calibrate(1, 16_457)
        net.until(lambda: net.network.members[1].antenna_delay == 16_457, 2)
        net.run(0.5)
        assert net.delivery(0.4) == 1
        assert net.range_errors_m() == pytest.approx([0] * 3, abs=0.06)
        assert (net.collisions, net.of("warning")) == (0, [])
        _, epoch, _ = last_beacon(tape)
        checked = set()
        for _, _, frame in tape if seal_reports else control(tape):
            plain = bytearray(frame[: -SEAL - 8 * (kind_of(frame) == "beacon")])
            plain[9] |= air.SEALED
            assert sealed(plain, epoch, air.Seal.parse(frame[-SEAL:]).number, KEY) == frame
            checked.add(kind_of(frame))
        assert checked - {"report"} == {"beacon", "join", "grants", "schedule", "telemetry", "trim"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no_key"), (keys.file_content(OTHER_KEY), "wrong_key"), (keys.file_content(KEY)[:-5], "wrong_key")],
    ids=["none", "another", "damaged"],
)
def test_an_honest_board_without_the_key_is_kept_out_and_named(content, cause):
    with keyed() as net:
        net.settle().world.truth.clear()
        stranger = net.add("d", (6, 5, 0))
        stranger.files.update({keys.BOARD_FILE: content} if content else {})
        with unchanged(net):
            net.run(1.5)
        (warning,) = net.of("warning")
        assert (warning["board"], warning["cause"], net.collisions) == ("d", cause, 0)
        assert "flash --key-file" in warning["message"]
        assert hello_of(net, "d").standing == cause


def test_a_board_with_a_key_stays_out_of_an_open_network_and_is_named():
    with LiveNetwork(SITE) as net:
        give(net.boards["c"], KEY)
        net.connect().run(2)
        assert (warned(net, "open_network"), len(net.network.members)) == ({"c"}, 2)


@pytest.mark.parametrize(
    ("board", "host", "cure"),
    [(KEY, None, "give its file as --key-file"), (None, KEY, "has no key"), (OTHER_KEY, KEY, "has another key")],
)
def test_a_host_and_a_gateway_that_differ_in_their_key_form_no_network(board, host, cure):
    with LiveNetwork(SITE, options={"key_id": host and keys.key_id(host)}) as net:
        if board:
            give(net.boards["a"], board)
        tape = record(net)
        with pytest.raises(BoardError, match=cure):
            net.connect()
        net.world.run(1)
        assert tape == []


@pytest.mark.parametrize(
    "key", [None, OTHER_KEY, KEY], ids=["no key", "wrong key", "the key, to show that it would work"]
)
def test_forged_orders_change_nothing_and_are_reported(key):
    with keyed() as net:
        tape = record(net)
        net.settle()

        def forge(kind, body, source=0):
            session, epoch, number = last_beacon(tape)
            frame = air.encode(kind, body, network=0x5253, source=source, session=session)
            net.world.inject(sealed(frame, epoch, number, key) if key else frame, NEARBY, like="b")

        def after_beacon(by, frame, at_s):
            tape.append((at_s, by, frame[:-2]))
            if by and kind_of(frame) == "beacon" and orders:
                slot_s = net.network.running.seconds("slot")
                net.world.at(at_s + 2 * slot_s - 130e-6, partial(forge, *orders.pop()))

        profile = {**net.member("b").profile, "identity": b"a stranger's"}
        beacon = {"protocol": 1, "sent": 5, "period": 12_000_000, "slot": 200_000, "version": 0, "next_version": 0}
        beacon |= {"switch_in": 0, "members": bytes(8), "joins": 4, "downlinks": 0, "polls": []}
        orders = [("join", {"profile": profile, "slot": 0}, 255), ("trim", {"address": 1, "antenna_delay": 9})]
        if key is KEY:
            net.world.truth.on_send = after_beacon
            net.run(1)
            assert b'"antenna_delay": 9' in b"".join(filter(None, stored(net).values()))
            assert len(net.of("joined")) == 4 or warned(net, "too_far")
            return
        orders += [("retune", {"radio": vars(RadioSettings(code=10))}), ("beacon", beacon)]
        net.world.truth.on_send = after_beacon
        with unchanged(net):
            net.run(2)
        assert (orders, warned(net, "rejected"), net.collisions) == ([], {"a", "b", "c"}, 0)


def history(net):
    """Record a network's life: joins, schedules, a calibration and its undoing, and other settings and back."""
    tape = record(net)
    net.settle()
    for delay in (16_500, 0):
        net.coordinator.calibrate(net.member("b").address, delay)
        net.until(lambda delay=delay: net.member("b").antenna_delay == delay, 3)
    for radio in (RadioSettings(power=0x85), RadioSettings()):
        net.options = replace(net.options, radio=radio)
        net.connect().until(lambda: len(net.network.members) == len(net.boards), 5)
        assert {json.loads(data)["radio"]["power"] for data in stored(net).values()} == {radio.power}
    net.world.truth.on_send = None
    tape = control(tape)
    assert {kind_of(frame) for _, _, frame in tape} >= {"beacon", "join", "grants", "schedule", "trim", "retune"}
    return tape


def test_a_recording_changes_nothing_in_a_running_network():
    with keyed() as net:
        earlier = history(net)
        latest = record(net)
        net.settle().run(2.5)
        net.settle()  # the gateway has measured itself by now, and may have asked for a wider plan
        net.world.truth.on_send = None
        queue = [frame for _, _, frame in control(latest) + earlier]
        queue = list({(kind_of(frame), frame[7], frame[8]): frame for frame in reversed(queue)}.values())

        def in_the_join_slot(by, frame, at_s):
            if by and kind_of(frame) == "beacon" and queue:
                slot_s = net.network.running.seconds("slot")
                for again, slots in ((frame[:-2], 1), (queue.pop(), 2)):
                    net.world.at(at_s + slots * slot_s, lambda again=again: net.world.inject(again, NEARBY, like="b"))

        net.world.truth.on_send = in_the_join_slot
        with unchanged(net):
            net.until(lambda: not queue, 6)
            net.run(1)
        assert warned(net, "rejected") == {"a", "b", "c"} and warned(net, "rival")


@pytest.mark.parametrize("restarted", [False, True], ids=["left running", "restarted"])
def test_a_recording_gets_nothing_from_a_board_that_has_no_gateway(restarted):
    with keyed({name: SITE[name] for name in "ab"}) as net:
        tape = [entry for entry in history(net) if entry[1] == "a"]
        net.link.close()
        net.boards["a"].power_off()
        if restarted:
            net.boards["b"].reboot()
        net.world.run(2)
        settings, sent = stored(net), record(net)
        net.world.run(play(net, tape) + 0.2)
        assert {kind_of(frame) for _, _, frame in sent} == {"join"}
        assert stored(net) == settings


def test_boards_that_start_under_a_recording_find_the_live_gateway():
    with keyed() as net:
        tape = record(net)
        net.connect().run(0.1)
        net.coordinator._automatic = False  # a network at rest is quick to simulate
        net.run(12)
        net.world.truth.on_send = None
        for board in net.boards.values():
            board.reboot()
        play(net, [entry for entry in tape if entry[1] == "a"])
        net.world.run(0.5)
        net.connect().until(lambda: net.coordinator.claimed and len(net.network.members) == 3, 9)


def test_forged_and_repeated_reports_count_only_while_reports_are_not_sealed():
    heard = {}
    for seal_reports in (False, True):
        with keyed(options={"seal_reports": seal_reports}) as net:
            tape = record(net)
            net.settle().run(0.2)
            net.boards["c"].power_off()
            old = [entry for entry in tape if entry[1] == "c" and kind_of(entry[2]) == "report"][-1][2]

            def in_the_join_slot(by, frame, at_s, net=net, old=old):
                if by and kind_of(frame) == "beacon":
                    slot_s = net.network.running.seconds("slot")
                    net.world.at(at_s + 2 * slot_s, lambda: net.world.inject(old, NEARBY, like="b"))

            net.world.truth.on_send = in_the_join_slot
            net.run(24 * net.network.running.seconds("period"))
            heard[seal_reports] = ([event["board"] for event in net.of("left")], warned(net, "rejected"))
    assert heard == {False: ([], set()), True: (["c"], {"a", "b"})}


def test_a_keyed_network_is_taken_over_and_adopted_like_an_open_one():
    with keyed(options={"seal_reports": True}) as net:
        running = net.settle().network.running
        net.connect().settle()
        assert (net.network.running.version, net.network.running.sealed) == (running.version, True)
        net.world.truth.clear()
        net.options = replace(net.options, seal_reports=False)
        net.connect("b").until(lambda: len(net.network.members) == 3, 5)
        assert (net.collisions, net.of("warning")) == (0, [])


@pytest.mark.long
def test_a_lossy_channel_is_not_taken_for_an_attack_and_nothing_is_allocated():
    need_micropython("micropython32")
    with keyed(ring(3), {"seal_reports": True}, engine="micropython32", precompiled=True, loss=0.05) as net:
        net.settle()
        for board in net.boards.values():
            board.lock_heap(True)
        assert net.delivery(0.5) > 0.9
        assert (net.of("warning"), net.restarts()) == ([], {})


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_no_damaged_frame_is_obeyed_or_crashes_a_board(seed):
    chance = random.Random(seed)
    with keyed(options={"seal_reports": True}, seed=seed) as net:
        tape = record(net)
        net.connect().until(lambda: net.network.running, 4)  # the survey leaves gaps for our frames
        net.run(0.2)
        samples = list({(kind_of(frame), by): frame for _, by, frame in tape}.values())
        net.world.truth.on_send = None

        def inject():
            frame = bytearray(chance.choice(samples) + chance.randbytes(125))[: chance.randrange(11, 126)]
            frame[chance.randrange(7, len(frame))] = chance.choice((0, 0x20, 0x30, 0x39, 255, chance.randrange(256)))
            frame[10] = len(frame)
            net.world.inject(frame, NEARBY, like="a")

        for index in range(1000):
            net.world.at(net.world.now_s + index * 2e-3, inject)
        net.run(2.5)
        assert warned(net, "rejected")
        assert (stored(net), net.restarts()) == (dict.fromkeys(SITE), {})
        assert {event["board"] for event in net.of("joined")} == set(SITE)
