"""Limited-memory BFGS (Liu and Nocedal, 1989)."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from diffrefr.inversion.arrays import Unknowns, choose, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.preconditioner import preconditioner
from diffrefr.inversion.solvers.line_search import Direction, LineSearch, Search


class LBFGS(LineSearch):
    """The limited-memory BFGS quasi-Newton solver (Liu and Nocedal, 1989).

    It builds an approximate inverse Hessian from recent gradients, starting from the preconditioner
    of :class:`GaussNewton`. It solves no linear system, but needs many more iterations, each of
    which traces the rays. Use it to compare gradient-based methods with Gauss-Newton.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Here ``max_iterations`` defaults to 1,000, ``tolerance`` to
    0.0005, ``patience`` to 50, and ``cooling`` to None (automatic).

    Parameters
    ----------
    pairs : int, optional
        The number of recent steps, each with its change of gradient, to remember. Default: 20.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.LBFGS(pairs=10))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    pairs: int = eqx.field(static=True, default=20)
    max_iterations: int = eqx.field(static=True, default=1000)
    tolerance: float = 5e-4
    patience: int = 50

    def __check_init__(self) -> None:
        self.require_counts("pairs")

    def memory(self, unknowns: Unknowns) -> Any:
        """Steps and the changes of gradient that they made, the newest first."""
        return np.zeros((self.pairs, 2, len(unknowns)), unknowns.dtype)

    def direction(self, here: Linearized, gradient: Unknowns, last: Search) -> Direction:
        movable, precondition = here.movable, preconditioner(here)
        pair = jnp.stack([here.unknowns - last.anchor, gradient - last.gradient])
        curved = jnp.sum(pair[0] * pair[1]) > 0
        memory = choose(curved, jnp.concatenate([pair[None], last.memory[:-1]]), last.memory)
        steps, turns = movable * memory[:, 0], movable * memory[:, 1]
        inverses = reciprocal(jnp.sum(steps * turns, axis=1))

        def take_out(vector: Unknowns, pair: tuple[Array, ...]) -> tuple[Unknowns, Array]:
            step, turn, inverse = pair
            share = inverse * jnp.sum(step * vector)
            return vector - share * turn, share

        def put_back(vector: Unknowns, pair: tuple[Array, ...]) -> tuple[Unknowns, None]:
            step, turn, inverse, share = pair
            return vector + (share - inverse * jnp.sum(turn * vector)) * step, None

        rest, shares = lax.scan(take_out, -gradient, (steps, turns, inverses))
        update = precondition(rest)
        # The usual scale, from the newest pair, collapses whenever that step crossed a kink.
        scale = jnp.sum(rest * update) * reciprocal(jnp.sum(here.matvec(update) ** 2))
        pairs = steps, turns, inverses, shares
        return Direction(lax.scan(put_back, scale * update, pairs, reverse=True)[0], memory, (1, 1))
