"""The base class of solvers, with the stopping rules that they share."""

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
    r"""Base class of solvers. It holds the stopping rules that every solver accepts.

    To write your own solver, subclass it, declare any settings as dataclass fields, and define
    :meth:`init` and :meth:`step` as pure JAX functions. :func:`invert` runs the loop, applies the
    stopping rules and bounds, records the history, and keeps the best point. To write only a linear
    solve, subclass :class:`Relinearizing`. :doc:`/guides/choosing` compares the built-in solvers.

    All the settings are keyword arguments. Some solvers have other defaults, which their pages
    give.

    Parameters
    ----------
    max_iterations : int, optional
        The largest number of points that the solver may try. Default: 100.
    max_seconds : float, optional
        The longest time that it may run, in s, including compilation. It cannot be used under
        ``jax.jit`` or in a batch. Default: no limit.
    tolerance : float, optional
        The run has converged once ``patience`` iterations in a row have together lowered the
        objective by less than this fraction. Default: 0.002.
    patience : int, optional
        The number of iterations over which ``tolerance`` is measured. Default: 8.
    step_tolerance : float, optional
        Stop once no unknown moves by this much in a step. 0.001 is 0.1% of a thickness or a
        velocity. The default, 0, turns this rule off.
    target_chi2 : float, optional
        Stop once chi-squared, the mean square residual in pick errors, is this low, provided that
        no more than a tenth of the picks are rejected. Default: no such rule.
    cooling : float or None, optional
        Begin with the regularization this many times stronger, and go on to the real problem once
        that has settled. This helps to avoid poor local minima. None is automatic: 10 if there are
        at most 50,000 picks and ``max_iterations`` is at least 20, and otherwise 1. The default
        here, 1, is no cooling.

    Notes
    -----
    A solver sees the problem as a linearization, ``here``. Near ``here.unknowns``, the objective
    changes with a step :math:`s` as :math:`\frac{1}{2} \|A s + r\|^2` does. The matrix :math:`A`
    has a row for each pick, followed by the rows of the regularizer. It includes the pick errors,
    all weights, and the reweighting of robust losses. ``here`` has these attributes and methods:

    - ``unknowns`` and ``objective``: the current point, and the objective there.
    - ``gradient()``: the gradient of the objective.
    - ``residual``: the vector :math:`r`.
    - ``matvec(step)``, ``rmatvec(rows)`` and ``normal(step)``: products with :math:`A`, :math:`A^T`
      and :math:`A^T A`.
    - ``diagonal()``: an estimate of the diagonal of :math:`A^T A`, which is 0 for an unknown that
      may not move.
    - ``picks``: the number of rows that belong to picks.
    - ``select(indices)``: the same linearization with only some of the picks.

    Examples
    --------
    This solver is steepest descent with momentum.

    >>> import diffrefr as dr
    >>> class Momentum(dr.Solver):
    ...     carry: float = 0.5
    ...     def init(self, unknowns):
    ...         return 0 * unknowns
    ...     def step(self, here, last_step):
    ...         gradient = here.gradient()
    ...         length = gradient @ gradient / (here.matvec(gradient) ** 2).sum()
    ...         step = self.carry * last_step - length * gradient
    ...         return here.unknowns + step, step
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, Momentum(max_iterations=500, patience=30))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    # A solver that does not minimize the problem's objective says so here, for `compare`'s notes.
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
        """Return the solver's state before its first step.

        It is called again at the beginning of each stage of a run, such as after cooling.

        Parameters
        ----------
        unknowns : jax.Array, shape (size,)
            The point at which the solver begins.

        Returns
        -------
        pytree of arrays
            Whatever the solver carries from one step to the next, or None.
        """

    @abc.abstractmethod
    def step(self, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
        """Propose the next point to try.

        Parameters
        ----------
        here : linearization
            The problem, linearized at the last point that was tried.
        state : pytree of arrays
            The state from :meth:`init` or from the previous step.

        Returns
        -------
        unknowns : jax.Array, shape (size,)
            The next point. Returning ``here.unknowns`` ends the run as converged.
        state : pytree of arrays
            The new state, with the same structure and shapes as before.
        """

    def products(self, state: Any) -> Any:
        """Not public. How many forward and adjoint products the step to this state took."""
        return UNCOUNTED
