"""Synthetic shot records over a model, as SEG-Y."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.io.output import new_file
from diffrefr.io.reading import File
from diffrefr.io.records.writing import geometry_fields, write_segy
from diffrefr.models.base import Model, traveltimes
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.map_grid import MapGrid
from diffrefr.statics.datum import station_statics
from diffrefr.survey import Points, Survey, rows_by
from diffrefr.traces.matching import by_traces
from diffrefr.traces.synthetic import Reflector, synthetic_traces

REFLECTORS = ((0.25, 2300.0, 0.5), (0.42, 2550.0, -0.45), (0.6, 2800.0, 0.5), (0.78, 3000.0, 0.4))
LINE_DATUM, LINE_VELOCITY = 100.0, 2200.0


@needs_values
def synthetic_records(
    model: Model,
    survey: Survey,
    path: File,
    *,
    datum: float,
    replacement_velocity: float,
    reflectors: Sequence[Reflector] = REFLECTORS,
    frequency: float = 30.0,
    interval: float = 0.002,
    duration: float = 1.0,
    noise: float = 0.05,
    seed: int = 0,
) -> None:
    """Write synthetic shot records over a model as a SEG-Y file.

    The records are for testing picking, statics and stacking. Each trace has a first arrival that
    begins at the model's travel time, reflections from flat reflectors that are shifted by the
    model's statics, and random noise. No wave equation is solved.

    Parameters
    ----------
    model : Model
        The near-surface model.
    survey : Survey
        The geometry. Each pick becomes one trace, and its time is ignored.
    path : str or path-like
        The SEG-Y file to write. It must not exist yet.
    datum : float
        The elevation of the datum in m, as for `station_statics`.
    replacement_velocity : float
        The velocity between the base of the weathering and the datum, in m/s.
    reflectors : sequence of (float, float, float), optional
        For each reflector, its two-way time from the datum in s, its stacking velocity in m/s and
        its amplitude. Default: four reflectors from 0.25 to 0.78 s.
    frequency : float, optional
        The dominant frequency, in Hz. Default: 30.
    interval : float, optional
        The sample interval in s, at most a quarter of a period. Default: 0.002.
    duration : float, optional
        The length of each trace in s, at least 16 samples. Default: 1.
    noise : float, optional
        The standard deviation of the noise, on a scale where a first arrival at an offset of 300 m
        has an amplitude of 1. Default: 0.05.
    seed : int, optional
        The random seed of the noise. Default: 0.

    Examples
    --------
    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> survey = dr.Survey.from_arrays([0, 0, 50], [[x, 0, 50] for x in range(10, 101, 10)])
    >>> dr.synthetic_records(model, survey, "shot.sgy", datum=50, replacement_velocity=2000)
    >>> dr.read_records("shot.sgy")[0].samples.shape
    (10, 500)
    """
    if not (0 < 4 * interval * frequency <= 1 and duration >= 16 * interval and noise >= 0):
        raise InputError(
            "records need four samples to a period, 16 samples, and noise of 0 or more"
        )
    table = station_statics(model, survey, datum=datum, replacement_velocity=replacement_velocity)
    statics = by_traces(survey, table.total_ms.to_numpy() / 1e3)
    breaks, offsets = np.asarray(traveltimes(model, survey), np.float64), survey.offsets
    time, rng = (
        np.arange(round(duration / interval), dtype=np.float64) * interval,
        np.random.default_rng(seed),
    )

    def gathers() -> Iterator[tuple[np.ndarray, dict[int, np.ndarray]]]:
        for rows in rows_by(survey.source_index):
            traces = synthetic_traces(
                time,
                offsets[rows],
                breaks[rows],
                statics[rows],
                statics.mean(),
                reflectors,
                frequency,
                noise,
                rng,
            )
            numbers = {9: survey.source_index[rows] + 1, 13: np.arange(len(rows)) + 1}
            yield traces, numbers | geometry_fields(survey, rows)

    with new_file(Path(path)) as draft:
        write_segy(draft, gathers(), (len(survey), len(time)), interval, "Synthetic shot records")


def pocket_line(
    receivers: int = 200, reach: int = 60, step: int = 3
) -> tuple[LayeredModel, Survey]:
    """Hills, with two pockets in 600 m/s of weathering over 2200 m/s. Receivers stand 10 m apart,
    and a shot after every ``step`` of them is heard by ``reach`` on each side."""
    length = 10.0 * (receivers - 1)
    grid = MapGrid.at([-50, 0], [length + 100])
    x = grid.nodes((receivers + 10,))[0]
    pockets = [
        size * np.exp(-(((x - at * length) / 70) ** 2)) for at, size in ((0.27, 9), (0.76, 6))
    ]
    surface = LINE_DATUM + 3 * np.sin(x / 170) + 1.5 * np.sin(x / 60)
    model = LayeredModel(
        grid, surface, 12 + np.sum(pockets, axis=0, keepdims=True), np.array([600.0, LINE_VELOCITY])
    )
    phones = 10.0 * np.arange(receivers)
    shots = phones[:-1:step] + 5
    shot, phone = np.nonzero(np.abs(shots[:, None] - phones) < 10 * reach)

    def standing(at: np.ndarray) -> np.ndarray:
        z = grid.sample(model.surface[None], Points.at(at, 0.0, 0.0))[0]
        return np.column_stack([at, 0 * at, np.round(np.asarray(z, np.float64), 2)])

    return model, Survey.from_arrays(standing(shots)[shot], standing(phones)[phone])
