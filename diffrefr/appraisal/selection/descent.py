"""The exact solver, which fits a small problem while it estimates the pick errors and weights.

One Cholesky factorization of the Gauss-Newton matrix gives the posterior covariance and the
evidence, and from them the next weights. The first steps are called rough: they use a reduced basis
with fewer unknowns.
"""

import math
import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from diffrefr import cores
from diffrefr.appraisal import matrices
from diffrefr.appraisal.selection.bases import Bases
from diffrefr.appraisal.selection.evidence import Fitted, log_evidence, with_open_mean
from diffrefr.appraisal.selection.gaussians import PenaltyRows, Precision
from diffrefr.appraisal.selection.noise import Noise
from diffrefr.appraisal.selection.open_weights import OpenWeights, plain_weights
from diffrefr.appraisal.selection.sensitivity import Sensitivity
from diffrefr.inversion import evaluation
from diffrefr.inversion.arrays import on_device, unflatten
from diffrefr.inversion.fit import rms
from diffrefr.inversion.invert import result_of
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.padding import padded, real_unknowns, trimmed
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import History, Result, Solution, Status
from diffrefr.models.base import Model
from diffrefr.models.padding import AMPLE
from diffrefr.survey import Floats

MAX_ITERATIONS = 60
# Iterations in which no weight may rise. The first steps leave most of the misfit, which would pass
# for noise and stiffen the model for good.
_WARM_UP = 3
_HOLD, _MOST_COARSE = 5, 12  # rough iterations: with some parameters held, and on coarse grids
_ROUGHLY_STEADY = 3.0  # the gain in log evidence at which an iteration on coarse grids is the last
# A node gets its own basis vector if a unit change there would add this much to chi-squared.
_SAY = 20.0
_WALL = 1e8  # the precision that keeps an unknown at a bound against which it is pressed
_PLAIN_DAMPING = 10.0  # of each unknown, beside the prior's precision, in the measure of a step
_FRESH_DAMPING = 0.3  # at least, once a grid is refined: its new directions bend the rays most
_MAX_STEP = 0.7  # of any unknown
_TRIES = 5  # of one step, each with more damping
_STEADY = 0.5  # the gain in log evidence over _PATIENCE iterations at which the fit has converged
_PATIENCE = 3


class _Point(NamedTuple):
    unknowns: Floats
    model: Model
    here: Linearized  # without a Jacobian


class _Space(NamedTuple):
    """The directions that a step may take, and the regularizer's rows along them."""

    basis: sparse.csr_array
    penalty: PenaltyRows
    trends: Floats | None  # along those directions


class _State(NamedTuple):
    """The problem at one point, with its Hessian along the directions of a space."""

    problem: Problem
    point: _Point
    space: _Space
    weights: Floats  # of the regularizer's rows
    gradient: Floats
    hessian: Floats
    posterior: Precision | None  # unless the Hessian is not finite
    log_evidence: float


class Descent:
    """Maximizes the evidence of one problem. Call :meth:`step` until it has ``ended``.

    Args:
        held: Parameters that keep their starting values in the rough steps. They would otherwise
            compensate for a poor start, and keep the others from their right values.
        growing_errors: Whether the estimated pick errors may grow with travel time.
        trends: Changes of the unknowns by which the prior's mean may be wrong, each by one standard
            deviation. They do not affect the steps, but enter the evidence, which decides when
            the descent ends.
    """

    def __init__(
        self,
        problem: Problem,
        held: Collection[str] = (),
        growing_errors: bool = True,
        max_iterations: int = MAX_ITERATIONS,
        trends: Sequence[Mapping[str, Floats]] = (),
    ) -> None:
        self._trends = trends
        self._given, self._began, self._held = problem, time.perf_counter(), held
        working = padded(problem, room=AMPLE)
        self._noise, self._most = None, max_iterations
        if problem.pick_error is None:
            self._noise = Noise(problem, working, growing_errors)
        self._open = OpenWeights(problem)
        self._sensitivity, self._picks = Sensitivity(problem), len(problem.survey)
        self._limits = evaluation.limits_of(working)
        self._damping, self._history = 1.0, list[tuple[float, ...]]()
        self._evidences = list[float]()  # since the steps were last made finer
        self._rough, self._warm = True, _WARM_UP + _HOLD * bool(held)

        unknowns = np.zeros(working.size) if working.initial is None else working.initial
        working = working.replace(weights=self._open.first())
        working = working.replace(pick_error=1.0 if self._noise else problem.pick_error)
        point = self._point(working, np.asarray(unknowns, np.float64))
        if self._noise:
            working = self._noise.first(working, np.asarray(point.here.times))
        self._penalty = matrices.unweighted_penalty_rows(point.here)
        self._bases = Bases(working, problem.start.parameters())
        self._space: _Space | None = self._along(self._bases.coarse(held))
        self._state = self._best = self._at(working, point)

    @property
    def log_evidence(self) -> float:
        """The highest log evidence so far. Values from the rough steps are dropped after them."""
        return self._best.log_evidence

    @property
    def iterations(self) -> int:
        return len(self._history) - 1

    @property
    def is_rough(self) -> bool:
        return self._rough

    @property
    def is_comparable(self) -> bool:
        """Whether its weights have had time to adapt, so that its evidence means something."""
        adapted = self.iterations >= self._warm + _PATIENCE
        return adapted and not self._rough and len(self._evidences) > _PATIENCE

    @property
    def converged(self) -> bool:
        return self.is_comparable and self.recent_gain < _STEADY

    @property
    def recent_gain(self) -> float:
        """The gain in log evidence over the last few iterations."""
        return self.log_evidence - max(self._evidences[:-_PATIENCE], default=-math.inf)

    @property
    def ended(self) -> bool:
        return self.converged or self.iterations >= self._most or math.isinf(self._evidences[-1])

    @property
    def rms(self) -> float:
        return self._history[-1][1]

    def step(self) -> None:
        """A Levenberg-Marquardt step, and then new weights and pick errors."""
        adapting = self._open.names or self._noise
        determined = cores.in_background(_determined, self._state) if adapting else None
        point, problem = self._downhill(), self._state.problem
        if determined is not None:
            problem = self._reweighted(point.here, *determined.result())
        refining = self._rough and self._is_roughly_done()
        if refining:
            self._rough, self._space, self._evidences = False, None, []
            self._damping = max(self._damping, 0.0 if self._held else _FRESH_DAMPING)
        self._state = self._at(problem, point)
        if refining or self._state.log_evidence > self.log_evidence:
            self._best = self._state

    def result(self) -> Result:
        """The state with the highest evidence, as a result of the problem that was given."""
        best, given = self._best, self._given
        here = best.point.here
        status = Status.CONVERGED if self.converged else Status.MAX_ITERATIONS
        solution = Solution(
            unknowns=here.unknowns,
            values=here.model.values(),
            times=here.times,
            objective=here.objective,
            code=(status if math.isfinite(best.log_evidence) else Status.NON_FINITE).code,
            iterations=self.iterations,
            history=History(*np.transpose(self._history)),
            pick_error=best.problem.pick_error,
            weights={name: best.problem.weights[name] for name in self._open.names},
            by_exact_steps=True,
        )
        errors = on_device(np.asarray(best.problem.relative_errors)[: self._picks])
        return result_of(given.with_fields(relative_errors=errors), trimmed(solution, given))

    def fitted(self) -> Fitted:
        """Return the result with its evidence, and a function that factors its covariance."""
        best = self._best
        basis = best.space.basis[real_unknowns(self._given, best.problem)]

        def factor() -> Floats:
            assert best.posterior is not None
            return basis @ best.posterior.covariance_factor()

        return Fitted(self.result(), best.log_evidence, factor)

    def _is_roughly_done(self) -> bool:
        if self._held:
            return self.iterations + 1 >= _HOLD
        gain = self._evidences[-1] - max(self._evidences[:-1], default=-math.inf)
        steady = self.iterations >= _WARM_UP and gain < _ROUGHLY_STEADY
        return steady or self.iterations + 1 >= _MOST_COARSE

    def _point(self, problem: Problem, unknowns: Floats) -> _Point:
        unknowns = unknowns.clip(*self._limits)
        model = evaluation.weighed(problem, unknowns, problem.survey.times).model
        times = self._sensitivity.times(model)
        times = np.pad(times, (0, len(problem.survey) - self._picks), "edge")
        return _Point(unknowns, model, evaluation.weighed(problem, unknowns, times))

    def _at(self, problem: Problem, point: _Point) -> _State:
        here = evaluation.weighed(problem, point.unknowns, point.here.times)
        residual, weights = (np.asarray(a, np.float64) for a in (here.residual, here.row_weights))
        columns = self._sensitivity.columns(point.model, here.chain)
        columns *= np.asarray(here.row_weights)[: self._picks]
        penalized = slice(len(problem.survey), None)
        gradient = (columns @ residual[: self._picks].astype(columns.dtype)).astype(np.float64)
        slope = (weights * residual)[penalized] @ self._penalty
        gradient += slope
        weights = weights[penalized]
        space = self._space = self._space or self._refined(columns)
        hessian, posterior = space.penalty.added_to(_gram(space.basis, columns), weights), None
        try:
            posterior = Precision(hessian)
            log_prior = space.penalty.log_determinant(plain_weights(problem, here.penalty_shapes))
            ratio = posterior.log_determinant - log_prior
            evidence = log_evidence(problem, float(here.objective), ratio)
            if space.trends is not None:
                prior = space.penalty.added_to(np.zeros_like(hessian), weights)
                evidence += with_open_mean(prior, posterior, slope @ space.basis, space.trends)
        except (linalg.LinAlgError, ValueError):
            evidence = math.nan
        self._evidences.append(evidence if math.isfinite(evidence) else -math.inf)
        self._record(problem, here)
        matrices = weights, gradient, hessian, posterior
        return _State(problem, point._replace(here=here), space, *matrices, self._evidences[-1])

    def _record(self, problem: Problem, here: Linearized) -> None:
        used = np.asarray(problem.data_weights) > 0
        residual = np.asarray(problem.survey.times) - np.asarray(here.times)
        fit = rms(residual[used]), rms(np.asarray(here.misfit)[used]) ** 2
        self._history.append((float(here.objective), *fit, time.perf_counter() - self._began))

    def _refined(self, columns: Floats) -> _Space:
        return self._along(self._bases.refined(np.einsum("ij,ij->i", columns, columns) >= _SAY))

    def _along(self, basis: sparse.csr_array) -> _Space:
        trends = self._bases.nearest(basis, self._trends) if self._trends else None
        return _Space(basis, PenaltyRows(self._penalty @ basis), trends)

    def _downhill(self) -> _Point:
        """Take a step that lowers the objective, or return the same point if none does."""
        problem, point, space, weights, gradient, hessian = self._state[:6]
        limit = np.where(gradient > 0, *self._limits)  # toward which each unknown is drawn
        pressed = point.unknowns == limit
        gradient, stopped = gradient @ space.basis, space.basis[pressed]
        for _ in range(_TRIES):
            damped = space.penalty.added_to(hessian.copy(), math.sqrt(self._damping) * weights)
            damped.flat[:: len(damped) + 1] += (
                _PLAIN_DAMPING * self._damping * space.basis.sum(axis=0)
            )
            if pressed.any():
                damped += _WALL * (stopped.T @ stopped).toarray()
            step = -Precision(damped, overwrite=True).solve(gradient)
            change = (space.basis @ step).clip(-_MAX_STEP, _MAX_STEP)
            there = self._point(problem, point.unknowns + change)
            promised = -step @ (gradient + hessian @ step / 2)
            fall = float(point.here.objective) - float(there.here.objective)
            gain = fall / max(promised, 1e-12)
            self._damping *= (
                1 / 3 if gain > 0.6 else 1.0 if gain > 0.25 else 2.0 if gain > 0 else 5.0
            )
            if gain > 0:
                return there
        self._damping = min(self._damping, 100.0)
        return point

    def _reweighted(self, here: Linearized, by_row: Floats, in_all: float) -> Problem:
        """Return the problem with weights and pick errors updated from the residuals ``here``, and
        from the counts that :func:`_determined` gives."""
        problem = self._state.problem
        of_picks, residual = np.split(np.asarray(here.residual, np.float64), [len(problem.survey)])
        counts, squares = (unflatten(a, here.penalty_shapes) for a in (by_row, residual**2))
        may_rise, held = self.iterations >= self._warm, self._held if self._rough else ()
        problem = problem.replace(
            weights=self._open.updated(problem, counts, squares, may_rise, held)
        )
        if self._noise is None:
            return problem
        return self._noise.updated(problem, of_picks, in_all)


def _determined(state: _State) -> tuple[Floats, float]:
    """Count the unknowns that the picks determine, for each regularizer row and in total."""
    assert state.posterior is not None
    penalty = state.space.penalty
    remaining = penalty.leverages(state.weights, state.posterior.upper_covariance())
    return penalty.leverages(state.weights) - remaining, len(state.hessian) - remaining.sum()


def _gram(basis: sparse.csr_array, columns: Floats) -> Floats:
    """The picks' part of the Hessian along a basis. Each half of the picks can have a core."""
    directions = basis.T.astype(columns.dtype)

    def of(some: Floats) -> Floats:
        along = (directions @ some).astype(np.float64)
        return along @ along.T

    first, second = cores.side_by_side(of, np.array_split(columns, 2, axis=1))
    first += second
    return first
