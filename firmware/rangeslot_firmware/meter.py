"""What the gateway measures on each report from its receive stamp: the fire error and the report cycle."""

import micropython
from micropython import const

from . import codec
from .bits import words
from .board import Board
from .plan import MAX_CYCLES, first_cycle
from .port import AT_BODY

_MASK = const(0x3FFFFFFF)
_HALF = const(0x20000000)
_AT_CYCLE = const(12)

# `_state`
_FIRST = const(0)
_CYCLE = const(1)
_CYCLES = const(2)
_ORIGIN = const(3)
_ORIGIN_HIGH = const(4)
_COUNT = const(5)
_SQUARES = const(6)
_WORST = const(7)
_SAMPLES = const(8)
_SAMPLED_CYCLE = const(9)

_NEAR = const(1 << 19)  # steps: 8.4 ms, half of the shortest superframe
_MOST_TIMED = const(1000)  # so that the sum of squares stays under 2^30


class Meter:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._trip_to = board.peers.trip
        self._rx = board.mac.rx
        self._stamp = board.mac.stamp
        self._state = words(_SAMPLED_CYCLE + 1)
        self._delays = words(0)
        self._arrivals = words(codec.MAX_BOARDS)
        self._cycles = bytearray(codec.MAX_BOARDS)  # the cycle of that arrival, plus 1
        self._samples = words(MAX_CYCLES)
        self._message = codec.Cycles()

    @micropython.viper
    def begin(self, table):
        """Clear the figures, just before a superframe's cycles."""
        timetable = table.timetable
        origin = self._board.origin
        state = ptr32(self._state)
        state[_FIRST] = int(first_cycle(timetable))
        state[_CYCLE] = int(timetable.cycle)
        state[_CYCLES] = int(timetable.cycles)
        state[_ORIGIN] = (((int(origin.high) & 0xFFFFF) << 10) + int(origin.fine)) & _MASK
        state[_ORIGIN_HIGH] = int(origin.high)
        for field in range(_COUNT, _SAMPLED_CYCLE + 1):
            state[field] = 0
        self._delays = table.delays
        cycles = ptr8(self._cycles)
        for peer in range(int(timetable.span)):
            cycles[peer] = 0

    @micropython.viper
    def report(self, source: int):
        state = ptr32(self._state)
        cycle = ptr8(self._rx)[_AT_CYCLE]
        if cycle >= state[_CYCLES]:
            return
        stamp = ptr8(self._stamp)
        arrival = stamp[1] >> 6 | stamp[2] << 2 | stamp[3] << 10 | stamp[4] << 18 | (stamp[5] & 15) << 26
        due = state[_FIRST] + cycle * state[_CYCLE] + (ptr32(self._delays)[source] & 0xFFFFFFF)
        if ((arrival >> 4) - state[_ORIGIN_HIGH] - (due >> 1) + _NEAR) & 0x3FFFFFF > 2 * _NEAR:
            return  # it belongs to another superframe: the gateway is catching up after a pause
        cycles = ptr8(self._cycles)
        arrivals = ptr32(self._arrivals)
        if cycles[source] == cycle and cycle > state[_SAMPLED_CYCLE]:
            ptr32(self._samples)[state[_SAMPLES]] = (arrival - arrivals[source]) & _MASK
            state[_SAMPLES] += 1
            state[_SAMPLED_CYCLE] = cycle
        cycles[source] = cycle + 1
        arrivals[source] = arrival

        trip_to = self._trip_to
        trip = int(trip_to(source))
        if trip == -1 - _MASK or state[_COUNT] >= _MOST_TIMED:
            return
        fired = (((arrival & 0xFFFFFF) << 6 | stamp[1] & 63) - (trip >> 1) - state[_ORIGIN]) & _MASK
        error = ((fired - ((due & 0x1FFFFF) << 9) + _HALF) & _MASK) - _HALF
        if error < 0:
            error = 0 - error
        error = (error + 8) >> 4
        if error > state[_WORST]:
            state[_WORST] = error
        if error > 1023:
            error = 1023
        state[_SQUARES] += error * error
        state[_COUNT] += 1

    def summarise(self, tick: codec.Tick) -> None:
        state = self._state
        tick.cycle = self._samples[state[_SAMPLES] - 1] if state[_SAMPLES] else 0
        tick.fire_count = state[_COUNT]
        tick.fire_squares = state[_SQUARES]
        tick.fire_max = state[_WORST]

    def post_cycles(self, version: int) -> None:
        count = self._state[_SAMPLES]
        port = self._board.port
        buf = port.open(codec.CYCLES) if count else None
        if buf:
            self._message.version = version
            self._message.base = self._samples[0]
            at = self._message.pack(buf, AT_BODY)
            at = self._pack_samples(buf, at, count)
            port.close(at)

    @micropython.viper
    def _pack_samples(self, buf, at: int, count: int) -> int:
        samples = ptr32(self._samples)
        out = ptr8(buf)
        for index in range(count):
            excess = samples[index] - samples[0]
            if excess > 32767:
                excess = 32767
            elif excess < -32767:
                excess = -32767
            out[at] = excess & 255
            out[at + 1] = excess >> 8 & 255
            at += 2
        return at
