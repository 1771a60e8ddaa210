"""First-break times of all traces from noisy times of some, by Gaussian process regression.

The covariance is a sum of terms: a curve with offset, a delay for each shot and each receiver, and
smooth terms that obey reciprocity. Their variances are fitted to the survey by marginal likelihood
(Rasmussen and Williams, 2006, chapter 5). Large surveys are solved in overlapping tiles.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from diffrefr.survey import Floats, Indices, Survey

_CORE, _TILE = 250, 500  # traces that a tile predicts at most, and traces that it uses
_SHORT, _LONG = 4.0, 16.0  # correlation lengths, in receiver spacings
_OCTAVE = 0.35  # that of the curve with offset, in the logarithm of offset
_FITTED_TILES, _FIT_STEPS = 3, 4
_PRIOR_COUNT = 1.0  # observations that the starting value of a variance counts as
_TERMS = 11
_JITTER = 1e-5  # of the diagonal, for rounding in single precision


class Times(NamedTuple):
    """A time for each trace in s, and its variance, which is infinite where nothing is known."""

    mean: Floats
    variance: Floats


class Kriging:
    """Predict departures from a trend with offset on the traces ``rows`` of a survey.

    ``scale`` is the standard deviation in s that each term of the covariance starts with.
    """

    def __init__(self, survey: Survey, rows: Indices, scale: float) -> None:
        self.shot, self.phone = survey.source_index[rows], survey.receiver_index[rows]
        spacing = receiver_spacing(survey)
        self.shots, self.phones = survey.sources.xy / spacing, survey.receivers.xy / spacing
        self.offsets = survey.offsets[rows] / spacing
        self.start = scale**2
        self.variances = np.full(_TERMS, self.start)
        ends = np.column_stack([self.shots[self.shot], self.phones[self.phone]])
        self.tiles = [
            (core, np.r_[core, _around(ends, core)]) for core in _split(ends, np.arange(len(rows)))
        ]

    def fit(self, observed: Times, matched: np.ndarray) -> None:
        """Update the variances by MacKay's fixed point. ``matched`` marks the times that come from
        a waveform, which have errors of their own that neighbours in a gather share."""
        chosen = np.unique(np.linspace(0, len(self.tiles) - 1, _FITTED_TILES).round().astype(int))
        tiles = [self.tiles[number][1] for number in chosen]
        tiles = [rows[np.isfinite(observed.variance[rows])] for rows in tiles]
        terms = [(rows, self._terms(rows, matched)) for rows in tiles if len(rows)]
        for _ in range(_FIT_STEPS):
            explained, freedom = np.zeros((2, _TERMS))
            for rows, parts in terms:
                inverse = _inverse(
                    self.variances.astype(np.float32) @ parts, observed.variance[rows]
                )
                weights = inverse @ observed.mean[rows]
                explained += parts @ np.outer(weights, weights).ravel().astype(np.float32)
                freedom += parts @ inverse.ravel().astype(np.float32)
            self.variances = (self.variances**2 * explained + _PRIOR_COUNT * self.start) / (
                self.variances * freedom + _PRIOR_COUNT
            )

    def from_others(self, observed: Times, matched: np.ndarray) -> tuple[Times, Times]:
        """What all other traces predict of each trace's observation, and its onset given all."""
        others, onsets = np.zeros((2, 2, len(self.shot)))
        variances = self.variances.astype(np.float32)
        for core, rows in self.tiles:
            parts, shape = self._terms(rows, matched), (len(rows), len(rows))
            whole = (variances @ parts).reshape(shape)
            onset = (variances[:-2] @ parts[:-2]).reshape(shape)
            known, count = np.isfinite(observed.variance[rows]), len(core)
            inverse = _inverse(whole[np.ix_(known, known)], observed.variance[rows[known]])
            weights = inverse @ observed.mean[rows[known]]
            for found, covariance in ((others, whole), (onsets, onset)):
                across = covariance[:count, known]
                explained = ((across @ inverse) * across).sum(axis=1)
                found[:, core] = across @ weights, covariance.diagonal()[:count] - explained
            # Leave-one-out: Rasmussen and Williams, equation 5.12.
            own = core[known[:count]]
            precision = inverse.diagonal()[: len(own)]
            others[0, own] = observed.mean[own] - weights[: len(own)] / precision
            others[1, own] = 1 / precision - observed.variance[own]
        return Times(*others), Times(*onsets)

    def _terms(self, rows: Indices, matched: np.ndarray) -> np.ndarray:
        """The correlation matrix of each term, flattened. The last two are the waveform's."""
        shots, shot = np.unique(self.shot[rows], return_inverse=True)
        phones, phone = np.unique(self.phone[rows], return_inverse=True)
        places, phone = np.r_[self.shots[shots], self.phones[phones]], phone + len(shots)
        apart = cdist(places, places)

        def ends(length: float) -> list[np.ndarray]:
            table = _matern(apart / length)
            pairs = (shot, shot), (phone, phone), (shot, phone)
            return [table[first][:, second] for first, second in pairs]

        (ss, rr, sr), (long_ss, long_rr, long_sr) = ends(_SHORT), ends(_LONG)
        offsets = self.offsets[rows].astype(np.float32)
        scaled = np.log1p(offsets) / _OCTAVE
        same_shot, alone = shot[:, None] == shot, np.eye(len(rows), dtype=np.float32)
        near, waveform = np.exp(-offsets / _SHORT), matched[rows]
        by_offset = _matern(np.abs(scaled[:, None] - scaled))
        terms = [
            by_offset,
            same_shot,
            phone[:, None] == phone,
            (ss + rr + sr + sr.T) / 2,
            long_ss * long_rr + long_sr * long_sr.T,
            ss * rr + sr * sr.T,
            same_shot * rr,
            alone * near,
            alone,
            same_shot * rr * (waveform[:, None] & waveform),
            alone * waveform,
        ]
        return np.array(terms, np.float32).reshape(_TERMS, -1)


def receiver_spacing(survey: Survey) -> float:
    """The median distance from a receiver to the next, in m."""
    places = np.unique(survey.receivers.xy, axis=0)
    if len(places) < 2:
        places = np.unique(survey.ground.xy, axis=0)
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1]))


def _matern(distance: np.ndarray) -> np.ndarray:
    scaled = np.float32(np.sqrt(3)) * distance.astype(np.float32)
    return (1 + scaled) * np.exp(-scaled)


def _inverse(covariance: Floats, noise: Floats) -> Floats:
    if not len(noise):
        return np.zeros((0, 0))
    matrix = covariance.reshape(len(noise), -1) + np.diag(noise)
    matrix[np.diag_indices(len(noise))] *= 1 + _JITTER
    lower = np.tril(lapack.dpotri(np.linalg.cholesky(matrix), lower=True)[0])
    return lower + np.tril(lower, -1).T


def _split(points: Floats, rows: Indices) -> list[Indices]:
    """Halve the traces along their longest side until each part fits the core of a tile."""
    if len(rows) <= _CORE or len(points) <= _TILE:
        return [rows]
    order = rows[np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")]
    return [part for half in np.array_split(order, 2) for part in _split(points, half)]


def _around(points: Floats, core: Indices) -> Indices:
    """The other traces nearest to the box that holds ``core``."""
    low, high = points[core].min(axis=0), points[core].max(axis=0)
    distance = np.linalg.norm(points - points.clip(low, high), axis=1)
    distance[core] = np.inf
    count = min(_TILE, len(points)) - len(core)
    return np.argpartition(distance, count)[:count]
