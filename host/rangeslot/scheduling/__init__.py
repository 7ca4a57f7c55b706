"""Collision-free broadcast schedules from propagation delays. Plain numpy, integer picoseconds, no radio.

The model and the methods `grid`, `ca`, `tsp` and `ipa` are from Yajnanarayana, Magnusson, Brandt, Dwivedi and
Händel, "Optimal Scheduling for Interference Mitigation by Range Information".
"""

from rangeslot.scheduling._checker import Collision, check
from rangeslot.scheduling._guard import guard_interval, interference_free_fraction
from rangeslot.scheduling._problem import MAX_NODES, Problem, Schedule
from rangeslot.scheduling._schedule import SCHEDULERS, schedule
from rangeslot.scheduling._triangle import triangle_bounds

__all__ = [
    "MAX_NODES",
    "SCHEDULERS",
    "Collision",
    "Problem",
    "Schedule",
    "check",
    "guard_interval",
    "interference_free_fraction",
    "schedule",
    "triangle_bounds",
]
