"""Keeps the host's picture of the network equal to the gateway's, whatever the port loses, and tells of changes."""

from collections.abc import Callable, Mapping
from typing import Any

from rangeslot import timing
from rangeslot.coordinator import advice
from rangeslot.coordinator.feed import RangeFeed
from rangeslot.coordinator.network import Member, Network, board_id
from rangeslot.coordinator.planning import Plan
from rangeslot.coordinator.requests import Requests
from rangeslot.coordinator.stats import Stats
from rangeslot.coordinator.warner import Warner
from rangeslot_protocol import air
from rangeslot_protocol.fields import DIRECT_SPI, MAX_BOARDS, NO_SLOT, RANGED_REPORTS
from rangeslot_protocol.message import Message

_ASK_EVERY_TICKS = 3
_SWITCH_TICKS = 40  # a committed schedule starts sooner than this
_RESTARTS = 3
_HANDLED = {air.MESSAGES.kinds[kind][0] for kind in ("report", "ranged_report", "telemetry")}


def _same(ours: Mapping[str, Any], told: Mapping[str, Any]) -> bool:
    return all(ours[key] == told[key] for key in ours.keys() & told.keys())


class Replica:
    """`coming` is a schedule that the gateway has accepted and not yet started."""

    def __init__(
        self, network: Network, stats: Stats, feed: RangeFeed, requests: Requests, emit: Callable[..., None]
    ) -> None:
        self.coming: Plan | None = None
        self.warner = Warner(network, emit)
        self._network = network
        self._stats = stats
        self._feed = feed
        self._requests = requests
        self._emit = emit
        self._tick: Any = None
        self._session: int | None = None
        self._unsure: set[int] = set()  # addresses whose board we must be told again
        self._schedule_unsure = False
        self._pieces: dict[int, Any] = {}
        self._since_asking = self._waited = 0

    @property
    def complete(self) -> bool:
        return self._tick is not None and not self._unsure and not self._schedule_unsure and 0 in self._network.members

    def doubt(self) -> None:
        """We have not been listening: keep what we know, and have all of it confirmed."""
        self._tick = self.coming = None
        self._pieces = {}
        self._stats.links.forget()
        self._unsure = set(self._network.members)
        self._schedule_unsure = self._network.running is not None

    def clear(self) -> None:
        """The gateway's network is gone."""
        for address in list(self._network.members):
            self._remove(address)
        self._network.running = self._session = None
        self._network.beacons_us.clear()
        self.doubt()

    def take(self, message: Message, adopt: bool) -> None:
        body = message.body
        if message.kind == "tick":
            self._on_tick(body, adopt)
        elif message.kind == "member" and body.address < MAX_BOARDS:
            self._on_member(body)
        elif message.kind == "running":
            self._on_running(body)
        elif message.kind == "refused":
            name = self._network.options.names.get(board_id(body.profile), board_id(body.profile))
            self.warner.warn(name, str(body.reason), advice.refusal(body, self._network.options.radius_m))
        elif message.forwarded:
            self._on_frame(message.forwarded)
        elif message.kind == "frame" and self._is_damaged(body.frame):
            self._stats.damaged += 1

    def _is_damaged(self, frame: bytes) -> bool:
        """Of a frame that does not decode. Other kinds and other senders are not ours to judge."""
        if len(frame) < air.Header.sizeof():
            return True
        header = air.Header.parse(frame)
        return header.kind in _HANDLED and header.source in self._network.members

    def _on_tick(self, tick: Any, adopt: bool) -> None:
        network = self._network
        if self._session not in (None, tick.session):
            self.clear()
        self._session = tick.session
        self._tick = tick
        network.time_s += timing.grid_to_s(tick.period)
        if tick.beacon_us:
            network.beacons_us.append(tick.beacon_us)
        self._stats.note_tick(tick)
        bits = int.from_bytes(tick.members, "little")
        present = {address for address in range(MAX_BOARDS) if bits >> address & 1}
        for address in network.members.keys() - present:
            self._remove(address)
        self._unsure = (self._unsure | (present - network.members.keys())) & present

        self._waited = self._waited + 1 if self.coming else 0
        if self.coming and self.coming.version == tick.version:
            self._start(self.coming, adopted=False)
        elif self._waited > _SWITCH_TICKS:
            self.coming = None
        elif not tick.version:
            network.running, self._schedule_unsure = None, False
        elif adopt and not self.coming and (not network.running or network.running.version != tick.version):
            self._schedule_unsure = True
        self._ask()

    def _ask(self) -> None:
        self._since_asking = self._since_asking + 1 if self._unsure or self._schedule_unsure else 0
        if self._since_asking >= _ASK_EVERY_TICKS and not self._requests:
            self._since_asking = 0
            members = sum(1 << address for address in self._unsure).to_bytes(MAX_BOARDS // 8, "little")
            self._requests.add("describe", {"members": members, "schedule": int(self._schedule_unsure)})

    def _on_member(self, body: Any) -> None:
        network = self._network
        profile = body.profile
        self._unsure.discard(body.address)
        self._schedule_unsure |= network.running is not None  # had it been dropped meanwhile, its slot is gone
        for address, member in list(network.members.items()):
            if (member.profile.identity == profile.identity) != (address == body.address):
                self._remove(address)
        known = network.members.get(body.address)
        if known and known.profile.token == profile.token:
            return
        self._stats.links.forget(body.address)
        twin = network.twin_of(profile)
        member = network.add(body.address, profile, body.flight)
        self._emit("joined", board=member.name, id=member.id, address=member.address, restart=str(profile.restart))
        if twin:
            self.warner.warn(member.name, "duplicate_id", advice.twin(twin.name))
        restarts = len(member.boots_s) + profile.false_starts
        if restarts >= _RESTARTS:
            self.warner.warn(member.name, "restarts", advice.restarts(restarts, str(profile.restart)))

    def _remove(self, address: int) -> None:
        member = self._network.remove(address)
        self._feed.forget(address)
        self._stats.links.forget(address)
        if self.coming:
            self.coming.delays.pop(address, None)
        self._emit("left", board=member.name, id=member.id)

    def _on_running(self, piece: Any) -> None:
        """Put the running schedule together from its pieces, once the members that it names are known."""
        timetable = {name: value for name, value in piece.timetable.items() if not name.startswith("_")}
        possible = timetable["period"] and timetable["slot"] and (timetable["cycle"] or not timetable["cycles"])
        if self._tick is None or not piece.version or not possible:
            return
        self._pieces = {first: old for first, old in self._pieces.items() if old.version == piece.version}
        self._pieces[piece.first] = piece
        delays = {
            address: entry.delay
            for part in self._pieces.values()
            for address, entry in enumerate(part.delays, part.first)
        }
        network = self._network
        if self._unsure or not delays.keys() >= network.members.keys():
            return
        self._pieces = {}
        self._schedule_unsure = False
        slots = {address: delays[address] for address in network.members if delays[address] != NO_SLOT}
        known = network.running
        # Versions come round again, and another host may have used the gateway while we could not hear it.
        if known and known.version == piece.version and _same(known.timetable, timetable):
            known.delays.clear()
            known.delays.update(slots)
        elif not self.coming:
            plan = Plan(timetable, slots, None, piece.version, len(slots), piece.ranges or 0, bool(piece.sealed))
            self._start(plan, adopted=True)

    def _start(self, plan: Plan, adopted: bool) -> None:
        network = self._network
        network.running = plan
        self.coming = None
        if not adopted:
            self._stats.links.note_start()
        delays = plan.delays.items() if plan.cycles else ()
        self._emit(
            "schedule",
            version=plan.version,
            purpose=plan.purpose,
            scheduler=plan.scheduler,
            adopted=adopted,
            delays_s={network.members[address].name: timing.grid_to_s(delay) for address, delay in delays},
            packet_s=plan.seconds("packet"),
            guard_s=plan.seconds("guard"),
            report_cycle_s=plan.seconds("cycle"),
            superframe_s=plan.seconds("period"),
            cycles=plan.cycles,
        )

    def _on_frame(self, frame: Message) -> None:
        member = self._network.members.get(frame.header.source)
        if not member:
            return
        if frame.kind in ("report", "ranged_report") and frame.body.payload:
            self._emit("payload", board=member.name, hex=frame.body.payload.hex())
        elif frame.kind == "telemetry" and frame.body.token != member.profile.token & 0xFFFF:
            self._unsure.add(member.address)
        elif frame.kind == "telemetry":
            self._network.note_telemetry(member, frame.body)
            self._stats.note_telemetry(member.address, frame.body)
            self._feed.note_telemetry(member, frame.body)
            self._check_health(member)

    def _check_health(self, member: Member) -> None:
        slow = (member.abilities or 0) & (RANGED_REPORTS | DIRECT_SPI) == RANGED_REPORTS  # older firmware does not say
        warn = self.warner.warn
        if slow and "slow_spi" not in member.warned_at and warn(member.name, "slow_spi", advice.SLOW_SPI):
            member.warned_at["slow_spi"] = 1
        for counter, least, words in (
            ("recoveries", _RESTARTS, advice.recoveries(member.counters["recoveries"])),
            ("hook_errors", 1, advice.HOOK_FAILS),
        ):
            count = member.counters[counter]
            if count >= member.warned_at.get(counter, 0) + least and warn(member.name, counter, words):
                member.warned_at[counter] = count
