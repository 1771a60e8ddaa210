"""Records over wedges of four layers like Law's (2021), by Fermat's principle and no spline."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import diffrefr as dr
from diffrefr.io.records.writing import geometry_fields, write_segy
from diffrefr.traces.synthetic import ricker

LENGTH = 4000.0


class Wedge:
    """Each layer has a speed, and a base with a depth at x = 0 and a dip."""

    def __init__(
        self, speeds: Sequence[float], depths: Sequence[float], dips: Sequence[float]
    ) -> None:
        self.speeds, self.depths, self.dips = np.array([speeds, depths, dips], float)

    def bases(self, x: np.ndarray) -> np.ndarray:
        """The elevation of each, on a last axis."""
        return -(self.depths + self.dips * np.asarray(x)[..., None])

    def velocity(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.speeds[np.minimum((z[..., None] < self.bases(x)).sum(axis=-1), 3)]

    def reflection_times(self, source: np.ndarray, receiver: np.ndarray, base: int) -> np.ndarray:
        """The least time over the places where a ray crosses the interfaces, by Newton's method."""
        crossed, layers = np.r_[:base, base:-1:-1], np.r_[: base + 1, base:-1:-1]
        depth, dip = np.r_[0, self.depths[crossed], 0], np.r_[0, self.dips[crossed], 0]
        x = np.linspace(source, receiver, len(depth), axis=1)
        change = np.diff(np.eye(len(depth)), axis=0)
        for _ in range(25):
            dx, dz = np.diff(x), np.diff(depth + dip * x)
            length = np.hypot(dx, dz)
            along = (dx[..., None] * change + dz[..., None] * change * dip) / length[..., None]
            across = (dz[..., None] * change - dx[..., None] * change * dip) / length[..., None]
            slope = (along / self.speeds[layers, None]).sum(axis=1)[:, 1:-1]
            curve = (across.transpose(0, 2, 1) / (length * self.speeds[layers])[:, None]) @ across
            x[:, 1:-1] -= np.linalg.solve(curve[:, 1:-1, 1:-1], slope[..., None])[..., 0].clip(
                -60, 60
            )
        assert np.abs(slope).max() < 1e-9
        return (length / self.speeds[layers]).sum(axis=1)

    def write_records(
        self, path: Path, length: float = LENGTH, noise: float = 0.1, seed: int = 0
    ) -> None:
        """Shots 40 m apart and receivers 20 m apart to 1500 m, with 25 Hz Ricker wavelets of
        amplitude 1 and white noise. Each reflection ends at an offset of 2.5 times its depth."""
        shots, phones = np.arange(10, length, 40.0), np.arange(0, length + 1, 20.0)
        shot, phone = np.nonzero(np.abs(shots[:, None] - phones) < 1500)
        ends = shots[shot], phones[phone]
        survey = dr.Survey.from_arrays(*(np.column_stack([x, 0 * x, 0 * x]) for x in ends))
        arrivals = np.column_stack([self.reflection_times(*ends, base) for base in range(4)])
        heard = survey.offsets[:, None] < -2.5 * self.bases(np.mean(ends, axis=0))
        time, rng = 0.004 * np.arange(375.0), np.random.default_rng(seed)

        def gather(number: int) -> tuple[np.ndarray, dict[int, np.ndarray]]:
            rows = np.flatnonzero(shot == number)
            traces = (heard[rows, :, None] * ricker(time - arrivals[rows, :, None], 25)).sum(axis=1)
            numbers = {9: shot[rows] + 1, 13: phone[rows] + 1}
            return traces + rng.normal(0, noise, traces.shape), numbers | geometry_fields(
                survey, rows
            )

        write_segy(path, map(gather, range(len(shots))), (len(shot), len(time)), 0.004, "Wedge")


LAW = Wedge([1800, 2200, 2600, 3000], [250, 450, 950, 1300], [0.02, 0.08, 0, 0])
# No default was chosen on these. The fourth has a slow layer.
OTHERS = (
    Wedge([2000, 2300, 2800, 3200], [400, 800, 1050, 1400], [-0.03, -0.06, 0, 0.02]),
    Wedge([1700, 2000, 2250, 2700], [300, 520, 800, 1150], [0, 0.03, 0.05, 0.03]),
    Wedge([1900, 2400, 2600, 3100], [350, 700, 900, 1350], [0, -0.03, 0.04, 0]),
    Wedge([2100, 2500, 2300, 2900], [280, 600, 950, 1300], [0.02, 0.02, -0.01, 0]),
    Wedge([1800, 2100, 2500, 2800], [450, 680, 1000, 1250], [-0.04, 0.02, 0, 0.02]),
)
