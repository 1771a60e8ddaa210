"""How finely to describe a layered model, by rules on the survey's geometry."""

import math

import numpy as np
import psutil

from diffrefr.errors import InputError
from diffrefr.models.gridding import Footprint
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Survey

_BYTES_PER_NODE = 15_000  # for the sparse factorization that grids the surface
_BYTES_PER_UNKNOWN = 1500  # for the solver's vectors and probes
_MAX_NODES = 2**24  # cells are numbered in float32
_MAX_PATH_SAMPLES = 32


def node_spacing(survey: Survey, footprint: Footprint, refractors: int) -> float:
    """The side of the patch of ground that each station has to itself, m.

    It grows until there is a pick for each thickness. Stations that share a place, as a shot
    and a receiver often do, count once.
    """
    typical = footprint.covered / (len(survey.sources) + len(survey.receivers))
    snap = typical ** (1 / len(footprint.size)) / 20
    place = (survey.ground.xy - footprint.centre) @ footprint.axes.T
    places = len(np.unique(np.round(place / snap), axis=0))
    cells = min(places, len(survey) / refractors)
    return float(
        round_figures((footprint.covered / max(cells - 1, 1)) ** (1 / len(footprint.size)), 2)
    )


def check_memory(footprint: Footprint, spacing: float, layers: int) -> None:
    nodes = math.prod(size / spacing + 3 for size in footprint.size)
    needed, installed = (
        nodes * (_BYTES_PER_NODE + layers * _BYTES_PER_UNKNOWN),
        psutil.virtual_memory().total,
    )
    if needed > installed or nodes > _MAX_NODES:
        raise InputError(
            f"a node spacing of {spacing:g} m makes a grid of {nodes:.3g} nodes, which needs about "
            f"{needed / 1e9:.3g} GB of memory, and this machine has {installed / 1e9:.0f} GB; "
            "use a larger spacing"
        )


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
    whole = ground_length(2 * _MAX_PATH_SAMPLES)
    while samples < _MAX_PATH_SAMPLES and ground_length(samples) < 0.999 * whole:
        samples *= 2
    return samples


def velocity_spacing(survey: Survey, spacing: float, samples: int) -> float:
    """As fine as the longest ray samples its refractor, and at least twice the node spacing."""
    return max(survey.offsets.max() / samples, 2 * spacing)
