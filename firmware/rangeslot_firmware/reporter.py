"""What nodes and the gateway do alike: send a report in each cycle, and account for what they heard."""

import micropython
from micropython import const

from . import codec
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
        self._version = 0
        self._telemetry = codec.Telemetry()
        self._telemetry.counters = board.counters
        self._telemetry.token = board.profile.token & 0xFFFF
        self._link = codec.Link()
        self._next_link = 0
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
                telemetry.counted = plan.version
                telemetry.due = telemetry.sent = 0
                peers.restart_counting()
        counting = timetable.cycles
        if timetable.window:
            counting = min(counting, timetable.window - telemetry.due)
        peers.counting = counting
        peers.cycles = add(peers.cycles, timetable.cycles)
        self._mac.settle()

    def end(self) -> None:
        """Its cycles are over."""
        self._telemetry.due = add(self._telemetry.due, self._peers.counting)

    @micropython.viper
    def run_cycles(self, plan):
        """Send at Δ in every cycle. Each report is made while the one before it is on the air."""
        timetable = plan.timetable
        cycles = int(timetable.cycles)
        length = int(timetable.cycle)
        if cycles == 0 or int(plan.delay) >= length or int(self._peers.address) >= int(timetable.span):
            return
        offset = int(first_cycle(timetable)) + int(plan.delay)
        room = int(timetable.payload_bytes)
        mac = self._mac
        peers = self._peers
        hook = self._board.hook
        sent = 0
        armed = False
        for cycle in range(cycles + 1):
            if cycle < cycles:
                mac.aim(offset + cycle * length)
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
        telemetry.service_us = min(mac.service_us(), 0xFFFF)
        telemetry.busy_us = mac.busy.us
        telemetry.antenna_delay = self._board.settings.antenna_delay
        tx = mac.tx
        at = telemetry.pack(tx, self._board.begin_frame(codec.TELEMETRY))
        link = self._link
        for peer in range(first, self._next_link):
            link.range_mm = peers.range_mm(peer)
            link.heard = peers.heard(peer)
            at = link.pack(tx, at)
        return at
