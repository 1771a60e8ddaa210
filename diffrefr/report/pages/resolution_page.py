"""The page of ``diffrefr resolution``."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from diffrefr.appraisal.recovery import Recovery
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.result import Result
from diffrefr.models.sampling import Support
from diffrefr.report.figures import plot
from diffrefr.report.figures.line import Line
from diffrefr.report.pages.html import Image, image, page
from diffrefr.results.columns import column_xy
from diffrefr.results.resolution import Assessment, summary
from diffrefr.results.views import view
from diffrefr.survey import Floats

_95 = 1.96


def render(assessment: Assessment, title: str) -> bytes:
    result, appraisal, statics = assessment.found.result, assessment.appraisal, assessment.statics
    sampled, main = assessment.found.sampled, assessment.spike.parameter
    line, what = sampled.x.ndim == 1, main.replace("_", " ")
    if sampled.fields[main].support is Support.HORIZONS:
        what = f"the top layer's {what}"

    def by_refractor(values: Floats, label: str, caption: str) -> list[Image]:
        draw = partial(plot.nodes, result, values, label, vmin=0)
        if line or sampled.support_of(values) is not Support.HORIZONS:
            return [image(f"{caption}.", draw)]
        return [
            image(f"{horizon.name}. {caption}.", partial(draw, number=number))
            for number, horizon in enumerate(sampled.horizons, 1)
        ]

    deviations = partial(plot.statics, statics, column="static_std_ms")
    tests = (
        (assessment.spike, f"Spike test. One value of {what} is raised by 10%, with no noise"),
        (
            assessment.checkerboard,
            f"Checkerboard test. The pattern changes {what} by ±10%, with noise",
        ),
    )
    sections = {
        "Statics": [
            image("Statics with their 95% intervals.", partial(_error_bars, statics))
            if line
            else image("The static correction of each station.", partial(plot.statics, statics)),
            image("The standard deviation of each static.", deviations),
        ],
        "Standard deviations": [
            *by_refractor(
                assessment.depth_std,
                "Standard deviation of depth (m)",
                "The standard deviation of depth",
            ),
            *by_refractor(
                appraisal.std["velocity"]
                if "velocity" in sampled.fields
                else assessment.velocity_std[1:],
                "Standard deviation of velocity (m/s)",
                "The standard deviation of velocity",
            ),
        ],
        "Resolution and coverage": [
            *by_refractor(
                appraisal.resolution[main],
                "Resolution",
                "Resolution is 1 where the picks alone determine a node, and 0 where only the "
                "regularizer does",
            ),
            image("Ray coverage.", partial(plot.coverage, result)),
        ],
        "Spike and checkerboard tests": [
            image(
                f"{text}. The figure shows the change that the inversion recovers. Its "
                f"correlation with the true change is {test.correlation:.2f}.",
                partial(_recovery, result, test),
            )
            for test, text in tests
        ],
    }
    return page(
        "resolution.html", sections, title=title, summary=summary(assessment), scan=assessment.scan
    )


def _error_bars(table: pd.DataFrame, ax: Axes) -> None:
    plot.statics(table, ax)
    xy = table[["x", "y"]].to_numpy()
    spread = _95 * table.static_std_ms
    ax.errorbar(Line(xy)(xy), table.static_ms, spread, fmt="none", ecolor="0.6", zorder=0)


def _recovery(result: Result, test: Recovery, ax: Axes) -> None:
    sampled, limit = sampled_model(result), 100 * np.abs(test.true).max()
    found, label = 100 * test.recovered[test.parameter], test.parameter.replace("_", " ")
    support = sampled.fields[test.parameter].support
    if support is Support.VOLUME:  # little comes back of one of its nodes
        limit = min(limit, np.abs(found).max())
    colors: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if found.ndim == 3 and support is Support.VOLUME:  # a section through the largest change
        colors["number"] = np.abs(found).sum(axis=(0, 2)).argmax()
    plot.nodes(result, found, f"Change of {label} (%)", ax, **colors)
    if sampled.x.ndim == 1 and support is Support.HORIZONS:
        xy, line = column_xy(sampled), Line(view(result).footprint)
        ax.plot(
            line(xy), 100 * test.true[0], color="0.5", lw=0.7, zorder=0, label="True, refractor 1"
        )
        ax.legend(fontsize="small")
