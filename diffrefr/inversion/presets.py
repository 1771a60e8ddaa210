"""Published inversion schemes, each as a problem and a solver."""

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
    """Set up the damped least-squares inversion of Shin, Ha and Jeong (1999).

    The scheme fits the logarithms of the travel times by least squares, and solves for the
    logarithms of the velocities and depths. It has no regularizer, and relies on the damped steps
    of :class:`LevenbergMarquardt`. It suits a :class:`BlockyModel` with a few large blocks.

    Parameters
    ----------
    survey : Survey
        The picks. Every time must be positive.
    start : Model
        The starting model, which keeps any time terms that it has. The paper uses none, and neither
        does the command line's ``--preset``. To match them, pass ``time_terms=False`` to
        :func:`starting_blocks`.
    **options : dict, optional
        Further arguments of :class:`Problem`. They override the scheme's own.

    Returns
    -------
    problem : Problem
        The problem, to pass to :func:`invert`.
    solver : LevenbergMarquardt
        The solver, to pass with it.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> result = dr.invert(*dr.log_damped_least_squares(survey, start, pick_error=0.001))
    >>> print(f"{result.model.velocity[0]:.0f} m/s")
    500 m/s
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
    """Set up a plain least-squares inversion, as a baseline for comparing methods.

    It removes what the defaults add: the robust loss, the time terms, the default regularizer, the
    estimation of weights and pick error, cooling, the step damping of :class:`GaussNewton` and the
    column scaling of :class:`LSQR`. What remains is least squares with the terms that you give, and
    the solver's line search. Positive parameters are still inverted in logarithms, unless
    ``linear`` names them.

    Parameters
    ----------
    survey : Survey
        The picks.
    start : Model
        The starting model. Any time terms are removed from it.
    solver : Solver, optional
        Default: :class:`GaussNewton`.
    **options : dict, optional
        Further arguments of :class:`Problem`. Every term of a ``regularizer`` needs a weight.
        ``pick_error`` defaults to the median of the survey's errors, or to 1 ms if it has none.

    Returns
    -------
    problem : Problem
        The problem, to pass to :func:`invert`.
    solver : Solver
        A copy of the solver with those aids turned off, to pass with it.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> problem, solver = dr.textbook(survey, start, regularizer=dr.Smoothness(weight=1e6))
    >>> result = dr.invert(problem, solver)
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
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
    """Return the solver without cooling, default step damping or LSQR's column scaling."""
    if isinstance(solver, GaussNewton) and solver.damping is None:
        solver = amended(solver, damping=0.0)
    if isinstance(solver, LSQR):
        solver = amended(solver, scale_columns=False)
    return amended(solver, cooling=1.0)
