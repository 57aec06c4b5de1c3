"""
Learned filters
===============

The frame starts as cosines, and turns towards whatever the noisy image is made of.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from sktframe import DDTFDenoiser
from sktframe.plot import plot_convergence, plot_filters

rng = np.random.default_rng(0)
figure, axes = plt.subplots(2, 3, figsize=(10, 6.5), layout="constrained")
for (picture, filters, objective), clean in zip(axes, [data.brick(), data.text()], strict=True):
    noisy = clean + rng.normal(0, 15, clean.shape)
    denoiser = DDTFDenoiser(max_iter=30).fit(noisy)
    picture.imshow(noisy[:170, :170], cmap="gray")
    picture.set_axis_off()
    plot_filters(denoiser, ax=filters)
    plot_convergence(denoiser, ax=objective)
plt.show()
