"""Sparse solutions of a linear problem, by reweighting around the solvers' own inner steps."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.traces.signals import TINY

ROUNDS = 12
_ITERATIONS = 4
_FIRST, _LAST = 0.3, 0.01  # thresholds, as shares of the greatest amplitude
_FLOOR = 0.2  # the weight of what is weak, through which a new event can enter
_BLUR = 5  # samples, over which an amplitude is taken


class _Weighted(eqx.Module):
    """A linear problem whose columns are scaled by ``weights``. Stopping the solver early then
    favours the columns with large weights."""

    forward: Callable[[Array], Array]
    residual: Array
    weights: Array

    def matvec(self, step: Array) -> Array:
        return self.forward(step.reshape(self.weights.shape)).ravel()

    def rmatvec(self, rows: Array) -> Array:
        return jax.linear_transpose(self.matvec, self.weights.ravel())(rows)[0]

    def diagonal(self) -> Array:
        return self.weights.ravel() ** -2

    def inner_limit(self, given: Any, least: int, most: int) -> Any:
        return _ITERATIONS if given is None else given


def linear_solver(solver: LSQR | CGLS | None) -> LSQR | CGLS:
    solver = solver or LSQR()
    if not isinstance(solver, LSQR | CGLS) or not getattr(solver, "scale_columns", True):
        raise InputError("a sparse transform needs dr.CGLS(), or dr.LSQR() with scaled columns")
    return solver


def sparse_solution(
    forward: Callable[[Array], Array], data: Array, guess: Array, solver: LSQR | CGLS, rounds: int
) -> Array:
    """Solve for a sparse model. Each round shrinks the weak coefficients, and then fits the data
    again, mainly with the strong ones. The threshold between weak and strong falls from round to
    round. ``guess`` sets the first round's weights."""
    size = jnp.abs(data).max() + TINY

    def again(number: Array, last: Array) -> Array:
        squares, window = jnp.where(number == 0, guess, last) ** 2, (1,) * (last.ndim - 1)
        strength = lax.reduce_window(squares, 0.0, lax.add, (*window, _BLUR), (*window, 1), "SAME")
        threshold = _FIRST * (_LAST / _FIRST) ** (number / max(rounds - 1, 1))
        share = strength / (strength + threshold**2 * strength.max() + TINY)
        residual = (forward(share * last) - data / size).ravel()
        step = solver.solve(_Weighted(forward, residual, jnp.sqrt(share) + _FLOOR))
        return share * last + step.reshape(last.shape)

    guess = guess / size
    return size * lax.fori_loop(0, rounds, again, jnp.zeros_like(guess))
