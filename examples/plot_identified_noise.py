"""
Identifying the noise
=====================

Camera noise follows brightness, is coarser than a pixel, and differs between luminance and colour.
The default finds all of that, where a white model sees almost nothing.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.data import astronaut

from sktframe import DDTFDenoiser
from sktframe.plot import plot_comparison, plot_noise

clean, rng = astronaut()[:256, 100:356], np.random.default_rng(0)
grain = gaussian_filter(rng.normal(size=(256, 256, 1)), (0.7, 0.7, 0))
blotches = gaussian_filter(rng.normal(size=clean.shape), (1.8, 1.8, 0))
noisy = clean + np.sqrt(clean + 20.0) * (2 * grain + 3 * blotches)

denoiser = DDTFDenoiser(channel_axis=-1)
images = {
    "Noisy": noisy,
    "White model": DDTFDenoiser(noise="white", channel_axis=-1).fit_transform(noisy),
    "Default": denoiser.fit_transform(noisy),
}
plot_comparison(images, clean=clean)

# %%
plot_noise(denoiser)
plt.show()
