"""
A calcium movie
===============

Simulated cells fire now and then, at a few photons a pixel. With ``time_axis``, each frame gets the
detail of many, and a cell's sudden rise stays sudden.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sktframe import DDTFDenoiser

rng = np.random.default_rng(0)
rows, columns = np.indices((64, 64))
centres = rng.uniform(6, 58, (20, 2))
cells = np.array([np.hypot(rows - y, columns - x) < 3.5 for y, x in centres])
activity = lfilter([1], [1, -0.85], 1.0 * (rng.random((20, 150)) < 0.015))
truth = 1 + np.tensordot(1.5 + 2.5 * activity.T, cells, 1)
counts = rng.poisson(truth)

movies = {
    "Counts": counts,
    "Frame by frame": DDTFDenoiser().fit_transform(counts),
    "With time_axis": DDTFDenoiser(time_axis=0).fit_transform(counts),
}

cell = activity.sum(axis=1).argmax()
y, x = centres[cell].round().astype(int)
figure, axes = plt.subplots(3, 2, figsize=(10, 7), width_ratios=(1, 4), layout="constrained")
for (left, right), (title, movie) in zip(axes, movies.items(), strict=True):
    left.imshow(movie[activity[cell].argmax()], cmap="gray", vmin=0, vmax=7)
    left.set(title=title, xticks=[], yticks=[])
    right.plot(truth[:, y, x], color="0.6", label="truth")
    right.plot(movie[:, y, x], label="the cell's middle pixel")
    right.set(ylabel="photons", ylim=(0, 12))
right.set_xlabel("frame")
right.legend()
plt.show()
