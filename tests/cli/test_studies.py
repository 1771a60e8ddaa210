"""compare, resolution and batch."""

import json
import re
import shutil
import subprocess
import sys
import time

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
from tests.paths import STORED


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
    summary = json.loads((job[1] / "summary.json").read_text())
    assert (table.objective[0], table.rms_ms[0]) == (summary["objective"], summary["rms_ms"])
    points = noisy_line()[1].receivers.points
    models = dr.load_model(job[1] / "model.nc"), noisy_line()[0]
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


def test_a_batch_of_files_equals_single_runs_and_survives_a_bad_one(job, tmp_path, capsys):
    picks, single, table = job
    (tmp_path / "=bad.csv").write_text("a,b\n1,2\n")
    table[:-7].to_csv(tmp_path / "fewer.csv", index=False)
    files = tmp_path / "fewer.csv", tmp_path / "=bad.csv", picks
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 1
    assert "Member 1 failed: =bad.csv" in capsys.readouterr().err
    rows = pd.read_csv(tmp_path / "out/batch.csv")
    assert list(rows.status) == ["converged", "failed", "converged"] and rows.message[1][0] == "'"
    assert contents(tmp_path / "out/members/0002") == contents(single)

    assert diffrefr("batch", files[1], "--out", tmp_path / "none") == 1
    assert list(pd.read_csv(tmp_path / "none/batch.csv").status) == ["failed"]
    table[7:].to_csv(files[1], index=False)
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 0
    table[14:].to_csv(files[1], index=False)
    assert diffrefr("batch", *files, "--out", tmp_path / "out") == 1
    assert "differs in picks" in capsys.readouterr().err


def test_weights_draws_and_starts(job, tmp_path):
    choices = "--weights", "1:100:2", "--noise-draws", 2, "--starts", 2
    assert diffrefr("batch", job[0], "--out", tmp_path / "a", *choices) == 0
    rows = pd.read_csv(tmp_path / "a/batch.csv")
    objective = rows.objective.to_numpy().reshape(2, 2, 2)  # weight, draw, start
    assert (objective[1] > objective[0]).all() and (objective[:, 0] != objective[:, 1]).all()
    np.testing.assert_allclose(objective[..., 0], objective[..., 1], rtol=0.02)
    folders = [tmp_path / f"a/members/000{n}" for n in (0, 1)]
    added = pd.read_csv(folders[0] / "residuals.csv").observed_ms - job[2].time_ms
    assert added.std() == pytest.approx(0.3, rel=0.2)
    assert (
        len(
            {
                re.search(r"\nvelocities = \[[^]]*", (f / "config.toml").read_text())[0]
                for f in folders
            }
        )
        == 2
    )

    (tmp_path / "k.toml").write_text("picks.reject_sigma = 2")
    choices = "--weights", 100, "--starts", 2, "--config", tmp_path / "k.toml"
    assert diffrefr("batch", job[0], "--out", tmp_path / "b", *choices) == 0
    assert (pd.read_csv(tmp_path / "b/batch.csv").rejected > 5).all()
    member = tmp_path / "b/members/0001"
    assert (
        diffrefr("invert", job[0], "--out", tmp_path / "c", "--config", member / "config.toml") == 0
    )
    assert contents(member).items() <= contents(tmp_path / "c").items()


def test_a_killed_batch_repeats_and_loses_nothing(job, tmp_path, capsys):
    out = tmp_path / "out"
    words = ["batch", str(job[0]), "--out", str(out), "--weights", "0.1:10:30"]
    with subprocess.Popen([sys.executable, "-m", "diffrefr", *words]) as process:
        while process.poll() is None and len(list(out.glob("members/*/summary.json"))) < 3:
            time.sleep(0.01)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in out.glob("members/*/summary.json")}
    assert 3 <= len(done) < 30
    assert diffrefr(*words) == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert diffrefr(*words[:3], tmp_path / "whole", *words[4:]) == 0
    assert (out / "batch.csv").read_bytes() == (tmp_path / "whole/batch.csv").read_bytes()
    assert diffrefr(*words, "--solver", "sirt") == 1
    assert "differs in solver" in capsys.readouterr().err


def test_batch_version_1(tmp_path):
    """Never regenerate the sample. Its first member is finished, and its second is not."""
    out = shutil.copytree(STORED / "batch-v1", tmp_path / "out")
    assert diffrefr("batch", out / "picks.csv", "--out", out, "--weights", "1,10") == 0
    assert contents(out / "members/0000") == contents(STORED / "batch-v1/members/0000")
    assert list(pd.read_csv(out / "batch.csv").status) == ["converged", "converged"]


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
