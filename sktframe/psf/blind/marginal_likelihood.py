"""Refining a kernel that is nearly right, by its marginal likelihood (Levin et al., 2011).

Each pixel's gradient is Gaussian, with a variance of its own. The posterior's covariance, which
keeps the kernel from shrinking to a point, is computed as if each pixel's variance held everywhere.
Fisher scoring replaces the M-step of EM, which converges slowly when the noise is low.
"""

from functools import partial

import numpy as np
from scipy.fft import rfft2
from scipy.ndimage import binary_dilation, uniform_filter

from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe._kernels.blind import shrink_gradients
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop
from sktframe.psf.blind.kernel_update import PaddedCrop, update_kernel


def maximise_likelihood(crops: list[Crop], kernel: Array) -> Array:
    """Return the kernel under which the crops are most likely, near the given one."""
    tuned = tuning.TUNING
    posteriors = [_Posterior(crop, kernel) for crop in crops]
    # The variances start from the blurred image, and must settle before the kernel moves.
    run(partial(_Posterior.equations, kernel=kernel, n_steps=2 * tuned.admm_steps), posteriors)
    # Far from the track, a faint haze would explain the slope of the scene's own spectrum.
    is_near = kernel > tuned.support_level * kernel.max()
    ahead, is_near = kernel, binary_dilation(is_near, np.ones((3, 3)), tuned.growth)
    for _ in range(tuned.n_rounds):
        work = partial(_Posterior.equations, kernel=ahead, n_steps=tuned.admm_steps)
        before, equations = kernel, run(work, posteriors)
        kernel = update_kernel(equations, ahead, tuned.sparsity) * is_near
        kernel /= kernel.sum()
        ahead = np.maximum(kernel + tuned.momentum * (kernel - before), 0)
        ahead /= ahead.sum()
    return kernel


class _Posterior:
    """The distribution of one crop's latent image."""

    def __init__(self, crop: Crop, kernel: Array) -> None:
        self.padded = padded = PaddedCrop(crop, kernel.shape)
        self.gradients = np.stack([np.roll(padded.start, -1, a) - padded.start for a in (0, 1)])
        self.duals = np.zeros_like(self.gradients)
        self.divergence = padded.data * padded.laplacian
        power = np.mean(self.gradients**2, axis=0) + np.float32(1e-12)
        self.noise = np.float32(crop.noise**2 + tuning.TUNING.model_error * power.mean())
        self.variances = power + np.float32(tuning.TUNING.first_variance) * power.mean()

    def equations(self, kernel: Array, n_steps: int) -> tuple[Array, ...]:
        """Update the image and its variances, and return the equations of the next kernel."""
        padded, laplacian, tuned = self.padded, self.padded.laplacian, tuning.TUNING
        otf, precisions = padded.otf(kernel), self.noise / self.variances
        power = abs(otf) ** 2
        mean = self._mean(otf, power, precisions, tuned.admm_penalty * np.sum(kernel**2), n_steps)
        of_pixels, of_frequencies = self._covariance(power / laplacian, precisions)
        squares = (self.gradients[0] ** 2 + self.gradients[1] ** 2) / 2 + of_pixels
        self.variances = squares + tuned.pooling * (uniform_filter(squares, 3) - squares)
        padded.fill_unobserved(mean * otf)
        energy = abs(mean) ** 2 + of_frequencies / laplacian
        score = padded.data * mean.conj() - otf * energy
        typical = np.exp(np.log(self.variances[::3, ::3]).mean())
        information = energy / (1 + power / laplacian * (tuned.step * typical / self.noise))
        information[0, 0], score[0, 0] = information[0, 1], 0
        return padded.normal_equations(information, information * otf + score)

    def _mean(self, otf: Array, power: Array, precisions: Array, rho: Array, n_steps: int) -> Array:
        """Return the spectrum of the mean, by ADMM on the gradients with the penalty `rho`."""
        padded = self.padded
        gains, inverse = rho / (rho + precisions), 1 / (power + rho * padded.laplacian)
        correlated = padded.data * otf.conj()
        for _ in range(n_steps):
            spectrum = (correlated + rho * self.divergence) * inverse
            image = padded.inverse(spectrum)
            shrink_gradients(image, gains, self.gradients, self.duals, padded.scratch)
            self.divergence = rfft2(image)
        return spectrum

    def _covariance(self, of_data: Array, of_prior: Array) -> tuple[Array, Array]:
        """Return the variance of each pixel's gradient, and the summed one at each frequency.

        Both are sums of ``1 / (data precision + prior precision)``, taken over histograms.
        """
        frequencies, data_levels = _log_bins(of_data, -21, 15)
        pixels, prior_levels = _log_bins(of_prior, -10, 8)
        table = self.noise / np.add.outer(data_levels, prior_levels)
        shares = np.bincount(frequencies.ravel(), minlength=len(table)) / frequencies.size
        counts = np.bincount(pixels[self.padded.inside].ravel(), minlength=len(table))
        return (
            (shares @ table / 2).astype(np.float32).take(pixels),
            (table @ counts).astype(np.float32).take(frequencies),
        )


def _log_bins(values: Array, low: float, high: float, count: int = 144) -> tuple[Array, Array]:
    """Return each value's bin, and the bins' centres. The limits are natural logarithms."""
    bins = (np.log(values + 1e-30) - np.float32(low)) * np.float32(count / (high - low))
    centres = np.exp(low + (np.arange(count) + 0.5) * (high - low) / count)
    return bins.clip(0, count - 1).astype(np.uint8), centres
