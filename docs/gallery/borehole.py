"""Correct the depth to rock beneath a hidden layer with the log of one borehole."""

import matplotlib.pyplot as plt
import numpy as np

import diffrefr as dr

# Soil, clay and rock. The clay is too thin to give a first arrival.
x = np.linspace(-10, 110, 61)
soil, clay = 6 + 0.8 * np.sin(x / 14), 3.2 + x / 90
truth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [120]), 0 * x, [soil, clay], [600, 1300, 4000])
pairs = [([s, 0, 0], [r, 0, 0]) for s in range(-1, 96, 8) for r in range(0, 96, 2)]
sources, receivers = zip(*pairs, strict=True)
times = dr.traveltimes(truth, dr.Survey.from_arrays(sources, receivers))
survey = dr.Survey.from_arrays(sources, receivers, np.random.default_rng(0).normal(times, 3e-4))

# The picks alone show two layers. The borehole's log shows three, and gives two depths.
alone = dr.invert(dr.Problem(survey, dr.starting_model(survey, 1)))
collar, depths = dr.Points.at(40, 0, 0), [6.2, 9.9]
log = dr.Boreholes(collar, depths[0], refractor=1, errors=0.1)
log += dr.Boreholes(collar, depths[1], refractor=2, errors=0.1)
start = dr.starting_model(survey, 2, velocities=[600, 1500, 4000])
tied = dr.invert(dr.Problem(survey, start, regularizer=log))

figure, axes = plt.subplots(2, figsize=(9, 6.4), layout="constrained")
axes[1].plot([40] * 3, [0, -depths[0], -depths[1]], "k_-", ms=14, mew=2, lw=3, label="Borehole")
for ax, result, title in zip(axes, [alone, tied], ["Picks alone", "With a borehole"], strict=True):
    ax.plot(x, -soil - clay, "r--", zorder=3, label="True top of rock")
    dr.plot.section(result, ax, limits=(400, 5000), ylim=(-14, 1.5), contours=[])
    ax.set_title(f"{title}: RMS residual {1000 * result.history.rms[-1]:.2f} ms")
figure.savefig("borehole.png", dpi=110)
