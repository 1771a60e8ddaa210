"""The page of ``diffrefr classical``."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from diffrefr.methods.classical.depths import ClassicalResult
from diffrefr.methods.classical.job import overview
from diffrefr.report.figures import style
from diffrefr.report.figures.line import Line
from diffrefr.report.figures.style import BLUE, COLORS, ORANGE
from diffrefr.report.pages.html import image, page
from diffrefr.survey import Survey


def render(
    survey: Survey, results: list[ClassicalResult], warnings: list[str], title: str
) -> bytes:
    line = Line(survey.ground.xy)
    if survey.dimensions == 2:
        figures = [
            image(
                "The refractor, by each method.",
                partial(_section, survey, results, line),
                wide=True,
            )
        ]
    else:
        figures = [image("Depth to the refractor.", partial(_map, results[0]))]
    caption = "The picks that were taken as head waves from the refractor."
    figures.append(image(caption, partial(_picks, survey, results[0], line)))
    if paired := [result for result in results if result.pairs]:
        caption = (
            "Half the minus time, with its linear trend removed. A bend marks a change in the "
            "refractor's velocity."
        )
        figures.append(image(caption, partial(_minus, paired, line)))
    figures += [
        image(
            "GRM's scan over XY distances. The dashed line marks the XY that was used.",
            partial(_scan, result),
        )
        for result in results
        if result.scan is not None
    ]
    return page(
        "table.html",
        kind="classical methods",
        remark="One refractor beneath one layer. Depths are vertical.",
        title=title,
        frame=overview(results),
        warnings=[*survey.warnings, *warnings],
        sections={"Figures": figures},
    )


def _section(survey: Survey, results: list[ClassicalResult], line: Line, ax: Axes) -> None:
    along = line(survey.ground.xy)
    ax.plot(np.sort(along), survey.ground.z[np.argsort(along)], "k", lw=1.2, label="Ground")
    for result, color, marker in zip(results, COLORS, "os^", strict=False):
        x, z = result.table.distance_m, result.table.refractor_elevation
        ax.plot(x, z, marker=marker, ms=3, lw=1, color=color, label=result.method)
    ax.set(xlabel=line.label, ylabel="Elevation (m)")
    ax.set_position((0.07, 0.18, 0.78, 0.79))
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _map(result: ClassicalResult, ax: Axes) -> None:
    table = result.table
    style.as_map(ax, ax.scatter(table.x, table.y, c=table.depth_m, s=14), "Depth (m)")


def _picks(survey: Survey, result: ClassicalResult, line: Line, ax: Axes) -> None:
    few = survey.dimensions == 2 and len(survey.sources) <= 16
    x = line(survey.receivers.xy)[survey.receiver_index] if few else survey.offsets
    some, head = style.thinned(len(survey)), result.head_waves
    for picks, color, name in ((head, BLUE, "Head waves"), (~head, ORANGE, "Others")):
        ax.plot(
            x[some & picks], 1e3 * survey.times[some & picks], ".", ms=4, color=color, label=name
        )
    ax.set(xlabel=line.label if few else "Offset (m)", ylabel="Time (ms)")
    ax.set_ylim(0, 1.15e3 * survey.times.max())
    ax.legend(loc="upper center", ncols=2)


def _minus(results: list[ClassicalResult], line: Line, ax: Axes) -> None:
    for result, color in zip(results, COLORS, strict=False):
        x, minus = result.table.distance_m, result.table.minus_ms
        ax.plot(
            x,
            minus - np.polyval(np.polyfit(x, minus, 1), x),
            ".-",
            color=color,
            label=result.method,
        )
    ax.set(xlabel=line.label, ylabel="Time (ms)")
    ax.legend()


def _scan(result: ClassicalResult, ax: Axes) -> None:
    scan = result.scan
    assert scan is not None and result.xy is not None
    ax.plot(scan.xy_m, scan.roughness_ms, "o-", color=BLUE, label="Roughness of the minus times")
    ax.plot(scan.xy_m, scan.detail_ms, "s-", color=ORANGE, label="Detail of the time-depths")
    ax.axvline(result.xy, color="k", ls="--", lw=0.8)
    ax.set(xlabel="XY (m)", ylabel="RMS about a straight line (ms)", ylim=(0, None))
    ax.legend()
