"""Data and model weights, for the arguments of :class:`Problem`."""

import math

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.inversion.arrays import mad_std
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Values
from diffrefr.survey import Floats, Survey


@needs_values
def offset_weights(
    survey: Survey, nearest: float = 0.0, farthest: float = math.inf, *, taper: float = 0.0
) -> Floats:
    """1 for picks between two offsets in m, falling to 0 over ``taper`` m outside them."""
    if not 0 <= taper < math.inf:
        raise InputError(f"the taper must be zero or more, not {taper}")
    outside = np.maximum(nearest - survey.offsets, survey.offsets - farthest)
    share = np.clip(outside / taper, 0, 1) if taper else outside > 0
    weights = (1 + np.cos(np.pi * share.astype(float))) / 2
    if not weights.any() or not nearest <= farthest:
        raise InputError(f"no pick lies between offsets of {nearest:g} and {farthest:g} m")
    return weights


@needs_values
def k_sigma_weights(result: Result, k: float = 3.0) -> Floats:
    """A result's data weights, with 0 for picks over ``k`` standard deviations off.

    The deviation comes from the median residual, so that outliers do not hide each other.
    """
    if not k > 0:
        raise InputError(f"k must be positive, not {k}")
    fit = fit_of(result)
    misfit = fit.residual / fit.error
    near = np.abs(misfit) <= k * mad_std(misfit, fit.used)
    return np.asarray(result.problem.data_weights, np.float64) * near


@needs_values
def sensitivity_weights(model: Model, survey: Survey, *, limit: float = 3.0) -> dict[str, Floats]:
    """Model weights that free the nodes that the picks feel little, and so even out the response.

    Each is the square root of the typical sensitivity of its layer over its own, kept between
    ``1 / limit`` and ``limit``. A node that no pick feels gets 1.
    """
    if not limit >= 1:
        raise InputError(f"the limit on sensitivity weights must be 1 or more, not {limit}")
    squares, weights = _column_squares(model, survey), {}
    for name, p in model.parameters().items():
        if p.spacing:
            size = np.sqrt(np.asarray(squares[name], np.float64))
            size = (size * np.asarray(p.values) if p.positive else size).reshape(*p.layer_shape, -1)
            felt = np.ma.masked_less_equal(size, 0)
            ratio = np.ma.median(felt, axis=-1, keepdims=True) / felt
            weights[name] = np.clip(ratio.filled(1) ** 0.5, 1 / limit, limit).reshape(
                p.values.shape
            )
    return weights


@quick_jit(1)
def _column_squares(model: Model, survey: Survey) -> Values:
    times, jacobian = model.linearize(survey)
    return jacobian.column_sums(1 + 0 * times, 2)
