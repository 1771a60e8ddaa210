"""Picking times and slopes, from local slant stacks of shot and receiver gathers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.arrays import check_count
from diffrefr.io.records.records import Records
from diffrefr.methods.stereo.line import FloatingDatum, check_line, distances, station_spacing
from diffrefr.methods.stereo.picks import COLUMNS, MAP_COLUMNS
from diffrefr.survey import Floats, Indices, ground_rows
from diffrefr.traces.picking.consistent import filled_times
from diffrefr.traces.picking.picker import pick_first_breaks
from diffrefr.traces.signals import TINY, peaks, period_of, sampled, shifted, standardized

_MOST_EVENTS = 16  # on a trace
_WINDOW = np.linspace(-0.75, 0.75, 13)  # periods
_TRACES_PER_RECEIVER, _FEWEST_TRACES = 5, 300


@dataclass(frozen=True)
class Picking:
    """The arguments of :func:`pick_slopes`. Those that are None are derived from the records."""

    muted: bool = False
    traces: int | None = None
    neighbours: int = 3
    slowest: float | None = None
    min_semblance: float = 0.7

    def __post_init__(self) -> None:
        if self.traces is not None:
            check_count(self.traces, "traces", 1)
        check_count(self.neighbours, "neighbours", 1)
        if not ((self.slowest is None or self.slowest > 0) and 0 < self.min_semblance < 1):
            raise InputError("slowest must be positive, and min_semblance between 0 and 1")


class _Stacked(NamedTuple):
    """The result of a slant stack for each event. Times are in samples."""

    slope: Floats
    semblance: Floats
    at: Floats
    leverage: float  # the slope's error is a trace's error in time over this, m
    incline: float  # of the ground


@needs_values
def pick_slopes(
    records: Records,
    *,
    muted: bool = False,
    traces: int = 1000,
    neighbours: int = 3,
    slowest: float = 1400.0,
    min_semblance: float = 0.7,
) -> pd.DataFrame:
    """Pick the times and slopes of locally coherent reflections, for stereotomography.

    At each peak of a trace's envelope, local slant stacks measure the slope of the event in the
    receiver gather and in the shot gather. Both gathers must be evenly spaced around the trace, and
    dense enough that an event moves by less than a period between traces. Apply statics to the
    records first. See :doc:`/guides/stereotomography`.

    Parameters
    ----------
    records : Records
        The shot records of one line, from `read_records`.
    muted : bool, optional
        Set this if the records hold no first arrivals. By default the first breaks are picked, and
        events up to two periods after them are ignored, because a head wave could be mistaken for a
        reflection.
    traces : int, optional
        The largest number of traces to pick on, drawn from all along the line. Default: 1000.
    neighbours : int, optional
        The number of traces on each side of a trace in each slant stack. Default: 3.
    slowest : float, optional
        The lowest apparent velocity to scan, in m/s. Default: 1400.
    min_semblance : float, optional
        The semblance that an event must reach in both slant stacks, between 0 and 1. Default: 0.7.

    Returns
    -------
    pandas.DataFrame
        A row for each event, to pass to `stereotomography`. Each ``source_`` column has a
        ``receiver_`` counterpart.

        - ``source_x``, ``source_z``: the distance along the line and the elevation, in m.
        - ``time_ms``, ``error_ms``: the two-way time and its standard deviation.
        - ``source_slope_ms_km``, ``source_slope_error_ms_km``: the derivative of the time as the
          source moves toward larger x, and its standard deviation.
        - ``source_incline``: the slope dz/dx of the line of stations at the source.
        - ``semblance``: the lower of the event's two semblances.

    Raises
    ------
    InputError
        If the survey is 3D, no trace has enough neighbours, or no event is coherent enough.

    Examples
    --------
    The reflectors are flat, so the source slope and the receiver slope nearly cancel:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> picks = dr.pick_slopes(dr.read_records("line.sgy"), traces=40)
    >>> round(len(picks) / 40)  # reflections on each trace
    4
    >>> bool(abs(picks.source_slope_ms_km + picks.receiver_slope_ms_km).median() < 10)
    True
    """
    require(records, Records, "records, as from dr.read_records,")
    picking = Picking(muted, traces, neighbours, slowest, min_semblance)
    return picked(records, picking)[0][[*COLUMNS, "semblance"]]


def picked(
    records: Records,
    picking: Picking,
    datum: FloatingDatum | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[pd.DataFrame, Picking]:
    """Pick times and slopes, after shifting the traces to a floating datum if one is given.

    Returns the table of :func:`pick_slopes` with the stations' map coordinates added, and the
    settings with the values that were derived from the records.
    """
    check_line(records)
    survey, time, neighbours = records.survey, records.common_times(), picking.neighbours
    xy, ends = survey.ground.xy, ground_rows(survey)
    z = np.r_[survey.sources.points.z, survey.receivers.points.z]
    section = np.column_stack([distances(xy), z if datum is None else datum.elevation])
    places = [section[index] for index in ends]
    live = np.flatnonzero(records.fields["live"])
    # The slope by the source's place is seen in a receiver's gather, and the other way round.
    groups = [
        _flanked(live, index, place[:, 0], neighbours)
        for index, place in zip(ends[::-1], places, strict=True)
    ]
    usable = np.intersect1d(groups[0][:, neighbours], groups[1][:, neighbours])
    if not len(usable):
        raise InputError(
            f"no trace has {neighbours} neighbours on each side in both its shot gather and its "
            "receiver gather; ask for fewer neighbours"
        )
    traces = picking.traces or max(_TRACES_PER_RECEIVER * len(survey.receivers), _FEWEST_TRACES)
    chosen = np.sort(np.random.default_rng(0).permutation(usable)[:traces])
    groups = [group[np.searchsorted(group[:, neighbours], chosen)] for group in groups]
    interval, period = time[1] - time[0], period_of(standardized(records.read(chosen[:200])))

    shifts = np.zeros(records.traces) if datum is None else datum.shifts / interval

    def panel(rows: Indices) -> np.ndarray:
        samples = standardized(records.read(rows))
        return _analytic(samples if datum is None else shifted(samples, shifts[rows]), period)

    # An event slower than this moves by over a period between traces, so it is spatially aliased.
    slowest = station_spacing(survey) / (period * interval)
    found, earliest = [], np.zeros(records.traces) - time[0] / interval
    if not picking.muted:
        breaks = filled_times(survey, pick_first_breaks(records).times)
        earliest = (breaks - time[0]) / interval + 2 * period + shifts
        speeds = survey.offsets[live] / np.maximum(breaks[live], interval)
        slowest = max(slowest, float(np.median(speeds)) / 2)
    slowest = picking.slowest or slowest
    for done, (row, *around) in enumerate(zip(chosen, *groups, strict=True), 1):
        if progress is not None:
            progress(done, len(chosen))
        panels = [panel(rows) for rows in around]
        events = _events(np.abs(panels[0][neighbours]), period)
        if not len(events := events[events > earliest[row]]):
            continue
        source, receiver = (
            _slant_stack(each, place[rows] - place[row], events, period, 1 / slowest / interval)
            for each, place, rows in zip(panels, places, around, strict=True)
        )
        semblance = np.minimum(source.semblance, receiver.semblance)
        jitter = interval * period * np.hypot(np.sqrt(1 / (semblance + TINY) - 0.999) / 9, 0.01)
        values = (
            *places[0][row],
            *places[1][row],
            1e3 * (time[0] + interval * (source.at + receiver.at) / 2),
            *(1e6 * interval * end.slope for end in (source, receiver)),
            1e3 * np.maximum(jitter, interval * period / 20),
            *(1e6 * jitter / end.leverage for end in (source, receiver)),
            source.incline,
            receiver.incline,
            semblance,
            *xy[ends[0][row]],
            *xy[ends[1][row]],
        )
        events = np.column_stack(np.broadcast_arrays(*values))
        found.append(events[(semblance >= picking.min_semblance) & (values[4] > 0)])
    if not sum(map(len, found)):
        raise InputError(f"no event of {records.name} has a semblance of {picking.min_semblance:g}")
    table = pd.DataFrame(np.concatenate(found), columns=[*COLUMNS, "semblance", *MAP_COLUMNS])
    return table, replace(picking, traces=len(chosen), slowest=float(slowest))


def _flanked(rows: Indices, gather: Indices, place: Floats, count: int) -> Indices:
    """Find runs of ``2 * count + 1`` neighbouring traces in a gather, sorted by their middle trace.
    That trace must be near the run's centre, so that an event's curvature does not bias its slope.
    """
    rows = rows[np.lexsort((place[rows], gather[rows]))]
    runs = rows[np.arange(max(len(rows) - 2 * count, 0))[:, None] + np.arange(2 * count + 1)]
    apart = place[runs] - place[runs[:, [count]]]
    centred = np.abs(apart.mean(axis=1)) < 0.1 * apart.std(axis=1)
    runs = runs[(gather[runs[:, 0]] == gather[runs[:, -1]]) & centred]
    return runs[np.argsort(runs[:, count])]


def _analytic(traces: np.ndarray, period: float) -> np.ndarray:
    """The analytic signal, without the low frequencies that would give each event's envelope a long
    and coherent tail."""
    return signal.hilbert(traces - ndimage.gaussian_filter1d(traces, period / 2)).astype(
        np.complex64
    )


def _events(envelope: Floats, period: float) -> Floats:
    """The highest peaks of an envelope, without those that noise makes on the flank of another."""
    at = signal.find_peaks(envelope, height=1.5 * np.median(envelope), distance=period)[0]
    at = at[signal.peak_prominences(envelope, at)[0] > envelope[at] / 2]
    return np.sort(at[np.argsort(-envelope[at])[:_MOST_EVENTS]]).astype(np.float64)


def _slant_stack(
    panel: np.ndarray, apart: Floats, events: Floats, period: float, steepest: float
) -> _Stacked:
    """The slope of highest semblance through each event, by a coarse scan and then a fine one."""
    distance, slope, step = (
        apart[:, 0],
        np.zeros(len(events)),
        period / 8 / np.abs(apart[:, 0]).max(),
    )
    each = np.arange(len(events))
    for reach, size in ((int(steepest / step) + 1, step), (4, step / 4)):
        trials = slope[:, None] + size * np.arange(-reach, reach + 1)
        place = distance[:, None, None, None] * trials[..., None] + period * _WINDOW
        place = place + events[:, None, None]
        pieces = sampled(panel, place.reshape(len(panel), -1)).reshape(place.shape)
        power = np.abs(pieces.mean(axis=0)) ** 2
        semblance = power.sum(axis=-1) / ((np.abs(pieces) ** 2).mean(axis=0).sum(axis=-1) + TINY)
        slope, best = trials[:, 0] + size * peaks(semblance), semblance.argmax(axis=1)
    at = events + period * np.interp(peaks(power[each, best]), np.arange(len(_WINDOW)), _WINDOW)
    leverage = float(np.linalg.norm(distance))
    quality = np.minimum(semblance[each, best], 1.0) * (np.abs(slope) < steepest)
    quality *= np.abs(at - events) < period / 4  # or else it was noise on an event's flank
    return _Stacked(slope, quality, at, leverage, float(distance @ apart[:, 1]) / leverage**2)
