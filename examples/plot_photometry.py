"""
Photometry, with error bars
===========================

Faint stars are measured in apertures before and after `sktframe.denoise`. They keep their light,
and ``return_std`` says how far each pixel of the result can be trusted.
"""

import matplotlib.pyplot as plt
import numpy as np

import sktframe

rng = np.random.default_rng(0)
rows, columns = np.indices((192, 192))
places = np.mgrid[16:192:32, 16:192:32].reshape(2, -1).T + rng.uniform(-5, 5, (36, 2))
distances = np.array([np.hypot(rows - y, columns - x) for y, x in places])
peaks, sky = np.geomspace(40, 400, len(places)), 100
stars = np.tensordot(peaks, np.exp(-(distances**2) / (2 * 1.3**2)), 1)
counts = rng.poisson(sky + stars)

result, std = sktframe.denoise(counts, return_std=True)
apertures = distances < 4


def light(image):
    """Return the sum in each aperture."""
    return np.tensordot(apertures, image, 2)


# Neighbouring errors are correlated, so they do not add in quadrature. Their sum is an upper bound.
measured = {
    "before": (light(counts - sky), np.sqrt(light(counts))),
    "after": (light(result - sky), light(std)),
    "after, with keep_sources=False": (
        light(sktframe.denoise(counts, keep_sources=False) - sky),
        0,
    ),
}

figure, axes = plt.subplot_mosaic("abc;ddd", figsize=(10, 7), layout="constrained")
for key, title, image in zip("ab", ("Counts", "Result"), (counts, result), strict=True):
    axes[key].imshow(image, cmap="gray", vmin=70, vmax=200)
    axes[key].set(title=title, xticks=[], yticks=[])
figure.colorbar(axes["c"].imshow(std, cmap="magma", vmin=0))
axes["c"].set(title="Expected error", xticks=[], yticks=[])
truth = light(stars)
for shift, (label, (found, error)) in enumerate(measured.items()):
    axes["d"].errorbar(
        peaks / 10 * 1.015**shift, found / truth, error / truth, fmt=".", label=label
    )
axes["d"].axhline(1, color="0.6")
axes["d"].set(xscale="log", xlabel="Peak, in noise deviations", ylabel="Light over the truth")
axes["d"].legend()
plt.show()
