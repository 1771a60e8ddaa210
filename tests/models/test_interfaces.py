"""The interface model, against closed forms, fast marching and finite differences."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.examples.grounds import Ground
from experiments.earths.lines import first_arrivals
from tests.earths import level_times, line_survey, with_times

X = np.linspace(-3, 97, 48)
SHOTS, PHONES = np.linspace(-1, 95, 5), 4.0 * np.arange(24)
linearized = eqx.filter_jit(lambda model, survey: model.linearize(survey))
product = eqx.filter_jit(lambda jacobian, change: jacobian.matvec(change))


def units(thickness, velocity, surface=0.0, gradient=0.0, x=X, cells=2):
    thickness = np.array([h + 0 * x for h in thickness])
    count, grid = len(velocity), dr.MapGrid.at([x[0], 0], [np.ptp(x)])
    arrays = np.zeros((count, 2)) + gradient, np.ones((count, len(x), 3))
    return dr.InterfaceModel(grid, surface + 0 * x, thickness, velocity, *arrays, 20.0, cells=cells)


def errors(model, survey, true):
    """In units of the time across one node spacing in the top unit."""
    cell = (X[1] - X[0]) / float(model.velocity[0])
    return (np.asarray(linearized(model, survey)[0]) - true) / cell


@given(st.floats(2, 6), st.floats(3, 10), st.floats(300, 700), st.floats(0.6, 3), st.floats(4, 8))
def test_level_units_give_the_closed_form_even_with_a_slow_one(first, second, top, middle, rock):
    survey, velocity = line_survey(SHOTS, PHONES), top * np.array([1, middle, rock])
    true = level_times(survey.offsets, [first, second], velocity)
    found = errors(units([first, second], velocity), survey, true)
    # The largest error is at a crossover, whose kink the mesh rounds off.
    assert np.abs(found).max() < 0.25 and np.abs(np.median(found)) < 0.08


def test_more_cells_sharpen_a_crossover():
    survey = line_survey(SHOTS, PHONES)
    true = level_times(survey.offsets, [3], [400, 2500])
    found = errors(units([3], [400, 2500], cells=None), survey, true)
    assert np.abs(found).max() < 0.06


def test_a_fast_unit_that_has_pinched_out_carries_no_wave():
    survey = line_survey(SHOTS, PHONES)
    true = level_times(survey.offsets, [5], [500, 1500])
    assert np.abs(errors(units([5, 0], [500, 4000, 1500]), survey, true)).max() < 0.25


def test_hills_a_wavy_interface_and_compaction_agree_with_fast_marching():
    def surface(x):
        return 2 * np.sin(x / 20)

    def depth(x):
        return np.interp(x, X, 7 + 2 * np.sin(X / 8))

    def velocity(x, d):
        return np.where(d < depth(x), 400 * (1 + d / 2) ** 0.3, 2500)

    true = first_arrivals(Ground(velocity, depth), surface, SHOTS, PHONES, cells=40)[0]
    # A second interface, deep in the rock, changes nothing.
    model = units([depth(X), 15], [400, 2500, 2500], surface(X), [[0.3, 0], [0, 0], [0, 0]])
    found = errors(model, line_survey(SHOTS, PHONES, surface), true.ravel())
    assert np.abs(found).max() < 0.2 and np.sqrt(np.mean(found**2)) < 0.05


def test_an_area_gives_the_closed_form_from_buried_shots():
    places = np.random.default_rng(0).uniform(2, 58, (24, 3)) * [1, 1, 0]
    ends = np.repeat(places[:4], 20, axis=0), np.tile(places[4:], (4, 1))
    survey = dr.Survey.from_arrays(*ends, source_depths=2.0)
    arrays = np.full((1, 21, 21), 6.0), [600, 2000], np.zeros((2, 2)), np.ones((2, 3, 3, 2))
    model = dr.InterfaceModel(dr.MapGrid.at([0, 0], [60, 60]), np.zeros((21, 21)), *arrays, 10.0)
    true = level_times(survey.offsets, [6], [600, 2000], depth=2.0)
    error = np.asarray(dr.traveltimes(model, survey)) / true - 1
    assert np.abs(error).max() < 0.06 and np.abs(np.median(error)) < 0.015


def test_every_derivative_agrees_with_finite_differences(float64):
    rng, x = np.random.default_rng(0), np.linspace(-3, 97, 16)
    model = units([7 + 2 * np.sin(x / 9)], [500, 2200], np.sin(x / 25), 0.1, x)
    model = model.with_values({"variation": jnp.asarray(rng.lognormal(0, 0.03, (2, 16, 3)))})
    survey = line_survey(SHOTS, PHONES, lambda x: np.sin(x / 25), source_depths=1.0)
    values, jacobian = model.values(), linearized(model, survey)[1]
    push = jax.jit(
        lambda d: jax.jvp(lambda v: model.with_values(v).traveltimes(survey), (values,), (d,))[1]
    )
    for name in values:
        change = {n: (n == name) * v * rng.normal(size=v.shape) for n, v in values.items()}
        ends = (
            jax.tree.map(lambda v, d, s=step: v + s * d, values, change) for step in (1e-5, -1e-5)
        )
        later, earlier = (linearized(model.with_values(end), survey)[0] for end in ends)
        expected = (later - earlier) / 2e-5
        np.testing.assert_allclose(push(change), expected, atol=2e-4 * np.abs(expected).max())
        np.testing.assert_allclose(
            product(jacobian, change), expected, atol=0.01 * np.abs(expected).max()
        )


def test_velocities_statics_and_the_saved_model(tmp_path):
    model = units([4, 6], [500, 300, 2000], surface=100.0)
    dr.save_model(model, tmp_path / "m.nc")
    for one in (model, dr.load_model(tmp_path / "m.nc")):
        found = one.velocity_at(dr.Points.at(40, 0, [99, 96.01, 95.99, 90.01, 89.99]))
        np.testing.assert_allclose(found, [500, 500, 300, 300, 2000], rtol=3e-3)
    survey = line_survey([10], [50], lambda x: 100 + 0 * x, source_depths=2)
    table = dr.station_statics(model, survey, datum=80, replacement_velocity=2000)
    np.testing.assert_allclose(table.static_ms, [-(4 + 20 + 5), -(8 + 20 + 5)], atol=0.03)


def test_a_grid_is_cut_into_its_own_units_whatever_the_picks_suggest():
    depth, true = np.linspace(0, 24, 49), np.array([4 + np.sin(X / 15), 14 + 0 * X])
    velocity = np.array([500, 1500, 3500])[(depth >= true[..., None]).sum(axis=0)]
    velocity = velocity * np.where((depth < 2) & (np.abs(X - 50) < 8)[:, None], 0.7, 1)  # a pit
    grid = dr.GridModel(dr.MapGrid.at([X[0], 0], [np.ptp(X)]), 0 * X, depth, velocity)
    survey = line_survey(SHOTS, PHONES)
    survey = with_times(survey, level_times(survey.offsets, [3, 20], [400, 2400, 7500]))
    start = dr.starting_interfaces(survey, 2, start=grid, time_terms=False)
    tops = start.horizons(dr.Points.at(X[4:-4], 0, 0))[0]
    np.testing.assert_allclose(-np.asarray(tops)[1:], true[:, 4:-4], atol=0.5)
    np.testing.assert_allclose(start.velocity, [500, 1500, 3500], rtol=0.07)
    pit, firm = np.asarray(start.velocity_at(dr.Points.at([50, 20], 0, 0)))
    assert pit / firm == pytest.approx(0.7, rel=0.02)


def test_no_gradient_makes_an_impossible_velocity():
    found = units([5], [500, 5000], gradient=2.0).velocity_at(dr.Points.at(40, 0, [-5.001, -24]))
    np.testing.assert_allclose(found, [5000, 8000], rtol=5e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([5], [500]), "at least two velocities"),
        (([5, 5], [500, 2000]), "thickness has shape"),
        (([-1], [500, 2000]), "zero or more"),
        (([5], [500, 2000], 0.0, -0.1), "zero or more"),
    ],
)
def test_a_wrong_model_is_refused(arguments, cause):
    with pytest.raises(dr.InputError, match=cause):
        units(*arguments)
