"""A problem in the hands of SciPy, optimistix and BlackJAX."""

import blackjax
import jax
import numpy as np
import optimistix
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.sparse.linalg import lsqr

import diffrefr as dr
from tests.delays import ERROR, delay_picks, delay_problem
from tests.earths import noisy_line
from tests.test_transformations import with_every_term

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = dr.GaussNewton(tolerance=1e-12, max_iterations=300)


@pytest.mark.parametrize("start", [dr.starting_model, dr.starting_grid])
def test_scipy_s_lsqr_gives_our_step_from_the_matrix_and_from_the_operator(start):
    survey = noisy_line()[1]
    problem = dr.Problem(survey, start(survey, node_spacing=10), pick_error=1e-3)
    problem = problem.replace(weights=dict.fromkeys(problem.weights, 50.0))
    system, solver = dr.linear_system(problem), dr.LSQR(inner_iterations=8, scale_columns=False)
    ours = jax.jit(lambda here: solver.solve(here))(system._here)
    for matrix in (system.matrix, system.operator):
        theirs = lsqr(matrix, -system.residual, atol=0, btol=0, conlim=0, iter_lim=8)[0]
        assert np.linalg.norm(theirs - ours) < 1e-6 * np.linalg.norm(theirs)


def test_the_matrices_are_the_closed_form_and_the_operators_agree():
    (survey, design, _), rng = delay_picks(), np.random.default_rng(0)
    unknowns = rng.normal(0, 0.1, 7)
    system = dr.linear_system(delay_problem(survey, loss=dr.L2()), unknowns)
    jacobian, roughness = design * 0.009 * np.exp(unknowns), np.diff(np.eye(7), axis=0) * 200**0.5
    whole = np.vstack([jacobian / ERROR, roughness])
    for matrix, operator, expected in (
        (system.jacobian, system.jacobian_operator, jacobian),
        (system.regularization, system.regularization_operator, roughness),
        (system.matrix, system.operator, whole),
        (system.residuals_jacobian, system.operator, whole),
    ):
        rows = rng.normal(size=len(expected))
        np.testing.assert_allclose(matrix.toarray(), expected, atol=1e-12)
        np.testing.assert_allclose(operator @ np.eye(7), expected, atol=1e-12)
        np.testing.assert_allclose(operator.T @ rows, rows @ expected, rtol=1e-9)


@pytest.fixture(scope="module")
def robust(float64):
    problem = with_every_term(loss=dr.Cauchy(), bounds={"delay": (0.0087, 0.0113)})
    return problem, jax.jit(problem.residuals), jax.jit(problem.objective)


@given(st.integers(0, 1000), st.sampled_from([0, 1e-5, 0.3]))
def test_the_residuals_make_up_the_objective_under_any_loss_and_norm(robust, seed, size):
    (_, residuals, objective), unknowns = robust, np.random.default_rng(seed).normal(0, size, 7)
    assert np.sum(np.square(residuals(unknowns))) / 2 == pytest.approx(float(objective(unknowns)))


def test_least_squares_finds_our_minimum_within_the_bounds(robust):
    problem, residuals, _ = robust
    ours = dr.invert(problem, TIGHT)

    def jacobian(unknowns):
        return dr.linear_system(problem, unknowns).residuals_jacobian

    near = 0.9 * np.asarray(ours.unknowns)
    np.testing.assert_allclose(jacobian(near).toarray(), jax.jacfwd(residuals)(near), atol=1e-8)
    theirs = least_squares(residuals, near, jacobian, problem.limits(), ftol=1e-13, xtol=1e-13)
    assert theirs.cost == pytest.approx(ours.objective, rel=1e-6)
    np.testing.assert_allclose(problem.model(theirs.x).delay, ours.model.delay, rtol=1e-3)
    np.testing.assert_allclose(problem.unknowns(ours.model), ours.unknowns, atol=1e-12)


def test_optimistix_finds_our_minimum():
    problem = delay_problem(delay_picks()[0])
    solver = optimistix.LevenbergMarquardt(rtol=1e-9, atol=1e-9)
    theirs = optimistix.least_squares(lambda u, _: problem.residuals(u), solver, problem.unknowns())
    np.testing.assert_allclose(theirs.value, dr.invert(problem, TIGHT).unknowns, atol=1e-5)


def test_a_sampler_finds_the_gaussian_of_a_linear_problem_and_keeps_to_a_bound():
    survey, design, delays = delay_picks(skip=0.0)
    options = {"loss": dr.L2(), "regularizer": dr.Damping(weight=0.0), "linear": "delay"}
    problem = delay_problem(survey, fixed={"delay": np.arange(7) == 6}, **options)
    free, data = design[:, :6], delays - 0.009 * design[:, 6]
    mean, covariance = np.linalg.lstsq(free, data)[0], ERROR**2 * np.linalg.inv(free.T @ free)
    scales = np.append(np.diag(covariance) / 0.009**2, 1.0)
    sampler = blackjax.hmc(problem.log_posterior, 0.3, scales, 6)

    def draw(state, key):
        return (state := sampler.step(key, state)[0]), state.position

    first = sampler.init(np.append(mean / 0.009 - 1, 0.0))
    chain = np.asarray(jax.lax.scan(draw, first, jax.random.split(jax.random.key(0), 3000))[1])
    found, spread = 0.009 * (1 + chain[:, :6]), np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(found.std(axis=0), spread, rtol=0.1)
    assert (np.abs(found.mean(axis=0) - mean) < 0.15 * spread).all()
    assert chain[:, 6].std() == pytest.approx(1, rel=0.1)
    assert problem.log_posterior(np.full(7, -1.5)) == -np.inf  # a negative delay


@pytest.mark.parametrize("unknowns", [np.zeros(6), np.zeros((7, 1)), np.full(7, np.nan)])
def test_unknowns_that_do_not_fit_are_refused(unknowns):
    with pytest.raises(dr.InputError, match="7 finite unknowns"):
        dr.linear_system(delay_problem(delay_picks()[0]), unknowns)
