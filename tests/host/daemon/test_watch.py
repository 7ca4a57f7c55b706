"""Each cause of a lacking board, link or range, with a scripted gateway."""

import json
from itertools import permutations

import pytest

from rangeslot.coordinator.events import Event
from rangeslot.daemon._state import State, read_state
from rangeslot.daemon._watch import Watch
from rangeslot.errors import InputError
from rangeslot_protocol.fields import NO_RANGE
from scripted_gateway import ScriptedGateway, name, profile

NAMES = {name(number): letter for number, letter in enumerate("abcde")}


class Watched(ScriptedGateway):
    """`loss` goes by sender and receiver. Three boards a superframe are polled, and each tells of 13 links."""

    def __init__(self, boards=4, names=None, expected=()):
        self.loss, self.rangeless, self.mute, self.counts, self.turns, self.polled = {}, set(), set(), {}, {}, 0
        super().__init__(boards, names=dict(list(NAMES.items())[:boards]) if names is None else names)
        self.watch = Watch(self.coordinator, expected)
        take = self.coordinator.take_events
        self.coordinator.take_events = lambda: [told for event in take() for told in self.watch.follow(event)]

    def telemetry_body(self, address, share=1.0):
        return address  # `forward` makes those that are polled

    def superframe(self, **options):
        self.polled += 3
        return super().superframe(**options)

    def forward(self, kind, address, source):
        if address in self.mute or (sorted(self.profiles).index(address) - self.polled) % len(self.profiles) >= 3:
            return
        body = super().telemetry_body(address)
        first = self.turns.get(address, 0)
        self.turns[address] = first + 13 if first + 13 < len(body["links"]) else 0
        links = body["links"][first : first + 13]
        for peer, link in enumerate(links, first):
            version, due, heard = self.counts.get((peer, address), (0, 0, 0))
            due, heard = (due, heard) if version == self.version else (0, 0)
            heard += round((self.due - due) * (1 - self.loss.get((peer, address), 0)))
            self.counts[peer, address], link["heard"] = (self.version, self.due, heard), heard % 65536
            unranged = frozenset((peer, address)) in self.rangeless
            link["range_mm"] = NO_RANGE if unranged or peer == address else link["range_mm"] + self.polled % 7
        super().forward(kind, {**body, "first": first, "links": links}, source)

    def notices(self):
        told = [event for event in self.events if event.kind in ("warning", "cleared") and "boards" in event.data]
        return [(event.kind, event.data["cause"], "".join(event.data["boards"])) for event in told]

    @property
    def troubles(self):
        return [trouble["cause"] for trouble in self.of("stats")[-1]["troubles"]]


@pytest.mark.parametrize(
    ("loss", "cause", "boards", "words"),
    [
        ({(3, 1): 1, (3, 2): 1}, "unheard", "d", "no board but the gateway hears d: "),
        ({(1, 3): 1, (2, 3): 1}, "deaf", "d", "board d hears no board but the gateway: "),
        (dict.fromkeys([(3, 1), (3, 2), (1, 3), (2, 3)], 1), "isolated", "d", "board d is in reach of the gateway"),
        ({(2, 3): 1, (3, 2): 1}, "out_of_reach", "cd", "c and d do not hear each other"),
        ({(3, 0): 0.7}, "lossy", "da", "many reports from d to a are lost: "),
    ],
)
def test_poor_links_get_one_warning_and_one_word_when_they_are_well(loss, cause, boards, words):
    gateway = Watched().settle()
    gateway.loss = loss
    gateway.run(7)
    assert gateway.notices() == [("warning", cause, boards)] and gateway.troubles == [cause]
    assert gateway.of("warning", cause=cause)[0]["message"].startswith(words)
    gateway.loss = {}
    gateway.run(3)
    assert gateway.notices()[1:] == [("cleared", cause, boards)] and gateway.troubles == []


def test_a_moderate_loss_is_measured_across_the_wrap_of_the_counts_and_not_warned_of():
    gateway = Watched().settle()
    gateway.loss, gateway.due = {(1, 2): 0.25}, 85_000
    gateway.run(6)
    assert gateway.counts[1, 2][2] > 65536
    assert {stats["link_loss"]["b"].get("c") for stats in gateway.of("stats")[-4:]} == {0.25}
    assert gateway.of("stats")[-1]["link_loss"]["c"]["b"] == 0 and gateway.notices() == []


def test_a_link_that_gets_worse_is_not_called_well():
    gateway = Watched().settle()
    for loss in (0.6, 1):
        gateway.loss = {(1, 2): loss}
        gateway.run(6)
    assert gateway.notices() == [("warning", "lossy", "bc"), ("warning", "one_way", "bc")]


def test_a_pair_that_hears_both_ways_and_has_no_range():
    gateway = Watched().settle()
    gateway.rangeless = {frozenset((1, 2))}
    gateway.run(9)
    gateway.rangeless = set()
    gateway.run(3)
    assert gateway.notices() == [("warning", "no_range", "bc"), ("cleared", "no_range", "bc")]


def test_a_board_that_loses_its_power_is_lost_and_no_link_is_blamed():
    gateway = Watched(names={}).settle()
    gateway.loss, gateway.mute = {(3, peer): 1 for peer in range(3)}, {3}
    gateway.run(2)
    del gateway.profiles[3]
    gateway.run(8)
    assert gateway.notices() == [("warning", "lost", name(3))]
    assert gateway.watch.roll.awaited == (name(0), name(1), name(2))


def test_a_member_that_never_answers():
    gateway = Watched().settle()
    gateway.loss, gateway.mute = {(3, peer): 1 for peer in range(3)}, {3}
    gateway.run(9)
    assert gateway.notices() == [("warning", "mute", "d")]


def test_a_board_that_comes_and_goes():
    gateway = Watched().settle()
    for _ in range(4):
        del gateway.profiles[3]
        gateway.run(1)
        gateway.profiles[3] = profile(3)
        gateway.run(1.5)
    assert gateway.notices() == [("warning", "unsteady", "d")]
    gateway.coordinator.network.time_s += 60
    gateway.run(2)
    assert gateway.notices()[1:] == [("cleared", "unsteady", "d")]


def test_restarts_of_the_gateway_are_not_blamed_on_the_other_boards():
    gateway = Watched().settle()
    for _ in range(4):
        gateway.reboot()
        gateway.hello()
        gateway.settle()
    gateway.run(1)
    assert gateway.notices() == []


def test_a_member_that_gets_no_slot(monkeypatch):
    def refuse(_):
        raise InputError("no schedule fits")

    gateway = Watched(3, NAMES | {name(3): "d"}).settle()
    gateway.profiles |= {3: profile(3), 4: profile(4)}
    with monkeypatch.context() as patch:
        patch.setattr("rangeslot.coordinator.planning.survey", refuse)
        patch.setattr("rangeslot.coordinator.planning.plan", lambda *_: refuse(_))
        gateway.run(9)
    assert gateway.notices() == [("warning", "no_slot", "de")]
    gateway.settle().run(1)
    assert gateway.notices()[1:] == [("cleared", "no_slot", "de")]


def test_boards_that_are_missing_together_share_a_warning_which_suspects_a_mistyped_id():
    gateway = Watched(2, {name(0): "a"} | {name(number): f"<{number}>{{0}}" for number in range(10, 20)})
    gateway.run(10)
    (warning,) = gateway.of("warning", cause="missing")
    assert (warning["board"], len(warning["boards"])) == (None, 10)
    assert warning["message"].startswith("boards <10>{0}, <11>{0}") and ", and 4 more have not" in warning["message"]
    assert warning["message"].endswith(f"These have joined with no name: {name(1)}.")


def test_no_board_is_missed_while_others_are_still_joining():
    gateway = Watched(1, {name(number): f"n{number}" for number in range(8)})
    for number in range(1, 8):
        gateway.run(1.5)
        gateway.profiles[number] = profile(number)
    gateway.run(3)
    assert gateway.notices() == []


def test_a_board_of_the_last_run_is_missed_once_and_then_forgotten(tmp_path):
    (tmp_path / "state").write_bytes(State(boards=(name(1), name(7))).to_bytes())
    gateway = Watched(2, {}, read_state(str(tmp_path / "state")).boards)
    gateway.run(3)
    assert gateway.watch.roll.awaited == (name(0), name(1), name(7))
    gateway.run(6)
    assert gateway.notices() == [("warning", "missing", name(7))]
    assert gateway.watch.roll.awaited == (name(0), name(1))


def test_a_link_that_keeps_failing_is_told_of_ever_more_rarely():
    gateway = Watched().settle()
    gateway.run(3)
    stats, network = gateway.of("stats")[-1], gateway.coordinator.network
    told = []
    for second in range(600):
        network.time_s += 1
        gateway.watch.roll.superframes += 10
        for address in range(4):
            gateway.watch.roll.note_answer(address)
        loss = {**stats["link_loss"], "b": {"a": 0, "c": second % 6 > 0, "d": 0}}
        told += list(gateway.watch.follow(Event("stats", 10.0 + second, {**stats, "link_loss": loss})))[1:]
    assert 10 <= len(told) // 2 <= 15 and {event.kind for event in told[::2]} == {"warning"}


def test_two_halves_of_64_boards_that_cannot_hear_each_other_make_few_and_short_warnings():
    gateway = Watched(64, {name(number): f"board{number}" for number in range(64)})
    gateway.loss = {(a, b): 1 for a, b in permutations(range(1, 64), 2) if a % 2 != b % 2}
    gateway.run(45)
    warnings = [warning for warning in gateway.of("warning") if "boards" in warning]
    assert {warning["cause"] for warning in warnings} == {"out_of_reach"} and len(warnings) <= 4
    assert max(len(warning["message"]) for warning in warnings) < 400
    stats = gateway.of("stats")[-1]
    assert f"and {31 * 32 - 6} more" in stats["troubles"][0]["message"]
    assert sum(map(len, stats["link_loss"].values())) == 64 * 63 and len(json.dumps(stats)) < 90_000
