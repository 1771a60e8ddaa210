"""Logarithms, coarse to fine, modules that make a model, and derivatives through an inversion."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.fft import dct
from scipy.optimize import least_squares

import diffrefr as dr
from tests.delays import ERROR, Delays, delay_picks, delay_problem

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = dr.GaussNewton(tolerance=1e-15, inner_tolerance=1e-6)
SURVEY, DESIGN, DELAYS = delay_picks(skip=0)


def test_logarithmic_data_and_linear_parameters():
    damping = dr.Damping(weight=700.0)
    problem = delay_problem(
        SURVEY, loss=dr.L2(), regularizer=damping, log_data=True, linear="delay"
    )

    def residuals(delay):
        ratio = (DESIGN @ delay + SURVEY.offsets / 2000) / SURVEY.times
        return np.r_[np.log(ratio) * np.median(SURVEY.times) / ERROR, 10 * (delay / 0.009 - 1)]

    best = least_squares(residuals, np.full(7, 0.009), x_scale=0.01, xtol=1e-14)
    np.testing.assert_allclose(dr.invert(problem, TIGHT).model.delay, best.x, rtol=1e-6)


def test_coarse_to_fine_begins_with_broad_changes_and_ends_at_the_same_minimum():
    problem = delay_problem(SURVEY, 24, coarse_to_fine=3)
    first = dr.invert(problem, dr.GaussNewton(max_iterations=1))
    modes = np.abs(dct(np.asarray(first.unknowns)))
    assert modes[6:].max() < 1e-12 < modes[:6].min()
    direct = dr.invert(delay_problem(SURVEY, 24), TIGHT)
    np.testing.assert_allclose(dr.invert(problem, TIGHT).model.delay, direct.model.delay, rtol=1e-6)


class Field(eqx.Module):
    network: eqx.nn.MLP

    def __call__(self, start):
        place = jnp.linspace(-3, 3, len(start.delay))[:, None]
        return {"delay": start.delay * jnp.exp(jax.vmap(self.network)(place))}


@pytest.mark.parametrize("solver", [dr.LevenbergMarquardt(), dr.Adam()], ids=["lm", "adam"])
def test_a_neural_field_recovers_the_model(solver):
    field = Field(eqx.nn.MLP(1, "scalar", 12, 1, jnp.tanh, key=jax.random.key(0)))
    start = dr.Reparameterized(Delays(jnp.full(7, 0.009)), field)
    result = dr.invert(dr.Problem(SURVEY, start), solver)
    np.testing.assert_allclose(
        result.model.earth.delay, 0.01 + 0.002 * np.sin(np.arange(7)), rtol=0.02
    )


def test_the_derivative_by_weights_picks_and_bounds_matches_central_differences():
    survey = delay_picks()[0]

    def outcome(x):
        terms = dr.Smoothness(weight=4e3 * jnp.exp(x[0])) + dr.TotalVariation(
            weight=9 * jnp.exp(x[1])
        )
        problem = delay_problem(
            survey, regularizer=terms, bounds={"delay": (None, 0.0113 + 1e-3 * x[2])}
        )
        result = dr.invert(problem.replace(times=survey.times * (1 + 0.01 * x[3])), TIGHT)
        return jnp.sum(jnp.sin(jnp.arange(7)) * 1e3 * result.model.delay) + 1e-2 * result.objective

    differences = [(outcome(1e-3 * unit) - outcome(-1e-3 * unit)) / 2e-3 for unit in jnp.eye(4)]
    assert np.all(np.abs(differences) > 1e-3)
    np.testing.assert_allclose(jax.grad(outcome)(jnp.zeros(4)), differences, rtol=1e-4)
