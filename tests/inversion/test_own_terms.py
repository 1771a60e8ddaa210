"""Weights on cells and edges, norms on an area, a user's own term, and parameters left unnamed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.inversion.losses import LOSSES
from tests.delays import ERROR, delay_picks, delay_problem, design_of
from tests.earths import noisy_line, with_times

pytestmark = pytest.mark.usefixtures("float64")
SURVEY = dr.Survey.from_arrays([1, 1, 0], [[5, 2, 0], [2, 6, 0]], 0.05)
roughness = jax.jit(lambda problem: problem.roughness(jnp.zeros(problem.size)))


def cost(logarithms, term):
    """Of a thickness on nodes 2 m apart."""
    grid = dr.MapGrid.at([0, 0], 2 * (np.array(logarithms.shape) - 1))
    model = dr.LayeredModel(grid, 0 * logarithms, [np.exp(logarithms)], [500, 2000])
    return float(roughness(dr.Problem(SURVEY, model, regularizer=term, pick_error=1.0)))


@given(st.integers(0, 1000))
def test_weights_on_cells_and_edges_give_the_sums_that_they_say(seed):
    rng = np.random.default_rng(seed)
    field, cells = rng.normal(size=(5, 6)), rng.random((5, 6)).round(1)
    edges = rng.random((4, 6)).round(1), rng.random((5, 5)).round(1)
    means = (cells[1:] + cells[:-1]) / 2, (cells[:, 1:] + cells[:, :-1]) / 2
    local = {"weight": 3.0, "cell_weights": cells}
    slopes = sum(np.sum(edges[a] * means[a] * np.diff(field, axis=a) ** 2) for a in (0, 1))
    assert cost(field, dr.Smoothness(edge_weights=edges, **local)) == pytest.approx(1.5 * slopes)
    damping = dr.Damping("thickness", reference=1.0, **local)
    assert cost(field, damping) == pytest.approx(1.5 * np.mean(cells * field**2))


@pytest.mark.parametrize(
    "term",
    [dr.Smoothness, dr.TotalVariation, lambda **k: dr.Smoothness(order=2, norm=dr.Huber(), **k)],
)
def test_a_jump_across_a_known_boundary_costs_nothing(term):
    region = np.add.outer(np.arange(5), np.arange(6)) > 4
    edges = [~np.diff(region, axis=axis) for axis in (0, 1)]
    assert cost(1.0 * region, term(weight=1.0, edge_weights=edges)) < 1e-9
    assert cost(1.0 * region, term(weight=1.0)) > 0.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell_weights": np.ones((6, 5))}, r"need the shape \(1, 5, 6\), not \(6, 5\)"),
        ({"edge_weights": np.ones((4, 6))}, "a list of 2"),
        ({"edge_weights": [None, np.ones((5, 6))]}, r"need the shape \(1, 5, 5\)"),
        ({"cell_weights": -1}, "zero or more"),
    ],
)
def test_local_weights_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        cost(np.zeros((5, 6)), dr.Smoothness(weight=1.0, **options))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("norm", LOSSES)
def test_a_bump_costs_the_same_in_any_direction_under_any_norm(norm, order):
    place, costs = np.add.outer(np.arange(-40, 41), 1j * np.arange(-40, 41)), []
    for degrees in (0, 20, 45, -45):
        turned = place * np.exp(-1j * np.radians(degrees))
        bump = np.exp(-((turned.real / 12) ** 2 + (turned.imag / 5) ** 2) / 2)
        costs.append(
            cost(bump, dr.Smoothness(order=order, weight=1e3 * 50**order / 50, norm=LOSSES[norm]()))
        )
    np.testing.assert_allclose(costs, costs[0], rtol=0.03)


@pytest.mark.parametrize("roughness", [0.01, 0.1])
def test_the_picks_choose_the_weight_of_one_s_own_term(roughness):
    """Delays are a random walk, so the right weight is one over the variance of its steps."""
    (survey, *_), rng = delay_picks(), np.random.default_rng(0)
    walk = np.cumsum(steps := rng.normal(0, roughness, 21))
    times = design_of(survey, 21) @ (0.01 * np.exp(walk - walk.mean())) + survey.offsets / 2000
    survey = with_times(survey, rng.normal(times, ERROR / 3))
    own = dr.Regularizer(slope, weight=None)
    chosen = dr.calibrate(delay_problem(survey, 21, regularizer=own, pick_error=None))
    assert list(chosen.weights) == ["Regularizer"]
    assert 0.5 < chosen.weights["Regularizer"] * steps[1:].var() < 2


def slope(model):
    return jnp.diff(jnp.log(model.delay))


def test_a_parameter_that_no_term_acts_on_keeps_its_default_terms():
    survey = noisy_line()[1]
    start = dr.starting_model(survey, 1)

    def names(regularizer, **options):
        return set(dr.Problem(survey, start, regularizer=regularizer, **options).weights)

    usual, variation = names(None), {"Smoothness(variation)", "Anchor(variation)"}
    assert names(dr.TotalVariation("thickness")) - usual == {"TotalVariation(thickness)"}
    assert usual - names(dr.Smoothness("thickness")) == {"Anchor(thickness)"}
    assert usual - names(dr.Regularizer(lambda m: jnp.diff(m.earth.variation))) == variation
    assert usual < names(dr.Boreholes(dr.Points.at(60, 0, 50), 8.0))
    assert not names(dr.Smoothness("thickness"), fixed="variation") & variation


def test_a_problem_that_is_wholly_given_stays_as_it_is_written_and_warns():
    survey = noisy_line()[1]
    start, term = (
        dr.starting_model(survey, 1, time_terms=False),
        dr.Smoothness("thickness", weight=1),
    )
    with pytest.warns(UserWarning, match="no term restrains 'variation'") as caught:
        problem = dr.Problem(survey, start, regularizer=term, pick_error=1e-3)
    assert problem.is_calibrated and len(problem.terms) == 1 and caught[0].filename == __file__
