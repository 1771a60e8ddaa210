"""Helpers for building starting models: the time-offset curve, and checks of the arguments."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import psutil

from diffrefr.errors import InputError, require
from diffrefr.models import tau_p
from diffrefr.models.base import Model
from diffrefr.models.holes import Holes
from diffrefr.models.queries import stations_outside
from diffrefr.survey import VELOCITY_RANGE, Floats, Survey

_MAX_NODES = 2**24  # cells are numbered in float32
_DIRECT = 0.97  # of the time through water, beyond which a pick is taken for that wave


def time_curve(survey: Survey) -> tuple[Floats, tau_p.Trend]:
    """Each pick's straight distance, and the trend of the times with it."""
    distance, stations = survey.distances, (survey.source_index, survey.receiver_index)
    return distance, tau_p.trend(distance, survey.times, stations)


def along_the_ground(survey: Survey) -> Survey:
    """The picks that have no end down a hole, with stations in water lowered onto its bed."""
    if (down := Holes.of(survey).picks).any():
        survey = survey.select(~down)
    if survey.water is None:
        return survey
    offsets, _, speeds = tau_p.smooth_profile(time_curve(survey)[1])
    water = 1 / survey.water.velocity
    upward = water**2 - np.interp(survey.distances, offsets, speeds) ** -2.0
    kinds = survey.sources, survey.receivers
    shots, phones = (replace(kind, depth=np.maximum(kind.depth, 0.0)) for kind in kinds)
    heights = (shots.depth - kinds[0].depth)[survey.source_index]
    heights += (phones.depth - kinds[1].depth)[survey.receiver_index]
    lowered = replace(survey, sources=shots, receivers=phones)
    direct = (heights > 0) & (survey.times > _DIRECT * water * survey.distances)
    times = survey.times - heights * np.sqrt(np.maximum(upward, 0.0))
    times = np.where(direct, water * lowered.distances, np.maximum(times, survey.times / 10))
    return replace(lowered, times=times).select(lowered.distances > 0)


def check_picks(survey: Survey, needed: int) -> None:
    require(survey, Survey, "a survey, as from dr.read_picks,")
    if len(survey) < needed:
        raise InputError(f"too few picks: {len(survey)}, and the model needs at least {needed}")
    if not (survey.times > 0).all() or not (survey.distances > 0).all():
        raise InputError("every pick needs a positive time and offset; use survey.select")


def check_lengths(**lengths: float | None) -> None:
    for name, length in lengths.items():
        if length is not None and not 0 < length < math.inf:
            raise InputError(f"the {name.replace('_', ' ')} must be positive, not {length}")


def check_velocities(velocities: Sequence[float]) -> None:
    low, high = VELOCITY_RANGE
    if len(velocities) == 0 or not all(low <= v <= high for v in velocities):
        listed = ", ".join(f"{v:g}" for v in velocities) or "none"
        raise InputError(f"velocities must be in m/s, from {low:g} to {high:g}, not {listed}")


def check_start(start: Model | None, survey: Survey, *others: object) -> None:
    """Check a model to start from. ``others`` are arguments that must be None if one is given."""
    if start is None:
        return
    require(start, Model, "a model to start from")
    if any(other is not None for other in others):
        raise InputError("a model to start from brings its own velocities and refractors")
    if count := stations_outside(start, survey):
        raise InputError(f"{count} picks have a station outside the model to start from")


def check_memory(spacing: float, nodes: float, bytes_each: int) -> None:
    needed, installed = nodes * bytes_each, psutil.virtual_memory().total
    if needed > installed or nodes > _MAX_NODES:
        raise InputError(
            f"a node spacing of {spacing:g} m makes a grid of {nodes:.3g} nodes, which needs about "
            f"{needed / 1e9:.3g} GB of memory, and this machine has {installed / 1e9:.0f} GB; "
            "use a larger spacing"
        )
