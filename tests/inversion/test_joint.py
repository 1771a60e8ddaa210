"""Joint problems, on a linear model whose minimum SciPy can find."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import diffrefr as dr
from diffrefr.inversion.couplings import CrossGradient
from diffrefr.inversion.solvers import SOLVERS
from diffrefr.models.joint import JointModel, Naming
from experiments.derivatives import TOLERANCE, errors
from tests.delays import Delays, delay_picks, delay_problem, design_of
from tests.earths import line_survey, with_times

pytestmark = pytest.mark.usefixtures("float64")
ERRORS, WEIGHTS = (3e-4, 9e-4), (4e3, 1e3)


def difference(model):
    return jnp.log(model["late"].delay / model["early"].delay)


@pytest.fixture(scope="module")
def members(float64):
    """Two surveys with other stations. The second is noisier, and bounded."""
    later = line_survey(np.arange(3.1, 120, 23), np.arange(1.3, 120, 7))
    times = design_of(later, 7) @ np.linspace(0.009, 0.013, 7) + later.offsets / 2000
    surveys = (
        delay_picks(skip=0)[0],
        with_times(later, np.random.default_rng(1).normal(times, 9e-4)),
    )
    return {
        name: delay_problem(
            survey,
            loss=dr.L2(),
            regularizer=dr.Smoothness(weight=w),
            pick_error=error,
            bounds=bounds,
        )
        for name, survey, error, w, bounds in zip(
            ("late", "early")[::-1],
            surveys,
            ERRORS,
            WEIGHTS,
            (None, {"delay": (None, 0.012)}),
            strict=True,
        )
    }


def misfit(members, name, logarithms):
    survey, error = members[name].survey, float(members[name].pick_error)
    times = design_of(survey, 7) @ np.exp(logarithms) + survey.offsets / 2000
    return np.sum(((times - np.asarray(survey.times)) / error) ** 2) / 2


@pytest.fixture(scope="module")
def best(members):
    def objective(both):
        own = both.reshape(2, 7)
        rough = np.dot(WEIGHTS, np.sum(np.diff(own) ** 2, axis=1)) / 40
        picks = sum(misfit(members, name, m) for name, m in zip(members, own, strict=True))
        return picks + rough + 250 * np.sum(np.diff(own, axis=0) ** 2)

    limits = [(None, None)] * 7 + [(None, np.log(0.012))] * 7
    return minimize(objective, np.full(14, np.log(0.009)), bounds=limits, tol=1e-14)


@pytest.mark.parametrize("solver", [*SOLVERS, "mini-batches"])
def test_every_solver_finds_the_joint_minimum(members, best, solver):
    problem = dr.joint(members, dr.Regularizer(difference, weight=500.0))
    chosen = (
        dr.Adam(batch_size=100) if solver == "mini-batches" else SOLVERS[solver](tolerance=1e-6)
    )
    result = dr.invert(problem, chosen)
    assert result.objective == pytest.approx(best.fun, rel=1e-2 if solver == "sirt" else 1e-3)
    found = np.ravel([result.model[name].delay for name in members])
    np.testing.assert_allclose(found, np.exp(best.x), rtol=0.01)


def test_a_batch_sweeps_a_coupling_that_the_picks_can_also_choose(members, tmp_path):
    problem = dr.calibrate(
        dr.joint(members, dr.Regularizer(difference, weight=None, name="change"))
    )
    names = ["early.Smoothness(delay)", "late.Smoothness(delay)", "Regularizer(change)"]
    assert list(problem.weights) == names
    sweep = [problem.replace(weights={names[2]: weight}) for weight in (0.0, 1e8)]
    for _ in range(2):
        apart, tied = dr.invert_batch(sweep, dr.GaussNewton(tolerance=1e-9), folder=tmp_path)
        assert np.abs(difference(tied.model)).max() < 1e-3
    for name, member in dr.member_results(apart).items():
        alone = dr.invert(members[name], dr.GaussNewton(tolerance=1e-9))
        np.testing.assert_allclose(member.times, alone.times, rtol=1e-4)
        assert member.problem.objective(member.unknowns) == pytest.approx(alone.objective, rel=1e-5)
    later = members["late"].survey
    times = design_of(later, 7) @ (0.01 + 0.002 * np.sin(np.arange(7))) + later.offsets / 2000
    same = members | {
        "late": members["late"].replace(times=np.random.default_rng(2).normal(times, 9e-4))
    }
    unchanged = dr.calibrate(dr.joint(same, dr.Regularizer(difference, weight=None, name="change")))
    assert unchanged.weights[names[2]] > 100 * problem.weights[names[2]]


def test_a_shared_parameter_is_one_set_of_unknowns(members):
    def objective(own):
        return sum(misfit(members, n, own) for n in members) + 100 * np.sum(np.diff(own) ** 2)

    problem = dr.joint(members, shared="delay")
    result, best = (
        dr.invert(problem, dr.GaussNewton(tolerance=1e-9)),
        minimize(objective, np.full(7, -4.6)),
    )
    assert problem.size == 7 and result.objective == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(result.model["late"].delay, np.exp(best.x), rtol=1e-4)


def test_its_times_have_derivatives_by_the_stations_and_other_picks_get_none(members):
    problem = dr.joint(members)
    model = problem.model(np.linspace(0, 0.2, 14) ** 2)
    moved = jax.tree.map(
        lambda a: a + 0.01 * np.arange(len(a))[:, None] + 0.1 if a.ndim == 2 else a, problem.survey
    )
    found = errors(lambda m, s: {"times": dr.traveltimes(m, s)}, model, moved)
    assert ("times", "[1][<flat index 0>].ground.local") in found
    assert max(found.values()) < TOLERANCE
    with pytest.raises(dr.InputError, match=r"take model\[name\]"):
        dr.traveltimes(model, members["early"].survey)


def test_the_cross_gradient_of_two_planes_is_the_cross_product_of_their_slopes():
    x, z, line = *np.mgrid[:5, :4], dr.MapGrid.at([0, 0], [40])
    planes = (0.1 * x + 0.2 * z, 0.3 * x - 0.5 * z)
    models = [dr.GridModel(line, np.zeros(5), np.arange(4.0), 500 * np.exp(p)) for p in planes]
    both = JointModel(Naming(("p", "s"), ()), models, [line_survey([0], [9])] * 2)
    np.testing.assert_allclose(CrossGradient("p", "s", "velocity")(both), np.full(12, -0.11))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: dr.joint(list(m.values())), "a dict of problems"),
        (lambda m: dr.joint({"one": m["early"]}), "at least two"),
        (lambda m: dr.joint(m | {"a.b": m["early"]}), "without a full stop"),
        (lambda m: dr.joint(m | {"c": delay_problem(m["early"].survey)}), "the same loss"),
        (lambda m: dr.joint(m, shared=["depth"]), "no parameter 'depth'"),
        (lambda m: dr.joint(m, difference), "wrapped in dr.Regularizer"),
        (lambda m: dr.joint(m).start["middle"], "there are early, late"),
        (
            lambda m: dr.joint(
                m | {"c": dr.Problem(m["early"].survey, Delays(jnp.ones(4)), loss=dr.L2())},
                shared="delay",
            ),
            "different nodes in 'c'",
        ),
    ],
)
def test_a_joint_problem_that_cannot_be_is_refused(members, call, cause):
    with pytest.raises(dr.InputError, match=cause):
        call(members)
