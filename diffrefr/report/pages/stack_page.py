"""The page of ``diffrefr stack``."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from diffrefr.report.figures import style
from diffrefr.report.figures.line import Line
from diffrefr.report.figures.style import BLUE, ORANGE, RED
from diffrefr.report.pages.html import Image, image, page
from diffrefr.traces.reflection.stacking import Stack, velocity_table


def render(found: Stack, title: str, notes: tuple[str, ...]) -> bytes:
    figures = [
        section_image(found, "The stack"),
        image("The fold, or number of traces in each midpoint bin.", partial(_fold, found)),
    ]
    if found.spectrum is not None:
        figures.append(
            image(
                "Velocity analysis: the semblance, and the stacking velocities picked from it.",
                partial(_semblance, found),
            )
        )
    if found.residuals is not None:
        figures.append(residual_image(found.residuals))
    return page(
        "table.html",
        title=title,
        kind="stack",
        warnings=found.warnings,
        remark=" ".join([*notes, "The table gives the stacking velocity at each two-way time."]),
        frame=velocity_table(found),
        sections={"Figures": figures},
    )


def section_image(found: Stack, name: str) -> Image:
    where = "" if np.ptp(found.bins.cells[:, 1]) == 0 else ", along its line of highest fold"
    return image(
        f"{name}{where}. The stack power is {found.power:.3f}, on a scale from 0 to 1 "
        "where higher means better aligned reflections.",
        partial(_section, found),
        wide=True,
    )


def residual_image(table: pd.DataFrame) -> Image:
    return image("Residual statics. Add them to trace times.", partial(_residuals, table))


def _section(found: Stack, ax: Axes) -> None:
    row = found.bins.cells[:, 1]
    mine = np.flatnonzero(row == np.bincount(row, found.fold).argmax())
    line = Line(found.xy[mine])
    mine = mine[np.argsort(line(found.xy[mine]))]
    limit = np.quantile(np.abs(found.traces[mine]), 0.995)
    mesh = ax.pcolormesh(
        line(found.xy[mine]),
        1e3 * found.time,
        found.traces[mine].T,
        cmap="gray_r",
        vmin=-limit,
        vmax=limit,
        shading="nearest",
    )
    ax.set(xlabel=line.label, ylabel="Two-way time (ms)", ylim=(1e3 * found.time[-1], 0))
    style.colorbar(ax, mesh, "Balanced amplitude")


def _fold(found: Stack, ax: Axes) -> None:
    if np.ptp(found.bins.cells[:, 1]):
        style.as_map(
            ax, ax.scatter(found.xy[:, 0], found.xy[:, 1], c=found.fold, s=8, marker="s"), "Fold"
        )
    else:
        line = Line(found.xy)
        ax.plot(line(found.xy), found.fold, ".", color=BLUE)
        ax.set(xlabel=line.label, ylabel="Fold", ylim=(0, None))


def _semblance(found: Stack, ax: Axes) -> None:
    assert found.spectrum is not None
    time, speeds, semblance, _ = found.spectrum
    mesh = ax.pcolormesh(speeds, 1e3 * time, semblance, shading="nearest")
    ax.plot(found.velocities[:, 1], 1e3 * found.velocities[:, 0], "o-", color=RED, mfc="none")
    ax.set(xlabel="Stacking velocity (m/s)", ylabel="Two-way time (ms)", ylim=(1e3 * time[-1], 0))
    style.colorbar(ax, mesh, "Semblance")


def _residuals(table: pd.DataFrame, ax: Axes) -> None:
    smoothed = "smoothed_ms" in table
    style.at_stations(table, "residual_ms", ax, signed=True)
    if smoothed and ax.get_legend() is not None:  # a line
        line = Line(table[["x", "y"]].to_numpy())
        for (kind, stations), color in zip(table.groupby("kind"), ("k", ORANGE), strict=False):
            along = line(stations[["x", "y"]].to_numpy())
            ax.plot(
                np.sort(along),
                stations.smoothed_ms.to_numpy()[np.argsort(along)],
                color=color,
                label=f"Smoothed {kind}s",
            )
        ax.legend(fontsize=8)
