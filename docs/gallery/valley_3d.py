"""Map a winding buried valley from a 3D survey."""

import matplotlib.pyplot as plt
import numpy as np

import diffrefr as dr

# The rock is 8 m deep, and 16 m deep along the axis of the valley.
grid = dr.MapGrid.at([-10, -10], [220, 220])
x, y = grid.nodes((89, 89))
depth = 8 + 8 * np.exp(-(((x - 100 - 35 * np.sin(y / 35)) / 28) ** 2))
truth = dr.LayeredModel(grid, 100 + 0 * x, [depth], [700, 2800])

# Each of 25 shots is recorded on 6 lines of 21 geophones, with 0.5 ms of noise.
shots = [[east, north, 100] for east in range(15, 200, 42) for north in range(20, 200, 40)]
phones = [[east, north, 100] for east in range(0, 201, 10) for north in range(0, 201, 40)]
sources, receivers = np.repeat(shots, len(phones), axis=0), np.tile(phones, (len(shots), 1))
times = dr.traveltimes(truth, dr.Survey.from_arrays(sources, receivers))
survey = dr.Survey.from_arrays(sources, receivers, np.random.default_rng(0).normal(times, 5e-4))

result = dr.invert(dr.Problem(survey, dr.starting_model(survey, 1)))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.8), layout="compressed")
view = {"limits": (7, 17), "contours": [10, 14], "xlim": (-10, 210), "ylim": (-10, 210)}
dr.plot.area_map(truth, "boundary-1-depth", left, **view).set_title("True depth to rock")
dr.plot.area_map(result, "boundary-1-depth", right, **view).set_title("Inverted from the picks")
figure.savefig("valley_3d.png", dpi=110)
