"""The result of an inversion, with its status and history."""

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
    """The reason why an inversion stopped, as found in ``result.status``.

    A status is a string enumeration, and compares equal to its name in the table. The first three
    count as converged. :class:`Solver` describes the settings.

    ==================== ===================================================================
    Status               Meaning
    ==================== ===================================================================
    ``"converged"``      The objective stopped falling, by ``tolerance`` and ``patience``.
    ``"small_step"``     No unknown moved by as much as ``step_tolerance``.
    ``"target_reached"`` Chi-squared fell to ``target_chi2``.
    ``"max_iterations"`` The solver used all of its ``max_iterations``.
    ``"max_seconds"``    The solver ran for longer than ``max_seconds``.
    ``"diverged"``       The objective stayed more than 10% above its lowest value.
    ``"non_finite"``     The objective or the step became infinite or NaN.
    ``"failed"``         This member of a batch raised an error.
    ==================== ===================================================================

    Attributes
    ----------
    message : str
        What the status means, and what to try next.

    Examples
    --------
    >>> import diffrefr as dr
    >>> status = dr.Status("max_iterations")
    >>> status == "max_iterations"
    True
    >>> print(status.message)
    The objective was still falling at the last iteration. Allow more iterations, or use
    Gauss-Newton.
    """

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
            "smaller steps, or raise the solver's patience.",
            Status.NON_FINITE: "The objective became infinite or NaN. Check the starting model "
            "and any function of your own, or take smaller steps. A grid model gives NaN if its "
            "sweeps do not converge within max_rounds.",
            Status.FAILED: "This member of a batch raised an error. Invert it alone to see why.",
        }[self]


class History(NamedTuple):
    """One entry for the start, then one for every point that the solver tried, accepted or not."""

    objective: Any
    rms: Any  # of the residuals of all picks that have weight, s
    chi2: Any  # of the picks that are not rejected
    seconds: Any  # since the solver began. NaN inside jit and in a batch


class DetailedHistory(History):
    """A history with more attributes. As a tuple, it still has the four columns of a History.

    Attributes:
        terms: The parts of the objective: ``"picks"``, and each term by its name in
            ``problem.weights``. Empty if the run did not record them.
        forward_products, adjoint_products: How many times the solver had applied the Jacobian and
            its transpose when it tried each point. NaN for a user's own solver.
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
    weights: dict[str, Any]  # the weights that were estimated
    reached: Unknowns | None = None  # where calibration ended
    by_exact_steps: bool | None = None
    ledger: Any = None  # for each point: the two counts of products, and each part of the objective


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of an inversion, as returned by :func:`invert`.

    Do not construct one yourself. A result is a JAX pytree, so a function under ``jax.jit`` or
    ``jax.vmap`` can return it. After ``vmap``, its values have a leading batch axis.

    Attributes
    ----------
    model : Model
        The model with the lowest objective, which need not be the last one tried.
    unknowns : jax.Array
        That model as a vector of the problem's unknowns.
    times : numpy.ndarray, shape (n_picks,)
        The travel times that the model predicts, in s.
    objective : float
        The objective of the model.
    iterations : int
        The number of points that the solver tried after the start.
    converged : bool
        Whether the run met a convergence rule, rather than failing or using up its iterations or
        time. Unlike ``status``, it can be read inside ``jax.jit``.
    status : Status
        Why the run stopped. ``status.message`` says what to try next.
    problem : Problem
        The problem, with the pick error and weights that were estimated. Invert it with another
        solver to compare solvers on the same objective.
    history : named tuple
        Arrays with one entry for the start, and one for each point that the solver tried, whether
        or not it was accepted:

        - ``objective``: the objective.
        - ``rms``: the RMS residual of all picks that have a data weight, in s.
        - ``chi2``: the mean square of the residuals in pick errors, without rejected picks. A pick
          is rejected if it is over five errors off and the loss leaves it under half of its weight.
        - ``seconds``: the time since the solver began. It is NaN under ``jax.jit`` and in a batch.
        - ``terms``: a dict of the parts of the objective, with ``"picks"`` and each name in
          ``problem.weights``.
        - ``forward_products`` and ``adjoint_products``: how many times the solver had applied the
          Jacobian and its transpose. They are NaN for a solver of your own.

        ``terms`` and the products cannot be read inside ``jax.jit``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> print(result.converged, len(result.history.objective) == result.iterations + 1)
    True True
    >>> residuals = survey.times - result.times
    >>> print(residuals.std() < 0.002)
    True
    """

    problem: Problem
    solution: Solution

    @cached_property
    def model(self) -> Model:
        """The model with the lowest objective."""
        return self.problem.start.with_values(self.solution.values)

    @property
    def unknowns(self) -> Unknowns:
        """The best model as a vector of the problem's unknowns."""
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
            raise InputError("a status cannot be read inside jit; use result.converged there")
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
