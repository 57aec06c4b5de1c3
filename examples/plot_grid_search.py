"""
Grid search with and without a clean image
==========================================

``score(X)`` estimates the error from the noisy image alone, and peaks about where PSNR does.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from sklearn.model_selection import GridSearchCV

from sktframe import DDTFDenoiser

clean = data.camera()
noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
grid = {"threshold": [1.8, 2.1, 2.4, 2.7, 3.0, 3.5, 4.0]}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (title, y) in zip(axes, {"No clean image": None, "PSNR": clean}.items(), strict=True):
    search = GridSearchCV(DDTFDenoiser(), grid).fit(noisy, y)
    ax.plot(grid["threshold"], search.cv_results_["mean_test_score"], "o-")
    ax.set(title=f"{title}: {search.best_params_}", xlabel="threshold", ylabel="score (dB)")
plt.show()
