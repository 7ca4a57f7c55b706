"""Reads a network from a table of positions, a list of ranges or a range matrix, as people save them."""

from rangeslot.networkfile._decode import decode_text
from rangeslot.networkfile._network import Network
from rangeslot.networkfile._read import read_network, read_positions

__all__ = ["Network", "decode_text", "read_network", "read_positions"]
