"""Data weights and model weights to pass to :class:`Problem`."""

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
    """Compute data weights that keep the picks within a range of offsets.

    Parameters
    ----------
    survey : Survey
        The picks to weight.
    nearest : float, optional
        The smallest source-receiver offset with full weight, in m. Default: 0.
    farthest : float, optional
        The largest offset with full weight, in m. Default: no limit.
    taper : float, optional
        The width of a cosine taper outside that range, in m. The default, 0, is a sharp cut.

    Returns
    -------
    numpy.ndarray, shape (n_picks,)
        Weights from 0 to 1, to pass to :class:`Problem` as ``data_weights``.

    Raises
    ------
    InputError
        If no pick would keep any weight.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in (50, 100, 110, 130)])
    >>> dr.offset_weights(survey, farthest=100, taper=20).round(3).tolist()
    [1.0, 1.0, 0.5, 0.0]
    """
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
    """Compute data weights that drop the picks that an inversion fitted badly.

    Use them to invert again without the outliers. Each residual is divided by its pick error. Their
    standard deviation is estimated as 1.4826 times the median absolute value, so that outliers
    cannot inflate it and hide each other.

    Parameters
    ----------
    result : Result
        The inversion whose residuals are judged.
    k : float, optional
        The largest residual to keep, in standard deviations. Default: 3.

    Returns
    -------
    numpy.ndarray, shape (n_picks,)
        The data weights of the result's problem, with 0 for each pick beyond the limit.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> weights = dr.k_sigma_weights(result, k=3)
    >>> print(weights.shape, weights.mean() > 0.9)
    (624,) True
    >>> edited = result.problem.replace(data_weights=weights)
    """
    if not k > 0:
        raise InputError(f"k must be positive, not {k}")
    fit = fit_of(result)
    misfit = fit.residual / fit.error
    near = np.abs(misfit) <= k * mad_std(misfit, fit.used)
    return np.asarray(result.problem.data_weights, np.float64) * near


@needs_values
def sensitivity_weights(model: Model, survey: Survey, *, limit: float = 3.0) -> dict[str, Floats]:
    """Compute model weights that relax the regularization at nodes with low sensitivity.

    A regularizer suppresses changes most where the picks are least sensitive to the model, such as
    at depth and at the ends of a line. These weights even that out. The sensitivity of a node is
    the norm of its column of the Jacobian, taken with respect to the logarithm for a positive
    parameter. Its weight is the square root of the median sensitivity of its layer divided by its
    own. A node that no ray touches gets 1.

    Parameters
    ----------
    model : Model
        The model in which the rays are traced, usually the starting model.
    survey : Survey
        The sources and receivers of the picks.
    limit : float, optional
        The weights are clipped to the range from ``1 / limit`` to ``limit``. Default: 3.

    Returns
    -------
    dict of str to numpy.ndarray
        An array for each parameter that lies on a grid, shaped like its values, to pass to
        :class:`Problem` as ``model_weights``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> shot_end, far_end = dr.sensitivity_weights(start, survey)["thickness"][0]
    >>> print(shot_end < 1 < far_end)  # every ray passes the shot's end of the line
    True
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
