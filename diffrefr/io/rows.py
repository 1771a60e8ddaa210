"""What every reader produces, and the checks that turn it into a survey."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from diffrefr.errors import InputError
from diffrefr.survey import Floats, Indices, Survey

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3}

# Median distance over time, m/s. Loose soil and fresh rock lie well inside, and the range spans
# less than a factor of 1000, so seconds and milliseconds cannot both pass.
_PLAUSIBLE_VELOCITY = (40.0, 10_000.0)
_MAX_COORDINATE = 1e8


@dataclass(kw_only=True)
class Rows:
    """A file's picks, one row each, before any is dropped.

    ``times`` are as written, in ``time_unit`` if the file says which. ``errors`` are in
    ``error_unit``, or else in the unit of the times. ``lines`` are the rows' line numbers.
    """

    lines: Indices
    sources: Floats
    receivers: Floats
    times: Floats
    time_unit: str | None
    source_depths: Floats
    uphole_times: Floats
    errors: Floats | None = None
    error_unit: str | None = None
    source_ids: NDArray[np.str_] | None = None
    receiver_ids: NDArray[np.str_] | None = None
    valid: NDArray[np.bool_] | None = None
    notes: list[str] = field(default_factory=list)


def to_survey(rows: Rows, name: str, time_unit: str | None) -> Survey:
    """Check the rows of the file ``name``, drop and count the unusable ones, and fix the unit."""
    far = np.abs(np.hstack([rows.sources, rows.receivers])).max(axis=1) > _MAX_COORDINATE
    for bad, cause in (
        (far, "a coordinate is too large to be in metres"),
        (rows.source_depths < 0, "the source depth is negative; depths are positive down"),
    ):
        if bad.any():
            raise InputError(f"{name} line {rows.lines[bad.argmax()]}: {cause}")

    keep, dropped = _usable(rows)
    if not keep.any():
        reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        raise InputError(f"{name} has no usable picks ({reasons})")

    notes = list(rows.notes)
    distance = np.linalg.norm(rows.sources - rows.receivers, axis=1)
    speed = float(np.median(np.hypot(distance, rows.source_depths)[keep] / rows.times[keep]))
    unit = _time_unit(speed, time_unit or rows.time_unit, name, notes)
    times = rows.times[keep] * SECONDS_PER_UNIT[unit]
    errors = None
    if rows.errors is not None:
        errors = rows.errors[keep] * SECONDS_PER_UNIT[rows.error_unit or unit]
        errors = _checked_errors(errors, times, notes)

    survey = Survey.from_arrays(
        rows.sources[keep],
        rows.receivers[keep],
        times,
        source_depths=rows.source_depths[keep],
        uphole_times=rows.uphole_times[keep],
        errors=errors,
        source_ids=None if rows.source_ids is None else rows.source_ids[keep],
        receiver_ids=None if rows.receiver_ids is None else rows.receiver_ids[keep],
    )
    offsets = survey.offsets
    if offsets.max() > 20 * np.quantile(offsets, 0.9):
        raise InputError(
            f"{name} line {rows.lines[keep][offsets.argmax()]}: an offset of {offsets.max():.0f} m "
            "is over 20 times what the other picks have, so a coordinate must be wrong"
        )
    for kind, stations in (("source", survey.sources), ("receiver", survey.receivers)):
        ids, counts = np.unique(stations.ids, return_counts=True)
        if (counts > 1).any():
            notes.append(
                f"{(counts > 1).sum()} {kind} ids, such as '{ids[counts.argmax()]}', stand at more "
                "than one position. Each position counts as a station."
            )
    return replace(survey, dropped=dropped, notes=tuple(notes))


def _usable(rows: Rows) -> tuple[NDArray[np.bool_], dict[str, int]]:
    """Which rows to keep, and the others counted under the first reason that applies."""
    offset = np.hypot(*(rows.sources - rows.receivers)[:, :2].T)
    keep = np.ones(len(offset), bool)
    dropped = {}
    for reason, bad in (
        ("marked invalid", False if rows.valid is None else ~rows.valid),
        ("zero offset", offset < 1e-6),
        ("non-positive time", rows.times <= 0),
    ):
        if count := int((keep & bad).sum()):
            dropped[reason] = count
            keep &= np.logical_not(bad)
    return keep, dropped


def _time_unit(speed: float, stated: str | None, name: str, notes: list[str]) -> str:
    """The unit of the times, given the median of distance over time as written."""
    low, high = _PLAUSIBLE_VELOCITY
    fits = [unit for unit, size in SECONDS_PER_UNIT.items() if low <= speed / size <= high]
    if stated in fits:
        return stated
    if stated is None and fits:
        velocity = speed / SECONDS_PER_UNIT[fits[0]]
        notes.append(
            f"The times have no unit and were read as {fits[0]}, which gives {velocity:.0f} m/s."
        )
        return fits[0]
    unit = stated or "s"
    advice = (
        f"if they are in {fits[0]}, pass --time-unit {fits[0]}"
        if fits
        else "times must be in s or ms, and coordinates in metres (not degrees)"
    )
    raise InputError(
        f"{name}: times read as {unit} give an apparent velocity of "
        f"{speed / SECONDS_PER_UNIT[unit]:.3g} m/s, so a unit is wrong; {advice}"
    )


def _checked_errors(errors: Floats, times: Floats, notes: list[str]) -> Floats | None:
    if (errors <= 0).any():
        notes.append("The error column was ignored, because not all of its values are positive.")
        return None
    if (share := np.median(errors / times)) > 0.2:
        notes.append(
            f"The error column is typically {share:.0%} of the time, too much for a pick error."
        )
    return errors
