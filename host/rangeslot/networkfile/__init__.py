"""Reads sites, logs of ranges and tracks, as people and other systems save them."""

from rangeslot.networkfile._decode import decode_text
from rangeslot.networkfile._network import Log, Network
from rangeslot.networkfile._read import read_log, read_network, read_positions, read_track

__all__ = ["Log", "Network", "decode_text", "read_log", "read_network", "read_positions", "read_track"]
