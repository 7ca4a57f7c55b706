"""Seals on frames. A seal shows that a holder of the key made the frame, and in which superframe of which epoch.

A gateway draws a new epoch each time that it is claimed, and a node trusts an epoch only once a grant in it has
answered the node's own challenge. So nothing needs to be stored for a recording to be useless after a restart.
"""

import os

import micropython
from micropython import const

from .. import codec
from ..bits import MASK, copy, get, put, same, words
from ..board.memory import IO, RX, TX
from ..mac import frames
from .cmac import Cmac

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_TAG = const(codec.SEAL_SIZE - codec.AT_SEAL_TAG)
_CYCLE_BITS = const(7)
_RECENT = const(32 << _CYCLE_BITS)  # an older report fails by its number alone


class Seal:
    """`number` is the superframe that we send in, and `floor` the latest that the gateway is known to have reached."""

    def __init__(self, key: bytes) -> None:
        self.epoch = bytearray(codec.EPOCH_SIZE)
        self.number = self.floor = 0
        self.dated = 0  # the number in the frame that was opened last
        self.rejected = 0
        self.on_report: Callable[..., object] | None = None  # gets those that pass `check_report`
        self._latest = words(codec.MAX_BOARDS)  # of each sender's reports, by number and cycle
        cmac = Cmac(key)
        cmac.text[:2] = b"id"
        cmac.sign(2)
        self.key_id = cmac.tag[:4]
        self._text = cmac.text
        self._tag = cmac.tag
        self._sign = cmac.sign
        self._digester = self._digest
        self._opener = self.open

    def begin_epoch(self) -> None:
        """For a gateway."""
        self._enter(bytearray(os.urandom(codec.EPOCH_SIZE)), 0)
        self.number = self.floor = 0

    def advance(self, superframes: int) -> bool:
        """For a gateway. False once the numbers are nearly used up, which takes years."""
        self.number = self.floor = self.number + superframes
        return self.number < MASK - 256

    def is_ours(self, end: int) -> bool:
        """Whether the opened beacon that ends there is of the epoch that we are in."""
        return same(IO, end, self.epoch, 0, codec.EPOCH_SIZE)

    def follow(self, end: int) -> None:
        """Take epoch and number from the opened beacon that ends there."""
        if not self.is_ours(end):
            self._enter(IO, end)
        self.number = self.floor = self.dated

    def _enter(self, buf: bytearray, at: int) -> None:
        copy(self.epoch, 0, buf, at, codec.EPOCH_SIZE)
        for address in range(codec.MAX_BOARDS):
            self._latest[address] = 0

    def reject(self) -> None:
        self.rejected = (self.rejected + 1) & 0xFFFFFF

    @micropython.viper
    def close(self, end: int) -> int:
        """Seal the frame at TX. Returns its new end."""
        buffers = IO
        io = ptr8(buffers)
        kind = io[TX + frames.KIND]
        if kind == codec.BEACON:
            copy(buffers, end, self.epoch, 0, codec.EPOCH_SIZE)
            end += codec.EPOCH_SIZE
        if kind != codec.REPORT and kind != codec.RANGED_REPORT:
            io[TX + frames.KIND] = kind - codec.SEALED
        put(buffers, end, 4, self.number)
        end += codec.AT_SEAL_TAG
        io[TX + frames.LENGTH] = end + _TAG - TX
        digest = self._digester
        digest(TX, end, 0)
        copy(buffers, end, self._tag, 0, _TAG)
        return end + _TAG

    @micropython.viper
    def open(self) -> int:
        """Check the sealed frame at RX and make it a plain one. Returns its end, or 0 if its tag is wrong."""
        buffers = IO
        io = ptr8(buffers)
        tag_at = RX + io[RX + frames.LENGTH] - _TAG
        end = tag_at - codec.AT_SEAL_TAG
        epoch_at = 0
        if io[RX + frames.KIND] == codec.BEACON - codec.SEALED:
            end -= codec.EPOCH_SIZE
            epoch_at = end
        if end < RX + frames.BODY:
            return 0
        digest = self._digester
        digest(RX, tag_at, epoch_at)
        tag = ptr8(self._tag)
        wrong = 0
        for at in range(_TAG):  # all of them, so that the time taken tells nothing
            wrong |= tag[at] ^ io[tag_at + at]
        if wrong:
            return 0
        self.dated = get(buffers, tag_at - codec.AT_SEAL_TAG, 4)
        io[RX + frames.KIND] |= codec.SEALED
        io[RX + frames.LENGTH] = end - RX
        return end

    @micropython.viper
    def _digest(self, start: int, stop: int, epoch_at: int):
        """Of this part of IO, after our epoch or the one at that place."""
        io = ptr8(IO)
        text = ptr8(self._text)
        epoch = io
        if epoch_at == 0:
            epoch = ptr8(self.epoch)
        length = 0
        while length < codec.EPOCH_SIZE:
            text[length] = epoch[epoch_at + length]
            length += 1
        while start < stop:
            text[length] = io[start]
            length += 1
            start += 1
        sign = self._sign
        sign(length)

    @micropython.viper
    def check_report(self, state, buffers):
        """Pass on a report that is sealed, recent, and later than its sender's last."""
        io = ptr8(buffers)
        opener = self._opener
        if opener():
            dated = int(self.dated)
            order = (dated << _CYCLE_BITS | io[RX + frames.CYCLE]) & MASK
            source = io[RX + frames.SOURCE] & frames.ADDRESS_MASK
            latest = ptr32(self._latest)
            if dated >= int(self.floor) - 1 and (latest[source] - order) & MASK >= _RECENT:
                latest[source] = order
                on_report = self.on_report
                on_report(state, buffers)  # type: ignore[misc]
                return
        self.reject()
