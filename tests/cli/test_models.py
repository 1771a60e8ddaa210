"""``--model grid`` and ``--model blocky`` through the commands."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.pipeline.configuration import overridden
from diffrefr.report.pages import main_page
from tests.cli.running import NAME, contents, diffrefr
from tests.earths import noisy_line, with_times

DATUM = "--datum", 40, "--replacement-velocity", 2000, "--base-elevation", 35
BLOCKS = f"""
[[block]]
name = "{NAME}"
velocity = 600
corners = [
    [-5, 50], [125, 50], [125, 43], [100, 43], [80, 43], [60, 43], [40, 43], [20, 43], [-5, 43]
]

[[block]]
velocity = 1700
corners = [[-5, 43], [125, 43], [125, 0], [-5, 0]]
"""


@pytest.fixture(scope="module", params=["grid", "blocky"])
def run(request, job, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "blocks.toml").write_text(BLOCKS)
    start = ("--start", folder / "blocks.toml") if request.param == "blocky" else ()
    assert (
        diffrefr(
            "invert", job[0], "--model", request.param, *start, *DATUM, "--out", folder / "out"
        )
        == 0
    )
    return request.param, folder / "out"


def test_the_statics_and_the_cycle_skip_are_found(run):
    truth, survey = noisy_line()
    true = dr.station_statics(truth, survey, datum=40, replacement_velocity=2000, base_elevation=35)
    found, summary = (
        pd.read_csv(run[1] / "statics.csv"),
        json.loads((run[1] / "summary.json").read_text()),
    )
    error = found.total_ms - true.static_ms
    assert error.std() < true.static_ms.std() / 3 and abs(error.mean()) < 2
    assert (summary["model"], summary["status"], summary["rejected"]) == (run[0], "converged", 1)
    assert NAME not in (run[1] / "report.html").read_text()


def test_the_settings_repeat_the_run_and_the_model_its_times(run, job, tmp_path):
    beside = run[1].with_name("again")  # since paths in config.toml are relative to it
    assert diffrefr("invert", job[0], "--config", run[1] / "config.toml", "--out", beside) == 0
    assert contents(beside) == contents(run[1])
    assert diffrefr("predict", run[1] / "model.nc", job[0], "--out", tmp_path / "times.csv") == 0
    again, first = (
        pd.read_csv(f).predicted_ms for f in (tmp_path / "times.csv", run[1] / "residuals.csv")
    )
    np.testing.assert_allclose(again, first, atol=2e-3)


def test_the_exports_hold_the_model_where_rays_reach(run):
    model, table = dr.load_model(run[1] / "model.nc"), pd.read_csv(run[1] / "velocity.csv")
    grid = meshio.read(run[1] / "velocity.vtk")
    covered = grid.point_data["covered"].ravel() > 0
    assert 0 < len(table) == covered.sum() and covered.all() == (run[0] == "blocky")
    np.testing.assert_allclose(
        np.sort(grid.points[covered], axis=0), np.sort(table[list("xyz")], axis=0), atol=1e-3
    )
    beside = [model.velocity_at(dr.Points.at(table.x, table.y, table.z + d)) for d in (-2e-3, 2e-3)]
    assert np.abs(np.array(beside) / table.velocity.to_numpy() - 1).min(axis=0).max() < 0.01


@pytest.mark.long
def test_resolution_and_a_batch_work(run, job, tmp_path):
    config = "--config", run[1] / "config.toml"
    assert diffrefr("resolution", job[0], *config, "--out", tmp_path) == 0
    errors = pd.read_csv(tmp_path / "static_errors.csv").relative_std_ms
    assert 0.02 < errors.median() < 0.5
    with xr.open_dataset(tmp_path / "resolution.nc") as found:
        assert 1 < found.resolution.sum() < found.resolution.size
    assert diffrefr("batch", job[0], *config, "--weights", "1,100", "--out", tmp_path / "b") == 0
    table, single = (
        pd.read_csv(tmp_path / "b/batch.csv"),
        json.loads((run[1] / "summary.json").read_text()),
    )
    assert (
        table.objective[0] == pytest.approx(single["objective"])
        and table.rms_ms[1] > table.rms_ms[0]
    )


@pytest.mark.long
def test_other_solvers_fit_as_well(run, job, tmp_path, optimized):
    arguments = "--config", run[1] / "config.toml", "--solvers", "sirt,adam"
    assert (
        diffrefr("compare", job[0], *arguments, "--truth", job[1] / "model.nc", "--out", tmp_path)
        == 0
    )
    table, single = (
        pd.read_csv(tmp_path / "compare.csv"),
        json.loads((run[1] / "summary.json").read_text()),
    )
    assert (table.rms_ms < 1.3 * single["rms_ms"]).all() and (table.time_error_ms < 3).all()


def test_a_delay_that_all_picks_share_is_taken_out_and_an_early_shot_stands_out():
    survey = noisy_line()[1]
    offsets, early = survey.offsets, 0.006 * (survey.source_index == 4)
    times = offsets / 1500 + 0.008 - early + np.random.default_rng(0).normal(0, 2e-4, len(offsets))
    outcome = dr.interpret(with_times(survey, times), model="grid")
    shots = outcome.statics.query("kind == 'source'").time_term_ms
    assert outcome.settings.shared_delay_ms == pytest.approx(8, abs=1)
    np.testing.assert_allclose(shots, -6 * (np.arange(len(shots)) == 4), atol=0.5)
    assert any("all picks share" in warning for warning in outcome.warnings)


@pytest.mark.long
def test_an_area_gets_a_grid_and_its_slices(tmp_path):
    places = np.random.default_rng(0).uniform(0, 60, (28, 3)) * [1, 1, 0]
    survey = dr.Survey.from_arrays(np.repeat(places[:8], 20, axis=0), np.tile(places[8:], (8, 1)))
    survey = with_times(survey, np.arcsinh(20 * survey.offsets / 800) / 20)  # 800 + 40 z m/s
    outcome = dr.interpret(survey, model="grid", max_velocities=1400, time_terms=False)
    found = outcome.result.model.velocity_at(dr.Points.at(30, 30, [-2, -6]))
    np.testing.assert_allclose(found, [880, 1040], rtol=0.05)
    assert np.max(outcome.result.model.velocity) <= 1400
    assert b"At a depth of" in main_page.render(outcome, tmp_path)


def test_both_start_from_a_layered_result(job):
    survey, layers = dr.read_picks(job[0]), dr.load_model(job[1] / "model.nc")
    ground = survey.receivers.ground
    for make in (dr.starting_grid, dr.starting_blocks):
        times = (m.vertical_time(ground, 35.0) for m in (make(survey, start=layers), layers))
        np.testing.assert_allclose(*times, rtol=0.08)


@pytest.mark.parametrize(
    ("options", "config", "cause"),
    [
        (["--model", "mesh"], "", "choose from layered, grid, blocky"),
        (["--model", "grid", "--refractors", 2], "", "a grid model takes no refractors"),
        (["--model", "grid", "--fix-velocities"], "", "nothing but velocities"),
        (["--model", "grid"], "min_thickness_m = 1", "takes no min_thickness_m"),
        (["--model", "grid"], "max_velocities = [900, 3000]", "one, and no list"),
        (["--model", "grid"], "grid_depth_m = -1", "depth must be positive"),
        (["--model", "grid"], "time_order = 0", "must be 1 or 2"),
        (["--model", "grid"], "mesh_cells = 0", "whole number of cells"),
        (["--model", "grid"], "node_spacing_m = 1e-4", "use a larger spacing"),
        (["--model", "blocky"], "node_spacing_m = 0.01", "over 400 nodes"),
        (["--model", "blocky"], "start = 'absent.toml'", "cannot read"),
        (
            ["--model", "blocky", "--velocities", "500,900"],
            "start = 'b.toml'",
            "its own velocities",
        ),
        ([], "start = 'b.toml'", "a layered model takes no start"),
        (["--model", "grid", "--velocities", "1000"], "", "or no ray dives"),
        (["--model", "grid"], "[regularization]\nthickness_smoothness = 1", "takes no thickness_"),
        (["--model", "blocky"], "[regularization]\nvelocity_smoothness = 1", "takes no velocity_"),
        (["--model", "blocky"], "start = 'high.toml'", "lies 9.0 m above the station"),
        (["--model", "blocky"], "start = 'low.toml'", "lies 4.0 m below the station"),
        ([], "time_terms = false\nshared_delay_ms = 3", "needs time_terms"),
        (["--preset", "x"], "", "unknown preset"),
    ],
)
def test_a_setting_that_does_not_suit_the_model_is_refused(
    job, tmp_path, capsys, options, config, cause
):
    for name, top in (("b", 50), ("high", 59), ("low", 46)):
        (tmp_path / f"{name}.toml").write_text(BLOCKS.replace(" 50]", f" {top}]"))
    (tmp_path / "c.toml").write_text(f"[model]\n{config}")
    assert (
        diffrefr(
            "invert", job[0], *options, "--config", tmp_path / "c.toml", "--out", tmp_path / "o"
        )
        == 1
    )
    assert cause in capsys.readouterr().err and not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("velocity = 600", "velocity = 0.6", "must be in m/s"),
        ("velocity = 600", "speed = 600", "unknown key 'speed'"),
        ("velocity = 600", "velocity = '600'", "needs a velocity"),
        ("img", "grès", "not UTF-8"),
        ("[125, 0]", "[125]", "block '2' needs corners"),
        ("[125, 0], [-5, 0]", "[-5, 0], [125, 0]", "block '2' crosses or touches itself"),
        ("[60, 43]", "[60, 44]", "there is a gap between"),
        ("[[block]]\nname", "version = 2\n[[block]]\nname", "upgrade"),
        ("corners = [[-5, 43]", "corners = [[-5 43]", "not valid TOML"),
    ],
)
def test_a_wrong_file_of_blocks_is_refused(tmp_path, old, new, cause):
    (tmp_path / "b.toml").write_text(BLOCKS.replace(old, new), encoding="cp1252")
    with pytest.raises(dr.InputError, match=rf"b\.toml.*{cause}"):
        dr.read_blocks(tmp_path / "b.toml")


def test_blocks_lie_along_an_oblique_line(tmp_path):
    (tmp_path / "b.toml").write_text(BLOCKS)
    places = np.array([400_000, 5_000_000, 50]) + np.outer([0, 30, 120], [0.6, 0.8, 0])
    survey = dr.Survey.from_arrays(places[0], places[1:])
    dr.save_model(dr.read_blocks(tmp_path / "b.toml", survey), tmp_path / "m.nc")
    model = dr.load_model(tmp_path / "m.nc")
    assert model.names[0] == NAME
    np.testing.assert_allclose(
        model.on_map(np.array([[120.0, 50]]))[0], places[2], atol=1e-3, rtol=0
    )


def test_a_little_scatter_across_a_line_does_not_shift_its_blocks(tmp_path):
    (tmp_path / "b.toml").write_text(BLOCKS)
    survey = dr.Survey.from_arrays([20, 0.01, 50], [[60, -0.3, 50], [110, 0.2, 50]])
    assert dr.read_blocks(tmp_path / "b.toml", survey).on_map(np.array([[50.0, 0]]))[0, 0] == 50


def test_saved_blocks_keep_their_contacts_however_those_have_tilted(tmp_path):
    left, right = [[0, 0], [40, 0], [55, -40], [0, -40]], [[40, 0], [99, 0], [99, -40], [55, -40]]
    start = dr.BlockyModel([left, right], [2000, 500])
    model = start.with_values({"node_x": start.node_x + 20 * (start.node_x > 50)})
    dr.save_model(model, tmp_path / "m.nc")
    again, points = dr.load_model(tmp_path / "m.nc"), dr.Points.at([50, 60, 70], 0, 0)
    np.testing.assert_allclose(again.polygons(), model.polygons(), atol=1e-4)
    np.testing.assert_array_equal(again.base_elevation(points, None), 0)


def test_settings_for_one_model_do_not_carry_over_to_another(job):
    layered = Settings.read(job[1] / "config.toml")
    grid = overridden(layered, model="grid")
    assert layered.velocities and (grid.velocities, grid.velocity_smoothness) == (None, None)
    assert (grid.datum_m, grid.pick_error_ms) == (layered.datum_m, layered.pick_error_ms)
