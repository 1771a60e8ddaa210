"""Fitting a small problem by exact steps, while the picks choose its noise and all of its weights.

One Cholesky factor of the Gauss-Newton matrix H gives the posterior covariance and the evidence.
Several terms may act on one parameter, so each weight follows the rule of Wood and Fasiolo (2017).
With S the regularizer's part of H, and Sⱼ the term's part of S,

    weight ← weight · (tr S⁻¹Sⱼ - tr H⁻¹Sⱼ) / Σ residual².

The first steps are rough: they move fewer unknowns.
"""

import math
import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from diffrefr.appraisal import matrices
from diffrefr.appraisal.selection.bases import Bases
from diffrefr.appraisal.selection.evidence import Fitted, log_evidence
from diffrefr.appraisal.selection.gaussians import PenaltyRows, Precision
from diffrefr.appraisal.selection.noise import Noise
from diffrefr.appraisal.selection.sensitivity import Sensitivity
from diffrefr.inversion import driver
from diffrefr.inversion.arrays import joined, on_device, unflatten
from diffrefr.inversion.invert import result_of
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.padding import padded, real_unknowns, trimmed
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Damping, ParameterTerm
from diffrefr.inversion.result import History, Result, Solution, Status
from diffrefr.models.base import Model
from diffrefr.models.padding import AMPLE
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

MAX_ITERATIONS = 60
_FIRST_SIZE = 0.05  # of a parameter's scale: what a term expects before the picks have spoken
_SIZE_RANGE = (2e-3, 3.0)  # of that scale
_MAX_FACTOR = 4.0  # by which one update may change a weight
# Iterations in which no weight may rise. The first steps leave most of the misfit, which would pass
# for noise and stiffen the model for good.
_WARM_UP = 3
_HOLD, _MOST_COARSE = 5, 12  # rough iterations: with some parameters held, and on coarse grids
_ROUGHLY_STEADY = 3.0  # the gain in log evidence at which an iteration on coarse grids is the last
# What a unit change at a node must add to chi-squared, or it just follows its neighbours.
_SAY = 20.0
_WALL = 1e8  # the precision that keeps an unknown at a bound against which it is pressed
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
    """One problem on its way to the highest evidence. Call :meth:`step` until it has ``ended``.

    Args:
        held: Parameters that stay as they start in the rough steps. They would otherwise make up
            for a poor start, and keep the others from their right values.
        growing_errors: Whether the picks may choose errors that grow with time.
    """

    def __init__(
        self,
        problem: Problem,
        held: Collection[str] = (),
        growing_errors: bool = True,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self._given, self._began, self._held = problem, time.perf_counter(), held
        working, parameters = padded(problem, room=AMPLE), problem.start.parameters()
        self._noise, self._most = None, max_iterations
        if problem.pick_error is None:
            self._noise = Noise(problem, working, growing_errors)
        self._open = {
            name: (index, term, parameters[term.name])
            for index, (name, term) in enumerate(zip(problem.weights, problem.terms, strict=True))
            if isinstance(term, ParameterTerm) and term.weight is None
        }
        self._weight_limits = [self._weights_for(size) for size in _SIZE_RANGE[::-1]]
        self._sensitivity, self._picks = Sensitivity(problem), len(problem.survey)
        self._limits = driver.limits_of(working)
        self._damping, self._history = 1.0, list[tuple[float, ...]]()
        self._evidences = list[float]()  # since the steps were last made finer
        self._rough, self._warm = True, _WARM_UP + _HOLD * bool(held)

        unknowns = np.zeros(working.size) if working.initial is None else working.initial
        working = working.replace(weights=self._weights_for(_FIRST_SIZE, first=True))
        working = working.replace(pick_error=1.0 if self._noise else problem.pick_error)
        point = self._point(working, np.asarray(unknowns, np.float64))
        if self._noise:
            working = self._noise.first(working, np.asarray(point.here.times))
        self._penalty = matrices.unweighted_penalty_rows(point.here)
        self._bases = Bases(working, parameters)
        self._space: _Space | None = self._along(self._bases.coarse(held))
        self._state = self._best = self._at(working, point)

    @property
    def log_evidence(self) -> float:
        """The highest so far. That of the rough steps is forgotten after them."""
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
        """Of the log evidence, over the last few iterations."""
        return self.log_evidence - max(self._evidences[:-_PATIENCE], default=-math.inf)

    @property
    def ended(self) -> bool:
        return self.converged or self.iterations >= self._most or math.isinf(self._evidences[-1])

    @property
    def rms(self) -> float:
        return self._history[-1][1]

    def step(self) -> None:
        """A Levenberg-Marquardt step, and then new weights and pick errors."""
        point = self._downhill()
        problem, refining = self._reweighted(point.here), self._rough and self._is_roughly_done()
        if refining:
            self._rough, self._space, self._evidences = False, None, []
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
            weights={name: best.problem.weights[name] for name in self._open},
        )
        errors = on_device(np.asarray(best.problem.relative_errors)[: self._picks])
        return result_of(given.with_fields(relative_errors=errors), trimmed(solution, given))

    def fitted(self) -> Fitted:
        """The result with its evidence, and a way to its covariance."""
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
        model = driver.weighed(problem, unknowns, problem.survey.times).model
        times = self._sensitivity.times(model)
        times = np.pad(times, (0, len(problem.survey) - self._picks), "edge")
        return _Point(unknowns, model, driver.weighed(problem, unknowns, times))

    def _at(self, problem: Problem, point: _Point) -> _State:
        here = driver.weighed(problem, point.unknowns, point.here.times)
        residual, weights = (np.asarray(a, np.float64) for a in (here.residual, here.row_weights))
        columns = self._sensitivity.columns(point.model, here.chain)
        columns *= np.asarray(here.row_weights)[: self._picks]
        penalized = slice(len(problem.survey), None)
        gradient = (columns @ residual[: self._picks].astype(columns.dtype)).astype(np.float64)
        gradient += (weights * residual)[penalized] @ self._penalty
        weights = weights[penalized]
        space = self._space = self._space or self._refined(columns)
        columns = (space.basis.T.astype(columns.dtype) @ columns).astype(np.float64)
        hessian, posterior = space.penalty.added_to(columns @ columns.T, weights), None
        try:
            posterior = Precision(hessian)
            log_prior = space.penalty.log_determinant(_plain_weights(problem, here))
            ratio = posterior.log_determinant - log_prior
            evidence = log_evidence(problem, float(here.objective), ratio)
        except (linalg.LinAlgError, ValueError):
            evidence = math.nan
        self._evidences.append(evidence if math.isfinite(evidence) else -math.inf)
        self._record(problem, here)
        matrices = weights, gradient, hessian, posterior
        return _State(problem, point._replace(here=here), space, *matrices, self._evidences[-1])

    def _record(self, problem: Problem, here: Linearized) -> None:
        used = np.asarray(problem.data_weights) > 0
        rms = np.sqrt(
            np.mean((np.asarray(problem.survey.times) - np.asarray(here.times))[used] ** 2)
        )
        chi2, seconds = (
            np.mean(np.asarray(here.misfit)[used] ** 2),
            time.perf_counter() - self._began,
        )
        self._history.append((float(here.objective), rms, chi2, seconds))

    def _refined(self, columns: Floats) -> _Space:
        return self._along(self._bases.refined(np.einsum("ij,ij->i", columns, columns) >= _SAY))

    def _along(self, basis: sparse.csr_array) -> _Space:
        return _Space(basis, PenaltyRows(self._penalty @ basis))

    def _downhill(self) -> _Point:
        """Where a step lowers the objective, or the same point if none does."""
        problem, point, space, weights, gradient, hessian = self._state[:6]
        low, high = self._limits
        pressed = (point.unknowns <= low) & (gradient > 0) | (point.unknowns >= high) & (
            gradient < 0
        )
        gradient, stopped = gradient @ space.basis, space.basis[pressed]
        for _ in range(_TRIES):
            damped = space.penalty.added_to(hessian.copy(), math.sqrt(self._damping) * weights)
            damped.flat[:: len(damped) + 1] += 10 * self._damping * space.basis.sum(axis=0)
            if pressed.any():
                damped += _WALL * (stopped.T @ stopped).toarray()
            step = -Precision(damped, overwrite=True).solve(gradient)
            change = (space.basis @ step).clip(-_MAX_STEP, _MAX_STEP)
            there = self._point(problem, point.unknowns + change)
            promised = -step @ (gradient + hessian @ step / 2)
            gain = (float(point.here.objective) - float(there.here.objective)) / max(
                promised, 1e-12
            )
            self._damping *= (
                1 / 3 if gain > 0.6 else 1.0 if gain > 0.25 else 2.0 if gain > 0 else 5.0
            )
            if gain > 0:
                return there
        self._damping = min(self._damping, 100.0)
        return point

    def _reweighted(self, here: Linearized) -> Problem:
        """With the weights and the pick errors that suit the residuals ``here``."""
        state = self._state
        problem, penalty = state.problem, state.space.penalty
        if not self._open and self._noise is None:
            return problem
        assert state.posterior is not None
        remaining = penalty.leverages(state.weights, state.posterior.upper_covariance())
        of_picks, residual = np.split(np.asarray(here.residual, np.float64), [len(problem.survey)])
        counts = penalty.leverages(state.weights) - remaining
        counts, squares = (unflatten(a, here.penalty_shapes) for a in (counts, residual**2))
        weights, most = {}, _MAX_FACTOR if self.iterations >= self._warm else 1.0
        for name, (index, term, parameter) in self._open.items():
            if self._rough and term.name in self._held:
                continue
            count, cost = (
                sum(part.reshape(*parameter.layer_shape, -1).sum(axis=-1) for part in parts[index])
                for parts in (counts, squares)
            )
            factor = np.clip((np.maximum(count, 0) + 0.05) / (cost + 0.05), 1 / _MAX_FACTOR, most)
            limits = (limit[name] for limit in self._weight_limits)
            weights[name] = round_figures(
                (np.asarray(problem.weights[name]) * factor).clip(*limits), 3
            )
        problem = problem.replace(weights=weights)
        if self._noise is None:
            return problem
        return self._noise.updated(problem, of_picks, len(state.hessian) - remaining.sum())

    def _weights_for(self, size: float, first: bool = False) -> dict[str, Floats]:
        """Damping of a grid starts weak, or it would hold the model at its start."""
        return {
            name: np.full(
                p.layer_shape,
                term.weight_for((1.0 if first and type(term) is Damping else size) * p.scale, p),
                float,
            )
            for name, (_, term, p) in self._open.items()
        }


def _plain_weights(problem: Problem, here: Linearized) -> Floats:
    """Of the regularizer's rows, before a robust norm lowers some. They normalize the prior."""
    parts = [
        np.broadcast_to(np.sqrt(np.asarray(term.weight, np.float64)).T, part.shape[::-1]).T
        for term, shapes in zip(problem.terms, here.penalty_shapes, strict=True)
        for part in shapes
    ]
    return joined(parts)
