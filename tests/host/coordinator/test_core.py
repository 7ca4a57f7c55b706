"""The coordinator as a state machine: messages and times in, commands and events out."""

from dataclasses import replace

import pytest

from rangeslot.coordinator.requests import GREETING
from rangeslot.errors import InputError
from rangeslot_protocol import VERSION, framing, wire
from scripted_gateway import ScriptedGateway, name, profile


@pytest.fixture
def gateway():
    return ScriptedGateway().settle()


def kinds(commands):
    return [command.kind for command in commands]


def start_push(gateway):
    """Returns the first command of the push, unanswered."""
    gateway.commands.clear()
    gateway.coordinator.push(gateway.coordinator.network.running)
    return gateway.listen()


def test_it_claims_surveys_and_plans(gateway):
    assert kinds(gateway.commands) == ["greet", "claim", "tap", "describe", "delays", "commit", "delays", "commit"]
    assert [event["board"] for event in gateway.of("joined")] == [name(0), name(1), name(2)]
    assert [event["purpose"] for event in gateway.of("schedule")] == ["survey", "planned"]
    gateway.run(1)
    assert gateway.of("ranges")[-1]["ranges_m"][name(0)] == {name(1): 5.0, name(2): 10.0}


def test_a_settled_network_gets_no_commands_and_one_stats_event_a_second(gateway):
    gateway.commands.clear()
    gateway.events.clear()
    gateway.run(10)
    assert (gateway.commands, len(gateway.of("stats"))) == ([], 10)


def test_loss_comes_from_the_boards_counts_across_their_wrap(gateway):
    gateway.due = 81_000  # four fifths of this is just under 2^16
    gateway.run(2.5, share=0.8)
    assert gateway.of("stats")[-1]["loss_rate"] == pytest.approx(0.2)


def test_a_lost_command_is_repeated_under_its_number_and_a_busy_one_under_a_new(gateway):
    first = start_push(gateway)
    gateway.run(0.4, obey=False)
    repeat = gateway.commands[-1]
    assert (kinds(gateway.commands), repeat.header.sequence) == (["delays"] * 2, first.header.sequence)
    gateway.ack(repeat, "busy")
    again = gateway.listen()
    assert again.kind == "delays" and again.header.sequence != first.header.sequence


def test_after_a_greeting_a_commit_is_not_repeated_without_its_delays(gateway):
    gateway.obey(start_push(gateway))
    assert gateway.listen().kind == "commit"
    gateway.wait(2)
    gateway.obey(gateway.listen())
    gateway.run(1)
    assert kinds(gateway.commands) == ["delays", "commit", "greet", "delays", "commit"]


def test_refused_delays_are_not_committed(gateway):
    gateway.ack(start_push(gateway), "invalid")
    gateway.run(1)
    assert kinds(gateway.commands) == ["delays"]
    assert "rangeslot flash" in gateway.of("warning", cause="refused")[0]["message"]


def test_a_board_that_may_be_booting_gets_no_ctrl_c(gateway):
    start_push(gateway)
    sent = set()
    gateway.wait(0.3)
    for _ in range(200):
        sent.add(gateway.coordinator.output())
        gateway.wait(0.02)
    assert sent == {b"", GREETING} and 3 not in GREETING


def test_a_schedule_that_does_not_fit_the_protocol_is_refused_whole(gateway):
    running = gateway.coordinator.network.running
    with pytest.raises(InputError, match="too long for the boards"):
        gateway.coordinator.push(replace(running, timetable={**running.timetable, "guard": 2**16}))
    assert gateway.coordinator.ready and gateway.listen() is None


def test_a_new_host_adopts_the_schedule_and_pushes_none(gateway):
    before = gateway.of("schedule")[-1]
    gateway.restart_host()
    gateway.run(5)
    assert gateway.of("schedule") == [{**before, "adopted": True, "scheduler": None}]
    assert "commit" not in kinds(gateway.commands)


def test_an_adopted_schedule_is_replaced_once_on_request(gateway):
    gateway.restart_host(scheduler="orthogonal")
    gateway.coordinator.replan()
    gateway.run(5)
    assert [(event["purpose"], event["scheduler"]) for event in gateway.of("schedule")] == [
        ("planned", None),
        ("planned", "orthogonal"),
    ]


def test_the_plan_made_from_the_survey_is_trimmed_once_and_later_ones_only_for_a_large_gain(gateway):
    plans = []
    for gateway.service_us in (220, 190, 100):
        gateway.run(4)
        plans.append(len(gateway.of("schedule", purpose="planned")))
    assert plans == [2, 2, 3]


def test_a_board_that_leaves_is_planned_out_and_back_in(gateway):
    board = gateway.profiles.pop(2)
    gateway.settle().run(2)
    assert [event["board"] for event in gateway.of("left")] == [name(2)]
    assert list(gateway.of("schedule")[-1]["delays_s"]) == [name(0), name(1)]
    gateway.profiles[2] = board
    assert len(gateway.settle().of("schedule")[-1]["delays_s"]) == 3


def test_another_board_at_a_known_address_is_noticed_from_its_telemetry(gateway):
    gateway.profiles[2] = profile(9)
    gateway.settle()
    assert (gateway.of("left")[-1]["board"], gateway.of("joined")[-1]["board"]) == (name(2), name(9))


@pytest.mark.parametrize("how", ["heard", "hello lost", "while unplugged"])
def test_a_gateway_restart_is_reported_and_the_network_made_again(gateway, how):
    gateway.reboot()
    if how == "heard":
        gateway.hello()
    elif how == "while unplugged":
        gateway.coordinator.connect(gateway.now_s)
    gateway.settle()
    assert [event["restart"] for event in gateway.of("link", state="restarted")] == ["watchdog"]
    assert (len(gateway.of("left")), len(gateway.of("joined"))) == (3, 6)


def test_a_silent_gateway_has_no_figures(gateway):
    gateway.run(2)
    assert gateway.of("stats")[-1]["loss_rate"] == 0
    gateway.wait(2)
    assert [gateway.of("stats")[-1][key] for key in ("report_cycle_s", "loss_rate")] == [None, None]


def test_drops_add_up_over_the_counters_wrap_a_new_session_and_a_restart(gateway):
    for gateway.dropped, gateway.session in ((65_000, 7), (10, 7), (10, 8)):
        gateway.superframe()
    gateway.reboot()
    gateway.settle().dropped = 4
    gateway.run(1.5)
    assert gateway.of("stats")[-1]["dropped"] == 65_536 + 10 + 4


@pytest.mark.parametrize(
    ("version", "cure"), [(VERSION - 1, ": run `rangeslot flash` on it"), (VERSION + 1, ": upgrade rangeslot")]
)
def test_firmware_of_another_version_is_told_apart_once_with_the_cure(version, cure):
    gateway = ScriptedGateway()
    for _ in range(5):
        assert gateway.listen().kind == "greet"
        gateway.feed(framing.frame(bytes([version, 0x81, 0]) + b"a layout that we do not know"))
        gateway.wait(0.5)
    (fault,) = gateway.of("link", state="fault")
    assert f"protocol version {version}" in fault["message"] and cure in fault["message"]


def test_a_node_of_another_version_is_named_with_the_cure(gateway):
    gateway.say("refused", {"reason": "protocol", "profile": profile(9, protocol=VERSION + 1), "flight": 0})
    (warning,) = gateway.of("warning", board=name(9), cause="protocol")
    assert "rangeslot flash" in warning["message"]


def test_a_claim_refused_as_invalid_is_a_fault_and_is_not_repeated():
    gateway = ScriptedGateway()
    gateway.obey(gateway.listen())
    gateway.ack(gateway.listen(), "invalid")
    gateway.run(3)
    assert kinds(gateway.commands).count("claim") == 1
    assert len(gateway.of("link", state="fault")) == 1 and "claim" in gateway.coordinator.trouble


def test_a_planner_that_crashes_is_a_warning_and_is_tried_again(gateway):
    del gateway.profiles[2]
    while not gateway.coordinator.take_job():
        gateway.wait(0.1)
        gateway.say("tick", gateway.tick_body())
    gateway.coordinator.finish_job(MemoryError())
    gateway.run(8)
    assert "MemoryError" in gateway.of("warning", cause="planning")[0]["message"]
    assert len(gateway.of("schedule")[-1]["delays_s"]) == 2


def test_a_slow_boot_is_not_held_against_a_board_after_the_next(gateway):
    gateway.profiles[2] = profile(2, token=5, access_us=65_535, compute_us=65_535)
    gateway.run(3)
    assert gateway.of("warning", cause="planning")
    gateway.profiles[2] = profile(2, token=6)
    gateway.run(7)
    assert gateway.settled and gateway.coordinator.network.members[2].pace.access_us == 60


def test_our_own_commands_echoed_by_a_prompt_are_no_answer():
    gateway = ScriptedGateway()
    gateway.wait(3)
    gateway.feed(GREETING + wire.encode("release", {}))
    assert (gateway.coordinator.heard_s, gateway.events) == (0, [])


def test_a_flood_of_refusals_is_bounded(gateway):
    for number in range(700):
        stranger = {**profile(0), "identity": number.to_bytes(12, "little")}
        gateway.say("refused", {"reason": "full", "profile": stranger, "flight": 0})
    assert len(gateway.of("warning", cause="full")) == 512
