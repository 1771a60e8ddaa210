"""From delay times to depths."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.methods.classical.head_waves import HeadWaves
from diffrefr.survey import Floats, line_frame


@dataclass(frozen=True, eq=False)
class ClassicalResult:
    """One refractor beneath one layer. :func:`diffrefr.grm` describes the public attributes."""

    method: str
    table: pd.DataFrame
    top_velocity: float
    velocity: float
    dip_degrees: float
    head_waves: np.ndarray
    warnings: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...] = ()
    xy: float | None = None
    scan: pd.DataFrame | None = None

    @property
    def mean_depth(self) -> float:
        """The mean vertical depth to the refractor, m."""
        return float(self.table.depth_m.mean())


def interpreted(
    method: str, waves: HeadWaves, places: Floats, delays: Floats, slowness: float
) -> ClassicalResult:
    """Convert delay times to depths.

    ``places`` has rows of x, y and elevation, and ``slowness`` is against horizontal distance. On a
    line, the velocity is corrected for the mean dip, so that a planar refractor is recovered
    exactly.
    """
    survey, top = waves.survey, waves.top_velocity
    table = pd.DataFrame(places, columns=["x", "y", "elevation"])
    z, line = places[:, 2], survey.dimensions == 2
    origin, axis = line_frame(survey.ground.xy)
    along, dip = (places[:, :2] - origin) @ axis, 0.0
    for _ in range(50 if line and np.ptp(along) > 0 else 1):
        ground = np.polyfit(along, z, 1)[0] if dip else 0.0
        velocity = (math.cos(dip) - ground * math.sin(dip)) / slowness
        if not velocity > top:
            raise InputError(f"{method} finds no refractor that is faster than the layer above")
        normal = delays * top / math.sqrt(1 - (top / velocity) ** 2)
        depth = normal / math.cos(dip)
        if line and np.ptp(along) > 0:
            dip = -math.atan(np.polyfit(along, z - depth, 1)[0])
    if line:
        table.insert(0, "distance_m", along)
    table = table.assign(
        delay_ms=1e3 * delays, depth_m=depth, normal_depth_m=normal, refractor_elevation=z - depth
    )
    warnings = waves.warnings
    if negative := (delays < 0).sum():
        warnings += (
            f"{negative} delays are negative: one refractor does not describe these picks.",
        )
    return ClassicalResult(method, table, top, velocity, math.degrees(dip), waves.picks, warnings)
