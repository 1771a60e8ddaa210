"""The figure of stereotomography."""

from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from diffrefr.report.figures import style


class Stereo(Protocol):
    """What the figure needs of the result of ``stereotomography``."""

    @property
    def velocity(self) -> Any: ...
    @property
    def scatterers(self) -> Any: ...


def dip_bars(found: Stereo, ax: Axes | None = None) -> Axes:
    """The velocity from ``stereotomography``, with a dip bar at each scatter point."""
    ax, limits = style.axes(ax), found.velocity.limits
    x, z = (np.linspace(low, high, 200) for low, high in limits)
    speeds = np.asarray(found.velocity(x, z[:, None]))
    style.colorbar(
        ax, ax.pcolormesh(x, z, speeds, shading="gouraud", rasterized=True), "Velocity (m/s)"
    )
    table = found.scatterers[style.thinned(len(found.scatterers))]
    centres, dips = table[["x", "z"]].to_numpy(), np.radians(table.dip_deg.to_numpy())
    half = 0.006 * np.ptp(x) * np.column_stack([np.cos(dips), -np.sin(dips)])
    bars = np.stack([centres - half, centres + half], axis=1)
    ax.add_collection(LineCollection(list(bars), colors="w", linewidths=0.6))
    ax.set(xlabel="Distance along the line (m)", ylabel="Elevation (m)")
    return ax
