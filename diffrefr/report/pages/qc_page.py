"""The page of ``diffrefr qc``."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from diffrefr.qc.check import Check
from diffrefr.report.figures import style
from diffrefr.report.figures.style import BLUE, ORANGE, RED
from diffrefr.report.pages.explorer import explorer
from diffrefr.report.pages.html import image, page
from diffrefr.results.qc import summary


def render(check: Check, title: str) -> bytes:
    figures = [
        image(
            "Pick times against distance from the shot, with their average trend.",
            partial(_trend, check),
        ),
        image(
            "Residuals after the trend and the delays of each shot and receiver are removed.",
            partial(_residuals, check),
        ),
    ]
    if len(check.pairs.first):
        figures += [
            image(
                "The timing error of each shot, estimated from reciprocal times. Positive is late.",
                partial(_delays, check),
            ),
            image(
                "Differences between reciprocal times. The time from A to B should equal the "
                "time from B to A, so these should be close to zero.",
                partial(_mismatches, check),
            ),
        ]
    return page(
        "qc.html",
        title=title,
        survey=check.survey,
        summary=summary(check),
        check=check,
        sections={"Decomposition and reciprocity": figures},
        explorer=explorer(check),
    )


def _dots(check: Check, values: np.ndarray, ax: Axes) -> None:
    some, size = style.thinned(len(values)), 4 if len(values) < 2000 else 1.5
    for picks, color, name in ((~check.bad, BLUE, "Kept"), (check.bad, RED, "Outliers")):
        x, y = check.parts.distance[some & picks], 1e3 * values[some & picks]
        ax.plot(x, y, ".", ms=size, color=color, label=f"{name}: {picks.sum():,}")
    ax.set_xlabel("Distance from the shot (m)")
    ax.legend(markerscale=8 / size)


def _trend(check: Check, ax: Axes) -> None:
    trend = check.parts.trend
    ax.plot(trend.knots[1:-1], 1e3 * trend.values[0, 1:-1], color=ORANGE, label="Trend", zorder=3)
    _dots(check, check.placed.times, ax)
    ax.set_ylabel("Time (ms)")


def _residuals(check: Check, ax: Axes) -> None:
    _dots(check, check.parts.residual, ax)
    ax.set_ylabel("Residual (ms)")


def _delays(check: Check, ax: Axes) -> None:
    number, delay = np.arange(len(check.corrections)) + 1, 1e3 * check.pairs.delay
    wrong = check.corrections != 0
    ax.axhline(0, color="k", lw=0.6)
    ax.plot(number[~wrong], delay[~wrong], ".", color=BLUE, label="Left as it is")
    ax.plot(number[wrong], delay[wrong], "o", color=RED, label=f"Corrected: {wrong.sum()}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Shot, in the file's order", ylabel="Delay (ms)")
    ax.legend()


def _mismatches(check: Check, ax: Axes) -> None:
    pairs = check.pairs
    after = pairs.mismatch_after(check.corrections)
    count = int(np.clip(np.sqrt(len(after)) * 2, 7, 61))
    edges = np.linspace(-1.05, 1.05, count + 1) * max(1e3 * np.abs(pairs.mismatch).max(), 0.1)
    ax.hist(
        1e3 * after, list(edges), color=BLUE, label="After the corrections", log=len(after) > 500
    )
    ax.hist(1e3 * pairs.mismatch, list(edges), histtype="step", color=RED, label="Before")
    ax.set(xlabel="Time minus reciprocal time (ms)", ylabel="Pairs of shots")
    ax.legend()
