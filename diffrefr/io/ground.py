"""Find the ground surface, when some stations may be buried or afloat."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io import water
from diffrefr.io.reading import Reading
from diffrefr.io.relief import Flags, Relief, stacks
from diffrefr.survey import Floats, Stations, Survey

_KINDS = ("sources", "receivers")
_SHALLOWEST_HOLE = 0.5  # m, by which a station must lie beneath the ground on both sides of it
_LOWEST_FLOAT = 1.0  # m, by which one must stand above it
_MOST = 0.75  # of the shots that can be compared with the receivers
_LISTED = 5


class _Ground(NamedTuple):
    """The ground elevation at every source and then every receiver, and any water level."""

    z: Floats
    water_level: float | None


def with_ground(survey: Survey, reading: Reading, name: str) -> Survey:
    """Give each buried or floating station the ground's elevation and a depth beneath it, which is
    negative in water. No station is moved."""
    level = reading.water_level
    if survey.water is None and level is not None:
        survey = _lowered_into_water(survey, level)
    if survey.water is not None:  # the file gave the depth of the water at each station
        ground = _Ground(survey.ground.z, survey.water.level if level is None else level)
    elif reading.surface is None:
        ground = _inferred(survey, level, name)
    else:
        ground = _Ground(_named(survey, reading.surface, level, name), level)
    depths = ground.z - survey.ground.z
    placed = _with_depths(survey, depths)
    notes = [note for n in range(2) for note in _notes(survey, depths, n)]
    if notes and reading.surface is None:
        notes[-1] += " If that is wrong, define the ground with --surface."
    placed = replace(placed, notes=(*survey.notes, *notes))
    return water.flooded(placed, ground.water_level, reading.water_velocity, name)


def _lowered_into_water(survey: Survey, level: float) -> Survey:
    """Treat a depth below the water surface as a depth in the water, not in a borehole."""
    depths = np.append(survey.sources.depth, survey.receivers.depth)
    return _with_depths(survey, -depths * (np.abs(survey.ground.z - level) < 0.01))


def _named(survey: Survey, surface: str | float, level: float | None, name: str) -> Floats:
    xy, z, is_source = _places(survey)
    if surface == "stations":
        return z
    if surface == "topography":
        known = np.array(survey.topography)
        ground = Relief(known[:, :2], known[:, 2], line=True).at(xy)
    elif isinstance(surface, str):
        on = (is_source == (surface == "sources")) & ~stacks(xy, z, is_source, False).beneath
        ground = np.where(on, z, _relief(survey, on).at(xy))
    else:
        ground = np.full(len(z), float(surface))
    aloft = np.where(_is_wet(z, level), 0.0, z - ground)
    if surface not in _KINDS and aloft.max() > _LOWEST_FLOAT:
        raise InputError(
            f"{name}: {_station(survey, aloft.argmax())} stands {aloft.max():.1f} m above the "
            "surface that was given; if it is in water, pass --water-level"
        )
    return np.where(aloft > 0, z, ground)


def _inferred(survey: Survey, level: float | None, name: str) -> _Ground:
    """Infer the ground. Boreholes are found first, and the remaining shots are then compared with
    the receivers."""
    xy, z, is_source = _places(survey)
    holes = stacks(xy, z, is_source, survey.dimensions == 2)
    stated = np.append(survey.sources.depth, survey.receivers.depth) > 0
    buried = holes.beneath | (holes.charges & ~stated & ~_is_wet(z, level))
    free = ~buried & ~holes.tops
    if holes.beneath.any() and not free.any():
        return _Ground(np.full(len(z), _collars(z)), level)
    if holes.tops.any():
        free &= ~is_source if (free & ~is_source).sum() > 2 else free  # shots may float
        buried |= holes.tops & (_relief(survey, free).gaps(xy, z, anywhere=True) < 0)

    shots, phones = is_source & ~buried, ~is_source & ~buried
    afloat, ground = np.zeros(len(z), bool), z.copy()
    if shots.any() and phones.sum() > 2:
        relief = _relief(survey, phones)
        gaps = np.where(shots, relief.gaps(xy, z), np.nan)
        if level is None:
            level = water.level_of(survey, (gaps > _LOWEST_FLOAT)[is_source])
        afloat = _afloat(survey, shots, phones, gaps, _is_wet(z, level), name)
        below = (gaps < -_SHALLOWEST_HOLE) & ~(afloat.any() | survey.sources.depth.any())
        if _are_most(below, gaps):
            _check_burial(survey, -gaps[below], name)
            ground[shots & np.isnan(gaps)] += np.median((relief.at(xy) - z)[below])
            buried |= below
        else:  # a pit with walls steeper than 45°
            buried |= below & (-gaps > relief.distance(xy))
    if (wet := _is_wet(z, level)).any() and not afloat.any() and np.ptp(z[wet]) < water.SWELL:
        raise InputError(
            f"{name}: all stations in the water are at one level, so they do not show the bed. "
            "Give it with --topography or --surface ELEVATION, or pass --surface stations if they "
            "lie on it"
        )
    on = ~buried & ~afloat
    around = Relief(xy[on], ground[on], survey.dimensions == 2).at(xy)
    ground[buried] = np.maximum(around, z)[buried]
    ground[afloat] = np.minimum(around, z)[afloat]
    return _Ground(ground, level)


def _afloat(
    survey: Survey, shots: Flags, phones: Flags, gaps: Floats, wet: Flags, name: str
) -> Flags:
    """Find the floating stations: those of whichever kind lies above the other in the water.
    ``gaps`` are the heights of the shots over the receivers."""
    xy, z, _ = _places(survey)
    above = gaps > _LOWEST_FLOAT
    if (above & wet).any():
        high = z >= z[above & wet].min() - water.SWELL
        return shots & wet & high & (z > _relief(survey, phones).at(xy))
    if _are_most((gaps < -_SHALLOWEST_HOLE) & wet, gaps):
        return phones & wet & (z > _relief(survey, shots).at(xy))
    if _are_most(above, gaps):
        raise InputError(
            f"{name}: the shots stand about {np.median(gaps[above]):.1f} m above the receivers "
            "beside them. Pass --water-level if they are on water, --surface sources if the "
            "receivers are buried, or --surface stations if all are on the ground"
        )
    return np.zeros(len(z), bool)


def _are_most(shots: Flags, gaps: Floats) -> bool:
    return bool(shots.sum() >= _MOST * max(np.isfinite(gaps).sum(), 2))


def _is_wet(z: Floats, level: float | None) -> Flags:
    return z <= (-np.inf if level is None else level + water.SWELL)


def _collars(z: Floats) -> float:
    """The collar elevation of holes with no surface station between them. It is 0 if their
    elevations look like depths."""
    return 0.0 if -0.5 * np.ptp(z) <= z.max() <= 0 else float(z.max())


def _check_burial(survey: Survey, depths: Floats, name: str) -> None:
    """Refuse shots whose low elevations may mean something else than holes."""
    depth = float(np.median(depths))
    if np.ptp(depths) > water.SWELL and water.is_afloat(survey, survey.receivers.elevation):
        raise InputError(
            f"{name}: the shots lie about {depth:.1f} m beneath level receivers, and the nearest "
            "picks have the velocity of water. Pass --water-level if the receivers float, or "
            "--surface receivers if the shots are in holes"
        )
    offsets, speeds = survey.offsets, survey.distances / survey.times
    near, far = offsets <= np.quantile(offsets, 0.05), offsets >= np.median(offsets)
    if np.median(speeds[near]) > 1.5 * np.median(speeds[far]):
        raise InputError(
            f"{name}: the shots lie about {depth:.1f} m beneath the receivers beside them, but "
            "the nearest picks are too early for holes so deep. Check their elevations, or pass "
            "--surface receivers if they are in holes, or --surface stations if they are not"
        )


def _places(survey: Survey) -> tuple[Floats, Floats, Flags]:
    ground = survey.ground
    return ground.xy, ground.z, np.arange(len(ground.z)) < len(survey.sources)


def _relief(survey: Survey, on: Flags) -> Relief:
    ground = survey.ground
    return Relief(ground.xy[on], ground.z[on], survey.dimensions == 2)


def _with_depths(survey: Survey, depths: Floats) -> Survey:
    def lowered(stations: Stations, by: Floats) -> Stations:
        ground = replace(stations.ground, z=stations.elevation + by)
        return replace(stations, ground=ground, depth=stations.depth + by)

    sources, receivers = np.split(depths, [len(survey.sources)])
    return replace(
        survey,
        sources=lowered(survey.sources, sources),
        receivers=lowered(survey.receivers, receivers),
    )


def _notes(survey: Survey, depths: Floats, kind: int) -> list[str]:
    own = np.split(depths, [len(survey.sources)])[kind]
    ids, notes = np.array((survey.sources, survey.receivers)[kind].ids), []
    for sign, where in ((1, "buried, {} m deep"), (-1, "in the water, {} m above its bed")):
        if (off := sign * own >= 0.05).any():
            span = " to ".join(dict.fromkeys(f"{f(sign * own[off]):.1f}" for f in (min, max)))
            names = ", ".join(ids[off][:_LISTED]) + ", ..." * bool(off.sum() > _LISTED)
            notes.append(
                f"Of the {len(ids):,} {_KINDS[kind]}, {off.sum():,} ({names}) "
                f"{'were' if off.sum() > 1 else 'was'} taken as {where.format(span)}."
            )
    return notes


def _station(survey: Survey, row: int | np.integer) -> str:
    kind = "source" if row < len(survey.sources) else "receiver"
    return f"{kind} {(survey.sources.ids + survey.receivers.ids)[row]}"
