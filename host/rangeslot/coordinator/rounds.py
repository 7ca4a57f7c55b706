"""The arithmetic of the range stream. In a round, the reports carry every pair's range once."""

from dataclasses import dataclass
from math import ceil

ENTRY_BYTES = 6
PORT_BYTES_S = 25_000  # what a gateway gets out between the frames that it hears
SHORT_ECHO_RADIUS_M = 500  # the short echoes of a `ranged_report` wrap in a larger cell

_MOST_RANGES = 3
_MESSAGE_BYTES, _ENTRIES_IN_A_MESSAGE = 13, 32
_QUEUE_BYTES = 1200  # that the gateway holds for the port before it drops ranges
_BYTES_A_REPORT = 10  # it works the port for one step after each report that it hears
_LEAST_STEPS = 5  # for the shortest message, with the steps that go to reading the port
_LEAST_RATE_HZ = 10  # so that the ranges are young in events that are rare
_HEADROOM = 1.02


@dataclass(frozen=True)
class Rounds:
    """Under one schedule. `cycle_s` is the mean time from cycle to cycle, with the control slots shared out."""

    span: int
    boards: int
    echoes: int
    ranges: int
    cycle_s: float

    @property
    def cycles(self) -> int:
        """Each board goes through the half of the addresses that follow its own."""
        return ceil(max(1, self.span // 2) / self.ranges)

    @property
    def echo_cycles(self) -> int:
        """From one sample of a pair to the next."""
        return ceil((self.span - 1) / max(1, self.echoes))

    @property
    def size_bytes(self) -> int:
        entries = self.boards * min(self.cycles * self.ranges, max(1, self.span // 2))
        return entries * ENTRY_BYTES + ceil(entries / _ENTRIES_IN_A_MESSAGE) * _MESSAGE_BYTES

    @property
    def queued(self) -> bool:
        """Whether a round fits the gateway's queue, and so may leave more slowly than it comes."""
        return self.size_bytes <= _QUEUE_BYTES

    def every(self, hz: float, bytes_s: float = PORT_BYTES_S) -> int:
        """Cycles from round to round: enough for `hz`, or else the fewest that the network and the port allow."""
        steps = max(_LEAST_STEPS, self.size_bytes / _BYTES_A_REPORT)
        sending = ceil(max(self.size_bytes / (bytes_s * self.cycle_s), steps / max(1, self.boards - 1)))
        wanted = int(1 / (max(hz * _HEADROOM, _LEAST_RATE_HZ) * self.cycle_s))
        return min(255, max(wanted, self.cycles, self.echo_cycles, sending))

    def rate_hz(self, hz: float, bytes_s: float = PORT_BYTES_S) -> float:
        return 1 / (self.every(hz, bytes_s) * self.cycle_s)

    def load_bytes_s(self, hz: float) -> float:
        """What the port must carry."""
        return self.size_bytes / (self.every(hz) if self.queued else self.cycles) / self.cycle_s


def fewest_ranges(span: int, boards: int, echoes: int, cycle_s: float, hz: float) -> int:
    """The fewest in a report that give `hz`, or that come nearest to it."""
    choices = [Rounds(span, boards, echoes, ranges, cycle_s) for ranges in range(1, _MOST_RANGES + 1)]
    if not choices[0].queued:
        return 1
    return max(choices, key=lambda rounds: min(rounds.rate_hz(hz), hz * _HEADROOM)).ranges
