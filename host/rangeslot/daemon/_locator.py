"""Adds `positions` events to the coordinator's."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, wait
from typing import Any

from rangeslot.bench import Bench
from rangeslot.coordinator.events import Event
from rangeslot.daemon._anchors import Anchors
from rangeslot.positioning import Tracker

_WAIT_S = 0.01  # for a fix, before the link gets its turn again
_LAST_WAIT_S = 5.0
_OVERDUE = 1.5  # periods without ranges, after which positions go on alone
_SAME_S = 2e-4  # `age_s` is rounded, so one measurement's time varies a little from event to event
_PACE_WINDOW_S = 5.0
_MOST_SKIPPED = 0.1


class Locator:
    """The tracker works beside the link, on one fix at a time. A fix that falls due while it is busy is skipped."""

    def __init__(self, bench: Bench, anchors: Anchors, hz: float, height_m: float | None, flat: bool) -> None:
        self._bench = bench
        self._anchors = anchors
        self._new_tracker = lambda: Tracker(anchors.positions_m or None, height_m=height_m, flat=flat)
        self._tracker = self._new_tracker()
        self._period_s = 1 / hz
        self._due_s = math.inf
        self._members: dict[str, None] = {}  # in the order of joining
        self._left: set[str] = set()
        self._unseen = False
        self._measured_s: dict[tuple[str, str], float] = {}
        self._fresh: dict[tuple[str, str], tuple[float, str, str, float, float]] = {}
        self._job: Future[Event] | None = None
        self._told: set[str] = set()
        self._window_s, self._asked, self._skipped = 0.0, 0, 0

    def follow(self, events: list[Event]) -> Iterator[Event]:
        """One step's events, with ours among them."""
        missing: list[str] = []
        yield from self._collect()
        for event in events:
            yield event
            if self._due_s == math.inf:
                self._due_s = event.time_s + _OVERDUE * self._period_s
            if event.kind == "joined":
                self._members[event.data["board"]] = None
            elif event.kind == "left":
                self._forget(event.data["board"])
            elif event.kind == "stats":
                self._unseen = not event.data["nodes"]
            elif event.kind == "link" and event.data["state"] != "text":
                self._unseen = event.data["state"] != "up"
            elif event.kind == "warning" and event.data["cause"] == "missing":
                missing += event.data["boards"]
            elif event.kind == "ranges":
                self._note_ranges(event.time_s, event.data)
                self._due_s = event.time_s + _OVERDUE * self._period_s
                yield from self._fix(event.time_s)
        now_s = self._bench.now_s()
        if now_s >= self._due_s:
            self._due_s = max(self._due_s + self._period_s, now_s)
            yield from self._fix(now_s)
        for message in self._anchors.complaints(self._members, missing):
            yield self._warning("anchors", message)

    def close(self) -> None:
        """Native code may abort if Python is torn down under it."""
        if self._job:
            wait([self._job], _LAST_WAIT_S)

    def _forget(self, name: str) -> None:
        self._members.pop(name, None)
        self._left.add(name)
        self._measured_s = {pair: time_s for pair, time_s in self._measured_s.items() if name not in pair}
        self._fresh = {pair: row for pair, row in self._fresh.items() if name not in pair}

    def _note_ranges(self, time_s: float, data: Mapping[str, Any]) -> None:
        """An event repeats a pair's value until there is a newer one, and the tracker must count it once."""
        for a, row in data["ranges_m"].items():
            ages_s, qualities = data["age_s"][a], data["quality"][a]
            for b, metres in row.items():
                if a < b and (measured_s := time_s - ages_s[b]) > self._measured_s.get((a, b), -math.inf) + _SAME_S:
                    self._measured_s[a, b] = measured_s
                    self._fresh[a, b] = measured_s, a, b, metres, math.nan if qualities[b] is None else qualities[b]

    def _fix(self, time_s: float) -> Iterator[Event]:
        yield from self._collect()
        if self._unseen:
            yield self._nowhere(time_s)
            return
        yield from self._watch_pace(time_s, skipped=self._job is not None)
        if self._job:
            return
        tracker, left, rows, members = self._tracker, self._left, sorted(self._fresh.values()), list(self._members)
        self._left, self._fresh = set(), {}

        def job() -> Event:
            for name in left:
                tracker.forget(name)
            if rows:
                tracker.add(*zip(*rows, strict=True))
            data = tracker.fix(time_s).to_json()
            for name in members:
                if name not in data["positions_m"]:
                    data["positions_m"][name] = data["sigma_m"][name] = None
                    data["reasons"][name] = "it has no range yet"
            return Event("positions", time_s, data)

        self._job = self._bench.submit(job)
        wait([self._job], _WAIT_S)
        yield from self._collect()

    def _nowhere(self, time_s: float) -> Event:
        names = [*self._anchors.positions_m, *self._members]
        tables = {"positions_m": None, "sigma_m": None, "reasons": "the gateway is not heard"}
        return Event("positions", time_s, {key: dict.fromkeys(names, value) for key, value in tables.items()})

    def _collect(self) -> Iterator[Event]:
        if not (self._job and self._job.done()):
            return
        job, self._job = self._job, None
        if error := job.exception():  # no fault ends the run
            self._tracker = self._new_tracker()
            yield from self._once("failure", f"positioning failed ({error!r}), and starts afresh: please report this.")
        elif not self._unseen:
            yield job.result()

    def _watch_pace(self, time_s: float, skipped: bool) -> Iterator[Event]:
        self._asked += 1
        self._skipped += skipped
        if time_s >= self._window_s + _PACE_WINDOW_S:
            if self._skipped > max(1, _MOST_SKIPPED * self._asked):
                yield from self._once("pace", "this computer cannot find positions at that rate: give a lower --hz.")
            self._window_s, self._asked, self._skipped = time_s, 0, 0

    def _once(self, topic: str, message: str) -> Iterator[Event]:
        if topic not in self._told:
            self._told.add(topic)
            yield self._warning("positions", message)

    def _warning(self, cause: str, message: str) -> Event:
        return Event("warning", self._bench.now_s(), {"board": None, "cause": cause, "message": message})
