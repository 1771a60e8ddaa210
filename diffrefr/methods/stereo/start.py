"""A start for stereotomography: a constant gradient, and each pick migrated in it."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from diffrefr.errors import InputError
from diffrefr.methods.stereo.model import StereoModel
from diffrefr.methods.stereo.picks import FEWEST, SlopePicks
from diffrefr.methods.stereo.rays import paths
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.models.base import floats
from diffrefr.survey import VELOCITY_RANGE

_LAYERS = 10  # cells from top to bottom
_STEPS = 64
_STEEPEST = 8.0  # gradient times two-way time, at which the velocity grows 55-fold
_FLATTEST = np.radians(75)  # of a ray at the ground


@dataclass(frozen=True)
class Start:
    """A constant-gradient starting model and its cells. A value of None is derived from the picks.

    Attributes:
        velocity, gradient: In m/s at the stations' mean elevation, and in m/s per m of depth.
        depth: Of the model below the lowest station, m.
        cell_width, cell_height: The largest distances between spline nodes, m.
    """

    velocity: float | None = None
    gradient: float | None = None
    depth: float | None = None
    cell_width: float | None = None
    cell_height: float | None = None

    def __post_init__(self) -> None:
        low, high = VELOCITY_RANGE
        if self.velocity is not None and not low <= self.velocity <= high:
            raise InputError(f"the starting velocity must be {low:g} to {high:g} m/s")
        if self.gradient is not None and not 0 <= self.gradient < np.inf:
            raise InputError(f"the starting gradient must be 0 or more, not {self.gradient:g}")
        for name in ("depth", "cell_width", "cell_height"):
            if (size := getattr(self, name)) is not None and not 0 < size < np.inf:
                raise InputError(f"the {name.replace('_', ' ')} must be positive, not {size:g}")


def starting_gradient(picks: SlopePicks, given: Start) -> tuple[SplineVelocity, Start]:
    """Build the starting model, and return it with the values that it was built from.

    By default it is the constant gradient whose stacking velocities are those of the picks, down
    to a fifth below the latest. Cells are a tenth of that high, and three times as wide.
    """
    offset, time = picks.data[:, 2] - picks.data[:, 0], picks.data[:, 4]
    lag = offset * (picks.data[:, 6] - picks.data[:, 5]) / 2  # (offset / velocity)² / time
    good = np.flatnonzero((lag > 0.02 * time) & (lag < 0.7 * time))
    good = good[:: 1 + len(good) // 1000]
    # Of all picks, since deep reflections may have too little moveout to be among the good ones.
    latest = np.quantile(np.sqrt(time * (time - lag.clip(0, 0.7 * time))), 0.99)
    surface, gradient = given.velocity, given.gradient
    if len(good) >= FEWEST // 2:
        speed = np.abs(offset[good]) / np.sqrt((time * lag)[good])
        vertical = np.sqrt((time * (time - lag))[good])
        if gradient is None:
            varied = vertical.std() > 0.1 * vertical.mean()  # one reflector gives no gradient
            rise = stats.theilslopes(np.log(speed), vertical)[0] if varied else 0
            gradient = float(np.clip(4 * rise, 1e-3, 2 / latest))
        surface = surface or float(np.median(speed * np.exp(-gradient * vertical / 4)))
    if surface is None:
        raise InputError("too few picks have the moveout of a reflection; give a starting velocity")
    gradient = gradient or 0.0
    if gradient * latest > _STEEPEST:
        raise InputError(
            f"a starting gradient of {gradient:g} m/s per m is too steep for times of "
            f"{1e3 * latest:.0f} ms; use at most {_STEEPEST / latest:.2g}"
        )
    depth = given.depth or float(1.2 * surface * latest / 2 * special.exprel(gradient * latest / 2))
    x, z, high = picks.data[:, [0, 2]], picks.data[:, [1, 3]], given.cell_height or depth / _LAYERS
    wide = given.cell_width or 3 * high
    spline = SplineVelocity.of(
        lambda _, at: surface + np.maximum(gradient * (z.mean() - at), -surface / 2),
        (x.min() - 3 * depth / _LAYERS, x.max() + 3 * depth / _LAYERS),
        (z.min() - depth, z.max() + high / 2),
        (wide, high),
    )
    return spline, Start(surface, gradient, depth, wide, high)


def migrated(picks: SlopePicks, velocity: SplineVelocity) -> tuple[StereoModel, np.ndarray]:
    """Migrate each pick to a scatter point in the starting velocity.

    Rays go down from the source and the receiver with the pick's slopes. The scatter point is where
    they come closest, given that their times add up to the pick's. Returns the model of the picks
    that could be placed, and for each pick the reason why it could not, or an empty string.
    """
    x, z, time = picks.data[:, [0, 2]], picks.data[:, [1, 3]], picks.data[:, 4:5]
    sine = -picks.data[:, 5:] * np.asarray(velocity(x, z)) / np.hypot(1, picks.inclines)
    angle = np.arcsin(sine.clip(-1, 1)) + np.arctan(picks.inclines)
    rays = np.asarray(paths(velocity, floats([x, z, angle]), floats(time), _STEPS), np.float64)
    gaps = np.hypot(*(rays[:2, :, 0] - rays[:2, :, 1, ::-1]))
    step = gaps[:, 1:-1].argmin(axis=1) + 1
    steps = np.column_stack([step, _STEPS - step])
    met = np.take_along_axis(rays, steps[None, ..., None], axis=-1)[..., 0]
    points = met[:2].mean(axis=-1).T
    causes = {
        "a station outside the model": ~velocity.contains(np.stack([x, z], -1)).all(axis=1),
        "a slope too steep for the velocity": (np.abs(sine) > np.sin(_FLATTEST)).any(axis=1),
        "rays that leave the model": ~velocity.contains(np.moveaxis(met[:2], 0, -1)).all(axis=1),
        "rays that turn or do not meet": (np.cos(met[2]) < 0.05).any(axis=1)
        | (gaps.min(axis=1) > z.mean(axis=1) - points[:, 1]),
    }
    reasons = np.select(list(causes.values()), list(causes), "").astype(object)
    if (good := reasons == "").sum() < FEWEST:
        names, counts = np.unique(reasons[~good], return_counts=True)
        raise InputError(
            f"only {good.sum()} picks can be placed in the starting velocity, and {FEWEST} are "
            f"needed; {counts.max()} have {names[counts.argmax()]}"
        )
    (columns, rows), (wide, _) = velocity.coefficients.shape, np.asarray(velocity.spacing)
    span, depth = (
        np.ptp(np.column_stack([x, points[:, 0]])[good], axis=1),
        np.ptp(velocity.limits[1]),
    )
    model = StereoModel(
        velocity,
        floats(points[good]),
        floats(met[2, good] + np.pi),
        floats((time * steps / _STEPS)[good]),
        floats(picks.inclines[good]),
        floats(picks.select(good).seconds),
        steps=max(rows, 8),
        reach=min(int((span.max() + depth / 2) / wide) + 5, columns),
        depth=float(depth),
        duration=float(time.max()),
    )
    return model, reasons
