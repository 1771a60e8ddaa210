"""Reciprocal times, and the shot-time corrections that reconcile them (Jhajhria, 2009, 2.2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from diffrefr.qc.decomposition import Decomposition, lengths, places
from diffrefr.qc.layout import Stencil
from diffrefr.robust import group_medians, group_sums, mad_std, regression, robust_weight
from diffrefr.survey import Floats, Indices, Survey

_GUESS = 0.3  # the relative error of an uphole time that comes from a depth
_FASTEST_WATER = 1600.0  # m/s
_SAME_HEIGHT = 1.0  # m above the bed
_POCKET = 5e-3  # s, the largest delay that is attributed to slow ground at the shot alone
ENOUGH_SHOTS = 12  # to fit the effects of burial and elevation on the delays


@dataclass(frozen=True, eq=False)
class Reciprocity:
    """Reciprocal pairs of shots, and the shot delays that they imply.

    Attributes:
        first, second: The two shots of each pair that recorded each other's position.
        forward, backward: The first shot's time at the second's position, and the reverse, both
            corrected to the surface, s.
        advance: The time by which each shot's burial shortens its picks, s.
        delay: How late each shot's times are, s. NaN for a shot without pairs.
        uncertainty: The standard deviation of the delay of a correctly timed shot, s.
        discord: The excess scatter of a shot's mismatches about its delay, s.
        pocket: The largest delay that slow ground between a shot and its nearest receiver could
            cause without being detected, s.
    """

    first: Indices
    second: Indices
    forward: Floats
    backward: Floats
    advance: Floats
    delay: Floats
    uncertainty: Floats
    discord: Floats
    pocket: Floats

    @classmethod
    def without_pairs(cls, advance: Floats) -> Self:
        shots, times = np.zeros(0, int), np.zeros(0)
        return cls(shots, shots, times, times, advance, *np.full((4, len(advance)), np.nan))

    def among(self, shots: Indices, count: int) -> Self:
        """Renumber for a larger survey of ``count`` shots, in which these are the rows
        ``shots``."""
        whole = self.without_pairs(np.zeros(count))
        for name in ("advance", "delay", "uncertainty", "discord", "pocket"):
            getattr(whole, name)[shots] = getattr(self, name)
        first, second = shots[self.first], shots[self.second]
        return replace(
            whole, first=first, second=second, forward=self.forward, backward=self.backward
        )

    @property
    def mismatch(self) -> Floats:
        return self.forward - self.backward

    def mismatch_after(self, corrections: Floats) -> Floats:
        """The mismatch of each pair after a correction has been added to each shot's times, s."""
        return self.mismatch + corrections[self.first] - corrections[self.second]


def reciprocity(
    survey: Survey,
    parts: Decomposition,
    good: NDArray[np.bool_],
    around: Stencil,
    spacing: float,
    burial: Floats,
) -> Reciprocity:
    """Find the reciprocal pairs, and solve for the delay of each shot.

    ``around`` interpolates from the receivers to the shots. Each row of ``burial`` is a candidate
    for the time by which each shot's depth advances its picks, with the likeliest row first.
    """
    count = len(survey.sources)
    shot, place, time = _times_at_shots(survey, parts, good, around, spacing)
    keys, reverse = shot * count + place, place * count + shot
    partner = np.searchsorted(keys, reverse).clip(max=max(len(keys) - 1, 0))
    paired = (keys[partner] == reverse) & (shot < place)
    first, second, forward, backward = (
        shot[paired],
        place[paired],
        time[paired],
        time[partner[paired]],
    )
    pairs = np.bincount(np.append(first, second), minlength=count)
    if not len(first):
        return Reciprocity.without_pairs(burial[0])

    known = pairs > 0
    raw, noise = _delays(
        first, second, forward - backward + burial[0, first] - burial[0, second], count
    )
    # Delays that correlate with burial, or with a shot's height over the receivers, are not errors.
    rise = survey.sources.elevation - around(survey.receivers.elevation)
    causes = np.column_stack([np.ones(count), rise, burial[0]])
    natural = np.full(count, np.median(raw[known]))
    if known.sum() >= ENOUGH_SHOTS:
        # A cause that affects only a few shots would absorb their timing errors.
        common = [np.mean(np.abs(c - np.median(c)) > 1e-6) > 0.2 for c in causes[known].T[1:]]
        causes = causes[:, [True, *common]]
        explained = causes @ regression(causes[known], raw[known])
        if mad_std((raw - explained)[known]) < 0.9 * mad_std((raw - natural)[known]):
            natural = explained
    options = raw - natural + burial - burial[0]
    delay = np.take_along_axis(options, np.abs(options).argmin(axis=0)[None], 0)[0]
    advance = burial[0] + delay - raw
    advance += np.median((burial[0] - advance)[known])
    usual = mad_std(delay[known]) * (1 + 4 / known.sum())
    uncertainty = np.maximum(usual, noise / np.sqrt(np.maximum(pairs, 1)))
    # A trigger shifts all of a shot's pairs alike. If they disagree, something else is wrong.
    left = np.tile(
        forward + advance[first] - backward - advance[second] - delay[first] + delay[second], 2
    )
    squares = group_sums(np.append(first, second), left**2, count) / np.maximum(pairs, 1)
    discord = np.sqrt(np.maximum(squares - 4 * np.median(squares[known]), 0.0))
    uncertainty = np.hypot(uncertainty, discord)
    guessed = ~survey.sources.has_uphole * (burial[0] - np.median(burial[0]))
    uncertainty = np.hypot(uncertainty, _GUESS * guessed)
    uncertainty *= 1 + np.minimum(around.outside / (2 * spacing), 1.0)
    # Fill of half the soil's velocity, from a shot to its nearest receiver, doubles that time.
    nearest = lengths(survey.receivers.xy[around.stations] - survey.sources.xy[:, None]).min(axis=1)
    return Reciprocity(
        first,
        second,
        forward + advance[first],
        backward + advance[second],
        advance,
        np.where(known, delay, np.nan),
        np.where(pairs > 1, uncertainty, np.inf),
        discord,
        np.minimum(parts.trend(0, nearest), _POCKET),
    )


def _times_at_shots(
    survey: Survey, parts: Decomposition, good: NDArray[np.bool_], around: Stencil, spacing: float
) -> tuple[Indices, Indices, Floats]:
    """Each shot's time at every shot point that its picks surround, in order of both.

    The residual is interpolated, and the smooth terms are taken at the true distance. One
    triangulation of the receivers serves all shots.
    """
    shots, phones = places(survey)
    count = len(shots)
    picks = np.flatnonzero(good)
    picks = picks[np.argsort(survey.receiver_index[picks], kind="stable")]
    size = np.bincount(survey.receiver_index[picks], minlength=len(phones))
    ground = np.column_stack([shots[:, :2], survey.sources.elevation])
    reach = (around.weights * lengths(phones[around.stations] - ground[:, None])).sum(axis=1)
    # A shot point beyond the receivers will do if it is as near them as those among them are.
    inside = around.outside <= 1.5 * spacing
    inside |= around.outside <= (np.median(reach[inside]) if inside.any() else 0.0)
    place, corner = np.nonzero((around.weights > 1e-3) & inside[:, None])
    receiver = around.stations[place, corner]
    entry = np.repeat(np.arange(len(place)), size[receiver])
    ahead = np.cumsum(size[receiver]) - size[receiver]
    pick = picks[(np.cumsum(size) - size)[receiver][entry] + np.arange(len(entry)) - ahead[entry]]

    weight = around.weights[place, corner][entry]
    keys, pair = np.unique(
        survey.source_index[pick] * np.int64(count) + place[entry], return_inverse=True
    )
    share = np.bincount(pair, weight)
    residual = np.bincount(pair, weight * parts.residual[pick]) / np.maximum(share, 1e-9)
    shot, place = np.divmod(keys, count)
    distance = lengths(shots[shot] - ground[place])
    time = parts.trend(0, distance) + parts.shots(shot, distance) + residual
    for corner_receiver, corner_weight in zip(around.stations.T, around.weights.T, strict=True):
        time += corner_weight[place] * parts.receivers(corner_receiver[place], distance)
    # Close to a shot, its times bend too much between the receivers.
    usable = (share >= 0.45) & (distance > np.maximum(3 * reach[place], spacing))
    # The wave through the water from a floating shot does not pass the bed beneath it, so it
    # is reciprocal only between shots at about the same height.
    height = np.maximum(-survey.sources.depth, 0.0)
    unlike = np.flatnonzero(np.abs(height[shot] - height[place]) > _SAME_HEIGHT)
    usable[unlike] &= parts.trend(0, distance[unlike]) < distance[unlike] / _FASTEST_WATER
    return shot[usable], place[usable], time[usable]


def _delays(first: Indices, second: Indices, mismatch: Floats, count: int) -> tuple[Floats, float]:
    """Robust least squares for mismatch = first's delay - second's, and the scatter that is left.

    Slight damping shares a difference out where too few pairs say whose it is.
    """
    both = np.append(first, second)

    def gathered(values: Floats) -> Floats:
        return group_sums(first, values, count) - group_sums(second, values, count)

    delay = np.zeros(count)
    for _ in range(4):
        left = mismatch - delay[first] + delay[second]
        delay += 0.7 * group_medians(both, np.append(left, -left), count)
    for _ in range(4):
        left = mismatch - delay[first] + delay[second]
        weight = robust_weight(left / max(1.5 * mad_std(left), 0.3 * mad_std(mismatch), 1e-9))
        total = np.bincount(both, np.tile(weight, 2), count) + 1e-9
        damping = 0.02 * total * robust_weight(delay / (2 * mad_std(delay[both]) + 1e-9))
        # Conjugate gradients, scaled by the diagonal.
        gradient = gathered(weight * left) - damping * delay
        direction, size = gradient / total, gradient @ (gradient / total)
        for _ in range(40):
            if size < 1e-24:
                break
            bend = gathered(weight * (direction[first] - direction[second])) + damping * direction
            step = size / (direction @ bend)
            delay, gradient = delay + step * direction, gradient - step * bend
            size, last = gradient @ (gradient / total), size
            direction = gradient / total + size / last * direction
    freedom = max(1 - (len(np.unique(both)) - 1) / len(first), 0.1)
    return delay, mad_std(mismatch - delay[first] + delay[second]) / np.sqrt(freedom)
