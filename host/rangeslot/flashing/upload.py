"""Copies files to a board so that a cut at any moment leaves the old install, the new one, or none that starts.

Changed files go to a flat staging folder and are checked there, with a list of steps. The board then takes those steps
on its own, one line at a time so that their number costs no heap: main.py goes first, and comes back last.
"""

import errno
import stat
from collections.abc import Callable, Collection
from hashlib import sha256
from itertools import count
from pathlib import PurePosixPath

from mpremote.transport import TransportExecError

from rangeslot.errors import BoardError
from rangeslot.flashing.build import MAIN, PACKAGE
from rangeslot.flashing.prompt import Prompt, _confirmed

STAGING = "rangeslot.new"
NOTES = ("restart.txt", "starts.txt")  # what one boot tells the next; a stale one would send new firmware to the prompt
_MAIN = "main.py"
_STEPS = f"{STAGING}/steps"
_TRIES = 3
_CHUNK_BYTES = 512


def spare_name(stem: str, taken: Collection[str]) -> str:
    names = (f"{stem}.{number}" if number > 1 else stem for number in count(1))
    return next(name for name in names if name not in taken)


class Upload:
    """`state` is a sentence that says what the board would do if the link were cut now."""

    def __init__(self, prompt: Prompt) -> None:
        self.prompt = prompt
        self.top = prompt.entries()
        self.main = self.read(_MAIN)
        self.kept_main: str | None = None
        self._switching = False

    @property
    def foreign_main(self) -> bool:
        """Whether main.py is someone's own. Any other than ours is worth keeping, even if it starts our firmware."""
        return self.main is not None and self.main != MAIN

    @property
    def state(self) -> str:
        kept = f" Its own main.py is now {self.kept_main}." if self.kept_main else ""
        if self._switching:
            return f"The board holds its old program, the whole new firmware, or none that starts.{kept}"
        if self.main is None:
            return f"The board has MicroPython and no firmware that starts.{kept}"
        return "The board's earlier program is untouched, and starts when it restarts."

    def read(self, name: str) -> bytes | None:
        """A file at the top of the board's flash."""
        if self.top.get(name, True):
            return None
        for _ in range(_TRIES):
            data = bytes(self.prompt.fs_readfile(name))
            if self._holds(name, data):
                return data
        raise self._garbled(name)

    def forget_notes(self) -> None:
        for name in NOTES:
            if self.top.pop(name, None) is not None:
                self.prompt.fs_rmfile(name)

    def disarm(self) -> None:
        """Make the board boot to its prompt."""
        if script := self._main_out_of_the_way():
            self.prompt.exec(script)
        self.main = None

    def install(self, files: dict[str, bytes], drop: Collection[str], progress: Callable[[int, int], None]) -> int:
        """Make the board hold `files` and our main.py, and nothing else in the package. Returns the bytes copied."""
        prompt = self.prompt
        present = {name for name, is_folder in self.top.items() if not is_folder}
        tree = self._tree(PACKAGE) if self.top.get(PACKAGE) else {}
        package = {path for path, is_folder in tree.items() if not is_folder}
        changed = {
            path: data for path, data in files.items() if path not in present | package or not self._holds(path, data)
        }
        stale = sorted((package - files.keys()) | (present & set(drop)))  # a .py would be imported before its .mpy
        held = tree.keys() - package
        wanted = {str(folder) for path in files for folder in PurePosixPath(path).parents[:-1]}
        if not (changed or stale or held != wanted or self.main != MAIN or STAGING in self.top):
            return 0
        changed[_MAIN] = MAIN
        steps = [
            *(f"os.remove({path!r})" for path in stale),
            *(f"os.rmdir({path!r})" for path in sorted(held - wanted, reverse=True)),  # even an empty one is imported
            *(f"os.mkdir({path!r})" for path in sorted(wanted - held)),
            *(f"put({path!r})" for path in changed),
        ]
        try:
            copied = self._stage(changed, progress)
            self._write(_STEPS, "\n".join(steps).encode(), lambda *_: None)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            prompt.synchronise()
            prompt.exec(f"try:\n f.close()\nexcept OSError:\n pass\n{_CLEAR_STAGING}")
            needed_kb = sum(map(len, changed.values())) // 1000 + 1
            raise BoardError(
                f"the board on {prompt.port.port} has no room for {needed_kb} kB: remove files of your own from it."
            ) from error
        self._switch()
        return copied

    def _tree(self, folder: str) -> dict[str, bool]:
        """Whether each path is a folder, for a folder and all that is below it."""
        tree = {folder: True}
        for entry in _confirmed(lambda: self.prompt.fs_listdir(folder)):
            path = f"{folder}/{entry.name}"
            tree |= self._tree(path) if stat.S_ISDIR(entry.st_mode) else {path: False}
        return tree

    def _stage(self, files: dict[str, bytes], progress: Callable[[int, int], None]) -> int:
        if STAGING not in self.top:
            self.prompt.fs_mkdir(STAGING)
        staged = {f"{STAGING}/{name}" for name in self.prompt.entries(STAGING)}
        due = {_staged(path): data for path, data in files.items()}
        due = {path: data for path, data in due.items() if path not in staged or not self._holds(path, data)}
        total, done = sum(map(len, due.values())), 0
        for path, data in due.items():
            self._write(path, data, lambda written, _, before=done: progress(before + written, total))
            done += len(data)
        return total

    def _write(self, path: str, data: bytes, progress: Callable[..., None]) -> None:
        for _ in range(_TRIES):
            try:
                self.prompt.fs_writefile(path, data, _CHUNK_BYTES, progress)
                if self._holds(path, data):
                    return
            except TransportExecError:  # a damaged byte has turned the command into nonsense
                self.prompt.synchronise()
        raise self._garbled(path.rpartition("/")[2])

    def _switch(self) -> None:
        script = [
            f"def put(p):\n os.rename({STAGING + '/'!r} + p.replace('/', '-'), p)",
            f"with open({_STEPS!r}) as f:",
            f" {self._main_out_of_the_way()}",
            " for step in f:\n  exec(step)",
            _CLEAR_STAGING,
        ]
        self._switching = True
        self.prompt.exec("\n".join(script))
        self._switching, self.main = False, MAIN

    def _main_out_of_the_way(self) -> str:
        if not self.foreign_main:
            return f"os.remove({_MAIN!r})" if self.main else ""
        self.kept_main = spare_name("main.bak", self.top)
        return f"os.rename({_MAIN!r}, {self.kept_main!r})"

    def _holds(self, path: str, data: bytes) -> bool:
        return bool(self.prompt.fs_hashfile(path, "sha256") == sha256(data).digest())

    def _garbled(self, name: str) -> BoardError:
        return BoardError(
            f"{name} failed its check {_TRIES} times on {self.prompt.port.port}: try another cable, or another board "
            "if its flash is worn."
        )


_CLEAR_STAGING = f"for p in os.listdir({STAGING!r}):\n os.remove({STAGING + '/'!r} + p)\nos.rmdir({STAGING!r})"


def _staged(path: str) -> str:
    return f"{STAGING}/{path.replace('/', '-')}"
