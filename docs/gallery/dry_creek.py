"""Invert a field line with strong relief for a smooth section: python dry_creek.py TL2.txt"""

import sys

import matplotlib.pyplot as plt

import diffrefr as dr

survey = dr.read_picks(sys.argv[1])
result = dr.invert(dr.Problem(survey, dr.starting_grid(survey)))
print(f"RMS residual: {1000 * result.history.rms[-1]:.2f} ms")

figure, (top, bottom) = plt.subplots(2, figsize=(9, 6.4), layout="constrained")
ground = survey.receivers.elevation
view = {"limits": (500, 5000), "ylim": (ground.min() - 25, ground.max() + 5)}
dr.plot.section(result, top, contours=[1200], **view)
dr.plot.rays(result, bottom, **view)
top.set_title("Velocity")
bottom.set_title("Ray paths")
figure.savefig("dry_creek.png", dpi=110)
