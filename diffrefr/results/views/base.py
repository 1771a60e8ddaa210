"""The base class of views, and the data that they return. It needs neither JAX nor pandas."""

from __future__ import annotations

import abc
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diffrefr.errors import InputError, attempt, reason
from diffrefr.models.sampling import Flags, SampledModel
from diffrefr.results.columns import Columns
from diffrefr.survey import Floats, Stations, Survey

RAYS = 300
_MAX_PICKS = 200_000  # of an area, that a view holds


class Picks(NamedTuple):
    """Some or all of a result's picks, in s. The counts and the RMS are of all."""

    survey: Survey
    predicted: Floats
    kept: Flags
    rejected: Flags
    counts: tuple[int, int]  # of the kept and the rejected
    rms: float  # of the kept

    @classmethod
    def of(cls, survey: Survey, predicted: Floats, kept: Flags, rejected: Flags) -> Picks:
        some: Any = slice(None)
        if len(survey) > _MAX_PICKS and survey.dimensions == 3:
            some = np.sort(np.random.default_rng(0).choice(len(survey), _MAX_PICKS, replace=False))
        counts = int(kept.sum()), int(rejected.sum())
        rms = float(np.sqrt(np.sum((survey.times - predicted)[kept] ** 2) / max(counts[0], 1)))
        return cls(survey.select(some), predicted[some], kept[some], rejected[some], counts, rms)


class Layout(NamedTuple):
    """The stations of a survey."""

    sources: Stations
    receivers: Stations

    @property
    def xy(self) -> Floats:
        return np.vstack([self.sources.xy, self.receivers.xy])


class RockTop(NamedTuple):
    """The top of rock: a horizon from 1, or else the contour of a velocity."""

    horizon: int | None
    velocity: float | None


class Deviations(NamedTuple):
    """The standard deviations of ``depths.csv``, at the stations ``xy``.

    Attributes:
        boundaries: Of each one above the rock, from the top down.
    """

    xy: Floats
    rock: Floats
    boundaries: tuple[Floats, ...]


class View(abc.ABC):
    """The data of a result that figures and exports read. Each part is computed on first use. A
    part that the subject lacks raises an error that says what to pass instead.

    Attributes:
        unit: Of every length, and a second, of every velocity.
        files: Those that it reads, or that belong with them.
        knows_coverage: If not, all of the model counts as reached.
    """

    unit = "m"
    files: tuple[Path, ...] = ()
    knows_coverage = True

    @property
    @abc.abstractmethod
    def sampled(self) -> SampledModel: ...

    @property
    @abc.abstractmethod
    def picks(self) -> Picks: ...

    @property
    @abc.abstractmethod
    def rock(self) -> RockTop: ...

    @abc.abstractmethod
    def rays(self, count: int) -> list[Floats]:
        """The paths of up to ``count`` kept picks, each as rows of x, y and elevation."""

    @property
    def layout(self) -> Layout | None:
        """The stations, or None if they are not known."""
        return Layout(self.picks.survey.sources, self.picks.survey.receivers)

    @property
    def deviations(self) -> Deviations | None:
        """The standard deviations of the depths, or None if there are no error bars."""
        return None

    @property
    def density(self) -> Floats | None:
        """About how many rays pass each node of the volume. None for a model made of layers."""
        return self.sampled.volume.rays

    @property
    def progress(self) -> tuple[Floats, bool]:
        """The objective at each iteration, or else the RMS residual in ms, and whether it is that.
        Exact steps change their weights as they go, so their objectives do not compare."""
        raise InputError("this needs the result of an inversion; no file holds its iterations")

    @property
    def read_in(self) -> str | None:
        """The unit of length that the user named for the pick file."""
        return None

    def velocity_at(self, xy: Floats, z: Floats) -> Floats:
        """The velocity at map positions ``xy`` and elevations ``z``, whether rays reach them or
        not."""
        columns = Columns(self.sampled, xy)
        return columns.at(self.sampled.volume.velocity, z[:, None], everywhere=True)[:, 0]

    @cached_property
    def footprint(self) -> Floats:
        """The map positions of the stations, or without those of the model's columns."""
        if self.layout is not None:
            return self.layout.xy
        return np.column_stack([self.sampled.x.ravel(), self.sampled.y.ravel()])

    def detached(self, *, with_rays: bool = False, **replaced: Any) -> View:
        """A copy with every part computed and no subject, which can be sent to another process."""
        names = {"sampled", "picks", "rock", "deviations", "progress"} - replaced.keys()
        parts = {name: _made(getattr, self, name) for name in names} | replaced
        rays = _made(self.rays, RAYS) if with_rays else InputError("it was given no rays")
        return _Detached(parts | {"rays": rays})


def _made(step: Callable[..., Any], *arguments: Any) -> Any:
    found = attempt(step, *arguments)
    return InputError(reason(found)) if isinstance(found, Exception) else found


class _Detached(View):
    def __init__(self, parts: dict[str, Any]) -> None:
        self._parts = parts

    @property
    def sampled(self) -> SampledModel:
        return self._part("sampled")

    @property
    def picks(self) -> Picks:
        return self._part("picks")

    @property
    def rock(self) -> RockTop:
        return self._part("rock")

    @property
    def deviations(self) -> Deviations | None:
        return self._part("deviations")

    @property
    def progress(self) -> tuple[Floats, bool]:
        return self._part("progress")

    def rays(self, count: int) -> list[Floats]:
        return self._part("rays")[:count]

    def _part(self, name: str) -> Any:
        if isinstance(found := self._parts[name], Exception):
            raise found
        return found
