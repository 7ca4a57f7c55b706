import os

from rangeslot_hil.mock import World
from rangeslot_hil.mock.terminals import Terminal


def test_bytes_written_while_a_board_is_unplugged_never_reach_it():
    with World({"a": (0, 0, 0)}, powered=False) as world:
        board = world.boards["a"]
        terminal = Terminal(board, None)
        terminal.plug()
        terminal.unplug()
        early = os.open(terminal._spare[1], os.O_RDWR | os.O_NOCTTY)
        os.write(early, b"greetings")
        terminal.plug()
        terminal.pump()
        os.close(early)
        terminal.close()
        assert board.serial.input_backlog == 0
