"""Exports, read back by GDAL, ezdxf and meshio and compared with the earth that they are of."""

import shutil
import sys

import ezdxf
import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio

import diffrefr as dr
from tests import folders
from tests.cli.running import contents, diffrefr
from tests.folders import RELEASED, UNREACHED, ground, on_grid, on_map, rock_depth, speed

FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937
UTM, STATE_PLANE = "EPSG:32613", "EPSG:2232"  # the second is in US survey feet


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    return folders.area(tmp_path_factory.mktemp("area"))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return folders.smooth_line(tmp_path_factory.mktemp("line"))


def cells(path):
    """The centre and the value of each, as GDAL has them, and the dataset's own facts."""
    with rasterio.open(path) as data:
        values = data.read(1, masked=True).ravel()
        xy = np.column_stack(data.xy(*np.indices(data.shape).reshape(2, -1)))
        return xy, values, {"crs": data.crs, "unit": data.units[0], "size": data.res} | data.tags()


def layers(path):
    """The vertices on each layer of a drawing that passes the audit."""
    document, found = ezdxf.readfile(path), {}
    audit = document.audit()
    assert not audit.errors and not audit.fixes
    points = {
        "POLYLINE": lambda e: list(e.points()),
        "LWPOLYLINE": lambda e: list(e.vertices_in_wcs()),
        "3DFACE": lambda e: e.wcs_vertices(),
        "POINT": lambda e: [e.dxf.location],
        "TEXT": lambda e: [e.dxf.insert],
    }
    for entity in document.modelspace():
        assert entity.dxf.layer in document.layers
        found.setdefault(entity.dxf.layer, []).extend(points[entity.dxftype()](entity))
    return {name: np.array([p.xyz for p in own]) for name, own in found.items()}, document


@pytest.mark.parametrize("suffix", [".tif", ".grd"])
@pytest.mark.parametrize(
    ("options", "on_the_map", "unit", "truth"),
    [
        (["--crs", UTM], 1, "m", rock_depth),
        (["--crs", UTM, "--units", "ft"], 1, "ft", lambda *at: rock_depth(*at) / FOOT),
        (
            ["--crs", STATE_PLANE, "--quantity", "boundary-1-elevation"],
            SURVEY_FOOT,
            "us-ft",
            lambda *at: (ground(*at) - rock_depth(*at)) / SURVEY_FOOT,
        ),
        (
            ["--crs", UTM, "--depth", 9.017],
            1,
            "m/s",
            lambda *at: np.where(rock_depth(*at) > 9.017, 500, 2500),
        ),
    ],
)
def test_gdal_reads_a_map_of_a_turned_grid(
    area, tmp_path, suffix, options, on_the_map, unit, truth
):
    assert diffrefr("export", area, "--out", tmp_path / f"m{suffix}", *options) == 0
    xy, values, facts = cells(tmp_path / f"m{suffix}")
    assert (facts["crs"].to_string(), facts["unit"]) == (options[1], unit)
    along, across = on_grid(xy * on_the_map)
    within = np.minimum.reduce([along, UNREACHED - along, across, 100 - across])
    assert not values.mask[within > 0.02].any() and values.mask[within < -0.02].all()
    assert values.count() * np.prod(facts["size"]) * on_the_map**2 == pytest.approx(
        15_500, rel=0.01
    )
    np.testing.assert_allclose(
        values[within > 0.02], truth(along, across)[within > 0.02], atol=1e-3
    )


@pytest.mark.parametrize("suffix", [".tif", ".grd"])
def test_the_raster_of_a_line_is_its_section_and_lies_on_no_map(line, tmp_path, suffix):
    dr.export_model(line, tmp_path / f"s{suffix}", crs=UTM, cell_size=0.5)
    places, values, facts = cells(tmp_path / f"s{suffix}")
    assert (facts["crs"], facts["SECTION_CRS"], facts["size"]) == (None, UTM, (0.5, 0.5))
    ends = np.array([end.split() for end in facts["SECTION_DISTANCE_X_Y"].split(";")], float)
    np.testing.assert_allclose(ends, np.c_[[0, 100], on_map([0, 100])], atol=2e-3)
    along, z = places.T
    depth = ground(along) - z
    np.testing.assert_array_equal(~values.mask, (abs(along - 50) < 50) & (depth > 0) & (depth < 21))
    true = dr.load_model(line / "model.nc").velocity_at(dr.Points.at(*on_map(along).T, z))
    np.testing.assert_allclose(values.compressed(), np.asarray(true)[~values.mask], rtol=1e-4)


@pytest.mark.parametrize("name", ["s.tif", "s.grd"])
def test_a_raster_follows_velocities_that_bend_between_the_columns(tmp_path, name):
    grid, variation = dr.MapGrid.at([0, 0], [100]), [[1, 1.5, 1], [1, 1, 1]]
    model = dr.LayeredModel(grid, [0.0, 0.0], [[10.0, 10.0]], [400, 2000], variation)
    assert "nothing is blanked" in dr.export_model(model, tmp_path / name, cell_size=1)[0]
    places, values, _ = cells(tmp_path / name)
    x, z = places[~values.mask].T
    true = np.where(z > -10, 600 - 4 * np.abs(x - 50), 2000)
    np.testing.assert_allclose(values.compressed(), true, rtol=1e-5)


def test_a_surfer_grid_keeps_no_reference_system_from_the_one_it_replaces(area, tmp_path):
    dr.export_model(area, tmp_path / "m.grd", crs=UTM)
    dr.export_model(area, tmp_path / "m.grd")
    assert (tmp_path / "m.grd").read_bytes()[:4] == b"DSRB"
    assert cells(tmp_path / "m.grd")[2]["crs"] is None


def test_the_drawing_of_a_line_is_in_its_true_place_or_flat(line, tmp_path):
    dr.export_model(line, tmp_path / "s.dxf", crs=STATE_PLANE, contours=[1500 / SURVEY_FOOT])
    found, document = layers(tmp_path / "s.dxf")
    assert document.units == 21 and document.header.custom_vars.get("CRS") == STATE_PLANE
    speeds = {"CONTOUR_VELOCITY_4921.25": 1500, "BASE_CONTOUR": 1600, "ROCK": 1600}
    assert found.keys() == {*speeds, "GROUND", "SOURCES", "RECEIVERS", "LABELS"}
    for name, points in found.items():
        (along, across), z = on_grid(SURVEY_FOOT * points[:, :2]), SURVEY_FOOT * points[:, 2]
        assert np.abs(across).max() < 1e-3
        if name in speeds:
            np.testing.assert_allclose(speed(along, ground(along) - z), speeds[name], atol=0.1)
        elif name != "LABELS":
            np.testing.assert_allclose(z, ground(along), atol=1e-3)

    dr.export_model(line, tmp_path / "s.dxf", flat=True)
    along, z, height = layers(tmp_path / "s.dxf")[0]["CONTOUR_VELOCITY_2500"].T
    np.testing.assert_allclose(speed(along, ground(along) - z), 2500, atol=0.1)
    assert not height.any() and np.ptp(along) == pytest.approx(100, abs=1e-3)


def test_the_drawing_of_an_area_has_faces_and_contours_where_rays_reach(area, tmp_path):
    dr.export_model(area, tmp_path / "a.dxf", crs=UTM)
    found = layers(tmp_path / "a.dxf")[0]
    for name in ("ROCK", "BOUNDARY_1", "CONTOUR_ROCK_DEPTH_10"):
        at = on_grid(found[name][:, :2])
        np.testing.assert_allclose(found[name][:, 2], ground(*at) - rock_depth(*at), atol=1e-3)
        assert at[0].max() < UNREACHED
    np.testing.assert_allclose(rock_depth(*at), 10, atol=1e-3)
    assert (len(found["GROUND"]), len(found["ROCK"])) == (20 * 10 * 6, 15 * 10 * 6)


def test_a_section_through_an_area_follows_its_bend_and_has_the_interval(area, tmp_path):
    path = on_map([10, 110, 110], [20, 20, 90])
    dr.export_model(area, tmp_path / "s.dxf", along=path)
    band = layers(tmp_path / "s.dxf")[0]["ROCK_95"]
    at = on_grid(band[:, :2])
    off = band[:, 2] - ground(*at) + rock_depth(*at)
    np.testing.assert_allclose(np.unique(off.round(2)), [-0.98, 0.98])

    dr.export_model(area, tmp_path / "s.csv", along=path, quantity="rock-depth")
    table = pd.read_csv(tmp_path / "s.csv")
    along, across = 10 + np.minimum(table.distance_m, 100), np.maximum(table.distance_m - 80, 20)
    np.testing.assert_allclose(table[["x", "y"]], on_map(along, across), atol=1e-3)
    np.testing.assert_allclose(table.rock_depth_m, rock_depth(along, across), atol=1e-3)
    assert table.distance_m.max() == 170


def test_a_table_and_a_grid_in_feet(line, tmp_path):
    for name in ("v.csv", "v.vtk", "v.csv"):  # an earlier export may be replaced
        assert diffrefr("export", line, "--out", tmp_path / name, "--units", "ft") == 0
    table, grid = FOOT * pd.read_csv(tmp_path / "v.csv"), meshio.read(tmp_path / "v.vtk")
    along = on_grid(table[["x_ft", "y_ft"]])[0]
    true = speed(along, ground(along) - table.z_ft)
    np.testing.assert_allclose(table.velocity_ft_s, true, atol=0.02)
    covered = grid.point_data["covered"].ravel() > 0
    assert len(table) == covered.sum() == 21 * 11
    in_grid = np.c_[grid.points, grid.point_data["velocity"]][covered]
    np.testing.assert_allclose(np.sort(FOOT * in_grid, 0), np.sort(table, 0), atol=1e-3)


def test_a_folder_exports_what_its_run_did(job, tmp_path):
    for name in ("velocity.csv", "velocity.vtk"):
        dr.export_model(job[1], tmp_path / name)
    again, first = (pd.read_csv(folder / "velocity.csv") for folder in (tmp_path, job[1]))
    pd.testing.assert_frame_equal(again, first, atol=2e-4)


def test_doubts_about_the_reference_system_are_said(area, tmp_path):
    def said(folder, crs):
        return " ".join(dr.export_model(folder, tmp_path / "r.csv", crs=crs, quantity="rock-depth"))

    assert "Warning" not in said(area, UTM) and "outside the region" in said(area, STATE_PLANE)
    copy = shutil.copytree(area, tmp_path / "feet")
    (copy / "config.toml").write_text('version = 1\n[picks]\nlength_unit = "ft"\n')
    assert "read in ft" in said(copy, STATE_PLANE)
    first = pd.read_csv(tmp_path / "r.csv").iloc[0]
    np.testing.assert_allclose([first.x_us_ft, first.y_us_ft], folders.CORNER / FOOT, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent --out m.tif", "there is no folder absent"),
        (". --out m.tif", "has no model.nc"),
        ("area --out m.shp", "must end in .tif, .grd, .dxf, .vtk or .csv"),
        ("area --out m.tif --crs EPSG:99", "unknown reference system 'EPSG:99'"),
        ("area --out m.tif --crs EPSG:4326", "not a projected system"),
        ("area --out m.tif --units yd", "unknown units 'yd'"),
        ("area --out m.tif --quantity gold", "unknown quantity 'gold'"),
        ("area --out m.tif --quantity boundary-2-depth", "no refractor 2"),
        ("area --out m.tif --depth 500", "a depth from 0 to"),
        ("area --out m.tif --cell-size 0", "must be positive"),
        ("area --out m.tif --cell-size 1e-4", "choose a larger one"),
        ("area --out m.tif --along 0,0,9,9", "the survey has x from 499950"),
        ("area --out m.tif --along 1,2,3", "two or more different points"),
        ("area --out m.vtk --depth 3", "takes no depth"),
        ("area --out m.dxf --flat", "flat is for a section"),
        ("area --out picks.csv", "is no earlier export"),
        ("area --out area/statics.csv", "is no earlier export"),
        ("area --out area/velocity.vtk", "a result's own file"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(
    area, tmp_path, monkeypatch, capsys, arguments, cause
):
    shutil.copytree(area, tmp_path / "area")
    (tmp_path / "picks.csv").write_text("source_x,receiver_x,time_ms\n")
    (tmp_path / "m.tif").write_text("earlier")
    monkeypatch.chdir(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    assert diffrefr("export", *arguments.split()) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert cause in error
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("library", "name"), [("rasterio", "m.tif"), ("ezdxf.enums", "m.dxf"), ("pyproj", "m.csv")]
)
def test_a_missing_library_names_the_extra(area, tmp_path, monkeypatch, library, name):
    monkeypatch.setitem(sys.modules, library, None)
    for module in ("rasters", "dxf"):
        monkeypatch.delitem(sys.modules, f"diffrefr.results.export.{module}", raising=False)
    with pytest.raises(dr.InputError, match=r"needs (rasterio|ezdxf|pyproj).*diffrefr\[export\]"):
        dr.export_model(area, tmp_path / name, crs=UTM)


@pytest.mark.parametrize("name", ["layered", "grid", "blocky", "layered3d"])
def test_the_folders_of_the_first_release_plot_and_export(name, tmp_path):
    if not RELEASED.is_dir():
        pytest.skip("the released results in ../shared are absent")
    folder = RELEASED / name
    before, depth = contents(folder), {"depth": 3.0} if name == "layered3d" else {}
    assert diffrefr("plot", folder, "--out", tmp_path / "f.png", "--dpi", 40) == 0
    dr.export_model(folder, tmp_path / "f.dxf")
    assert {"GROUND", "ROCK", "RECEIVERS"} <= layers(tmp_path / "f.dxf")[0].keys()
    dr.export_model(folder, tmp_path / "f.tif", cell_size=1.0, **depth)
    places, values, _ = cells(tmp_path / "f.tif")
    model, (x, y) = dr.load_model(folder / "model.nc"), places[~values.mask].T
    points = dr.Points.at(x, 0, y)
    if depth:
        points = dr.Points.at(x, y, np.asarray(model.horizons(dr.Points.at(x, y, 0))[0][0]) - 3)
    assert values.count() > 1000 and contents(folder) == before
    np.testing.assert_allclose(values.compressed(), model.velocity_at(points), rtol=1e-3)
