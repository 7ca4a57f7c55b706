"""What nodes and the gateway do alike: send a report in each cycle, and account for what they heard."""

import micropython
from micropython import const

from .. import codec
from ..bits import put
from ..board.memory import IO, STATE, TX
from ..mac import frames
from ..mac.slots import STOPPED, ignore
from ..mac.stamps import add
from ..mac.timetable import Plan, first_cycle, report_bytes
from ..ranging import peers, reports
from .station import Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_LINKS = const(13)  # as many as fit a telemetry frame
_LINKS_UNDER_A_SEAL = const(11)
_PATIENCE_GRID = const(62_000_000)  # 0.5 s: a range with no sample for longer is unknown


class Reporter:
    """`on_report(STATE, IO)` gets the reports of others, and `on_written` likewise sees each of our own."""

    def __init__(
        self, station: Station, on_report: "Callable[..., object]", on_written: "Callable[..., None] | None"
    ) -> None:
        self.held = 0
        self._station = station
        self._mac = mac = station.mac
        self._on_written = on_written
        self._on_report = mac.on_report = on_report
        self._steps = (mac.aim, station.hook.fill, reports.write, mac.finish, mac.fire)  # looked up once
        self._load = self._load_plain = mac.load
        self._links = _LINKS
        if station.seal:
            self._links = _LINKS_UNDER_A_SEAL
            self._close = station.seal.close
            self._check = station.seal.check_report
            self._load_sealed = self._seal_and_load
            station.seal.on_report = on_report
        self._version = self._period = 0
        self._telemetry = codec.Telemetry()
        self._telemetry.counters = station.counters
        self._telemetry.token = station.profile.token & 0xFFFF
        self._next_link = self._paused = 0
        self.stop()

    def stop(self) -> None:
        """No schedule is held."""
        self._version = STATE[peers.COUNTING] = 0
        peers.clear(STATE, peers.UNTOLD)
        if self._station.seal:
            self._mac.on_report = ignore  # we cannot tell whether they should be sealed

    def begin(self, plan: Plan) -> None:
        """A superframe starts under this plan, whether or not we may send in it."""
        timetable = plan.timetable
        if plan.version != self._version:
            self._take_up(plan)
        counting = timetable.cycles
        if counting:
            peers.age(STATE)
        if timetable.window:
            counting = min(counting, timetable.window - self._telemetry.due)
        STATE[peers.COUNTING] = counting

    def _take_up(self, plan: Plan) -> None:
        timetable = plan.timetable
        self._version = plan.version
        STATE[peers.SPAN] = timetable.span
        STATE[reports.ECHOES] = timetable.echoes
        STATE[reports.RANGES] = plan.ranges
        self._mac.expect(report_bytes(timetable, plan.ranges, plan.sealed))
        self._load = self._load_sealed if plan.sealed else self._load_plain
        self._mac.on_report = self._check if plan.sealed else self._on_report
        self._station.hook.fit(timetable.span)
        peers.clear(STATE, peers.UNTOLD)
        if timetable.cycles:  # a rest keeps the counts, for the host to collect at leisure
            self._period = timetable.period
            self._telemetry.counted = plan.version
            self._telemetry.due = self._telemetry.sent = self._paused = 0
            peers.clear(STATE, peers.HEARD)
            two_rounds = 2 * timetable.span // (max(timetable.echoes, 1) * timetable.cycles) + 1  # of the echoes
            STATE[peers.PATIENCE] = max(2, two_rounds, _PATIENCE_GRID // timetable.period)

    def end(self) -> None:
        """Its cycles are over."""
        self._telemetry.due = add(self._telemetry.due, STATE[peers.COUNTING])
        self._mac.settle()
        self._station.hook.review()
        if STATE[peers.COUNTING]:
            self._paused = (self._paused + self._mac.paused) & 0xFFFF

    @micropython.viper
    def run_cycles(self, plan):
        """Send at Δ in every cycle, and receive until the last one ends."""
        s = ptr32(STATE)
        timetable = plan.timetable
        cycles = int(timetable.cycles)
        length = int(timetable.cycle)
        first = int(first_cycle(timetable))
        if cycles and int(plan.delay) < length and s[peers.ADDRESS] < int(timetable.span):
            self._send_reports(first + int(plan.delay), timetable)
        if cycles and s[STOPPED] == 0:
            self._mac.listen(self._mac.us(first + cycles * length))

    @micropython.viper
    def _send_reports(self, offset: int, timetable):
        """Each report is made while the one before it is on the air."""
        state = STATE
        buffers = IO
        s = ptr32(state)
        cycles = int(timetable.cycles)
        length = int(timetable.cycle)
        room = int(timetable.payload_bytes)
        bias = self._station.bias
        on_written = self._on_written
        aim, fill, write, finish, fire = self._steps
        load = self._load
        sent = 0
        armed = False
        for cycle in range(cycles + 1):
            if cycle < cycles and s[STOPPED] == 0:  # what stopped us may have taken our address
                aim(offset + cycle * length)
                if not armed and self._mac.too_late():  # after a pause, pass over the missed cycles quickly
                    continue
                payload = 0
                if room:
                    payload = int(fill(room))
                end = write(state, buffers, bias, cycle, self.held, payload)
                if on_written:
                    on_written(state, buffers)
            elif room and armed:
                self._station.hook.fill_ahead(room)
            if armed and finish() and cycle <= s[peers.COUNTING]:
                sent += 1
            if cycle == cycles or s[STOPPED]:
                break
            load(end)
            armed = bool(fire())
        self._telemetry.sent = (int(self._telemetry.sent) + sent) & 0xFFFF

    @micropython.viper
    def _seal_and_load(self, end: int):
        close = self._close
        load = self._load_plain
        load(close(end))
        ptr8(IO)[TX + frames.LENGTH] = end - TX  # the gateway may yet pass it to the host

    def write_answer(self) -> int:
        """Put our answer to a poll at TX. Returns its end."""
        return self._station.notices.write_due() or self._write_telemetry()

    def _write_telemetry(self) -> int:
        """Our state and the next few links."""
        telemetry = self._telemetry
        telemetry.first = self._next_link if self._next_link < STATE[peers.SPAN] else 0
        self._next_link = min(telemetry.first + self._links, STATE[peers.SPAN])
        telemetry.held = self.held
        telemetry.service_us = min(self._mac.service_us(self._period), 0xFFFF)
        telemetry.busy_us = min(max(self._mac.busy_us(), self._station.hook.steady_us()), 0xFFFF)
        telemetry.antenna_delay = self._station.settings.antenna_delay
        telemetry.counters.outliers = STATE[peers.OUTLIERS]
        at = self._station.begin_frame(codec.TELEMETRY)
        at = telemetry.pack(IO, at)
        at = peers.write_links(STATE, self._station.bias, IO, at, telemetry.first, self._next_link)
        put(IO, at, 2, self._paused)
        IO[at + 2] = self._station.hello.abilities
        return at + 3
