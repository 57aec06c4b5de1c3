"""
Speckle
=======

Single-look amplitude with a point target and a wedge of no data. The ratio of input to output
should look like pure speckle.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from sktframe import LogSpeckleDenoiser

scene = data.coins()[:256, :256] + 10.0
amplitude = scene * np.sqrt(np.random.default_rng(0).exponential(size=scene.shape))
amplitude[85, 130] = 3000
rows, columns = np.indices(scene.shape)
amplitude[columns < rows / 4 - 20] = 0

despeckler = LogSpeckleDenoiser(scale="amplitude", nodata=0, refine="nonlocal")
restored = despeckler.fit_transform(amplitude)
print(f"Looks: {despeckler.looks_:.2f}")
print(f"Mean intensity, output over input: {np.mean(restored**2) / np.mean(amplitude**2):.3f}")

ratio = amplitude / np.where(restored > 0, restored, 1)
panels = [("One look", amplitude, 255), ("Restored", restored, 255), ("Ratio", ratio, 2)]
figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (title, image, white) in zip(axes, panels, strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=white)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
