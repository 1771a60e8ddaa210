"""Editing the picks of a gather by clustering them (Law, 2021, 7.2)."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from diffrefr.errors import missing_extra
from diffrefr.robust import group_medians, mad_std
from diffrefr.survey import Floats, Indices

_FEWEST = 8  # picks
_PICKS_A_CLUSTER = 12
_TIME_UNIT, _TRACE_UNIT = 0.25, 3  # periods and traces that count as the same distance
_FAR = 3  # standard deviations
_WIDTHS = (3, 7, 15, 31, 63)  # traces in the running median, from the shot outward
_GROWTH = 1.5  # traces from the shot for each of that width
_NEAREST = 1e-6  # m
_CORE = 3  # points that make a cluster for DBSCAN
_STARTS = 3  # of k-means
_LEAST_VARIANCE = 0.01  # of a Gaussian cluster


def strays(method: str, times: Floats, offsets: Floats, period: float) -> np.ndarray:
    """Which picks lie in no cluster, far out in one, or in one that is half a period off the trend.

    A pick is a point of its place in the gather and its time less the trend with offset, scaled
    so that a quarter of a period is as far as three traces.
    """
    if len(times) < _FEWEST:
        return np.zeros(len(times), bool)
    order, trend = np.argsort(offsets, kind="stable"), np.empty(len(times))
    trend[order] = _trend(offsets[order], times[order])
    reduced = (times - trend) / (_TIME_UNIT * period)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on fewer distinct points than clusters
            labels = METHODS[method](
                np.column_stack([np.arange(len(times)) / _TRACE_UNIT, reduced])
            )
    except ImportError:
        raise missing_extra("editing by clusters needs scikit-learn", "cluster") from None
    centre = group_medians(labels + 1, reduced, labels.max() + 2)[labels + 1]
    inside = np.abs(reduced - centre) < (
        np.inf if method == "dbscan" else max(_FAR * mad_std(reduced - centre), 1)
    )
    # The first traces rise too steeply to have neighbours, and are judged by the trend alone.
    lonely = (labels < 0) & (np.abs(reduced) > 1)
    return lonely | ~inside | ((labels >= 0) & (np.abs(centre) > max(2, _FAR * mad_std(reduced))))


def _trend(offsets: Floats, times: Floats) -> Floats:
    """A running median of time over offset, in a window that widens with offset."""
    slowness = times / np.maximum(offsets, _NEAREST)
    widths = [w for w in _WIDTHS if w <= max(len(times) // _WIDTHS[0], _WIDTHS[0])]
    level = np.searchsorted(widths[1:], np.arange(len(times)) / _GROWTH)
    smooth = np.array([ndimage.median_filter(slowness, w, mode="nearest") for w in widths])
    return np.where(offsets > 0, offsets * smooth[level, np.arange(len(times))], times)


def _dbscan(points: Floats) -> Indices:
    from sklearn.cluster import DBSCAN

    return DBSCAN(eps=1.0, min_samples=_CORE).fit_predict(points)


def _k_means(points: Floats) -> Indices:
    from sklearn.cluster import KMeans

    return KMeans(
        max(len(points) // _PICKS_A_CLUSTER, 2), n_init=_STARTS, random_state=0
    ).fit_predict(points)


def _mixture(points: Floats) -> Indices:
    from sklearn.mixture import GaussianMixture

    count = max(len(points) // _PICKS_A_CLUSTER, 2)
    return GaussianMixture(count, reg_covar=_LEAST_VARIANCE, random_state=0).fit_predict(points)


METHODS: dict[str, Callable[[Floats], Indices]] = {
    "dbscan": _dbscan,
    "k-means": _k_means,
    "gaussian-mixture": _mixture,
}
