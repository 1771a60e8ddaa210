"""Result folders of known earths, made with no inversion and with tables of their own."""

import numpy as np
import pandas as pd
import xarray as xr

import diffrefr as dr
from tests.paths import SHARED

CORNER, ANGLE = np.array([500_000.0, 4_400_000.0]), 30.0
AXES = np.array([[np.cos(np.pi / 6), np.sin(np.pi / 6)], [-np.sin(np.pi / 6), np.cos(np.pi / 6)]])
RELEASED = SHARED / "released" / "c3745c9" / "stored"
DEVIATION = 0.5  # of every depth, m
UNREACHED = 155  # m along the area, beyond which no ray goes


def on_map(along, across=0.0):
    return CORNER + np.stack(np.broadcast_arrays(along, across), axis=-1) @ AXES


def on_grid(xy):
    """Undo on_map."""
    return np.moveaxis((np.asarray(xy) - CORNER) @ AXES.T, -1, 0)


def ground(along, across=0.0):
    return 100 + 0.02 * along - 0.01 * across


def rock_depth(along, across=0.0):
    return 6 + 0.03 * along + 0.05 * across


def speed(along, depth):
    """Of the smooth line."""
    return 500 + 2 * along + 100 * depth


def write(folder, model, sources, receivers, coverage, error_bars=False):
    """Stations are rows of x, y, elevation and depth. Every pick travels straight at 1,000 m/s,
    and is predicted 1 ms early."""
    dr.save_model(model, folder / "model.nc")
    xr.load_dataset(folder / "model.nc").assign(coverage).to_netcdf(
        folder / "model.nc", engine="scipy"
    )
    table = pd.DataFrame(np.vstack([sources, receivers]), columns=["x", "y", "elevation", "depth"])
    table.insert(0, "id", [*range(len(sources)), *range(len(receivers))])
    table.insert(0, "kind", ["source"] * len(sources) + ["receiver"] * len(receivers))
    if error_bars:
        table.assign(rock_depth_std_m=DEVIATION).to_csv(folder / "depths.csv", index=False)
        table["static_std_ms"] = 1.0
    table.to_csv(folder / "statics.csv", index=False)
    shot, phone = np.indices((len(sources), len(receivers))).reshape(2, -1)
    x, y, z, depth = (sources[shot] - receivers[phone]).T
    time = np.linalg.norm([x, y, z - depth], axis=0)
    picks = {"source_id": shot, "receiver_id": phone, "offset_m": np.hypot(x, y)}
    picks |= {"observed_ms": time, "predicted_ms": time - 1, "weight": 1.0}
    pd.DataFrame(picks).to_csv(folder / "residuals.csv", index=False)
    (folder / "config.toml").write_text("version = 1\n")
    return folder


def stations(along, across=0.0, depth=0.0):
    along, across, depth = (a.ravel() for a in np.broadcast_arrays(along, across, depth))
    return np.column_stack([on_map(along, across), ground(along, across), depth])


def area(folder):
    """200 by 100 m, turned and in UTM: 500 m/s on a dipping plane of 2,500 m/s."""
    along, across = np.meshgrid(np.linspace(0, 200, 21), np.linspace(0, 100, 11), indexing="ij")
    grid = dr.MapGrid.at(CORNER, [200, 100], ANGLE)
    model = dr.LayeredModel(grid, ground(along, across), [rock_depth(along, across)], [500, 2500])
    coverage = {"coverage": (("refractor", "along", "across"), 5.0 * (along < UNREACHED)[None])}
    phones = stations(along[::2, ::2], across[::2, ::2])
    return write(folder, model, phones[::7], phones, coverage, error_bars=True)


def smooth_line(folder, sources=None, receivers=None):
    """A grid 100 m long and 30 m deep, at an angle in UTM. Rays reach the rows down to 20 m."""
    along, depths = np.linspace(0, 100, 21), np.linspace(0, 30, 16)
    grid = dr.MapGrid.at(CORNER, [100], ANGLE)
    velocity = speed(along[:, None], depths)
    model = dr.GridModel(grid, ground(along), depths, velocity, base_velocity=1600)
    coverage = {"coverage": (("along", "depth"), 3.0 * (depths <= 20) + 0 * velocity)}
    if sources is None:
        sources, receivers = stations(along[::5]), stations(along)
    return write(folder, model, sources, receivers, coverage)


def layered_line(folder):
    """The area's first row, with error bars."""
    along = np.linspace(0, 200, 21)
    grid = dr.MapGrid.at(CORNER, [200], ANGLE)
    model = dr.LayeredModel(grid, ground(along), [rock_depth(along)], [500, 2500])
    coverage = {"coverage": (("refractor", "along"), 5.0 * (along < UNREACHED)[None])}
    return write(folder, model, stations(along[::5]), stations(along), coverage, error_bars=True)
