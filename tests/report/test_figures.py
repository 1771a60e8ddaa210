"""Figures of folders and of models, compared with the earth that they are of."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import ezdxf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

import diffrefr as dr
from diffrefr.results.views import view
from tests import folders
from tests.cli.running import diffrefr
from tests.earths import noisy_line
from tests.folders import UNREACHED, ground, on_grid, on_map, rock_depth, speed, stations
from tests.paths import ROOT, STORED

FOOT = 0.3048
LOGS = """borehole,x,depth_ft,bottom_ft,velocity_m_s,unit
_B $1$,40,0,20,450,$x^$ fill
,,20,50,2400,"Rock, fresh"
Far,140,0,10,300,Peat
"""


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    return folders.area(tmp_path_factory.mktemp("area"))


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    return folders.smooth_line(tmp_path_factory.mktemp("smooth"))


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    return folders.layered_line(tmp_path_factory.mktemp("layers"))


def drawn(function, *arguments, **options):
    return function(*arguments, ax=Figure().subplots(), **options)


def pixels(ax):
    """The x and y of each one of the image, and its value."""
    values, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    up, across = (np.indices(values.shape) + 0.5) / np.reshape(values.shape, (2, 1, 1))
    return left + across * (right - left), bottom + up * (top - bottom), values


def labelled(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label().startswith(label))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_section_in_feet_has_the_velocities_and_labels_its_contours(smooth):
    ax = drawn(dr.plot.section, smooth, units="ft", xlim=(30, 300), exaggeration=2)
    along, z, velocity = (FOOT * a for a in pixels(ax))
    depth = ground(along) - z
    assert not velocity.mask[(depth > 0.01) & (depth < 20.99)].any()
    assert velocity.mask[(depth < -0.01) | (depth > 21.01)].all()
    assert np.abs(velocity - speed(along, depth)).max() < 0.1
    assert len(ax.texts) >= 5
    for text in ax.texts:
        along, z = FOOT * np.array(text.xy)
        assert FOOT * float(text.get_text()) == pytest.approx(
            speed(along, ground(along) - z), abs=1
        )
    assert (ax.get_xlim(), ax.get_aspect(), ax.get_ylabel()) == ((30, 300), 2, "Elevation (ft)")
    assert "exaggeration 2" in ax.get_xlabel() and "Base contour (5249 ft/s)" in legend(ax)


@pytest.mark.parametrize("name", ["section", "survey", "coverage"])
def test_axes_that_share_x_and_hide_their_tick_labels_get_a_legend(layers, name):
    upper, _ = Figure().subplots(2, sharex=True)
    getattr(dr.plot, name)(layers, ax=upper)
    assert not upper.get_xticklabels() and legend(upper) == legend(
        drawn(getattr(dr.plot, name), layers)
    )


def test_the_rock_has_its_interval_and_ends_with_the_rays(layers):
    ax = drawn(dr.plot.section, layers, limits=(400, 3000), cmap="turbo", log=False)
    along, z = labelled(ax, "Top of rock").get_data()
    true = np.where(along < UNREACHED, ground(along) - rock_depth(along), np.nan)
    np.testing.assert_allclose(z, true, atol=1e-3)
    along, z = labelled(ax, "95% interval").get_paths()[0].vertices.T
    np.testing.assert_allclose(np.abs(z - ground(along) + rock_depth(along)), 0.98, atol=1e-3)
    assert {text.get_text() for text in ax.texts} == {"500 m/s", "2500 m/s"}
    assert (ax.images[0].norm(1700), ax.images[0].cmap.name) == (0.5, "turbo")


def interfaces():
    grid, flat = dr.MapGrid.at([5e5, 6e6], [100], 90), np.ones((2, 2, 2))
    thickness, gradient = [np.linspace(5, 9, 6)], [[0.3, 0.1], [0.1, 0.1]]
    return dr.InterfaceModel(grid, np.full(6, 100.0), thickness, [500, 2000], gradient, flat, 30.0)


def plain_grid():
    grid = dr.MapGrid.at([5e5, 6e6], [100], 90)
    return dr.GridModel(grid, [100.0, 103.0], [0, 10, 30], [400, 1500, 2000])


@pytest.mark.parametrize("source", ["grid-v1.nc", "blocky-v1.nc", interfaces, plain_grid])
def test_a_model_of_any_family_is_drawn_without_its_picks(source):
    """Each runs north."""
    model = source() if callable(source) else dr.load_model(STORED / source)
    along, z, velocity = (a[::9, ::9] for a in pixels(drawn(dr.plot.section, model)))
    true = model.velocity_at(dr.Points.at(5e5, 6e6 + along, z))
    assert velocity.count() > 0.7 * velocity.size
    assert np.abs(velocity.ravel() / np.asarray(true) - 1).max() < 2e-3
    for figure in (dr.plot.times, dr.plot.coverage, dr.plot.survey):
        with pytest.raises(dr.InputError, match="give its result folder"):
            figure(model)


def test_a_stored_folder_of_version_1_is_drawn():
    folder = STORED / "batch-v1/members/0000"
    x, z, velocity = (a[::9, ::9] for a in pixels(drawn(dr.plot.section, folder)))
    stored = xr.load_dataset(folder / "model.nc")
    base, top, rock = (
        np.interp(x, stored.x, nodes) for nodes in (*stored.refractor_elevation, *stored.velocity)
    )
    assert velocity.count() > 1000 and np.abs(velocity - np.where(z > base, top, rock)).max() < 0.01


def test_a_map_a_slice_and_a_section_of_a_turned_area(area):
    x, y, depth = pixels(drawn(dr.plot.area_map, area))
    along, across = on_grid(np.dstack([x, y]))
    assert np.abs(depth - rock_depth(along, across)).max() < 1e-3
    assert along[~depth.mask].max() == pytest.approx(UNREACHED, abs=0.5)
    x, y, velocity = pixels(drawn(dr.plot.depth_slice, area, 9.0))
    beneath = 9 - rock_depth(*on_grid(np.dstack([x, y])))
    assert np.abs(velocity - np.where(beneath > 0, 2500, 500))[abs(beneath) > 1e-3].max() < 1e-3

    ax = drawn(dr.plot.section, area, along=on_map(40, [100, 0]))
    distance, z = labelled(ax, "Top of rock").get_data()
    true = ground(40, 100 - distance) - rock_depth(40, 100 - distance)
    np.testing.assert_allclose(z, true, atol=1e-3)
    on_it = np.sort(labelled(ax, "Receivers").get_xdata())
    np.testing.assert_allclose(on_it, np.arange(0, 101, 20), atol=1e-3)


def test_a_profile_has_the_log_and_its_names_stay_text(layers, tmp_path):
    logs = tmp_path / "logs.csv"
    logs.write_text(LOGS)
    ax = drawn(dr.plot.profile, layers, 50 * FOOT, boreholes=logs)
    velocity, depth = labelled(ax, "Model").get_data()
    np.testing.assert_allclose(velocity, np.where(depth < rock_depth(50 * FOOT), 500, 2500))
    true = np.c_[[450, 450, 2400, 2400], FOOT * np.array([0, 20, 20, 50])]
    np.testing.assert_allclose(labelled(ax, "Log").get_xydata(), true)
    assert "Log _B $1$, 3 m away" in legend(ax)
    assert "Model at 140 ft" in legend(
        drawn(dr.plot.profile, layers, "Far", boreholes=logs, units="ft")
    )

    ax = drawn(dr.plot.section, layers, boreholes=logs)
    name = next(text for text in ax.texts if text.get_text() == "Rock, fresh")
    np.testing.assert_allclose(name.xy, [40 * FOOT, ground(40 * FOOT) - 35 * FOOT], atol=1e-3)
    options = "--figure", "profile", "--boreholes", logs, "--title", r"$\nosuch$"
    assert diffrefr("plot", layers, "--out", tmp_path / "p.svg", *options) == 0
    written = re.findall(r"<text[^>]*>([^<]*)</text>", (tmp_path / "p.svg").read_text())
    assert {r"$\nosuch$", "Log _B $1$"} <= set(written)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,unit\n1,clay", "needs a column depth_m"),
        ("depth_m,unit", "no rows"),
        ("depth_m,unit\n1,clay\ndeep,sand", "line 3: depth is 'deep'"),
        ("depth_m,unit\n-1,clay", "line 2: a row needs a depth"),
        ("depth_m,unit\n1,clay, wet", "line 2: more cells"),
        ("depth_m;bottom_m;unit\n2,5;2,4;clay", "line 2: the bottom"),
        ("depth_m,velocity\n1,0", "line 2: the velocity"),
        ("depth_m,unit\n1,clay", "does not say where"),
        ("x,y,depth_m,unit\n0,0,1,clay", "no borehole of logs.csv lies on"),
    ],
)
def test_a_bad_log_is_refused_with_its_line(layers, tmp_path, text, cause):
    (tmp_path / "logs.csv").write_text(text)
    with pytest.raises(dr.InputError, match=cause):
        dr.plot.section(layers, boreholes=tmp_path / "logs.csv")


@pytest.mark.parametrize("above", ["", "# Site 4; drilled in May; by hand\n\n#\n"])
def test_comments_above_a_log_are_skipped_and_a_hole_may_be_numbered(layers, tmp_path, above):
    (logs := tmp_path / "logs.csv").write_text(f"{above}borehole,x,depth_m,unit\n#1,20,0,Clay\n")
    texts = {text.get_text() for text in drawn(dr.plot.section, layers, boreholes=logs).texts}
    assert "#1" in texts


def test_times_along_a_line(smooth):
    ax = drawn(dr.plot.times, smooth, count=2)
    for dots, shot in zip(ax.lines, (0, 100), strict=False):
        along, time = dots.get_data()
        np.testing.assert_allclose(time, np.hypot(1, 0.02) * np.abs(along - shot), atol=1e-3)
    along, time = ax.collections[0].get_segments()[0].T
    np.testing.assert_allclose(time, np.hypot(1, 0.02) * along - 1, atol=1e-3)
    assert legend(ax) == ["Observed", "Predicted, RMS 1.00 ms", "Shots: 2 of 5"]


def test_stations_in_holes_and_in_water_are_drawn_where_they_are(tmp_path):
    depths = np.arange(2.0, 19, 2)
    leaning = stations(60 + 0.1 * depths, depth=depths)
    sources = np.vstack([stations(40, depth=depths), stations(50, depth=-5)])
    folders.smooth_line(tmp_path, sources, leaning)
    for figure in (dr.plot.section, dr.plot.survey):
        ax = drawn(figure, tmp_path)
        true = np.c_[[0] * 9 + [10], sources[:, 2] - sources[:, 3]]
        np.testing.assert_allclose(labelled(ax, "Sources").get_xydata(), true, atol=1e-3)
        upright, other = labelled(ax, "Holes").get_segments()
        np.testing.assert_allclose(upright[[0, -1]], [[0, 100.8], [0, 82.8]], atol=1e-3)
        np.testing.assert_allclose(other[1:, 0], 20 + 0.1 * depths, atol=1e-3)
        assert ax.get_aspect() == 1 and ax.get_ylim()[1] > ground(50) + 5


@pytest.mark.parametrize("uphole", [False, True])
def test_times_of_a_hole_are_against_depth(tmp_path, uphole):
    ends = stations(43), stations(40, depth=np.arange(1.0, 15))
    ax = drawn(dr.plot.times, folders.smooth_line(tmp_path, *ends[:: -1 if uphole else 1]))
    time, depth = ax.lines[0].get_data()
    np.testing.assert_allclose(time, np.hypot(3, np.arange(1, 15) + 0.06))
    assert (depth[-1], ax.get_ylabel(), ax.yaxis_inverted()) == (14, "Depth (m)", True)
    assert legend(ax)[-1] == ("Receiver" if uphole else "Shot") + " 3 m away"


def test_a_folder_gives_back_the_survey_and_the_fit(job, tmp_path):
    """Even of buried shots, and of receivers that share their ids."""
    survey = noisy_line()[1]
    depth = np.linspace(0, 0.5, len(survey.sources))
    survey = replace(
        survey,
        sources=replace(survey.sources, depth=depth),
        receivers=replace(survey.receivers, ids=tuple("AB"[n % 2] for n in range(31))),
    )
    found = dr.interpret(survey, "layered")
    found.write(tmp_path)
    for _ in ("with the column of depths", "and by the time terms, as the first release wrote it"):
        picks = view(tmp_path).picks
        np.testing.assert_allclose(picks.survey.sources.depth, depth, atol=1e-4)
        np.testing.assert_array_equal(picks.survey.receiver_index, survey.receiver_index)
        np.testing.assert_allclose(picks.predicted, found.result.times, atol=1e-7)
        found.statics.drop(columns="depth").to_csv(tmp_path / "statics.csv", index=False)
    assert np.flatnonzero(view(job[1]).picks.rejected).tolist() == [15]


def test_the_suffix_size_and_default_figure_of_the_command(area, layers, tmp_path):
    options = "--size", "6,3", "--dpi", 50
    for name in ("s.png", "s.pdf"):
        assert diffrefr("plot", layers, "--out", tmp_path / name, *options) == 0
    assert imread(tmp_path / "s.png").shape[:2] == (150, 300)
    assert b"/MediaBox [ 0 0 432 216 ]" in (tmp_path / "s.pdf").read_bytes()
    assert diffrefr("plot", area, "--out", tmp_path / "m.svg", "--dpi", 50) == 0
    assert "Depth to rock (m)" in (tmp_path / "m.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--out f.jpg", "must end in .png, .pdf or .svg"),
        ("--xlim 9,1", "xlim must go from low to high"),
        ("--limits 3000,300", "limits must go from low to high"),
        ("--limits 0,3000", "logarithmic scale cannot begin at 0"),
        ("--ylim a,b", "--ylim needs numbers"),
        ("--xlim 900,999", "off the section, which runs from 0 to 200"),
        ("--cmap pretty", "unknown colour map"),
        ("--exaggeration 0", "must be positive"),
        ("--size 9", "a width and a height"),
        ("--figure cake", "unknown figure 'cake'"),
        ("--figure times --cmap turbo", "takes no --cmap"),
        ("--figure times --against depth", "several depths in a hole"),
        ("--figure rays", "does not give ray paths"),
        ("--depth 3", "a map needs an area"),
        ("--at 180", "no ray reaches the ground at 180 m"),
        ("--at 500000,4400090", "no ray reaches the ground at x 500000"),
        ("--boreholes f.png", "would replace an input"),
    ],
)
def test_a_bad_option_gets_one_line_and_changes_nothing(
    layers, tmp_path, monkeypatch, capsys, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    Path("f.png").write_text("earlier")
    assert diffrefr("plot", layers, "--out", "f.png", *arguments.split()) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert cause in error and [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("model.nc", lambda data: data[:400], "model.nc is not a diffrefr model, or is damaged"),
        ("statics.csv", None, r"cannot read .*statics\.csv"),
        ("statics.csv", lambda data: data[:-25], r"statics\.csv line 27: \w+ is not a number"),
        ("depths.csv", lambda data: b"x,y\n", "no column rock_depth_std_m"),
        ("residuals.csv", lambda data: data + b"9,0,1,1,1,1\n", "statics.csv has no source '9'"),
    ],
)
def test_a_damaged_folder_names_its_file(layers, tmp_path, name, change, cause):
    file = shutil.copytree(layers, tmp_path / "copy") / name
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(dr.InputError, match=cause):
        drawn(dr.plot.times if name == "residuals.csv" else dr.plot.section, file.parent)


def test_depths_that_an_earlier_run_left_give_no_interval(layers, tmp_path):
    statics = shutil.copytree(layers, tmp_path / "copy") / "statics.csv"
    pd.read_csv(statics).drop(columns="static_std_ms").to_csv(statics, index=False)
    assert legend(drawn(dr.plot.section, statics.parent)) == ["Boundary", "Sources", "Receivers"]


def test_the_python_of_the_manual_runs(layers, tmp_path, monkeypatch):
    shutil.copytree(layers, tmp_path / "result")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/guides/figures.md").read_text()
    Path("logs.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1])
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert Path("line.pdf").exists() and Path("line.dxf").exists()


def test_water_is_drawn_and_exported_where_it_covers_the_ground(tmp_path):
    along = np.linspace(0, 100, 11)
    arrays = dr.MapGrid.at([0, 0], 100), 10 - along / 10, [5 + 0 * along], [1700, 3000]
    model = dr.LayeredModel(*arrays, water=dr.Water(6.0, 1450.0))
    ax = dr.plot.section(model, units="ft")
    (water,) = (part for part in ax.collections if part.get_label() == "Water (4757 ft/s)")
    corners = 0.3048 * water.get_paths()[0].vertices
    np.testing.assert_allclose([corners.min(0), corners.max(0)], [[40, 0], [100, 6]], atol=0.5)
    dr.export_model(model, tmp_path / "lake.dxf")
    (line,) = ezdxf.readfile(tmp_path / "lake.dxf").modelspace().query("*[layer=='WATER']")
    np.testing.assert_allclose([point.z for point in line.points()], 6)
