"""Padding stations and picks to one of a few sizes, so that unequal surveys share a program.

What is added repeats the last real station or pick.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from diffrefr.models.base import Model
from diffrefr.models.families import is_family_model
from diffrefr.models.time_terms import TimeTerms
from diffrefr.rounding import padded_size
from diffrefr.survey import Indices, Points, Stations, Survey


class Room(NamedTuple):
    """The least sizes to pad to."""

    sources: int = 0
    receivers: int = 0
    picks: int = 0

    @property
    def stations(self) -> int:
        return self.sources + self.receivers


SNUG = Room()
# For work that is slight beside compiling it. Any ordinary line fits, so all share one program.
AMPLE = Room(64, 128, 8192)


def grown(values: Any, least: int = 0, mode: Any = "edge") -> Any:
    extra = _size(len(values), least) - len(values)
    return np.pad(np.asarray(values), [(0, extra)] + [(0, 0)] * (np.ndim(values) - 1), mode)


def padded_points(points: Points, least: int = 0) -> Points:
    return Points(points.origin, grown(points.local, least), grown(points.z, least))


def padded_stations(stations: Stations, least: int = 0) -> Stations:
    """Pad the stations, and drop their ids. The added stations have no uphole time."""
    ground, depth = padded_points(stations.ground, least), grown(stations.depth, least)
    return Stations((), ground, depth, grown(stations.uphole_time, least, "constant"))


def with_padded_stations(survey: Survey, room: Room) -> Survey:
    sources = padded_stations(survey.sources, room.sources)
    receivers = padded_stations(survey.receivers, room.receivers)
    return replace(survey, sources=sources, receivers=receivers)


def with_padded_picks(survey: Survey, room: Room) -> Survey:
    """Pad the picks. Their errors and the survey's notes are dropped, since a compiled program
    would otherwise depend on them."""
    names = "source_index", "receiver_index", "times"
    picks = {name: grown(getattr(survey, name), room.picks) for name in names}
    return Survey(survey.sources, survey.receivers, **picks)


def padded_survey(survey: Survey, room: Room = AMPLE) -> Survey:
    return with_padded_picks(with_padded_stations(survey, room), room)


def padded_terms(model: TimeTerms, room: Room) -> TimeTerms:
    """Pad a model's time terms with zeros for the added stations."""
    return TimeTerms(
        model.inner,
        padded_points(model.sources, room.sources),
        padded_points(model.receivers, room.receivers),
        grown(model.source_terms, room.sources, "constant"),
        grown(model.receiver_terms, room.receivers, "constant"),
    )


def with_room(model: Model, survey: Survey) -> tuple[Model, Survey]:
    """Pad the model and the stations, and keep one pick, for a query about stations alone. A user's
    own model may rely on the sizes of arrays, so it gets the survey unchanged."""
    if not is_built_in(model):
        return model, survey
    stations = padded_survey(jax.tree.map(np.asarray, survey).select(np.arange(1)))
    return padded_terms(model, AMPLE) if isinstance(model, TimeTerms) else model, stations


def real_stations(model: Model, survey: Survey) -> Indices:
    """Where the sources and then the receivers lie among those of :func:`with_room`."""
    sources = len(survey.sources)
    sources = _size(sources, AMPLE.sources) if is_built_in(model) else sources
    return np.r_[: len(survey.sources), sources : sources + len(survey.receivers)]


def is_built_in(model: Model) -> bool:
    return is_family_model(model.inner if type(model) is TimeTerms else model)


def _size(count: int, least: int) -> int:
    return max(padded_size(count), least)
