"""What an inversion gives back."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.problem import Problem
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_traced
from diffrefr.models.jacobian import Values


class Status(StrEnum):
    """How an inversion ended."""

    CONVERGED = "converged"
    SMALL_STEP = "small_step"
    TARGET_REACHED = "target_reached"
    MAX_ITERATIONS = "max_iterations"
    MAX_SECONDS = "max_seconds"
    DIVERGED = "diverged"
    NON_FINITE = "non_finite"
    FAILED = "failed"

    @property
    def code(self) -> int:
        return list(Status).index(self)

    @property
    def converged(self) -> bool:
        """Whether the run met a stopping rule, rather than failing or using up its budget."""
        return self.code <= Status.TARGET_REACHED.code

    @property
    def message(self) -> str:
        """What it means, and what to try next."""
        return {
            Status.CONVERGED: "The objective stopped falling.",
            Status.SMALL_STEP: "The step became smaller than step_tolerance.",
            Status.TARGET_REACHED: "Chi-squared reached its target.",
            Status.MAX_ITERATIONS: "The objective was still falling at the last iteration. "
            "Allow more iterations, or use Gauss-Newton.",
            Status.MAX_SECONDS: "The objective was still falling when the time ran out. "
            "Allow more seconds, or use Gauss-Newton.",
            Status.DIVERGED: "The objective rose well above its lowest, and stayed there. Take "
            "smaller steps, or allow more patience.",
            Status.NON_FINITE: "The objective became infinite or NaN. Check the starting model "
            "and any function of your own, or take smaller steps. A grid model gives NaN if its "
            "sweeps do not converge within max_rounds.",
            Status.FAILED: "This member of a batch raised an error. Invert it alone to see it.",
        }[self]


class History(NamedTuple):
    """The start, then every point that the solver tried, kept or not."""

    objective: Any
    rms: Any  # of the residuals of all picks that have weight, s
    chi2: Any  # of the picks that are not rejected
    seconds: Any  # since the solver began. NaN inside jit and in a batch


class DetailedHistory(History):
    """As a tuple, it has the four columns of any history.

    Attributes:
        terms: The parts of the objective: ``"picks"``, and each term by its name in
            ``problem.weights``. Empty if the run kept none.
        forward_products, adjoint_products: How many times the solver had applied the Jacobian and
            its transpose when it tried each point. NaN for a solver of your own.
    """

    terms: dict[str, Any]
    forward_products: Any
    adjoint_products: Any


class Solution(NamedTuple):
    """All that an inversion finds, as arrays. The history is padded with NaN."""

    unknowns: Unknowns
    values: Values
    times: Any
    objective: Any
    code: Any
    iterations: Any
    history: History
    pick_error: Any
    weights: dict[str, Any]  # those that the problem left open
    reached: Unknowns | None = None  # where the choice of those ended
    by_exact_steps: bool | None = None
    ledger: Any = None  # for each point: the two counts of products, and each part of the objective


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of an inversion. A pytree, so ``jit`` and ``vmap`` can return it.

    Attributes:
        problem: The problem, with its pick error and weights as they were chosen.
    """

    problem: Problem
    solution: Solution

    @cached_property
    def model(self) -> Model:
        """The model with the lowest objective."""
        return self.problem.start.with_values(self.solution.values)

    @property
    def unknowns(self) -> Unknowns:
        """The model as the solver saw it."""
        return self.solution.unknowns

    @property
    def times(self) -> Any:
        """The model's travel times, s."""
        times = self.solution.times
        return times if is_traced(times) else np.asarray(times, np.float64)

    @property
    def objective(self) -> Any:
        return _plain(self.solution.objective)

    @property
    def iterations(self) -> Any:
        return _plain(self.solution.iterations)

    @property
    def converged(self) -> Any:
        """Whether a stopping rule was met. Unlike ``status``, it works inside ``jit``."""
        return _plain(self.solution.code <= Status.TARGET_REACHED.code)

    @property
    def status(self) -> Any:
        """How the run ended; ``status.message`` says what to try next. After ``vmap``, an array."""
        if is_traced(self.solution.code):
            raise InputError("a status is text, so return the result from jit and read it there")
        return np.array(list(Status), object)[np.asarray(self.solution.code)]

    @property
    def history(self) -> DetailedHistory:
        """The objective, RMS residual, chi-squared and seconds of each iteration. Outside ``jit``,
        also the objective's terms and the solver's products: see :class:`DetailedHistory`."""
        history = self.solution.history
        if is_traced(history):
            return DetailedHistory(*history)
        count = np.max(self.iterations) + 1
        found = DetailedHistory(*(np.asarray(a, np.float64)[..., :count] for a in history))
        columns: Any = 2 * [np.full_like(found.objective, np.nan)]
        if (ledger := self.solution.ledger) is not None:
            columns = np.moveaxis(np.asarray(ledger, np.float64), -1, 0)[..., :count]
        found.forward_products, found.adjoint_products, *costs = columns
        found.terms = dict(zip(["picks", *self.problem.weights], costs, strict=False))
        return found


def _plain(array: Any) -> Any:
    """A single value as a Python number."""
    return array if is_traced(array) or np.ndim(array) else np.asarray(array).item()
