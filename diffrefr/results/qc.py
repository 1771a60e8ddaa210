"""The result files of ``diffrefr qc``."""

from typing import Any

import numpy as np

from diffrefr.io.export import native_table
from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.qc.check import Check
from diffrefr.robust import mad_std

FORMAT_VERSION = 1  # of qc.json


def summary(check: Check) -> dict[str, Any]:
    pairs = check.pairs
    left = pairs.mismatch_after(check.corrections)
    return {
        "format_version": FORMAT_VERSION,
        "picks": len(check.survey),
        "cleaned_picks": len(check.cleaned),
        "pick_error_ms": round(1e3 * check.pick_error, 5),
        "residual_ms": round(1e3 * mad_std(check.parts.residual), 4),
        "reciprocal_pairs": len(left),
        "reciprocal_mismatch_ms": round(1e3 * float(np.median(np.abs(left))), 4)
        if len(left)
        else None,
        "unchecked_shots": int(np.sum(~np.isfinite(pairs.uncertainty))),
        "findings": check.counts,
    }


def result_files(check: Check) -> dict[str, bytes]:
    return {
        "findings.csv": csv_bytes(check.findings),
        "cleaned_picks.csv": csv_bytes(native_table(check.cleaned)),
        "decomposition.csv": csv_bytes(check.picks),
        "stations.csv": csv_bytes(check.stations),
        "reciprocal.csv": csv_bytes(check.reciprocal),
        "qc.json": json_bytes(summary(check)),
    }
