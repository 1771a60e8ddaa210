"""Tuning many regularization weights at once, by the gradient of a validation misfit."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import ArrayLike

from diffrefr.appraisal.selection.validation import folds, without
from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion import implicit
from diffrefr.inversion.batch import invert_all
from diffrefr.inversion.invert import calibrate
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Solution
from diffrefr.inversion.solvers import GaussNewton, Solver
from diffrefr.models.compilation import quick_jit

_FIRST_STEP = 1.0  # in the logarithm of each weight
_TIGHT = GaussNewton(tolerance=1e-5)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of :func:`tune_weights`, which describes its attributes."""

    problem: Problem
    table: pd.DataFrame


@needs_values
def tune_weights(
    problem: Problem,
    solver: Solver | None = None,
    *,
    names: Collection[str] | None = None,
    validation: ArrayLike | None = None,
    steps: int = 20,
) -> Tuning:
    """Tune many regularization weights at once, by gradient descent on a validation misfit.

    Each step inverts without the validation picks, differentiates their misfit through the
    inversion, and updates the logarithms of the weights by Adam. A step costs one inversion and one
    linear solve for each fold, however many weights there are. The derivative is slow to compile
    for a layered model.

    Travel time is not differentiable at a crossover, where the first arrival switches refractor. If
    the solution lies at one, the gradient is approximate. The function therefore returns the best
    weights that it measured, which need not be the last.

    Parameters
    ----------
    problem : Problem
        The problem, whose weights are the first guess. Missing weights and a missing pick error are
        first estimated as by :func:`calibrate`.
    solver : Solver, optional
        The solver for each inversion, which should converge tightly. Default:
        ``GaussNewton(tolerance=1e-5)``.
    names : collection of str, optional
        The weights to tune, from ``problem.weights``. Each layer's weight is tuned separately, and
        none may start at zero. Default: ``problem.swept``.
    validation : array_like of bool, shape (n_picks,), optional
        True for the picks to hold out. Default: five random folds, or one above 50,000 picks.
    steps : int, optional
        The number of steps. Default: 20.

    Returns
    -------
    tuning
        An object with these attributes:

        ``problem``
            The :class:`Problem` with the best weights and all of its picks.
        ``table``
            A pandas DataFrame with a row for each step: the validation ``misfit``, which is a
            robust chi-squared, and a column for each weight.

    See Also
    --------
    choose_weight : Scale all the weights by one factor.

    Examples
    --------
    A very simple model keeps this example quick to compile. Its first weight is far too strong.

    >>> import diffrefr as dr
    >>> import jax
    >>> import jax.numpy as jnp
    >>> import numpy as np
    >>> class Delays(dr.Model):  # a delay at each node of a 200 m line
    ...     delay: jax.Array
    ...     def traveltimes(self, survey):
    ...         ground = survey.receivers.ground
    ...         x = ground.origin[0] + ground.local[survey.receiver_index, 0]
    ...         return jnp.interp(x, jnp.linspace(0, 200, len(self.delay)), self.delay)
    ...     def parameters(self):
    ...         spacing = 200 / (len(self.delay) - 1)
    ...         return {"delay": dr.Parameter(self.delay, positive=True, spacing=(spacing,))}
    >>> x = np.arange(1.0, 201)
    >>> times = np.random.default_rng(0).normal(0.02 + 0.005 * np.sin(x / 15), 0.001)
    >>> survey = dr.Survey.from_arrays([0, 0, 0], np.c_[x, 0 * x, 0 * x], times)
    >>> start, stiff = Delays(jnp.full(21, 0.02)), dr.Smoothness(weight=1e5)
    >>> problem = dr.Problem(survey, start, regularizer=stiff, pick_error=0.001)
    >>> tuning = dr.tune_weights(problem, validation=x % 4 == 0, steps=5)
    >>> print(tuning.problem.weights["Smoothness(delay)"] < 2e4)
    True
    >>> print(tuning.table.misfit.min() < tuning.table.misfit[0])
    True
    """
    import optax  # slow to import

    require(problem, Problem, "a dr.Problem")
    names = [names] if isinstance(names, str) else list(problem.swept if names is None else names)
    if not names or not set(names) <= set(problem.weights):
        raise InputError(f"name weights to tune from {', '.join(problem.weights)}")
    if steps < 1:
        raise InputError(f"steps must be 1 or more, not {steps}")
    masks = folds(problem) if validation is None else [_checked_mask(validation, problem)]
    problem = calibrate(problem)
    if not all((np.asarray(problem.weights[name]) > 0).all() for name in names):
        raise InputError("a weight of zero cannot be tuned; start it from a positive value")

    logs = {name: jnp.log(problem.weights[name]) for name in names}
    optimizer = optax.adam(optax.cosine_decay_schedule(_FIRST_STEP, steps, alpha=0.1), 0.5, 0.8)
    state, tried, rows = optimizer.init(logs), [], []
    for _ in range(steps):
        tried.append(problem.replace(weights=jax.tree.map(jnp.exp, logs)))
        results = invert_all([without(tried[-1], mask) for mask in masks], solver or _TIGHT)
        parts = [
            _misfit_and_gradient(
                logs, r.problem.without_metadata(), r.solution, problem.data_weights * m
            )
            for r, m in zip(results, masks, strict=True)
        ]
        misfit, gradient = jax.tree.map(lambda *a: np.mean(a, axis=0), *parts)
        rows.append({"misfit": float(misfit)} | _columns(logs))
        update, state = optimizer.update(jax.tree.map(np.nan_to_num, gradient), state)
        logs = optax.apply_updates(logs, update)
    table = pd.DataFrame(rows)
    return Tuning(tried[int(table.misfit.fillna(np.inf).argmin())], table)


@quick_jit(1)
@eqx.filter_value_and_grad
def _misfit_and_gradient(logs: Any, problem: Problem, solution: Solution, weights: Array) -> Array:
    problem = problem.replace(weights=jax.tree.map(jnp.exp, logs))
    times = implicit.differentiable(problem, solution).times
    return 2 * jnp.average(problem.loss(problem.misfit(times)), weights=weights)


def _checked_mask(validation: ArrayLike, problem: Problem) -> np.ndarray:
    mask, used = np.asarray(validation), np.asarray(problem.data_weights) > 0
    if mask.dtype != bool or mask.shape != used.shape:
        raise InputError("validation must be a mask with one entry for each pick")
    if not (used & mask).any() or not (used & ~mask).any():
        raise InputError("validation must hold out some of the picks, but not all of them")
    return mask


def _columns(logs: dict[str, Any]) -> dict[str, float]:
    return {
        name + "".join(f"[{i}]" for i in index): float(np.exp(value))
        for name, values in logs.items()
        for index, value in np.ndenumerate(values)
    }
