"""The public shot records that have reference picks, each as records and a time for each trace."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import segyio

import diffrefr as dr
from diffrefr.io.records.records import Records
from diffrefr.traces.matching import traces_of
from experiments import fontaines
from experiments.common import DATA

FIELD = DATA / "field"
REFRAPY_PICKS = FIELD / "refrapy-2" / "field_example_02.sgt"
_HALFMILE_SPACING = 20.0  # m, assumed: the panels have no coordinates
_NOISE_BURSTS_SPACING = 3.0  # m, assumed


class Picked(NamedTuple):
    """Records, and their authors' pick of each trace in s, or NaN."""

    records: Records
    times: np.ndarray


def fontaines_salees(misfired: bool = False) -> Picked:
    return Picked(*fontaines.read(misfired))


def refrapy_files() -> list[Path]:
    return sorted((FIELD / "refrapy-2" / "raw").iterdir())


def refrapy() -> Picked:
    records = dr.read_records(refrapy_files())
    survey, times = dr.read_picks(REFRAPY_PICKS), np.full(records.traces, np.nan)
    times[traces_of(survey, records.survey, records.fields["live"])] = survey.times
    return Picked(records, times)


def halfmile(folder: Path) -> list[Picked]:
    """Three panels, whose picks are on the first trough. Their geometry is unknown, so each
    shot is put beside the first channel, rightly or not."""
    panels = []
    for file in sorted((FIELD / "halfmile").glob("*.json")):
        content = json.loads(file.read_text())
        samples, index = np.array(content["panel"]).T, np.array(content["fb_idx"], float)
        interval = content["sample_ms"] / 1e3
        times = np.where(index >= 0, index * interval, np.nan)
        receivers = _HALFMILE_SPACING * np.arange(len(samples))
        path = folder / f"{file.stem}.sgy"
        _write(path, samples, interval, -_HALFMILE_SPACING, receivers)
        panels.append(Picked(dr.read_records(path), times))
    return panels


def noise_bursts(folder: Path) -> list[Picked]:
    """Eleven gathers from different spreads."""
    source, gathers = FIELD / "noise-bursts", []
    for name, channel in pd.read_csv(source / "shots.csv").itertuples(index=False):
        samples, path = np.load(source / f"{name}.npy").T, folder / f"{name}.sgy"
        receivers = _NOISE_BURSTS_SPACING * (1 + np.arange(len(samples)))
        _write(path, samples, 2.5e-4, _NOISE_BURSTS_SPACING * channel, receivers)
        gathers.append(
            Picked(dr.read_records(path), np.loadtxt(source / f"{name}.txt", skiprows=1))
        )
    return gathers


def _write(
    path: Path, samples: np.ndarray, interval: float, source: float, receivers: np.ndarray
) -> None:
    data = np.ascontiguousarray(samples, np.float32)
    segyio.tools.from_array2D(path, data, format=5, dt=round(1e6 * interval))
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for n, x in enumerate(receivers):
            file.header[n] = {
                9: 1,
                13: n + 1,
                71: -100,
                73: round(100 * source),
                81: round(100 * x),
            }
