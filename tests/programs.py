"""Other people's programs that tests run."""

import os
import shutil
import time

import pytest

from rangeslot.errors import InputError
from rangeslot_hil.mock import find_interpreter


def find_program(*names):
    """The first of these that is installed. Without one the test is skipped, or fails where CI requires it."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    for name in names:
        if found := shutil.which(name, path=path):
            return found
    (pytest.fail if os.environ.get("RANGESLOT_REQUIRE_PROGRAMS") else pytest.skip)(f"needs {names[0]}: install it")


def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.01)
    return result


def need_micropython(engine):
    try:
        find_interpreter(engine)
    except InputError as error:
        if os.environ.get("RANGESLOT_REQUIRE_MICROPYTHON"):
            raise
        pytest.skip(str(error))
