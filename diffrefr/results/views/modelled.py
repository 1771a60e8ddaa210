"""The base class of the views that hold a model."""

from functools import cached_property

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.models.base import Model, has_ray_paths
from diffrefr.results.views.base import Deviations, RockTop, View
from diffrefr.statics.depths import rock_in
from diffrefr.survey import Floats, Points

_BLOCK = 2**14  # points


class Modelled(View):
    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def rock_velocity(self) -> float | None:
        """The ``rock_velocity`` setting, if it is known."""
        return None

    @cached_property
    def rock(self) -> RockTop:
        if not self.sampled.horizons:
            raise InputError("a grid model without a base_velocity has no top of rock")
        rock = rock_in(self.sampled, self.rock_velocity)
        return RockTop(rock.horizon, rock.velocity)

    def velocity_at(self, xy: Floats, z: Floats) -> Floats:
        """Query the model itself if possible, since it may not be linear between the columns."""
        if type(self.model.earth).velocity_at is Model.velocity_at:
            return super().velocity_at(xy, z)
        # Blocks of one size compile once.
        blocks = np.resize(np.column_stack([xy, z]), (-(-len(z) // _BLOCK), _BLOCK, 3))
        found = [self.model.velocity_at(Points.at(*block.T)) for block in blocks]
        return np.array(found, float).ravel()[: len(z)]

    def rays(self, count: int) -> list[Floats]:
        if not has_ray_paths(self.model):
            kind = type(self.model.earth).__name__
            raise InputError(f"{kind} does not give ray paths; draw its coverage instead")
        kept = np.flatnonzero(self.picks.kept)
        some = np.random.default_rng(0).permutation(kept)[: max(count, 1)]
        return self.model.ray_paths(self.picks.survey.select(some))


def deviations_in(depths: pd.DataFrame) -> Deviations:
    """Read the standard deviations from the table of ``depths.csv``."""
    above = depths.filter(regex=r"^boundary_\d+_depth_std_m$").to_numpy(float).T
    xy, rock = depths[["x", "y"]].to_numpy(float), depths["rock_depth_std_m"].to_numpy(float)
    return Deviations(xy, rock, tuple(above))
