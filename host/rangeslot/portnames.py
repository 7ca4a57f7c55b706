"""The names of serial ports. No other module may hand one to the file system.

On Windows `os.stat`, and so `exists`, `is_dir` and `realpath`, opens a COM port, and that can reset its board.
"""

import os
import re
import sys

_COM_PORT = re.compile(r"(?:[\\/]{2}[.?][\\/])?(COM\d+):?", re.IGNORECASE)
_WINDOWS_DEVICE = re.compile(r"[\\/]{2}\.[\\/]|\w{2,}://")  # such as \\.\CNCA0, or a URL


def device_of(port: str) -> str:
    """The name under which the system lists a port, which may be given by a link or in another spelling."""
    if sys.platform == "win32":
        return found[1].upper() if (found := _COM_PORT.fullmatch(port)) else port
    return os.path.realpath(port) if os.path.exists(port) else port


def file_identity(port: str) -> tuple[int, int, int] | None:
    """What tells a port's device file from an earlier one of that name. None if it has none, as on Windows."""
    if sys.platform == "win32":
        return None
    try:
        status = os.stat(port)
    except OSError:
        return None
    return status.st_rdev, status.st_ino, status.st_ctime_ns


def is_folder(name: str) -> bool:
    """For a name that may be a port's."""
    if sys.platform == "win32" and (_COM_PORT.fullmatch(name) or _WINDOWS_DEVICE.match(name)):
        return False
    return os.path.isdir(name)
