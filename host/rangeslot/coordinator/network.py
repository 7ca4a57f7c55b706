"""What the host knows of the network: its members, their ranges and their pace."""

from collections import deque
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from rangeslot import timing
from rangeslot.coordinator.options import Options
from rangeslot.coordinator.planning import Plan, Snapshot
from rangeslot.coordinator.ranges import RangeMatrix
from rangeslot.coordinator.rounds import SHORT_ECHO_RADIUS_M, fewest_ranges
from rangeslot.radio import RadioSettings
from rangeslot.timing import Pace, Report
from rangeslot_protocol.fields import MAX_BOARDS, NO_RANGE, RANGED_REPORTS, Counters

COUNTERS = tuple(member.name for member in Counters.subcons)
_BOOT_MEMORY_S = 600.0
_REMEMBERED = 1024  # boards that have left
_CYCLES_SHARE = 0.905  # of a settled superframe
_BEACONS, _STRAY_BEACONS = 12, 2  # of the last twelve, two may have been slowed by a pause


def board_id(profile: Any) -> str:
    """The processor's unique id in hex, as `machine.unique_id()` gives it: 6 bytes on an ESP32, 8 on an RP2040."""
    unique_id = bytes(profile.identity[:8])
    return (unique_id[:6] if unique_id[6:] == b"\0\0" else unique_id).hex()


def stored_radio(hello: Any) -> dict[str, int]:
    """A board's radio settings as it states them, unchecked."""
    return {setting.name: hello.radio[setting.name] for setting in fields(RadioSettings)}


def board_key_id(hello: Any) -> str | None:
    """None for a board that has no key."""
    return bytes(hello.key_id).hex() if any(hello.key_id or b"") else None


def unwrapped(total: int, low_bits: int) -> int:
    """A running total, brought up to date from a board's 16-bit counter."""
    return total + (low_bits - total) % 65536


@dataclass
class Member:
    """A board that has joined. `antenna_delay` is 0 without calibration. It and `abilities` are None until told."""

    address: int
    name: str
    id: str
    profile: Any
    flight_ps: int
    pace: Pace
    antenna_delay: int | None = None
    abilities: int | None = None
    counters: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTERS, 0))
    boots_s: list[float] = field(default_factory=list)
    warned_at: dict[str, int] = field(default_factory=dict)  # a counter's value at its last warning
    _stated_us: tuple[int, int] | None = None

    def note_pace(self, service_us: int, busy_us: int) -> None:
        """A longer time counts once it has been stated twice, or a run of bad luck would widen the schedule."""
        before_us = self._stated_us or (service_us, busy_us)
        self._stated_us = service_us, busy_us
        self.pace = replace(self.pace, service_us=min(service_us, before_us[0]), busy_us=min(busy_us, before_us[1]))


class Network:
    """`time_s` is the sum of the superframes that the gateway has reported: it stands still while they do."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.radio = options.radio or RadioSettings()
        self.members: dict[int, Member] = {}
        self.ranges = RangeMatrix(MAX_BOARDS)
        self.running: Plan | None = None
        self.gateway_abilities = 0
        self.time_s = 0.0
        self.joined_s = 0.0
        self.beacons_us: deque[int] = deque(maxlen=_BEACONS)  # what the gateway needed for its last ones
        self._past: dict[bytes, Member] = {}

    def add(self, address: int, profile: Any, flight_ticks: int) -> Member:
        """A board has joined, for the first time or again. What it measured of its own pace still holds."""
        before = self.members.get(address) or self._past.pop(profile.identity, None)
        identifier = board_id(profile)
        if self.twin_of(profile):
            identifier += "-" + bytes(profile.identity[8:]).hex()
        pace = Pace(profile.access_us, profile.compute_us)
        name = self.options.names.get(identifier, identifier)
        member = Member(address, name, identifier, profile, timing.ticks_to_ps(flight_ticks), pace)
        if before:
            if not any(other.id == before.id and other is not before for other in self.members.values()):
                member.name, member.id = before.name, before.id
            member.boots_s = [boot_s for boot_s in before.boots_s if boot_s > self.time_s - _BOOT_MEMORY_S]
            if before.profile.token == profile.token:
                member.counters, member.warned_at = before.counters, before.warned_at
                member.abilities = before.abilities
            else:
                member.boots_s.append(self.time_s)
            if before.profile.payload_bytes == profile.payload_bytes:
                member.pace = replace(pace, service_us=before.pace.service_us, busy_us=before.pace.busy_us)
        self.members[address] = member
        self.joined_s = self.time_s
        return member

    def forget_paces(self) -> None:
        """Go by the boards' boot figures until they report again: one from an earlier boot may be far too slow."""
        for member in self.members.values():
            member.pace = Pace(member.pace.access_us, member.pace.compute_us)

    def twin_of(self, profile: Any) -> Member | None:
        """Another board with the same unique id, as boards with cloned flash chips have."""
        others = (m for m in self.members.values() if m.profile.identity != profile.identity)
        return next((member for member in others if member.id == board_id(profile)), None)

    def remove(self, address: int) -> Member:
        member = self.members.pop(address)
        self._past[member.profile.identity] = member
        if len(self._past) > _REMEMBERED:
            del self._past[next(iter(self._past))]
        self.ranges.forget(address)
        if self.running:
            self.running.delays.pop(address, None)
        return member

    def note_telemetry(self, member: Member, telemetry: Any) -> None:
        member.antenna_delay = telemetry.antenna_delay
        member.abilities = telemetry.abilities or 0
        for name, total in member.counters.items():
            member.counters[name] = unwrapped(total, telemetry.counters[name])
        if telemetry.service_us and telemetry.busy_us:
            member.note_pace(telemetry.service_us, telemetry.busy_us)
        for peer, link in enumerate(telemetry.links, telemetry.first):
            if peer in self.members and peer != member.address:
                metres = None if link.range_mm == NO_RANGE else link.range_mm / 1000
                self.ranges.note(member.address, peer, metres, self.time_s)

    def ranges_m(self) -> dict[str, dict[str, float]]:
        """Every known range, under both of its boards."""
        addresses = sorted(self.members)
        names = [self.members[address].name for address in addresses]
        rows = np.round(self.ranges.metres(addresses), 3).tolist()
        return {
            name: {peer: metres for peer, metres in zip(names, row, strict=True) if not np.isnan(metres)}
            for name, row in zip(names, rows, strict=True)
        }

    @property
    def introduced(self) -> bool:
        """Whether we know what kind of report the members can send. An old gateway settles that alone."""
        told = (member.abilities is not None for address, member in self.members.items() if address)
        return not self._may_carry_ranges() or all(told)

    def _may_carry_ranges(self) -> bool:
        return bool(self.gateway_abilities & RANGED_REPORTS) and self.options.radius_m <= SHORT_ECHO_RADIUS_M

    def report(self) -> Report:
        """The one to plan for. Needs the gateway among the members."""
        members = [self.members[address] for address in sorted(self.members)]
        span, payload_bytes = members[-1].address + 1, max(member.profile.payload_bytes for member in members)
        options = self.options
        carrying = partial(
            Report.for_span, self.radio, span, options.echoes, payload_bytes, sealed=options.seal_reports
        )
        if not self._may_carry_ranges() or not all((m.abilities or 0) & RANGED_REPORTS for m in members[1:]):
            return carrying(0)
        least = carrying(1)
        packet_ps = max((least.packet_ps(m.pace) for m in members if m.pace.measured), default=least.airtime_ps)
        cycle_s = len(members) * (packet_ps + timing.GUARD_PS) / 1e12 / _CYCLES_SHARE
        return carrying(fewest_ranges(span, len(members), least.echoes, cycle_s, self.options.hz))

    def slot_ps(self, pace: Pace, radio: RadioSettings | None = None) -> int:
        return max(timing.control_slot_ps(radio or self.radio, pace, self.options.radius_m), self.beacon_slot_ps())

    def beacon_slot_ps(self) -> int:
        """The control slot that the gateway has shown it needs, or 0 so far."""
        return timing.beacon_slot_ps(max(sorted(self.beacons_us)[:-_STRAY_BEACONS], default=0))

    def snapshot(self) -> Snapshot:
        """Needs the gateway among the members."""
        addresses = sorted(self.members)
        members = [self.members[address] for address in addresses]
        low_ps, high_ps = self.ranges.flight_bounds_ps(addresses, [member.flight_ps for member in members])
        return Snapshot(
            addresses,
            [member.name for member in members],
            [member.pace for member in members],
            low_ps,
            high_ps,
            self.report(),
            max(self.slot_ps(pace) for pace in {Pace(m.pace.access_us, m.pace.compute_us) for m in members}),
        )
