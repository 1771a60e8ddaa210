"""A model and what rays see of it, as NumPy arrays that tables and figures can use for any kind."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.survey import Floats, Indices

Flags = NDArray[np.bool_]
REACHED = 0.1  # rays


class Volume(NamedTuple):
    """Columns of nodes, with depth on the last axis. A jump in velocity is two nodes at one place.

    Attributes:
        z, velocity: In m and m/s.
        covered: Whether rays have a say in the velocity.
        rays: About how many pass each node. None for a model that is made of layers.
    """

    z: Floats
    velocity: Floats
    covered: Flags
    rays: Floats | None = None


@dataclass(frozen=True, eq=False)
class SampledModel:
    """Attributes:
    x, y: Of the columns, m.
    tops: Elevation of the surface and of each refractor there, m.
    velocity: Of each layer, m/s.
    coverage: About how many ray ends cross each refractor near each column.
    branch: The refractor of each pick's first arrival; 0 for a wave that reaches none.
    node_spacing: Of the model's own nodes, m.
    sites: x, y and z of the values of its main parameter, unless they lie on the columns.
    outlines: Further boundaries, each with a row of x, y and z for each corner.
    facts: For the summary.
    """

    x: Floats
    y: Floats
    tops: Floats
    velocity: Floats
    coverage: Floats
    branch: Indices
    volume: Volume
    node_spacing: float
    sites: Floats | None = None
    outlines: list[Floats] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def continuous(self) -> bool:
        """Whether its one refractor is a contour in a smooth model, and no boundary."""
        return self.volume.rays is not None

    @property
    def reached(self) -> Flags:
        """Where rays cross each refractor."""
        return self.coverage > REACHED

    @property
    def mean_thickness(self) -> Floats:
        """Of each layer, over the columns that rays reach, m."""
        return np.array([self._mean(h) for h in -np.diff(self.tops, axis=0)])

    @property
    def mean_velocity(self) -> Floats:
        """Of each layer, over the columns that rays reach, m/s."""
        return np.array([self._mean(v) for v in self.velocity])

    def _mean(self, values: Floats) -> float:
        reached = self.reached.any(axis=0)
        return float(values[reached].mean() if reached.any() else values.mean())


def between(reached: Flags) -> Flags:
    """From the first to the last place along the second axis that is reached."""
    ahead, back = (np.maximum.accumulate(reached[:, ::step], axis=1) for step in (1, -1))
    return ahead & back[:, ::-1]


def stacked(levels: Floats, velocity: Floats, covered: Flags) -> Volume:
    """The volume of layers between some levels. Each array has them on its first axis."""

    def columns(values: Any) -> Any:
        return np.moveaxis(values.repeat(2, axis=0), 0, -1)

    return Volume(columns(levels)[..., 1:-1], columns(velocity), columns(covered))
