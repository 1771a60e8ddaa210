"""Refusing records whose positions cannot be right, with the trace that shows it."""

from collections.abc import Callable

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.validation import DEGREES_ADVICE, WILD_OFFSET
from diffrefr.survey import Floats, Survey, distinct_rows

Refusal = Callable[[int, str], InputError]  # from a trace's row and the cause

_FAR = 1e4  # m, within which a lone far shot may be meant
_FARTHEST = 1e6  # m, of any offset
_DEGREES_APART = 2e-3  # some 200 m, which as metres would be 2 mm
_ADVICE = (
    "Correct it, give the positions with --geometry, or mark the trace as dead (code 2 in SEG-Y "
    "bytes 29-30)"
)


def check_positions(survey: Survey, name: str, refusal: Refusal, several_channels: bool) -> None:
    """``survey`` has a row for each live trace."""
    if survey.distances.max() == 0 or (len(survey.receivers) == 1 and several_channels):
        raise InputError(
            f"{name}: the headers hold no geometry, as all receivers stand at one place; "
            "give it with --geometry, or say where it is with --headers"
        )
    tiny = 0 < survey.offsets.max() < 0.2 and np.abs(survey.ground.xy).max() <= 360
    if tiny or any(_are_degrees(kind.xy) for kind in (survey.sources, survey.receivers)):
        raise InputError(
            f"{name}: the positions look like degrees of longitude and latitude. "
            f"{DEGREES_ADVICE}. Then give them with --geometry"
        )
    _check_origin(survey, refusal)
    _check_offsets(survey, refusal)


def _are_degrees(xy: Floats) -> bool:
    """Whether stations crowd within millimetres, at a place that could be on the globe."""
    xy = xy[distinct_rows(list(xy.T))[0]]
    low, high = np.sort(np.abs(xy).max(axis=0))
    if len(xy) < 3 or low > 90 or high > 360:
        return False
    xy = xy[xy.any(axis=1)]  # some may have had no fix
    length = np.hypot(*np.ptp(xy, axis=0))
    # The receivers of a slightly deviated hole crowd too, but about an axis of a local grid.
    return bool(np.abs(xy).min() > 0.2 and length < _DEGREES_APART * (len(xy) - 1) and length < 1)


def _check_origin(survey: Survey, refusal: Refusal) -> None:
    """Refuse a station at 0, 0 far from the rest: recorders write that for a missing position."""
    xy = survey.ground.xy
    unset = ~xy.any(axis=1)
    others = xy[~unset]
    if not unset.any() or not len(others):
        return
    away, length = np.hypot(*others.T).min(), np.hypot(*np.ptp(others, axis=0))
    if length > 0 and away > WILD_OFFSET * length and away > _FAR:
        station, shots = int(unset.argmax()), len(survey.sources)
        kind = "source" if station < shots else "receiver"
        index = survey.source_index if station < shots else shots + survey.receiver_index
        raise refusal(
            int(np.argmax(index == station)),
            f"the {kind} stands at 0, 0, which is {away / 1e3:,.1f} km from the other stations, "
            f"so its position is missing. {_ADVICE}",
        )


def _check_offsets(survey: Survey, refusal: Refusal) -> None:
    """Refuse an offset far beyond the others. A whole shot may be misplaced, so a large gap among
    the longer half of the offsets counts too."""
    offsets, distances = survey.offsets, survey.distances
    longer = np.sort(distances[distances > 0])
    longer = longer[(len(longer) - 1) // 2 :]
    gap = (longer[1:] > np.maximum(WILD_OFFSET * longer[:-1], _FAR)).any()
    usual = np.quantile(distances, 0.9)
    if gap or 0 < WILD_OFFSET * usual < offsets.max():
        cause = f"is over {WILD_OFFSET} times what the other traces have"
    elif offsets.max() > _FARTHEST:
        cause = "is too long for any survey"
    else:
        return
    raise refusal(
        int(distances.argmax()),
        f"an offset of {distances.max():.0f} m {cause}, so a coordinate must be wrong. {_ADVICE}",
    )
