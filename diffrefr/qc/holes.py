"""Check picks whose source or receiver is in a borehole. Each hole is treated as a line, in order
of depth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.boreholes import hole_numbers
from diffrefr.qc.decomposition import lengths, places
from diffrefr.qc.noise import FAR, LEAST_ERROR
from diffrefr.robust import group_medians, mad_std
from diffrefr.survey import Floats, Indices, Survey, distinct_rows

_LEVELS = 3  # the fewest picks that can be compared
_STEEP_RECEIVERS = 0.5  # depth gained per metre sideways
_PLANTED = 1.0  # m beneath the other receivers, down to which one belongs to their spread
_SLOWEST_SOIL = 150.0  # m/s
_CURVED = 0.7  # fourth differences over second ones, below which those show the ground
_WILD = 3.0  # standard deviations
_FEWEST_WINDOWS = 4  # for an estimate of the pick error


class Holes(NamedTuple):
    """The hole of each source and of each receiver, or -1 for one of the surface spread."""

    sources: Indices
    receivers: Indices

    def picks(self, survey: Survey) -> NDArray[np.bool_]:
        """Which picks have their source or receiver in a borehole."""
        return (self.sources >= 0)[survey.source_index] | (self.receivers >= 0)[
            survey.receiver_index
        ]


class HoleCheck(NamedTuple):
    """The pick error in s, or NaN if the holes are too short to tell; and for each pick how much
    later it is than those above and below it, s, and whether it is an outlier."""

    error: float
    surprise: Floats
    bad: NDArray[np.bool_]


def find_holes(survey: Survey) -> Holes:
    phones, depth = hole_numbers(survey.receivers, _STEEP_RECEIVERS), survey.receivers.depth
    lone = (phones < 0) & (depth > 2 * max(np.quantile(depth, 0.1), 0.0) + _PLANTED)
    phones[lone] = phones.max() + 1 + np.arange(lone.sum())
    return Holes(hole_numbers(survey.sources), phones)


def check_holes(survey: Survey, holes: Holes, spread_error: float) -> HoleCheck:
    """Check a survey in which every pick has an end in a borehole. ``spread_error`` is the pick
    error of the surface spread in s, or NaN. It is used if the holes give no estimate."""
    shots, phones = places(survey)
    shot, phone = survey.source_index, survey.receiver_index
    # A source that is fired again for each level is one station, whatever its ids.
    shot_place, phone_place = (distinct_rows(list(at.T))[1] for at in (shots, phones))
    shot_place, phone_place = shot_place[shot], phone_place[phone]
    shot_hole, phone_hole = holes.sources[shot], holes.receivers[phone]
    downhole = _Log.of(survey, shot_place, phone_hole, -phones[phone, 2])
    uphole = _Log.of(survey, phone_place, shot_hole, -shots[shot, 2])
    # Where source and receiver are lowered together, the picks are in neither kind of log.
    alone = ~downhole.covers & ~uphole.covers & (shot_hole >= 0)
    lowered = _Log.of(survey, shot_hole, np.where(alone, phone_hole, -1), -phones[phone, 2])

    logs = downhole, uphole, lowered
    plain, fine = (_scatter(np.concatenate([log.roughness(n) for log in logs])) for n in (2, 4))
    error = fine if fine < _CURVED * plain else plain
    error = float(np.maximum(error, LEAST_ERROR * np.median(survey.times)))
    noise = spread_error if np.isnan(error) else error
    distance = lengths(shots[shot] - phones[phone])
    slowness = 2 * float(np.quantile(survey.times / np.maximum(distance, 1e-3), 0.9))
    # The slowest ground may be a top layer that takes little of any path.
    in_soil = max(slowness, 1 / _SLOWEST_SOIL)

    # A seam at a station makes a spike along its own hole only, and for every shot alike.
    bad = np.any([log.covers for log in logs], axis=0)
    for log, level in ((downhole, phone_place), (uphole, shot_place)):
        spikes = log.spikes(noise) & ~_shared(log.surprise, level)
        slowest = np.where(np.isnan(log.later[3]), slowness, in_soil)  # none at the very bottom
        bad &= spikes | log.too_steep(slowest, noise) | ~log.covers
    slowest = np.where(np.isnan(lowered.later[0]), in_soil, slowness)
    bad &= lowered.too_steep(slowest, noise) | ~lowered.covers
    surprise = np.select([log.covers for log in logs], [log.surprise for log in logs])
    return HoleCheck(error, surprise, bad)


def _scatter(values: Floats) -> float:
    """The RMS of the values without their outliers. A hole has too few values for a median."""
    if len(values) < _FEWEST_WINDOWS:
        return np.nan
    scatter = 1.5 * mad_std(values)  # start high, or it may shrink onto the few smallest
    for _ in range(3):
        scatter = float(np.sqrt(np.mean(values[np.abs(values) <= _WILD * scatter] ** 2)))
    return scatter


def _shared(surprise: Floats, level: Indices) -> NDArray[np.bool_]:
    """Whether most picks at the same level are off the same way, by half as much or more."""
    count = np.bincount(level)[level]
    usual = group_medians(level, surprise, int(level.max()) + 1)[level]
    others = np.where(count == 2, 2 * usual - surprise, usual)
    return (count > 1) & (others * surprise > 0.5 * surprise**2)


class _Log(NamedTuple):
    """Picks in order of depth along a hole. Each array has a column for each pick, and five rows:
    from the second above it to the second below, with NaN where there is none.

    Attributes:
        lower: How much deeper than the pick each is, m.
        later: How much later, s.
        apart: How far its source and its receiver are from the pick's, in sum, m.
    """

    lower: Floats
    later: Floats
    apart: Floats

    @classmethod
    def of(cls, survey: Survey, fixed: Indices, hole: Indices, depth: Floats) -> "_Log":
        """One log for each pair of ``fixed`` and ``hole``, unless that is -1."""
        order = np.lexsort([depth, hole, fixed])
        rows = np.argsort(order) + np.arange(-2, 3)[:, None]
        other = order[rows.clip(0, len(order) - 1)]
        there = (rows >= 0) & (rows < len(order)) & (hole >= 0)
        there &= (fixed[other] == fixed) & (hole[other] == hole)
        there &= (depth[other] != depth) | (other == other[2])
        ends = zip(places(survey), (survey.source_index, survey.receiver_index), strict=True)
        apart = sum(lengths(at[index[other]] - at[index]) for at, index in ends)
        steps = depth[other] - depth, survey.times[other] - survey.times, apart
        return cls(*(np.where(there, step, np.nan) for step in steps))

    @property
    def covers(self) -> NDArray[np.bool_]:
        """Which picks have two others to be compared with."""
        return np.isfinite(self.later).sum(axis=0) >= _LEVELS

    @property
    def surprise(self) -> Floats:
        """How much later each is than the line between its neighbours, or at an end, than the line
        through the next two."""
        off = self._off(1, 3), self._off(3, 4), self._off(0, 1)
        return np.select([np.isfinite(values) for values in off], off)

    def roughness(self, order: int) -> Floats:
        """Divided differences of an even order, scaled to the noise of one pick, s."""
        rows = slice(2 - order // 2, 3 + order // 2)
        lower, later = self.lower[rows], self.later[rows]
        whole = (np.diff(lower, axis=0) > 0).all(axis=0)
        gaps = lower[:, None, whole] - lower[None, :, whole] + np.eye(order + 1)[..., None]
        weights = 1 / gaps.prod(axis=1)
        return (weights * later[:, whole]).sum(axis=0) / np.linalg.norm(weights, axis=0)

    def spikes(self, error: float) -> NDArray[np.bool_]:
        """Find picks that are far from the straight lines extrapolated from above, from below and
        between their neighbours. A pick at a layer boundary lies on one of the first two lines, and
        a pick in a thin bed is off by no more than the steps around it."""
        between, sides = self._off(1, 3), np.array([self._off(0, 1), self._off(3, 4)])
        least = np.fmin.reduce(sides * np.sign(between))
        limit = FAR * np.sqrt(1.5) * error + np.fmax.reduce(self._outer_steps)
        return (np.abs(between) > limit) & (least > 0.5 * np.abs(between))

    def too_steep(self, slowness: Floats, error: float) -> NDArray[np.bool_]:
        """Picks that differ from most neighbours by more than a wave needs to go between them."""
        allowed = self.apart * slowness
        allowed[[0, 4]] = np.minimum(allowed[[0, 4]], allowed[[1, 3]] + self._outer_steps)
        conflicts = (np.abs(self.later) > allowed + FAR * np.sqrt(2) * error).sum(axis=0)
        return 2 * conflicts > np.isfinite(self.later).sum(axis=0) - 1

    @property
    def _outer_steps(self) -> Floats:
        """The change in time between the two picks above each, and between the two below."""
        return np.abs(self.later[[0, 4]] - self.later[[1, 3]])

    def _off(self, one: int, other: int) -> Floats:
        """How much later each pick is than the straight line through two of the rows."""
        span = self.lower[other] - self.lower[one]
        slope = (self.later[other] - self.later[one]) / np.where(span > 0, span, np.nan)
        return slope * self.lower[one] - self.later[one]
