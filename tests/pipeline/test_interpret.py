"""``dr.interpret`` does what the command does, and each step runs as often as it must."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.inversion import invert as inverting
from diffrefr.models.layered.family import LayeredFamily
from diffrefr.pipeline import exact
from diffrefr.pipeline import run as steps
from tests.cli.running import contents, diffrefr
from tests.earths import noisy_line


def test_python_writes_the_folder_that_the_command_writes(job, tmp_path):
    picks, out, _ = job
    found = dr.interpret(str(picks), model="layered")
    found.write(str(tmp_path))
    assert contents(tmp_path) == contents(out)
    assert isinstance(found, dr.Interpretation) and isinstance(found.result, dr.Result)
    assert found.result.status is dr.Status.CONVERGED
    summary = json.loads((out / "summary.json").read_text())
    assert (found.summary, found.warnings) == (summary, summary["warnings"])
    np.testing.assert_allclose(
        found.statics.total_ms, pd.read_csv(out / "statics.csv").total_ms, atol=1e-4
    )
    np.testing.assert_allclose(
        dr.traveltimes(found.model, found.survey), found.result.times, atol=1e-6
    )


def test_keywords_options_and_a_config_file_mean_the_same(job, tmp_path):
    options = "--datum", 40, "--velocities", "450,1900", "--replacement-velocity", 2100
    assert diffrefr("invert", job[0], *options, "--out", tmp_path / "command") == 0
    (tmp_path / "c.toml").write_text("statics = {datum_m = 7.0, replacement_velocity = 2100.0}")
    settings = {"datum_m": np.int64(40), "velocities": (450, np.float32(1900)), "refractors": None}
    dr.interpret(job[0], "layered", config=tmp_path / "c.toml", **settings).write(
        tmp_path / "python"
    )
    assert contents(tmp_path / "python") == contents(tmp_path / "command")


def test_a_survey_gives_the_numbers_of_its_file_and_is_left_unchanged(job, tmp_path):
    survey = dr.read_picks(job[0])
    times = survey.times.copy()
    dr.interpret(survey, "layered").write(tmp_path)
    files, expected = contents(tmp_path), contents(job[1])
    assert [name for name in expected if files[name] != expected[name]] == ["report.html"]
    np.testing.assert_array_equal(survey.times, times)


@pytest.mark.parametrize(
    ("picks", "settings", "cause"),
    [
        (np.zeros(3), {}, "a pick file or a survey is needed here, not a ndarray"),
        ("absent.csv", {}, "No such file"),
        (None, {"datum": 40}, "unknown setting datum; did you mean datum_m?"),
        (None, {"refractors": 1.5}, "refractors must be int"),
        (None, {"velocities": "500,2000"}, "velocities must be list"),
        (None, {"model": "mesh"}, "choose from layered, grid, blocky"),
        (None, {"model": dr.GridModel}, "model must be str"),
        (None, {"solver": dr.SIRT()}, "solver must be str"),
        (None, {"time_unit": "ms"}, "time_unit says how to read a file"),
        (None, {"config": "absent.toml"}, "No such file"),
    ],
)
def test_a_wrong_argument_is_named(picks, settings, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.interpret(noisy_line()[1] if picks is None else picks, **settings)


def test_writing_never_replaces_the_picks(job, tmp_path, monkeypatch):
    (tmp_path / "residuals.csv").write_bytes(job[0].read_bytes())
    monkeypatch.chdir(tmp_path)
    found = dr.interpret(Path("residuals.csv"), "layered")
    monkeypatch.chdir("/")
    with pytest.raises(dr.InputError, match="would replace an input"):
        found.write(tmp_path)
    assert contents(tmp_path) == {"residuals.csv": job[0].read_bytes()}


@pytest.fixture
def calls(monkeypatch):
    """How often the picks were checked, a start was built, and weights were chosen."""
    counts = Counter()

    def count(owner, name, label, counted=lambda *_: True):
        original = getattr(owner, name)

        def counting(*arguments):
            counts[label] += counted(*arguments)
            return original(*arguments)

        monkeypatch.setattr(owner, name, counting)

    count(steps, "check_picks", "check")
    count(LayeredFamily, "start", "start")
    count(inverting, "estimate_hyperparameters", "weights", lambda p, _: not p.is_calibrated)
    count(exact, "fit", "weights", lambda _, p, __: not p.is_calibrated)
    return counts


@pytest.mark.parametrize(
    ("words", "checks", "starts", "weights"),
    [
        ("invert", 1, 1, 1),
        ("resolution", 1, 1, 1),
        ("compare --solvers gauss-newton --regularizers smoothness,damping", 1, 1, 2),
        ("batch", 1, 1, 1),
        ("batch --weights 0.1,1,10 --starts 2", 1, 2, 1),
        ("batch --noise-draws 2", 3, 1, 1),
    ],
)
def test_no_step_runs_twice(job, tmp_path, calls, words, checks, starts, weights):
    assert diffrefr(*words.split(), job[0], "--out", tmp_path) == 0
    assert calls == {"check": checks, "start": starts, "weights": weights}


def test_the_feedback_loop_checks_and_starts_once(job, tmp_path, calls):
    stations = pd.read_csv(job[1] / "statics.csv")[["kind", "id", "x", "y"]]
    stations.assign(residual_ms=np.sin(stations.x / 40)).to_csv(tmp_path / "r.csv", index=False)
    assert diffrefr("feedback", job[0], "--residuals", tmp_path / "r.csv", "--out", tmp_path) == 0
    assert calls == {"check": 1, "start": 1, "weights": 2}  # the plain inversion's, and one round's
