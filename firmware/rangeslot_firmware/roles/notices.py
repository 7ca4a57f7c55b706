"""What a board has to tell the user, beyond its counters."""

from micropython import const

from .. import codec
from ..board.memory import IO, TX
from ..mac import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..security.seal import Seal
    from .hook import Hook
    from .hooks import NoHook

_POLLS_BETWEEN = const(7)  # which go to telemetry


class Notices:
    """Set `rival` on hearing another gateway."""

    def __init__(self, profile: codec.Profile, hook: "Hook | NoHook", seal: "Seal | None") -> None:
        self.rival = False
        self._notice = codec.Notice()
        self._notice.profile = profile
        self._hook = hook
        self._seal = seal
        self._wait = self._rejected = 0
        self._last = codec.MATTER_MEMBER

    def write(self, matter: int, value: int) -> int:
        """Put a notice at TX. Returns its end."""
        self._last = self._notice.matter = matter
        self._notice.value = value
        IO[TX + frames.KIND] = codec.NOTICE
        return self._notice.pack(IO, TX + frames.BODY)

    def write_due(self) -> int:
        """For a member's turn to speak. Returns 0 if it has nothing to tell; matters that last take turns."""
        if self._wait:
            self._wait -= 1
            return 0
        end = self._write_most_urgent()
        if end:
            self._wait = _POLLS_BETWEEN
        else:
            self._last = codec.MATTER_MEMBER
        return end

    def _write_most_urgent(self) -> int:
        hook = self._hook
        if self.rival and self._last not in (codec.MATTER_RIVAL, codec.MATTER_REJECTED):
            self.rival = False
            return self.write(codec.MATTER_RIVAL, 0)
        if self._seal and self._seal.rejected != self._rejected and self._last != codec.MATTER_REJECTED:
            self._rejected = self._seal.rejected
            return self.write(codec.MATTER_REJECTED, self._rejected)
        if hook.idle or hook.slow:
            return self.write(codec.MATTER_IDLE_HOOK if hook.idle else codec.MATTER_SLOW_HOOK, hook.slow_us)
        return 0
