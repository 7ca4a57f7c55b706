import subprocess
import sys

import pytest

import bare_firmware


@pytest.mark.parametrize("architecture", ["xtensawin", "armv6m"])
def test_every_module_compiles_for_the_board(architecture, tmp_path):
    for path in bare_firmware.SOURCE.glob("*.py"):
        output = tmp_path / f"{path.stem}.mpy"
        command = [sys.executable, "-m", "mpy_cross", f"-march={architecture}", "-o", output, path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert output.read_bytes()[:2] == b"M\x06"
