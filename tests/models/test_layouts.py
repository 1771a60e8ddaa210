"""Stations in holes and in water, and cliffs, against Fermat's principle."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import diffrefr as dr
from diffrefr.models import holes, surface
from diffrefr.models.gridding import Footprint
from experiments.crosshole import error, places
from experiments.earths.layouts import crosshole

WATER = dr.Water(4.0, 1450.0)
TOPS, SPEEDS = np.array([4.0, 0.0, -6.0]), np.array([1450.0, 1800.0, 3600.0])
BY_RAYS = ["layered", "blocky"]


def first_arrival(offset, one, other):
    """Through level layers: by the ray parameter, for each layer that the ray may run along."""
    bottoms, times = np.append(TOPS[1:], -np.inf), []
    for turn in [min(one, other), *TOPS[min(one, other) >= TOPS]]:
        heights = sum(
            np.clip(z, bottoms, TOPS) - np.clip(turn, bottoms, TOPS) for z in (one, other)
        )
        least = 1 / SPEEDS[np.sum(turn <= TOPS) - 1]

        def early(p, heights=heights):
            return -p * offset - heights @ np.sqrt(np.maximum(SPEEDS**-2 - p**2, 0))

        best = minimize_scalar(early, bounds=(0, least), options={"xatol": 1e-12})
        times.append(-min(best.fun, early(least)))
    return min(times)


def survey_of(shots, phones, water=WATER):
    (sx, sz), (gx, gz) = (a.reshape(-1, 2).T for a in np.broadcast_arrays(shots[:, None], phones))
    times = [first_arrival(*pick) for pick in zip(abs(sx - gx), sz, gz, strict=True)]
    ends = (np.column_stack([x, 0 * x, 0 * x]) for x in (sx, gx))
    return dr.Survey.from_arrays(*ends, times, source_depths=-sz, receiver_depths=-gz, water=water)


def level_layers(family):
    grid, ground = dr.MapGrid.at([-2, 0], 64), np.zeros(17)
    if family == "layered":
        return dr.LayeredModel(grid, ground, [ground + 6], SPEEDS[1:], water=WATER)
    if family == "interfaces":
        arrays = [ground + 6], SPEEDS[1:], np.zeros((2, 2)), np.ones((2, 2, 2)), 12.0
        return dr.InterfaceModel(grid, ground, *arrays, cells=3, water=WATER)
    if family == "blocky":
        boxes = [[[-2, a], [62, a], [62, b], [-2, b]] for a, b in ((0, -6), (-6, -30))]
        return dr.BlockyModel(boxes, SPEEDS[1:], water=WATER)
    depths = np.array([0, 3, 5.99, 6.01, 10, 15])
    return dr.GridModel(grid, ground, depths, SPEEDS[1 + (depths > 6)], cells=3, water=WATER)


@pytest.mark.parametrize("family", [*BY_RAYS, "interfaces", "grid"])
def test_stations_afloat_on_the_bed_and_in_holes(family, tmp_path):
    shots = np.array([[1.0, 4], [31.2, 0], [58.3, -8.7]])
    phones = np.array([[5, 3.5], [52, 4], [9, 0], [45, 0], [31.2, -4.3], [31.2, -9.1], [15, -2.2]])
    survey, model = survey_of(shots, phones), level_layers(family)
    with jax.enable_x64(True):
        exact, step = level_layers(family), 1e-6
        rng, values = np.random.default_rng(0), exact.values()
        change = {name: np.asarray(v) * rng.uniform(0.5, 1, v.shape) for name, v in values.items()}

        @jax.jit
        def linearized(by):
            moved = exact.with_values({name: values[name] + by * change[name] for name in values})
            times, jacobian = moved.linearize(survey)
            return times, jacobian.matvec(change)

        (times, slope), later, earlier = (
            jax.device_get(linearized(by)) for by in (0.0, step, -step)
        )
    within = {"rtol": 0.01} if family in BY_RAYS else {"atol": 2.5e-4}  # as the manual says
    np.testing.assert_allclose(times, survey.times, **within)
    np.testing.assert_allclose(slope, (later[0] - earlier[0]) / (2 * step), atol=2e-6)

    dr.save_model(model, tmp_path / "model.nc")
    model, points = dr.load_model(tmp_path / "model.nc"), dr.Points.at(20, 0, [3.0, -2.0])
    np.testing.assert_allclose(model.velocity_at(points), SPEEDS[:2], rtol=1e-5)
    expected = np.array([3 / 1450 + 5 / 1800, 3 / 1800])
    np.testing.assert_allclose(model.vertical_time(points, np.array(-5.0)), expected, rtol=1e-4)


def test_no_wave_runs_through_water_across_dry_ground():
    x = np.linspace(0, 60, 31)
    island = 6 - np.abs(x - 30) / 2
    arrays = dr.MapGrid.at([0, 0], 60), island, [island + 90], [500.0, 600.0]
    survey = dr.Survey.from_arrays([6, 0, -6], [[12, 0, -3], [54, 0, -6]])
    times = dr.traveltimes(dr.LayeredModel(*arrays, water=WATER), survey)
    np.testing.assert_allclose(times[0], np.hypot(6, 3) / 1450, rtol=1e-4)
    assert times[1] > 8 / 500 + 40 / 1450


def test_over_a_slower_bed_a_wave_stays_in_the_water_as_long_as_it_can():
    arrays = dr.MapGrid.at([0, 0], 60), np.zeros(31), [np.full(31, 90.0)], [500.0, 600.0]
    ends = [[8, 0, 0], [36, 0, 0]]
    survey = dr.Survey.from_arrays([6, 0, 0], ends, source_depths=-4, receiver_depths=2)
    times = dr.traveltimes(dr.LayeredModel(*arrays, water=WATER), survey)
    x = np.linspace(0, 1, 999)[:, None] * [2, 30]
    least = np.min(np.hypot(x, 4) / 1450 + np.hypot(x[-1] - x, 2) / 500, axis=0)
    np.testing.assert_allclose(times, least, rtol=0.02)


def test_a_start_from_holes_alone_has_their_layers():
    down = np.arange(1.0, 21)
    survey = survey_of(np.array([[0.0, 0], [2, 0]]), np.column_stack([0 * down, -down]), None)
    layers = dr.starting_model(survey).earth
    np.testing.assert_allclose(layers.velocity, SPEEDS[1:], rtol=0.05)
    np.testing.assert_allclose(layers.thickness, 6, atol=0.5)
    np.testing.assert_allclose(np.interp([2, 14], *holes.profile(survey)), SPEEDS[1:], rtol=0.08)
    grid = dr.starting_grid(survey).earth
    assert grid.depths[-1] > 20 and np.diff(grid.depths).max() < 1.5 and grid.grid.extent[0] >= 10


def bench(height, width, place):
    """Uniform rock. The shortest way from one level to the other goes by the toe, or through it."""
    x = np.r_[place - 2 * np.arange(12), place + width + 2 * np.arange(12)]
    stations = np.column_stack([x, 0 * x, np.where(x > place, 0, height)])
    shot, phone = np.nonzero((np.arange(24)[:, None] % 4 == 3) & ~np.eye(24, dtype=bool))
    one, other, toe = stations[shot], stations[phone], stations[12]
    around = np.linalg.norm(one - toe, axis=1) + np.linalg.norm(other - toe, axis=1)
    lengths = np.where(one[:, 2] == other[:, 2], np.linalg.norm(one - other, axis=1), around)
    return dr.Survey.from_arrays(one, other, lengths / 3200)


@given(height=st.floats(3, 20), width=st.floats(0.6, 5), place=st.floats(0, 2))
def test_the_surface_passes_through_a_face_without_overshoot(height, width, place):
    survey = bench(height, width, place)
    model, ground = dr.starting_grid(survey, time_terms=False), survey.ground
    x, z = model.grid.nodes(model.surface.shape)[0], np.asarray(model.surface)
    assert np.abs(z - height / 2).max() <= height / 2 + 0.021 * (x[1] - x[0])
    np.testing.assert_allclose(np.interp(ground.xy[:, 0], x, z), ground.z, atol=0.2)


def test_a_hilltop_between_stations_and_a_slope_at_the_end_are_kept():
    x = np.arange(0.0, 100, 8)
    stations = np.column_stack([x, 0 * x, 6 * np.sin(x / 12.7)])
    survey = dr.Survey.from_arrays(stations[0], stations[1:])
    footprint = Footprint.of(survey)
    along = footprint.grid(2.0).nodes(footprint.shape(2.0))[0]
    found = surface.on_nodes(survey, footprint, 2.0, 1e-3)
    assert stations[:5, 2].max() < 5.75  # and the hill is 6 m high
    np.testing.assert_allclose(np.interp([0, 20], along, found), [0, 6], atol=0.05)


def test_the_surface_follows_topography_between_the_stations():
    ditch = tuple((x, 0.0, z) for x, z in ((-8.0, 9), (-7.4, 8), (-6.6, 8), (-6, 9)))
    survey = replace(bench(9.0, 3.0, 0.0), topography=ditch)
    model = dr.starting_grid(survey, time_terms=False)
    x = model.grid.nodes(model.surface.shape)[0]
    np.testing.assert_allclose(np.interp([-8, -7, -6], x, model.surface), [9, 8, 9], atol=0.2)


def test_an_area_does_not_overshoot_either():
    x, y = (a.ravel() for a in np.meshgrid(np.arange(0.0, 40, 2), [0, 15, 30]))
    stations = np.column_stack([x, y, 10.0 * (x > 19)])
    survey = dr.Survey.from_arrays(stations[0], stations[1:])
    nodes = surface.on_nodes(survey, Footprint.of(survey), 1.5, 1e-3)
    np.testing.assert_allclose([nodes.min(), nodes.max()], [0, 10], atol=1e-9)


def test_an_area_does_not_overshoot_a_middle_terrace():
    x, y = (a.ravel() for a in np.meshgrid(np.arange(0.0, 120, 2), np.arange(0.0, 91, 15)))
    stations = np.column_stack([x, y, 6.0 * (x > 29) + 6.0 * (x > 89)])
    survey = dr.Survey.from_arrays(stations[0], stations[1:])
    footprint = Footprint.of(survey)
    nodes = surface.on_nodes(survey, footprint, 1.5, 1e-3)
    x, y = footprint.grid(1.5).nodes(nodes.shape)
    inside = (np.abs(y - 45) < 40) & (np.abs(x - 59) < 29)
    assert nodes[inside & (x < 59)].max() < 6.01
    assert nodes[inside & (x > 59)].min() > 5.99


@given(st.integers(3, 6), st.floats(0, 6.28), st.floats(0.55, 0.75))
def test_lines_that_cross_on_a_hillside_get_no_cliff_between_their_ends(lines, turn, slope):
    azimuths = turn + np.pi * np.arange(lines) / lines
    x, y = (np.outer(f(azimuths), np.arange(-95.0, 100, 10)).ravel() for f in (np.cos, np.sin))
    stations = np.column_stack([x, y, slope * x])
    survey = dr.Survey.from_arrays(stations[0], stations[1:])
    nodes = surface.on_nodes(survey, Footprint.of(survey), 8.0, 1e-3)
    assert max(np.abs(np.diff(nodes, axis=axis)).max() for axis in (0, 1)) < 1.1 * slope * 8.0


def test_waves_go_around_the_toe_of_a_cliff_from_either_side():
    survey = bench(15.0, 1.3, 0.4)
    start = dr.starting_grid(survey, time_terms=False)
    rock = start.with_values({"velocity": np.full(start.velocity.shape, 3200, np.float32)})
    np.testing.assert_allclose(dr.traveltimes(rock, survey), survey.times, atol=2.5e-4)


@pytest.mark.long
def test_a_body_between_holes_is_found_better_than_by_plain_smoothness(tmp_path):
    layout = crosshole(11)
    dr.write_picks(layout.survey(noise=5e-5, cell=0.2), tmp_path / "holes.sgt")
    x, z = places(layout)

    def error_of(model, **settings):
        found = dr.interpret(tmp_path / "holes.sgt", model, error_bars=False, **settings)
        return error(layout, np.asarray(found.model.velocity_at(dr.Points.at(x, 0, z))))

    assert error_of("auto") < 0.9 * error_of("grid", regularizer="flatness")
