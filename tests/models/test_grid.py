"""The grid model against closed forms, fast marching and finite differences."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import skfmm
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar

import diffrefr as dr
from diffrefr.models.grid import adjoint, picks, recording, simplex
from diffrefr.models.jacobian import MatrixFreeJacobian
from tests.earths import level_times, line_survey, on_line

X = np.linspace(0, 100, 201)
LINE = dr.MapGrid.at([0, 0], [100])
SHOTS, PHONES = [0.0, 31.3, 100.0], np.r_[0, np.arange(2.1, 100, 4), 100]  # some on the boundary
linearize = jax.jit(lambda model, survey: model.linearize(survey))


def layered(tops, velocities, slope=0.0):
    """Layers parallel to the ground, each interface between two close rows. 60 rows in all."""
    stretch = np.hypot(1, slope)
    even = np.linspace(0, 25, 60 - 2 * len(tops)) + 0.01
    depths = np.sort(np.r_[0, even[1:], np.add(tops, -1e-3), tops])
    speeds = np.array(velocities)[np.searchsorted(tops, depths, side="right")]
    return dr.GridModel(LINE, slope * X, stretch * depths, speeds)


def distances(survey):
    rise = survey.sources.points.z[survey.source_index]
    return np.hypot(survey.offsets, rise - survey.receivers.points.z[survey.receiver_index])


def rough(shape, seed=0):
    """Hills, velocities that vary by 15%, and 20 buried shots into 12 receivers."""
    rng, axes = np.random.default_rng(seed), len(shape) - 1
    grid, depths = dr.MapGrid.at([0, 0], [100] * axes), 30 * np.linspace(0, 1, shape[-1]) ** 1.4
    x, y = grid.nodes(shape[:-1])
    noise = gaussian_filter(rng.normal(size=shape), 1.5)
    velocity = (600 + 70 * depths) * np.exp(0.15 * noise / noise.std())
    model = dr.GridModel(
        grid, 5 * np.sin(x / 17) + 4 * np.cos(y / 23), depths, velocity, reciprocal=False
    )
    xy = rng.uniform(0, 100, (32, 2)) * [1, axes - 1]
    places = np.column_stack([xy, 5 * np.sin(xy[:, 0] / 17) + 4 * np.cos(xy[:, 1] / 23)])
    ends = np.repeat(places[:20], 12, axis=0), np.tile(places[20:], (20, 1))
    return model, dr.Survey.from_arrays(*ends, source_depths=np.repeat(rng.uniform(0, 4, 20), 12))


@pytest.mark.parametrize("slope", [0, 0.35, 0.6])
@pytest.mark.parametrize(
    ("tops", "velocities", "tolerance"),
    [([4], [1000, 1000], 2e-4), ([4], [300, 3000], 0.01), ([3, 7], [1200, 500, 2500], 0.015)],
    ids=["uniform", "ten to one", "slow layer"],
)
def test_layers_on_a_slope_match_the_closed_form(tops, velocities, tolerance, slope):
    # A ray leaves at right angles to the layers, so on a slope the grid's ends would cut it off.
    inside = (lambda x: np.clip(x, 8, 92)) if slope else np.asarray
    survey = line_survey(inside(SHOTS), inside(PHONES), lambda x: slope * x)
    exact = level_times(distances(survey), np.diff(tops, prepend=0), velocities)
    np.testing.assert_allclose(
        dr.traveltimes(layered(tops, velocities, slope), survey), exact, rtol=tolerance
    )


def test_the_error_of_a_slow_layer_on_a_steep_slope_falls_with_the_cells():
    coarse = layered([3, 7], [1200, 500, 2500], 0.6)
    survey = line_survey([31.3], [70, 80, 90], lambda x: 0.6 * x)
    exact = level_times(distances(survey), [3, 4], [1200, 500, 2500])
    rows, halves = np.arange(60), np.arange(0, 59.1, 0.5)
    depths, speeds = (np.interp(halves, rows, a) for a in (coarse.depths, coarse.velocity[0]))
    fine = dr.GridModel(LINE, 0.6 * np.linspace(0, 100, 401), depths, speeds)
    errors = [np.abs(dr.traveltimes(model, survey) - exact).max() for model in (coarse, fine)]
    assert errors[1] < 0.7 * errors[0]


def test_a_finer_mesh_gives_the_times_of_more_nodes_and_is_saved(tmp_path):
    depths, survey = np.linspace(0, 40, 8), line_survey([31.3], PHONES)
    coarse = dr.GridModel(LINE, np.zeros(21), depths, 400 + 60 * depths)
    fine, exact = replace(coarse, cells=3), np.arcsinh(30 * survey.offsets / 400) / 30
    times, jacobian = linearize(fine, survey)
    rows = np.linspace(0, 40, 22)
    dense = dr.GridModel(LINE, np.zeros(61), rows, 400 + 60 * rows)
    np.testing.assert_allclose(np.asarray(times), dr.traveltimes(dense, survey), rtol=2e-4)
    np.testing.assert_allclose(np.asarray(times), exact, rtol=0.01)
    np.testing.assert_allclose(-np.asarray(jacobian.matvec(fine.values())), times, rtol=1e-3)
    dr.save_model(fine, tmp_path / "model.nc")
    assert dr.load_model(tmp_path / "model.nc").mesh_shape == (61, 22)


def test_no_ray_crosses_the_air():
    def valley(x):
        return 0.6 * np.abs(x - 50)

    model = dr.GridModel(LINE, valley(X), np.linspace(0, 25, 60), np.full(60, 1000))
    survey = line_survey(SHOTS, PHONES, valley)
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    exact = np.abs(ends[0] - ends[1]) * np.hypot(1, 0.6) / 1000
    # Through the air, the longest would be 14% earlier.
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=5e-3)


def test_a_borehole_and_a_crooked_line_keep_their_distances():
    depths = np.linspace(0, 25, 60)
    model = dr.GridModel(LINE, 0 * X, depths, 1000 + 10 * depths)
    phones = on_line(PHONES[1:-1])
    phones[:, 1] = 3 * np.sin(phones[:, 0])
    for depth in (0.0, 0.2, 7.3, 25.0):
        survey = dr.Survey.from_arrays([41.7, 0, 0], phones, source_depths=depth)
        exact = np.arccosh(1 + 50 * distances(survey) ** 2 / (1000 * (1000 + 10 * depth))) / 10
        np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=2e-3)


def test_rough_ground_matches_fast_marching():
    def velocity(x, z):
        return (500 + 60 * z) * (1 + 0.3 * np.sin(x / 9) * np.cos(z / 4))

    depths, (x, z) = np.linspace(0, 25, 60), np.mgrid[0:100.01:0.1, 0:25.01:0.1]
    survey = line_survey([31.3], PHONES)
    field = skfmm.travel_time(np.hypot(x - 31.3, z) - 0.25, velocity(x, z), 0.1)
    peer = np.interp(PHONES, x[:, 0], field[:, 0]) + 0.25 / velocity(31.3, 0)
    model = dr.GridModel(LINE, 0 * X, depths, velocity(X[:, None], depths))
    np.testing.assert_allclose(dr.traveltimes(model, survey), peer, rtol=0.01)


def test_an_area_matches_a_gradient_in_utm_from_either_end():
    grid, depths = dr.MapGrid.at([500_000, 6_000_000], [60, 60], 30), np.linspace(0, 6, 10)
    x, y = grid.nodes((41, 41))
    rng = np.random.default_rng(0)
    between = RegularGridInterpolator([np.arange(41)] * 2, np.stack([x, y, 0 * x + 900], axis=-1))
    survey = dr.Survey.from_arrays(between(rng.uniform(0, 40, (30, 2))), between([[13.3, 7.7]]))
    exact = np.arcsinh(2.5 * survey.offsets / 1000) / 2.5
    for reciprocal in (None, False):
        model = dr.GridModel(grid, 0 * x + 900, depths, 1000 + 5 * depths, reciprocal=reciprocal)
        np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=1e-3)
        assert len(model.ends(survey)[0].depth) == (1 if reciprocal is None else 30)


def test_sweeps_that_did_not_converge_say_so(tmp_path):
    from diffrefr.pipeline.predict import predict

    model, survey = rough((24, 10))
    hurried = replace(model, max_rounds=1)
    assert np.isnan(dr.traveltimes(hurried, survey)).any()
    with pytest.raises(dr.InputError, match="did not converge"):
        predict(hurried, survey)


@pytest.mark.parametrize("shape", [(24, 10), (9, 8, 6)], ids=["line", "area"])
def test_derivatives_match_finite_differences_and_each_other(float64, shape, monkeypatch):
    monkeypatch.setattr(picks, "_CHUNK_VALUES", 1)  # two chunks
    model, survey = rough(shape)
    rng = np.random.default_rng(1)
    change, weights = rng.normal(size=shape), rng.normal(size=len(survey))

    @jax.jit
    def both(model, step):
        velocity = model.velocity + step * change
        value, push = jax.linearize(
            lambda v: model.with_values({"velocity": v}).traveltimes(survey), velocity
        )
        return value, push(change), jax.linear_transpose(push, velocity)(weights)[0]

    value, forward, reverse = jax.device_get(both(model, 0.0))
    plus, minus = (both(model, step)[0] for step in (1e-3, -1e-3))
    size = np.abs(forward).max()
    np.testing.assert_allclose(forward, np.subtract(plus, minus) / 2e-3, atol=1e-4 * size)
    assert forward @ weights == pytest.approx(np.sum(reverse * change), rel=1e-9)

    again, jacobian = linearize(model, survey)
    products = jax.jit(lambda j: (j.matvec({"velocity": change}), j.rmatvec(weights)["velocity"]))
    recorded, transposed = jax.device_get(products(jacobian))
    np.testing.assert_allclose(np.asarray(again), value, rtol=1e-9)
    assert recorded @ weights == pytest.approx(np.sum(transposed * change), rel=1e-9)
    # On hills, the recording leaves out a few links that form rings. Level ground has none.
    assert np.linalg.norm(recorded - forward) < 0.01 * np.linalg.norm(forward)
    level = replace(model, surface=0 * model.surface)
    recorded = products(linearize(level, survey)[1])[0]
    np.testing.assert_allclose(np.asarray(recorded), both(level, 0.0)[1], atol=1e-7 * size)
    # Times are homogeneous in the velocities.
    np.testing.assert_allclose(
        -jax.jit(lambda j: j.matvec(model.values()))(jacobian), value, rtol=1e-3
    )


def test_second_derivatives_match_finite_differences(float64, monkeypatch):
    monkeypatch.setattr(picks, "_CHUNK_VALUES", 1)
    (model, survey), change = rough((12, 6)), np.random.default_rng(0).normal(size=(12, 6))

    def total(velocity):
        return jnp.sum(model.with_values({"velocity": velocity}).traveltimes(survey) ** 2)

    both = jax.jit(lambda v: jax.jvp(jax.value_and_grad(total), (v,), (change,)))
    (_, found), (plus, _), (minus, _) = (
        both(model.velocity + s * change) for s in (0, 1e-3, -1e-3)
    )
    for exact, up, down in jax.device_get(list(zip(found, plus, minus, strict=True))):
        np.testing.assert_allclose(exact, (up - down) / 2e-3, atol=1e-3 * np.abs(exact).max())


def test_a_recording_that_would_not_fit_in_memory_is_not_made(monkeypatch):
    model, survey = rough((12, 6))
    monkeypatch.setattr(adjoint, "suits", lambda *_: False)
    monkeypatch.setattr(recording, "fits_in_memory", lambda *_: False)
    jacobian = eqx.filter_eval_shape(model.linearize, survey)[1]
    assert isinstance(jacobian, MatrixFreeJacobian)


def test_rays_follow_arcs_and_their_density_adds_up_to_their_length():
    depths = np.linspace(0, 25, 60)
    model, survey = dr.GridModel(LINE, 0 * X, depths, 1000 + 20 * depths), line_survey([10], [90])
    (path,) = model.ray_paths(survey)
    radius = np.hypot(40, 50)  # about the depth at which the velocity would be zero
    np.testing.assert_allclose(np.hypot(path[:, 0] - 50, path[:, 2] - 50), radius, atol=0.5)
    np.testing.assert_allclose(path[[0, -1], 0], [10, 90], atol=1e-3)
    sums = jax.jit(lambda j: j.column_sums(jnp.ones(1), 1))(linearize(model, survey)[1])
    length = np.sum(sums["velocity"] * model.velocity**2)
    assert length == pytest.approx(2 * radius * np.arctan(40 / 50), rel=0.01)


def test_statics_go_to_an_elevation_or_a_contour():
    depths, speeds = [0, 2, 10, 30], [400, 700, 600, 2600]
    model = dr.GridModel(LINE, 100 + 0 * X, depths, speeds, base_velocity=1600)
    survey = line_survey([20], [60], lambda x: 100 + 0 * x, source_depths=3)

    def exact(top, base):
        down = quad(lambda z: 1 / np.interp(z, depths, speeds), top, base, points=depths)[0]
        return -1e3 * (down + (100 - base - 90) / 2000)

    for options, base in (({}, 20), ({"base_velocity": 550}, 1), ({"base_elevation": 60}, 40)):
        table = dr.station_statics(model, survey, datum=90, replacement_velocity=2000, **options)
        np.testing.assert_allclose(table.static_ms, [exact(3, base), exact(0, base)], atol=0.01)
    with pytest.raises(dr.InputError, match="base_velocity"):
        dr.station_statics(
            replace(model, base_velocity=None), survey, datum=0, replacement_velocity=1
        )


@given(st.lists(st.floats(-1, 1), min_size=8, max_size=8))
def test_a_corner_gives_the_least_time_over_its_base(float64, numbers):
    runs, slopes, times = np.exp(2 * np.array(numbers[:3])), numbers[3:5], np.array(numbers[5:])
    edges = np.diag(runs) + np.outer([runs[0] * slopes[0], runs[1] * slopes[1], 0], [0, 0, 1])

    def least(function, high):
        found = minimize_scalar(function, bounds=(0, high), options={"xatol": 1e-9}).fun
        return min(found, function(0), function(high))

    def time(a, b):
        shares = np.array([a, b, 1 - a - b])
        return shares @ times + np.linalg.norm(shares @ edges)

    corner = simplex.Corner(list(runs), slopes)
    found = simplex.arrival(corner.coefficients(), list(times), 1.0)
    assert found == pytest.approx(least(lambda a: least(lambda b: time(a, b), 1 - a), 1), abs=1e-6)
    assert corner.gradient(list(found - times))[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"depths": [1, 2]}, "begin at 0"),
        ({"depths": [0, 0]}, "increase"),
        ({"velocity": [500, -1]}, "positive"),
        ({"velocity": np.ones((3, 2))}, "shape"),
        ({"surface": np.zeros((2, 2))}, "axes"),
        ({"cells": 0}, "whole number of cells"),
    ],
)
def test_a_wrong_grid_is_refused(changes, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.GridModel(**{"grid": LINE, "surface": X, "depths": [0, 1], "velocity": [1, 2]} | changes)
