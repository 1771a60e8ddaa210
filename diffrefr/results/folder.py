"""The result files of the main job, other than the report."""

from typing import Any

import numpy as np
import pandas as pd

from diffrefr import __version__
from diffrefr.inversion.fit import rms
from diffrefr.io.output import csv_bytes, json_bytes
from diffrefr.io.settings import WEIGHTS
from diffrefr.pipeline.run import Interpretation
from diffrefr.qc.check import Check
from diffrefr.results.model_file import model_bytes
from diffrefr.survey import Floats, Survey

FORMAT_VERSION = 1  # of summary.json


def pick_table(survey: Survey, predicted: Floats) -> pd.DataFrame:
    """Observed and predicted times, in the order of the picks."""
    return pd.DataFrame(
        {
            "source_id": np.array(survey.sources.ids)[survey.source_index],
            "receiver_id": np.array(survey.receivers.ids)[survey.receiver_index],
            "offset_m": survey.offsets,
            "observed_ms": 1e3 * survey.times,
            "predicted_ms": 1e3 * predicted,
        }
    )


def residual_table(outcome: Interpretation) -> pd.DataFrame:
    return pick_table(outcome.survey, outcome.result.times).assign(weight=outcome.fit.weight)


def summary(outcome: Interpretation) -> dict[str, Any]:
    fit, sampled, settings = outcome.fit, outcome.sampled, outcome.settings
    return {
        "format_version": FORMAT_VERSION,
        "diffrefr_version": __version__,
        "model": settings.model,
        "status": str(outcome.result.status),
        "iterations": outcome.result.iterations,
        "picks": len(outcome.survey),
        "dropped": dict(outcome.survey.dropped),
        "rejected": int(fit.rejected.sum()),
        "objective": round(outcome.result.objective, 4),
        "rms_ms": round(1e3 * rms(fit.residual[fit.kept]), 4),
        "rms_all_ms": round(1e3 * rms(fit.residual), 4),
        "chi2": round(fit.chi2, 4),
        "velocities": sampled.mean_velocity.round(1).tolist(),
        "mean_thickness_m": sampled.mean_thickness.round(2).tolist(),
        **sampled.facts,
        "top_velocity_from": outcome.top_velocity_from,
        "node_spacing_m": outcome.node_spacing,
        "pick_error_ms": settings.pick_error_ms,
        "regularization": {n: w for n in WEIGHTS if (w := getattr(settings, n)) is not None},
        "datum_m": settings.datum_m,
        "replacement_velocity": settings.replacement_velocity,
        "notes": list(outcome.survey.notes),
        "reading_warnings": list(outcome.survey.warnings),
        "warnings": outcome.warnings,
    } | _checked(outcome.check)


def _checked(check: Check | None) -> dict[str, Any]:
    if check is None:
        return {}
    return {"qc_pick_error_ms": round(1e3 * check.pick_error, 5), "findings": check.counts}


def result_files(outcome: Interpretation) -> dict[str, bytes]:
    residuals = residual_table(outcome)
    findings = {} if outcome.check is None else {"findings.csv": csv_bytes(outcome.check.findings)}
    return findings | {
        "statics.csv": csv_bytes(outcome.statics),
        "residuals.csv": csv_bytes(residuals),
        "rejected.csv": csv_bytes(residuals[outcome.fit.rejected]),
        "model.nc": model_bytes(outcome.result.model, outcome.sampled),
        "config.toml": outcome.settings.to_toml().encode(),
        "summary.json": json_bytes(summary(outcome)),
    }
