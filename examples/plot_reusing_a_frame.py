"""
Storing a frame and using it again
==================================

A fitted estimator holds filters, never images. It measures the noise of each new image afresh.
"""

import pickle
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import sktframe
from sktframe.plot import plot_comparison

rng = np.random.default_rng(0)
first, second = data.brick()[:256], data.brick()[256:, :256]
denoiser = sktframe.DDTFDenoiser(refine="wiener").fit(first + rng.normal(0, 10, first.shape))

unpickled = pickle.loads(pickle.dumps(denoiser))
with tempfile.TemporaryDirectory() as folder:
    sktframe.save(denoiser, Path(folder, "brick.npz"))
    loaded = sktframe.load(Path(folder, "brick.npz"))

noisy = second + rng.normal(0, 30, second.shape)
images = {"Noisy": noisy, "Pickle": unpickled.transform(noisy), ".npz": loaded.transform(noisy)}
plot_comparison(images, clean=second)
plt.show()
