"""
Denoising in a classifier pipeline
==================================

With ``image_shape``, each row of a table is an image. ``fit`` learns what the rows share, and reads
the noise from what they do not. That serves rows that it has never seen.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sktframe import DDTFDenoiser
from sktframe.plot import plot_comparison

clean, labels = load_digits(return_X_y=True)
noisy = np.random.default_rng(0).normal(clean, 6)
X_train, X_test, y_train, y_test, _, truth = train_test_split(noisy, labels, clean, random_state=0)

plain = KNeighborsClassifier().fit(X_train, y_train)
pipeline = make_pipeline(DDTFDenoiser(image_shape=(8, 8)), KNeighborsClassifier())
denoised = pipeline.fit(X_train, y_train)[0].transform(X_test)
for name, rows, model in ("Noisy", X_test, plain), ("Denoised", denoised, pipeline):
    error, accuracy = np.mean((rows - truth) ** 2), model.score(X_test, y_test)
    print(f"{name}: squared error {error:.1f}, accuracy {accuracy:.1%}")


def sheet(rows):
    return np.block([[row.reshape(8, 8) for row in rows[i : i + 6]] for i in range(0, 36, 6)])


plot_comparison({"Clean": sheet(truth), "Noisy": sheet(X_test), "Denoised": sheet(denoised)})
plt.show()
