import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from diffrefr.pipeline.demo import picks as demo
from diffrefr.results.folder import RESULT_FILES
from tests.cli.running import NAME, contents, diffrefr


def test_the_result_files_agree_with_the_input_and_each_other(job):
    _, out, table = job
    assert set(contents(out)) == set(RESULT_FILES)
    summary, residuals = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "residuals.csv"),
    )
    assert list(residuals) == [
        "source_id",
        "receiver_id",
        "offset_m",
        "observed_ms",
        "predicted_ms",
        "weight",
    ]
    np.testing.assert_allclose(residuals.observed_ms, table.time_ms, atol=1e-4)
    misfit = residuals.observed_ms - residuals.predicted_ms
    assert (summary["status"], summary["picks"], summary["rejected"]) == (
        "converged",
        len(table),
        1,
    )
    assert summary["rms_all_ms"] == pytest.approx(np.sqrt(np.mean(misfit**2)), abs=1e-3)
    assert summary["rms_ms"] == pytest.approx(np.sqrt(np.mean(misfit.drop(15) ** 2)), abs=1e-3)
    assert residuals.weight[15] < 0.01
    assert pd.read_csv(out / "rejected.csv").observed_ms.tolist() == [residuals.observed_ms[15]]
    np.testing.assert_allclose(summary["velocities"], [500, 2000], rtol=0.02)

    statics = pd.read_csv(out / "statics.csv")
    assert list(statics) == [
        "kind",
        "id",
        "x",
        "y",
        "elevation",
        "static_ms",
        "time_term_ms",
        "total_ms",
    ]
    depth = 8 + 1.5 * np.sin(statics.x / 18)
    np.testing.assert_allclose(statics.static_ms, -1e3 * depth * (1 / 500 - 1 / 2000), atol=0.4)


def test_the_report_is_self_contained_and_names_stay_text(job):
    page = (job[1] / "report.html").read_text()
    assert page.count('src="data:image/png') == 8 and "://" not in page
    assert "&lt;b&gt;.csv" in page and "&lt;img src=x&gt;" in page and NAME not in page
    assert pd.read_csv(job[1] / "statics.csv").id[0] == "'" + NAME


def test_the_config_repeats_the_run_exactly(job, tmp_path):
    picks, out, _ = job
    assert diffrefr("invert", picks, "--out", tmp_path, "--config", out / "config.toml") == 0
    assert contents(tmp_path) == contents(out)


@pytest.mark.long
def test_the_research_settings_take_effect_and_repeat(job, tmp_path, optimized):
    (tmp_path / "c.toml").write_text("""
        picks.reject_sigma = 2.0
        model = {max_thickness_m = 9, boreholes = [[100, 0, 1, 7.5, 0.001]]}
        [inversion]
        log_data = true
        loss = "tukey"
        sensitivity_weights = true
        coarse_to_fine = 2
        [regularization]
        regularizer = "matern"
        correlation_lengths_m = 30
        weight_rule = "l-curve"
    """)
    first, second = tmp_path / "first", tmp_path / "second"
    assert diffrefr("invert", job[0], "--out", first, "--config", tmp_path / "c.toml") == 0
    model = dr.load_model(first / "model.nc")
    assert model.earth.thickness.max() == 9  # the truth reaches 9.5 m
    assert model.base_elevation(dr.Points.at(100, 0, 0), 1)[0] == pytest.approx(42.5, abs=0.02)
    assert 0.03 < (pd.read_csv(first / "residuals.csv").weight == 0).mean() < 0.2
    assert diffrefr("invert", job[0], "--out", second, "--config", first / "config.toml") == 0
    assert contents(second) == contents(first)


def test_predict_matches_the_inversion_for_any_subset(job, tmp_path):
    _, out, table = job
    table[::-7].to_csv(tmp_path / "some.csv", index=False)
    assert (
        diffrefr("predict", out / "model.nc", tmp_path / "some.csv", "--out", tmp_path / "t.csv")
        == 0
    )
    expected = pd.read_csv(out / "residuals.csv").predicted_ms[::-7]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "t.csv").predicted_ms, expected, atol=1e-3)


def test_info(job, capsys):
    assert diffrefr("info", job[0], "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[k] for k in ("picks", "sources", "receivers", "dimensions")] == [330, 11, 31, 2]
    assert (facts["offset_m"], facts["elevation_m"], facts["dropped"]) == ([4, 120], [50, 50], {})


@pytest.mark.parametrize("command", ["--help", "invert --help", "info PICKS"])
def test_light_commands_do_not_import_jax(job, command):
    words = [str(job[0]) if word == "PICKS" else word for word in command.split()]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "diffrefr", *words],
        capture_output=True,
        text=True,
    )
    imported = re.findall(r"\| +(\S+)$", done.stderr, re.MULTILINE)
    assert done.returncode == 0 and "typer" in imported and "jax" not in imported


def test_the_public_names_load_and_change_no_jax_setting():
    script = "import jax; before = dict(jax.config.values); from diffrefr import *; "
    script += "assert before.items() <= jax.config.values.items()"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("options", "config", "cause"),
    [
        ("--velocities 2000,500", "", "increase downward"),
        ("--velocities fast", "", "needs numbers"),
        ("--solver magic", "", "choose from gauss-newton"),
        ("--model blobs", "", "unknown model"),
        ("--time-unit s", "", "unit is wrong"),
        ("--replacement-velocity 2.5", "", "m/s"),
        ("--datum nan", "", "finite"),
        ("--refractors two", "", "--refractors"),
        ("--colour", "", "--colour"),
        ("", "[model]\nnode_spacing_m = 1e-9", "memory"),
        ("", "[model]\nnode_spacing = 5", "did you mean node_spacing_m"),
        ("", "[model]\nrefractors = 1.5", "must be int"),
        ("", "[model]\nfix_velocities = [true]", "has 1 entries"),
        ("", "[picks]\nmax_offset_m = 1", "no pick lies"),
        ("", "[statics]\nbase_refractor = 3", "base_refractor"),
        ("--regularizer rough", "", "choose from smoothness"),
        ("--weight-rule luck", "", "choose from evidence"),
        ("", "[regularization]\nsparse_p = 1", "smoothness takes no sparse_p"),
        ("", "[inversion]\nbatch_size = 9", "gauss-newton takes no batch_size"),
        ("", "[model]\nmin_velocities = 400", "needs lateral_velocities = false"),
        ("", "[model]\nmin_thickness_m = 9\nmax_thickness_m = 8", "not below"),
        ("", "[model]\nboreholes = [[5, 0, 8]]", "must be [x, y, refractor"),
        ("", "[model]\nboreholes = [[5, 0, 2, 8, 1]]", "no refractor 2"),
        ("", "[model]\nboreholes = [[900, 0, 1, 8, 1]]", "outside the model"),
        ("", "[picks]\nreject_sigma = 0", "positive"),
        ("", "version = 2", "upgrade"),
        ("", "[model", "not valid TOML"),
    ],
)
def test_bad_input_gets_one_line_and_damages_nothing(job, tmp_path, capsys, options, config, cause):
    picks, out, _ = job
    before = contents(out)
    (tmp_path / "c.toml").write_text("# settings\n" + config)
    assert (
        diffrefr("invert", picks, "--out", out, "--config", tmp_path / "c.toml", *options.split())
        != 0
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert contents(out) == before


def test_inputs_are_never_replaced_and_outside_picks_are_refused(job, tmp_path, capsys):
    picks, out, table = job
    table.assign(rx=table.rx + 50).to_csv(tmp_path / "far.csv", index=False)
    for cause, arguments in {
        "would replace an input": ("predict", out / "model.nc", picks, "--out", picks),
        "is a file": ("invert", picks, "--out", picks),
        "outside the model": (
            "predict",
            out / "model.nc",
            tmp_path / "far.csv",
            "--out",
            tmp_path / "t.csv",
        ),
        "No such file": ("invert", tmp_path / "absent.csv", "--out", tmp_path / "new"),
    }.items():
        assert diffrefr(*arguments) == 1
        assert cause in capsys.readouterr().err
    assert list(contents(tmp_path)) == ["far.csv"]


@pytest.mark.long
def test_the_demo_finds_its_earth_and_its_faults(tmp_path, optimized):
    assert diffrefr("demo", "--out", tmp_path) == 0
    summary, statics = (
        json.loads((tmp_path / "summary.json").read_text()),
        pd.read_csv(tmp_path / "statics.csv"),
    )
    np.testing.assert_allclose(summary["velocities"], demo.VELOCITIES, rtol=0.02)
    assert summary["rejected"] / summary["picks"] == pytest.approx(0.02, abs=0.004)
    assert (
        statics.time_term_ms[29] == pytest.approx(12, abs=1.5) and "30 (+" in summary["warnings"][0]
    )
    survey = dr.read_picks(tmp_path / "demo_picks.csv")
    options = {"datum": summary["datum_m"], "replacement_velocity": summary["replacement_velocity"]}
    assert (
        np.std(
            statics.static_ms - dr.station_statics(demo.true_model(), survey, **options).static_ms
        )
        < 0.3
    )
