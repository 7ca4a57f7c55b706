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
