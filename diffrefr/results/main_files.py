"""The files of the main job, other than the report and the summary."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.io.output import csv_bytes, csv_of_rows
from diffrefr.results.export.table import table_bytes
from diffrefr.results.export.vtk import vtk_bytes
from diffrefr.results.folder import DEPTHS
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.model_file import model_bytes
from diffrefr.survey import Floats, Survey

FINDINGS = "findings.csv"


def pick_table(survey: Survey, predicted: Floats) -> pd.DataFrame:
    """Observed and predicted times, in the order of the picks."""
    return pd.DataFrame(
        {
            "source_id": np.array(survey.sources.ids, object)[survey.source_index],
            "receiver_id": np.array(survey.receivers.ids, object)[survey.receiver_index],
            "offset_m": survey.offsets,
            "observed_ms": 1e3 * survey.times,
            "predicted_ms": 1e3 * predicted,
        },
        copy=False,
    )


def residual_table(found: Interpretation, picks: Any = slice(None)) -> pd.DataFrame:
    """The table of ``residuals.csv``. If stations share an id, a further column numbers them in the
    order of ``statics.csv``."""
    survey = found.survey.select(picks)
    table = pick_table(survey, np.asarray(found.result.solution.times)[picks].astype(float))
    ends = {
        "source_number": (survey.sources.ids, survey.source_index),
        "receiver_number": (survey.receivers.ids, survey.receiver_index),
    }
    numbers = {name: index + 1 for name, (ids, index) in ends.items() if len(set(ids)) < len(ids)}
    return table.assign(weight=found.fit.weight[picks], **numbers)


def files_of(found: Interpretation, folder: Path) -> dict[str, Callable[[], bytes]]:
    """A function that makes each file, so that one can fail alone."""
    check = found.check
    files: dict[str, Callable[[], bytes]] = {
        "model.nc": lambda: model_bytes(found.model, found.sampled if found.is_sampled else None),
        "config.toml": lambda: found.config.to_toml(folder).encode(),
        "statics.csv": lambda: csv_bytes(found.statics),
        DEPTHS: lambda: csv_bytes(found.depths),
        "residuals.csv": lambda: csv_of_rows(partial(residual_table, found), len(found.survey)),
        "rejected.csv": lambda: csv_bytes(residual_table(found, found.fit.rejected)),
        "velocity.vtk": lambda: vtk_bytes(found.sampled),
        "velocity.csv": lambda: table_bytes(found.sampled),
    }
    return files if check is None else files | {FINDINGS: lambda: csv_bytes(check.findings)}
