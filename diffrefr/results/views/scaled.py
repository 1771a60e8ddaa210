"""A view in another unit of length, so that what draws or writes it converts nothing."""

from dataclasses import replace
from functools import cached_property

from diffrefr.errors import InputError
from diffrefr.io.reading import METRES_PER_UNIT
from diffrefr.models.sampling import SampledModel
from diffrefr.results.views.base import Deviations, Layout, Picks, RockTop, View
from diffrefr.survey import Floats, Points, Stations, Survey, Water

UNITS = ("m", "ft", "us-ft")


def metres_in(unit: str) -> float:
    if unit not in UNITS:
        raise InputError(f"unknown units '{unit}'; choose from {', '.join(UNITS)}")
    return METRES_PER_UNIT[unit]


class ScaledView(View):
    def __init__(self, inner: View, unit: str) -> None:
        self._inner, self._factor = inner, metres_in(inner.unit) / metres_in(unit)
        self.unit, self.files, self.knows_coverage = unit, inner.files, inner.knows_coverage

    @cached_property
    def sampled(self) -> SampledModel:
        old, factor = self._inner.sampled, self._factor
        return replace(
            old,
            x=factor * old.x,
            y=factor * old.y,
            tops=factor * old.tops,
            velocity=factor * old.velocity,
            volume=old.volume._replace(
                z=factor * old.volume.z, velocity=factor * old.volume.velocity
            ),
            node_spacing=factor * old.node_spacing,
            horizons=tuple(
                h._replace(contour_velocity=h.contour_velocity and factor * h.contour_velocity)
                for h in old.horizons
            ),
            sites=None if old.sites is None else factor * old.sites,
            outlines=[factor * outline for outline in old.outlines],
            water=old.water and Water(*(factor * value for value in old.water)),
        )

    @cached_property
    def picks(self) -> Picks:
        old = self._inner.picks
        return old._replace(survey=scaled_survey(old.survey, self._inner.unit, self.unit))

    @cached_property
    def layout(self) -> Layout | None:
        old = self._inner.layout
        return (
            None if old is None else Layout(*(_scaled(stations, self._factor) for stations in old))
        )

    @property
    def rock(self) -> RockTop:
        horizon, velocity = self._inner.rock
        return RockTop(horizon, velocity and self._factor * velocity)

    @cached_property
    def deviations(self) -> Deviations | None:
        if (old := self._inner.deviations) is None:
            return None
        above = tuple(self._factor * each for each in old.boundaries)
        return Deviations(self._factor * old.xy, self._factor * old.rock, above)

    @property
    def density(self) -> Floats | None:
        return self._inner.density

    def velocity_at(self, xy: Floats, z: Floats) -> Floats:
        return self._factor * self._inner.velocity_at(xy / self._factor, z / self._factor)

    def rays(self, count: int) -> list[Floats]:
        return [self._factor * path for path in self._inner.rays(count)]


def scaled_survey(survey: Survey, old: str, new: str) -> Survey:
    """Convert a survey from one unit of length to another."""
    factor = metres_in(old) / metres_in(new)
    sources, receivers = (
        _scaled(stations, factor) for stations in (survey.sources, survey.receivers)
    )
    return replace(survey, sources=sources, receivers=receivers)


def _scaled(stations: Stations, factor: float) -> Stations:
    x, y = factor * stations.xy.T
    ground = Points.at(x, y, factor * stations.elevation)
    return replace(stations, ground=ground, depth=factor * stations.depth)
