"""Gauss-Newton, with preconditioned conjugate gradients on the normal equations."""

from dataclasses import KW_ONLY

from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.conjugate_gradients import conjugate_gradients
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.line_search import Relinearizing


class GaussNewton(Relinearizing):
    """Gauss-Newton with a backtracking line search. The default, and usually the fastest.

    Attributes:
        inner_iterations: The most conjugate-gradient iterations in one step. Default: as many
            as make two million passes over a pick, from 20 to 100.
        inner_tolerance: They stop once the last, times their number, is less than this share of
            what all have gained (Nash and Sofer, 1990).
    """

    _: KW_ONLY
    inner_iterations: int | None = None
    inner_tolerance: float = 0.05

    def __check_init__(self) -> None:
        self.require_counts("inner_iterations")

    def solve(self, here: Linearized) -> Unknowns:
        return conjugate_gradients(here, self.inner_iterations, self.inner_tolerance)
