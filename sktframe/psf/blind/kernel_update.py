"""The kernel as the unknown: its least-squares problem, its support and its scale."""

import numpy as np
from scipy import ndimage
from scipy.fft import fftfreq, ifft, irfft, irfft2, next_fast_len, rfft2, rfftfreq

from sktframe._core.holes import joined_edges
from sktframe._core.psf_grid import transfer_function
from sktframe._core.typing import Array, Shape
from sktframe._kernels.blind import descend_taps
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop


class PaddedCrop:
    """A crop on a periodic grid. The padding and the holes follow the current estimate."""

    def __init__(self, crop: Crop, kernel_shape: Shape) -> None:
        self.crop, self.kernel_shape = crop, kernel_shape
        sizes = np.add(crop.pixels.shape, kernel_shape) + tuning.TUNING.padding
        self.grid = tuple(next_fast_len(int(size), real=True) for size in sizes)
        self.inside = tuple(map(slice, crop.pixels.shape))
        self.start = joined_edges(crop.pixels, self.grid)
        self.data = rfft2(self.start)
        down, right = np.sin(np.pi * fftfreq(self.grid[0])), np.sin(np.pi * rfftfreq(self.grid[1]))
        # The spectrum of ∇ᵀ∇, kept above zero so that it can divide.
        self.laplacian = np.maximum(4 * (down[:, None] ** 2 + right**2), 1e-9).astype(np.float32)
        self.scratch = np.empty((2, *self.grid), np.float32)

    def otf(self, kernel: Array) -> Array:
        """Return the kernel's transfer function."""
        return transfer_function(kernel.astype(np.float32, copy=False), self.grid)

    def taps(self, spectrum: Array, shape: Shape) -> Array:
        """Return the part of the inverse transform that a kernel of this shape covers."""
        rows, columns = ((np.arange(n) - n // 2) % g for n, g in zip(shape, self.grid, strict=True))
        return irfft(ifft(spectrum, axis=0)[rows], self.grid[1]).take(columns, axis=1)

    def inverse(self, spectrum: Array) -> Array:
        """Return the inverse Fourier transform."""
        return irfft2(spectrum, self.grid)

    def fill_unobserved(self, predicted: Array) -> None:
        """Take the padding and the holes from the predicted spectrum of the blurred image."""
        data = self.inverse(predicted)
        np.copyto(data[self.inside], self.crop.pixels, where=self.crop.observed)
        self.data = rfft2(data)

    def normal_equations(self, power: Array, cross_power: Array) -> tuple[Array, ...]:
        """Turn ``power * otf = cross_power`` into an autocorrelation and a cross-correlation.

        Strong frequencies are weighted down, or a few long straight edges would decide.
        """
        local = ndimage.uniform_filter(power, 5, mode=("wrap", "mirror"))
        weights = 1 / (1 + local * np.float32(tuning.TUNING.whitening / (local.mean() + 1e-30)))
        lags = tuple(2 * size - 1 for size in self.kernel_shape)
        return self.taps(power * weights, lags), self.taps(cross_power * weights, self.kernel_shape)


def update_kernel(
    equations: list[tuple[Array, ...]],
    kernel: Array,
    sparsity: tuple[float, float],
    ridge: float = 0.0,
) -> Array:
    """Solve the crops' normal equations for a non-negative kernel, with a reweighted L1 penalty.

    `sparsity` is the penalty's weight, and the share of the peak at which that is halved. More of
    either removes more noise from the kernel, and more of a faint trajectory.
    """
    autocorrelation, target = (np.sum(part, axis=0) for part in zip(*equations, strict=True))
    centre = tuple(size - 1 for size in kernel.shape)
    if not autocorrelation[centre] > 0:
        return kernel
    autocorrelation[centre] *= 1 + ridge
    local = ndimage.gaussian_filter(kernel, 0.8)
    (weight, level), height = sparsity, local.max()
    target -= weight * height * autocorrelation[centre] * (level / (local / height + level))
    updated = kernel.copy()
    descend_taps(autocorrelation, target, updated, 10)
    return updated / updated.sum() if updated.sum() > 0 else kernel


def mass_quantile(kernel: Array, share: float) -> float:
    """Return the value under which this share of the kernel's mass lies."""
    return float(np.quantile(kernel, share, weights=kernel, method="inverted_cdf"))


def recentred(kernel: Array, zoom: float, margin: int, max_radii: Shape) -> Array:
    """Drop small connected components, enlarge the rest, and centre it with a margin around it."""
    tuned, neighbours = tuning.TUNING, np.ones((3, 3), bool)
    labels, count = ndimage.label(kernel > tuned.support_level * kernel.max(), neighbours)
    masses = ndimage.sum_labels(kernel, labels, np.arange(1, count + 1))
    is_kept = np.r_[False, masses >= min(tuned.min_component * kernel.sum(), masses.max())]
    kernel = kernel * ndimage.binary_dilation(is_kept[labels], neighbours)
    kernel /= kernel.sum()
    centre = np.array(ndimage.center_of_mass(kernel))
    centre = np.rint(centre) if zoom == 1 else centre  # Interpolation would blur it.
    extents = abs(np.argwhere(kernel > tuned.support_level * kernel.max()) - centre).max(axis=0)
    radii = np.minimum(np.ceil(extents * zoom) + margin, max_radii)
    lines = [np.arange(-r, r + 1) / zoom + at for r, at in zip(radii, centre, strict=True)]
    positions = np.meshgrid(*lines, indexing="ij")
    result = ndimage.map_coordinates(kernel, positions, order=1, mode="grid-constant")
    result = result if result.any() else np.ones_like(result)
    return (result / result.sum()).astype(np.float32)
