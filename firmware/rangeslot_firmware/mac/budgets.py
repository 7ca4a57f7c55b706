"""How long each piece of the timed path takes, as the host should plan for it.

A budget is the longest time that each of the last sixteen superframes has had once, or each of the last four twice. So
a lasting change moves it and stray pauses do not, even if every other superframe has one.
"""

import micropython
from micropython import const

from ..board.memory import BUDGETS

# The words of one budget
US = const(0)  # 0 until measured
NOTABLE = const(1)  # only a longer time is worth a `note`
_WORST = const(2)
_SECOND = const(3)
_PAUSES = const(4)
_PAUSED = const(5)
_SECONDS = const(6)
_WORSTS = const(10)
_WORDS = const(26)

SERVICE = const(BUDGETS)  # from the end of a frame until the radio has been told what to do next
BUSY = const(BUDGETS + _WORDS)  # until the board can take another
ARMING = const(BUDGETS + 2 * _WORDS)  # from the deadline until our frame is armed

_LONGEST_US = const(60_000)  # the protocol has 16 bits for it
_PAUSE_US = const(50)  # this much over the usual time was a pause
_MOST_PAUSES = const(6)  # in a superframe; more are a change of pace
_SHORTEST_SLOT_BITS = const(8)  # 256 µs


@micropython.viper
def note(state, budget: int, us: int, plain: bool):
    """A time that is not `plain` included an error's handling, and is longer for that."""
    s = ptr32(state)
    if us > _LONGEST_US:
        us = _LONGEST_US
    if us > s[budget + _WORST]:
        s[budget + _SECOND] = s[budget + _WORST]
        s[budget + _WORST] = us
    elif us > s[budget + _SECOND]:
        s[budget + _SECOND] = us
    notable = s[budget + _SECOND]
    if s[budget + US]:
        pause = s[budget + US] + _PAUSE_US
        if plain and us > pause:
            s[budget + _PAUSES] += 1
            s[budget + _PAUSED] += 1 + ((us - pause) >> _SHORTEST_SLOT_BITS)
        if notable > pause:
            notable = pause
    s[budget + NOTABLE] = notable


@micropython.viper
def settle(state, budget: int) -> int:
    """End a superframe. Returns the most frames that its pauses can have cost."""
    s = ptr32(state)
    paused = s[budget + _PAUSED]
    if s[budget + _PAUSES] > _MOST_PAUSES:
        paused = 0
    worst = s[budget + _WORST]
    if worst:
        second = s[budget + _SECOND]
        if second == 0:
            second = worst
        once = int(_least_with(state, budget + _WORSTS, budget + _WORDS, worst))
        us = int(_least_with(state, budget + _SECONDS, budget + _WORSTS, second))
        if once > us:
            us = once
        if s[budget + _WORSTS - 1]:  # there are four by now
            s[budget + US] = us
    for word in range(budget + NOTABLE, budget + _SECONDS):
        s[word] = 0
    return paused


@micropython.viper
def _least_with(state, first: int, stop: int, newest: int) -> int:
    """Put a time in place of the oldest, and return the least."""
    s = ptr32(state)
    least = newest
    for place in range(first, stop):
        if newest and newest < least:
            least = newest
        older = s[place]
        s[place] = newest
        newest = older
    return least
