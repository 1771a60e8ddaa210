"""Predict a trace's first break from other shots (Morozov and Jhajhria, 2008; Jhajhria, 2009,
2.7)."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from diffrefr.qc.decomposition import decompose, lengths, places
from diffrefr.qc.layout import interpolator, receiver_lines
from diffrefr.robust import group_medians
from diffrefr.survey import Floats, Indices, Survey

_WHOLE = 0.99  # of the weights of an interpolation
_BESIDE = 0.75  # receiver spacings


def predicted_times(survey: Survey, times: Floats) -> Floats:
    """A time for every trace of ``survey``, from those that are not NaN.

    A station without picks takes the term of the receivers around it. For a shot that is its
    reciprocal time: it is delayed as a receiver would be in its place.
    """
    known = np.isfinite(times) & (survey.offsets > 0)
    picked = replace(survey, times=times).select(known)
    parts, (shots, phones) = decompose(picked), places(survey)
    fired, heard = np.unique(picked.source_index), np.unique(picked.receiver_index)
    near = interpolator(phones[heard, :2], survey.dimensions == 2)
    terms = parts.receivers.values[heard]
    by_receiver = near(phones[:, :2])(terms)
    by_receiver[heard] = terms
    receivers = replace(parts.receivers, values=by_receiver)
    reciprocal = replace(parts.receivers, values=near(shots[:, :2])(terms))

    shot, phone = survey.source_index, survey.receiver_index
    distance = lengths(shots[shot] - phones[phone])
    own, expected = (
        parts.shots(shot, distance),
        reciprocal(shot, distance) - survey.sources.uphole_time[shot],
    )
    excess = np.median(group_medians(shot[known], (own - expected)[known], len(shots))[fired])
    by_shot = np.where(np.isin(shot, fired), own, expected + excess)
    time = parts.trend(0, distance) + by_shot + receivers(phone, distance)
    return np.where(distance > 0, time, 0.0)


def filled_times(survey: Survey, times: Floats) -> Floats:
    """Replace each NaN by the predicted time."""
    missing = np.isnan(times)
    return np.where(missing, predicted_times(survey, times), times) if missing.any() else times


def reciprocal_times(survey: Survey, times: Floats, rows: Indices) -> Floats:
    """The reciprocal time of each trace of one shot, s. It comes from another shot that stands at
    the trace's receiver and was picked beside this shot. NaN where there is no such shot."""
    found, line = np.full(len(rows), np.nan), survey.dimensions == 2
    if not len(rows):
        return found
    shots, phones, shot = survey.sources.xy, survey.receivers.xy, survey.source_index[rows[0]]
    around, spacing = (
        interpolator(phones, line)(shots[[shot]]),
        receiver_lines(survey.receivers, line).spacing,
    )
    total, weight = np.zeros((2, len(shots)))
    for phone, share in zip(around.stations[0], around.weights[0], strict=True):
        heard = np.flatnonzero((survey.receiver_index == phone) & np.isfinite(times))
        np.add.at(total, survey.source_index[heard], share * times[heard])
        np.add.at(weight, survey.source_index[heard], share)
    others = np.flatnonzero((weight > _WHOLE) & (np.arange(len(shots)) != shot))
    if not len(others) or around.outside[0] > spacing:
        return found
    mine, uphole = phones[survey.receiver_index[rows]], survey.sources.uphole_time
    distance, nearest = KDTree(mine).query(shots[others])
    time = total[others] / weight[others] + uphole[others] - uphole[shot]
    # That time is for the other shot's place. Their common slope carries it to the receiver.
    here, there = (lengths(end - shots[shot]) for end in (mine[nearest], shots[others]))
    slope = np.polyfit(there, time, 1)[0] if np.ptp(there) > spacing else 0.0
    close = distance <= _BESIDE * spacing
    found[nearest[close]] = (time + slope * (here - there))[close]
    return found


def with_neighbours(predicted: Floats, times: Floats, reach: float) -> Floats:
    """The prediction for each trace of a gather, moved toward the picks of the two on each side.

    Picks that are over ``reach`` from their predictions have no say, or a run of skipped cycles
    would confirm itself.
    """
    left = times - predicted
    left = np.pad(np.where(np.abs(left) <= reach, left, np.nan), 2, constant_values=np.nan)
    votes = [np.roll(left, lag)[2:-2] if lag else 0 * predicted for lag in range(-2, 2 + 1)]
    return predicted + np.nanmedian(votes, axis=0)


def next_shots(survey: Survey, done: np.ndarray) -> np.ndarray:
    """The next shots to pick: those nearest to the ones that are ``done``, and half as many. That
    growth keeps the total cost of refitting to a few times that of the last fit."""
    xy, waiting = survey.sources.xy, np.flatnonzero(~done)
    distance = KDTree(xy[done]).query(xy[waiting])[0]
    return waiting[np.argsort(distance, kind="stable")[: -(-done.sum() // 2)]]
