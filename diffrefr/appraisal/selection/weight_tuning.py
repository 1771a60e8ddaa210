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
    """From :func:`tune_weights`.

    Attributes:
        problem: With the weights that gave the lowest misfit, and with all of its picks.
        table: For each step, the validation ``misfit`` (a robust χ²) and each weight.
    """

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
    """Lower the misfit of unseen picks by Adam on the logarithms of the weights.

    A step costs an inversion and one linear solve for each fold, however many weights there are.

    Args:
        names: From ``problem.weights``. Default: ``problem.swept``. Each layer's is tuned apart.
        validation: A mask of the picks to keep out. Default: five folds.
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
        raise InputError("validation must keep out some of the picks, and not all of them")
    return mask


def _columns(logs: dict[str, Any]) -> dict[str, float]:
    return {
        name + "".join(f"[{i}]" for i in index): float(np.exp(value))
        for name, values in logs.items()
        for index, value in np.ndenumerate(values)
    }
