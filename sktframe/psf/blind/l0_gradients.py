"""Kernel estimation with an L0 prior on the image's gradients (Xu, Zheng and Jia, 2013).

It alternates between the latent image x that minimises ``|k * x - y|² + weight |∇x|₀``, which keeps
only the salient edges, and the kernel k that best maps those edges to the blurred image y.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import rfft2
from scipy.ndimage import gaussian_filter

from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe._kernels.blind import keep_steep
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop
from sktframe.psf.blind.kernel_update import PaddedCrop, update_kernel


def fit_to_edges(crops: list[Crop], kernel: Array, ridge: float | None = None) -> Array:
    """Improve the kernel at one scale. ``ridge`` replaces the tuned one."""
    tuned = tuning.TUNING
    planes = [gaussian_filter(crop.pixels, tuned.presmoothing) for crop in crops]
    gradients = np.concatenate([_gradient_norms(plane) for plane in planes])
    unit = max(float(np.percentile(gradients, 97)), 0.1 * float(gradients.max()), 1e-6)
    padded = [
        PaddedCrop(replace(crop, pixels=plane / unit), kernel.shape)
        for crop, plane in zip(crops, planes, strict=True)
    ]
    for weight in np.geomspace(*tuned.l0_weights, tuned.l0_rounds).tolist():
        equations = run(partial(_equations, kernel=kernel, weight=weight), padded)
        kernel = update_kernel(equations, kernel, tuned.l0_sparsity, ridge or tuned.l0_ridge)
    return kernel


def _gradient_norms(plane: Array) -> Array:
    corner = plane[:-1:2, :-1:2]
    return np.hypot(plane[1::2, :-1:2] - corner, plane[:-1:2, 1::2] - corner).ravel()


def _equations(padded: PaddedCrop, kernel: Array, weight: float) -> tuple[Array, ...]:
    """Find the salient edges by half-quadratic splitting, and return the kernel's equations."""
    tuned = tuning.TUNING
    otf, laplacian = padded.otf(kernel), padded.laplacian
    power, correlated = abs(otf) ** 2, padded.data * otf.conj()
    latent = correlated * (1 / (power + np.float32(weight * tuned.first_smoothing) * laplacian))
    for threshold in np.geomspace(tuned.first_threshold, 2 * weight, tuned.l0_steps):
        image, penalty = padded.inverse(latent), np.float32(weight / threshold)
        keep_steep(image, np.float32(threshold), padded.scratch)
        edges = rfft2(image)  # The divergence of the gradients that were kept.
        latent = (correlated + penalty * edges) * (1 / (power + penalty * laplacian))
    padded.fill_unobserved(latent * otf)
    edges[0, 0] = 0
    return padded.normal_equations(abs(edges) ** 2 / laplacian, padded.data * edges.conj())
