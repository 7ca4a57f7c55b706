"""What nodes and the gateway do alike: send a report in each cycle, and account for what they heard."""

import micropython
from micropython import const

from . import codec
from .bits import put
from .board import Board
from .plan import Plan, first_cycle, report_bytes
from .stamps import add

_LINKS = const(13)  # as many as fit a telemetry frame


class Reporter:
    def __init__(self, board: Board) -> None:
        self.held = 0
        self._board = board
        self._mac = board.mac
        self._peers = board.peers
        self._version = self._period = 0
        self._telemetry = codec.Telemetry()
        self._telemetry.counters = board.counters
        self._telemetry.token = board.profile.token & 0xFFFF
        self._next_link = self._paused = 0
        self.stop()

    def stop(self) -> None:
        """No schedule is held."""
        self._version = self._peers.counting = 0

    def begin(self, plan: Plan) -> None:
        """A superframe starts under this plan, whether or not we may send in it."""
        timetable = plan.timetable
        peers = self._peers
        telemetry = self._telemetry
        if plan.version != self._version:
            self._version = plan.version
            peers.span = timetable.span
            peers.echoes = timetable.echoes
            self._mac.expect = report_bytes(timetable)
            if timetable.cycles:  # a rest keeps the counts, for the host to collect at leisure
                self._period = timetable.period
                telemetry.counted = plan.version
                telemetry.due = telemetry.sent = self._paused = 0
                peers.restart_counting()
        counting = timetable.cycles
        if timetable.window:
            counting = min(counting, timetable.window - telemetry.due)
        peers.counting = counting
        peers.cycles = add(peers.cycles, timetable.cycles)

    def end(self) -> None:
        """Its cycles are over."""
        self._telemetry.due = add(self._telemetry.due, self._peers.counting)
        self._mac.settle()
        if self._peers.counting:
            self._paused = (self._paused + self._mac.paused) & 0xFFFF

    @micropython.viper
    def run_cycles(self, plan):
        """Send at Δ in every cycle, and receive until the last one ends."""
        timetable = plan.timetable
        cycles = int(timetable.cycles)
        length = int(timetable.cycle)
        first = int(first_cycle(timetable))
        if cycles and int(plan.delay) < length and int(self._peers.address) < int(timetable.span):
            self._send_reports(first + int(plan.delay), timetable)
        if cycles and not self._mac.stopped:
            self._mac.listen(self._mac.us(first + cycles * length))

    @micropython.viper
    def _send_reports(self, offset: int, timetable):
        """Each report is made while the one before it is on the air."""
        cycles = int(timetable.cycles)
        length = int(timetable.cycle)
        room = int(timetable.payload_bytes)
        mac = self._mac
        peers = self._peers
        hook = self._board.hook
        sent = 0
        armed = False
        for cycle in range(cycles + 1):
            if cycle < cycles:
                mac.aim(offset + cycle * length)
                if not armed and mac.too_late():  # after a pause, pass over the missed cycles quickly
                    continue
                payload = 0
                if room:
                    payload = int(hook.fill(room))
                end = peers.write_report(cycle, self.held, payload)
            if armed and mac.finish() and cycle <= int(peers.counting):
                sent += 1
            if cycle == cycles or mac.stopped:
                break
            mac.load(end)
            armed = bool(mac.fire())
        self._telemetry.sent = (int(self._telemetry.sent) + sent) & 0xFFFF

    def write_telemetry(self) -> int:
        """Put our state and the next few links in the send buffer. Returns its end."""
        mac = self._mac
        peers = self._peers
        telemetry = self._telemetry
        first = self._next_link if self._next_link < peers.span else 0
        self._next_link = min(first + _LINKS, peers.span)
        telemetry.first = first
        telemetry.held = self.held
        telemetry.service_us = min(mac.service_us(self._period), 0xFFFF)
        telemetry.busy_us = min(mac.busy_us(), 0xFFFF)
        telemetry.antenna_delay = self._board.settings.antenna_delay
        at = self._board.begin_frame(codec.TELEMETRY)
        at = telemetry.pack(mac.tx, at)
        at = peers.write_links(at, first, self._next_link)
        put(mac.tx, at, 2, self._paused)
        return at + 2
