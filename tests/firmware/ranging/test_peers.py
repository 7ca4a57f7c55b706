"""Ranging between `Peers` objects with exact clocks, and the viper report code against the protocol's definition."""

from array import array
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bare_firmware
from rangeslot_protocol import air

codec, memory, slots, peers, reports, bias = map(
    bare_firmware.load, ("codec", "board.memory", "mac.slots", "ranging.peers", "ranging.reports", "ranging.bias")
)
BIAS = bare_firmware.load("radio.dw1000.bias").table
RX, TX = memory.RX, memory.TX
TICKS_A_MS = 63_897_600
FIVE_METRES = 1066  # ticks


class Station:
    def __init__(self, address, span, echoes, ppm=0.0, start=0, ranges=0):
        self.address, self.state, self.io = address, array("i", [0] * len(memory.STATE)), bytearray(len(memory.IO))
        settings = {peers.ADDRESS: address, peers.SPAN: span, reports.ECHOES: echoes, reports.RANGES: ranges}
        for word, value in settings.items():
            self.state[word] = value
        self.bias = BIAS(SimpleNamespace(channel=5, prf_mhz=64, power=0))
        self.clock = lambda ticks: (start + round(ticks * (1 + ppm * 1e-6))) % 2**40
        header = codec.AirHeader()
        header.control, header.source = codec.FRAME_CONTROL, address
        header.pack(self.io, TX)

    @property
    def outliers(self):
        return self.state[peers.OUTLIERS]

    def trip(self, peer):
        return peers.trip(self.state, peer)

    def send(self, ticks, cycle=0, held=0, payload=b""):
        self.state[slots.SENT_HIGH], self.state[slots.SENT_LOW] = self.clock(ticks) >> 10, self.clock(ticks) % 2**30
        self.io[TX + 19 : TX + 19 + len(payload)] = payload
        end = reports.write(self.state, self.io, self.bias, cycle, held, len(payload))
        self.io[TX + 10] = end - TX
        return bytes(self.io[TX:end])

    def hear(self, frame, ticks):
        self.io[RX : RX + len(frame)] = frame
        self.io[memory.STAMP : memory.STAMP + 5] = bare_firmware.stamp_register(self.clock(ticks))
        return reports.hear(self.state, self.io)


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
            assert [stations[0].trip(1), stations[1].trip(0)] == pytest.approx([2 * FIVE_METRES] * 2, abs=4)
    assert [station.outliers for station in stations] == [0, 0]


@pytest.mark.parametrize("flight", [0, FIVE_METRES, 200_000_000], ids=["touching", "5 m", "938 km"])
def test_unequal_replies_and_opposite_crystals_cancel(flight):
    stations = [Station(0, 2, 1, 15, 5), Station(1, 2, 1, -15, 10**11)]
    list(exchange(stations, 10, lambda _: flight, (4, 9)))
    assert stations[0].trip(1) == pytest.approx(2 * flight, abs=4, rel=16e-6)


@pytest.mark.parametrize("ranges", [0, 2], ids=["plain", "ranged"])
@pytest.mark.parametrize(("boards", "echoes"), [(5, 1), (16, 12), (20, 7)])
def test_rotating_echoes_range_every_pair(boards, echoes, ranges):
    stations = [Station(n, boards, echoes, n - 10, n * 10**10 + 1, ranges) for n in range(boards)]
    list(exchange(stations, 20, lambda _: FIVE_METRES, [0.5] * boards))
    trips = [s.trip(peer) for s in stations for peer in range(boards) if peer != s.address]
    assert trips == pytest.approx([2 * FIVE_METRES] * (boards * (boards - 1)), abs=4)


@pytest.mark.parametrize(("boards", "ranges"), [(2, 1), (7, 1), (8, 2), (8, 3)])
def test_ranged_reports_carry_every_pair_in_one_round_with_an_age_that_is_not_too_young(boards, ranges):
    stations = [Station(n, boards, boards - 1, n - 4, n * 10**10 + 1, ranges) for n in range(boards)]
    sent = []
    for station in stations:
        station.send = lambda ticks, send=station.send: sent.append(send(ticks)) or sent[-1]
    list(exchange(stations, 12, lambda _: FIVE_METRES, [0.5] * boards))
    told = {}
    for report in map(air.decode, sent[-boards * -(-(boards // 2) // ranges) :]):
        assert (report.kind, len(report.body.ranges), len(report.body.echoes)) == ("ranged_report", ranges, boards - 1)
        for each in report.body.ranges:
            if age := each.peer_and_age >> 6:
                told[frozenset((report.header.source, each.peer_and_age & 63))] = (each.reading & 0xFFFFF) - 10_000
                assert 0.5 * boards <= age * 2**26 / TICKS_A_MS <= 0.5 * boards + 1.1  # from our last report but one
    assert list(told.values()) == pytest.approx([5000] * (boards * (boards - 1) // 2), abs=12)


def test_a_peer_at_thirty_metres_a_second_is_trailed_by_centimetres():
    stations = [Station(0, 2, 1, start=1), Station(1, 2, 1, start=10**9)]
    ticks_a_cycle = 30 * 2e-3 * FIVE_METRES / 5
    for cycle in exchange(stations, 40, lambda cycle: FIVE_METRES + round(cycle * ticks_a_cycle), (1, 1)):
        if cycle > 10:
            behind_m = (FIVE_METRES + cycle * ticks_a_cycle - stations[0].trip(1) / 2) * 5 / FIVE_METRES
            assert 0 <= behind_m < 0.1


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
        seen.append(stations[0].trip(1))
    assert seen[6:25] == pytest.approx([2 * FIVE_METRES] * 19, abs=4)
    assert stations[0].outliers > 0
    assert seen[-1] == pytest.approx(6 * FIVE_METRES, abs=4)


@pytest.mark.parametrize(
    ("channel", "measured_mm", "true_mm"),
    [(5, 5010, 5010), (2, 8140, 8140), (5, 390, 500), (5, 100_086, 100_000), (7, 390, 690)],
)
def test_the_bias_is_zero_at_the_calibration_distance_and_clamped_at_the_ends(channel, measured_mm, true_mm):
    radio = SimpleNamespace(channel=channel, prf_mhz=64, power=0)
    assert bias.corrected(BIAS(radio), measured_mm) == pytest.approx(true_mm, abs=1)
