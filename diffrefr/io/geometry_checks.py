"""Signs that a file was readable, and yet its coordinates are wrong."""

import numpy as np

from diffrefr.boreholes import in_holes
from diffrefr.io.validation import reversed_shots
from diffrefr.survey import Stations, Survey, distinct_rows, line_frame

_SAMPLE = 20_000  # picks
_WEAK, _STRONG = 0.4, 0.7  # correlations of time with offset


def geometry_warnings(survey: Survey) -> list[str]:
    found = _on_stations("source", survey.sources) + _on_stations("receiver", survey.receivers)
    if follows_offset(survey):
        return found
    if survey.dimensions == 2 and _moveout(from_other_end(survey)) > _STRONG:
        return [
            *found,
            "The shot coordinates look reversed: the times fit better if the shots are counted "
            "from the other end of the line. They were read as written; pass --reverse-shots to "
            "swap them.",
        ]
    return [
        *found,
        f"The times hardly grow with offset (rank correlation {_moveout(survey):.2f}), so the "
        "coordinates or the columns are probably wrong.",
    ]


def follows_offset(survey: Survey) -> bool:
    """Whether the times grow with offset, as they do unless most coordinates are wrong."""
    return _moveout(survey) >= _WEAK


def from_other_end(survey: Survey) -> Survey:
    return reversed_shots(survey, survey.sources.xy @ line_frame(survey.ground.xy)[1])


def _moveout(survey: Survey) -> float:
    """The rank correlation of time with offset; 1 if the offsets are too few or alike to tell."""
    survey = survey.select(np.arange(0, len(survey), 1 + len(survey) // _SAMPLE))
    offsets = survey.distances
    if any(in_holes(kind).any() for kind in (survey.sources, survey.receivers)):
        return 1.0  # their times follow the velocity at each depth
    if len(survey) < 20 or np.quantile(offsets, 0.9) <= 2 * np.quantile(offsets, 0.1):
        return 1.0
    ranks = [np.searchsorted(np.sort(values), values) for values in (offsets, survey.times)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if ranks[1].any() else 0.0


def _on_stations(kind: str, stations: Stations) -> list[str]:
    found = []
    ids, counts = np.unique(stations.ids, return_counts=True)
    if (counts > 1).any():
        found.append(
            f"{(counts > 1).sum()} {kind} ids, such as '{ids[counts.argmax()]}', have more than "
            "one set of coordinates. Each position is treated as a separate station."
        )
    first, place = distinct_rows([*stations.xy.T, stations.depth])
    crowd = np.bincount(place)
    if crowd.max() >= max(5, 0.5 * len(ids)):
        x, y = stations.xy[first[crowd.argmax()]]
        found.append(
            f"{crowd.max()} of the {len(ids)} {kind}s stand at x = {x:.10g}, y = {y:.10g}, so the "
            f"{kind} coordinates are probably wrong."
        )
    return found
