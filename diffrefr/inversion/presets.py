"""Published schemes, as a problem and a solver."""

from typing import Any

from diffrefr.inversion.losses import LOSSES
from diffrefr.inversion.names import LOG_DAMPED_LEAST_SQUARES
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import REGULARIZERS, Sum
from diffrefr.inversion.solvers import SOLVERS, Solver
from diffrefr.models.base import Model
from diffrefr.survey import Survey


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
