"""The evidence and the descent on a model that is linear, where Gaussian algebra is exact."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import diffrefr as dr
from diffrefr.appraisal.selection.descent import Descent
from diffrefr.appraisal.selection.evidence import by_akaike
from tests.delays import ERROR, Delays, delay_picks
from tests.earths import with_times

pytestmark = pytest.mark.usefixtures("float64")
START = 0.009
SURVEY, DESIGN, DELAYS = delay_picks(skip=0.0)
DIFFERENCE = np.diff(np.eye(7), axis=0) / np.sqrt(20)


def problem(damping=None, smoothness=None, survey=SURVEY, **options):
    terms = dr.Damping(weight=damping) + dr.Smoothness(weight=smoothness)
    start = Delays(jnp.full(7, START))
    return dr.Problem(survey, start, loss=dr.L2(), regularizer=terms, linear=["delay"], **options)


def prior(damping, smoothness):
    """The covariance of the delays, which the terms see as shares of the start."""
    return START**2 * np.linalg.inv(
        damping / 7 * np.eye(7) + smoothness * DIFFERENCE.T @ DIFFERENCE
    )


def exact(damping, smoothness, error=ERROR):
    covariance = DESIGN @ prior(damping, smoothness) @ DESIGN.T + error**2 * np.eye(len(DELAYS))
    return stats.multivariate_normal(DESIGN.sum(axis=1) * START, covariance).logpdf(DELAYS)


def descended(posed, **options):
    descent = Descent(posed, **options)
    while not descent.ended:
        descent.step()
    return descent.fitted()


def test_the_evidence_is_the_marginal_density_of_the_picks():
    posed = problem(30.0, 400.0, pick_error=ERROR)
    by_descent = descended(posed)
    assert by_descent.log_evidence == pytest.approx(exact(30, 400), abs=0.02)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / ERROR**2 + np.linalg.inv(prior(30, 400)))
    found = START**2 * by_descent.factor() @ by_descent.factor().T
    np.testing.assert_allclose(found, covariance, atol=1e-6 * covariance.max())


@pytest.mark.parametrize("size", [0.05, 0.5])
def test_an_uncertain_mean_counts_in_the_evidence_as_a_wider_prior_does(size):
    trends = size * np.array([np.ones(7), np.linspace(-1, 1, 7)])
    wider = prior(3e3, 400) + START**2 * trends.T @ trends
    covariance = DESIGN @ wider @ DESIGN.T + ERROR**2 * np.eye(len(DELAYS))
    expected = stats.multivariate_normal(DESIGN.sum(axis=1) * START, covariance).logpdf(DELAYS)
    posed = problem(3e3, 400.0, pick_error=ERROR)
    found = descended(posed, trends=[{"delay": trend} for trend in trends]).log_evidence
    assert found == pytest.approx(expected, abs=0.05) and abs(expected - exact(3e3, 400)) > 0.2


def test_akaike_s_criterion_is_the_fit_less_the_trace_of_the_resolution():
    def expected(weight):
        inverse = np.linalg.inv(DESIGN.T @ DESIGN / ERROR**2 + np.linalg.inv(prior(weight, weight)))
        hat, left = DESIGN @ inverse @ DESIGN.T / ERROR**2, DELAYS - DESIGN.sum(axis=1) * START
        misfit = np.minimum(np.abs(left - hat @ left) / ERROR, 3)
        return -len(left) / 2 * np.log(np.mean(misfit**2)) - np.trace(hat)

    results = {w: dr.invert(problem(w, w, pick_error=ERROR)) for w in (30.0, 1e7)}
    for weight, result in results.items():
        found = by_akaike(result, results[30.0]).log_evidence
        assert found == pytest.approx(expected(weight), abs=3)  # the trace is of four probes


def test_held_parameters_move_only_after_the_first_steps():
    descent = Descent(problem(30.0, 400.0, pick_error=ERROR), held=["delay"])
    descent.step()
    np.testing.assert_allclose(descent.fitted().result.model.delay, START)
    while not descent.ended:
        descent.step()
    assert descent.log_evidence == pytest.approx(exact(30, 400), abs=0.02)


def test_the_descent_finds_the_likeliest_weights_and_pick_error():
    fitted = descended(problem())
    best = optimize.minimize(
        lambda u: -exact(*np.exp(u)), np.log([30, 400, ERROR]), method="Nelder-Mead"
    )
    assert fitted.result.converged and fitted.log_evidence > -best.fun - 0.5
    assert float(fitted.result.problem.pick_error) == pytest.approx(np.exp(best.x[2]), rel=0.03)


def test_it_finds_errors_that_grow_with_time():
    clean = SURVEY.offsets / 2000 + 2 * START
    spread = 1e-4 + 0.01 * clean
    noisy = with_times(SURVEY, np.random.default_rng(1).normal(clean, spread))
    chosen = descended(problem(survey=noisy)).result.problem
    np.testing.assert_allclose(chosen.pick_error * chosen.relative_errors, spread, rtol=0.25)
