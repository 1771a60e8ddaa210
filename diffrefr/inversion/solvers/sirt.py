"""The simultaneous iterative reconstruction technique (Jhajhria, 2009, 4.3) as the inner step."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from diffrefr.inversion.arrays import Rows, Unknowns, reciprocal
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.line_search import Relinearizing


class SIRT(Relinearizing):
    """The simultaneous iterative reconstruction technique (Jhajhria, 2009, section 4.3).

    Use it to compare with classical tomography. Each sweep divides the residuals by the row sums of
    the Jacobian, back-projects them, and divides by the column sums. The line search of
    :class:`Relinearizing` follows the sweeps.

    Dividing by the row sums favours short rays, so SIRT heads for the minimum of a differently
    weighted objective. It stops when its steps no longer lower the problem's own objective, and
    usually ends above the minimum that the other solvers reach.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Their defaults are the same, except that ``cooling`` is None
    (automatic).

    Parameters
    ----------
    relaxation : float, optional
        The factor on each correction. A sweep that would overshoot is shortened, so that no
        regularizer can make it diverge. Default: 1.9.
    inner_iterations : int, optional
        The number of sweeps on each linearization. Default: 100.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.SIRT())
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    caveat: ClassVar[str] = (
        "divides each residual by its row sum, which favours short rays, so it minimizes a "
        "differently weighted objective"
    )

    _: KW_ONLY
    relaxation: float = 1.9
    inner_iterations: int = 100

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")
        self.require("relaxation", least=1e-12)

    def solve(self, here: Linearized) -> Unknowns:
        weights = here.row_weights[: here.picks] ** 2
        row_sums = here.pick_row_sums()
        # Relative to the mean row, so that picks and regularizer keep their balance.
        typical = jnp.sum(weights * row_sums) / jnp.sum(weights)
        row_scale = (
            jnp.ones_like(here.residual).at[: here.picks].set(typical * reciprocal(row_sums))
        )
        # For differences between neighbours, the sums come to twice the diagonal.
        column_sums = typical * here.pick_column_sums(weights, 1) + 2 * here.penalty_diagonal()
        column_scale = reciprocal(column_sums)

        def sweep(_: int, state: tuple[Unknowns, Rows]) -> tuple[Unknowns, Rows]:
            step, residual = state
            pull = -here.rmatvec(row_scale * residual)
            correction = column_scale * pull
            effect = here.matvec(correction)
            best = jnp.sum(pull * correction) * reciprocal(jnp.sum(row_scale * effect**2))
            length = jnp.minimum(self.relaxation, best)
            return step + length * correction, residual + length * effect

        start = jnp.zeros_like(here.unknowns), here.residual
        return lax.fori_loop(0, self.inner_iterations, sweep, start)[0]

    def inner_products(self, here: Linearized) -> tuple[Any, Any]:
        return self.inner_iterations + 1, self.inner_iterations + 1
