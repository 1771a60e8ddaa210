"""Settings from files, presets and options."""

import shutil
import tempfile
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.configuration import configure, overridden
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.problem_setup import solver_for
from tests.cli.running import contents, diffrefr
from tests.earths import noisy_line

FOLDERS = st.lists(st.sampled_from(["a", "b c", "é"]), max_size=3).map(lambda names: Path(*names))


@given(FOLDERS, FOLDERS, st.booleans())
def test_a_moved_project_finds_its_files(data, results, linked):
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Path(scratch, "old"), Path(scratch, "deeper", "new")
        for folder in (old / data, old / results, new.parent):
            folder.mkdir(parents=True, exist_ok=True)
        for name in ("start", "shots", "ground"):
            (old / data / name).write_text(name)
        out = old / results
        if linked:  # a way to the folder along which ".." leads elsewhere
            (out := Path(scratch, "link")).symlink_to(old / results)
        files = {"start": "start", "geometry": "shots", "topography": "ground"}
        settings = configure(**{setting: old / data / name for setting, name in files.items()})
        (out / "config.toml").write_text(settings.to_toml(out), encoding="utf-8")
        old.rename(new)
        moved = configure(new / results / "config.toml")
        assert [file.read_text() for file in moved.files] == ["shots", "ground", "start"]


def test_a_moved_project_repeats_its_run(job, tmp_path, monkeypatch):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    monkeypatch.chdir(old)
    job[2].drop(columns=["sz", "rz"]).to_csv("picks.csv", index=False)
    Path("ground.csv").write_text("x,elevation\n-10,50\n130,50\n")
    assert diffrefr("invert", "picks.csv", "--topography", "ground.csv", "--out", "out") == 0
    assert (
        tomllib.loads(Path("out/config.toml").read_text())["picks"]["topography"] == "../ground.csv"
    )
    monkeypatch.chdir(tmp_path)
    shutil.move(old, new)
    config = "--config", "new/out/config.toml"
    assert diffrefr("invert", "new/picks.csv", *config, "--out", "new/again") == 0
    assert contents(new / "again") == contents(new / "out")


def test_a_released_config_with_an_absolute_path_still_opens(tmp_path):
    (tmp_path / "c.toml").write_text(f"version = 1\n[model]\nstart = '{tmp_path / 'm.nc'}'")
    assert configure(tmp_path / "c.toml").files == [tmp_path.resolve() / "m.nc"]


@pytest.mark.parametrize(
    ("model", "dropped"),
    [
        ("layered", "thickness_smoothness"),
        ("blocky", "thickness_smoothness"),
        ("grid", "velocity_smoothness"),
    ],
)
def test_another_regularizer_drops_the_weight_of_the_main_parameter(model, dropped):
    stored = Settings(model=model, thickness_smoothness=3.0, velocity_smoothness=4.0)
    expected = stored.with_values({"regularizer": "matern", dropped: None})
    assert overridden(stored, regularizer="matern") == expected


def test_the_preset_is_the_function_on_a_start_without_time_terms():
    survey, settings = noisy_line()[1], configure(None, "log-damped-least-squares", model="blocky")
    by_name = steps.start(Job(survey, settings))
    problem, solver = dr.log_damped_least_squares(
        survey, dr.starting_blocks(survey, time_terms=False)
    )
    assert solver == solver_for(settings) == dr.LevenbergMarquardt()
    for one in (by_name, problem):
        assert (one.loss, one.log_data, one.weights) == (dr.L2(), True, {})
        assert isinstance(one.start, dr.BlockyModel)
    timed = dr.log_damped_least_squares(survey, dr.starting_blocks(survey))[0]
    assert set(timed.weights) == {"Anchor(source_terms)", "Anchor(receiver_terms)"}


def test_options_drop_the_stored_settings_that_they_contradict():
    stored = Settings(refractors=1, velocities=[500, 2000], thickness_smoothness=[3.0], datum_m=7.0)
    assert overridden(stored, refractors=2) == Settings(refractors=2, datum_m=7.0)
    assert overridden(stored, velocities=[400, 1900]).thickness_smoothness == [3.0]


def test_settings_pass_from_one_choice_to_another_only_where_they_apply():
    _, survey = noisy_line()
    assert (
        dr.interpret(survey, "layered").settings.max_iterations is None
    )  # each solver has its own
    stored = Settings(correlation_lengths_m=50, thickness_smoothness=3.0)
    expected = Settings(regularizer="matern", correlation_lengths_m=50)
    assert overridden(stored, regularizer="matern") == expected
