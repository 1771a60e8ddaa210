"""What the repeats of Jhajhria's (2009) tests share: the layout, and level models beneath it."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

import diffrefr as dr
from experiments.common import PRAIRIE, require_data

ONE_LAYER = [600.0], [667.0, 1667.0]  # depths and velocities
# These velocities are ours, and give every refractor first arrivals within 3 km.
THREE_LAYERS = [200.0, 400.0, 600.0], [667.0, 1500.0, 2400.0, 4500.0]
PICK_ERROR = 2e-3


def layout(quick: bool) -> dr.Survey:
    """prairie3d's stations on level ground. Quick: a patch laid out in the same way."""
    if quick:
        sources, receivers = (
            np.stack(np.meshgrid(x, y, 0.0), axis=-1).reshape(-1, 3)
            for x, y in (
                (np.arange(100.0, 3400, 536), np.arange(100.0, 3400, 536)),
                (np.arange(0.0, 3400, 134), np.arange(0.0, 3400, 335)),
            )
        )
        s, r = np.nonzero(np.linalg.norm(sources[:, None] - receivers, axis=2) < 3000)
        return dr.Survey.from_arrays(sources[s], receivers[r])
    require_data()
    survey = dr.read_picks(PRAIRIE / "picks.csv.gz")
    ends = survey.sources.xy[survey.source_index], survey.receivers.xy[survey.receiver_index]
    return dr.Survey.from_arrays(*(np.pad(xy, ((0, 0), (0, 1))) for xy in ends))


def level_model(
    survey: dr.Survey, spacing: float, depths: list[float], velocities: list[float], **options: str
) -> dr.LayeredModel:
    xy = survey.ground.xy
    cells = np.ceil(np.ptp(xy, axis=0) / spacing).astype(int)
    grid = dr.MapGrid.at((xy.min(axis=0) + xy.max(axis=0) - cells * spacing) / 2, cells * spacing)
    surface = np.zeros(cells + 1)
    thickness = np.diff(depths, prepend=0)[:, None, None] + surface
    return dr.LayeredModel(grid, surface, thickness, velocities, path_samples=4, **options)


def with_depths(model: dr.LayeredModel, change: np.ndarray) -> dr.LayeredModel:
    """The model with each interface deeper by a fraction."""
    return model.with_values(
        {"thickness": np.diff(depths(model) * (1 + change), axis=0, prepend=0)}
    )


def depths(model: dr.LayeredModel) -> np.ndarray:
    return np.cumsum(np.asarray(model.thickness), axis=0)


def problem_of(
    survey: dr.Survey, start: dr.LayeredModel, truth: dr.LayeredModel, noise: bool
) -> dr.Problem:
    """Depths alone are unknown, under damping that expects each node to change by 20%."""
    times = np.asarray(dr.traveltimes(truth, survey), float)
    times += noise * np.random.default_rng(0).normal(0, PICK_ERROR, len(times))
    return dr.Problem(
        replace(survey, times=times),
        start,
        loss=dr.L2(),
        regularizer=dr.Damping("thickness", weight=25.0 * start.surface.size),
        fixed=["velocity"],
        pick_error=PICK_ERROR,
    )


def alternating(model: dr.LayeredModel) -> np.ndarray:
    """10% up and down from each node to the next."""
    return 0.1 * (-1.0) ** np.indices(model.surface.shape).sum(axis=0) + 0 * depths(model)


def draw(
    ax: Axes, model: dr.LayeredModel, change: np.ndarray, title: str, limit: float = 20
) -> None:
    x, y = ((a - a.min()) / 1e3 for a in model.grid.nodes(change.shape))
    mesh = ax.pcolormesh(x, y, 100 * change, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=title, xlabel="x (km)", ylabel="y (km)", aspect="equal")
    ax.figure.colorbar(mesh, ax=ax, label="Change of depth (%)", shrink=0.6)
