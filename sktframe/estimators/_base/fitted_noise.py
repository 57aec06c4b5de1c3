"""The fitted attributes that describe the noise."""

from typing import Any

import numpy as np

from sktframe.noise.correlation import as_array, mean_correlation
from sktframe.noise.models import NoiseModel, overall_sigma
from sktframe.noise.spec import NoiseSpec


def _mean_line(models: list[NoiseModel], spec: NoiseSpec) -> tuple[float, float] | None:
    """Return the mean gain and offset, if photon noise was named or found in every channel."""
    lines = [
        (curve.gain, curve.offset) if curve else (0.0, sigma * sigma)
        for model in models
        for curve, sigma in zip(model.curves, model.sigma.tolist(), strict=True)
        if sigma  # A constant or empty channel says nothing of the sensor.
    ] or [(0.0, 0.0)]
    if not (spec.counts_photons or all(gain for gain, _ in lines)):
        return None
    gain, offset = np.mean(lines, axis=0).tolist()
    return gain if spec.gain is None else spec.gain, (
        offset if spec.offset is None else spec.offset
    )


def set_noise_attributes(estimator: Any, models: list[NoiseModel], spec: NoiseSpec) -> None:
    """Describe the noise of the images that `fit` read."""
    for name in ("gain_", "offset_", "noise_covariance_"):
        vars(estimator).pop(name, None)
    sigmas = [overall_sigma(model.sigma) for model in models]
    estimator.noise_ = models[np.argsort(sigmas)[len(models) // 2]]
    estimator.sigma_ = sigma = float(np.mean(sigmas))
    if line := _mean_line(models, spec):
        estimator.gain_, estimator.offset_ = line
    correlation = mean_correlation([model.correlation for model in models])
    if correlation is not None or spec.kind == "correlated":
        ndim = getattr(estimator, "spatial_ndim", 2)
        estimator.noise_covariance_ = sigma * sigma * as_array(correlation, ndim)
