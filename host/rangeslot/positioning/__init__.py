"""Turns ranges into positions. It knows nothing of radios."""

from rangeslot.positioning._fix import Fix
from rangeslot.positioning._tracker import Tracker

__all__ = ["Fix", "Tracker"]
