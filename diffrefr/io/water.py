"""Find the water over a survey, from stated water depths or from the direct wave through it."""

from dataclasses import replace

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.relief import Flags
from diffrefr.io.rows import End
from diffrefr.survey import Floats, Stations, Survey, Water

SWELL = 0.5  # m, by which stations at one level of the water may differ
_TIDE = 5.0  # m, by which the levels that a file gives may differ
_SPEEDS = (1390.0, 1560.0)  # m/s, from fresh water at freezing to warm brine
_USUAL = 1500.0
_FEWEST = 5  # direct arrivals, to measure its velocity


def on_the_bed(sources: End, receivers: End, name: str) -> tuple[End, End, Water | None]:
    """Stations with a water depth get the elevation of the bed, and their depth from there.

    Their elevation is the water's, unless it follows the bed instead.
    """
    ends, levels = [], []
    for end in (sources, receivers):
        wet = np.broadcast_to(end.water_depth, end.z.shape) > 0
        if not wet.any():
            ends.append(end)
            continue
        on_bed, surface = _surface(end, wet)
        lowered = replace(end, z=end.z - end.water_depth, depth=end.depth - end.water_depth)
        ends.append(end if on_bed else lowered)
        levels.append(surface)
    if not levels:
        return sources, receivers, None
    level = np.concatenate(levels)
    if np.ptp(level) > _TIDE:
        raise InputError(
            f"{name}: its elevations and water depths put the water at {level.min():g} to "
            f"{level.max():g} m, and a model has one level. Pass --surface stations to leave the "
            "water depths out"
        )
    return ends[0], ends[1], Water(float(np.median(level)))


def _surface(end: End, wet: Flags) -> tuple[bool, Floats]:
    """Whether the elevations of the wet stations follow the bed, and the water's at each."""
    top, raised = end.z[wet], (end.z + end.water_depth)[wet]
    on_bed = bool(np.ptp(raised) + SWELL < np.ptp(top))
    return on_bed, raised if on_bed else top


def under_water(sources: End, receivers: End) -> End | None:
    """For SEG-Y, which gives a receiver in water its own elevation: the receivers with the
    water's elevation, and a depth beneath that. None if the water depths fit no one level.

    The level is that of the wet sources. Without any, the receivers must lie on the bed.
    """
    shots, phones = (np.broadcast_to(e.water_depth, e.z.shape) > 0 for e in (sources, receivers))
    own, bed = receivers.z - receivers.depth, receivers.z + receivers.water_depth
    levels = _surface(sources, shots)[1] if shots.any() else bed[phones]
    level = float(np.median(levels))
    within = (receivers.z <= level + SWELL) & (bed >= level - _TIDE)
    # A kind of station with no water depth at all must be ashore, or its depths were left out.
    ashore = (
        wet.any() or np.median(end.z) > level + SWELL
        for end, wet in ((sources, shots), (receivers, phones))
    )
    if np.ptp(levels) > _TIDE or not within[phones].all() or not all(ashore):
        return None
    return replace(
        receivers,
        z=np.where(phones, level, receivers.z),
        depth=np.where(phones, np.maximum(level - own, 0.0), receivers.depth),
    )


def water_depths(survey: Survey, stations: Stations) -> Floats:
    """The depth of the water at some of a survey's stations, m."""
    if survey.water is None:
        return np.zeros(len(stations))
    return np.maximum(np.maximum(survey.water.level - stations.elevation, -stations.depth), 0.0)


def level_of(survey: Survey, above: Flags) -> float | None:
    """The water level, if the shots that stand above the receivers are afloat. Otherwise None."""
    z = survey.sources.elevation[above]
    if len(z) < 2:
        return None
    under = survey.receivers.elevation[survey.receiver_index] < z.min()
    picks = above[survey.source_index] & under
    return float(z.max()) if picks.any() and is_afloat(survey.select(picks), z) else None


def is_afloat(survey: Survey, z: Floats) -> bool:
    """Whether some stations are level, and the nearest picks run at the velocity of water."""
    distance = survey.distances
    nearest = np.argsort(distance)[: max(len(survey) // 20, _FEWEST)]
    speed = np.median(distance[nearest] / survey.times[nearest])
    return bool(np.ptp(z) <= SWELL and _SPEEDS[0] <= speed <= _SPEEDS[1])


def flooded(survey: Survey, level: float | None, velocity: float | None, name: str) -> Survey:
    """Add water up to ``level`` to the survey, with a note that describes it."""
    if level is None:
        if velocity is not None:
            raise InputError(f"--water-velocity is given, but {name} shows no --water-level")
        return survey
    depth = level - min([survey.ground.z.min(), *(z for *_, z in survey.topography)])
    if depth <= 0:
        raise InputError(
            f"a water level of {level:g} m lies beneath all the ground of {name}; it is an "
            "elevation, and not the water table"
        )
    why = "as given"
    if velocity is None:
        measured = _velocity(survey, level)
        velocity = measured or _USUAL
        why = (
            "measured from its direct wave" if measured else "a typical value"
        ) + "; see --water-velocity"
    note = (
        f"Water stands at {level:g} m, up to {depth:.1f} m deep, with a velocity of {velocity:g} "
        f"m/s ({why})."
    )
    return replace(survey, water=Water(level, velocity), notes=(*survey.notes, note))


def _velocity(survey: Survey, level: float) -> float | None:
    """Measure the water velocity from the nearer half of the picks that may be direct waves. The
    farther ones may be head waves."""
    shot, phone = (
        (s.elevation < level) & (s.depth <= 0) for s in (survey.sources, survey.receivers)
    )
    direct = survey.select(shot[survey.source_index] & phone[survey.receiver_index])
    distance = direct.distances
    speeds = distance / direct.times
    possible = (_SPEEDS[0] <= speeds) & (speeds <= _SPEEDS[1])
    if possible.sum() < 2 * _FEWEST:
        return None
    velocity = np.median(speeds[distance <= np.median(distance[possible])])
    return float(5 * round(velocity / 5)) if _SPEEDS[0] <= velocity <= _SPEEDS[1] else None
