"""Whatever a user can hand to ``jax.jvp``, ``grad``, ``jit`` or ``vmap`` is right, or refused."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffrefr as dr
from diffrefr.inversion.solvers import SOLVERS
from diffrefr.models.families import FAMILIES
from experiments.derivatives import TOLERANCE, case, errors, of_problem
from tests.delays import Delays, delay_picks, delay_problem

pytestmark = pytest.mark.usefixtures("float64")
IN_JAX = {"invert", "calibrate", "traveltimes", "shoot"}  # each has tests of its derivatives
BUILDERS = {"default_regularizer", "log_damped_least_squares", "textbook"}


def misses(found):
    return {pair: error for pair, error in found.items() if not error <= TOLERANCE}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_function_by_every_input_matches_central_differences(family):
    found = errors(of_problem, *case(family))
    by_times = " ".join(path for name, path in found if name == "linearize: times")
    assert all(part in by_times for part in (".depth", ".ground.local", ".grid.corner"))
    assert not misses(found)


def with_every_term(**options):
    cells = np.linspace(0.5, 2, 7)
    terms = (
        dr.Damping(weight=30.0, reference=0.01, cell_weights=cells)
        + dr.Smoothness(order=2, weight=1e5, norm=dr.Huber(0.3), edge_weights=cells[1:])
        + dr.TotalVariation(weight=10.0, cell_weights=cells)
        + dr.Sparse(weight=0.05)
        + dr.MinimumGradientSupport(weight=0.02)
        + dr.Matern(weight=10.0, lengths=30.0, norm=dr.L1())
        + dr.StationSmoother(weight=5.0)
        + dr.Boreholes(dr.Points.at([31, 71], 0, 0), [5.9, 4.7], errors=0.2)
        + dr.Regularizer(lambda model: model.delay[0] - 0.012, weight=1e5)
    )
    return delay_problem(
        delay_picks()[0].select(np.arange(0, 180, 3)), regularizer=terms, **options
    )


@pytest.mark.parametrize(
    "options", [{"loss": dr.Tukey(20.0)}, {"log_data": True, "linear": "delay"}]
)
def test_so_do_those_of_a_problem_with_every_term_and_beyond_its_bounds(options):
    def of(problem, unknowns):
        here = problem.linearize(unknowns)
        return {
            "objective": problem.objective(unknowns),
            "residuals": problem.residuals(unknowns),
            "residual": here.residual,
            "model": problem.model(unknowns).delay,
            "unknowns": problem.unknowns(problem.model(unknowns / 9)),
            "scaled": problem.scaled(problem.pick_error).objective(unknowns),
        }

    problem = with_every_term(bounds={"delay": (0.008, 0.011)}, **options)
    unknowns = np.array([0.1, 0.4, -0.05, -0.3, 0.02, 0.15, 0.07])  # two are beyond
    found = errors(of, problem, unknowns)
    # A station on a node of this model is on a kink.
    assert not {pair for pair in misses(found) if "ground" not in pair[1]}
    assert {("objective", "[1]"), ("objective", "[0].space.bounds['delay'][1]")} <= found.keys()
    here = problem.linearize(unknowns)
    exact = jax.jit(jax.grad(problem.objective))(unknowns)
    np.testing.assert_allclose(here.gradient(), here.movable * exact, rtol=1e-9)


def test_a_pick_without_weight_spreads_no_nan():
    problem = delay_problem(delay_picks()[0], data_weights=np.arange(184) % 2, loss=dr.Tukey())
    slope = jax.jit(jax.grad(lambda u: problem.linearize(u).residual.sum()))(np.full(7, 0.1))
    assert np.isfinite(slope).all() and np.any(slope)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stored_jacobian_refuses_a_derivative_by_the_model_but_not_by_its_argument(family):
    problem, unknowns, *_ = case(family)
    here = jax.eval_shape(problem.linearize, unknowns)
    with pytest.raises(dr.InputError, match=r"differentiate dr\.traveltimes or problem"):
        jax.eval_shape(jax.jacfwd(lambda u: problem.linearize(u).gradient()), unknowns)
    assert jax.eval_shape(lambda h: jax.grad(lambda v: h.normal(v)[0])(unknowns), here).size


def test_an_inversion_refuses_a_second_derivative():
    problem = delay_problem(delay_picks()[0])
    slope = jax.grad(lambda factor: dr.invert(problem.scaled(factor)).model.delay[0])
    with pytest.raises(dr.InputError, match="no second"):
        jax.eval_shape(jax.grad(slope), 1.0)


def test_a_function_that_works_in_numpy_says_so():
    public = {name: getattr(dr, name) for name in dr.__all__}
    functions = {name for name, value in public.items() if inspect.isfunction(value)}
    of_arrays = {n for n in functions - IN_JAX - BUILDERS if not n.startswith(("read_", "load_"))}
    assert {"station_statics", "appraise", "starting_model"} < of_arrays
    for name in of_arrays:
        with pytest.raises(dr.InputError, match=f"{name} works in NumPy"):
            jax.eval_shape(public[name], Delays(jnp.ones(3)))


@pytest.mark.parametrize("family", FAMILIES)
def test_plain_jit_and_vmap_take_the_methods_of_a_model_and_of_a_problem(family):
    problem, unknowns, points, _ = case(family)
    several = np.stack([unknowns] * 3)
    assert jax.jit(problem.start.traveltimes).eval_shape(problem.survey).shape == (72,)
    assert jax.jit(problem.start.earth.velocity_at).eval_shape(points).shape == (9,)
    assert jax.eval_shape(jax.vmap(problem.objective), several).shape == (3,)


@pytest.mark.parametrize("solver", SOLVERS)
def test_plain_jit_takes_a_problem_with_any_term_and_any_solver(solver):
    shapes = jax.jit(dr.invert).eval_shape(with_every_term(), SOLVERS[solver](max_iterations=5))
    assert shapes.solution.history.objective.shape == (6,)


def test_plain_jit_gives_what_the_call_gives():
    problem, solver = delay_problem(delay_picks()[0]), dr.GaussNewton(inner_iterations=5)
    found, expected = jax.jit(dr.invert)(problem, solver), dr.invert(problem, solver)
    np.testing.assert_allclose(found.times, expected.times, rtol=1e-9)
    for other in (problem, problem.scaled(1e3)):  # the second must not find the first's program
        assert jax.jit(other.objective)(found.unknowns) == pytest.approx(
            float(other.objective(found.unknowns))
        )


def test_a_solver_whose_budget_is_traced_is_told_what_to_write():
    class Patient(dr.GaussNewton):
        max_iterations: int = 300

    with pytest.raises(dr.InputError, match=r"eqx.field\(static=True\)"):
        jax.jit(dr.invert)(delay_problem(delay_picks()[0]), Patient())
