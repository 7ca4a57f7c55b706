import subprocess
import sys

import pytest

from rangeslot.flashing import build


@pytest.mark.parametrize("architecture", ["xtensawin", "armv6m"])
def test_every_module_compiles_for_the_board(architecture, tmp_path):
    path, output = tmp_path / "in.py", tmp_path / "out.mpy"
    for name, text in build.sources().items():
        path.write_text(text, "utf-8")
        command = [sys.executable, "-m", "mpy_cross", f"-march={architecture}", "-s", name, "-o", output, path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert output.read_bytes()[:2] == b"M\x06"
