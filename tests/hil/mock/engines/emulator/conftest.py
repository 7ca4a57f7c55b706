from contextlib import ExitStack
from textwrap import dedent

import pytest

from rangeslot_hil.mock import World


@pytest.fixture
def pico(pico_image):
    """Makes a world of one emulated board, whose port is open. With a program, the board has no firmware."""
    with ExitStack() as stack:

        def make(program=None, **options):
            own = {} if program is None else {"blank": True, "program": dedent(program)}
            world = stack.enter_context(World({"a": (0, 0, 0)}, engine="emulator", image=pico_image, **own | options))
            world.boards["a"].serial.set_open(True)
            return world, world.boards["a"]

        yield make
