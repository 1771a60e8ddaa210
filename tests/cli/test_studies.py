"""compare and resolution, and bad input to those and to batch."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diffrefr as dr
from diffrefr.cli import options, studies
from diffrefr.inversion.regularizers import REGULARIZERS
from diffrefr.inversion.solvers import SOLVERS
from tests.cli.running import contents, diffrefr
from tests.earths import noisy_line


def test_the_help_names_every_choice():
    assert options.names(options.SOLVERS) == list(SOLVERS)
    assert [*options.names(options.REGULARIZERS), "none"] == list(REGULARIZERS)


def test_compare(job, tmp_path, capsys):
    dr.save_model(noisy_line()[0], tmp_path / "truth.nc")
    out, choices = (
        tmp_path / "out",
        ("--solvers", "gauss-newton,sirt", "--regularizers", "smoothness,damping"),
    )
    assert (
        diffrefr("compare", job[0], "--out", out, *choices, "--truth", tmp_path / "truth.nc") == 0
    )
    assert set(contents(out)) == set(studies.COMPARE_FILES)
    table = pd.read_csv(out / "compare.csv")
    fixed = "solver regularizer status iterations objective rms_ms seconds compile_seconds"
    assert list(table)[:8] == fixed.split() and len(table) == 4
    single = dr.interpret(job[0], "layered", solver="gauss-newton")
    summary, points = single.summary, noisy_line()[1].receivers.points
    assert (table.objective[0], table.rms_ms[0]) == (summary["objective"], summary["rms_ms"])
    models = single.model, noisy_line()[0]
    error = np.subtract(*(model.base_elevation(points, 1) for model in models))
    assert table.depth_error_m[0] == pytest.approx(np.sqrt(np.mean(error**2)), abs=1e-3)
    lowest = (
        pd.read_csv(out / "history.csv")
        .groupby(["solver", "regularizer"], sort=False)
        .objective.min()
    )
    np.testing.assert_allclose(lowest, table.objective, rtol=1e-5)
    page = (out / "compare.html").read_text()
    assert "&lt;b&gt;.csv" in page and page.count("<img") == 8
    for text in (page, capsys.readouterr().out, table.note[1]):
        assert "differently weighted objective" in text


@pytest.mark.long
def test_resolution_of_an_earlier_result(job, tmp_path):
    picks, earlier, _ = job
    (tmp_path / "config.toml").write_text(
        (earlier / "config.toml").read_text().replace("datum_m = 50", "datum_m = 7")
    )
    assert diffrefr("resolution", picks, "--out", tmp_path, "--spacings", "3,60") == 0
    assert set(contents(tmp_path)) - set(contents(earlier)) == set(studies.RESOLUTION_FILES)
    table, statics = (
        pd.read_csv(tmp_path / "static_errors.csv"),
        pd.read_csv(earlier / "statics.csv"),
    )
    pd.testing.assert_frame_equal(table.iloc[:, :5], statics.iloc[:, :5])
    summary = json.loads((earlier / "summary.json").read_text())
    datum = {"datum": 7, "replacement_velocity": summary["replacement_velocity"]}
    np.testing.assert_allclose(
        statics.static_ms - table.static_ms, 43e3 / datum["replacement_velocity"], atol=1e-3
    )
    true = dr.station_statics(noisy_line()[0], dr.read_picks(picks), **datum)
    assert (
        0.3 < np.sqrt(np.mean(((table.static_ms - true.static_ms) / table.static_std_ms) ** 2)) < 2
    )
    data, found = (
        xr.load_dataset(tmp_path / "resolution.nc"),
        json.loads((tmp_path / "resolution.json").read_text()),
    )
    diagonal = np.diag(data.resolution_matrix)[data.parameter == "thickness"]
    np.testing.assert_allclose(diagonal, data.resolution[0], atol=1e-5)
    np.testing.assert_allclose(data.depth_std, data.thickness_std, rtol=1e-4)
    assert found["recommended_spacing_m"] == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compare --solvers sirt,magic", "unknown solver 'magic'"),
        ("compare --solvers sirt,sirt", "twice"),
        ("compare --regularizers rough", "unknown regularizer"),
        ("compare --truth absent.nc", "cannot read"),
        ("resolution --spacings 5", "two different"),
        ("resolution --square -1", "positive size"),
        ("resolution --probes 0", "--probes"),
        ("batch --weights 0:1:5", "two positive ends"),
        ("batch --weights heavy", "needs numbers"),
        ("batch --weights nan", "finite"),
        ("batch --starts 0", "--starts"),
        ("batch --starts 2 --fix-velocities", "fixed"),
        ("batch absent.csv", "cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(job, tmp_path, capsys, words, cause):
    assert diffrefr(*words.split(), job[0], "--out", tmp_path / "out") != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()
