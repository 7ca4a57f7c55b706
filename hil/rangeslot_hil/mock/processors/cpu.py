"""A processor's own time, from one boot to the next.

The firmware runs in a greenlet and its time `t` runs ahead of the kernel's. It lets the kernel catch up only before
it touches something outside the processor.
"""

import math
import sys
from collections import deque
from collections.abc import Callable
from heapq import heappush
from random import Random
from types import FrameType

from greenlet import GreenletExit, getcurrent, greenlet

from rangeslot_hil.mock.kernel import Kernel, Violation
from rangeslot_hil.mock.processors import costs

TICKS_PERIOD = 1 << 30
_TICKS_MASK, _TICKS_HALF = TICKS_PERIOD - 1, TICKS_PERIOD // 2

# `Cpu.trail` sums what has happened since the last ticks_diff, which is how a spinning wait is recognised.
CLOCK_READ, IRQ_READ, EMPTY_BODY, OTHER_CALL = 1, 1 << 8, 1 << 16, 1 << 24
_UNSEEN_REPEATS = 3  # needed when the loop's body cannot be seen

# A loop that costs nothing would stop time for ever, so time is nudged on after this many turns.
_FREE_CLOCK_READS, _FREE_TURNS = 50, 10_000
_CLOCK_NUDGE_US, _TURN_NUDGE_US = 5.0, 1000.0

_SCHEDULE_STEP_US = 500.0  # the scheduler's turns are noted this far apart
_LONG_STRETCH_US = 10_000.0
_BUSY_SLEEP_US = 1000  # a shorter sleep spins


class Cpu:
    __slots__ = (
        *("_breathed_us", "_deadline", "_diffed_us", "_greenlet", "_interrupts", "_ms_offset", "_needed_repeats"),
        *("_rate", "_read", "_read_us", "_repeats", "_rereads", "_spin_trail", "_stalled_until_us", "_switch"),
        *("_ticket", "_us_offset", "_waiting", "attention", "irq_read_us", "kernel"),
        *("on_stretch", "scale", "schedule_us", "t", "trail", "turns", "watching_irq"),
    )

    def __init__(self, kernel: Kernel, scale: float, ppm: float, random: Random, *, sees_loops: bool) -> None:
        self.kernel = kernel
        self.scale = scale
        self.t = kernel.now_us
        self.trail = OTHER_CALL
        self.turns = _FREE_TURNS  # counted down by the firmware's while loops
        self.irq_read_us = 0.0
        self.watching_irq = False
        self.attention = False  # a stall or an interrupt is due
        # Only counted statements show where the runtime's scheduler gets its turn.
        self.schedule_us = self.t + _SCHEDULE_STEP_US if sees_loops else math.inf
        self.on_stretch: Callable[[float, float], None] | None = None  # told of each long time without one
        self._rate = 1 + ppm * 1e-6
        self._us_offset = TICKS_PERIOD - random.uniform(0.5e6, 3e6) - self.t * self._rate
        self._ms_offset = TICKS_PERIOD - random.uniform(500, 3000) - self.t * self._rate / 1000
        self._spin_trail = CLOCK_READ + (EMPTY_BODY if sees_loops else 0)
        self._needed_repeats = 1 if sees_loops else _UNSEEN_REPEATS
        self._read = self._deadline = self._repeats = self._rereads = 0
        self._read_us = self._diffed_us = self._breathed_us = self._stalled_until_us = -1.0
        self._greenlet = greenlet()
        self._switch = self._greenlet.switch  # it does nothing once the greenlet is dead
        self._ticket = -1  # of the one event that may end a pause
        self._waiting = False
        self._interrupts: deque[Callable[[], object]] = deque()

    @property
    def frame(self) -> FrameType | None:
        """Where the firmware is suspended, or None while it runs."""
        return self._greenlet.gr_frame

    # Called by the kernel's side.

    def start(self, program: Callable[[], None]) -> None:
        self._greenlet.run = program
        self._switch()

    def kill(self) -> None:
        self._ticket = -1
        if self._greenlet:
            self._greenlet.parent = getcurrent()
            self._greenlet.throw()

    def wake(self) -> None:
        """End a `wait` early."""
        if self._waiting:
            self._waiting = False
            self._resume_at(self.kernel.now_us)

    def stall(self, duration_us: float) -> None:
        self._stalled_until_us = max(self._stalled_until_us, self.kernel.now_us + duration_us)
        self.attention = True

    def interrupt(self, handler: Callable[[], object]) -> None:
        """Run `handler` inside the firmware, as soon as it next waits or yields."""
        self._interrupts.append(handler)
        self.attention = True
        self.wake()

    # Called by the firmware's side.

    def forget_interrupts(self) -> None:
        self._interrupts.clear()

    def charge(self, price_us: float) -> None:
        self.t += price_us * self.scale
        self.trail = OTHER_CALL

    def spend(self, price_us: float) -> None:
        """Count an expression that is not always evaluated."""
        self.t += price_us * self.scale

    def schedule(self) -> None:
        """The runtime's scheduler has a turn: at a jump in bytecode and in calls that wait, never in native code."""
        since_us = self.schedule_us - _SCHEDULE_STEP_US
        if self.t > since_us:
            if self.on_stretch and self.t - since_us > _LONG_STRETCH_US:
                self.sync()
                self.on_stretch(since_us, self.t)
            self.scheduled()

    def scheduled(self) -> None:
        """It has had its turns all along."""
        if self.schedule_us < math.inf:
            self.schedule_us = self.t + _SCHEDULE_STEP_US

    def sync(self) -> None:
        """Let everything happen that is due before this processor's time."""
        kernel, t = self.kernel, self.t
        if t < kernel.heap[0][0] and t <= kernel.horizon_us:
            if t > kernel.now_us:
                kernel.now_us = t
        else:
            due_us = t if t > kernel.now_us else kernel.now_us
            heappush(kernel.heap, (due_us, next(kernel.serial_numbers), self._switch, None))
            kernel.hub.switch()
        if self.attention:
            self._attend()

    def wait(self, until_us: float, *, scheduling: bool = True) -> None:
        """Sleep until a time or until woken."""
        if scheduling:
            self.schedule()
        self._pause(until_us)
        self.t = max(self.t, self.kernel.now_us)
        if scheduling:
            self.scheduled()
        if self.attention:
            self._attend()

    def sleep_us(self, duration_us: int) -> None:
        self.charge(costs.BUILTIN)
        until_us = self.t + duration_us / self._rate
        while self.t < until_us:
            self.wait(until_us, scheduling=duration_us >= _BUSY_SLEEP_US)

    def ticks_us(self) -> int:
        self.t += costs.TICKS * self.scale
        return self.read_timer()

    def read_timer(self) -> int:
        t = self.t
        if t == self._read_us:
            self.t = t = t + self._nudge()
        self._read_us = t
        self.trail += CLOCK_READ
        self._read = value = int(t * self._rate + self._us_offset) & _TICKS_MASK
        return value

    def ticks_ms(self) -> int:
        self.ticks_us()
        self.trail = OTHER_CALL
        return int(self.t * self._rate / 1000 + self._ms_offset) & _TICKS_MASK

    def ticks_add(self, ticks: int, delta: int) -> int:
        self.t += costs.TICKS_ARITHMETIC * self.scale
        self.trail = OTHER_CALL
        if not -_TICKS_HALF < delta < _TICKS_HALF:
            raise OverflowError("ticks interval overflow")
        return (ticks + delta) & _TICKS_MASK

    def ticks_diff(self, end: int, start: int) -> int:
        self.t += costs.TICKS_ARITHMETIC * self.scale
        return self._end_turn(end, start)

    def spin(self, until: int) -> None:
        """The body of a spinning wait that compares the time by itself."""
        self.trail += EMPTY_BODY
        self._end_turn(until, self._read)

    def _end_turn(self, end: int, start: int) -> int:
        difference = ((end - start + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
        trail, self.trail = self.trail, 0
        if trail & ~IRQ_READ == self._spin_trail and end == self._deadline and start == self._read and difference > 0:
            self._repeats += 1
            if self._repeats >= self._needed_repeats:
                self._skip_turns(difference, bool(trail & IRQ_READ))
        else:
            self._repeats = 0
        self._deadline, self._diffed_us = end, self.t
        return difference

    def breathe(self) -> None:
        """Let the world go on around a long loop."""
        self.turns = _FREE_TURNS
        if self.t == self._breathed_us:
            self.t += _TURN_NUDGE_US
        self._breathed_us = self.t
        self.sync()

    @staticmethod
    def guard() -> None:
        """Opens every `except` and `finally`, and raises again what is not the firmware's to see."""
        if (error := sys.exception()) and is_from_outside(error):
            raise error

    def _nudge(self) -> float:
        self._rereads += 1
        return 0.0 if self._rereads % _FREE_CLOCK_READS else _CLOCK_NUDGE_US

    def _skip_turns(self, left: int, watching_irq: bool) -> None:
        """Skip the whole turns of a spinning wait in which neither the pin nor the deadline would end it."""
        t, period_us = self.t, self.t - self._diffed_us
        reading = int(self._read_us * self._rate + self._us_offset)
        deadline_us = (reading + left - self._us_offset) / self._rate + 1e-5
        resume_us = _first_turn(t, period_us, deadline_us - (self._read_us - self._diffed_us))
        if resume_us <= t:
            return
        self.watching_irq = watching_irq
        self._pause(resume_us)
        self.watching_irq = False
        if self.kernel.now_us < resume_us:
            lead_us = self.irq_read_us - self._diffed_us if watching_irq else 0.0
            resume_us = min(resume_us, _first_turn(t, period_us, self.kernel.now_us - lead_us))
        self.t, self._rereads = resume_us, 0
        if self.attention:
            self._attend()

    def _pause(self, until_us: float) -> None:
        self._waiting = True
        self._resume_at(until_us)
        self.kernel.hub.switch()
        self._waiting = False

    def _resume_at(self, time_us: float) -> None:
        kernel = self.kernel
        self._ticket = ticket = next(kernel.serial_numbers)
        if time_us < math.inf:
            heappush(kernel.heap, (time_us if time_us > kernel.now_us else kernel.now_us, ticket, self._resume, ticket))

    def _resume(self, ticket: int) -> None:
        if ticket == self._ticket:
            self._switch()

    def _attend(self) -> None:
        while self._stalled_until_us > self.kernel.now_us:
            self._resume_at(self._stalled_until_us)
            self.kernel.hub.switch()
            self.t = max(self.t, self.kernel.now_us)
        self.attention = False
        self.trail = OTHER_CALL
        while self._interrupts:
            self._interrupts.popleft()()
        self.sync()


def is_from_outside(error: BaseException) -> bool:
    """A Violation, the loss of power, or a Ctrl-C at this computer. One on the board's port has an argument."""
    return isinstance(error, Violation | GreenletExit) or (isinstance(error, KeyboardInterrupt) and not error.args)


def _first_turn(start_us: float, period_us: float, earliest_us: float) -> float:
    """The start of the first turn that begins at or after a time."""
    if earliest_us <= start_us:
        return start_us
    return start_us + math.ceil((earliest_us - start_us) / period_us) * period_us if period_us else earliest_us
