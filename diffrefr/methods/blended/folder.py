"""The result folders of ``diffrefr blend`` and ``diffrefr deblend``."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.errors import attempt, required
from diffrefr.io.output import csv_bytes, json_bytes, write_files
from diffrefr.io.records.records import Records, read_records
from diffrefr.methods.blended import page
from diffrefr.methods.blended.firing import firing_table
from diffrefr.methods.blended.first_breaks import KINDS, NONE, blended_first_breaks
from diffrefr.methods.blended.gathers import ReceiverGathers
from diffrefr.methods.blended.jobs import blend_records, deblend, reflection_moveout
from diffrefr.methods.blended.separation import check_fold
from diffrefr.results.folder import ResultFolder
from diffrefr.survey import Floats
from diffrefr.traces.picking.picker import Progress

FORMAT_VERSION = 1  # of deblend.json
BLEND_FILES = BLENDED, FIRING_TIMES = "blended.sgy", "firing_times.csv"
DEBLEND_FILES = PICKS, DEBLENDED, SUMMARY, PAGE = (
    "picks.csv",
    "deblended.sgy",
    "deblend.json",
    "deblend.html",
)


def write_blended(records: Records, fired: Floats, out: Path) -> None:
    """The blended records, and the table that ``diffrefr deblend`` needs with them."""
    blend_records(records, fired, out / BLENDED)
    write_files(out, {FIRING_TIMES: firing_table(records, fired)})


def write_deblended(
    records: Records,
    fired: Floats,
    out: Path,
    statics: pd.DataFrame | None,
    velocities: list[tuple[float, float]] | None,
    progress: Progress,
) -> dict[str, Any]:
    """Pick, deblend and return the summary. The picks are kept even if deblending fails."""
    gathers = ReceiverGathers(records, fired)
    check_fold(gathers)
    reflection_moveout(records, statics, velocities)
    found = blended_first_breaks(gathers, lambda done, total: progress(done, 2 * total))
    folder = ResultFolder(out, (PICKS, SUMMARY, PAGE))
    folder.add({PICKS: csv_bytes(found.table)})
    summary = {
        "format_version": FORMAT_VERSION,
        "records": len(records),
        "traces": records.traces,
        "picks": {kind: int((found.kinds == kind).sum()) for kind in KINDS},
        "median_error_ms": {
            kind: round(1e3 * float(np.median(found.errors[found.kinds == kind])), 3)
            for kind in KINDS
            if kind != NONE and kind in found.kinds
        },
        "warnings": list(found.warnings),
    }

    def deblended() -> Records:
        deblend(
            records,
            fired,
            out / DEBLENDED,
            first_breaks=found.times,
            statics=statics,
            velocities=velocities,
            progress=lambda done, total: progress(total + done, 2 * total),
        )
        return read_records(out / DEBLENDED)

    after = attempt(deblended)
    folder.add(
        {
            SUMMARY: json_bytes(summary),
            PAGE: lambda: page.render(found, required(after, "deblending"), summary),
        }
    )
    required(after, "deblending")
    folder.check_complete()
    return summary
