"""Law and Trad's (2018) loop, in which reflection residual statics correct the refraction model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.invert import Progress, invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import Solver
from diffrefr.io.geometry import KINDS
from diffrefr.io.records.records import Records
from diffrefr.io.station_table import station_table
from diffrefr.methods.feedback.reweighting import data_weights, smoothed, weighted_model
from diffrefr.models.base import floats, traveltimes
from diffrefr.models.families import family_of
from diffrefr.models.time_terms import TERMS
from diffrefr.qc.layout import receiver_lines
from diffrefr.statics.datum import station_statics
from diffrefr.survey import Floats, Survey, ground_rows
from diffrefr.traces.matching import by_traces
from diffrefr.traces.reflection.stacking import Stack, stack

_IMPROVEMENT = 1.005  # of the stack's power, that is worth another round


@dataclass(frozen=True, eq=False, repr=False)
class Feedback:
    """The result of :func:`reflection_feedback`, whose docstring describes the attributes."""

    result: Result
    history: pd.DataFrame
    statics: pd.DataFrame
    first: Stack | None
    stack: Stack | None
    residuals: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Feedback: {self.history.accepted.sum() - 1} rounds accepted>"


class Rules(NamedTuple):
    """The arguments of :func:`reflection_feedback` on its loop."""

    rounds: int = 8
    smoothing: float | None = None
    thickness_share: float = 0.5
    deviations: float = 2.0
    velocities: ArrayLike | None = None
    max_residual: float | None = None

    def check(self) -> None:
        if self.rounds < 1 or not 0 <= self.thickness_share <= 1:
            raise InputError("feedback needs at least one round, and a thickness share from 0 to 1")
        if not (
            self.deviations > 0 and 0 < (1 if self.smoothing is None else self.smoothing) < math.inf
        ):
            raise InputError("the smoothing length and the deviations must be positive")


@needs_values
def reflection_feedback(
    problem: Problem,
    records: Records | None = None,
    solver: Solver | None = None,
    *,
    datum: float,
    replacement_velocity: float,
    base_elevation: float | None = None,
    residuals: pd.DataFrame | None = None,
    rounds: int = 8,
    smoothing: float | None = None,
    thickness_share: float = 0.5,
    deviations: float = 2.0,
    velocities: ArrayLike | None = None,
    max_residual: float | None = None,
    progress: Progress | None = None,
) -> Feedback:
    """Improve a refraction model with the residual statics of the reflections.

    Errors in the model, such as those from cycle-skipped picks, leave residual statics in the
    stack. Each round smooths those residuals, turns them into model weights and data weights, and
    inverts again. A round is accepted if it raises the stack power, and the loop continues while
    the gain is at least 0.5%. See :doc:`/guides/reflections`.

    Parameters
    ----------
    problem : Problem
        The first-break inversion, with a layered or a grid model.
    records : Records, optional
        Shot records with reflections, from `read_records`. Give these, `residuals`, or both.
    solver : Solver, optional
        The solver of every inversion. Default: as for `invert`.
    datum : float
        The elevation of the datum, in m.
    replacement_velocity : float
        The velocity between the base of the statics and the datum, in m/s.
    base_elevation : float, optional
        The elevation of a flat base for the statics, in m. Default: as for `station_statics`.
    residuals : pandas.DataFrame, optional
        Residual statics from another processing system, for the first round. The columns are
        ``kind`` (source or receiver), ``x``, ``y`` and ``residual_ms``. The residuals must have
        been estimated after applying this problem's statics, and are added to trace times. Without
        `records` there is one round, which no stack checks. Default: estimated from the records.
    rounds : int, optional
        The largest number of rounds. Default: 8.
    smoothing : float, optional
        The length over which the residual statics are averaged, in m. Default: 31 receiver
        spacings.
    thickness_share : float, optional
        The fraction of each change in the statics that is assigned to thickness, from 0 to 1. The
        rest is assigned to slowness. Default: 0.5.
    deviations : float, optional
        A pick is left out if it lies more than this many standard deviations from the weighted
        model, at a station whose smoothed residual static exceeds half the pick error. Default: 2.
    velocities : array_like, shape (n, 2), optional
        Rows of a two-way time in s and a stacking velocity in m/s. Default: picked from the
        semblance once, and then held fixed.
    max_residual : float, optional
        The largest residual static of one station, in s. Default: 0.6 of the dominant period.
    progress : callable, optional
        Called during each inversion, as for `invert`.

    Returns
    -------
    Feedback
        An object with these attributes:

        - ``result`` (Result): the inversion of the last accepted round.
        - ``statics`` (pandas.DataFrame): its statics at the stations of the picks, as from
          `station_statics`.
        - ``first``, ``stack``: the stacks before and after feedback, as from `stack`. They are None
          without records.
        - ``history`` (pandas.DataFrame): a row for each ``round``, where round 0 is the plain
          inversion. It has the ``stack_power``, the RMS ``residual_ms`` of the smoothed residual
          statics that were fed in, the number of picks ``left_out``, the ``rms_ms`` of the other
          picks, and whether the round was ``accepted``.
        - ``residuals`` (pandas.DataFrame): the residual statics after round 0, with their
          ``smoothed_ms``.

    References
    ----------
    Law and Trad (2018), Geophysics 83(6), which is also chapter 4 of Law (2021), thesis, University
    of Calgary.

    Examples
    --------
    One round, with a table of residual statics in place of records:

    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> datum = {"datum": 100, "replacement_velocity": 2000}
    >>> residuals = dr.station_statics(start, survey, **datum).assign(residual_ms=0.2)
    >>> found = dr.reflection_feedback(dr.Problem(survey, start), residuals=residuals, **datum)
    >>> found.history[["round", "residual_ms", "accepted"]]
       round  residual_ms  accepted
    0      0          NaN      True
    1      1          0.2      True
    """
    require(problem, Problem, "a dr.Problem")
    rules = Rules(rounds, smoothing, thickness_share, deviations, velocities, max_residual)
    check_inputs(problem, records, residuals, rules)
    level = {
        "datum": datum,
        "replacement_velocity": replacement_velocity,
        "base_elevation": base_elevation,
    }
    first = invert(problem, solver, progress=progress)
    return run_feedback(
        problem,
        first,
        lambda p: invert(p, solver, progress=progress),
        records,
        residuals,
        level,
        rules,
    )


def check_inputs(
    problem: Problem, records: Records | None, residuals: pd.DataFrame | None, rules: Rules
) -> None:
    rules.check()
    if (family := family_of(problem.start)).reweighted is None:
        raise InputError(f"feedback cannot reweight a {family.name} model; use layers or a grid")
    if records is not None:
        require(records, Records, "records, as from dr.read_records,")
    elif residuals is None:
        raise InputError("feedback needs shot records, or a table of residual statics")
    if residuals is not None:
        if absent := {"kind", "x", "y", "residual_ms"} - set(residuals.columns):
            raise InputError(f"the residual statics have no column {sorted(absent)[0]}")
        numbers = residuals[["x", "y", "residual_ms"]].to_numpy(float)
        if set(residuals.kind) != set(KINDS) or not np.isfinite(numbers).all():
            raise InputError("the residual statics need sources and receivers, with finite values")
        xy = problem.survey.ground.xy
        if (
            np.abs(np.median(numbers[:, :2], axis=0) - xy.mean(axis=0)) > np.ptp(xy, axis=0).max()
        ).any():
            raise InputError("the residual statics lie far from the picks; check their coordinates")


def run_feedback(
    problem: Problem,
    result: Result,
    solve: Callable[[Problem], Result],
    records: Records | None,
    residuals: pd.DataFrame | None,
    datum: dict[str, Any],
    rules: Rules,
) -> Feedback:
    """The rounds that follow ``result``, the plain inversion of ``problem``."""
    survey: Survey = _on_host(problem.survey)
    length = (
        rules.smoothing or 31 * receiver_lines(survey.receivers, survey.dimensions == 2).spacing
    )
    velocities = rules.velocities

    def stacked(of: Result, with_residuals: bool) -> Stack:
        assert records is not None
        table = station_statics(of.model, records.survey, **datum)
        return stack(
            records,
            table,
            velocities=velocities,
            residuals=with_residuals,
            max_residual=rules.max_residual,
        )

    first = best = None
    if records is not None:
        sought = stacked(result, True)
        velocities = sought.velocities  # held, so that the powers compare
        first = best = stacked(result, False)
        residuals = sought.residuals if residuals is None else residuals
    assert residuals is not None
    given = np.asarray(problem.data_weights, np.float64)
    rows = [_row(0, result, best, np.nan, given, True)]
    suspect, shown = (
        np.zeros(len(survey), bool),
        residuals.assign(smoothed_ms=1e3 * _smoothed(residuals, residuals, length)),
    )

    for number in range(1, (1 if records is None else rules.rounds) + 1):
        assert residuals is not None
        change = _smoothed(residuals, station_table(survey), length)
        by_pick = np.abs(change[np.stack(ground_rows(survey))])
        suspect |= by_pick.max(axis=0) > 0.5 * float(result.problem.pick_error)  # type: ignore[arg-type]
        trial = solve(_weighted(problem, result, survey, change, suspect, length, datum, rules))
        after = None if records is None else stacked(trial, False)
        gain = after.power / best.power if after and best else math.inf
        rows.append(_row(number, trial, after, np.sqrt(np.mean(change**2)), given, gain > 1))
        if gain > 1:
            result, best = trial, after
        if gain < _IMPROVEMENT or records is None:
            break
        residuals = stacked(result, True).residuals
    statics = station_statics(result.model, survey, **datum)
    return Feedback(result, pd.DataFrame(rows), statics, first, best, shown)


def _on_host(survey: Survey) -> Survey:
    return jax.tree.map(
        lambda a: np.asarray(a, np.float64 if a.dtype.kind == "f" else None), survey
    )


def _smoothed(residuals: pd.DataFrame, at: pd.DataFrame, length: float) -> Floats:
    """The smoothed residual statics at some stations, s. Sources and receivers are smoothed
    separately, since a picking error may affect only one kind."""
    values = np.zeros(len(at))
    for kind in KINDS:
        known, mine = residuals[residuals.kind == kind], (at.kind == kind).to_numpy()
        field = smoothed(
            known[["x", "y"]].to_numpy(float), known.residual_ms.to_numpy(float) / 1e3, length
        )
        values[mine] = field(at.x.to_numpy(float)[mine], at.y.to_numpy(float)[mine])
    return values


def _weighted(
    problem: Problem,
    last: Result,
    survey: Survey,
    change: Floats,
    suspect: np.ndarray,
    length: float,
    datum: dict[str, Any],
    rules: Rules,
) -> Problem:
    """Build the next round's problem, from the last model with each total static changed.

    The earth model absorbs the change that shots and receivers share, and the long-wavelength part
    of the time terms. The time terms absorb the rest, but only while the picks are being judged.
    """
    model = last.model
    terms = np.concatenate([np.asarray(t, np.float64) for t in model.station_delays(survey)])
    field = smoothed(survey.ground.xy, change - terms, length)
    weighted, factors = weighted_model(model, field, datum, rules.thickness_share)
    gained = (
        station_statics(weighted, survey, **datum).static_ms
        - station_statics(model, survey, **datum).static_ms
    )
    delays = gained.to_numpy() / 1e3 - change + terms
    if timed := TERMS[0] in model.parameters():
        begun = problem.start.values()
        weighted = weighted.with_values({name: begun[name] for name in TERMS})
    earth_times = np.asarray(traveltimes(weighted.earth, survey), np.float64)
    left = survey.times - earth_times
    left -= timed * by_traces(survey, delays)
    given = np.asarray(problem.data_weights, np.float64)
    kept = data_weights(np.nan_to_num(left), suspect, given > 0, rules.deviations)
    return problem.restarted(weighted, {n: floats(w) for n, w in factors.items()}).replace(
        data_weights=given * kept
    )


def _row(
    number: int, result: Result, found: Stack | None, size: float, given: Floats, accepted: bool
) -> dict[str, Any]:
    used = np.asarray(result.problem.data_weights) > 0
    left = (np.asarray(result.problem.survey.times) - result.times)[used]
    return {
        "round": number,
        "stack_power": np.nan if found is None else found.power,
        "residual_ms": 1e3 * size,
        "left_out": int(np.sum((given > 0) & ~used)),
        "rms_ms": 1e3 * float(np.sqrt(np.mean(left**2))),
        "accepted": accepted,
    }
