"""Ray coverage, resolution and standard deviations of a result."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from diffrefr.appraisal import recovery
from diffrefr.appraisal.posterior import ExactPosterior, Posterior, fits_exactly, linearized_at
from diffrefr.appraisal.recovery import Recovery
from diffrefr.errors import needs_values, require
from diffrefr.inversion.arrays import check_count, unflatten
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.padding import padded, real_unknowns
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.padding import Room
from diffrefr.statics.datum import Base, static_times, station_statics
from diffrefr.survey import Floats, Survey

_PROBES = 50
_BLOCK = 128


@needs_values
def appraise(result: Result, *, probes: int | None = None) -> "Appraisal":
    r"""Compute the ray coverage, resolution and standard deviations of an inverted model.

    The problem is linearized at the result, with Gaussian errors on the picks that were not
    rejected, and the regularizer is read as a Gaussian prior. With :math:`D` the weighted Jacobian
    and :math:`P` the regularizer's rows, the posterior covariance and the resolution matrix are

    .. math:: C = (D^T D + P^T P)^{-1}, \qquad R = C D^T D

    The standard deviations assume that the kind of model is right and that pick errors are
    independent. On field data, read them as lower limits. :doc:`/guides/appraisal` lists what they
    leave out.

    Parameters
    ----------
    result : Result
        One result of :func:`invert`, with a finite objective.
    probes : int, optional
        Estimate the covariance from this many linear solves with random residuals. A standard
        deviation then has a relative error of about ``1 / sqrt(2 * probes)``, and the resolution of
        a single node is much noisier. By default the appraisal is exact for up to 10,000 unknowns,
        and otherwise uses 50 probes. It also uses probes for a model that does not store its
        Jacobian's rows, if picks times unknowns exceed 50 million.

    Returns
    -------
    appraisal
        An object with the attributes and methods below. Each dict has an array for each parameter,
        shaped like its values. A value that is fixed, or held at a bound, has zero resolution and
        zero standard deviation.

        ``chi2``
            The mean square of the kept residuals, in pick errors. If it is far above 1, the
            standard deviations are too small.
        ``coverage``
            A dict of the ray coverage: the sum over the kept picks of the absolute change in time,
            in pick errors, for a unit change of a value, or of its logarithm if it is positive.
        ``resolution``
            A dict of the diagonal of :math:`R`. It is 1 where the picks alone determine a value,
            and 0 where the regularizer does.
        ``resolution_matrix()``
            The whole of :math:`R` over the problem's unknowns. Column j is the response to a change
            in unknown j. It needs an exact appraisal.
        ``std``
            A dict of the standard deviation of each value, in its own units. ``velocity`` and
            ``variation`` trade off, so for a local velocity use ``std_of`` with ``velocity_at``.
        ``std_of(function)``
            The standard deviation of each element of ``function(model)``, for any function that is
            written in JAX.
        ``statics(*, datum, replacement_velocity, ...)``
            The table of :func:`station_statics`, which takes the same keywords, with three more
            columns: ``static_std_ms``, ``total_std_ms`` and ``relative_std_ms``. The last is for
            the total minus its mean over all stations, which is the part that harms a stack.
        ``spike(parameter, index, *, amplitude=0.1)``
            A linear recovery test of a change to one value, without noise. ``amplitude`` is a
            fraction for a positive parameter, and otherwise in the parameter's units. The test has
            the ``true`` change, a dict of the ``recovered`` change in every parameter, and their
            ``correlation`` where rays reach. Above 0.7, a pattern is plain to see.
        ``checkerboard(parameter, size=None, *, layer=None, amplitude=0.1, noise=True)``
            The same test for squares of alternating sign. ``size`` is their width in m, rounded to
            whole nodes, and defaults to four nodes. ``layer`` changes one layer alone, counted from
            0. ``noise`` adds Gaussian noise of the size of the pick errors.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> appraisal = dr.appraise(result)
    >>> print(0.5 < appraisal.chi2 < 1.5)
    True
    >>> std = appraisal.std["thickness"][0]  # in m, at each node
    >>> print(std[32] < std[-1])  # the middle of the line is known better than the margin
    True
    >>> statics = appraisal.statics(datum=80, replacement_velocity=3000)
    >>> list(statics.columns[-3:])
    ['static_std_ms', 'total_std_ms', 'relative_std_ms']
    """
    require(result, Result, "a result of dr.invert")
    if probes is not None:
        check_count(probes, "probes")
    here = linearized_at(result)
    exact = probes is None and fits_exactly(here)
    return Appraisal(result, ExactPosterior(here) if exact else Posterior(here, probes or _PROBES))


class Appraisal:
    """The result of :func:`appraise`. Each dict has an array for each parameter.

    A value that is fixed, or held at a bound, has zero resolution and zero standard deviation.
    """

    def __init__(self, result: Result, posterior: Posterior) -> None:
        self.result, self._posterior, self._here = result, posterior, posterior.here

    @property
    def exact(self) -> bool:
        """False if resolution and deviations are estimates from probing."""
        return self._posterior.exact

    @property
    def factor(self) -> Floats:
        """Not public. F, with F·Fᵀ the posterior covariance of the unknowns."""
        return self._posterior.factor

    @property
    def chi2(self) -> float:
        """The kept picks' chi-squared. If it is far above 1, the deviations are too small."""
        return fit_of(self.result).chi2

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        """The summed absolute change of the kept picks' times, in pick errors, for a unit change of
        each value, or of its logarithm if it is positive."""
        return recovery.coverage(self._here)

    @cached_property
    def resolution(self) -> dict[str, Floats]:
        """The diagonal of the resolution matrix: 1 where the picks alone decide a value, and 0
        where the regularizer does."""
        return unflatten(self._posterior.resolution, self._here.chain)

    def resolution_matrix(self) -> Floats:
        """Return the resolution matrix, whose column j is the response to a change in unknown j.

        The unknowns are the parameters in the order of their names, each flattened. It needs an
        exact appraisal.
        """
        return self._posterior.resolution_matrix()

    @cached_property
    def std(self) -> dict[str, Floats]:
        """The posterior standard deviation of each value, in its own units.

        ``velocity`` and ``variation`` trade off, so use :meth:`std_of` for a local velocity.
        """
        factor, slopes = self._posterior.factor, self._here.chain
        spread = unflatten(np.sqrt(np.einsum("ij,ij->i", factor, factor)), slopes)
        return {name: spread[name] * np.abs(np.asarray(slopes[name])) for name in slopes}

    def std_of(self, function: Callable[[Model], Array]) -> Floats:
        """The posterior standard deviation of any function of the model that is written in JAX."""
        return deviations(self.result, self.factor, function)

    def statics(
        self,
        *,
        datum: float,
        replacement_velocity: float,
        base_elevation: float | None = None,
        refractor: int | None = None,
        base_velocity: float | None = None,
    ) -> pd.DataFrame:
        """Return the table of :func:`station_statics`, with three columns of standard deviations.

        They are ``static_std_ms``, ``total_std_ms``, and ``relative_std_ms`` for the total minus
        its mean over all stations, which is the part that harms a stack.
        """
        survey = self.result.problem.survey
        table = station_statics(
            self.result.model,
            survey,
            datum=datum,
            replacement_velocity=replacement_velocity,
            base_elevation=base_elevation,
            refractor=refractor,
            base_velocity=base_velocity,
        )
        base = Base(base_elevation, refractor, base_velocity)
        columns = eqx.Partial(statics_of, survey, replacement_velocity, base)
        static, total, relative = 1e3 * self.std_of(columns)
        return table.assign(static_std_ms=static, total_std_ms=total, relative_std_ms=relative)

    def spike(self, parameter: str, index: Any, *, amplitude: float = 0.1) -> Recovery:
        """Run a linear recovery test of a change to one value, without noise.

        Parameters
        ----------
        parameter : str
            The name of the parameter to change.
        index : int or tuple of int
            The position of the value in the parameter's array.
        amplitude : float, optional
            The change: a fraction for a positive parameter, and otherwise in its own units.
            Default: 0.1.

        Returns
        -------
        Recovery
            The ``true`` and ``recovered`` changes, and their ``correlation``.
        """
        change = amplitude * recovery.spike(self._here, parameter, index)
        return recovery.recover(self._posterior, parameter, change, noise=False)

    def checkerboard(
        self,
        parameter: str,
        size: float | None = None,
        *,
        layer: int | None = None,
        amplitude: float = 0.1,
        noise: bool = True,
    ) -> Recovery:
        """Run a linear recovery test of squares of alternating sign.

        Parameters
        ----------
        parameter : str
            The name of a parameter that lies on a grid.
        size : float, optional
            The width of a square in m, rounded to whole nodes. Default: four nodes.
        layer : int, optional
            Change this layer alone, counted from 0. Default: all layers, with alternating signs.
        amplitude : float, optional
            The change, as for :meth:`spike`. Default: 0.1.
        noise : bool, optional
            Add Gaussian noise of the size of the pick errors. Default: True.

        Returns
        -------
        Recovery
            The ``true`` and ``recovered`` changes, and their ``correlation``.
        """
        change = amplitude * recovery.checkerboard(self._here, parameter, size, layer)
        return recovery.recover(self._posterior, parameter, change, noise)


def deviations(
    result: Result, factor: Floats, function: Callable[[Model], Array], room: Room | None = None
) -> Floats:
    """The standard deviation of a function of a result's model, whose unknowns have the
    covariance ``factor @ factor.T``. With ``room``, the function gets a model that is padded."""
    problem = result.problem.replace(initial=result.unknowns)
    problem = problem if room is None else padded(problem, room=room)
    unknowns: Any = problem.initial
    places, variance = real_unknowns(result.problem, problem), np.zeros(())
    for begin in range(0, factor.shape[1], _BLOCK):
        some, steps = factor[:, begin : begin + _BLOCK].T, np.zeros((_BLOCK, problem.size))
        steps[: len(some), places] = some
        changes = _changes(function, problem.space, unknowns, jax.device_put(steps))
        variance = variance + np.sum(np.asarray(changes, np.float64) ** 2, axis=0)
    return np.sqrt(variance)


@quick_jit(1)
def _changes(
    function: Callable[[Model], Array], space: Parameterization, unknowns: Array, steps: Array
) -> Array:
    change = jax.linearize(lambda u: jnp.asarray(function(space.trial(u).model)), unknowns)[1]
    return jax.vmap(change)(steps)


def statics_of(survey: Survey, velocity: float, base: Base, model: Model) -> Array:
    """Return each station's static, its total, and the total minus the mean of all, in s."""
    static, term = static_times(model, survey, velocity, base)
    return jnp.stack([static, static - term, static - term - jnp.mean(static - term)])
