"""Find where the ground became slower between two surveys, by inverting them together."""

import matplotlib.pyplot as plt
import numpy as np

import diffrefr as dr

# The ground stiffens with depth. Before the second survey, a patch becomes up to 20% slower.
x, depth = np.linspace(-5, 100, 211), np.linspace(0, 35, 71)
before = (500 + 90 * depth) * (1 + 0.1 * np.sin(x[:, None] / 12))
change = -20 * np.exp(-(((x[:, None] - 55) / 10) ** 2) - ((depth - 5) / 3) ** 2)

pairs = [([s, 0, 0], [r, 0, 0]) for s in range(-1, 96, 8) for r in range(0, 96, 2)]
sources, receivers = zip(*pairs, strict=True)
rng, surveys = np.random.default_rng(0), []
for velocity in (before, before * (1 + change / 100)):
    truth = dr.GridModel(dr.MapGrid.at([-5, 0], [105]), 0 * x, depth, velocity)
    times = dr.traveltimes(truth, dr.Survey.from_arrays(sources, receivers))
    surveys.append(dr.Survey.from_arrays(sources, receivers, rng.normal(times, 3e-4)))

found = dr.time_lapse(surveys)
print(f"Largest fall in velocity: {-found.table.change_2_percent.min():.0f}%")

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), layout="constrained")
mesh = top.pcolormesh(x, -depth, change.T, cmap="RdBu", vmin=-20, vmax=20, shading="gouraud")
figure.colorbar(mesh, label="Change to survey 2 (%)", pad=0.02)
dr.plot.change(found, bottom).images[0].set_clim(-20, 20)
for ax, title in [(top, "True change of velocity"), (bottom, "Change found from the picks")]:
    ax.set(title=title, xlabel="x (m)", ylabel="Elevation (m)", xlim=(0, 94), ylim=(-25, 0))
figure.savefig("time_lapse.png", dpi=110)
