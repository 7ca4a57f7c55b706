import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangeslot_protocol import air, framing, wire
from rangeslot_protocol.framing import Deframer, Noise
from rangeslot_protocol.message import ProtocolError

packets = st.binary(min_size=3, max_size=240)


def test_a_frame_is_cobs_of_the_packet_and_the_ccitt_check_value():
    assert framing.frame(b"123456789") == b"\x00\x0c123456789\x29\xb1\x00"


@given(st.lists(st.tuples(st.binary(max_size=600), packets), max_size=5), st.integers(1, 300))
def test_noise_between_frames_costs_no_frame_however_the_stream_is_cut(pieces, size):
    stream = b"".join(noise + framing.frame(packet) for noise, packet in pieces)
    deframer = Deframer()
    found = [item for at in range(0, len(stream), size) for item in deframer.feed(stream[at : at + size])]
    assert [item for item in found if not isinstance(item, Noise)] == [packet for _, packet in pieces]


@given(packets, st.data())
def test_a_damaged_frame_is_noise_and_the_next_one_arrives(packet, data):
    damaged = bytearray(framing.frame(packet))
    damaged[data.draw(st.integers(1, len(damaged) - 2))] ^= data.draw(st.integers(1, 255))
    found = Deframer().feed(bytes(damaged) + framing.frame(b"next"))
    assert [item for item in found if not isinstance(item, Noise)] == [b"next"]


def test_endless_noise_is_given_up_rather_than_kept():
    deframer = Deframer()
    assert sum(len(item.data) for _ in range(100) for item in deframer.feed(b"x" * 1000)) == 100_000


def test_released_bytes_keep_their_meaning():
    packet = bytes.fromhex("010807034840")
    assert wire.encode("calibrate", {"address": 3, "antenna_delay": 16456}, 7) == framing.frame(packet)
    frame = bytes.fromhex("418800 5352 ffff 0009 36 0e 034840")
    assert air.encode("trim", {"address": 3, "antenna_delay": 16456}, network=0x5253, source=0, session=9) == frame


def test_fields_appended_by_a_later_release_are_ignored():
    assert wire.decode(bytes.fromhex("018200 050009 ffff")).body.version == 9


def test_another_version_is_told_apart_from_damage():
    with pytest.raises(wire.VersionError) as caught:
        wire.decode(bytes.fromhex("028100"))
    assert caught.value.version == 2


def test_a_value_that_a_board_could_not_hold_is_refused():
    with pytest.raises(ProtocolError):
        wire.encode("commit", {"timetable": {"purpose": "rest", "period": 2**30}})


def test_a_frame_over_127_bytes_is_refused():
    report = {"cycle": 0, "held": 0, "sent": 0, "first": 0, "payload": bytes(3), "echoes": [0] * 26}
    assert len(air.encode("report", report | {"payload": bytes(2)}, network=1, source=1, session=1)) == 125
    with pytest.raises(ProtocolError, match="exceeds"):
        air.encode("report", report, network=1, source=1, session=1)


def test_a_forwarded_frame_comes_decoded_unless_it_is_damaged():
    def forward(frame):
        (packet,) = Deframer().feed(wire.encode("frame", {"frame": frame}))
        return wire.decode(packet)

    trim = air.encode("trim", {"address": 3, "antenna_delay": 16400}, network=1, source=0, session=0)
    assert (forward(trim).forwarded.kind, forward(trim).forwarded.body.antenna_delay) == ("trim", 16400)
    assert (forward(trim[:-1]).forwarded, forward(trim[:-1]).body.frame) == (None, trim[:-1])
