"""The gateway's times on the host's clock. They only ever err early, however long a message was held up."""

import math
from collections import deque
from statistics import median

_WRAP_US = 1 << 30
_RENEW_S = 250.0  # well within half a wrap, past which a counter's value would be taken for an early one
_DRIFT = 200e-6  # the most that the two clocks may differ by
_TICKS = 9
_SLOW = 1.5


class GatewayClock:
    """All that it knows is that a command cannot arrive before it was sent.

    `superframe_s` is the earliest that the gateway's present superframe began.
    """

    def __init__(self) -> None:
        self.superframe_s = -math.inf
        self.slowness = 1.0  # of a simulation that lags behind our clock
        self._anchor: tuple[float, int] | None = None  # the counter reached this value no sooner than this time
        self._ticked_s: float | None = None
        self._stretches: deque[float] = deque([1.0] * _TICKS, maxlen=_TICKS)

    def forget_counter(self) -> None:
        self._anchor = None

    def note_ack(self, sent_s: float, received_us: int | None, now_s: float) -> None:
        """A gateway reads its port in one superframe, and answers at the start of the next."""
        self.superframe_s = max(self.superframe_s, sent_s)
        if self._anchor and sent_s > self._anchor[0] + _RENEW_S:
            self._anchor = None
        if received_us is not None and not sent_s < self.earliest_s(received_us) <= now_s:
            self._anchor = sent_s, received_us

    def note_tick(self, period_s: float, now_s: float) -> None:
        self.superframe_s = min(self.superframe_s + period_s * (1 - _DRIFT), now_s)
        if self._ticked_s is not None and period_s:
            self._stretches.append((now_s - self._ticked_s) / period_s)
            usual = median(self._stretches)
            self.slowness = usual if usual > _SLOW else 1.0
        self._ticked_s = now_s

    def earliest_s(self, counter_us: int) -> float:
        """When the µs counter had this value, or minus infinity."""
        if self._anchor is None:
            return -math.inf
        anchor_s, anchor_us = self._anchor
        since_s = ((counter_us - anchor_us + _WRAP_US // 2) % _WRAP_US - _WRAP_US // 2) / 1e6
        return anchor_s + since_s - abs(since_s) * _DRIFT
