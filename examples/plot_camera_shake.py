"""
Camera shake
============

As in a real photograph, light from outside the frame is blurred into it.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

from sktframe import DDTFRestorer, NonlocalFrameDeblur, TwoLevelFrameletRestorer, psf
from sktframe.plot import plot_comparison

time = np.linspace(0, 1, 400)
path = 6 * np.sin(5 * time), 13 * time - 6.5
shake = gaussian_filter(np.histogram2d(*path, bins=17, range=[(-8.5, 8.5)] * 2)[0], 0.5)

scene = data.camera()[40:312, 130:402]
clean = scene[8:-8, 8:-8]
blurred = psf.blur(scene, shake, "valid") + np.random.default_rng(0).normal(0, 2.5, clean.shape)

images = {
    "Shaken": blurred,
    "Two-level": TwoLevelFrameletRestorer(shake).fit_transform(blurred),
    "Learned": DDTFRestorer(shake).fit_transform(blurred),
    "Non-local": NonlocalFrameDeblur(shake).fit_transform(blurred),
}
plot_comparison(images, clean=clean)
plt.show()
