"""Figures that only the report of an interpretation has."""

import numpy as np
from matplotlib.axes import Axes

from diffrefr.report.figures import canvas, section_plots, style
from diffrefr.report.figures.look import Look
from diffrefr.results.cuts.section import section_of
from diffrefr.results.views.base import View

_FADED = 0.25  # the opacity of ground that no ray reached


def section_with_rock(found: View, ax: Axes) -> None:
    """Draw a line's section without contours, with the ground that no ray reached faded."""
    cut = section_of(found)
    scale = section_plots.draw(found, cut, ax, Look(log=True), levels=[]).norm
    velocity = found.sampled.volume.velocity
    canvas.in_section(cut, velocity, ax, everywhere=True, norm=scale, alpha=_FADED, zorder=-1)
    style.legend_beneath(ax)


def rock_deviations(found: View, ax: Axes) -> None:
    """The standard deviation of the depth to rock, at the stations of an area."""
    assert found.deviations is not None
    (x, y), values = found.deviations.xy.T, found.deviations.rock
    style.as_map(ax, ax.scatter(x, y, c=values, s=14), "Standard deviation of depth (m)")


def rival(found: View, chosen: View, ax: Axes) -> None:
    """Draw a runner-up's section, with the colour and elevation limits of the chosen model."""
    volume = chosen.sampled.volume
    z = volume.z[volume.covered]
    heights = z.min() - 0.3 * np.ptp(z), z.max() + 0.05 * np.ptp(z)
    section_plots.on_one_scale(found, section_plots.velocity_limits(volume), heights, ax)
