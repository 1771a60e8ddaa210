"""Robust statistics, which a few outliers do not affect."""

import numpy as np

from diffrefr.survey import Floats, Indices

_SAMPLE = 100_000  # values, beyond which a median gains nothing


def mad_std(values: Floats) -> float:
    """Estimate the standard deviation about zero from the median absolute value. 0 if empty."""
    some = values[:: 1 + len(values) // _SAMPLE]
    return 1.4826 * float(np.median(np.abs(some))) if len(some) else 0.0


def robust_weight(misfit: Floats) -> Floats:
    """The weight of a residual of so many standard deviations: a half at 2.6, and 3% at 9."""
    return 1 / (1 + misfit**2 / 16) ** 2


def cost(misfit: Floats) -> Floats:
    """The loss that ``robust_weight`` minimizes: the squared misfit, levelling off at 16."""
    return misfit**2 / (1 + misfit**2 / 16)


def group_sums(group: Indices, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(group, values, count), np.float64)


def group_medians(group: Indices, values: Floats, count: int) -> Floats:
    """The median of the values in each group, or 0 for an empty group."""
    order = np.argsort(group + (values - values.min()) / (2 * np.ptp(values) + 1e-30))
    size = np.bincount(group, minlength=count)
    start = np.cumsum(size) - size
    ordered = np.append(values[order], 0.0)
    return np.where(size, ordered[start + (size - 1) // 2] + ordered[start + size // 2], 0.0) / 2


def regression(design: Floats, values: Floats) -> Floats:
    """Fit the coefficients of the columns of ``design`` by iteratively reweighted least squares."""
    weight = robust_weight(
        (values - np.median(values)) / (mad_std(values - np.median(values)) + 1e-12)
    )
    for _ in range(10):
        root = np.sqrt(weight)
        fit = np.linalg.lstsq(design * root[:, None], values * root)[0]
        residual = values - design @ fit
        weight = robust_weight(residual / (mad_std(residual) + 1e-12))
    return np.asarray(fit, np.float64)
