"""The path that hardware takes, against `rangeslot mock` in another process."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


@pytest.fixture
def ports(layout):
    command = [sys.executable, "-m", "rangeslot", "mock", layout(2)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as mock:
        try:
            yield dict(mock.stdout.readline().split() for _ in range(2))
        finally:
            mock.terminate()


def test_one_cable_measures_the_network_and_a_rig_file_is_held_to_its_ids(hil, ports, tmp_path):
    run = hil("--port", ports["gate"], "--cycles", 50, "--json", "--record", "run.jsonl")
    result = run.json
    assert (run.code, result["source"], result["nodes"], result["collision_rate"]) == (0, "mock", 2, 0)
    gate, door = result["boards"]
    assert result["ranges_m"][gate][door] == pytest.approx(6, abs=0.1)
    assert "range_error_m" not in result
    assert hil("--replay", "run.jsonl", "--json").json == result

    boards = f'[{{name = "gate", port = "{ports["gate"]}", id = "{door}"}}, {{name = "door", id = "{gate}"}}]'
    (tmp_path / "rig.toml").write_text(f"boards = {boards}")
    run = hil("--rig", "rig.toml")
    assert run.code == 3 and f"has the id {gate}, so it is not gate" in run.err


def test_one_option_moves_a_users_tests_to_the_rigs_ports(ports, tmp_path):
    (tmp_path / "rig.toml").write_text(
        f'[[boards]]\nname = "near"\nport = "{ports["door"]}"\nposition = [0, 0]\n'
        f'[[boards]]\nname = "far"\nport = "{ports["gate"]}"\nposition = [0, 6]\n'
    )
    (tmp_path / "test_user.py").write_text(
        "import pytest\n"
        "def test_ranges(rig):\n"
        "    assert (rig.boards, rig.world) == (['near', 'far'], None)\n"
        "    assert rig.measure(50)['range_error_m']['max'] < 0.1\n"
        "@pytest.mark.rangeslot_mock(loss=0.1)\n"
        "def test_faults(rig):\n"
        "    assert False\n"
    )
    command = [sys.executable, "-m", "pytest", "--strict-markers", "--rangeslot-rig=rig.toml"]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300).stdout
    assert "1 passed, 1 skipped" in out and "the rig was simulated" in out
