"""Estimate the pick error, and find the outliers (Jhajhria, 2009, 2.4)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.decomposition import Decomposition
from diffrefr.qc.layout import Lines
from diffrefr.qc.parallelism import Profile
from diffrefr.robust import group_medians, mad_std
from diffrefr.survey import Floats, Survey

FAR, VERY_FAR = 5.0, 10.0  # standard deviations
_ABRUPT = 0.5  # of the misfit of a pick
_BREACH = 4.0  # standard deviations
LEAST_ERROR = 1e-3  # of the median time


def neighbours(survey: Survey, lines: Lines, values: Floats, reach: int) -> Floats:
    """Rows of the values of the picks up to ``reach`` before each, then after it, in its shot and
    on its line. NaN where there is none."""
    number = lines.number[survey.receiver_index]
    order = np.argsort(survey.source_index * np.int64(number.max() + 1) + number)
    run = (
        survey.source_index * np.int64(lines.line.max() + 1) + lines.line[survey.receiver_index]
    )[order]
    number, ordered = number[order], values[order]
    found = np.full((2 * reach, len(order)), np.nan)
    for row, step in enumerate([*range(reach, 0, -1), *range(-1, -reach - 1, -1)]):
        close = (np.roll(run, step) == run) & (np.abs(np.roll(number, step) - number) <= 2 * reach)
        found[row, order] = np.where(close, np.roll(ordered, step), np.nan)
    return found


class Oddities(NamedTuple):
    """For each pick, whether it is far from the decomposition, and whether a good part of that
    comes in one step from a neighbour."""

    odd: NDArray[np.bool_]
    abrupt: NDArray[np.bool_]


def oddities(survey: Survey, parts: Decomposition, lines: Lines) -> Oddities:
    """Find picks that are very far from the fit, or fairly far and unlike their neighbours."""
    spread = parts.spread(parts.distance)
    # The soil changes the shortest times by a good part of themselves, and a small survey has too
    # few of them to show by how much.
    near = parts.distance < 2.5 * lines.spacing
    if near.sum() < 200:
        spread = np.maximum(spread, 0.1 * near * (survey.times - parts.surprise))
    misfit = parts.surprise / spread
    steps = misfit - neighbours(survey, lines, misfit, 1)
    size = np.abs(misfit)
    jumps = np.isnan(steps).all(axis=0) | (np.abs(steps) > FAR).any(axis=0)
    # Over ground that the terms describe poorly, a lone spike still stands out from smooth picks.
    rough = max(mad_std(steps[0, np.isfinite(steps[0])]), 0.5)
    spikes = (steps * np.sign(misfit) > FAR * rough).all(axis=0)
    odd = (size > VERY_FAR) | ((size > FAR) & jumps) | ((size > 3) & spikes)
    step = np.fmax.reduce(steps * np.sign(misfit))
    return Oddities(odd, np.isnan(step) | (step > _ABRUPT * size))


def outliers(survey: Survey, lines: Lines, oddities: Oddities) -> NDArray[np.bool_]:
    """The runs of odd picks that begin or end abruptly. The ground can make a smooth run of picks
    far off, but a cycle skip is a jump."""
    picks, bad = np.flatnonzero(oddities.odd), np.zeros(len(survey), bool)
    shot, number = survey.source_index[picks], lines.number[survey.receiver_index[picks]]
    order = np.lexsort([number, shot])
    picks, shot, number = picks[order], shot[order], number[order]
    run = np.cumsum((np.diff(shot, prepend=-1) != 0) | (np.diff(number, prepend=0) > 2))
    bad[picks] = np.bincount(run, oddities.abrupt[picks])[run] > 0
    return bad


def impossible(
    parts: Decomposition, profile: Profile, lines: Lines, odd: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The picks of a line that break the rule of parallelism with two shots, or with one if they
    are also ``odd``, or later than a neighbour by more than the soil between them could make them.
    Where no other shot has a pick, it is enough to be odd."""
    breaches, unseen = profile.breaches, np.isnan(profile.breaches).all(axis=0)
    # Errors that run smoothly along a spread break the rule too, and the pick error omits them.
    some = np.abs(breaches[:, :: 1 + len(odd) // 100_000])
    limit = _BREACH * max(1.0, 0.0 if np.isnan(some).all() else np.nanquantile(some, 0.75) / 0.9)
    agreeing = (breaches * np.sign(parts.residual) > limit).sum(axis=0)
    # Of two picks that break the rule together, one that fits the decomposition is the sound one.
    agreeing[np.abs(parts.surprise) < limit * profile.error] = 0
    times, through_soil = profile.survey.times, parts.trend(0, np.array([lines.spacing]))
    steps = times - neighbours(profile.survey, lines, times, 1)
    steep = (steps > through_soil + limit * profile.error).any(axis=0) & (parts.residual > 0)
    return (agreeing + (odd | steep) > 1) | (odd & unseen)


def errors(survey: Survey, parts: Decomposition, lines: Lines, least: float) -> Floats:
    """The standard deviation of each pick, s. It is estimated in bands of distance from the scatter
    of picks about their neighbours, because far picks are often noisier."""
    rough = parts.residual - neighbours(survey, lines, parts.residual, 1).mean(axis=0)
    known = np.flatnonzero(np.isfinite(rough))[:: 1 + len(rough) // 200_000]
    if not len(known):
        return np.full(len(survey), least)
    band = np.searchsorted((parts.bands[1:] + parts.bands[:-1]) / 2, parts.distance[known])
    scatter = 1.4826 * group_medians(band, np.abs(rough[known]), len(parts.bands)) / np.sqrt(1.5)
    # Scatter that grows toward the shot comes from the ground, and is not picking noise.
    scatter = np.minimum.accumulate(scatter[::-1])[::-1]
    return np.maximum(np.interp(parts.distance, parts.bands, scatter), least)


def pick_error(
    survey: Survey, parts: Decomposition, lines: Lines, good: NDArray[np.bool_]
) -> float:
    """The scatter of picks about the mean of their two neighbours, s.

    That leaves out the ground, and with it any error that runs smoothly along a spread, so it is
    a lower limit. It is taken with and without the stations' terms: those remove rough ground, but
    where they rest on few picks they add noise of their own.
    """
    residual = np.where(good, parts.residual / np.sqrt(1 - parts.leverage), np.nan)
    plain = np.where(good, survey.times - parts.trend(0, parts.distance), np.nan)
    error = mad_std(residual[good])
    for values in (residual, plain):
        rough = (values - neighbours(survey, lines, values, 1).mean(axis=0)) / np.sqrt(1.5)
        if np.isfinite(rough).sum() >= 10:
            error = min(error, mad_std(rough[np.isfinite(rough)]))
    return max(error, LEAST_ERROR * float(np.median(survey.times)))
