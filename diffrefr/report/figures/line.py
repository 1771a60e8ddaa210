"""Distances along a line, as figures and pages give them."""

import numpy as np

from diffrefr.survey import Floats, line_frame, runs_along_x


class Line:
    """Measures along a line: by x if it runs along x, or else from its first point."""

    def __init__(self, xy: Floats, unit: str = "m") -> None:
        self.origin, self.axis = line_frame(xy)
        self.limits = padded(self(xy))
        self.label = f"x ({unit})" if runs_along_x(xy) else f"Distance along the line ({unit})"

    def __call__(self, xy: Floats) -> Floats:
        return (xy - self.origin) @ self.axis


def padded(values: Floats, share: float = 0.03) -> tuple[float, float]:
    """Limits that hold some values with a margin, even if all are the same."""
    margin = share * np.ptp(values) or 1.0
    return float(values.min() - margin), float(values.max() + margin)
