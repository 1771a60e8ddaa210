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
    """Linearize around a result, and read its regularizer as a Gaussian prior.

    Args:
        probes: Estimate with this many linear solves. Standard deviations then err by about
            1 / √(2 · probes). Default: be exact for up to 10,000 unknowns, and otherwise use 50.
    """
    require(result, Result, "a result of dr.invert")
    if probes is not None:
        check_count(probes, "probes")
    here = linearized_at(result)
    exact = probes is None and fits_exactly(here)
    return Appraisal(result, ExactPosterior(here) if exact else Posterior(here, probes or _PROBES))


class Appraisal:
    """From :func:`appraise`. Dicts hold an array for each parameter, shaped as its values are.

    A value that is fixed, or pressed against a bound, has no resolution and no deviation.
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
        """Of the kept picks. If it is far above 1, the deviations are too small."""
        return fit_of(self.result).chi2

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        """By how many errors the kept picks move, in all, for a unit change of each value. For a
        positive parameter, that is a change of its logarithm."""
        return recovery.coverage(self._here)

    @cached_property
    def resolution(self) -> dict[str, Floats]:
        """The diagonal of the resolution matrix: 1 where the picks alone decide a value, and 0
        where the regularizer does."""
        return unflatten(self._posterior.resolution, self._here.chain)

    def resolution_matrix(self) -> Floats:
        """Column j is what comes back of unknown j. The unknowns are the parameters in the order
        of their names, each flattened. Exact appraisals only."""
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
        """The table of :func:`station_statics`, with three standard deviations.

        They are ``static_std_ms``, ``total_std_ms``, and ``relative_std_ms`` for the total less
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
        """What comes back of a change to one value, without noise: a column of the matrix."""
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
        """What comes back of changes of alternating sign.

        Args:
            size: Of a square in m, rounded to whole nodes. Default: four nodes.
            layer: Change this one alone, counted from 0. Default: all, with alternating signs.
            noise: Add noise of the picks' errors.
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
    """Each station's static, its total, and that less the mean of all, s."""
    static, term = static_times(model, survey, velocity, base)
    return jnp.stack([static, static - term, static - term - jnp.mean(static - term)])
