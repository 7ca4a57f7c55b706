import pytest

from rangeslot_protocol import air
from scripted_gateway import ScriptedGateway


@pytest.mark.parametrize(("code", "source", "damaged"), [(0x3F, 1, 0), (0x32, 255, 0), (0x35, 9, 0), (0x35, 1, 1)])
def test_a_frame_is_damaged_only_if_it_is_a_members_and_of_a_kind_that_we_read(code, source, damaged):
    gateway = ScriptedGateway().settle()
    frame = bytearray(air.encode("grants", {"grants": []}, network=1, source=source, session=gateway.session))
    frame[9] = code
    gateway.say("frame", {"frame": bytes(frame)})
    gateway.run(1.2)
    assert gateway.of("stats")[-1]["damaged"] == damaged and gateway.settled


def test_another_schedule_under_the_same_version_is_adopted_after_an_outage():
    gateway = ScriptedGateway().settle()
    gateway.coordinator.connect(gateway.now_s)
    gateway.timetable = {**gateway.timetable, "cycles": gateway.timetable["cycles"] - 1}
    gateway.settle()
    schedule = gateway.of("schedule")[-1]
    assert (schedule["adopted"], schedule["cycles"]) == (True, gateway.timetable["cycles"])


def test_ranges_that_would_keep_for_long_go_with_the_gateway():
    gateway = ScriptedGateway(13).settle()
    gateway.run(3)
    assert all(gateway.of("ranges")[-1]["ranges_m"].values())
    gateway.coordinator.disconnect()
    gateway.wait(0.02)
    assert not any(gateway.of("ranges")[-1]["ranges_m"].values())


def test_a_gateway_that_answers_greetings_and_runs_no_superframe_has_no_figures():
    gateway = ScriptedGateway().settle()
    for _ in range(5):
        gateway.hello()
        gateway.wait(1)
    assert gateway.coordinator.listening and gateway.of("stats")[-1]["nodes"] == 0
