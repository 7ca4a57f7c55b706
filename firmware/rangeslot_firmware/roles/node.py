"""The node's role: follow the beacon, join, take schedules, and send only when sure of both time and schedule."""

import micropython
from micropython import const

from .. import codec
from ..bits import copy, get, has_bit, same
from ..board import restarts
from ..board.memory import IO, RX, STAMP, STATE
from ..board.micros import ticks_add, ticks_us
from ..board.settings import radio_from, radio_values
from ..mac import frames
from ..mac.slots import FAILURES, SESSION, STOPPED
from ..mac.stamps import add, fine_of, grid_to_us, high_of
from ..mac.sync import Sync
from ..mac.timetable import BEACON_SLOTS, Plan, frame_fits, sound
from ..radio import chips
from ..ranging import peers, reports
from .commands import Commands
from .joining import Joiner
from .reporter import Reporter
from .station import NO_ADDRESS, Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..security.seal import Seal

_BODY = const(RX + frames.BODY)
_SEARCH_US = const(100_000)
_COAST = const(2)  # beacons that may be missed; the gateway announces a switch earlier than that
_DEAF = const(2)  # whole superframes of silence, so the third missed beacon restarts the radio
_GIVE_UP = const(16)  # under the time for which the gateway keeps a freed address unused
_LOCK_PATIENCE = const(8)  # beacons; three on one line are enough
_JOIN_PATIENCE = const(12)  # superframes without an address, after which another gateway is worth a try


class Node:
    def __init__(self, station: Station, commands: Commands) -> None:
        self._station = station
        self._commands = commands
        self._seal = station.seal
        self._joiner = Joiner(station)
        self._mac = station.mac
        self._reporter = Reporter(station, station.hook.hear if station.hook.heard else reports.hear, None)
        self._sync = Sync()
        self._beacon = codec.Beacon()
        self._incoming = codec.Beacon()
        self._members = bytearray(len(self._beacon.members))
        self._active = Plan()
        self._pending = Plan()
        self._schedule = codec.Schedule()
        self._trim = codec.Trim()
        self._retune = codec.Retune()
        self._poll = -1  # our place among the beacon's polls
        self._missed = self._flight = self._unlocked = self._outside = self._foreign = 0
        self._marked = self._wants_trim = self._wants_retune = False
        self._deadline_us = ticks_us()
        self._leave(0)
        station.mac.on_frame = self._on_frame

    def superframe(self) -> None:
        station = self._station
        mac = self._mac
        if not STATE[STOPPED]:
            mac.listen(self._deadline_us)
        beacon = self._beacon
        heard = bool(STATE[STOPPED])
        STATE[STOPPED] = 0
        if not STATE[SESSION]:
            self._search(heard)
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

    def _search(self, overheard: bool) -> None:
        """We follow no gateway. If we have `overheard` one, its beacon has shown why not."""
        hello = self._station.hello
        if overheard and hello.standing == codec.MATTER_LACKS_RADIO:
            self._joiner.refuse_retune()
        elif overheard:
            self._joiner.complain(self._beacon, hello.standing, 0)
        elif hello.standing == codec.MATTER_ALONE and self._station.counters.foreign != self._foreign:
            hello.standing = codec.MATTER_NO_BEACON
        self._deadline_us = ticks_add(ticks_us(), _SEARCH_US)

    def _coast(self) -> None:
        """Work out what the missed beacon said."""
        beacon = self._beacon
        self._missed += 1
        self._station.following = self._missed <= _COAST
        if self._seal:
            self._seal.number += 1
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
        if STATE[peers.ADDRESS] == NO_ADDRESS:
            self._seek_address(timed)
        elif timed and self._commands.wants_role:
            self._commands.wants_role = False
            self._joiner.ask_to_take_over(beacon)
        elif timed and self._poll >= 0:
            slot = BEACON_SLOTS + beacon.joins + beacon.downlinks + self._poll
            self._mac.send(self._station.sealed(self._reporter.write_answer()), slot * beacon.slot)

    def _seek_address(self, timed: bool) -> None:
        station = self._station
        self._outside = min(self._outside + 1, _JOIN_PATIENCE)
        self._unlocked = 0 if timed else min(self._unlocked + 1, _LOCK_PATIENCE)
        station.hello.standing = codec.MATTER_UNANSWERED
        if not self._marked:
            self._marked = True
            restarts.set_false_starts(station.profile.false_starts + 1)
        elif timed:
            self._joiner.ask_to_join(self._beacon)
        elif self._unlocked == _LOCK_PATIENCE:
            station.hello.standing = codec.MATTER_CLOCK
            self._joiner.complain(self._beacon, codec.MATTER_CLOCK, self._sync.apart_ppm)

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
        self._flight = self._missed = self._unlocked = self._outside = 0
        self._foreign = station.counters.foreign
        self._joiner.start_over()
        station.hello.standing = codec.MATTER_ALONE
        station.notices.rival = False
        station.following = session != 0

    def _keep_house(self) -> None:
        """What may take long, and so never happens while a frame is being handled."""
        station = self._station
        if self._outside and STATE[peers.ADDRESS] != NO_ADDRESS:
            self._outside = 0
            station.hello.standing = codec.MATTER_MEMBER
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
        self._commands.console.attend()
        station.hook.tidy()

    def _on_frame(self, kind: int, end: int) -> bool:
        if IO[RX + frames.SOURCE] or self._joiner.skipping:
            return False  # only the gateway's frames concern a node
        if self._seal:
            return self._on_keyed_frame(self._seal, kind, end)
        if kind == codec.BEACON - codec.SEALED:
            return self._overhear(codec.MATTER_NO_KEY, end)
        return self._on_order(kind, end, self._of_our_session())

    def _on_keyed_frame(self, seal: "Seal", kind: int, end: int) -> bool:
        opened = 0 if kind & codec.SEALED else seal.open()
        beacon = kind | codec.SEALED == codec.BEACON
        if opened and beacon and not seal.is_ours(opened):
            return self._on_order(codec.BEACON, opened, False)
        if opened and seal.dated >= seal.floor + beacon:
            return self._on_fresh_frame(seal, kind | codec.SEALED, opened)
        if STATE[peers.ADDRESS] != NO_ADDRESS and not self._missed:
            seal.reject()
        if opened or not beacon:
            return False
        return self._overhear(codec.MATTER_OPEN_NETWORK if kind & codec.SEALED else codec.MATTER_WRONG_KEY, end)

    def _on_fresh_frame(self, seal: "Seal", kind: int, end: int) -> bool:
        if kind == codec.BEACON:
            # One that we have already given up on has been held back, and would set our clock wrong.
            if seal.dated <= seal.number and self._station.following:
                return False
            return self._on_order(kind, end, self._of_our_session())
        seal.floor = seal.dated
        if kind != codec.GRANTS and STATE[peers.ADDRESS] == NO_ADDRESS:
            return False  # until a grant answers our challenge, it may all be a recording
        return self._on_order(kind, end, True)

    def _of_our_session(self) -> bool:
        return IO[RX + frames.SESSION] == STATE[SESSION]

    def _overhear(self, matter: int, end: int) -> bool:
        """A beacon that we cannot follow. With no gateway of our own, stop to tell that one."""
        beacon = self._beacon
        if STATE[SESSION] or end < _BODY + codec.Beacon.SIZE:
            self._mac.count_foreign()
            return False
        beacon.unpack(IO, _BODY)
        self._station.hello.standing = matter
        return beacon.joins > 0 and frame_fits(beacon.period, beacon.slot, beacon.joins)

    def _on_order(self, kind: int, end: int, ours: bool) -> bool:
        """A frame of the gateway that we follow, if it is `ours`, or else of another."""
        size = end - _BODY
        if not ours and self._station.following and self._outside < _JOIN_PATIENCE:
            self._mac.count_foreign()  # we turn to a second gateway only when ours has failed us
            if kind == codec.BEACON and not self._missed:
                self._station.notices.rival = True
        elif kind == codec.BEACON:
            return size >= codec.Beacon.SIZE and IO[RX + frames.SESSION] != 0 and self._on_beacon(end, ours)
        elif kind == codec.RETUNE and size >= codec.Retune.SIZE:
            return self._on_retune()
        elif not ours:
            self._mac.count_foreign()
        elif kind == codec.GRANTS and STATE[peers.ADDRESS] == NO_ADDRESS and STATE[SESSION]:
            self._on_grants(end)
        elif kind == codec.SCHEDULE and size >= codec.Schedule.SIZE:
            self._on_schedule(end)
        elif kind == codec.TRIM and size >= codec.Trim.SIZE and IO[_BODY] == STATE[peers.ADDRESS]:
            self._trim.unpack(IO, _BODY)
            self._wants_trim = self._trim.antenna_delay != self._station.settings.antenna_delay
        return False

    def _on_retune(self) -> bool:
        self._retune.unpack(IO, _BODY)
        self._wants_retune = self._station.takes(self._retune.radio)
        if self._wants_retune or not chips.valid(self._retune.radio):
            return False
        self._leave(0)
        self._station.hello.standing = codec.MATTER_LACKS_RADIO
        return True

    def _on_beacon(self, end: int, ours: bool) -> bool:
        beacon = self._incoming
        at = beacon.unpack(IO, _BODY)
        if not beacon.joins or not frame_fits(beacon.period, beacon.slot, beacon.joins + beacon.downlinks + end - at):
            return False
        if not ours:
            STATE[SESSION] = 0  # two epochs may have drawn the same
            self._leave(IO[RX + frames.SESSION])
        elif beacon.sent == self._beacon.sent:
            return False  # the same one again, from a hung chip
        if self._seal:
            self._seal.follow(end)
        self._incoming = self._beacon
        self._beacon = beacon
        self._station.following = True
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
        address = self._joiner.granted(end)
        if address:
            self._flight = self._joiner.flight
            self._station.set_address(address, STATE[SESSION])

    def _on_schedule(self, end: int) -> None:
        version = IO[_BODY]
        if not version or version == self._pending.version or version == self._active.version:
            return
        # It is taken up at the next beacon, so the plan in use never changes under a superframe.
        if version != (self._beacon.next_version or self._beacon.version):
            return
        place = STATE[peers.ADDRESS] - IO[_BODY + codec.AT_SCHEDULE_FIRST]
        at = _BODY + codec.Schedule.SIZE + place * codec.DELAY_SIZE
        if place < 0 or at + codec.DELAY_SIZE > end or STATE[peers.ADDRESS] == NO_ADDRESS:
            return
        self._take_schedule(version, at, end)

    def _take_schedule(self, version: int, at: int, end: int) -> None:
        """`at` is where our delay lies."""
        pending = self._pending
        pending.version = 0
        self._schedule.timetable = pending.timetable
        self._schedule.unpack(IO, _BODY)
        spare = (end - at) % codec.DELAY_SIZE  # these two follow the delays
        pending.ranges = IO[end - spare] if spare else 0
        pending.sealed = IO[end - spare + 1] if spare > 1 and self._seal else 0
        if sound(pending.timetable, pending.ranges, pending.sealed):
            pending.delay = get(IO, at, 4)
            pending.version = self._reporter.held = version
