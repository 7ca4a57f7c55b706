"""The `rig` fixture. The unmarked tests run on real boards too: pytest tests/hil/test_plugin.py --rangeslot-rig=FILE"""

import subprocess
import sys

import pytest


def test_the_rig_meets_its_limits(rig):
    result = rig.measure(100)
    assert result["passed"], result["failures"]
    assert (result["source"], list(result["boards"])) == (rig.source, rig.boards)
    assert result["report_cycle_s"]["mean"] == pytest.approx(result["report_cycle_s"]["planned"], rel=0.01)
    assert result["fire_error_s"]["max"] <= 20e-9


def test_the_rig_shows_a_collision(rig):
    first, second, *_ = rig.boards
    delays_s = {name: 0.002 * place for place, name in enumerate(rig.boards)} | {second: 0}
    with pytest.raises(ValueError, match="collide at"):
        rig.measure_schedule(delays_s)
    result = rig.measure_schedule(delays_s, 100, allow_collisions=True)
    assert not result["passed"] and result["collision_rate"] > 0
    assert result["delays_s"][first] == result["delays_s"][second]


@pytest.mark.rangeslot_mock({"a": (0, 0), "b": (3, 4), "c": (9, 0)}, seed=3)
def test_loss_that_sets_in_between_two_measurements_is_loss(rig, witness):
    truth = witness(rig.world)
    assert rig.measure(100)["loss_rate"] == 0
    rig.world.air.link_loss["b", "c"] = 0.6
    result = rig.measure(100, "ca")
    assert (result["scheduler"], result["collision_rate"], truth.collision_rate) == ("ca", 0, 0)
    assert result["loss_rate"] == pytest.approx(truth.loss_rate, abs=0.03)
    assert result["loss_rate"] > 0.05


def test_a_project_pays_nothing_until_it_asks_for_the_rig_that_its_settings_name(tmp_path, layout):
    (tmp_path / "pytest.ini").write_text(f"[pytest]\nrangeslot_mock = {layout(2).name}\n")
    (tmp_path / "test_user.py").write_text(
        "import sys, pytest\n"
        "def test_light():\n"
        "    ours = {name for name in sys.modules if name.startswith(('rangeslot', 'numpy', 'serial'))}\n"
        "    assert ours == {'rangeslot_hil', 'rangeslot_hil.pytest_plugin'}\n"
        "def test_layout(rig):\n"
        "    assert rig.boards == ['gate', 'door']\n"
        "@pytest.mark.rangeslot_mock('absent.csv')\n"
        "def test_absent(rig):\n"
        "    pass\n"
    )
    out = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "2 passed, 1 error" in out and "the rig was simulated" in out
    assert "absent.csv: cannot be read" in out and "InputError" not in out
