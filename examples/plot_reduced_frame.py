"""
Full against reduced frame
==========================

At high noise most filters pass only noise. Dropping them is faster, and better.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from sktframe import DDTFDenoiser, ReducedDDTFDenoiser
from sktframe.plot import plot_comparison

clean = data.camera()[40:296, 130:386]
noisy = clean + np.random.default_rng(0).normal(0, 50, clean.shape)
reduced = ReducedDDTFDenoiser().fit(noisy)

images = {
    "Noisy": noisy,
    "64 filters": DDTFDenoiser().fit_transform(noisy),
    f"{reduced.n_filters_} filters": reduced.transform(noisy),
}
plot_comparison(images, clean=clean)
plt.show()
