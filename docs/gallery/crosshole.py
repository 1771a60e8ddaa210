"""Image a slow body between two boreholes, from shots in one and receivers in the other."""

import matplotlib.pyplot as plt
import numpy as np

import diffrefr as dr

# The true ground stiffens with depth, and holds a round body that is 30% slower.
x, depth = np.linspace(-2, 18, 101), np.linspace(0, 26, 131)
body = np.hypot(x[:, None] - 7, depth - 11) < 3
velocity = (1500 + 25 * depth) * np.where(body, 0.7, 1)
truth = dr.GridModel(dr.MapGrid.at([-2, 0], [20]), 0 * x, depth, velocity)

# Each hole has 20 levels. A station is the collar of its hole, and a depth beneath it.
shots, phones = np.mgrid[1:21, 1:21].reshape(2, -1)
collars = np.tile([0, 0, 0], (400, 1)), np.tile([16, 0, 0], (400, 1))
levels = {"source_depths": shots, "receiver_depths": phones}
times = dr.traveltimes(truth, dr.Survey.from_arrays(*collars, **levels))
survey = dr.Survey.from_arrays(*collars, np.random.default_rng(0).normal(times, 5e-5), **levels)

found = dr.interpret(survey)

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 5.8), layout="compressed")
view = {"limits": (1100, 2100), "log": False, "xlim": (-1, 17), "ylim": (-22, 1), "contours": []}
left.pcolormesh(x, -depth, velocity.T, vmin=1100, vmax=2100)
left.set(title="True ground", xlabel="x (m)", ylabel="Elevation (m)", aspect="equal")
left.set(xlim=view["xlim"], ylim=view["ylim"])
dr.plot.section(found, right, **view).set_title("Interpreted from the picks")
right.contour(x, -depth, body.T, [0.5], colors="w", linestyles="--", linewidths=1)
figure.savefig("crosshole.png", dpi=110)
