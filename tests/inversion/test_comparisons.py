"""The textbook method, and what the history says of the objective and of the work."""

import json
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffrefr as dr
from diffrefr.inversion.solvers import SOLVERS
from diffrefr.models.jacobian import Jacobian
from tests.cli.running import contents, diffrefr
from tests.delays import ERROR, Delays, delay_picks, delay_problem, design_of
from tests.earths import with_times

calls = Counter()


class Counting(Jacobian):
    """A dense matrix that tells the host of each product, by its share of all the picks."""

    matrix: jax.Array

    @property
    def picks(self):
        return len(self.matrix)

    def select(self, picks):
        return Counting(self.matrix[picks])

    def matvec(self, change):
        return self._noted("forward", self.matrix @ change["delay"])

    def row_sums(self, scale):
        return self.matvec(scale)

    def rmatvec(self, residual):
        return {"delay": self._noted("adjoint", residual @ self.matrix)}

    def column_sums(self, weights, power):
        return {"delay": self._noted("adjoint", weights @ self.matrix**power)}

    def _noted(self, kind, found):
        jax.debug.callback(lambda _, n=self.picks: calls.update({kind: n / 176}), found)
        return found


class Counted(Delays):
    def linearize(self, survey):
        times = lambda delay: Delays(delay).traveltimes(survey)  # noqa: E731
        return times(self.delay), Counting(jax.jacfwd(times)(self.delay))


@pytest.mark.parametrize("name", SOLVERS)
def test_the_products_in_the_history_are_those_that_were_made(name):
    survey, options = delay_picks()[0].select(np.arange(176)), {"max_iterations": 3}
    options |= {"inner_iterations": 5} if hasattr(SOLVERS[name], "inner_iterations") else {}
    terms = dr.Smoothness(weight=4e3)
    problem = dr.Problem(survey, Counted(jnp.full(7, 0.009)), regularizer=terms, pick_error=ERROR)
    calls.clear()
    history = dr.invert(problem, SOLVERS[name](**options)).history
    jax.effects_barrier()
    assert len(history.objective) == 4 and history.adjoint_products[0] == 0
    assert history.forward_products[-1] == pytest.approx(calls["forward"])
    assert history.adjoint_products[-1] == pytest.approx(calls["adjoint"]) != 0


def test_the_terms_add_up_to_the_objective_and_survive_a_stopped_batch(float64, tmp_path):
    (survey, design, delays), own = delay_picks(), dr.Regularizer(lambda m: m.delay, name="size")
    problem = delay_problem(survey, loss=dr.L2(), regularizer=dr.Smoothness(weight=4e3) + own)
    for _ in range(2):
        (result,) = dr.invert_batch([problem], folder=tmp_path)
        (objective, *_), terms = result.history, result.history.terms
        assert list(terms) == ["picks", "Smoothness(delay)", "Regularizer(size)"]
        np.testing.assert_allclose(sum(terms.values()), objective, rtol=1e-12)
        delay, best = np.asarray(result.model.delay), objective.argmin()
        squares = (design @ delay - delays) / ERROR, 200**0.5 * np.diff(np.log(delay)), delay
        expected = [np.sum(a**2) / 2 for a in squares]
        np.testing.assert_allclose([term[best] for term in terms.values()], expected, rtol=1e-9)


def test_a_solver_of_one_s_own_has_no_count():
    class Other(dr.LSQR):
        def solve(self, here):
            return -1e-5 * here.gradient()

    result = dr.invert(delay_problem(delay_picks()[0]), Other(max_iterations=2))
    assert np.isnan(result.history.forward_products[1:]).all()


def test_the_textbook_method_is_tikhonov_s_closed_form(float64):
    survey, design, delays = delay_picks()
    start = dr.TimeTerms.around(Delays(jnp.full(7, 0.009)), survey)
    options = {"regularizer": dr.Damping(weight=7e3), "linear": "delay"}
    solver = dr.LSQR(inner_iterations=30, max_iterations=1)
    result = dr.invert(*dr.textbook(survey, start, solver, **options))
    rows = 0.009 * design / 1e-3
    step = np.linalg.solve(
        rows.T @ rows + 1e3 * np.eye(7), rows.T @ (delays - 0.009 * design.sum(axis=1)) / 1e-3
    )
    np.testing.assert_allclose(result.model.delay, 0.009 * (1 + step), rtol=1e-9)
    assert list(result.problem.weights) == ["Damping(delay)"]
    solver = dr.textbook(survey, start)[1]
    assert (solver.cooling, solver.damping) == (1, 0)
    with pytest.raises(dr.InputError, match=r"Smoothness\(delay\) needs one"):
        dr.textbook(survey, start, regularizer=dr.Smoothness())


def test_the_textbook_preset_of_the_command(job, tmp_path, capsys):
    words = "invert", job[0], "--preset", "textbook", "--out", tmp_path / "a"
    assert diffrefr(*words) == 1
    assert "set thickness_smoothness and velocity_smoothness" in capsys.readouterr().err
    (tmp_path / "c.toml").write_text(
        "regularization = {thickness_smoothness=1e4, velocity_smoothness=1e5}"
    )
    assert diffrefr(*words, "--config", tmp_path / "c.toml") == 0
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert (summary["rejected"], summary["pick_error_ms"]) == (0, 1)  # with its cycle skip
    assert isinstance(dr.load_model(tmp_path / "a/model.nc"), dr.LayeredModel)
    assert (
        diffrefr(*words[:2], "--config", tmp_path / "a/config.toml", "--out", tmp_path / "b") == 0
    )
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.parametrize("budget", [2, 100])
@pytest.mark.parametrize("easier", ["cooling", "coarse_to_fine", "loss"])
def test_no_easier_stage_leaves_a_result_above_its_start(float64, easier, budget):
    survey, truth = delay_picks()[0], 0.01 + 0.004 * (-1.0) ** np.arange(7)
    times = (
        design_of(survey, 7) @ truth + survey.offsets / 2000 + 2.5e-3 * (np.arange(184) % 3 == 0)
    )
    options = {"coarse_to_fine": {"coarse_to_fine": 3}, "loss": {"loss": dr.Tukey()}}.get(
        easier, {}
    )
    terms = dr.Smoothness(weight=40.0)
    problem = dr.Problem(
        with_times(survey, times), Delays(truth), regularizer=terms, pick_error=ERROR, **options
    )
    cooling = 1e5 if easier == "cooling" else 1.0
    result = dr.invert(problem, dr.GaussNewton(cooling=cooling, max_iterations=budget))
    assert result.objective <= result.history.objective[0]
    assert result.objective == pytest.approx(float(jax.jit(problem.objective)(result.unknowns)))
