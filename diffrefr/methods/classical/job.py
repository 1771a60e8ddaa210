"""``diffrefr classical``: the hand methods side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from diffrefr.errors import InputError
from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.methods.classical.delay_times import delay_times_of
from diffrefr.methods.classical.depths import ClassicalResult
from diffrefr.methods.classical.head_waves import head_waves
from diffrefr.methods.classical.reciprocal import grm_of, plus_minus_of
from diffrefr.survey import Survey

FORMAT_VERSION = 1  # of classical.json


def run(
    survey: Survey,
    methods: Sequence[str] | None,
    *,
    shots: Sequence[str] | None,
    xy: float | None,
    top_velocity: float | None,
    min_offset: float | None,
) -> tuple[list[ClassicalResult], list[str]]:
    """The results, and warnings. Unless methods or their settings are named, one that the survey
    does not allow is left out."""
    known: dict[str, Callable[[], ClassicalResult]] = {
        "plus-minus": lambda: plus_minus_of(waves, shots),
        "grm": lambda: grm_of(waves, shots, xy),
        "delay-time": lambda: delay_times_of(waves),
    }
    if unknown := [name for name in methods or () if name not in known]:
        raise InputError(f"unknown method '{unknown[0]}'; choose from {', '.join(known)}")
    waves = head_waves(survey, top_velocity, min_offset)
    results, warnings = [], []
    for name in dict.fromkeys(methods or known):
        try:
            results.append(known[name]())
        except InputError as error:
            if methods or shots or xy is not None or name == "delay-time":
                raise
            warnings.append(f"Left out {name}: {error}.")
    return results, [*dict.fromkeys(w for result in results for w in result.warnings), *warnings]


def summary(results: list[ClassicalResult], warnings: list[str]) -> dict[str, Any]:
    methods = {
        result.method: {
            "velocities": [round(result.top_velocity, 1), round(result.velocity, 1)],
            "mean_depth_m": round(result.mean_depth, 2),
            "dip_degrees": round(result.dip_degrees, 2),
            "points": len(result.table),
            "pairs": result.pairs,
            "xy_m": result.xy,
        }
        for result in results
    }
    return {
        "format_version": FORMAT_VERSION,
        "head_waves": int(results[0].head_waves.sum()),
        "methods": methods,
        "warnings": warnings,
    }


def overview(results: list[ClassicalResult]) -> pd.DataFrame:
    rows = [
        (r.method, r.top_velocity, r.velocity, r.mean_depth, r.dip_degrees, len(r.table))
        for r in results
    ]
    titles = ["method", "top_velocity", "velocity", "mean_depth_m", "dip_degrees", "points"]
    return pd.DataFrame(rows, columns=titles)


def result_files(results: list[ClassicalResult], warnings: list[str]) -> dict[str, bytes]:
    table = pd.concat({r.method: r.table for r in results}, names=["method"]).reset_index(level=0)
    scan = next((r.scan for r in results if r.scan is not None), pd.DataFrame(columns=["xy_m"]))
    return {
        "classical.csv": csv_bytes(table.reset_index(drop=True)),
        "xy_scan.csv": csv_bytes(scan),
        "classical.json": json_bytes(summary(results, warnings)),
    }
