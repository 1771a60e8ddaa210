"""Distances along a line, as figures and pages give them."""

import numpy as np

from diffrefr.survey import Floats, line_frame, runs_along_x


class Line:
    """Measures along a line: by x if it runs along x, or else from its first point."""

    def __init__(self, xy: Floats) -> None:
        self.origin, self.axis = line_frame(xy)
        low, high = np.quantile(self(xy), [0, 1])
        self.limits = low - 0.03 * (high - low), high + 0.03 * (high - low)
        self.label = "x (m)" if runs_along_x(xy) else "Distance along the line (m)"

    def __call__(self, xy: Floats) -> Floats:
        return (xy - self.origin) @ self.axis
