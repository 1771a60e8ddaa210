"""A model and what rays see of it, as NumPy arrays that tables and figures can use for any kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.survey import Floats, Indices, Water

Flags = NDArray[np.bool_]
REACHED = 0.1  # the number of rays that must cross a horizon for it to count as reached
COVERED = 0.25  # the number of rays that must pass a node for it to count as covered
Stored = Mapping[str, Any]  # the arrays of model.nc by name, or none for a model with no file
NO_PICKS = np.zeros(0, int)  # the branches of a model that was sampled without them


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


class Horizon(NamedTuple):
    """A surface beneath the ground.

    Attributes:
        name: As a caption gives it, such as "Refractor 1".
        contour_velocity: If it is a contour in a smooth field and no boundary, its velocity, m/s.
    """

    name: str
    contour_velocity: float | None = None


class Support(Enum):
    """Where the values of a parameter lie."""

    VOLUME = auto()  # one for each node of the volume
    SITES = auto()  # one for each of the sites
    HORIZONS = auto()  # one for each horizon and column


class Field(NamedTuple):
    """A parameter that can be drawn in space.

    Attributes:
        resolvable: The size of a checkerboard's squares, as a share of the length of the
            parameter's grid. Default: four nodes.
    """

    units: str
    support: Support
    resolvable: float | None = None


@dataclass(frozen=True, eq=False)
class SampledModel:
    """A model on vertical columns, along a line or over an area.

    Attributes:
        x, y: Of the columns, m.
        tops: Elevation of the ground and then of each horizon there, m.
        velocity: Beneath each of those, m/s.
        coverage: About how many ray ends cross each horizon near each column.
        branch: The deepest horizon that each pick's first arrival reaches, from 1; 0 for none.
        volume: The velocities down each column.
        node_spacing: Of the model's own nodes, m.
        horizons: From the top down.
        fields: By the name of their parameter. The family's main parameter is among them.
        sites: x, y and z of the values of a field that does not lie on the columns.
        outlines: Further boundaries, each with a row of x, y and z for each corner.
        facts: Further entries of summary.json.
        water: Any water over the ground.
    """

    x: Floats
    y: Floats
    tops: Floats
    velocity: Floats
    coverage: Floats
    branch: Indices
    volume: Volume
    node_spacing: float
    horizons: tuple[Horizon, ...]
    fields: dict[str, Field]
    sites: Floats | None = None
    outlines: list[Floats] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    water: Water | None = None

    def support_of(self, values: Floats) -> Support | None:
        """Where an array lies, if it is shaped like a field or like the horizons."""
        shapes = {
            Support.VOLUME: self.volume.z.shape,
            Support.SITES: None if self.sites is None else self.sites.shape[:1],
            Support.HORIZONS: self.coverage.shape,
        }
        possible = [*(field.support for field in self.fields.values()), Support.HORIZONS]
        return next((support for support in possible if shapes[support] == values.shape), None)

    @property
    def nodes(self) -> tuple[Floats, ...]:
        """x, y and z of every node of the volume, m."""
        return tuple(np.broadcast_arrays(self.x[..., None], self.y[..., None], self.volume.z))

    @property
    def reached(self) -> Flags:
        """Where rays cross each horizon."""
        return self.coverage > REACHED

    @property
    def mean_thickness(self) -> Floats:
        """The mean thickness of each layer over the columns that rays reach, m."""
        return np.array([self._mean(h) for h in -np.diff(self.tops, axis=0)])

    @property
    def mean_velocity(self) -> Floats:
        """The mean velocity of each layer over the columns that rays reach, m/s."""
        return np.array([self._mean(v) for v in self.velocity])

    def _mean(self, values: Floats) -> float:
        reached = self.reached.any(axis=0)
        return float(values[reached].mean() if reached.any() else values.mean())


def refractors(count: int) -> tuple[Horizon, ...]:
    """Sharp boundaries, numbered from the top."""
    return tuple(Horizon(f"Refractor {number}") for number in range(1, count + 1))


def between(reached: Flags) -> Flags:
    """From the first to the last place along the second axis that is reached."""
    ahead, back = (np.maximum.accumulate(reached[:, ::step], axis=1) for step in (1, -1))
    return ahead & back[:, ::-1]


def stacked(levels: Floats, velocity: Floats, covered: Flags) -> Volume:
    """The volume of layers between some levels. Each array has them on its first axis."""

    def columns(values: Any) -> Any:
        return np.moveaxis(values.repeat(2, axis=0), 0, -1)

    return Volume(columns(levels)[..., 1:-1], columns(velocity), columns(covered))
