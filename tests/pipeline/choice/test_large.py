"""The choice among head-wave layers, on lines that are taken for too large for a mesh."""

import numpy as np
import pytest

import diffrefr as dr
from tests.earths import level_times, noisy_line, with_times

LEVELS = (np.arange(200) + 0.5) / 200


@pytest.fixture(autouse=True)
def too_large(monkeypatch):
    monkeypatch.setattr("diffrefr.pipeline.exact_limits._MAX_WORK", 0)


@pytest.mark.long
def test_uniform_ground_keeps_no_gradient(job):
    found = dr.interpret(job[0])
    assert found.model.earth.gradient is None and len(found.summary["candidates"]) == 3
    assert "Left out the interfaces model" in found.summary["choice"]
    assert "would take too long" in found.summary["choice"]
    true = 8 + 1.5 * np.sin(found.depths.x / 18)
    assert (np.abs(found.depths.rock_depth_m - true) < 1.96 * found.depths.rock_depth_std_m).all()


def test_compacting_ground_gets_a_gradient_and_the_right_depth():
    survey, soil = noisy_line()[1], 400 + 500 * LEVELS  # as 200 thin layers, 12 m in all
    times = level_times(survey.offsets, np.full(200, 12 / 200), [*soil, 2500])
    survey = with_times(survey, np.random.default_rng(0).normal(times, 1e-4))
    found = dr.interpret(survey, refractors=1)
    assert found.summary["candidates"][0]["name"] == "2 layers with gradients"
    assert found.summary["gradients_per_s"][0] == pytest.approx(500 / 12, rel=0.1)
    np.testing.assert_allclose(found.depths.rock_depth_m, 12, rtol=0.05)


def test_failed_error_bars_leave_the_statics(job, tmp_path, monkeypatch):
    monkeypatch.setattr("diffrefr.pipeline.error_bars.deviations", lambda *_: 1 / 0)
    found = dr.interpret(job[0], "layered", error_bars=True)
    with pytest.raises(dr.InputError, match=r"depths\.csv is missing.*ZeroDivisionError"):
        found.write(tmp_path)
    dr.interpret(job[0], "layered").write(plain := tmp_path / "plain")
    assert (tmp_path / "statics.csv").read_bytes() == (plain / "statics.csv").read_bytes()
