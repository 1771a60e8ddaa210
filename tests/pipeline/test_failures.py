"""A finished inversion is never thrown away, and what the product derived is never refused."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.models.families import family_named
from diffrefr.models.starting import check_velocities
from diffrefr.pipeline.model_setup import options_for
from tests.cli.running import contents, diffrefr
from tests.earths import level_times, noisy_line, with_times

STATICS = "diffrefr.pipeline.derived.station_statics"
SAMPLING = "diffrefr.models.layered.family.LayeredFamily.sample"
FIGURE = "diffrefr.report.figures.plot.convergence"
VIEWS = "diffrefr.report.pages.main_page.explorer"
PAGE = "jinja2.Environment.get_template"


def broken(*_, **__):
    raise ZeroDivisionError("<planted>")


@pytest.mark.parametrize(
    ("step", "absent", "incomplete"),
    [
        (STATICS, {"statics.csv"}, {"report.html"}),
        (SAMPLING, {"statics.csv", "velocity.csv", "velocity.vtk"}, {"report.html"}),
        (FIGURE, set(), {"report.html"}),
        (VIEWS, set(), {"report.html"}),
        (PAGE, {"report.html"}, set()),
        ("xarray.Dataset.to_netcdf", {"model.nc"}, set()),
    ],
)
def test_a_later_failure_costs_only_what_depends_on_it(
    job, tmp_path, monkeypatch, capsys, step, absent, incomplete
):
    picks, whole = job[0], contents(job[1])
    monkeypatch.setattr(step, broken)
    assert diffrefr("invert", picks, "--out", tmp_path) == 1
    line, files = capsys.readouterr().err.splitlines()[-1], contents(tmp_path)
    assert "<planted>" in line and all(name in line for name in absent | incomplete)
    assert files.keys() == whole.keys() - absent
    missing = json.loads(files["summary.json"])["missing"]
    assert missing.keys() == absent | incomplete
    assert all("<planted>" in why for why in missing.values())
    assert files["residuals.csv"] == whole["residuals.csv"]
    if incomplete:
        page = files["report.html"].decode()
        assert "This page lacks" in page and "&lt;planted&gt;" in page and "<img" in page
    if "model.nc" not in absent:
        times = dr.traveltimes(dr.load_model(tmp_path / "model.nc"), dr.read_picks(picks))
        fitted = pd.read_csv(job[1] / "residuals.csv").predicted_ms
        np.testing.assert_allclose(1e3 * times, fitted, atol=1e-3)


def test_python_keeps_the_model_and_says_what_is_missing(job, tmp_path, monkeypatch):
    monkeypatch.setattr(STATICS, broken)
    found = dr.interpret(job[0], "layered")
    assert found.result.converged and "no table of statics" in found.warnings[-1]
    with pytest.raises(dr.InputError, match=r"computing the statics failed.*planted") as error:
        _ = found.statics
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    with pytest.raises(dr.InputError, match=r"statics\.csv is missing"):
        found.write(tmp_path)
    assert (tmp_path / "model.nc").read_bytes() == (job[1] / "model.nc").read_bytes()


def test_an_earlier_file_is_kept_and_never_passes_for_a_new_one(job, tmp_path, monkeypatch, capsys):
    out, whole = shutil.copytree(job[1], tmp_path / "out"), contents(job[1])
    with monkeypatch.context() as patch:
        patch.setattr(STATICS, broken)
        assert diffrefr("invert", job[0], "--datum", 0, "--out", out) == 1
    assert "kept as statics.before-1.csv" in capsys.readouterr().err
    assert contents(out).keys() ^ whole.keys() == {"statics.csv", "statics.before-1.csv"}
    assert diffrefr("invert", job[0], "--out", out) == 0
    assert contents(out) == whole | {"statics.before-1.csv": whole["statics.csv"]}


def test_an_interrupt_during_the_report_leaves_the_results(job, tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(FIGURE, interrupted)
    with pytest.raises(KeyboardInterrupt):
        dr.interpret(job[0], "layered").write(tmp_path)
    assert (tmp_path / "statics.csv").read_bytes() == (job[1] / "statics.csv").read_bytes()
    missing = json.loads((tmp_path / "summary.json").read_text())["missing"]
    assert missing == {"report.html": "the run was interrupted"}


@pytest.mark.parametrize(
    ("words", "step", "kept", "absent"),
    [
        (
            "resolution",
            "diffrefr.pipeline.resolution.appraise",
            "unappraised_model.nc",
            "resolution.nc",
        ),
        (
            "resolution --scan",
            "diffrefr.pipeline.resolution.scan_node_spacing",
            "static_errors.csv",
            "spacing.csv",
        ),
        ("compare --solvers gauss-newton", PAGE, "compare.csv", "compare.html"),
        ("qc", PAGE, "cleaned_picks.csv", "qc.html"),
        ("classical", PAGE, "classical.csv", "classical.html"),
        ("feedback", "diffrefr.methods.feedback.job.run_feedback", "statics.csv", "feedback.csv"),
    ],
)
def test_the_other_commands_keep_what_they_finished(
    job, tmp_path, monkeypatch, capsys, words, step, kept, absent
):
    stations = pd.read_csv(job[1] / "statics.csv")[["kind", "id", "x", "y"]]
    stations.assign(residual_ms=1.0).to_csv(tmp_path / "r.csv", index=False)
    residuals = ("--residuals", tmp_path / "r.csv") if words == "feedback" else ()
    monkeypatch.setattr(step, broken)
    assert diffrefr(*words.split(), job[0], *residuals, "--out", tmp_path) == 1
    line = capsys.readouterr().err.splitlines()[-1]
    assert absent in line and "<planted>" in line
    assert (tmp_path / kept).stat().st_size and not (tmp_path / absent).exists()


def test_a_member_with_a_missing_file_fails_and_is_run_again(job, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(STATICS, broken)
        assert diffrefr("batch", job[0], "--out", tmp_path) == 1
    assert "statics.csv is missing" in pd.read_csv(tmp_path / "batch.csv").message[0]
    assert (tmp_path / "members/0000/model.nc").exists()
    assert diffrefr("batch", job[0], "--out", tmp_path) == 0
    assert contents(tmp_path / "members/0000") == contents(job[1])


@pytest.mark.parametrize(
    ("velocities", "limit"), [((3500, 14_000), 10_000), ((4, 16), 20)], ids=["fast", "slow"]
)
def test_an_impossible_velocity_is_written_and_its_settings_repeat(tmp_path, velocities, limit):
    survey = noisy_line()[1]
    times = level_times(survey.offsets, [8], velocities)
    survey = with_times(survey, times * np.random.default_rng(0).normal(1, 0.002, len(times)))
    start = {"velocities": [3500, 9000]} if limit > 20 else {}
    found = dr.interpret(survey, "layered", **start)
    np.testing.assert_allclose(found.summary["velocities"], velocities, rtol=0.05)
    assert found.summary["replacement_velocity"] == limit
    assert any("no rock near the surface" in text for text in found.warnings) == (limit > 20)
    found.write(tmp_path)
    again = dr.interpret(survey, config=tmp_path / "config.toml")
    pd.testing.assert_frame_equal(again.statics, found.statics)


def test_a_delay_that_cannot_be_taken_out_leaves_the_first_result(job, monkeypatch):
    monkeypatch.setattr("diffrefr.pipeline.fitting.shared_delay", lambda *_, **__: 900.0)
    assert dr.interpret(job[0], "layered").summary == json.loads(
        (job[1] / "summary.json").read_text()
    )


def test_a_scan_leaves_out_a_spacing_of_its_own_that_the_model_refuses(job, tmp_path, monkeypatch):
    def refusing(footprint, spacing, layers):
        if spacing < 1.5:
            raise dr.InputError("too fine")

    def recorded(build, spacings):
        tried.extend(spacings)

    tried = []
    monkeypatch.setattr("diffrefr.models.layered.discretization.check_memory", refusing)
    monkeypatch.setattr("diffrefr.pipeline.resolution.scan_node_spacing", recorded)
    assert diffrefr("resolution", job[0], "--scan", "--out", tmp_path) == 0
    spacing = json.loads((job[1] / "summary.json").read_text())["node_spacing_m"]
    assert tried == pytest.approx([spacing, 2 * spacing, 4 * spacing], rel=0.01)


@given(
    st.sampled_from(["layered", "grid", "blocky"]),
    st.lists(st.floats(20, 10_000).map(round), min_size=2, max_size=5, unique=True).map(sorted),
    st.integers(0, 1000),
)
def test_random_starts_are_velocities_that_a_user_could_give(name, velocities, seed):
    options = options_for(Settings(model=name, velocities=velocities))
    drawn = family_named(name).random_velocities(options, np.random.default_rng(seed))
    check_velocities(drawn)
    assert drawn[-1] > drawn[0] if name == "grid" else (np.diff(drawn) > 0).all()
