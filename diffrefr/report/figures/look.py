"""The user's choices for a figure: its limits, its colours and its scale."""

from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LogNorm, Normalize

from diffrefr.errors import InputError
from diffrefr.survey import Floats

Limits = tuple[float, float]
_UNIFORM = 1e-3  # of the values: a narrower range of colours would show only rounding


@dataclass(frozen=True, kw_only=True)
class Look:
    """The style arguments of ``dr.plot.section``. None means that the figure chooses."""

    limits: Limits | None = None
    cmap: str | Colormap | None = None
    log: bool = False
    xlim: Limits | None = None
    ylim: Limits | None = None
    exaggeration: float | None = None

    def __post_init__(self) -> None:
        for name in ("limits", "xlim", "ylim"):
            check_limits(name, getattr(self, name))
        if isinstance(self.cmap, str) and self.cmap not in matplotlib.colormaps:
            raise InputError(
                f"unknown colour map '{self.cmap}'; try viridis, cividis, turbo or Spectral_r"
            )
        if self.exaggeration is not None and not 0 < self.exaggeration < np.inf:
            raise InputError(f"the exaggeration must be positive, not {self.exaggeration:g}")

    def colors(self, values: Floats, cmap: str | None = None) -> dict[str, Any]:
        """Matplotlib's arguments for these values, of which some may be NaN."""
        values = values[np.isfinite(values)]
        low, high = self.limits or (_range_of(values) if values.size else (1, 2))
        if self.log and low <= 0:
            raise InputError(
                f"a logarithmic scale cannot begin at {low:g}; raise the lower limit, or use a "
                "linear scale"
            )
        return {"norm": (LogNorm if self.log else Normalize)(low, high), "cmap": self.cmap or cmap}


def check_limits(name: str, limits: Any) -> None:
    if limits is None:
        return
    pair = np.asarray(limits)
    if pair.shape != (2,) or pair.dtype.kind not in "iuf" or not np.isfinite(pair).all():
        raise InputError(f"{name} needs two numbers, the lower and the upper")
    if pair[0] >= pair[1]:
        raise InputError(f"{name} must go from low to high, not from {pair[0]:g} to {pair[1]:g}")


def _range_of(values: Floats) -> Limits:
    size = np.abs(values).max() or 1.0
    margin = 0.05 * size if np.ptp(values) < _UNIFORM * size else 0.0
    return values.min() - margin, values.max() + margin
