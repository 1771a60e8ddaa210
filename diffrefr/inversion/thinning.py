"""Inverting so many picks that their Jacobian would not fit in memory.

A sample of the picks gives the weights and a rough model. Each later step goes through all the
picks in blocks, on all cores, for the exact objective and gradient. Only the Hessian comes from the
sample (Byrd and others, 2011), so the steps converge to the minimum of the whole problem.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr import cores
from diffrefr.inversion import evaluation
from diffrefr.inversion.arrays import Unknowns, on_device
from diffrefr.inversion.conjugate_gradients import conjugate_gradients
from diffrefr.inversion.invert import Progress, invert, result_of
from diffrefr.inversion.linearized import FINAL, Linearized
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import History, Result, Solution, Status
from diffrefr.inversion.sharding import mesh_for
from diffrefr.inversion.solvers.line_search import MAX_CHANGE
from diffrefr.models.compilation import quick_jit, with_precision
from diffrefr.survey import Floats, Indices

MANY = 500_000  # picks
_SHARE, _SAMPLE = 1 / 8, (125_000, 1_250_000)  # of the picks, and the least and most in a sample
_BLOCK = 2**16  # picks
_MAX_ITERATIONS = 20
_TOLERANCE = 2.5e-4  # the least predicted decrease of a step, as a share of the objective
_INNER_TOLERANCE = 0.05


class _Point(NamedTuple):
    unknowns: Unknowns
    objective: float
    step: Floats
    promise: float
    times: Floats


def is_thinned(problem: Problem) -> bool:
    return len(problem.survey) > MANY and problem.start.earth.traces_each_pick


def thinned(problem: Problem) -> Problem:
    """If there are too many picks, return the problem on a sample with the same total weight."""
    if not is_thinned(problem):
        return problem
    picks = _sample(problem)
    return _of(problem, picks, np.count_nonzero(np.asarray(problem.data_weights)) / len(picks))


def invert_thinned(problem: Problem, progress: Progress | None = None) -> Result:
    """Invert as :func:`invert` does by default, in memory that hardly grows with the picks."""
    began, rough = time.perf_counter(), invert(_of(problem, _sample(problem)), progress=progress)
    chosen, solution = rough.problem, rough.solution
    whole = problem.replace(weights=chosen.weights, pick_error=chosen.pick_error)
    sample, history = thinned(whole), list[tuple[float, ...]]()
    sample = sample.with_fields(mesh=mesh_for(sample.start, sample.survey))

    def at(unknowns: Unknowns) -> _Point:
        cost, gradient, times, (rms, chi2) = _of_all_picks(whole, unknowns)
        penalty, step, promise = _step(
            evaluation.linearize(sample, unknowns), jax.device_put(gradient)
        )
        history.append((cost + float(penalty), rms, chi2, time.perf_counter() - began))
        if progress is not None:
            progress("Fitting all picks", len(history) - 1, rms)
        return _Point(unknowns, history[-1][0], np.asarray(step), float(promise), times)

    best, length = at(rough.unknowns), 1.0
    while (worthwhile := length * best.promise > _TOLERANCE * best.objective) and (
        len(history) <= _MAX_ITERATIONS
    ):
        moved = np.asarray(best.unknowns) + length * best.step
        tried = at(evaluation.origin(sample.replace(initial=moved)))
        better = tried.objective < best.objective
        best, length = (tried, min(2 * length, 1.0)) if better else (best, length / 3)
    status = Status.MAX_ITERATIONS if worthwhile else Status.CONVERGED
    found = Solution(
        unknowns=best.unknowns,
        values=evaluation.values_at(whole.space, best.unknowns),
        times=best.times,
        objective=best.objective,
        code=(status if np.isfinite(best.objective) else Status.NON_FINITE).code,
        iterations=len(history) - 1,
        history=History(*np.transpose(history)),
        pick_error=solution.pick_error,
        weights=solution.weights,
    )
    return result_of(problem, found)


def blocks(count: int) -> Iterator[tuple[Indices, int]]:
    """Yield equal blocks of pick indices, each with its number of real picks. The last pick is
    repeated to fill the final block."""
    for begin in range(0, count, _BLOCK):
        yield np.minimum(np.arange(begin, begin + _BLOCK), count - 1), min(count - begin, _BLOCK)


def _sample(problem: Problem) -> Indices:
    used = np.flatnonzero(np.asarray(problem.data_weights))
    count = min(int(np.clip(_SHARE * len(used), *_SAMPLE)), len(used))
    return np.sort(np.random.default_rng(0).choice(used, count, replace=False))


def _of(problem: Problem, picks: Indices, weights: Any = 1.0) -> Problem:
    """``problem.select``, in NumPy."""
    return on_device(jax.tree.map(_in_numpy, problem).select(picks, weights))


def _in_numpy(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def _of_all_picks(
    problem: Problem, unknowns: Unknowns
) -> tuple[float, Floats, Floats, tuple[float, float]]:
    """Return all the picks' cost, its gradient, their times, and their RMS and chi-squared."""
    bare = _unbounded(problem.without_metadata()).with_fields(terms=())

    def of_block(block: tuple[Indices, int]) -> list[Any]:
        picks, new = block
        found = _of_picks(_of(bare, picks, np.arange(len(picks)) < new), unknowns)
        return [np.asarray(a) for a in found]

    gradient, sums, times = np.zeros(problem.size), np.zeros(5), []
    for found in cores.in_threads(with_precision(of_block), blocks(len(problem.survey))):
        gradient, sums = gradient + found[0], sums + found[1]
        times.append(found[2])
    cost, squares, used, misfits, kept = sums
    fit = np.sqrt(squares / used), misfits / kept
    return cost, gradient, np.concatenate(times)[: len(problem.survey)], fit


@quick_jit(1)
def _of_picks(problem: Problem, unknowns: Unknowns) -> tuple[Unknowns, Array, Array]:
    here, used = problem.linearize(unknowns), problem.data_weights > 0
    kept, residual = problem.kept(here.misfit), here.times - problem.survey.times
    parts = used * residual**2, used, kept * here.misfit**2, kept
    return here.gradient(), jnp.stack([here.objective, *map(jnp.sum, parts)]), here.times


@quick_jit(None)
def _step(here: Linearized, of_picks: Unknowns) -> tuple[Array, Unknowns, Array]:
    """Return the regularizer's cost, the Gauss-Newton step, and its predicted decrease."""
    problem: Any = here.problem
    penalty = _unbounded(problem).with_fields(data_weights=0 * problem.data_weights)
    alone = penalty.around(here.unknowns, here.times, here.jacobian, FINAL)
    gradient = of_picks + alone.penalty_gradient()
    if problem.space.bounded:
        here = replace(here, free=problem.space.free(here.unknowns, gradient))
    gradient *= here.movable
    step = conjugate_gradients(here, gradient, None, _INNER_TOLERANCE)[0]
    return alone.objective, step.clip(-MAX_CHANGE, MAX_CHANGE), -jnp.sum(gradient * step) / 2


def _unbounded(problem: Problem) -> Problem:
    """Drop the bounds, since only the whole gradient shows which of them are active."""
    return problem.with_fields(space=problem.space.with_fields(bounds={}))
