"""Find a fault that offsets the rock, and compare the section with the true ground."""

import matplotlib.pyplot as plt
import numpy as np

import diffrefr as dr

line = dr.examples.line(0, "step")
found = dr.interpret(line.survey)
print(line.score(found.model))

# Sample the true velocity on a fine mesh that hangs from the ground.
geophones = line.survey.receivers
x = np.linspace(0, geophones.xy[-1, 0], 600)
ground = np.interp(x, geophones.xy[:, 0], geophones.elevation)
z = ground - np.linspace(0, 45, 300)[:, None]
truth = line.velocity_at(dr.Points.at(x, 0, z)).reshape(z.shape)

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
low, high, elevations = 300, 5000, (60, 106)
mesh = top.pcolormesh(x + 0 * z, z, truth, norm="log", vmin=low, vmax=high, shading="gouraud")
bar = figure.colorbar(mesh, label="Velocity (m/s)", format="%d", pad=0.02)
bar.set_ticks([300, 500, 1000, 2000, 3000, 5000])
bar.minorticks_off()
top.set(title="True ground", ylabel="Elevation (m)", ylim=elevations)
bottom.plot(x, ground - line.rock_depth(x), "k--", lw=1.2, zorder=3, label="True top of rock")
dr.plot.section(found, bottom, limits=(low, high), ylim=elevations, contours=[])
bottom.set_title("Interpreted from the picks")
figure.savefig("step.png", dpi=110)
