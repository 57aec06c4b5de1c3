"""
Denoising in a classifier pipeline
==================================

With ``image_shape``, each row of a table is an image. Here the digits are enlarged to 24x24 and
buried in noise, which misleads a nearest-neighbour classifier until a denoiser comes first.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import zoom
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sktframe import DDTFDenoiser
from sktframe.plot import plot_comparison

digits = load_digits()
X = zoom(digits.images, (1, 3, 3), order=1).reshape(-1, 24 * 24)
X += np.random.default_rng(0).normal(0, 9, X.shape)
X_train, X_test, y_train, y_test = train_test_split(X, digits.target, random_state=0)

plain = KNeighborsClassifier().fit(X_train, y_train)
pipeline = make_pipeline(
    DDTFDenoiser(refine="wiener", image_shape=(24, 24)), KNeighborsClassifier()
)
pipeline.fit(X_train, y_train)
print(f"Accuracy on noisy digits: {plain.score(X_test, y_test):.1%}")
print(f"Accuracy after denoising: {pipeline.score(X_test, y_test):.1%}")


def sheet(rows):
    return np.block([[row.reshape(24, 24) for row in rows[i : i + 4]] for i in range(0, 16, 4)])


plot_comparison({"Noisy": sheet(X_test), "Denoised": sheet(pipeline[0].transform(X_test))})
plt.show()
