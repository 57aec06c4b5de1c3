"""Blur and missing pixels: the one operator that every restorer inverts."""

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from sktframe._core.field import FieldOperator, PlacedField
from sktframe._core.holes import fill_smoothly, joined_edges
from sktframe._core.psf_grid import transfer_function
from sktframe._core.threads import current_threads
from sktframe._core.typing import Array

_SPARE = 7  # Padding beyond the PSF's size, so that no filter sees both edges of the image.
# A volume is padded by at most a third, or by this. Only its PSF's faint tails then wrap around.
_LEAST_DEPTH = 24


class Degradation:
    """Convolve on a periodic grid, then observe some of its pixels.

    With an unknown boundary the grid is larger than the image, and its padding is one more hole.
    ``missing`` has the image's shape, and ``psf`` is None for no blur.
    """

    def __init__(self, psf: Array | PlacedField | None, missing: Array, periodic: bool) -> None:
        self.shape = self.grid = missing.shape
        if not periodic:
            sizes = (1,) * missing.ndim if psf is None else psf.shape
            if missing.ndim == 3:
                sizes = np.minimum(
                    sizes, np.maximum(np.array(self.shape) // 3, _LEAST_DEPTH)
                ).tolist()
            padded = (n + size + _SPARE for n, size in zip(self.shape, sizes, strict=True))
            self.grid = tuple(next_fast_len(n, real=True) for n in padded)
        self.region = tuple(
            slice((g - n) // 2, (g + n) // 2) for g, n in zip(self.grid, self.shape, strict=True)
        )
        self.observed = np.zeros(self.grid, bool)
        self.observed[self.region] = ~missing
        self.blurs = psf is not None
        self.psf_length = 1 if psf is None else max(psf.shape)
        self.energy, self.highest_power, self.field = 1.0, 1.0, None
        if isinstance(psf, PlacedField):
            self.field = FieldOperator(psf, self.grid, tuple(part.start for part in self.region))
            self.energy = float(np.sum(self.field.kernels**2) / len(self.field.kernels))
            # The norm is at most the largest row sum times the largest column sum.
            widest = max(abs(kernel).sum() for kernel in self.field.kernels)
            self.highest_power = float(widest * self.convolve(np.ones(self.grid, "f4")).max())
        elif psf is not None:
            self.energy = float(np.sum(psf**2))
            self.transfer = transfer_function(psf, self.grid).astype(np.complex64)
            self.adjoint_transfer = self.transfer.conj()
            self.power = np.abs(self.transfer) ** 2
            self.highest_power = float(self.power.max())

    def spectrum(self, scene: Array) -> Array:
        """Return the real FFT of an array on the grid."""
        return rfftn(scene, workers=current_threads())

    def scene(self, spectrum: Array) -> Array:
        """Invert `spectrum`."""
        return irfftn(spectrum, self.grid, workers=current_threads())

    def convolve(self, scene: Array) -> Array:
        """Blur the whole grid."""
        if self.field:
            return self.field.convolve(scene)
        return self.scene(self.spectrum(scene) * self.transfer) if self.blurs else scene

    def correlate(self, scene: Array) -> Array:
        """Apply the adjoint of `convolve`."""
        if self.field:
            return self.field.correlate(scene)
        return self.scene(self.spectrum(scene) * self.adjoint_transfer) if self.blurs else scene

    def laid(self, marks: Array | None) -> Array | None:
        """Return a mask of the image on the grid, or None if it marks nothing."""
        if marks is None or not marks.any():
            return None
        grid = np.zeros(self.grid, bool)
        grid[self.region] = marks
        return grid

    def extend(self, image: Array) -> Array:
        """Return the image on the grid, with smooth guesses at all that was not observed."""
        scene = joined_edges(fill_smoothly(image, ~self.observed[self.region]), self.grid)
        return np.roll(scene, [part.start for part in self.region], tuple(range(scene.ndim)))
