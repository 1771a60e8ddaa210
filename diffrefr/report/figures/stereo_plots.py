"""The figures of stereotomography."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from diffrefr.report.figures import style
from diffrefr.report.figures.line import padded
from diffrefr.report.figures.style import BLUE, COLORS, ORANGE, RED, Table
from diffrefr.survey import Floats

_DISTANCE, _ELEVATION = "Distance along the line (m)", "Elevation (m)"


class Stereo(Protocol):
    """What the figure needs of the result of ``stereotomography``."""

    @property
    def velocity(self) -> Any: ...
    @property
    def scatterers(self) -> Any: ...


class Section(Protocol):
    """What the figures need of a result on a regular grid."""

    @property
    def distance(self) -> Floats: ...
    @property
    def elevation(self) -> Floats: ...
    @property
    def surface(self) -> Floats: ...
    @property
    def velocity(self) -> Floats: ...
    @property
    def rays(self) -> np.ndarray: ...
    @property
    def covered(self) -> np.ndarray: ...


def dip_bars(found: Stereo, ax: Axes | None = None) -> Axes:
    """Draw the velocity section from stereotomography, with its dip bars.

    A dip bar is a short line at the point where one pick was reflected, drawn at the dip of the
    reflector there. Where the velocity is right, the bars line up along the reflectors.

    Parameters
    ----------
    found : Stereo
        The result of :func:`~diffrefr.stereotomography`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    Exact picks of flat reflectors at depths of 300 and 600 m, in a medium of 2000 m/s:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> import pandas as pd
    >>> depth, middle, half = np.mgrid[300:601:300, 0:1000:100, 100:301:100].reshape(3, -1)
    >>> path = np.hypot(depth, half)
    >>> slope = 1e6 * half / path / 2000
    >>> picks = pd.DataFrame({
    ...     "source_x": middle - half, "source_z": 0, "source_slope_ms_km": -slope,
    ...     "receiver_x": middle + half, "receiver_z": 0, "receiver_slope_ms_km": slope,
    ...     "time_ms": 1e3 * 2 * path / 2000, "error_ms": 1,
    ...     "source_slope_error_ms_km": 2, "receiver_slope_error_ms_km": 2,
    ... })
    >>> start = dr.SplineVelocity.of(2300, x=(-600, 1600), z=(-1000, 200), spacing=400)
    >>> ax = dr.plot.dip_bars(dr.stereotomography(picks, start))
    >>> sorted({round(float(bar[0, 1]), -2) for bar in ax.collections[-1].get_segments()})
    [-600.0, -300.0]
    """
    ax, limits = style.axes(ax), found.velocity.limits
    x, z = (np.linspace(low, high, 200) for low, high in limits)
    speeds = np.asarray(found.velocity(x, z[:, None]))
    style.colorbar(
        ax, ax.pcolormesh(x, z, speeds, shading="gouraud", rasterized=True), "Velocity (m/s)"
    )
    ax.add_collection(_bars(found.scatterers, np.ptp(x), "w"))
    ax.set(xlabel=_DISTANCE, ylabel=_ELEVATION)
    return ax


def velocity_section(section: Section, scatterers: Table, ax: Axes) -> None:
    """The velocity where rays pass, with a dip bar at each scatter point."""
    _draw_grid(section, section.velocity, "Velocity (m/s)", ax)
    ax.add_collection(_bars(scatterers, np.ptp(ax.get_xlim()), style.ROCK), autolim=False)


def ray_counts(section: Section, ax: Axes) -> None:
    scale = LogNorm(1, max(section.rays.max(), 10))
    _draw_grid(section, np.maximum(section.rays, 1), "Rays in a grid cell", ax, norm=scale)


def pick_misfits(picks: Table, ax: Axes) -> None:
    picks = picks[picks.valid & style.thinned(len(picks))]
    middle, kept = (picks.source_x + picks.receiver_x) / 2, picks.rejected_for == ""
    dots = ax.scatter(middle[kept], picks.time_ms[kept], 6, picks.misfit[kept], vmin=0)
    if not kept.all():
        ax.plot(middle[~kept], picks.time_ms[~kept], "x", ms=4, color=RED, label="Rejected")
        ax.legend(loc="upper right")
    ax.set(xlabel="Midpoint along the line (m)", ylabel="Two-way time (ms)")
    ax.set_ylim(1.05 * picks.time_ms.max(), 0)
    style.colorbar(ax, dots, "Misfit (standard deviations)")


def slope_residuals(picks: Table, ax: Axes) -> None:
    picks = picks[style.thinned(len(picks))]
    for end, color in (("receiver", BLUE), ("source", ORANGE)):
        residuals, name = picks[f"{end}_slope_residual_ms_km"], f"{end.capitalize()} slope"
        ax.plot(picks.receiver_x - picks.source_x, residuals, ".", ms=2, color=color, label=name)
    ax.axhline(0, color="k", lw=0.6)
    ax.set(xlabel="Signed offset (m)", ylabel="Observed minus computed (ms/km)")
    ax.legend(markerscale=4)


def residual_histograms(picks: Table, ax: Axes) -> None:
    scaled = {
        f"{end.capitalize()} slope": picks[f"{end}_slope_residual_ms_km"]
        / picks[f"{end}_slope_error_ms_km"]
        for end in ("receiver", "source")
    } | {"Time": picks.time_residual_ms / picks.error_ms}
    limit = max(3.0, *(values.abs().max() for values in scaled.values()))
    edges = np.linspace(-limit, limit, 42).tolist()
    for (name, values), color in zip(scaled.items(), COLORS, strict=False):
        ax.hist(values, edges, histtype="step", color=color, label=name, log=True)
    ax.set(xlabel="Residual (standard deviations)", ylabel="Picks")
    ax.legend(loc="upper right")


def passes(objectives: Sequence[Floats], ax: Axes) -> None:
    """The objective of each pass of the inversion, one after the other."""
    first = 0
    for values, name, color in zip(objectives, ("First", "Second"), COLORS, strict=False):
        steps, lowest = first + np.arange(len(values)), np.fmin.accumulate(values)
        ax.semilogy(steps, lowest, ".-", color=color, label=f"{name} pass")
        first = steps[-1]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    ax.set(xlabel="Iteration", ylabel="Objective")
    ax.legend()


def velocity_profile(section: Section, start: Floats, ax: Axes) -> None:
    """The median and range of the velocity along each row, and the median of the start."""
    rows = section.covered.any(axis=0)
    z, found, initial = (
        section.elevation[rows],
        *(np.where(section.covered, v, np.nan)[:, rows] for v in (section.velocity, start)),
    )
    low, middle, high = np.nanquantile(found, [0, 0.5, 1], axis=0)
    ax.plot(np.nanmedian(initial, axis=0), z, "--", color=ORANGE, label="Start")
    ax.plot(middle, z, color=BLUE, label="Median along the line")
    ax.fill_betweenx(z, low, high, color=BLUE, alpha=0.2, lw=0, label="Range along the line")
    ax.set(xlabel="Velocity (m/s)", ylabel=_ELEVATION)
    ax.legend()


def _draw_grid(section: Section, values: Floats, label: str, ax: Axes, **colors: Any) -> None:
    shown = np.where(section.covered, values, np.nan).T
    mesh = ax.pcolormesh(section.distance, section.elevation, shown, shading="nearest", **colors)
    ax.plot(section.distance, section.surface, "k", lw=1)
    column, row = np.nonzero(section.covered)
    z = np.r_[section.elevation[row], section.surface[column]]
    ax.set(xlim=padded(section.distance[column]), ylim=padded(z, 0.05))
    ax.set(xlabel=_DISTANCE, ylabel=_ELEVATION)
    style.colorbar(ax, mesh, label)


def _bars(scatterers: Table, width: float, color: str) -> LineCollection:
    table = scatterers[style.thinned(len(scatterers))]
    centres, dips = table[["x", "z"]].to_numpy(), np.radians(table.dip_deg.to_numpy())
    half = 0.006 * width * np.column_stack([np.cos(dips), -np.sin(dips)])
    bars = np.stack([centres - half, centres + half], axis=1)
    return LineCollection(list(bars), colors=color, linewidths=0.6)
