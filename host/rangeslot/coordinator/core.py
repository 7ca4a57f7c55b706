"""The conversation with the gateway: claim it, follow its network, and push schedules."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from rangeslot.coordinator import advice
from rangeslot.coordinator.claim import Claim
from rangeslot.coordinator.events import Event
from rangeslot.coordinator.feed import RangeFeed
from rangeslot.coordinator.network import Network, stored_radio
from rangeslot.coordinator.notices import Notices
from rangeslot.coordinator.options import Options
from rangeslot.coordinator.planning import Plan
from rangeslot.coordinator.policy import Job, Policy
from rangeslot.coordinator.replica import Replica
from rangeslot.coordinator.requests import GREETING, Command, Requests
from rangeslot.coordinator.stats import Stats
from rangeslot.errors import InputError
from rangeslot_protocol import wire
from rangeslot_protocol.fields import NO_SLOT, RANGED_REPORTS
from rangeslot_protocol.framing import Deframer, Noise
from rangeslot_protocol.message import Message, ProtocolError

_GREET_S = 0.4
_SILENCE_S = 1.5  # with no message for this long, ask the board what has become of it
_AWAKE_S = 0.25  # no board boots so fast, so a command sent this soon after a message meets running firmware
_STATS_S = 1.0
_DELAYS_IN_A_COMMAND = 16  # short enough to get through a noisy line
_REPLAN_PAUSE_S = 5.0
_MOST_NAMED = 1024


class Coordinator:
    """Feed it with `receive` and `advance`; write what `output` gives; run what `take_job` gives and hand it back.

    With `automatic` off it plans nothing by itself and streams no ranges, and its owner calls `push`. `forward` and
    `measure_cycles` choose the gateway's optional news. `observers` see every message. `trouble` ends a sentence about
    the gateway while that cannot be used. In a `rehearsal` the gateway runs alone, and no other board heeds it.
    """

    def __init__(
        self,
        options: Options,
        *,
        automatic: bool = True,
        forward: str = "payloads",
        measure_cycles: bool = False,
        effort: float | None = None,
        rehearsal: bool = False,
    ) -> None:
        self.network = Network(options)
        self.observers: list[Callable[[Message], None]] = []
        self.heard_s = 0.0
        self._stats = Stats(self.network)
        self._policy = Policy(self.network, self._stats.links, effort)
        self._automatic = automatic
        self._tap = {"forward": forward, "cycles": int(measure_cycles)}
        self._requests = Requests()
        self._feed = RangeFeed(self.network, self._requests, self._emit, self._caution)
        self._replica = Replica(self.network, self._stats, self._feed, self._requests, self._emit)
        self._notices = Notices(self.network, self._replica.warner, self._requests)
        steps = (self._on_asked, self._on_claimed, self._on_unclaimed)
        self._claim = Claim("rehearse" if rehearsal else "claim", self.network, self._requests, self._emit, *steps)
        self._deframer = Deframer()
        self._events: list[Event] = []
        self._job: Job | None = None
        self._planning_for: list[tuple[int, bytes]] | None = None
        self._token: int | None = None  # of the gateway's present boot
        self._pushing = False
        self._now_s = self._greet_s = self._paused_until_s = 0.0
        self._stats_s: float | None = None
        self._cautions: set[str] = set()
        self._named_old: set[str] = set()

    def connect(self, now_s: float) -> None:
        """A port has been opened, for the first time or again."""
        self._now_s = self._greet_s = self.heard_s = now_s
        self.disconnect()

    def disconnect(self) -> None:
        """The port has gone. What is known of the network is kept, to be confirmed on the next."""
        self._deframer = Deframer()
        self._job = self._planning_for = None
        self._feed.new_port()
        self._claim.forget_board()

    def receive(self, data: bytes, now_s: float) -> None:
        self._now_s = now_s
        for packet in self._deframer.feed(data):
            if isinstance(packet, Noise):
                self._on_noise(packet.data)
                continue
            try:
                message = wire.decode(packet, packed_entries=True)
            except wire.VersionError as error:
                self._claim.fail(advice.other_version(error.version))
            except ProtocolError:
                self._stats.damaged += 1
            else:
                if message.kind in wire.NEWS.kinds:  # a prompt echoes our own commands
                    self.heard_s = now_s
                    self._on_message(message)

    def advance(self, now_s: float) -> None:
        """Let time pass."""
        self._now_s = now_s
        if self._automatic:
            self._feed.advance(now_s)
            if self.claimed:
                self._feed.steer(now_s)
        if self._stats_s is None:
            self._stats_s = now_s + _STATS_S if self.claimed else None
        elif now_s >= self._stats_s:
            self._stats_s = max(self._stats_s + _STATS_S, now_s + _STATS_S / 2)
            self._emit("stats", **self._stats.take(live=self.listening))

    def output(self) -> bytes:
        """Bytes for the port."""
        quiet_s = self._now_s - self.heard_s
        claiming = self._claim.pending
        running = self.claimed or (claiming and self.hello.gateway)  # it speaks once a superframe
        lost = quiet_s > (_SILENCE_S if running else _GREET_S) or not (self.claimed or claiming)
        if lost and self._now_s >= self._greet_s:
            self._greet_s = self._now_s + _GREET_S
            self._requests.rewind()  # or a repeated commit would run again, on delays that are not its own
            return GREETING
        deaf = lost or quiet_s > _AWAKE_S or self._feed.speed.switching(self._now_s)
        return b"" if deaf else self._requests.output(self._now_s)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def take_job(self) -> Job | None:
        """Planning to do away from the link. Its plan or its exception goes to `finish_job`."""
        job, self._job = self._job, None
        return job

    def finish_job(self, result: Plan | Exception) -> None:
        current = self._planning_for == self._roll()
        self._planning_for = None
        if isinstance(result, Exception):
            self._on_planning_failure(result)
        elif current and self.claimed:
            try:
                self.push(result)
            except InputError as error:
                self._on_planning_failure(error)

    def replan(self) -> None:
        """Replace an adopted schedule even if it holds, once its boards have reported their pace."""
        self._policy.replanning = True

    @property
    def hello(self) -> Any:
        """The board's last, or None."""
        return self._claim.hello

    @property
    def trouble(self) -> str | None:
        return self._claim.trouble

    @property
    def claimed(self) -> bool:
        return self._claim.held

    @property
    def calling_roll(self) -> bool:
        """The claim waits until we know that every board can take the new radio settings."""
        return self._claim.roll_call is not None

    @property
    def baud(self) -> int:
        """The rate that the port must have before `output` is written."""
        return self._feed.speed.baud

    @property
    def listening(self) -> bool:
        """The gateway is ours and has spoken lately."""
        return self.claimed and self._now_s <= self.heard_s + _SILENCE_S

    @property
    def ready(self) -> bool:
        """The gateway is ours, we know all its members, and no schedule is on its way."""
        return self.claimed and self._replica.complete and not self._pushing and not self._replica.coming

    def push(self, plan: Plan) -> None:
        """Hand a schedule out. A `schedule` event follows when the boards have switched to it."""
        roll = self._roll()
        delays = [{"delay": plan.delays.get(address, NO_SLOT)} for address in range(plan.timetable["span"])]
        commands: list[Command] = [
            ("delays", {"first": first, "delays": delays[first : first + _DELAYS_IN_A_COMMAND]})
            for first in range(0, len(delays) if plan.cycles else 0, _DELAYS_IN_A_COMMAND)
        ]

        def committed(ack: Any) -> None:
            self._pushing = False
            if ack.result == "done":
                kept = {address for address, _ in set(roll) & set(self._roll())}
                still = {address: delay for address, delay in plan.delays.items() if address in kept}
                self._replica.coming = replace(plan, version=ack.version, delays=still)
            else:
                self._on_refusal(ack)

        commit: dict[str, Any] = {"timetable": plan.timetable, "ranges": plan.ranges or None}
        if plan.sealed:
            commit |= {"ranges": plan.ranges, "sealed": 1}
        try:
            self._requests.add_series([*commands, ("commit", commit)], committed)
        except ProtocolError as error:
            raise InputError(advice.TOO_LONG) from error
        self._pushing = True
        self._policy.replanning = False

    def calibrate(self, address: int, antenna_delay: int) -> None:
        """Send a board its antenna delay. It has been stored once the member's `antenna_delay` shows it."""
        self._requests.add("calibrate", {"address": address, "antenna_delay": antenna_delay})

    def _roll(self) -> list[tuple[int, bytes]]:
        return sorted((address, member.profile.identity) for address, member in self.network.members.items())

    def _emit(self, kind: str, **data: Any) -> None:
        self._events.append(Event(kind, self._now_s, data))

    def _on_noise(self, data: bytes) -> None:
        self._stats.damaged += 1
        text = data.decode("ascii", "replace")
        if "\n" in text and sum(c.isascii() and (c.isprintable() or c.isspace()) for c in text) > 0.7 * len(text):
            self._emit("link", state="text", message=text.strip())

    def _on_message(self, message: Message) -> None:
        if message.kind == "tick":
            self._requests.note_tick()
        if message.kind == "hello":
            self._on_hello(message.body)
        elif message.kind == "ack":
            if self.claimed and (sent_s := self._requests.sent_s(message.body)) is not None:
                self._feed.note_ack(message.body, sent_s, self._now_s)
            self._requests.acknowledge(message.body)
        elif self.claimed and message.kind == "ranges":
            self._feed.note_ranges(message.body)
        elif self.claimed and message.forwarded and message.forwarded.kind == "notice":
            self._notices.take(message.forwarded)
        elif self.claimed:
            self._replica.take(message, adopt=not self._pushing)
            if message.kind == "tick":
                if self._automatic:
                    self._feed.note_tick(message.body, self._now_s)
                    self._name_old_boards()
                if self.ready and (rest := self._policy.wider_rest(self._claim.first_slot_ps)):
                    self.push(rest)
                self._consider_planning()
        if self._claim.pending:
            self._claim.take(message)
        for observer in self.observers:
            observer(message)

    def _name_old_boards(self) -> None:
        """Once the schedule has all the members, so that one warning names them all."""
        members, running = self.network.members, self.network.running
        if running and running.cycles and all(member.abilities is not None for member in members.values()):
            old = [member.name for member in members.values() if not (member.abilities or 0) & RANGED_REPORTS]
            if self._named_old.issuperset(old) or len(self._named_old) > _MOST_NAMED:
                return
            self._named_old.update(old)
            self._emit("warning", board=None, cause="firmware", message=advice.old_firmware(sorted(old)))

    def _consider_planning(self) -> None:
        idle = self.ready and self._planning_for is None and self.network.time_s >= self._paused_until_s
        try:
            if self._automatic and idle and (job := self._policy.decide()):
                self._job, self._planning_for = job, self._roll()
        except Exception as error:  # the boards run on without a planner, and so does the host
            self._on_planning_failure(error)

    def _on_planning_failure(self, error: Exception) -> None:
        self._paused_until_s = self.network.time_s + _REPLAN_PAUSE_S
        self.network.forget_paces()
        message = str(error) if isinstance(error, InputError) else advice.planner_failed(error)
        self._emit("warning", board=None, cause="planning", message=message)

    def _on_hello(self, hello: Any) -> None:
        restarted = self._token not in (None, hello.profile.token)
        self._token = hello.profile.token
        self.network.gateway_abilities = hello.abilities or 0
        if restarted:
            self._stats.note_restart()
            cause = str(hello.profile.restart)
            self._emit("link", state="restarted", restart=cause, message=f"the gateway has restarted ({cause})")
        self._claim.note_hello(hello, restarted)
        if restarted or (not hello.gateway and not self._claim.pending):
            self._replica.clear()
        self._claim.ask()

    def _on_unclaimed(self) -> None:
        self._replica.doubt()
        self._pushing = False

    def _on_asked(self, hello: Any) -> None:
        self._feed.new_claim(None if hello.gateway else self._now_s)
        if hello.bad_settings:
            self._emit("warning", board=None, cause="settings", message=f"the gateway {advice.BAD_SETTINGS}")
        radio = asdict(self.network.radio)
        self._caution("radio", advice.unspecified_preamble(radio))
        if hello.antenna_delay:
            self._caution("calibration", advice.stale_calibration(stored_radio(hello), radio))

    def _caution(self, cause: str, message: str | None) -> None:
        """Warn once, however often the gateway is claimed."""
        if message and message not in self._cautions:
            self._cautions.add(message)
            self._emit("warning", board=None, cause=cause, message=message)

    def _on_claimed(self) -> None:
        self._emit("link", state="up", message="the gateway is claimed")
        self._requests.add("tap", self._tap)

    def _on_refusal(self, ack: Any) -> None:
        if ack.result == "invalid":
            self._paused_until_s = self.network.time_s + _REPLAN_PAUSE_S
            self._emit("warning", board=None, cause="refused", message=f"the gateway {advice.refuses('schedule')}")
        else:
            self._claim.drop()
