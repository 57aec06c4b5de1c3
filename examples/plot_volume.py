"""
A volume
========

Folded layers, as in a seismic cube. Filters with three axes see what single slices cannot, and
fill in missing traces.
"""

import matplotlib.pyplot as plt
import numpy as np

from sktframe import DDTFDenoiser, DDTFRestorer
from sktframe.plot import plot_comparison

line, time, trace = np.indices((24, 96, 96))
depth = time + 6 * np.sin(trace / 14) + 0.3 * line + 5 * (trace > 60)
clean, rng = np.sin(0.6 * depth) + 0.5 * np.sin(0.23 * depth), np.random.default_rng(0)

noisy = clean + rng.normal(0, 0.6, clean.shape)
images = {
    "Noisy": noisy,
    "Slice by slice": DDTFDenoiser().fit_transform(noisy),
    "As a volume": DDTFDenoiser(spatial_ndim=3).fit_transform(noisy),
}
plot_comparison({title: cube[12] for title, cube in images.items()}, clean=clean[12])

# %%
# Half of the traces are missing.
holed = np.where(rng.random((24, 1, 96)) < 0.5, np.nan, clean)
filled = DDTFRestorer(spatial_ndim=3).fit_transform(holed)
plot_comparison({"Missing": np.nan_to_num(holed[12]), "Filled": filled[12]}, clean=clean[12])
plt.show()
