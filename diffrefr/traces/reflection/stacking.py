"""From records and statics to a stack."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.records.records import Records
from diffrefr.io.station_table import station_table
from diffrefr.survey import Floats, Indices
from diffrefr.traces.matching import SAME_PLACE, by_traces, station_values
from diffrefr.traces.reflection.bins import Bins, midpoint_bins
from diffrefr.traces.reflection.moveout import Source, Velocities
from diffrefr.traces.reflection.residuals import residual_statics
from diffrefr.traces.reflection.semblance import Spectrum, picked_velocities, velocity_spectrum

_COHERENT = 1.25  # times the power of unrelated traces


@dataclass(frozen=True, eq=False, repr=False)
class Stack:
    """A common-midpoint stack. :func:`stack` describes the public attributes."""

    traces: np.ndarray
    time: Floats
    velocities: Floats
    power: float
    bins: Bins
    spectrum: Spectrum | None
    residuals: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Stack: {len(self.traces)} midpoints, power {self.power:.3f}>"

    @property
    def xy(self) -> Floats:
        return self.bins.xy

    @property
    def fold(self) -> np.ndarray:
        return self.bins.fold


def velocity_table(found: Stack) -> pd.DataFrame:
    return pd.DataFrame(found.velocities * [1e3, 1], columns=["time_ms", "velocity"])


@needs_values
def stack(
    records: Records,
    statics: pd.DataFrame | None = None,
    *,
    velocities: ArrayLike | None = None,
    residuals: bool = False,
    max_residual: float | None = None,
    bin_size: float | None = None,
    column: str = "total_ms",
    within: float = SAME_PLACE,
) -> Stack:
    """Make a common-midpoint stack of shot records, to judge a set of statics.

    The traces are sorted into midpoint bins, balanced by automatic gain control, corrected for
    statics and normal moveout, muted and summed. One velocity function serves the whole survey.
    There is no filtering, deconvolution or migration. See :doc:`/guides/reflections`.

    Parameters
    ----------
    records : Records
        The shot records, from `read_records`.
    statics : pandas.DataFrame, optional
        The statics to add to the trace times, as from `station_statics`. Default: none.
    velocities : array_like, shape (n, 2), optional
        Rows of a two-way time in s and a stacking velocity in m/s, in order of time. Default:
        picked from the semblance.
    residuals : bool, optional
        Also estimate and apply surface-consistent residual statics, by maximizing the stack power
        (Ronen and Claerbout, 1985). Default: False.
    max_residual : float, optional
        The largest residual static of one station, in s, up to 0.5. Default: 0.6 of the dominant
        period.
    bin_size : float, optional
        The side of a midpoint bin, in m. Default: half the receiver spacing along the lines, and
        for a 3D survey half the shot spacing across them.
    column : str, optional
        The column of `statics` to use, in ms. Default: ``"total_ms"``.
    within : float, optional
        The largest distance between a trace's station and its match in `statics`, in m. Default:
        0.5.

    Returns
    -------
    Stack
        An object with these attributes:

        - ``traces`` (numpy.ndarray): one row of samples for each midpoint bin.
        - ``time`` (numpy.ndarray): the two-way time of each sample from the datum, in s.
        - ``xy`` (numpy.ndarray): the centre of each bin, in m.
        - ``fold`` (numpy.ndarray): the number of traces that were summed in each bin.
        - ``velocities`` (numpy.ndarray): the stacking velocities that were used, as rows of a time
          in s and a velocity in m/s.
        - ``power`` (float): the fraction of the traces' energy that adds up coherently, from 0 to
          1. Compare it between stacks with the same velocities.
        - ``residuals`` (pandas.DataFrame or None): the residual statics, if they were estimated,
          with ``kind``, ``id``, ``x``, ``y``, ``elevation`` and ``residual_ms``.
        - ``warnings`` (tuple of str): reasons to doubt the stack.

    See Also
    --------
    reflection_feedback : Use residual statics to improve the refraction model.

    Examples
    --------
    With the right statics, the four synthetic reflectors are found at their times from the datum:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> statics = dr.station_statics(earth, survey, datum=0, replacement_velocity=2200)
    >>> section = dr.stack(dr.read_records("line.sgy"), statics)
    >>> section.velocities[:, 0].round(2).tolist()
    [0.25, 0.42, 0.6, 0.78]
    >>> int(section.fold.max()), round(section.power, 1)
    (12, 0.8)
    """
    require(records, Records, "records, as from dr.read_records,")
    if max_residual is not None and not 0 < max_residual <= 0.5:
        raise InputError(
            f"the largest residual static must be up to 500 ms, not {max_residual:g} s"
        )
    survey, live = records.survey, records.fields["live"]
    bins = midpoint_bins(survey, live, bin_size)
    if bins.fold.max() < 2:
        raise InputError("no two traces share a midpoint, so there is nothing to stack")
    given = None if velocities is None else Velocities.checked(velocities)
    by_station = np.zeros(len(survey.ground.z))
    if statics is not None:
        if records.fields["applied"][live].any():
            raise InputError(
                f"{records.name} has had statics applied; stack it without giving statics"
            )
        by_station = station_values(survey, statics, column, within)
    by_trace = by_traces(survey, by_station)
    source = Source(records, by_trace, float(by_trace[live].mean()))

    def analysed() -> tuple[Spectrum | None, Velocities]:
        if given is not None:
            return None, given
        return (spectrum := velocity_spectrum(source, bins)), picked_velocities(spectrum)

    (spectrum, speeds), table = analysed(), None
    if residuals:
        found = residual_statics(source, bins, speeds, max_residual or 0.6 * source.period)
        source = replace(source, statics=by_trace + by_traces(survey, found))
        (spectrum, speeds), table = analysed(), station_table(survey, residual_ms=1e3 * found)
    traces, fold, power, chance = _summed(source, bins, speeds)
    bins = replace(bins, fold=fold)  # without traces whose samples show that they are dead
    warnings = (
        f"Unrelated traces would give a stack power of {chance:.3f}, which this stack barely "
        "exceeds, if at all. Reflections are weak or absent, so picked velocities and residual "
        "statics may mean nothing.",
    ) * (power < _COHERENT * chance)
    return Stack(
        traces, source.time, np.column_stack(speeds), power, bins, spectrum, table, warnings
    )


def _summed(
    source: Source, bins: Bins, velocities: Velocities
) -> tuple[np.ndarray, Indices, float, float]:
    """The stack, its fold, its power, and the power that unrelated traces would give."""
    offsets, speeds = source.records.survey.offsets, velocities.at(source.time)
    total, weight, squares = np.zeros((3, len(bins), len(speeds)), np.float32)
    count = np.zeros(len(bins), int)
    for part in source.balanced():
        np.add.at(count, bins.index[part.rows], 1)
        flat, live = source.flattened(part, offsets[part.rows], speeds)
        np.add.at(total, bins.index[part.rows], flat)
        np.add.at(weight, bins.index[part.rows], live)
        np.add.at(squares, bins.index[part.rows], flat**2)
    if not (energy := float(squares.sum(dtype=np.float64))) > 0:
        raise InputError("the mutes for stretch and first arrivals leave nothing to stack")
    fold = np.maximum(weight, 1)
    power, chance = (
        float(np.sum(a / fold, dtype=np.float64)) / energy for a in (total**2, squares)
    )
    return total / fold, count, power, chance
