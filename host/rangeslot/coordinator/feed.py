"""Gets ranges from the gateway at the user's rate, by the stream or else from the polls, and makes their events."""

import math
from collections.abc import Callable
from typing import Any

from rangeslot import timing
from rangeslot.coordinator import advice
from rangeslot.coordinator.clock import GatewayClock
from rangeslot.coordinator.network import Member, Network
from rangeslot.coordinator.planning import Plan
from rangeslot.coordinator.readings import Readings
from rangeslot.coordinator.requests import Requests
from rangeslot.coordinator.rounds import ENTRY_BYTES, Rounds
from rangeslot.coordinator.speed import FAST_BAUD, PortSpeed
from rangeslot_protocol.fields import MAX_BOARDS

LINKS_IN_AN_ANSWER = 13

_PING_S = 0.33
_NO_STREAM = {"round": 0, "every": 0}
_NOTHING = {"members": bytes(MAX_BOARDS // 8), "schedule": 0}
_USUAL_SUPERFRAME_S = 0.1
_POLLS = 3  # in a superframe
_UNHEARD_S, _UNHEARD_SUPERFRAMES = 1.5, 2.5  # with no tick, after which no range stands
_STALE_S, _STALE_SUPERFRAMES = 1.0, 3
_KEPT, _GONE = 0.75, 0.95  # of the limit: an event leaves out what is past the first, and is forced by the second
_CATCH_UP_S = 0.05  # rounds pause for the control slots
_MOST_HELD = 256
_NEARLY = 0.95


def poll_round_s(running: Plan) -> float:
    """How long the polls take to bring every board's every link."""
    answers = math.ceil(running.timetable["span"] / LINKS_IN_AN_ANSWER)
    return running.seconds("period") * math.ceil(len(running.delays) / _POLLS) * answers


class RangeFeed:
    """`caution(cause, message)` warns once."""

    def __init__(
        self, network: Network, requests: Requests, emit: Callable[..., None], caution: Callable[[str, str], None]
    ) -> None:
        self.speed = PortSpeed(requests)
        self._network = network
        self._requests = requests
        self._emit = emit
        self._caution = caution
        self._clock = GatewayClock()
        self._readings = Readings()
        self._rounds: Rounds | None = None
        self._superframe_s = _USUAL_SUPERFRAME_S
        self._poll_round_s = self._round_period_s = 0.0
        self._stale_s = _STALE_S
        self._wanted = self._ordered = _NO_STREAM
        self._load_bytes_s = self._bytes_s = 0.0
        self._held: list[tuple[float, bytes]] = []  # the messages of a round wait for its end
        self._ended = 0  # how many of them belong to whole rounds
        self._pinged_s = self._round_s = self._due_s = self._ticked_s = -math.inf
        self._oldest_s = math.inf
        self._lagging = self._told_of_rate = False

    def new_port(self) -> None:
        self._ticked_s = -math.inf
        self.speed = PortSpeed(self._requests)

    def new_claim(self, founded_s: float | None) -> None:
        """Its `tap` stops the stream. `founded_s` is now, unless the gateway is already running a network."""
        self._clock = GatewayClock()
        self._readings.born_s = -math.inf if founded_s is None else founded_s
        self._wanted = self._ordered = _NO_STREAM
        self._rounds = None
        self._held, self._ended, self._load_bytes_s = [], 0, 0.0

    def forget(self, address: int) -> None:
        self._readings.forget(address)

    def note_ack(self, ack: Any, sent_s: float, now_s: float) -> None:
        self._clock.note_ack(sent_s, ack.received_us, now_s)
        self.speed.note_ack(sent_s, now_s)
        self._lagging = False

    def note_tick(self, tick: Any, now_s: float) -> None:
        clock, running = self._clock, self._network.running
        self._ticked_s = now_s
        clock.note_tick(timing.grid_to_s(tick.period), now_s)
        self._superframe_s = running.seconds("period") if running else _USUAL_SUPERFRAME_S
        self._lagging = now_s - clock.superframe_s > 2.5 * self._superframe_s
        self._rounds, self._wanted, self._load_bytes_s = None, _NO_STREAM, 0.0
        if running and running.cycles and running.delays:
            self._follow(running)

    def note_telemetry(self, member: Member, telemetry: Any) -> None:
        self._readings.note_telemetry(member, telemetry, self._network.running, self._clock.superframe_s)

    def note_ranges(self, ranges: Any) -> None:
        time_s = self._clock.earliest_s(ranges.time_us)
        if math.isfinite(time_s):
            self._held.append((time_s, ranges.entries[: len(ranges.entries) // ENTRY_BYTES * ENTRY_BYTES]))
            if ranges.last or len(self._held) >= _MOST_HELD:
                self._ended = len(self._held)

    def steer(self, now_s: float) -> None:
        """Send a claimed gateway what it needs. Any answer also sets the clock, and keeps a fast port fast."""
        if not self._requests.idle:
            return
        if self._rounds and self._bytes_s != self.speed.bytes_s:
            self._order_rounds(self._rounds)
        due = now_s >= self._pinged_s + _PING_S
        if self.speed.worth_raising(self._load_bytes_s):
            self.speed.ask()
        elif self._wanted != self._ordered or (due and self._rounds):
            self._ordered = self._wanted
            self._requests.add_errand("stream", self._wanted)
        elif due and (self._lagging or self.speed.baud == FAST_BAUD):
            self._requests.add_errand("describe", _NOTHING)
        else:
            return
        self._pinged_s = now_s

    def advance(self, now_s: float) -> None:
        slowness, readings = self._clock.slowness, self._readings
        self.speed.watch(now_s, self._superframe_s * slowness)
        if now_s > self._ticked_s + max(_UNHEARD_S, _UNHEARD_SUPERFRAMES * self._superframe_s) * slowness:
            self._withdraw(now_s)
            return
        stale_s = self._stale_s * slowness
        interval_s = 1 / self._network.options.hz
        if self._ended:
            if not readings.note_entries(self._held[: self._ended], now_s):  # our own clock has stood still
                self._clock.forget_counter()
            self._held, self._ended, self._round_s = self._held[self._ended :], 0, now_s
            ready = True
        else:
            ready = now_s > self._round_s + _KEPT * stale_s
            interval_s = max(interval_s, min(1.0, self._poll_round_s))
        if ready and readings.changed and now_s >= self._due_s:
            if self._publish(now_s, stale_s):
                punctual = now_s - self._due_s < _CATCH_UP_S + max(interval_s / 2, self._round_period_s)
                self._due_s = (self._due_s if punctual else now_s) + interval_s
        elif now_s > self._oldest_s + _GONE * stale_s:
            self._oldest_s = readings.oldest_shown_s()
            if now_s > self._oldest_s + _GONE * stale_s:
                self._publish(now_s, stale_s)

    def _withdraw(self, now_s: float) -> None:
        """The gateway is not heard: say once that no range is known, however long one would otherwise keep."""
        self._held, self._ended = [], 0
        if self._oldest_s < math.inf:
            self._publish(now_s, stale_s=-math.inf)

    def _publish(self, now_s: float, stale_s: float) -> bool:
        readings = self._readings
        readings.radio = self._network.radio
        data = readings.show(self._network.members, now_s, now_s - _KEPT * stale_s)
        readings.changed = False
        self._oldest_s = readings.oldest_shown_s()
        if data:
            self._emit("ranges", **data)
        return bool(data)

    def _follow(self, running: Plan) -> None:
        """Work out what the schedule and the port allow. A range is never stale before its turn has come twice."""
        hz, span, period_s = self._network.options.hz, running.timetable["span"], self._superframe_s
        self._poll_round_s = poll_round_s(running)
        if running.ranges and span:
            cycle_s = period_s / running.cycles
            rounds = Rounds(span, len(running.delays), running.timetable["echoes"], running.ranges, cycle_s)
            self._order_rounds(rounds)
            rate_hz = 1 / self._round_period_s
            turns_s = 2 * (self._round_period_s + rounds.echo_cycles * cycle_s) + period_s
        else:
            rate_hz, turns_s = max(1.0, 1 / self._poll_round_s), 3 * self._poll_round_s + 3 * period_s
        self._stale_s = max(_STALE_S, _STALE_SUPERFRAMES * period_s, turns_s / _KEPT)
        settled = running.purpose == "planned" and not self.speed.worth_raising(self._load_bytes_s)
        if settled and rate_hz < _NEARLY * hz and not self._told_of_rate and not self._more_ranges_coming(running):
            self._told_of_rate = True
            by_port = bool(self._rounds and self._rounds.rate_hz(hz) > rate_hz)
            self._caution("rate", advice.too_slow(hz, rate_hz, polled=not self._rounds, by_port=by_port))

    def _order_rounds(self, rounds: Rounds) -> None:
        hz, self._bytes_s = self._network.options.hz, self.speed.bytes_s
        every = rounds.every(hz, self._bytes_s)
        self._rounds, self._wanted = rounds, {"round": rounds.cycles, "every": every}
        self._round_period_s, self._load_bytes_s = every * rounds.cycle_s, rounds.load_bytes_s(hz)

    def _more_ranges_coming(self, running: Plan) -> bool:
        network = self._network
        return 0 not in network.members or not network.introduced or network.report().ranges > running.ranges
