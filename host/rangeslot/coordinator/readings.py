"""The newest range of each pair for the user, with the earliest that it can have been measured."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangeslot.coordinator.bias import unbiased_m
from rangeslot.coordinator.network import Member
from rangeslot.coordinator.planning import Plan
from rangeslot.coordinator.rounds import ENTRY_BYTES
from rangeslot.radio import RadioSettings, chip_of
from rangeslot_protocol.fields import MAX_BOARDS, NO_RANGE, RANGE_BITS, RANGE_LIFT_MM, RANGED_REPORTS

_TIME_LIFT, _TIME_UNIT_S = 2048, 1024e-6
_TIME_SLACK_S = 0.0005  # for the drift between a message's time and its entries', which are up to 2.1 s apart
_CLEAR_DB, _BLOCKED_DB, _WORST_DB = 6, 10, 14  # the first path under the total power (DW1000 User Manual 4.7)
_QUALITY = (None, *(min(1.0, (_WORST_DB - db) / (_WORST_DB - _CLEAR_DB)) for db in range(_WORST_DB + 1)))
_BLOCKED = (None, *(db > _BLOCKED_DB for db in range(_WORST_DB + 1)))
_PATIENCE_S, _FIRST_RELEASE_PATIENCE_CYCLES = 0.5, 512
_POLLS_KEPT = 600


class Readings:
    """By the address of the board that told, and then its peer's. The owner clears `changed`, and keeps `radio` up."""

    def __init__(self) -> None:
        shape = MAX_BOARDS, MAX_BOARDS
        self.changed = False
        self.radio = RadioSettings()
        self.born_s = -math.inf  # the network was not there before
        self._mm = np.zeros(shape, np.int64)
        self._measured_s = np.full(shape, -np.inf)
        self._first_path = np.zeros(shape, np.int64)  # as in the protocol's `Entry`
        self._shown = np.zeros(shape, bool)
        self._polled: dict[int, _Polled] = {}

    def forget(self, address: int) -> None:
        self._measured_s[address, :] = self._measured_s[:, address] = -np.inf
        self._shown[address, :] = self._shown[:, address] = False
        self._polled.pop(address, None)

    def note_entries(self, messages: Sequence[tuple[float, bytes]], now_s: float) -> bool:
        """Take `ranges` messages, each with its time. False, and none taken, if an entry lies ahead of now."""
        data = np.frombuffer(b"".join(entries for _, entries in messages), np.uint8).reshape(-1, 2, 3)
        if not len(data):
            return True
        reading, pair_and_time = (data @ (1, 1 << 8, 1 << 16)).T
        base_s = np.repeat([time_s for time_s, _ in messages], [len(entries) // ENTRY_BYTES for _, entries in messages])
        measured_s = base_s + ((pair_and_time >> 12) - _TIME_LIFT) * _TIME_UNIT_S - _TIME_SLACK_S
        if measured_s.max() > now_s:
            return False
        links = pair_and_time >> 6 & 63, pair_and_time & 63
        self._mm[links] = (reading & (1 << RANGE_BITS) - 1) - RANGE_LIFT_MM
        self._first_path[links] = reading >> RANGE_BITS
        self._measured_s[links] = measured_s
        self.changed = True
        return True

    def note_telemetry(self, member: Member, telemetry: Any, running: Plan | None, made_s: float) -> None:
        """`made_s` is the earliest that the board can have written it."""
        board = member.address
        polled = self._polled.setdefault(board, _Polled())
        patience_s = max(self.born_s, polled.note(telemetry, running, made_s))
        lead_s = _lead_s(running)
        for peer, link in zip(range(telemetry.first, MAX_BOARDS), telemetry.links, strict=False):
            before_mm, before_s = polled.links.get(peer, (link.range_mm, made_s))
            polled.links[peer] = link.range_mm, made_s - lead_s
            measured_s = patience_s if link.range_mm == before_mm else max(patience_s, before_s)
            if link.range_mm == NO_RANGE:
                if self._measured_s[board, peer] < made_s:
                    self._measured_s[board, peer] = -np.inf
            elif measured_s >= self._measured_s[board, peer]:
                self._mm[board, peer], self._measured_s[board, peer] = link.range_mm, measured_s
                self._first_path[board, peer] = 0
                self.changed = True

    def oldest_shown_s(self) -> float:
        """Of the pairs that `show` last gave, when the one that has gone longest without a new range had its last."""
        return float(np.maximum(self._measured_s, self._measured_s.T)[self._shown].min(initial=np.inf))

    def show(self, members: Mapping[int, Member], now_s: float, oldest_s: float) -> dict[str, Any] | None:
        """The keys of a `ranges` event, or None if it would have no range and the last had none either."""
        addresses = sorted(members)
        pick = np.ix_(addresses, addresses)
        measured_s = self._measured_s[pick]
        newer = (measured_s > measured_s.T) | np.triu(measured_s == measured_s.T)

        def of_pairs(values: NDArray[Any]) -> NDArray[Any]:
            return np.where(newer, values, values.T)

        measured_s = of_pairs(measured_s)
        fresh = measured_s >= oldest_s
        np.fill_diagonal(fresh, False)
        if not (fresh.any() or self._shown.any()):
            return None
        self._shown[:] = False
        self._shown[pick] = fresh
        names = [members[address].name for address in addresses]
        biased = np.array([chip_of(members[address].abilities).biased for address in addresses])
        metres = of_pairs(unbiased_m(self._mm[pick] / 1000, biased[:, None], biased, self.radio)).round(3).tolist()
        ages_s = (np.ceil((now_s - measured_s) * 1e4) / 1e4).tolist()
        paths = of_pairs(self._first_path[pick]).tolist()
        rows = [[peer for peer, known in enumerate(row) if known] for row in fresh.tolist()]

        def table(values: list[list[Any]]) -> dict[str, dict[str, Any]]:
            return {name: {names[peer]: values[at][peer] for peer in rows[at]} for at, name in enumerate(names)}

        return {
            "ranges_m": table(metres),
            "age_s": table(ages_s),
            "quality": table([[_QUALITY[path] for path in row] for row in paths]),
            "blocked": table([[_BLOCKED[path] for path in row] for row in paths]),
        }


class _Polled:
    """Telemetry dates no range. But one that has changed is new, and a board gives up one that is too old."""

    def __init__(self) -> None:
        self.links: dict[int, tuple[int, float]] = {}  # the last range told, and the earliest that the next began
        self._series: tuple[int, int] | None = None
        self._counts: deque[tuple[int, float]] = deque(maxlen=_POLLS_KEPT)  # the board's cycles, and when

    def note(self, telemetry: Any, running: Plan | None, made_s: float) -> float:
        """The earliest that a range which it still knows was measured. It goes by the cycles that it has counted."""
        series, counts = (telemetry.token, telemetry.counted), self._counts
        if series != self._series or (counts and counts[-1][0] > telemetry.due):
            self._series = series
            counts.clear()
        if not running or not running.cycles or running.version != telemetry.counted:
            return -math.inf
        counts.append((telemetry.due, made_s))
        limit = telemetry.due - _patience_cycles(running, telemetry.abilities or 0)
        while len(counts) > 1 and counts[1][0] <= limit:
            counts.popleft()
        due, counted_s = counts[0]
        if due > limit:
            return -math.inf
        return counted_s + int(limit - due) // running.cycles * running.seconds("period") - _lead_s(running)


def _patience_cycles(running: Plan, abilities: int) -> int:
    """How far a board's count can have moved since the superframe of a sample that it still goes by."""
    if not abilities & RANGED_REPORTS:
        return _FIRST_RELEASE_PATIENCE_CYCLES + running.cycles
    two_rounds = 2 * running.timetable["span"] // (max(running.timetable["echoes"], 1) * running.cycles) + 1
    return int(max(2, two_rounds, _PATIENCE_S // running.seconds("period"))) * running.cycles


def _lead_s(running: Plan | None) -> float:
    """From the first frame of an exchange to its sample: a round of the echoes, with the control slots in between."""
    if not running or not running.cycles:
        return math.inf
    cycles = running.timetable["span"] // max(running.timetable["echoes"], 1) + 2
    control_s = running.seconds("period") - running.cycles * running.seconds("cycle")
    return float(cycles * running.seconds("cycle") + math.ceil(cycles / running.cycles) * control_s)
