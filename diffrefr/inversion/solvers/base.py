"""The solver contract."""

import abc
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx

from diffrefr.errors import InputError
from diffrefr.inversion.linearized import Linearized, Unknowns


class Solver(eqx.Module):
    """Settings, and two pure functions over a separate state. The driver owns the loop.

    Attributes:
        max_iterations: How many points the solver may propose.
        tolerance, patience: It has converged once ``patience`` iterations in a row have together
            lowered the objective by less than this fraction.
    """

    _: KW_ONLY
    max_iterations: int = 60
    tolerance: float = 2e-3
    patience: int = 3

    def __check_init__(self) -> None:
        if self.max_iterations < 0 or self.patience < 1 or not self.tolerance >= 0:
            raise InputError(
                "max_iterations and tolerance must be 0 or more, and patience 1 or more"
            )

    @abc.abstractmethod
    def init(self, unknowns: Unknowns) -> Any:
        """The state before the first step: a pytree of arrays."""

    @abc.abstractmethod
    def step(self, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
        """The next point to try, given the problem at the last one. The same point ends the run."""
