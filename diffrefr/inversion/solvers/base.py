"""The solver contract."""

import abc
import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import equinox as eqx

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import Unknowns, check_count
from diffrefr.inversion.linearized import Linearized
from diffrefr.models.compilation import is_traced

UNCOUNTED = math.nan, math.nan


class Solver(eqx.Module):
    """Settings, and two pure functions over a separate state. The driver owns the loop.

    Attributes:
        max_iterations: How many points the solver may propose.
        max_seconds: How long it may take, compiling included. Not under ``jit`` or in a batch.
        tolerance, patience: It has converged once ``patience`` iterations in a row have together
            lowered the objective by less than this fraction.
        step_tolerance: Stop once no unknown moves this far: 0.001 is 0.1% of a thickness.
        target_chi2: Stop once chi-squared is this low, with nine in ten picks kept.
        cooling: Begin with the regularization this many times stronger, and go on to the problem
            itself once that has settled. It steers clear of poor local minima. None means 10, for
            up to 50,000 picks and a budget of at least 20 iterations, and otherwise 1.
        caveat: Set this in a solver that does not minimize the problem's objective, to say so.
    """

    caveat: ClassVar[str] = ""

    _: KW_ONLY
    max_iterations: int = eqx.field(static=True, default=100)
    max_seconds: float | None = eqx.field(static=True, default=None)
    tolerance: float = 2e-3
    patience: int = 8
    step_tolerance: float = 0.0
    target_chi2: float | None = None
    cooling: float | None = 1.0

    def __check_init__(self) -> None:
        self.require("max_seconds", "tolerance", "step_tolerance", "target_chi2")
        self.require("cooling", least=1)
        self.require_counts("max_iterations", least=0)
        self.require_counts("patience")

    def require_counts(self, *names: str, least: int = 1) -> None:
        for name in names:
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name, least)

    def require(self, *names: str, least: float = 0) -> None:
        """Refuse any of these settings that has a value below ``least``."""
        for name in names:
            value = getattr(self, name)
            if value is not None and not is_traced(value) and not value >= least:
                raise InputError(f"{name} must be {least:g} or more, not {value}")

    @abc.abstractmethod
    def init(self, unknowns: Unknowns) -> Any:
        """The state before the first step: a pytree of arrays."""

    @abc.abstractmethod
    def step(self, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
        """The next point to try, given the problem at the last one. The same point ends the run."""

    def products(self, state: Any) -> Any:
        """Not public. How many forward and adjoint products the step to this state took."""
        return UNCOUNTED
