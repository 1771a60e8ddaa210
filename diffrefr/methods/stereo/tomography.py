"""Invert slope picks for a velocity and scatter points, as an ordinary ``Problem``."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.defaults import default_regularizer
from diffrefr.inversion.invert import Progress, invert
from diffrefr.inversion.losses import Huber, Loss
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Penalty
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import GaussNewton, Solver
from diffrefr.methods.stereo.model import StereoModel
from diffrefr.methods.stereo.picks import UNITS, SlopePicks
from diffrefr.methods.stereo.smoothing import eased, layer_smoothness
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.methods.stereo.start import Start, migrated, starting_gradient
from diffrefr.survey import Floats

_MISFIT = 4.0  # errors, by which a pick's seven data may together be off


@dataclass(frozen=True, eq=False, repr=False)
class Stereo:
    """The result of :func:`stereotomography`, whose docstring describes the attributes."""

    velocity: SplineVelocity
    scatterers: pd.DataFrame
    rejected: dict[str, int]
    result: Result

    def __repr__(self) -> str:
        return f"<Stereo: {len(self.scatterers)} scatter points, {self.result.status}>"


class Inverted(NamedTuple):
    """The result of :func:`stereotomography`, with what became of each pick.

    Attributes:
        reasons: Why each pick was left out, or an empty string.
        residuals: Observed less computed, in the units and order of ``KINDS``. NaN for a pick
            that could not be placed in the starting model.
        passes: The inversion of all picks, and that of those which fit.
    """

    found: Stereo
    reasons: np.ndarray
    residuals: Floats
    passes: tuple[Result, ...]


def usual_solver(kind: type[Solver] = GaussNewton) -> Solver:
    """A solver with the settings that suit stereotomography."""
    if kind is GaussNewton:
        return GaussNewton(inner_tolerance=0.01, patience=3, cooling=1.0)
    return kind(cooling=1.0)


@needs_values
def stereotomography(
    picks: pd.DataFrame,
    start: SplineVelocity | None = None,
    *,
    solver: Solver | None = None,
    regularizer: Penalty | None = None,
    loss: Loss | None = None,
    position_error: float = 3.0,
    progress: Progress | None = None,
) -> Stereo:
    """Invert the times and slopes of reflections for a smooth 2D velocity section.

    No horizons need to be picked. The unknowns are the velocity and, for each pick, a scatter point
    with the angles and one-way times of its two rays. There are two passes. The second leaves out
    the picks that did not fit, and by default lets the velocity change faster across the
    reflectors. Multiples and converted waves are treated as primaries, so remove them first. See
    :doc:`/guides/stereotomography`.

    Parameters
    ----------
    picks : pandas.DataFrame
        At least 20 picks, with the columns that `pick_slopes` returns. The inclines and the
        semblance are optional.
    start : SplineVelocity, optional
        The starting model, which also sets the extent and the nodes of the result. Default: the
        constant gradient that fits the picks' moveouts, with ten rows of cells.
    solver : Solver, optional
        The solver of both passes. Default: `GaussNewton`, with settings that suit this problem.
    regularizer : regularizer, optional
        Terms on the parameter ``"velocity"``. Default: a smoothness that expects a change of 3%
        from a node to the one below it, and a tenth of that rate sideways.
    loss : Loss, optional
        The loss on the residuals. Default: `Huber`.
    position_error : float, optional
        The standard deviation of the distance between the end of a ray and its station, along x and
        along z, in m. Default: 3.
    progress : callable, optional
        Called during each pass, as for `invert`.

    Returns
    -------
    Stereo
        An object with these attributes, which `plot.dip_bars` can draw:

        - ``velocity`` (SplineVelocity): the velocity section.
        - ``scatterers`` (pandas.DataFrame): a row for each pick that was kept, under its index in
          `picks`. It has ``x`` and ``z`` in m, ``dip_deg`` (positive where the reflector deepens
          toward larger x), ``source_angle_deg`` and ``receiver_angle_deg`` (from straight up,
          positive toward larger x), ``source_time_ms``, ``receiver_time_ms``, and the ``misfit`` in
          standard deviations.
        - ``rejected`` (dict): the number of picks that were left out, by reason.
        - ``result`` (Result): the last inversion, with its ``status`` and ``history``.

    Raises
    ------
    InputError
        If fewer than 20 picks can be placed in the starting model, or no pick fits.

    References
    ----------
    Law (2021), thesis, University of Calgary, chapter 6.

    Examples
    --------
    Exact picks of flat reflectors at depths of 300 and 600 m, in a medium of 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> import pandas as pd
    >>> depth, middle, half = np.mgrid[300:601:300, 0:1000:100, 100:301:100].reshape(3, -1)
    >>> path = np.hypot(depth, half)
    >>> slope = 1e6 * half / path / 2000
    >>> picks = pd.DataFrame({
    ...     "source_x": middle - half, "source_z": 0, "source_slope_ms_km": -slope,
    ...     "receiver_x": middle + half, "receiver_z": 0, "receiver_slope_ms_km": slope,
    ...     "time_ms": 1e3 * 2 * path / 2000, "error_ms": 1,
    ...     "source_slope_error_ms_km": 2, "receiver_slope_error_ms_km": 2,
    ... })
    >>> start = dr.SplineVelocity.of(2300, x=(-600, 1600), z=(-1000, 200), spacing=400)
    >>> found = dr.stereotomography(picks, start)
    >>> round(float(found.velocity(500, -300)), -2)
    2000.0
    >>> sorted(set(found.scatterers.z.round(-1)))
    [-600.0, -300.0]
    """
    given = SlopePicks.of(picks, position_error)
    start = starting_gradient(given, Start())[0] if start is None else start
    require(start, SplineVelocity, "a dr.SplineVelocity to start from")
    return inverted(given, picks.index, start, solver, regularizer, loss, progress).found


def inverted(
    given: SlopePicks,
    index: pd.Index,
    start: SplineVelocity,
    solver: Solver | None,
    regularizer: Penalty | None,
    loss: Loss | None,
    progress: Progress | None,
) -> Inverted:
    """Run both passes of :func:`stereotomography`. ``index`` labels the picks."""
    model, reasons = migrated(given, start)
    rows = np.flatnonzero(reasons == "")
    used = given.select(rows)
    survey = used.survey
    regularizer = layer_smoothness(start) if regularizer is None else regularizer
    problem = Problem(
        survey,
        model,
        loss=loss or Huber(),
        regularizer=default_regularizer(model, survey, regularizer),
        pick_error=float(np.median(used.seconds * used.errors)),
    )
    solver = solver or usual_solver()
    passes = [result := invert(problem, solver, progress=progress)]
    reasons[rows] = _faults(result, used)[0]
    kept = reasons[rows] == ""
    if kept.any():
        again = eased(result.problem, start, np.asarray(result.model.values()["points"])[kept])
        again = again.replace(data_weights=np.repeat(kept, 7), initial=result.unknowns)
        passes.append(result := invert(again, solver, progress=progress))
    faults, misfit = _faults(result, used)
    reasons[rows[kept]] = faults[kept]
    if not (kept := reasons[rows] == "").any():
        raise InputError("no pick fits any velocity; check the units and signs of the slopes")
    found = cast(StereoModel, result.model)
    angles = 180 - np.degrees(np.asarray(found.angles, np.float64))
    columns = {
        ("x", "z"): np.asarray(found.points, np.float64),
        ("dip_deg", "misfit"): np.column_stack([angles.mean(axis=1), misfit]),
        ("source_angle_deg", "receiver_angle_deg"): angles,
        ("source_time_ms", "receiver_time_ms"): 1e3 * np.asarray(found.one_way, np.float64),
    }
    table = pd.DataFrame(
        np.hstack(list(columns.values())), index[rows], [n for pair in columns for n in pair]
    )
    stereo = Stereo(found.velocity, table[kept], dict(Counter(reasons[reasons != ""])), result)
    residuals = np.full(given.data.shape, np.nan)
    residuals[rows] = _residuals(result, used) / UNITS
    return Inverted(stereo, reasons, residuals, tuple(passes))


def _residuals(result: Result, picks: SlopePicks) -> Floats:
    return picks.data - result.times.reshape(-1, 7) / picks.seconds


def _faults(result: Result, picks: SlopePicks) -> tuple[np.ndarray, np.ndarray]:
    """The reason to reject each pick, or an empty string, and each pick's misfit."""
    model = cast(StereoModel, result.model)
    misfit = np.linalg.norm(_residuals(result, picks) / picks.errors, axis=1)
    causes = {
        "rays that leave the model": ~model.velocity.contains(np.asarray(model.points)),
        "a misfit": ~(misfit <= _MISFIT * max(1.5 * np.median(misfit), 1.0))
        | (np.asarray(model.one_way) <= 0).any(axis=1),
    }
    return np.select(list(causes.values()), list(causes), ""), misfit
