"""The page of ``diffrefr resolution``."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from diffrefr.appraisal.recovery import Recovery
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.result import Result
from diffrefr.pipeline.resolution import Assessment, summary
from diffrefr.report.figures import canvas, plot, style
from diffrefr.report.pages.html import Image, image, page
from diffrefr.survey import Floats

_95 = 1.96


def render(assessment: Assessment, title: str) -> bytes:
    result, appraisal, statics = assessment.outcome.result, assessment.appraisal, assessment.statics
    sampled, main = assessment.outcome.sampled, assessment.spike.parameter
    line, what = sampled.x.ndim == 1, main.replace("_", " ")
    if assessment.spike.true.shape == sampled.coverage.shape:
        what = f"the top layer's {what}"

    def by_refractor(values: Floats, label: str, caption: str) -> list[Image]:
        draw = partial(plot.nodes, result, values, label, vmin=0)
        if line or values.shape != sampled.coverage.shape:
            return [image(f"{caption}.", draw)]
        numbers = range(1, len(values) + 1)
        return [image(f"Refractor {n}. {caption}.", partial(draw, number=n)) for n in numbers]

    deviations = partial(plot.statics, statics, column="static_std_ms")
    tests = (
        (assessment.spike, f"One value of {what} is 10% larger, with no noise"),
        (assessment.checkerboard, f"{what.capitalize()} alternates by 10%, with noise"),
    )
    sections = {
        "Statics": [
            image("Statics with their 95% intervals.", partial(_error_bars, statics))
            if line
            else image("Statics from the model.", partial(plot.statics, statics)),
            image("The standard deviation of each static.", deviations),
        ],
        "Standard deviations": [
            *by_refractor(assessment.depth_std, "Deviation of depth (m)", "Of depth"),
            *by_refractor(
                appraisal.std[main] if sampled.continuous else assessment.velocity_std[1:],
                "Deviation of velocity (m/s)",
                "Of velocity",
            ),
        ],
        "Resolution and coverage": [
            *by_refractor(
                appraisal.resolution[main],
                "Resolution",
                "1 if the picks alone decide a node, and 0 if the regularizer does",
            ),
            image("Ray coverage.", partial(plot.coverage, result)),
        ],
        "Spike and checkerboard": [
            image(
                f"{text}. This comes back, with a correlation of {test.correlation:.2f}.",
                partial(_recovery, result, test),
            )
            for test, text in tests
        ],
    }
    values = {"summary": summary(assessment), "scan": assessment.scan, "sections": sections}
    return page("resolution.html", title=title, **values)


def _error_bars(table: pd.DataFrame, ax: Axes) -> None:
    plot.statics(table, ax)
    xy = table[["x", "y"]].to_numpy()
    spread = _95 * table.static_std_ms
    ax.errorbar(style.Line(xy)(xy), table.static_ms, spread, fmt="none", ecolor="0.6", zorder=0)


def _recovery(result: Result, test: Recovery, ax: Axes) -> None:
    sampled, limit = sampled_model(result), 100 * np.abs(test.true).max()
    found, label = 100 * test.recovered[test.parameter], test.parameter.replace("_", " ")
    if sampled.continuous:  # little comes back of one of its nodes
        limit = min(limit, np.abs(found).max())
    colors: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if found.ndim == 3 and sampled.continuous:  # a section through the largest change
        colors["number"] = np.abs(found).sum(axis=(0, 2)).argmax()
    plot.nodes(result, found, f"Change of {label} (%)", ax, **colors)
    if sampled.x.ndim == 1 and found.shape == sampled.coverage.shape:
        _, xy, line = canvas.section_line(result)
        ax.plot(
            line(xy), 100 * test.true[0], color="0.5", lw=0.7, zorder=0, label="True, refractor 1"
        )
        ax.legend(fontsize="small")
