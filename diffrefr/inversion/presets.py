"""Published schemes, as a problem and a solver."""

from typing import Any

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import namespace
from diffrefr.inversion.invert import checked_solver
from diffrefr.inversion.losses import L2, LOSSES
from diffrefr.inversion.names import LOG_DAMPED_LEAST_SQUARES
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import REGULARIZERS, Sum
from diffrefr.inversion.solvers import LSQR, SOLVERS, GaussNewton, Solver
from diffrefr.models.base import Model, amended
from diffrefr.models.time_terms import TimeTerms
from diffrefr.survey import Survey

_USUAL_ERROR = 1e-3  # s


def log_damped_least_squares(
    survey: Survey, start: Model, **options: Any
) -> tuple[Problem, Solver]:
    """The scheme of Shin, Ha and Jeong (1999): least squares on the logarithms of the times, the
    velocities and the depths, with damped steps and no regularizer.

    It suits a few large blocks. ``options`` are further arguments of :class:`Problem`.
    ``start`` is taken as it is, with any time terms. The paper has none, and ``--preset`` builds
    its start without them: for that, pass ``time_terms=False`` to :func:`starting_blocks`.

    Example:
        >>> result = dr.invert(*dr.log_damped_least_squares(survey, blocks))
    """
    preset = LOG_DAMPED_LEAST_SQUARES
    scheme = {
        "loss": LOSSES[preset["loss"]](),
        "regularizer": REGULARIZERS[preset["regularizer"]] or Sum(()),
        "log_data": preset["log_data"],
    }
    return Problem(survey, start, **(scheme | options)), SOLVERS[preset["solver"]]()


def textbook(
    survey: Survey, start: Model, solver: Solver | None = None, **options: Any
) -> tuple[Problem, Solver]:
    """Plain least squares, as a baseline: a problem and a solver without what the defaults add.

    So there is no robust loss, no time term, no regularizer but the one that you give, no weight
    or pick error that the picks choose, no cooling, no damping of Gauss-Newton's steps and no
    scaling of LSQR's columns. Positive parameters stay in logarithms unless ``linear`` names them.

    Args:
        start: Any time terms are taken off it.
        solver: Default: :class:`GaussNewton`.
        options: Further arguments of :class:`Problem`. Every term of a ``regularizer`` needs its
            weight. ``pick_error`` defaults to the median of the survey's errors, or else to 1 ms.

    Example:
        >>> smooth = dr.Smoothness(weight=100.0)
        >>> result = dr.invert(*dr.textbook(survey, start, dr.LSQR(), regularizer=smooth))
    """
    scheme = {"loss": L2(), "regularizer": Sum(()), "pick_error": textbook_error(survey)}
    scheme |= {name: value for name, value in options.items() if value is not None}
    problem = Problem(survey, start.inner if isinstance(start, TimeTerms) else start, **scheme)
    if names := [name for name, weight in problem.weights.items() if weight is None]:
        raise InputError(f"the textbook method chooses no weight, so {names[0]} needs one")
    return problem, unaided(checked_solver(solver))


def textbook_error(survey: Survey) -> Any:
    return _USUAL_ERROR if survey.errors is None else namespace(survey.errors).median(survey.errors)


def unaided(solver: Solver) -> Solver:
    """Without what helps it by default on its way to the minimum."""
    if isinstance(solver, GaussNewton) and solver.damping is None:
        solver = amended(solver, damping=0.0)
    if isinstance(solver, LSQR):
        solver = amended(solver, scale_columns=False)
    return amended(solver, cooling=1.0)
