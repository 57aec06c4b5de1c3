"""
Microscope deconvolution
========================

A simulated widefield stack of a hollow cell and some vesicles, counted in photons. Light from the
planes out of focus fills the cell with haze. Richardson-Lucy sharpens the noise along with the
cell, so it must be stopped early; here the known scene picks the best of three step counts.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.restoration import richardson_lucy

from sktframe import DDTFRestorer, psf
from sktframe.metrics import psnr

rng = np.random.default_rng(0)
depth, row, column = np.indices((28, 48, 48))
radius = np.sqrt((2 * (depth - 14)) ** 2 + (row - 24) ** 2 + (column - 24) ** 2)
scene = 2 + 200 * np.exp(-(((radius - 15) / 1.8) ** 2))
for z, y, x in [(14, 24, 18), (14, 24, 30), (14, 16, 25), (14, 31, 23)]:
    scene += 300 * np.exp(-((depth - z) ** 2 + (row - y) ** 2 + (column - x) ** 2) / 4)

# A double cone: every plane gets the same light, spread wider the further it is from focus.
kernel = np.stack([psf.gaussian(np.hypot(1, 0.6 * z), 17) for z in range(-5, 6)])
kernel /= kernel.sum()
counts = rng.poisson(psf.blur(scene, kernel)).astype(float)

restorer = DDTFRestorer(kernel, noise="poisson-gaussian", spatial_ndim=3)
restored = restorer.fit_transform(counts)
print(restorer.noise_)

# Richardson-Lucy takes the outside to be black, so its own edges are kept away from the cell.
padded, inside = np.pad(counts, 8, "edge"), (slice(8, -8),) * 3
tried = {n: richardson_lucy(padded, kernel, n, clip=False)[inside] for n in (20, 40, 80)}
steps = max(tried, key=lambda n: psnr(scene, tried[n]))

stacks = {
    "Scene": scene,
    "Counts": counts,
    f"Richardson-Lucy, {steps} steps": tried[steps],
    "DDTFRestorer": restored,
}
figure, axes = plt.subplots(2, 4, figsize=(11, 5), height_ratios=(48, 28), layout="constrained")
for (title, stack), (top, side) in zip(stacks.items(), axes.T, strict=True):
    for axis, view in ((top, stack[14]), (side, stack[:, 24])):
        axis.imshow(view, cmap="magma", vmin=0, vmax=scene.max())
        axis.set(xticks=[], yticks=[])
    top.set_title(title if stack is scene else f"{title}\n{psnr(scene, stack):.1f} dB")
axes[0, 0].set_ylabel("From above")
axes[1, 0].set_ylabel("From the side")
plt.show()
