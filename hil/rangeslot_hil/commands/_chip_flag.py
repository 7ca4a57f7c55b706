"""The flag that chooses the simulated boards' radio."""

import argparse

from rangeslot_hil.mock.options import CHIPS, MIXED


def add_chip_flag(parser: "argparse._ActionsContainer") -> None:
    about = f"the boards' radio; {MIXED} takes the two in turn, from a DW1000 on (default: {CHIPS[0]})"
    parser.add_argument("--chip", type=str.lower, choices=(*CHIPS, MIXED), help=about)
