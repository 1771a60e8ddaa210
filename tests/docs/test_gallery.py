"""Every script of the gallery runs, and finds what its page says that it finds."""

import runpy
import sys

import numpy as np
import pytest

import diffrefr as dr
from tests.paths import ROOT

GALLERY = ROOT / "docs" / "gallery"
REDRAW = runpy.run_path(str(GALLERY / "_redraw.py"))
# The largest errors of velocity and of the depth to rock, in percent.
GROUNDS = {
    "channel": (8, 6),
    "pinnacles": (8, 12),
    "step": (13, 11),
    "weathering": (5, None),
    "lens": (45, None),
}


@pytest.fixture
def run(empty_folder, optimized, monkeypatch):
    """Run a script as a reader would, and return the names that it defined."""

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [f"{name}.py", *map(str, arguments)])
        names = runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
        assert (empty_folder / f"{name}.png").stat().st_size > 10_000
        return names

    return run_script


def picks_for(name, kind):
    """A script's field data, or else the picks of a generated line, with that line."""
    if (path := REDRAW["FIELD_PICKS"][name]).is_file():
        return path, None
    line = dr.examples.line(0, kind)
    dr.write_picks(line.survey, "picks.csv")
    return "picks.csv", line


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def depth_error(model, truth, points, refractors=(1, 1)):
    found = model.base_elevation(points, refractors[0])
    return np.asarray(truth.base_elevation(points, refractors[1]) - found)


@pytest.mark.parametrize("name", REDRAW["CASES"])
def test_a_case_has_a_page_a_card_a_small_figure_and_a_test(name):
    assert f"{{literalinclude}} {name}.py" in (GALLERY / f"{name}.md").read_text(encoding="utf-8")
    assert f":link: {name}\n" in (GALLERY / "index.md").read_text(encoding="utf-8")
    assert (GALLERY / f"{name}.png").stat().st_size < REDRAW["MOST_BYTES"]
    assert name in GROUNDS or any(test.startswith(f"test_{name}_") for test in globals())


@pytest.mark.docs
@pytest.mark.parametrize("name", GROUNDS)
def test_a_known_ground_is_recovered(name, run):
    names, (velocity, rock) = run(name), GROUNDS[name]
    score = names["line"].score(names["found"].model)
    assert score["velocity_error_percent"] < velocity
    assert rock is None or score["rock_error_percent"] < rock


@pytest.mark.docs
def test_refrapy_gives_the_depth_to_rock(run):
    path, line = picks_for("refrapy", "pinnacles")
    depths = run("refrapy", path)["found"].depths
    expected = 7.5 if line is None else line.rock_depth(depths.x).mean()  # Plotrefa: 7 to 8 m
    assert abs(depths.rock_depth_m.mean() - expected) < 2 * depths.rock_depth_std_m.mean() < 4


@pytest.mark.docs
def test_dry_creek_is_fitted(run):
    names = run("dry_creek", picks_for("dry_creek", "weathering")[0])
    assert names["result"].converged
    assert rms(names["result"].times - names["survey"].times) < 1.5e-3


@pytest.mark.docs
def test_borehole_corrects_the_depth_that_the_picks_alone_underestimate(run):
    names = run("borehole")
    points, truth = names["survey"].receivers.points, names["truth"]
    assert depth_error(names["alone"].model, truth, points, (1, 2)).mean() < -1.5
    assert rms(depth_error(names["tied"].model, truth, points, (2, 2))) < 0.6


@pytest.mark.docs
def test_crosshole_finds_the_slow_body(run):
    names = run("crosshole")
    x, z = np.mgrid[1:16, -19:-1].reshape(2, -1)
    found, true = (
        np.asarray(model.velocity_at(dr.Points.at(x, 0, z)))
        for model in (names["found"].model, names["truth"])
    )
    assert np.abs(np.log(found / true)).mean() < 0.05
    assert np.hypot(x - 7, z + 11)[found.argmin()] < 3


@pytest.mark.docs
def test_time_lapse_finds_the_slow_patch(run):
    table = run("time_lapse")["found"].table
    peak = table.loc[table.change_2_percent.idxmin()]
    assert -22 < peak.change_2_percent < -11
    assert abs(peak.x - 55) < 5 and abs(peak.depth_m - 5) < 2.5
    assert table.change_2_percent[abs(table.x - 55) > 25].abs().max() < 8


@pytest.mark.docs
def test_solvers_reach_the_same_minimum_except_sirt(run):
    table = run("solvers")["comparison"].table.set_index("solver")
    excess = table.objective / table.objective.min() - 1
    assert excess.drop("SIRT").max() < 0.01 < excess["SIRT"] < 0.1
    assert table.iterations["Gauss-Newton"] < table.iterations["L-BFGS"] < table.iterations["Adam"]


@pytest.mark.docs
def test_valley_3d_is_mapped(run):
    names = run("valley_3d")
    points = dr.Points.at(*np.mgrid[0:201:5, 0:201:5], 100)
    assert names["result"].converged
    assert rms(depth_error(names["result"].model, names["truth"], points)) < 0.6
