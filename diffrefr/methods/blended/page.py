"""The page of ``diffrefr deblend``."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from diffrefr.io.records.records import Records
from diffrefr.methods.blended.first_breaks import DIRECT, INFERRED, MATCHED, NONE, BlendedBreaks
from diffrefr.report.figures import style
from diffrefr.report.pages.html import image, page
from diffrefr.survey import Indices
from diffrefr.traces.signals import TINY

_MEANINGS = {
    DIRECT: "No other shot crosses the first break, and it was picked as usual",
    MATCHED: "Timed mostly by the trace's own waveform",
    INFERRED: "Timed mostly by neighbouring traces",
    NONE: "No pick: the trace is dead, or nothing shows when its shot arrived",
}
_COLORS = {DIRECT: style.BLUE, MATCHED: style.COLORS[2], INFERRED: style.RED}


def render(found: BlendedBreaks, deblended: Records, summary: dict[str, Any]) -> bytes:
    records = found.records
    overview = [
        image("All picks, by their evidence.", partial(_against_offset, found, "times")),
        image(
            "The errors of the picks, as one standard deviation.",
            partial(_against_offset, found, "errors"),
        ),
    ]
    sections = {"First breaks": overview}
    crossed = [np.mean(found.kinds[records.rows(n)] != DIRECT) for n in range(len(records))]
    order = np.argsort(crossed, kind="stable")
    for number, which in ((order[len(order) // 2], "typical"), (order[-1], "most overlapped")):
        rows = records.rows(number)
        sections[f"Record {records.fields['record'][rows[0]]:.0f} ({which})"] = [
            image(f"{name}{part}.", partial(_gather, found, source, rows, early))
            for early, part in ((False, ", with each trace scaled"), (True, ": the first breaks"))
            for name, source in (("Blended", records), ("Deblended", deblended))
        ]
    counts = [
        (kind, meaning, summary["picks"][kind], summary["median_error_ms"].get(kind, np.nan))
        for kind, meaning in _MEANINGS.items()
    ]
    return page(
        "table.html",
        title=records.name,
        kind="deblending",
        warnings=found.warnings,
        remark=" ".join(records.notes),
        frame=pd.DataFrame(counts, columns=["evidence", "meaning", "traces", "median_error_ms"]),
        sections=sections,
    )


def _against_offset(found: BlendedBreaks, quantity: str, ax: Axes) -> None:
    rows = np.arange(len(found.kinds))[style.thinned(len(found.kinds))]
    offsets, values = found.records.survey.offsets, getattr(found, quantity)
    _marks(ax, offsets[rows], values[rows], found.kinds[rows])
    ax.set(xlabel="Offset (m)", ylabel="Time (ms)" if quantity == "times" else "Error (ms)")


def _gather(found: BlendedBreaks, source: Records, rows: Indices, early: bool, ax: Axes) -> None:
    time, picks = found.records.common_times(), found.times
    shown = np.ones(len(time), bool)
    if early:
        last = np.nanmax(picks[rows] if np.isfinite(picks[rows]).any() else picks)
        shown = (time >= -0.1 * last) & (time <= 1.6 * last)
    traces = source.read(rows)[:, shown]
    traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + TINY)
    extent = 0.5, len(rows) + 0.5, 1e3 * time[shown][-1], 1e3 * time[shown][0]
    drawn = ax.imshow(traces.T, "gray_r", vmin=-0.5, vmax=0.5, aspect="auto", extent=extent)
    if early:
        _marks(ax, np.arange(len(rows)) + 1, picks[rows], found.kinds[rows])
    ax.set(xlabel="Trace", ylabel="Time (ms)")
    ax.grid(False)
    style.colorbar(ax, drawn, "Amplitude over the trace's largest")


def _marks(ax: Axes, x: np.ndarray, seconds: np.ndarray, kinds: np.ndarray) -> None:
    for kind, color in _COLORS.items():
        if (mine := kinds == kind).any():
            ax.plot(x[mine], 1e3 * seconds[mine], ".", color=color, markersize=4, label=kind)
    if (kinds != NONE).any():
        style.legend_beneath(ax)
