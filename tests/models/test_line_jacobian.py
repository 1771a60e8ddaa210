"""A line's Jacobian in one adjoint solve, times of the second order, and surveys in parts."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.appraisal.matrices import DenseJacobians
from diffrefr.models.compilation import quick_jit
from diffrefr.models.gathers import Gathers, _cut
from diffrefr.models.grid.adjoint import LineJacobian, _inverse
from diffrefr.models.padding import Room
from tests.earths import line_survey, on_line

LINE = dr.MapGrid.at([0, 0], [100])
linearized = quick_jit(0)(dr.GridModel.linearize)


def walled(order=1):
    """Steep hills, and a slow slab that waves must go around and come back beneath."""
    x, depths = np.linspace(0, 100, 26), np.linspace(0, 40, 11)
    velocity = (800 + 20 * depths) * np.random.default_rng(0).uniform(0.8, 1.2, (26, 11))
    velocity[8:16, 3:5] = velocity[8:10, 3:9] = 60
    surface = 9 * np.sin(x / 9)
    ends = np.array([[3.0, 0], [21, 0], [47, 26], [55, 30], [70, 0], [93, 12]])
    places = on_line(ends[:, 0], np.interp(ends[:, 0], x, surface) - ends[:, 1])
    source, receiver = np.nonzero(np.arange(6)[:3, None] != np.arange(6))
    survey = dr.Survey.from_arrays(places[source], places[receiver])
    return dr.GridModel(LINE, surface, depths, velocity, order=order), survey


@pytest.mark.parametrize("order", [1, 2])
def test_products_match_finite_differences_where_waves_turn_back(float64, order):
    model, survey = walled(order)
    rng = np.random.default_rng(1)
    change, weights = rng.normal(size=(26, 11)), rng.normal(size=len(survey))
    jacobian = linearized(model, survey)[1]
    assert isinstance(jacobian if order == 1 else jacobian.fine, LineJacobian)
    plus, minus = (
        np.asarray(linearized(replace(model, velocity=model.velocity + s * change), survey)[0])
        for s in (1e-3, -1e-3)
    )
    products = jax.jit(lambda j: (j.matvec({"velocity": change}), j.rmatvec(weights)["velocity"]))
    forward, reverse = jax.device_get(products(jacobian))
    np.testing.assert_allclose(forward, (plus - minus) / 2e-3, atol=2e-4 * np.abs(forward).max())
    assert forward @ weights == pytest.approx(np.sum(reverse * change), rel=1e-9)
    columns = DenseJacobians().columns(jacobian, {"velocity": np.ones((26, 11))}, len(survey))
    np.testing.assert_allclose(change.ravel() @ columns, forward, atol=1e-9 * np.abs(forward).max())


@given(st.integers(0, 1000))
def test_the_inverse_of_links_is_numpy_s(float64, seed):
    weights = np.random.default_rng(seed).random((3, 6, 6)) ** 4
    matrix = np.eye(6) - 0.99 * weights / weights.sum(axis=1, keepdims=True)
    found = np.asarray(_inverse(np.moveaxis(matrix, 0, -1)))
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), np.linalg.inv(matrix), rtol=1e-8)


def test_extrapolation_gains_at_long_offsets_and_a_stored_grid_keeps_its_order(
    tmp_path,
):
    survey = line_survey([0.0, 100.0], np.arange(12.5, 90, 12.5))
    exact = np.arcsinh(10 * survey.offsets / 1000) / 10
    errors = {}
    for count, order in np.ndindex(2, 2):
        depths = np.linspace(0, 30, 6 * 2**count + 1)
        surface = np.zeros(16 * 2**count + 1)
        model = dr.GridModel(LINE, surface, depths, 1000 + 20 * depths, order=order + 1)
        times = np.asarray(dr.traveltimes(model, survey))
        errors[count, order + 1] = np.abs(times / exact - 1)[survey.offsets.argmax()]
        dr.save_model(model, tmp_path / "model.nc")
        again = dr.traveltimes(dr.load_model(tmp_path / "model.nc"), survey)
        np.testing.assert_allclose(again, times, rtol=1e-6)
    assert errors[0, 1] / errors[1, 1] == pytest.approx(2, rel=0.1)
    assert all(errors[count, 2] < errors[count, 1] / 20 for count in (0, 1))
    with pytest.raises(dr.InputError, match="1 or 2"):
        replace(model, order=3)


@given(st.integers(0, 1000), st.integers(1, 400))
def test_every_pick_is_in_one_part_that_has_room_for_it(seed, count):
    rng, room = np.random.default_rng(seed), Room(3, 5, 15)
    survey = line_survey(np.arange(11.0), np.arange(13.0) + 0.5)
    survey = survey.select(rng.integers(0, len(survey), count))  # some are repeated
    parts = list(_cut(survey, room))
    np.testing.assert_array_equal(np.sort(np.concatenate(parts)), np.arange(count))
    for picks in parts:
        sizes = len(set(survey.source_index[picks])), len(set(survey.receiver_index[picks]))
        assert np.all(np.less_equal((*sizes, len(picks)), room))


def test_times_in_parts_are_those_of_the_whole_survey():
    model = replace(walled()[0], surface=np.zeros(26), reciprocal=False)
    survey = line_survey(np.linspace(0.3, 99, 19), np.linspace(0, 100, 101))
    survey = survey.select(np.random.default_rng(0).permutation(len(survey)))
    gathers = Gathers(survey, model)
    assert len(gathers.picks) == 4
    np.testing.assert_allclose(gathers.traveltimes(model), dr.traveltimes(model, survey), rtol=2e-4)


@pytest.mark.parametrize("depth", [0.0, 4.0, 5.0])
def test_a_shot_on_a_node_gives_the_straight_time_within_its_own_cells(depth):
    model = dr.GridModel(LINE, np.zeros(26), np.linspace(0, 40, 11), np.full(11, 800.0))
    survey = dr.Survey.from_arrays(on_line([48] * 4, -depth), on_line([46, 47.5, 49, 51], -depth))
    np.testing.assert_allclose(dr.traveltimes(model, survey), survey.offsets / 800, rtol=1e-3)
