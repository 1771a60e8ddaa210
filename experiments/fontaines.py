"""The records of fontaines-salees, with their true geometry and their author's picks."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diffrefr as dr
from diffrefr.io.records.records import Records
from experiments.common import DATA

MISFIRED = (6, 8, 9, 25)  # records whose trigger was 60 to 70 ms off


def read(misfired: bool = False) -> tuple[Records, np.ndarray]:
    folder = DATA / "field" / "fontaines-salees"
    files = sorted((folder / "raw").iterdir())
    numbers = [n for n, file in enumerate(files, 1) if misfired or int(file.stem[-2:]) not in MISFIRED]
    x = {kind: np.loadtxt(folder / f"{kind}.geo")[:, 1] for kind in ("shots", "receivers")}
    rows = [
        (int(files[n - 1].stem[-2:]), g, n, x["shots"][n - 1], x["receivers"][g - 1])
        for n in numbers
        for g in range(1, 61)
    ]
    table = pd.DataFrame(rows, columns=["record", "channel", "source_id", "sx", "rx"])
    picks = pd.DataFrame(
        np.loadtxt(folder / "picks.dat")[:, :3], columns=["source_id", "channel", "t"]
    )
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(Path(scratch, "geometry.csv"), index=False)
        records = dr.read_records(
            [files[n - 1] for n in numbers], geometry=Path(scratch, "geometry.csv")
        )
        theirs = table.merge(
            picks.astype({"source_id": int, "channel": int}), how="left"
        ).t.to_numpy()
        records.describe(placed=True)  # while the table exists
    return records, theirs
