"""Simulated boards that run the unchanged firmware against a register-level radio. See docs/mock.md."""

from rangeslot_hil.mock.air.truth import Counts, Truth
from rangeslot_hil.mock.board import Board
from rangeslot_hil.mock.engines.process import find_interpreter
from rangeslot_hil.mock.kernel import Violation
from rangeslot_hil.mock.options import BoardOptions
from rangeslot_hil.mock.world import World

__all__ = ["Board", "BoardOptions", "Counts", "Truth", "Violation", "World", "find_interpreter"]
