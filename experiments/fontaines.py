"""The records of fontaines-salees, with their true geometry and their author's picks."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.io.records.records import Records
from experiments.common import DATA

FOLDER = DATA / "field" / "fontaines-salees"
MISFIRED = (6, 8, 9, 25)  # records whose trigger was 60 to 70 ms off


def layout(misfired: bool = False) -> tuple[list[Path], pd.DataFrame]:
    """The files, and the table of their geometry."""
    shots = {
        shot: file
        for shot, file in enumerate(sorted((FOLDER / "raw").iterdir()), 1)
        if misfired or int(file.stem[-2:]) not in MISFIRED
    }
    x = {kind: np.loadtxt(FOLDER / f"{kind}.geo")[:, 1] for kind in ("shots", "receivers")}
    rows = [
        (int(file.stem[-2:]), g, shot, x["shots"][shot - 1], x["receivers"][g - 1])
        for shot, file in shots.items()
        for g in range(1, 61)
    ]
    table = pd.DataFrame(rows, columns=["record", "channel", "source_id", "sx", "rx"])
    return list(shots.values()), table


def read(misfired: bool = False) -> tuple[Records, np.ndarray]:
    files, table = layout(misfired)
    picks = pd.DataFrame(
        np.loadtxt(FOLDER / "picks.dat")[:, :3], columns=["source_id", "channel", "t"]
    )
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(Path(scratch, "geometry.csv"), index=False)
        records = dr.read_records(files, geometry=Path(scratch, "geometry.csv"))
        theirs = table.merge(
            picks.astype({"source_id": int, "channel": int}), how="left"
        ).t.to_numpy()
        records.describe(placed=True)  # while the table exists
    return records, theirs
