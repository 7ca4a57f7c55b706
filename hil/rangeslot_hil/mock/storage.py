"""A board's flash: which MicroPython it holds, and its file system, which behaves as littlefs does."""

import errno
import io
from collections.abc import Callable, Iterator
from typing import Any

from rangeslot.flashing import build

MICROPYTHON = (1, 25, 0)
_FILE, _FOLDER = 0x8000, 0x4000
_BOOT_PY = b"# This file is executed on every boot (including wake-boot from deepsleep)\n"


def _fail(code: int) -> OSError:
    error = OSError()  # given a code, CPython would make it a subclass that MicroPython lacks
    error.args = error.errno, error.strerror = code, errno.errorcode[code]
    return error


def _clean(path: str) -> str:
    return "/".join(part for part in path.split("/") if part not in ("", "."))


class Storage:
    """A new board runs `build.sources()`, and `files` holds only its data.

    `unpack` writes that source to `files`, as the first use of the prompt does. From then on `files` alone boots.
    """

    def __init__(self, platform: str) -> None:
        self.files: dict[str, bytes] = {}
        self.micropython: tuple[int, int, int] | None = MICROPYTHON
        self.capacity_bytes = 1_400_000
        self.unpacked = False
        self._platform = platform
        self._folders: set[str] = set()

    def unpack(self) -> None:
        if not self.unpacked:
            self.unpacked = True
            self.files.update({path: text.encode() for path, text in build.sources().items()})
            self.files.setdefault("main.py", build.MAIN)

    def erase(self, micropython: tuple[int, int, int] | None = MICROPYTHON) -> None:
        """Leave a new MicroPython and nothing else, or with None no program at all. It shows at the next boot."""
        self.unpacked, self.micropython = True, micropython
        self._folders.clear()
        self.files.clear()
        if micropython and self._platform == "esp32":
            self.files["boot.py"] = _BOOT_PY

    # What `os` and `open` offer at the prompt.

    def is_folder(self, path: str) -> bool:
        return not path or path in self._folders or any(name.startswith(path + "/") for name in self.files)

    def stat(self, path: str) -> tuple[int, ...]:
        path = _clean(path)
        if path not in self.files and not self.is_folder(path):
            raise _fail(errno.ENOENT)
        return (_FILE if path in self.files else _FOLDER, 0, 0, 0, 0, 0, len(self.files.get(path, b"")), 0, 0, 0)

    def listdir(self, path: str = "") -> list[str]:
        path = _clean(path)
        if not self.is_folder(path):
            raise _fail(errno.ENOENT)
        prefix = path + "/" if path else ""
        inside = (name.removeprefix(prefix) for name in (*self.files, *self._folders) if name.startswith(prefix))
        return sorted({name.partition("/")[0] for name in inside})

    def ilistdir(self, path: str = "") -> Iterator[tuple[str, int, int, int]]:
        for name in self.listdir(path):
            status = self.stat(f"{path}/{name}")
            yield name, status[0], 0, status[6]

    def mkdir(self, path: str) -> None:
        path = self._placed(path)
        if path in self.files or self.is_folder(path):
            raise _fail(errno.EEXIST)
        self._folders.add(path)

    def remove(self, path: str) -> None:
        path = self._placed(path)
        if self.stat(path)[0] == _FOLDER and self.listdir(path):
            raise _fail(errno.ENOTEMPTY)
        self._folders.discard(path)
        self.files.pop(path, None)

    def rename(self, old: str, new: str) -> None:
        """Files only."""
        old, new = self._placed(old), self._placed(new)
        if self.stat(old)[0] == _FOLDER or self.is_folder(new):
            raise _fail(errno.EISDIR)
        self.files[new] = self.files.pop(old)

    def open(self, path: str, mode: str, before_commit: Callable[[], object]) -> Any:
        """A new file is there at once, and empty. What is written shows when it is flushed or closed."""
        path = self._placed(path)
        if self.is_folder(path):
            raise _fail(errno.EISDIR)
        if "r" in mode:
            self.stat(path)
            return io.BytesIO(self.files[path]) if "b" in mode else io.StringIO(self.files[path].decode())
        data = self.files.setdefault(path, b"")
        return _Writer(self, path, data if "a" in mode else b"", before_commit)

    def _placed(self, path: str) -> str:
        """A path whose folder exists, and will still when its last file has gone."""
        folder = (path := _clean(path)).rpartition("/")[0]
        if not self.is_folder(folder):
            raise _fail(errno.ENOENT)
        while folder:
            self._folders.add(folder)
            folder = folder.rpartition("/")[0]
        return path


class _Writer:
    def __init__(self, storage: Storage, path: str, data: bytes, before_commit: Callable[[], object]) -> None:
        self._storage, self._path, self._data, self._before_commit = storage, path, data, before_commit
        self._open = True

    def write(self, data: bytes | str) -> int:
        added = data.encode() if isinstance(data, str) else bytes(data)
        if not self._open:
            raise _fail(errno.EINVAL)
        if sum(map(len, self._storage.files.values())) + len(self._data + added) > self._storage.capacity_bytes:
            raise _fail(errno.ENOSPC)
        self._data += added
        return len(added)

    def flush(self) -> None:
        if self._open:
            self._before_commit()
            self._storage.files[self._path] = self._data

    def close(self) -> None:
        self.flush()
        self._open = False

    def __enter__(self) -> "_Writer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
