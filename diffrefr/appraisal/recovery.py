"""Spike and checkerboard tests: how well an inversion would recover a small change to its model."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from diffrefr.appraisal.posterior import Posterior
from diffrefr.errors import InputError
from diffrefr.inversion.arrays import joined, unflatten
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.parameterization import named_parameter
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats

_COVERED = 0.1  # of the median coverage
_column_sums = quick_jit(0)(lambda here: here.pick_column_sums(here.row_weights[: here.picks], 1))
_matvec = quick_jit(0)(Linearized.matvec)


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovery test. Changes are fractions for a positive parameter, or else in its own units.

    Attributes:
        parameter: The name of the parameter that was changed.
        true: The change that was made.
        recovered: The recovered change, in every parameter.
        covered: Which values of the changed layers the rays reach.
    """

    parameter: str
    true: Floats
    recovered: dict[str, Floats]
    covered: NDArray[np.bool_]

    @property
    def correlation(self) -> float:
        """The correlation of the true and recovered changes, where rays reach. Above 0.7, the
        pattern is plain to see."""
        true, found = self.true[self.covered], self.recovered[self.parameter][self.covered]
        return float(true @ found / (np.sqrt((true @ true) * (found @ found)) + 1e-300))


def coverage(here: Linearized) -> dict[str, Floats]:
    """Σ |∂t/∂value| / error over the picks, for a fractional change of a positive value."""
    sums = np.asarray(_column_sums(here), np.float64)
    units = change_per_unknown(here)
    return {n: s / np.where(units[n] > 0, units[n], 1) for n, s in unflatten(sums, units).items()}


def change_per_unknown(here: Linearized) -> dict[str, Floats]:
    changes = {}
    for name, parameter in here.model.parameters().items():
        slope, values = np.asarray(here.chain[name], np.float64), np.asarray(parameter.values)
        changes[name] = slope / np.where(parameter.positive & (values > 0), values, 1.0)
    return changes


def spike(here: Linearized, name: str, index: Any) -> Floats:
    pattern = np.zeros(named_parameter(here.model.parameters(), name).values.shape)
    try:
        pattern[index] = 1.0
    except IndexError:
        raise InputError(f"'{name}' has the shape {pattern.shape}, so no index {index}") from None
    return pattern


def check_square(size: float | None) -> None:
    if size is not None and not 0 < size < np.inf:
        raise InputError(f"the squares of a checkerboard need a positive size, not {size}")


def checkerboard(here: Linearized, name: str, size: float | None, layer: int | None) -> Floats:
    parameter = named_parameter(here.model.parameters(), name)
    if not parameter.spacing:
        raise InputError(f"'{name}' is not on a grid, so it cannot have a checkerboard test")
    check_square(size)
    shape = parameter.values.shape
    cells = [max(round(size / float(s)), 1) if size else 4 for s in parameter.spacing]
    widths = [1] * (len(shape) - len(cells)) + cells
    pattern = (-1.0) ** (np.indices(shape).T // widths).T.sum(axis=0)
    return pattern if layer is None else pattern * spike(here, name, layer)


def recover(posterior: Posterior, name: str, change: Floats, noise: bool) -> Recovery:
    here = posterior.here
    units = change_per_unknown(here)
    if not (change * units[name]).any():
        raise InputError(f"those values of '{name}' are fixed, so nothing can be recovered")
    change = change * (units[name] > 0)
    step = {n: 0 * unit for n, unit in units.items()}
    step[name] = change / np.where(units[name] > 0, units[name], 1.0)
    picks = np.asarray(_matvec(here, jax.device_put(joined(step))), np.float64)[: here.picks]
    if noise:
        picks = picks + np.random.default_rng(0).normal(size=len(picks))
    found = unflatten(posterior.response(picks), units)
    reach = coverage(here)[name]
    typical = np.median(reach[reach > 0]) if reach.any() else 0.0
    grid = tuple(range(-len(here.model.parameters()[name].spacing), 0)) or None
    covered = (reach > _COVERED * typical) & change.any(axis=grid, keepdims=True)
    return Recovery(name, change, {n: found[n] * units[n] for n in units}, covered)
