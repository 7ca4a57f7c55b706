"""When to plan again, and for what."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rangeslot.coordinator import planning
from rangeslot.coordinator.links import Links
from rangeslot.coordinator.network import Network
from rangeslot.coordinator.overruns import OverrunMonitor
from rangeslot.coordinator.planning import Plan, Snapshot

Job = Callable[[], Plan]

_QUIET_S = 0.6  # without a join for this long, the boards that were powered together are taken to be in
_LONGEST_WAIT_S = 3.0
_SURVEY_SUPERFRAMES = 60  # after these, a pair with no range is taken to be out of reach
_NEGLIGIBLE = 100  # ranges are not waited for while their doubt is under this fraction of τ
_SHRINK = 0.85
_FIRST_SHRINK = 0.96  # boards time themselves high under the survey, so the plan made from it is trimmed once
_FIRST_SUPERFRAMES = 16  # after which the boards have measured and told their pace under that plan
_REVIEW_S = 0.5


class Policy:
    """While `replanning` is set, a planned schedule is replaced even if it holds."""

    def __init__(self, network: Network, links: Links, effort: float | None) -> None:
        self.replanning = False
        self._network = network
        self._effort = effort
        self._overruns = OverrunMonitor(network, links)
        self._waiting_since_s: float | None = None
        self._reviewed_s = 0.0
        self._survey_since_s: float | None = None
        self._untrimmed = False
        self._planned_s = 0.0  # when the running schedule was last seen to be no settled plan

    def decide(self) -> Job | None:
        """The planning that is due now, if any. Call it once a superframe while nothing is being pushed."""
        return self._review() or self._replacement()

    def wider_rest(self, first_slot_ps: int) -> Plan | None:
        """No board can join a gateway whose beacons are late, so this waits for no planner."""
        running, wanted_ps = self._network.running, self._network.beacon_slot_ps()
        slot_ps = running.picoseconds("slot") if running else first_slot_ps
        if (running and running.cycles) or not _too_short(slot_ps, wanted_ps):
            return None
        return planning.rest(wanted_ps, running.timetable["span"] if running else 1)

    def _review(self) -> Job | None:
        network = self._network
        running = network.running
        settled = running and running.purpose == "planned" and running.delays.keys() == network.members.keys()
        if settled and network.time_s < self._reviewed_s + _REVIEW_S:
            return None
        self._reviewed_s = network.time_s
        if not settled:
            self._planned_s = network.time_s
            self._untrimmed |= bool(running and running.purpose == "survey")
        snapshot = network.snapshot()
        snapshot = replace(snapshot, floor_ps=self._overruns.floor_ps(snapshot.packet_ps()))
        if len(snapshot.addresses) == 1:
            return partial(planning.rest, snapshot.slot_ps) if running and running.cycles else None
        if self._still_joining(snapshot):
            return None
        if running and running.ranges and settled and not network.introduced:
            return None  # adopted, or a board has restarted: it has yet to say what it can do
        if self._needs_survey(snapshot):
            if running and running.purpose == "survey" and _holds(running, snapshot):
                return None
            return partial(planning.survey, snapshot)
        self._survey_since_s = None
        if running and settled and _holds(running, snapshot) and not self._wasteful(running, snapshot):
            return None
        return self._plan(snapshot)

    def _wasteful(self, running: Plan, snapshot: Snapshot) -> bool:
        """Whether it keeps time for boards that have left, or for a slowness that has passed."""
        share = _SHRINK
        superframes = _FIRST_SUPERFRAMES + len(snapshot.addresses)  # three are polled in each, and must tell twice
        if self._untrimmed and self._network.time_s > self._planned_s + superframes * running.seconds("period"):
            self._untrimmed, share = False, _FIRST_SHRINK
        return running.boards > len(snapshot.addresses) or snapshot.packet_ps() < share * running.picoseconds("packet")

    def _replacement(self) -> Job | None:
        network = self._network
        if not (self.replanning and network.running and network.running.purpose == "planned"):
            return None
        if not all(member.pace.measured for member in network.members.values()):
            return None
        return self._plan(network.snapshot())

    def _plan(self, snapshot: Snapshot) -> Job:
        options = self._network.options
        return partial(planning.plan, snapshot, options.scheduler, options.seed, self._effort)

    def _still_joining(self, snapshot: Snapshot) -> bool:
        """While no cycles run, all slots are for joining: wait for a lull. Wait too to hear what a newcomer can do."""
        network = self._network
        running = network.running
        lull = (running and running.cycles) or network.time_s >= network.joined_s + _QUIET_S
        outpaced = running and _too_short(running.picoseconds("slot"), snapshot.slot_ps)  # so it can answer no poll
        if lull and (network.introduced or outpaced):
            self._waiting_since_s = None
            return False
        if self._waiting_since_s is None:
            self._waiting_since_s = network.time_s
        return network.time_s < self._waiting_since_s + _LONGEST_WAIT_S

    def _needs_survey(self, snapshot: Snapshot) -> bool:
        network = self._network
        running = network.running
        if running and running.purpose == "planned" and running.delays.keys() >= network.members.keys():
            return False  # nobody is new; an adopted schedule runs on while its boards report
        if self._survey_since_s is None:
            self._survey_since_s = network.time_s
        if running and running.purpose == "survey":
            since_s = max(self._survey_since_s, network.joined_s)
            if network.time_s > since_s + _SURVEY_SUPERFRAMES * running.seconds("period"):
                return False
        doubt_ps = int((snapshot.high_ps - snapshot.low_ps).max())
        return not all(pace.measured for pace in snapshot.paces) or doubt_ps * _NEGLIGIBLE > snapshot.packet_ps()


def _too_short(slot_ps: int, wanted_ps: int) -> bool:
    """Whether a control slot has used up its margin."""
    return slot_ps < 0.9 * wanted_ps


def _holds(running: Plan, snapshot: Snapshot) -> bool:
    """Whether every member has a slot that it can keep up with, clear of the others at today's ranges."""
    timetable = running.timetable
    if running.delays.keys() != set(snapshot.addresses) or _too_short(running.picoseconds("slot"), snapshot.slot_ps):
        return False
    if timetable["payload_bytes"] < snapshot.report.payload_bytes or timetable["echoes"] != snapshot.report.echoes:
        return False
    if running.ranges < snapshot.report.ranges or (running.ranges and not snapshot.report.ranges):
        return False
    if running.sealed != snapshot.report.sealed:
        return False
    if max(snapshot.least_packet_ps(), snapshot.floor_ps) > running.picoseconds("packet"):
        return False
    if running.scheduler is None and (snapshot.low_ps != snapshot.high_ps).any():
        return True  # adopted: its maker knew ranges that we are yet to be told
    return planning.first_collision(running, snapshot, planning.MOTION_PS // 2) is None
