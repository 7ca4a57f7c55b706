"""Ranging between `Peers` objects with exact clocks, and the viper report code against the protocol's definition."""

from array import array
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bare_firmware
from rangeslot_protocol import air

codec, peers_module, bias, reserve = (bare_firmware.load(name) for name in ("codec", "peers", "bias", "reserve"))
TICKS_A_MS = 63_897_600
FIVE_METRES = 1066  # ticks


class Station:
    def __init__(self, address, span, echoes, ppm=0.0, start=0):
        self.mac = SimpleNamespace(rx=bytearray(126), tx=bytearray(126), stamp=bytearray(6))
        self.counters = codec.Counters()
        peers_module.reserve = SimpleNamespace(PEERS=array("i", [0] * len(reserve.PEERS)))  # one for each board
        self.peers = peers_module.Peers(self.mac, self.counters)
        self.peers.address, self.peers.span, self.peers.echoes = address, span, echoes
        self.clock = lambda ticks: (start + round(ticks * (1 + ppm * 1e-6))) % 2**40
        header = codec.AirHeader()
        header.control, header.source = codec.FRAME_CONTROL, address
        header.pack(self.mac.tx, 1)

    def send(self, ticks, cycle=0, held=0, payload=b""):
        self.mac.sent_high, self.mac.sent_low = self.clock(ticks) >> 10, self.clock(ticks) % 2**30
        self.mac.tx[20 : 20 + len(payload)] = payload
        end = self.peers.write_report(cycle, held, len(payload))
        self.mac.tx[11] = end - 1
        return bytes(self.mac.tx[1:end])

    def hear(self, frame, ticks):
        self.mac.rx[1 : 1 + len(frame)] = frame
        self.mac.stamp[:] = bare_firmware.stamp_register(self.clock(ticks))
        return self.peers.hear(codec.REPORT, len(frame) + 1)


def exchange(stations, cycles, flight, slots_ms, shift=lambda cycle, receiver: 0):
    """Yields after each cycle. `flight` is a function of the cycle."""
    now = 0
    for cycle in range(cycles):
        for sender, slot_ms in zip(stations, slots_ms, strict=True):
            frame = sender.send(now)
            for index, receiver in enumerate(stations):
                if receiver is not sender:
                    receiver.hear(frame, now + flight(cycle) + shift(cycle, index))
            now += round(slot_ms * TICKS_A_MS)
        yield cycle


@given(
    st.integers(0, 255), st.integers(0, 255), st.binary(max_size=64), st.integers(0, 2**40 - 1), st.integers(1, 2**29)
)
def test_a_report_is_what_construct_builds(cycle, held, payload, ticks, heard_at):
    station = Station(1, 3, 2)
    other = {"cycle": 0, "held": 0, "sent": 0, "first": 0, "payload": b"", "echoes": []}
    assert station.hear(air.encode("report", other, network=0, source=2, session=0, sequence=7), heard_at)
    report = air.decode(station.send(ticks, cycle, held, payload))
    expected = {"cycle": cycle, "held": held, "sent": ticks % 2**30, "first": 0, "payload": payload}
    assert report.kind == "report"
    assert {name: report.body[name] for name in expected} == expected
    assert report.body.echoes == [0, 3 << 30 | heard_at]


@pytest.mark.parametrize("wrapping", [0, 1])
@pytest.mark.parametrize("wrap_ms", [0.5 + frame for frame in range(20)])
def test_the_clock_wrap_between_any_two_frames_changes_no_range(wrapping, wrap_ms):
    starts = [123_456_789_012, 987_654_321]
    starts[wrapping] = 2**40 - round(wrap_ms * TICKS_A_MS)
    stations = [Station(0, 2, 1, 15, starts[0]), Station(1, 2, 1, -15, starts[1])]
    for cycle in exchange(stations, 12, lambda _: FIVE_METRES, (1, 1)):
        if cycle >= 5:
            assert [stations[0].peers.trip(1), stations[1].peers.trip(0)] == pytest.approx([2 * FIVE_METRES] * 2, abs=4)
    assert [station.counters.outliers for station in stations] == [0, 0]


@pytest.mark.parametrize("flight", [0, FIVE_METRES, 200_000_000], ids=["touching", "5 m", "938 km"])
def test_unequal_replies_and_opposite_crystals_cancel(flight):
    stations = [Station(0, 2, 1, 15, 5), Station(1, 2, 1, -15, 10**11)]
    list(exchange(stations, 10, lambda _: flight, (4, 9)))
    assert stations[0].peers.trip(1) == pytest.approx(2 * flight, abs=4, rel=16e-6)


@pytest.mark.parametrize(("boards", "echoes"), [(5, 1), (16, 12), (20, 7)])
def test_rotating_echoes_range_every_pair(boards, echoes):
    stations = [Station(address, boards, echoes, address - 10, address * 10**10 + 1) for address in range(boards)]
    list(exchange(stations, 20, lambda _: FIVE_METRES, [0.5] * boards))
    trips = [s.peers.trip(peer) for s in stations for peer in range(boards) if peer != s.peers.address]
    assert trips == pytest.approx([2 * FIVE_METRES] * (boards * (boards - 1)), abs=4)


def test_a_borrowed_stamp_is_dropped_and_a_real_jump_is_followed():
    stations = [Station(0, 2, 1, start=1), Station(1, 2, 1, start=10**9)]
    seen = []
    for _ in exchange(
        stations,
        40,
        lambda cycle: FIVE_METRES * (1 if cycle < 25 else 3),
        (1, 1),
        lambda cycle, _: 16_000 * (cycle == 12),
    ):
        seen.append(stations[0].peers.trip(1))
    assert seen[6:25] == pytest.approx([2 * FIVE_METRES] * 19, abs=4)
    assert stations[0].counters.outliers > 0
    assert seen[-1] == pytest.approx(6 * FIVE_METRES, abs=4)


@pytest.mark.parametrize(
    ("channel", "measured_mm", "true_mm"),
    [(5, 5010, 5010), (2, 8140, 8140), (5, 390, 500), (5, 100_086, 100_000), (7, 390, 690)],
)
def test_the_bias_is_zero_at_the_calibration_distance_and_clamped_at_the_ends(channel, measured_mm, true_mm):
    radio = SimpleNamespace(channel=channel, prf_mhz=64, power=0)
    assert bias.corrected(bias.table(radio), measured_mm) == pytest.approx(true_mm, abs=1)
