"""How finely to describe a layered model, by rules on the survey's geometry."""

import math

import numpy as np

from diffrefr.models import starting
from diffrefr.models.gridding import Footprint
from diffrefr.survey import Floats, Survey

_BYTES_PER_NODE = 15_000  # for the sparse factorization that grids the surface
_BYTES_PER_UNKNOWN = 1500  # for the solver's vectors and probes
MAX_PATH_SAMPLES = 32


def check_memory(footprint: Footprint, spacing: float, layers: int) -> None:
    nodes = math.prod(size / spacing + 3 for size in footprint.size)
    starting.check_memory(spacing, nodes, _BYTES_PER_NODE + layers * _BYTES_PER_UNKNOWN)


def path_samples(survey: Survey, footprint: Footprint, spacing: float, surface: Floats) -> int:
    """At least 16 on a line and 4 on an area, doubled until they follow the relief.

    They do once the ground between source and receiver, seen at that many points, is on average
    within 0.1% of its whole length.
    """
    chosen = np.argsort(survey.offsets)[:: max(len(survey) // 300, 1)]
    source = survey.sources.xy[survey.source_index[chosen]]
    apart = survey.receivers.xy[survey.receiver_index[chosen]] - source

    def ground_length(samples: int) -> float:
        share = np.r_[0, (np.arange(samples) + 0.5) / samples, 1][:, None]
        xy = source + share[..., None] * apart
        z = footprint.interpolation(spacing, xy.reshape(-1, 2)) @ surface.ravel()
        rise = np.diff(z.reshape(len(share), -1), axis=0)
        return float(np.hypot(np.diff(share, axis=0) * np.hypot(*apart.T), rise).sum())

    samples = 16 if len(footprint.size) == 1 else 4
    whole = ground_length(2 * MAX_PATH_SAMPLES)
    while samples < MAX_PATH_SAMPLES and ground_length(samples) < 0.999 * whole:
        samples *= 2
    return samples


def velocity_spacing(survey: Survey, spacing: float, samples: int) -> float:
    """As fine as the longest ray samples its refractor, and at least twice the node spacing."""
    return max(survey.offsets.max() / samples, 2 * spacing)
