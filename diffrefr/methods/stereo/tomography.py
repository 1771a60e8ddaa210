"""From slope picks to a velocity and scatter points, by the same problem as first breaks."""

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
    """Attributes:
    velocity: What was found.
    scatterers: For each pick that was kept, under its index in their table: ``x``, ``z``,
        ``dip_deg`` (positive where it deepens toward larger x), ``source_angle_deg`` and
        ``receiver_angle_deg`` (from straight up, toward larger x), ``source_time_ms``,
        ``receiver_time_ms`` and ``misfit`` (in errors).
    rejected: How many were not, by reason.
    result: Of the last inversion, with its ``status``, ``history`` and ``problem``.
    """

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
    """Invert times and slopes for the velocity, and for each pick's scatter point, angles and
    one-way times. Picks that do not fit are then left out, and the rest are inverted again with
    the velocity free to change faster across the reflectors.

    Args:
        picks: As from :func:`pick_slopes`.
        start: Default: the constant gradient that their moveouts suggest.
        solver, progress: As for :func:`invert`.
        regularizer: Terms on ``"velocity"``, in place of its smoothness.
        loss: Default: :class:`Huber`.
        position_error: Within which a ray should end at its station, m.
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
    """Why each pick cannot be kept, if so, and its misfit."""
    model = cast(StereoModel, result.model)
    misfit = np.linalg.norm(_residuals(result, picks) / picks.errors, axis=1)
    causes = {
        "rays that leave the model": ~model.velocity.contains(np.asarray(model.points)),
        "a misfit": ~(misfit <= _MISFIT * max(1.5 * np.median(misfit), 1.0))
        | (np.asarray(model.one_way) <= 0).any(axis=1),
    }
    return np.select(list(causes.values()), list(causes), ""), misfit
