"""What the rays of a layered result reach, and the figures that sum up its layers."""

from dataclasses import dataclass
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from diffrefr.appraisal.fit import fit_of
from diffrefr.errors import InputError
from diffrefr.inversion import driver
from diffrefr.inversion.padding import padded
from diffrefr.inversion.result import Result
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Jacobian, Values
from diffrefr.models.layered.model import LayeredModel
from diffrefr.survey import Floats, Indices

_REACHED = 0.1  # rays


@dataclass(frozen=True, eq=False)
class Layers:
    """A layered result, as NumPy arrays on its nodes.

    Attributes:
        x, y: Of the nodes, m.
        tops: Elevation of the surface and of each refractor, m.
        velocity: Of each layer, m/s.
        coverage: About how many ray ends cross each refractor near each node.
        branch: The refractor of each pick's first arrival; 0 for the direct wave.
    """

    x: Floats
    y: Floats
    tops: Floats
    velocity: Floats
    coverage: Floats
    branch: Indices

    @property
    def reached(self) -> NDArray[np.bool_]:
        """Where rays cross each refractor."""
        return self.coverage > _REACHED

    @property
    def mean_thickness(self) -> Floats:
        """Of each layer, over the nodes that rays reach, m."""
        return np.array([self._mean(h) for h in -np.diff(self.tops, axis=0)])

    @property
    def mean_velocity(self) -> Floats:
        """Of each layer, over the nodes that rays reach, m/s."""
        return np.array([self._mean(v) for v in self.velocity])

    def _mean(self, values: Floats) -> float:
        reached = self.reached.any(axis=0)
        return float(values[reached].mean() if reached.any() else values.mean())


@lru_cache(maxsize=1)  # every figure of a report asks for the same one
def layers_of(result: Result) -> Layers:
    earth = result.model.earth
    if not isinstance(earth, LayeredModel):
        raise InputError(f"this needs a layered model, not a {type(earth).__name__}")
    tops, velocity = earth.node_arrays()
    problem, kept = padded(result.problem.replace(initial=result.unknowns)), fit_of(result).kept
    here = driver.linearize(problem, driver.origin(problem))
    weights = jax.device_put(np.pad(kept.astype(float), (0, here.picks - len(kept))))
    by_velocity, by_thickness = map(np.asarray, _sensitivities(here.jacobian, here.chain, weights))
    # The deepest layer in which a ray spends any time.
    branch = len(velocity) - 1 - np.argmax(by_velocity[::-1, : len(kept)] != 0, axis=0)
    # A ray end that crosses a layer is delayed by at most its slowness for each metre.
    coverage = by_thickness * velocity[:-1]
    return Layers(*earth.grid.nodes(tops.shape[1:]), tops, velocity, coverage, branch)


@quick_jit(0)
def _sensitivities(jacobian: Jacobian, like: Values, weights: Array) -> tuple[Array, Array]:
    """∂t/∂v for each layer and pick, and Σ |∂t/∂h| for each thickness."""
    still = jax.tree.map(jnp.zeros_like, like)
    units = jnp.eye(len(like["velocity"]), dtype=weights.dtype)
    by_velocity = jax.lax.map(lambda unit: jacobian.matvec(still | {"velocity": unit}), units)
    return by_velocity, jacobian.column_sums(weights, 1)["thickness"]
