"""The section of an interpretation: the model, and the top of rock with its 95% interval."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from diffrefr.report.figures import canvas, style
from diffrefr.report.figures.model_plots import section, velocity_limits
from diffrefr.report.figures.style import Table
from diffrefr.report.figures.view import View

if TYPE_CHECKING:
    from diffrefr.inversion.result import Result

Z_95 = 1.96
_FADED = 0.25  # the opacity of ground that no ray reached


def section_with_rock(result: Result | View, depths: Table, ax: Axes) -> None:
    """Along a line. ``depths`` is the table of ``depths.csv``."""
    section(result, ax)
    mesh = ax.collections[0]
    canvas.faded_section(result, ax, norm=mesh.norm, alpha=_FADED, zorder=0)
    along = canvas.section_line(result)[2](np.column_stack([depths["x"], depths["y"]]))
    table = SimpleNamespace(**{n: np.asarray(depths[n])[np.argsort(along)] for n in depths})
    along = np.sort(along)
    rock, spread = table.elevation - table.rock_depth_m, Z_95 * table.rock_depth_std_m
    upper = np.minimum(rock + spread, table.elevation)
    ax.fill_between(
        along, rock - spread, upper, color=style.RED, alpha=0.15, lw=0, label="95% interval"
    )
    for edge in (rock - spread, upper):
        ax.plot(along, edge, color=style.RED, lw=0.6)
    ax.plot(along, rock, color=style.RED, lw=1.6, label="Top of rock")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, np.median(rock - 1.5 * spread), rock.min() - 0.1 * (high - low)), high)
    ax.legend(loc="lower right", fontsize="small", ncols=2)


def rock_map(depths: Table, column: str, label: str, ax: Axes) -> None:
    """A column of ``depths.csv`` at the stations of an area."""
    style.as_map(ax, ax.scatter(depths["x"], depths["y"], c=depths[column], s=14), label)


def rival(result: View, chosen: View, ax: Axes) -> None:
    """Another model's section, with the colours and the elevations of the one that was chosen."""
    volume = chosen.sampled.volume
    section(result, ax, limits=velocity_limits(volume))
    z = volume.z[volume.covered]
    ax.set_ylim(z.min() - 0.3 * np.ptp(z), z.max() + 0.05 * np.ptp(z))
