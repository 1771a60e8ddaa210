"""Blocks against closed forms and finite differences, and what keeps them a tiling."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import diffrefr as dr
from diffrefr.inversion.parameterization import Parameterization
from tests.earths import line_survey

SLOW, FAST = 500.0, 2000.0
CRITICAL = np.arcsin(SLOW / FAST)
SURVEY = line_survey([0, 37.3, 200], np.arange(1.0, 200, 3))
BOX = [[0, 0], [10, 0], [10, -5], [0, -5]]


def two_layers(interface, ground=((0, 0), (200, 0))):
    below = [*interface, [200, -90], [0, -90]]
    return dr.BlockyModel([[*ground, *interface[::-1]], below], [SLOW, FAST])


def wedge():
    """Soil over a wedge that pinches out, and a vertical contact in the rock."""
    soil = [[0, 1], [90, -1], [200, 2], [200, -7], [150, -8], [110, -9], [50, -5], [0, -6]]
    middle = [[0, -6], [50, -5], [110, -9], [60, -16], [0, -20]]
    left = [[0, -20], [60, -16], [110, -9], [150, -8], [150, -60], [0, -60]]
    right = [[150, -8], [200, -7], [200, -60], [150, -60]]
    return dr.BlockyModel([soil, middle, left, right], [500, 1300, 2600, 3400])


@pytest.mark.parametrize("dip", [0, 4, 12])
def test_a_dipping_layer_matches_the_closed_form(float64, dip):
    angle = np.radians(dip)
    model = two_layers([[0, -8], [200, -8 - 200 * np.tan(angle)]])
    survey = line_survey([10, 37.3, 180], np.arange(5.0, 185, 3))
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    heights = (16 + (ends[0] + ends[1]) * np.tan(angle)) * np.cos(angle)
    head = survey.offsets * np.cos(angle) / FAST + heights * np.cos(CRITICAL) / SLOW
    exact = np.minimum(head, survey.offsets / SLOW)
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=1e-6)


def test_a_step_gives_diffracted_and_transmitted_waves(float64):
    model = two_layers([[0, -5], [100, -5], [100, -15], [200, -15]])
    phones = np.arange(101.0, 200, 2)
    delay = np.cos(CRITICAL) / SLOW

    def least(function, low, high):
        return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9}).fun

    def to_face(depth):
        return least(lambda x: np.hypot(x, 5) / SLOW + np.hypot(100 - x, depth - 5) / FAST, 0, 50)

    corner = 100 / FAST + 5 * delay + np.hypot(phones - 100, 5) / SLOW
    above = np.where(phones - 100 < 5 * np.tan(CRITICAL), phones / FAST + 10 * delay, np.inf)
    face = [least(lambda z, x=x: to_face(z) + np.hypot(x - 100, z) / SLOW, 5, 15) for x in phones]
    beyond = to_face(15) + (phones - 100) / FAST + 15 * delay
    beyond[phones - 100 < 15 * np.tan(CRITICAL)] = np.inf
    waves = np.array([corner, face, beyond, above])
    assert {0, 2} <= set(waves.argmin(axis=0))
    np.testing.assert_allclose(
        dr.traveltimes(model, line_survey([0], phones)), waves.min(axis=0), rtol=1e-6
    )


def test_a_ray_goes_round_a_valley_and_through_a_contact():
    left, right = (
        [[0, 20], [100, 0], [100, -9], [0, -9]],
        [[100, 0], [200, 20], [200, -9], [100, -9]],
    )
    survey = line_survey([0], np.arange(5.0, 200, 10), lambda x: np.abs(x - 100) / 5)
    x = survey.offsets
    exact = np.hypot(1, 0.2) * (np.minimum(x, 100) / 1000 + np.maximum(x - 100, 0) / 900)
    model = dr.BlockyModel([left, right], [1000, 900])
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=1e-5)


def test_derivatives_match_finite_differences_and_each_other(float64):
    model, rng = wedge(), np.random.default_rng(0)
    survey = line_survey([3, 83, 197], np.arange(5.0, 200, 9), lambda x: -1.2 + 0 * x)
    values, weights = model.values(), rng.normal(size=len(survey))
    change = {
        name: rng.normal(size=v.shape) * (30 if name == "velocity" else 1)
        for name, v in values.items()
    }

    @jax.jit
    def along(step):
        def times(step):
            moved = jax.tree.map(lambda v, c: v + step * c, values, change)
            return model.with_values(moved).traveltimes(survey)

        return jax.jvp(lambda s: jax.jvp(times, (s,), (1.0,)), (step,), (1.0,))

    ((times, slope), (_, curvature)), (plus, _), (minus, _) = jax.device_get(
        [along(s) for s in (0.0, 1e-4, -1e-4)]
    )
    np.testing.assert_allclose(slope, (plus[0] - minus[0]) / 2e-4, atol=1e-6 * abs(slope).max())
    np.testing.assert_allclose(
        curvature, (plus[1] - minus[1]) / 2e-4, atol=0.01 * abs(curvature).max()
    )

    again, jacobian = jax.jit(lambda m: m.linearize(survey))(model)
    np.testing.assert_allclose(again, times, rtol=1e-12)
    np.testing.assert_allclose(jacobian.matvec(change), slope, atol=1e-6 * abs(slope).max())
    back = jacobian.rmatvec(weights)
    assert sum(np.sum(back[n] * change[n]) for n in change) == pytest.approx(
        slope @ weights, rel=1e-5
    )


feasible = eqx.filter_jit(lambda space, new, last: space.feasible(new, 0, last))


class Scaled(eqx.Module):
    logarithm: jax.Array

    def __call__(self, model):
        return {"velocity": model.velocity * jax.numpy.exp(self.logarithm)}


@pytest.mark.parametrize("wrapped", [False, True])
@given(st.integers(0, 2**32 - 1))
def test_blocks_stay_a_tiling_whatever_a_solver_asks(wrapped, seed):
    model = dr.Reparameterized(wedge(), Scaled(jax.numpy.zeros(1))) if wrapped else wedge()
    rng, space = np.random.default_rng(seed), Parameterization(model, None, None, None, (), 1)
    unknowns = np.zeros(space.size)
    for _ in range(4):
        unknowns = feasible(space, unknowns + rng.normal(size=len(unknowns)), unknowns)
    moved, start = space.trial(unknowns).model.earth, space.start.earth

    def areas(model):
        return [
            np.sum((p[:, 0] - np.roll(p[:, 0], -1)) * (p[:, 1] + np.roll(p[:, 1], -1))) / 2
            for p in model.polygons()
        ]

    assert min(areas(moved)) > 0 and sum(areas(moved)) == pytest.approx(sum(areas(start)), rel=1e-5)
    assert np.abs(moved.nodes() - start.nodes()).max() > 1
    dr.BlockyModel(moved.polygons(), moved.velocity)  # which refuses crossings, gaps and overlaps


def test_statics_and_refractors_follow_the_blocks():
    model, points = wedge(), dr.Points.at([0, 120, 170], 0, [1, -1, -3])
    assert model.refractors == 2
    np.testing.assert_allclose(model.base_elevation(points, 1), [-6, -8.75, -7.6], atol=1e-3)
    np.testing.assert_allclose(model.base_elevation(points, None), [-20, -8.75, -7.6], atol=1e-3)
    down = [7 / 500 + 14 / 1300 + 50 / 2600, 7.75 / 500 + 61.25 / 2600, 4.6 / 500 + 62.4 / 3400]
    np.testing.assert_allclose(model.vertical_time(points, -70.0), down, rtol=1e-4)


def test_a_term_on_slopes_does_not_join_two_interfaces():
    x = np.linspace(0, 200, 5)
    lines = [np.column_stack([x, z + 0 * x]) for z in (0, -5, -15, -50)]
    layers = [np.vstack([lines[n], lines[n + 1][::-1]]) for n in range(3)]
    model = dr.BlockyModel(layers, [500, 1000, 2000])
    for term in (dr.Smoothness, dr.TotalVariation, dr.StationSmoother):
        problem = dr.Problem(SURVEY, model, regularizer=term(weight=1.0), pick_error=1e-3)
        cost = eqx.filter_jit(problem.roughness)
        assert cost(np.zeros(problem.size)) < 1e-8 < cost(np.arange(problem.size) / 9)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (
            [[0, -5], [10, -9], [10, -5], [0, -9]],
            "crosses or touches itself near x = 5, elevation -7",
        ),
        ([[0, -6], [10, -6], [10, -9], [0, -9]], "gap between block '1' and block '2'"),
        ([[0, -5], [5, -6], [10, -5], [10, -9], [0, -9]], "gap between"),
        ([[0, -4], [10, -4], [10, -9], [0, -9]], "overlap"),
        ([[2, -1], [4, -1], [3, -2]], "cannot lie inside another"),
        (BOX, "overlap"),
        ([[12, 0], [20, 0], [20, -5], [12, -5]], "gap from top to bottom near x = 11"),
        ([[10, -5], [20, -5], [20, -9], [10, -9]], "fall into parts"),
        ([[0, -5], [5, -5], [10, -5]], "no area|touches itself"),
        ([[0, -5], [10, -5]], "at least three corners"),
        ([[0, -5], [10, np.nan], [3, -9]], "finite"),
    ],
)
def test_what_is_no_tiling_is_refused(second, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.BlockyModel([BOX, second], [500, 2000])


@given(st.lists(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=5), max_size=3))
def test_any_polygons_give_a_model_or_a_message(polygons):
    try:
        model = dr.BlockyModel(polygons, [1000] * len(polygons))
    except dr.InputError as error:
        assert "block" in str(error)
    else:
        assert len(model.polygons()) == len(polygons)
