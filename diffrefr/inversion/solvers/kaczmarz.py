"""Kaczmarz's row-action method, in blocks, as the inner step."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Unknowns, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.preconditioner import preconditioner
from diffrefr.inversion.solvers.line_search import Relinearizing

_GOLDEN = 0.6180339887


class Kaczmarz(Relinearizing):
    """Kaczmarz's row-action method, applied to blocks of picks.

    Use it to compare with algebraic reconstruction (ART). It takes one block of picks at a time,
    and moves the model toward fitting that block. The line search of :class:`Relinearizing` follows
    the sweeps.

    Noisy picks contradict each other, so plain projections would circle the minimum without
    reaching it. This solver uses variance reduction (Johnson and Zhang, 2013): each block's
    gradient at the start of the step is replaced by the mean over all blocks. The sweeps then
    converge to the problem's own minimum.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    blocks : int, optional
        The number of blocks into which the picks are divided. Each block also includes all the rows
        of the regularizer. Default: 16.
    sweeps : int, optional
        The number of passes through all the blocks on each linearization. Default: 20.
    relaxation : float, optional
        The length of a move, as a fraction of the distance to a block's minimum. Keep it below 2.
        Default: 1.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.Kaczmarz(blocks=4))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    blocks: int = eqx.field(static=True, default=16)
    sweeps: int = 20
    relaxation: float = 1.0

    def __check_init__(self) -> None:
        self.require_counts("blocks", "sweeps")
        self.require("relaxation", least=1e-12)

    def solve(self, here: Linearized) -> Unknowns:
        precondition, gradient = preconditioner(here), here.gradient()
        row = jnp.arange(-(-here.picks // self.blocks))
        # Without this shift, a block would get the same few receivers from every shot.
        shift = (row * _GOLDEN % 1 * self.blocks).astype(int)

        def move(count: int, state: tuple[Any, Any]) -> tuple[Any, Any]:
            step, stiffest = state
            picks = row * self.blocks + (count + shift) % self.blocks
            scale = (picks < here.picks) * self.blocks**0.5
            block = here.select(jnp.minimum(picks, here.picks - 1), scale)
            pull = -(gradient + block.normal(step))
            direction = precondition(pull)
            stiffness = jnp.sum(block.matvec(direction) ** 2) * reciprocal(
                jnp.sum(pull * direction)
            )
            stiffest = jnp.maximum(stiffness, 0.98 * stiffest)
            return step + self.relaxation * reciprocal(stiffest) * direction, stiffest

        start = jnp.zeros_like(gradient), jnp.zeros_like(here.objective)
        return lax.fori_loop(0, self.sweeps * self.blocks, move, start)[0]

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        return 2 * self.sweeps, self.sweeps + 2
