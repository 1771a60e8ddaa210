"""``diffrefr interpret`` on a short line over a known earth, whose times are a closed form's."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.models.grid.family import GRID
from diffrefr.pipeline.choice import small
from diffrefr.results.folder import RESULT_FILES
from tests.cli.running import contents, diffrefr
from tests.earths import level_times, line_survey, with_times

DEPTH, SOIL, ROCK = 7.0, 500.0, 2200.0


@pytest.fixture(scope="module")
def picks(tmp_path_factory):
    """Too few for a third unit, which keeps the test to two compiled models."""
    survey = line_survey([-1, 57], 4.0 * np.arange(15))
    survey = survey.select(survey.offsets < 56)
    times = level_times(survey.offsets, [DEPTH], [SOIL, ROCK])
    path = tmp_path_factory.mktemp("line") / "picks.csv"
    dr.write_picks(with_times(survey, np.random.default_rng(0).normal(times, 2e-4)), path)
    return path


@pytest.fixture(scope="module")
def out(picks):
    assert diffrefr("interpret", picks, "--datum", 0, "--out", picks.parent / "out") == 0
    return picks.parent / "out"


def test_it_chooses_the_sharp_boundary_and_its_error_bars_hold(out):
    assert contents(out).keys() == {*RESULT_FILES, "depths.csv"}
    summary = json.loads((out / "summary.json").read_text())
    assert [row["model"] for row in summary["candidates"]] == ["interfaces", "grid"]
    assert summary["choice"].startswith("Chose 2 units") and "refractor 1" in summary["rock"]
    np.testing.assert_allclose(summary["velocities"], [SOIL, ROCK], rtol=0.08)

    depths, statics = pd.read_csv(out / "depths.csv"), pd.read_csv(out / "statics.csv")
    assert list(depths) == ["kind", "id", "x", "y", "elevation", "rock_depth_m", "rock_depth_std_m"]
    assert (np.abs(depths.rock_depth_m - DEPTH) < 1.96 * depths.rock_depth_std_m).all()
    true = -1e3 * DEPTH * (1 / SOIL - 1 / summary["replacement_velocity"])
    assert (np.abs(statics.total_ms - true) < 1.96 * statics.total_std_ms).all()
    page = (out / "report.html").read_text()
    assert "95% interval" in page and "A smooth grid, with a score of -" in page


def test_the_error_bars_are_narrow_once_a_smooth_rise_is_ruled_out(picks, out):
    """A gradient that steepens downward gives the same first arrivals, with deeper rock."""
    sharp = dr.interpret(picks, refractors=1, datum_m=0)
    assert sharp.depths.rock_depth_std_m.median() < 0.15 * DEPTH
    assert sharp.statics.static_std_ms.median() < 1
    assert (np.abs(sharp.depths.rock_depth_m - DEPTH) < 1.96 * sharp.depths.rock_depth_std_m).all()
    first, second = json.loads((out / "summary.json").read_text())["candidates"]
    assert second["rms_ms"] < 1.2 * first["rms_ms"]
    assert (pd.read_csv(out / "depths.csv").rock_depth_std_m > sharp.depths.rock_depth_std_m).all()


def test_python_and_the_config_repeat_the_command(picks, out, tmp_path):
    dr.interpret(picks, config=out / "config.toml").write(tmp_path)
    assert contents(tmp_path) == contents(out)
    assert 'model = "auto"' in (out / "config.toml").read_text()


@pytest.mark.long
def test_the_saved_model_predicts_and_starts_other_solvers(picks, out, tmp_path):
    assert diffrefr("predict", out / "model.nc", picks, "--out", tmp_path / "t.csv") == 0
    again, first = (
        pd.read_csv(f).predicted_ms for f in (tmp_path / "t.csv", out / "residuals.csv")
    )
    np.testing.assert_allclose(again, first, atol=5e-3)
    (tmp_path / "c.toml").write_text("model.mesh_cells = 2")
    options = "--model", "interfaces", "--start", out / "model.nc", "--rock-velocity", 1200
    options += "--config", tmp_path / "c.toml"
    assert diffrefr("interpret", picks, *options, "--solver", "lsqr", "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["mean_rock_depth_m"] == pytest.approx(DEPTH, rel=0.1) and summary["rms_ms"] < 0.3
    assert "1200 m/s" in summary["rock"] and "Only one kind of model" in summary["warnings"][-1]


@pytest.mark.parametrize("command", ["batch", "compare"])
def test_a_command_for_one_kind_of_model_refuses_the_choice(picks, tmp_path, capsys, command):
    assert diffrefr(command, picks, "--model", "auto", "--out", tmp_path / "o") == 1
    assert "needs one kind of model, not auto" in capsys.readouterr().err


@pytest.mark.parametrize(("interfaces", "goes_on"), [(0, False), (1, True), (2, False)])
def test_of_the_fits_that_stall_far_behind_only_two_units_go_on(interfaces, goes_on):
    def descent(log_evidence):
        state = {"is_rough": False, "is_comparable": True, "ended": False, "recent_gain": 1.0}
        return SimpleNamespace(log_evidence=log_evidence, **state)

    contest = small._Contest(None, None, [("interfaces", 3, descent(100.0))])
    assert contest._has_a_chance(interfaces, descent(0.0)) == goes_on


def test_the_grid_is_charged_for_all_that_its_prior_takes_from_the_start(picks):
    start = dr.starting_grid(dr.read_picks(picks)).earth
    change = np.random.default_rng(0).normal(0, 0.3, start.velocity.shape)
    other = start.with_values({"velocity": np.asarray(start.velocity) * np.exp(change)})
    first, second = (np.log(GRID.prior_mean(m)["velocity"]).ravel() for m in (start, other))
    trends = np.transpose([trend["velocity"].ravel() for trend in GRID.prior_trends(start)])
    explained = trends @ np.linalg.lstsq(trends, second - first)[0]
    assert np.ptp(explained) > 0.01
    np.testing.assert_allclose(explained, second - first, atol=1e-5)
