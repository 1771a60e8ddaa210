"""The checks that turn a file's rows into a survey."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffrefr.errors import InputError
from diffrefr.io.lines import number
from diffrefr.io.reading import SECONDS_PER_UNIT, Reading
from diffrefr.io.rows import End, Rows
from diffrefr.io.water import on_the_bed
from diffrefr.survey import Floats, Indices, Stations, Survey, distinct_stations

DEGREES_ADVICE = (
    "Project them to metres first, to UTM for example, with pyproj or QGIS: offsets need a "
    "map grid, not degrees"
)
# Median distance over time, m/s. Loose soil and fresh rock lie well inside, and the range spans
# less than a factor of 1000, so no two units of time can both pass.
_PLAUSIBLE_VELOCITY = (40.0, 10_000.0)
WILD_OFFSET = 20  # times the others, from which a coordinate is taken to be wrong
_MAX_COORDINATE = 1e8
_NO_ELEVATION = (-999.0, -999.25, -999.9, -9999.0, -99999.0, -32768.0, 9999.0, 99999.0)
_LEAST_RISE = 0.5  # m, between a shot and a receiver at one place, for their pick to count
_SAMPLE = 50_000  # rows, for a median


def to_survey(rows: Rows, name: str, reading: Reading) -> Survey:
    """Check the rows of the file ``name``, drop and count the unusable ones, and fix the unit."""
    check_stations(
        rows.sources,
        rows.receivers,
        lambda row, cause: InputError(f"{name} line {rows.lines[row]}: {cause}"),
    )
    water = None
    if reading.surface != "stations":
        shots, phones, water = on_the_bed(rows.sources, rows.receivers, name)
        rows = replace(rows, sources=shots, receivers=phones)
    offset = np.sqrt(
        (rows.sources.x - rows.receivers.x) ** 2 + (rows.sources.y - rows.receivers.y) ** 2
    )
    keep, dropped = _usable(rows, offset, reading)
    if not keep.any():
        reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        raise InputError(f"{name} has no usable picks ({reasons})")
    kept = np.flatnonzero(keep) if dropped else slice(None)
    shots, phones = rows.sources.take(kept), rows.receivers.take(kept)
    offset, times, lines = offset[kept], rows.times[kept], rows.lines[kept]

    some = slice(None, None, 1 + len(times) // _SAMPLE)
    rise = _rise(shots, phones, some)
    distance = np.hypot(offset[some], rise)
    _check_offsets(offset, distance, shots, lines, name)
    _check_marker(times, lines, name)
    with np.errstate(over="ignore"):
        speed = float(np.median(distance / times[some]))
    notes, warnings = list(rows.notes), list[str]()
    unit = _time_unit(speed, max(offset.max(), distance.max()), rows, reading, name, notes)
    times = times * SECONDS_PER_UNIT[unit]
    errors = None
    if rows.errors is not None:
        errors = rows.errors[kept] * SECONDS_PER_UNIT[rows.error_unit or unit]
        errors = _checked_errors(errors, times, notes, warnings)
    with ThreadPoolExecutor(2) as pool:
        (sources, source_index), (receivers, receiver_index) = pool.map(
            stations_of, (shots, phones)
        )
    return Survey(
        sources,
        receivers,
        source_index,
        receiver_index,
        times,
        errors,
        dropped,
        tuple(notes),
        tuple(warnings),
        water,
        tuple(map(tuple, rows.topography.tolist())),
    )


def stations_of(end: End) -> tuple[Stations, Indices]:
    return distinct_stations((end.x, end.y, end.z), end.depth, end.uphole_time, end.ids)


def reversed_shots(survey: Survey, along: Floats) -> Survey:
    """Each shot in the place of its counterpart from the other end of the line."""
    order, other = np.argsort(along, kind="stable"), np.empty(len(along), int)
    other[order] = order[::-1]
    ground = survey.sources.ground
    ground = replace(ground, local=ground.local[other], z=ground.z[other])
    return replace(survey, sources=replace(survey.sources, ground=ground))


def check_stations(sources: End, receivers: End, refusal: Callable[[int, str], InputError]) -> None:
    """Refuse a missing or impossible value. ``refusal`` makes the error for a row and a cause."""

    def refuse(bad: NDArray[np.bool_], cause: str) -> None:
        if bad.any():
            raise refusal(int(bad.argmax()), cause)

    for end in (sources, receivers):
        for values in (end.x, end.y, end.z, end.depth):
            low, high = values.min(), values.max()
            if not max(-low, high) <= _MAX_COORDINATE:
                refuse(np.isnan(values), "a coordinate is missing")
                refuse(abs(values) > _MAX_COORDINATE, "a coordinate is too large to be in metres")
        for level in {end.z.min(), end.z.max()}.intersection(_NO_ELEVATION):
            if abs(level - np.median(end.z)) > 500:
                refuse(end.z == level, f"an elevation of {level:g} marks a missing one; fill it in")
    for kind, end in (("source", sources), ("receiver", receivers)):
        refuse(end.depth < 0, f"the {kind} depth is negative; depths are positive down")
        water = np.broadcast_to(end.water_depth, end.z.shape)
        refuse(~(water >= 0), f"the water depth at the {kind} is negative; it is positive down")


def _rise(sources: End, receivers: End, rows: Any) -> Floats:
    """The height of each source over its receiver, m."""
    return sources.z[rows] - sources.depth[rows] - receivers.z[rows] + receivers.depth[rows]


def _usable(
    rows: Rows, offset: Floats, reading: Reading
) -> tuple[NDArray[np.bool_], dict[str, int]]:
    """Which rows to keep, and the others counted under the first reason that applies."""
    keep, dropped = np.ones(len(offset), bool), {}
    together = offset < 1e-6
    stacked = np.flatnonzero(together)
    together[stacked] = np.abs(_rise(rows.sources, rows.receivers, stacked)) < _LEAST_RISE
    marked = np.isin(rows.times, [number(marker) for marker in reading.markers])
    for reason, bad in (
        ("marked invalid", False if rows.valid is None else ~rows.valid),
        ("no pick", np.isnan(rows.times) | marked),
        ("zero offset", together),
        ("non-positive time", rows.times <= 0),
    ):
        if count := int((keep & bad).sum()):
            dropped[reason] = count
            keep &= np.logical_not(bad)
    return keep, dropped


def _check_offsets(offset: Floats, distance: Floats, shots: End, lines: Indices, name: str) -> None:
    """``distance`` is straight from the source to the receiver, for some of the picks."""
    usual = np.quantile(offset[:: 1 + len(offset) // _SAMPLE], 0.9)
    x, y = np.abs(shots.x).max(), np.abs(shots.y).max()
    if 0 < usual < 0.2 and max(x, y) <= 360 and min(x, y) <= 90:
        raise InputError(
            f"{name}: the coordinates look like longitude and latitude, as offsets are about "
            f"{usual:.2g}. {DEGREES_ADVICE}. If they are in km, pass --length-unit km"
        )
    if offset.max() > WILD_OFFSET * np.quantile(distance, 0.9):
        raise InputError(
            f"{name} line {lines[offset.argmax()]}: an offset of {offset.max():.0f} m "
            f"is over {WILD_OFFSET} times what the other picks have, so a coordinate must be wrong"
        )


def _check_marker(times: Floats, lines: Indices, name: str) -> None:
    """Refuse a latest time that looks like a missing-pick marker: far beyond the rest, and all
    nines or repeated."""
    latest = times.max()
    runner_up, written = times.max(initial=0.0, where=times < latest), f"{latest:.10g}"
    if not 0 < 3 * runner_up <= latest:
        return
    if (times == latest).sum() > 1 or re.fullmatch(r"9[9.]{2,}", written) or latest > 1e9:
        raise InputError(
            f"{name} line {lines[times.argmax()]}: a time of {written} is far beyond the others; "
            f"if it marks a missing pick, pass --missing {written}"
        )


def _time_unit(
    speed: float, reach: float, rows: Rows, reading: Reading, name: str, notes: list[str]
) -> str:
    """The unit of the times, given the median of distance over time as written."""
    low, high = _PLAUSIBLE_VELOCITY
    fit = next((u for u, size in SECONDS_PER_UNIT.items() if low <= speed / size <= high), None)
    stated, usual = reading.time_unit or rows.time_unit, rows.usual_time_unit
    if fit is not None and fit == (stated or usual):
        return fit
    # Kilometres and seconds give the same ratio as metres and milliseconds.
    maybe_km = bool(reach < 10) and reading.length_unit is None and fit != "s"
    if fit is not None and stated is None and not maybe_km:
        why = f"are usually in {usual} in this format, but" if usual else "have no unit and"
        velocity = speed / SECONDS_PER_UNIT[fit]
        notes.append(f"The times {why} were read as {fit}, which gives {velocity:.0f} m/s.")
        return fit
    unit, advice = stated or usual or "s", "state the right one with --time-unit or --length-unit"
    if fit is not None:
        advice = f"if they are in {fit}, pass --time-unit {fit}"
        advice += ", and if lengths are in km, --length-unit km" * maybe_km
    raise InputError(
        f"{name}: times read as {unit} give an apparent velocity of "
        f"{speed / SECONDS_PER_UNIT[unit]:.3g} m/s, so a unit is wrong; {advice}"
    )


def _checked_errors(
    errors: Floats, times: Floats, notes: list[str], warnings: list[str]
) -> Floats | None:
    if not ((errors > 0) & np.isfinite(errors)).all():
        notes.append("The error column was ignored, because not all of its values are positive.")
        return None
    if (share := np.median(errors / times)) > 0.2:
        warnings.append(
            f"The error column is typically {share:.0%} of the time, too much for a pick error: "
            "it may be relative, or a placeholder. Its absolute size is not used; it only "
            "weights the picks relative to each other."
        )
    return errors
