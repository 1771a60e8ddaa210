"""The tables of a result folder, read back."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.text import read_text
from diffrefr.models.sampling import Flags
from diffrefr.results.folder import DEPTHS
from diffrefr.survey import Floats, Indices, Points, Stations, Survey

_KINDS = "source", "receiver"
_WORDS = "kind", "id", "source_id", "receiver_id"
_PICK = ["source_id", "receiver_id", "offset_m", "observed_ms", "predicted_ms"]


def read_stations(folder: Path) -> list[Stations]:
    """The sources and the receivers."""
    file = folder / "statics.csv"
    table, found = _read(file, ["kind", "id", "x", "y", "elevation"], ["depth"]), []
    for kind in _KINDS:
        if (rows := table[table["kind"] == kind]).empty:
            raise InputError(f"{file} is damaged: it lists no {kind}")
        ground = Points.at(rows["x"], rows["y"], rows["elevation"])
        depth = rows["depth"].to_numpy(float) if "depth" in rows else np.zeros(len(rows))
        found.append(Stations(tuple(rows["id"]), ground, depth, np.zeros(len(rows))))
    return found


def read_fit(
    folder: Path, sources: Stations, receivers: Stations
) -> tuple[Survey, Floats, Flags, Flags]:
    """The picks, their predicted times in s, and which of them were kept and rejected."""
    file = folder / "residuals.csv"
    table = _read(file, [*_PICK, "weight"], [f"{kind}_number" for kind in _KINDS])
    if table.empty:
        raise InputError(f"{file} is damaged: it lists no pick")
    shot, phone = _index(file, table, "source", sources), _index(file, table, "receiver", receivers)
    observed, predicted = (table[name].to_numpy(float) / 1e3 for name in _PICK[-2:])
    rejected = np.zeros(len(table), bool)
    if (listed := folder / "rejected.csv").exists():
        worst = pd.MultiIndex.from_frame(_read(listed, _PICK)[_PICK])
        rejected = pd.MultiIndex.from_frame(table[_PICK]).isin(worst)
    kept = (table["weight"].to_numpy() > 0) & ~rejected
    return Survey(sources, receivers, shot, phone, observed), predicted, kept, rejected


def has_error_bars(folder: Path) -> bool:
    return "static_std_ms" in _read(folder / "statics.csv", [])


def read_depths(folder: Path) -> pd.DataFrame:
    above = [f"boundary_{number}_depth_std_m" for number in range(1, 10)]
    table = _read(folder / DEPTHS, ["x", "y", "rock_depth_std_m"], above)
    if table.empty:
        raise InputError(f"{folder / DEPTHS} is damaged: it lists no station")
    return table


def _index(file: Path, picks: pd.DataFrame, kind: str, stations: Stations) -> Indices:
    if f"{kind}_number" in picks:
        index = picks[f"{kind}_number"].to_numpy(int) - 1
    elif (ids := pd.Index(stations.ids)).is_unique:
        index = ids.get_indexer(picks[f"{kind}_id"])
    else:
        raise InputError(
            f"{file} does not say which of the {kind}s that share an id each pick has; "
            "run the inversion again"
        )
    if (lost := (index < 0) | (index >= len(stations))).any():
        name = picks[f"{kind}_id"].iloc[lost.argmax()]
        raise InputError(f"{file} line {lost.argmax() + 2}: statics.csv has no {kind} '{name}'")
    return index.astype(np.int32)


def _read(file: Path, needed: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
    text = io.StringIO(read_text(file).text)
    try:
        table = pd.read_csv(text, dtype=dict.fromkeys(_WORDS, str), keep_default_na=False)
    except ValueError:
        raise InputError(f"{file} is damaged: its rows do not make a table") from None
    if absent := [name for name in needed if name not in table]:
        raise InputError(f"{file} is damaged: it has no column {absent[0]}")
    for name in (*needed, *optional):
        if name in table and name not in _WORDS:
            table[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
            if (odd := ~np.isfinite(table[name].to_numpy())).any():
                raise InputError(f"{file} line {odd.argmax() + 2}: {name} is not a number")
    return table
