"""What is asked of a scheduler, and what it answers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rangeslot.errors import InputError

Ints = NDArray[np.int64]

MAX_NODES = 2000
LONGEST_PS = 2**58  # 80 hours; sums of several such times still fit 64 bits


class Problem:
    """N nodes that each broadcast one packet a cycle. The arrays are read-only copies.

    `delay_ps[k, i]` is the flight from sender i to receiver k, or its least value when `delay_max_ps` gives the
    greatest. `packet_ps` is one length, or one for each node. Arrivals at a receiver stay `guard_ps` apart. With
    `half_duplex` they also stay clear of the receiver's own packet. Every send time is a multiple of `grid_ps`.
    Where `reaches[k, i]` is false, i is neither heard nor felt at k. Diagonals are ignored.
    """

    def __init__(
        self,
        delay_ps: ArrayLike,
        packet_ps: ArrayLike,
        *,
        delay_max_ps: ArrayLike | None = None,
        guard_ps: int = 0,
        half_duplex: bool = False,
        grid_ps: int = 1,
        reaches: ArrayLike | None = None,
    ) -> None:
        self.delay_ps = _whole("delay_ps", delay_ps, least=0)
        if self.delay_ps.size == 0:
            self.delay_ps = self.delay_ps.reshape(0, 0)
        shape = self.delay_ps.shape
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"delay_ps has shape {shape}; give a square matrix.")
        self.nodes: int = shape[0]
        if self.nodes > MAX_NODES:
            raise InputError(f"{self.nodes:,} nodes are more than the limit of {MAX_NODES:,}; split the network.")
        self.delay_max_ps = self.delay_ps if delay_max_ps is None else _whole("delay_max_ps", delay_max_ps, least=0)
        self.reaches = np.ones(shape, dtype=bool) if reaches is None else np.array(reaches, dtype=bool)
        for name, matrix in (("delay_max_ps", self.delay_max_ps), ("reaches", self.reaches)):
            if matrix.shape != shape:
                raise InputError(f"{name} has shape {matrix.shape}; give it the shape of delay_ps, {shape}.")
        packets = _whole("packet_ps", packet_ps, least=1)
        if packets.shape not in ((), (self.nodes,)):
            raise InputError(f"packet_ps has shape {packets.shape}; give one length, or one for each node.")
        self.packet_ps: Ints = np.broadcast_to(packets, (self.nodes,))
        self.guard_ps = int(_whole("guard_ps", guard_ps, least=0))
        self.grid_ps = int(_whole("grid_ps", grid_ps, least=1))
        self.half_duplex = bool(half_duplex)
        for matrix in (self.delay_ps, self.delay_max_ps, self.reaches):
            if matrix.flags.writeable:
                np.fill_diagonal(matrix, 0)
                matrix.flags.writeable = False
        if (self.delay_max_ps < self.delay_ps).any():
            raise InputError("delay_max_ps is below delay_ps for some pair; give the lower ends first.")
        slot = int(self.delay_max_ps.max(initial=0)) + int(packets.max(initial=0)) + self.guard_ps + self.grid_ps
        if self.nodes * slot > LONGEST_PS:
            raise InputError("one cycle could last over 80 hours; check the units of distance, speed and packet.")


@dataclass(frozen=True, eq=False)
class Schedule:
    """When each node sends, counted from the start of a cycle."""

    delays_ps: Ints
    report_cycle_ps: int
    """From the start of a cycle until its last packet has landed."""
    period_ps: int
    """The schedule may be repeated this often. A multiple of the grid."""
    lower_bound_ps: int
    """No valid schedule has a shorter report cycle or, if a periodic one was asked for, a shorter period."""
    orthogonal_ps: int
    """The baseline: N slots that each hold the longest flight, a packet and the guard."""


def _whole(name: str, value: ArrayLike, least: int) -> Ints:
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iu":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers; give whole picoseconds.") from None
    if not ((array >= least) & (array <= LONGEST_PS)).all():
        raise InputError(f"{name} must lie between {least} ps and 80 hours; check its values and their unit.")
    whole = array.astype(np.int64)
    if (whole != array).any():
        raise InputError(f"{name} holds a fraction; round it to whole picoseconds.")
    return whole
