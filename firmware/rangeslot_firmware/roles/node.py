"""The node's role: follow the beacon, join, take schedules, and send only when sure of both time and schedule."""

import micropython
from micropython import const

from .. import codec
from ..bits import copy, has_bit, same
from ..board import restarts
from ..board.memory import IO, RX, STAMP, STATE, TX
from ..board.micros import ticks_add, ticks_us
from ..board.settings import radio_from, radio_values
from ..link.console import Console
from ..mac import frames
from ..mac.slots import FAILURES, SESSION, STOPPED
from ..mac.stamps import add, fine_of, grid_to_us, high_of
from ..mac.sync import Sync
from ..mac.timetable import BEACON_SLOTS, Plan, frame_fits, sound
from ..radio import chips
from ..ranging import peers, reports
from .reporter import Reporter
from .station import NO_ADDRESS, Station

_BODY = const(RX + frames.BODY)
_SEARCH_US = const(100_000)
_COAST = const(2)  # beacons that may be missed; the gateway announces a switch earlier than that
_DEAF = const(2)  # whole superframes of silence, so the third missed beacon restarts the radio
_GIVE_UP = const(16)  # under the time for which the gateway keeps a freed address unused
_GRANT_WAIT = const(2)
_WIDEST_BACK_OFF = const(64)


class Node:
    def __init__(self, station: Station, console: Console) -> None:
        self._station = station
        self._console = console
        self._mac = station.mac
        self._reporter = Reporter(station, None)
        self._sync = Sync()
        self._beacon = codec.Beacon()
        self._incoming = codec.Beacon()
        self._members = bytearray(len(self._beacon.members))
        self._active = Plan()
        self._pending = Plan()
        self._join = codec.Join()
        self._join.profile = station.profile
        self._grant = codec.Grant()
        self._schedule = codec.Schedule()
        self._delay = codec.Delay()
        self._trim = codec.Trim()
        self._retune = codec.Retune()
        self._random = station.profile.token & 0xFFFF | 1
        self._poll = -1  # our place among the beacon's polls
        self._missed = self._flight = self._attempts = self._back_off = self._pause = 0
        self._marked = self._skipping = self._wants_trim = self._wants_retune = False
        self._deadline_us = ticks_us()
        self._leave(0)
        station.mac.on_frame = self._on_frame
        station.mac.on_report = station.hook.hear if station.hook.heard else reports.hear

    def superframe(self) -> None:
        station = self._station
        mac = self._mac
        if not STATE[STOPPED]:
            mac.listen(self._deadline_us)
        beacon = self._beacon
        heard = bool(STATE[STOPPED])
        STATE[STOPPED] = 0
        if not STATE[SESSION]:
            self._deadline_us = ticks_add(ticks_us(), _SEARCH_US)
        elif heard:
            self._missed = 0
            self._deadline_us = ticks_add(ticks_us(), grid_to_us(beacon.period + beacon.slot // 2))
            self._note_members()
        else:
            self._coast()
        if (not heard or STATE[FAILURES]) and station.check_radio(_DEAF if STATE[SESSION] else 0):
            self._sync.locked = False
        if STATE[SESSION]:
            self._take_part(heard)
        self._keep_house()

    def _coast(self) -> None:
        """Work out what the missed beacon said."""
        beacon = self._beacon
        self._missed += 1
        beacon.sent = add(beacon.sent, beacon.period >> 1)
        if beacon.switch_in:
            beacon.switch_in -= 1
            if not beacon.switch_in:
                beacon.version = beacon.next_version
                beacon.next_version = 0
                if self._pending.version == beacon.version:
                    beacon.period = self._pending.timetable.period
        self._deadline_us = ticks_add(self._deadline_us, grid_to_us(beacon.period))
        if self._missed >= _GIVE_UP:
            self._leave(0)

    def _take_part(self, heard: bool) -> None:
        beacon = self._beacon
        reporter = self._reporter
        plan = self._current_plan()
        if plan.version:
            reporter.begin(plan)
        else:
            reporter.stop()
        timed = self._sync.locked and self._missed <= _COAST
        if timed:
            self._find_origin()
        if heard:
            self._use_control_slots(timed)
        if plan.version and timed and 2 * self._sync.doubt(beacon.sent, beacon.period) <= plan.timetable.guard:
            reporter.run_cycles(plan)
        elif beacon.version and STATE[peers.ADDRESS] != NO_ADDRESS:
            self._station.counters.silences = (self._station.counters.silences + 1) & 0xFFFF
        reporter.end()

    def _find_origin(self) -> None:
        trip = peers.trip(STATE, 0)
        if trip != codec.NO_RANGE:
            self._flight = trip >> 1
        self._sync.locate(self._station.origin, self._beacon.sent, self._flight)
        self._mac.anchor()

    def _current_plan(self) -> Plan:
        """Switch when the beacon says so, and drop what it no longer names."""
        beacon = self._beacon
        if self._pending.version and self._pending.version == beacon.version:
            self._active, self._pending = self._pending, self._active
            self._pending.version = 0
        if self._active.version != beacon.version:
            self._active.version = 0
        if self._pending.version != beacon.next_version:
            self._pending.version = 0
        self._reporter.held = self._pending.version or self._active.version
        return self._active

    def _use_control_slots(self, timed: bool) -> None:
        beacon = self._beacon
        station = self._station
        if STATE[peers.ADDRESS] == NO_ADDRESS:
            if not self._marked:
                self._marked = True
                restarts.set_false_starts(station.profile.false_starts + 1)
            elif timed:
                self._try_to_join()
        elif self._poll >= 0 and timed:
            slot = BEACON_SLOTS + beacon.joins + beacon.downlinks + self._poll
            self._mac.send(self._reporter.write_telemetry(), slot * beacon.slot)

    def _try_to_join(self) -> None:
        """Slotted ALOHA with a back-off, counted in join slots, that doubles with each try."""
        beacon = self._beacon
        if self._pause:
            self._pause -= 1
            return
        if self._back_off < 0:
            self._random = self._random * 4093 % 65537
            self._back_off = self._random % max(beacon.joins, min(1 << self._attempts, _WIDEST_BACK_OFF))
        if self._back_off >= beacon.joins:
            self._back_off -= beacon.joins
            return
        self._join.slot = self._back_off
        end = self._join.pack(IO, self._station.begin_frame(codec.JOIN))
        sent = self._mac.send(end, (BEACON_SLOTS + self._back_off) * beacon.slot)
        if not (sent or STATE[STOPPED]) and self._back_off == beacon.joins - 1 and beacon.switch_in != 1:
            # Too slow for even the last join slot. The next superframe has a first one too: skip its beacon.
            self._join.slot = 0
            self._join.pack(IO, TX + frames.BODY)
            self._skipping = True
            self._mac.send(end, beacon.period + BEACON_SLOTS * beacon.slot)
            self._skipping = False
        self._attempts = min(self._attempts + 1, 6)
        self._back_off = -1
        self._pause = _GRANT_WAIT - 1

    def _note_members(self) -> None:
        members = self._beacon.members
        if STATE[peers.ADDRESS] != NO_ADDRESS and not has_bit(members, STATE[peers.ADDRESS]):
            self._leave(STATE[SESSION])
        if not same(members, 0, self._members, 0, len(members)):
            self._forget_leavers(members)
            copy(self._members, 0, members, 0, len(members))

    @micropython.viper
    def _forget_leavers(self, members):
        before = ptr8(self._members)
        now = ptr8(members)
        for peer in range(codec.MAX_BOARDS):
            if (before[peer >> 3] & (now[peer >> 3] ^ 255)) >> (peer & 7) & 1:
                peers.forget(STATE, peer, peer + 1)

    def _leave(self, session: int) -> None:
        """Give up our address and schedules. With another session, all that we know of its boards goes too."""
        station = self._station
        if session != STATE[SESSION] or not session:
            self._sync.locked = False
            peers.forget(STATE, 0, codec.MAX_BOARDS)
        station.set_address(NO_ADDRESS, session)
        STATE[peers.SPAN] = self._active.version = self._pending.version = 0
        self._flight = self._attempts = self._pause = self._missed = 0
        self._back_off = -1

    def _keep_house(self) -> None:
        """What may take long, and so never happens while a frame is being handled."""
        station = self._station
        if self._marked and self._attempts and STATE[peers.ADDRESS] != NO_ADDRESS:
            self._attempts = 0
            restarts.set_false_starts(0)
        if self._wants_trim:
            self._wants_trim = self._sync.locked = False
            station.calibrate(self._trim.antenna_delay)
        if self._wants_retune:
            self._wants_retune = False
            values = radio_values(self._retune.radio)
            if values != radio_values(station.settings.radio):
                station.settings.radio = radio_from(values)
                station.save_settings()
                self._leave(0)
        self._console.attend()
        station.hook.tidy()

    def _on_frame(self, kind: int, end: int) -> bool:
        mac = self._mac
        size = end - _BODY
        session = IO[RX + frames.SESSION]
        if IO[RX + frames.SOURCE] or self._skipping:
            return False  # only the gateway's frames concern a node
        if session != STATE[SESSION] and STATE[SESSION] and self._missed <= _COAST:
            mac.count_foreign()  # a second gateway; we turn to it only when ours has fallen silent
        elif kind == codec.BEACON:
            return size >= codec.Beacon.SIZE and session != 0 and self._on_beacon(session, end)
        elif kind == codec.RETUNE and size >= codec.Retune.SIZE:
            self._retune.unpack(IO, _BODY)
            self._wants_retune = chips.valid(self._retune.radio)
        elif session != STATE[SESSION]:
            mac.count_foreign()
        elif kind == codec.GRANTS and STATE[peers.ADDRESS] == NO_ADDRESS:
            self._on_grants(end)
        elif kind == codec.SCHEDULE and size >= codec.Schedule.SIZE:
            self._on_schedule(end)
        elif kind == codec.TRIM and size >= codec.Trim.SIZE and IO[_BODY] == STATE[peers.ADDRESS]:
            self._trim.unpack(IO, _BODY)
            self._wants_trim = self._trim.antenna_delay != self._station.settings.antenna_delay
        return False

    def _on_beacon(self, session: int, end: int) -> bool:
        beacon = self._incoming
        at = beacon.unpack(IO, _BODY)
        if not beacon.joins or not frame_fits(beacon.period, beacon.slot, beacon.joins + beacon.downlinks + end - at):
            return False
        if session != STATE[SESSION]:
            self._leave(session)
        elif beacon.sent == self._beacon.sent:
            return False  # the same one again, from a hung chip
        self._incoming = self._beacon
        self._beacon = beacon
        if not self._sync.beacon(high_of(IO, STAMP), fine_of(IO, STAMP), beacon.sent):
            STATE[peers.OUTLIERS] = (STATE[peers.OUTLIERS] + 1) & 0xFFFF
        self._poll = self._place_among_polls(at, end)
        return True

    def _place_among_polls(self, at: int, end: int) -> int:
        address = STATE[peers.ADDRESS]
        for place in range(end - at):
            if IO[at + place] == address:
                return place
        return -1

    def _on_grants(self, end: int) -> None:
        grant = self._grant
        at = _BODY
        while at + codec.Grant.SIZE <= end:
            at = grant.unpack(IO, at)
            if grant.token == self._station.profile.token and 0 < grant.address < codec.MAX_BOARDS:
                self._flight = grant.flight & 0x7FFFFFF
                self._station.set_address(grant.address, STATE[SESSION])

    def _on_schedule(self, end: int) -> None:
        version = IO[_BODY]
        if not version or version == self._pending.version or version == self._active.version:
            return
        # It is taken up at the next beacon, so the plan in use never changes under a superframe.
        if version != (self._beacon.next_version or self._beacon.version):
            return
        place = STATE[peers.ADDRESS] - IO[_BODY + codec.AT_SCHEDULE_FIRST]
        at = _BODY + codec.Schedule.SIZE + place * codec.Delay.SIZE
        if place < 0 or at + codec.Delay.SIZE > end or STATE[peers.ADDRESS] == NO_ADDRESS:
            return
        self._take_schedule(version, at, end)

    def _take_schedule(self, version: int, at: int, end: int) -> None:
        """`at` is where our delay lies."""
        pending = self._pending
        pending.version = 0
        self._schedule.timetable = pending.timetable
        self._schedule.unpack(IO, _BODY)
        pending.ranges = IO[end - 1] if (end - at) % codec.Delay.SIZE else 0  # it follows the delays
        if sound(pending.timetable, pending.ranges):
            self._delay.unpack(IO, at)
            pending.delay = self._delay.delay
            pending.version = self._reporter.held = version
