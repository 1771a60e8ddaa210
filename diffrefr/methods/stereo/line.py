"""The geometry of a reflection line: distances along it, its place on the map, and its datum."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records
from diffrefr.methods.stereo.picks import MAP_COLUMNS
from diffrefr.survey import Floats, Survey, line_frame
from diffrefr.traces.matching import by_traces


class FloatingDatum(NamedTuple):
    """Its ``elevation`` at each source and then each receiver in m, and the ``shifts`` in s that
    are added to the traces' times to refer them to it."""

    elevation: Floats
    shifts: Floats


def check_line(records: Records) -> None:
    if records.survey.dimensions != 2:
        raise InputError(
            f"slopes are picked on a line, and {records.name} covers an area; stereotomography is "
            "2D, so give the records of one line"
        )


def distances(xy: Floats) -> Floats:
    """Project map coordinates onto the straight line that fits them."""
    origin, axis = line_frame(xy)
    return near_zero((xy - origin) @ axis)


def near_zero(along: Floats) -> Floats:
    """Count distances from the first one if, like eastings, they are too large for float32."""
    return along - along.min() if np.abs(along).min() > 10 * np.ptp(along) else along


def station_spacing(survey: Survey) -> float:
    """The median distance between sources or that between receivers, whichever is larger, m."""
    along = np.split(distances(survey.ground.xy), [len(survey.sources)])
    steps = [np.diff(np.unique(part.round(2))) for part in along]
    return max((float(np.median(step)) for step in steps if len(step)), default=1.0)


def floating_datum(
    survey: Survey, statics: Floats, datum: float, replacement_velocity: float, smoothing: float
) -> FloatingDatum:
    """Move statics from a flat datum to the smoothed ground.

    A static assumes vertical rays, which distorts the moveout if the datum is far from the ground.
    At the floating datum, it only replaces the weathering and removes the ground's roughness.

    Args:
        statics: To the flat datum, for each source and then each receiver, s.
        smoothing: The standard deviation of the Gaussian window in which a straight line is fitted
            to the ground, m.
    """
    along, z = distances(survey.ground.xy), survey.ground.z
    nodes = np.arange(along.min(), along.max() + smoothing / 4, smoothing / 4)

    def level(at: float) -> float:
        apart = (along - at) / smoothing
        weights = np.exp(((apart**2).min() - apart**2) / 4)  # their squares are the Gaussian
        # The small damping of the slope keeps the fit defined in a gap between stations.
        rows = np.vstack([np.column_stack([weights, weights * apart]), [0, 0.01]])
        return float(np.linalg.lstsq(rows, np.r_[weights * z, 0])[0][0])

    elevation = np.interp(along, nodes, [level(at) for at in nodes])
    shifts = statics + (elevation - datum) / replacement_velocity
    return FloatingDatum(elevation, by_traces(survey, shifts))


def on_map(picks: pd.DataFrame, along: Floats) -> Floats:
    """Rows of map x and y for distances, on the straight line that fits the picks' stations."""
    picks = picks[picks.valid]
    known = picks[["source_x", "receiver_x"]].to_numpy().ravel()
    xy = picks[list(MAP_COLUMNS)].to_numpy().reshape(-1, 2)
    axis, origin = np.polyfit(known, xy - xy[0], 1)
    return xy[0] + origin + along[:, None] * axis
