"""What all frames share, and frames made of one bank of filters."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sktframe._core.images import as_numbers
from sktframe._core.typing import Array


class Frame(ABC):
    """A linear transform with periodic boundaries, computed in float64.

    `synthesis` is the adjoint of `analysis`. For a tight frame it is also the inverse.
    """

    ndim: int
    n_bands: int

    def analysis(self, image: Any) -> Array:
        """Return the coefficients of an image.

        Parameters
        ----------
        image : array-like
            One grey picture or volume.

        Returns
        -------
        ndarray of shape (n_bands, *image.shape)
        """
        values = np.asarray(as_numbers(image, "image"), np.float64)
        if values.ndim != self.ndim:
            raise ValueError(f"This frame takes a {self.ndim}-D image, not shape {values.shape}.")
        return self._analyse(values)

    def synthesis(self, coefficients: Any) -> Array:
        """Return the image that coefficients stand for.

        Parameters
        ----------
        coefficients : array-like of shape (n_bands, *image_shape)
            As `analysis` gives them.

        Returns
        -------
        ndarray of shape image_shape
        """
        values = np.asarray(as_numbers(coefficients, "coefficients"), np.float64)
        if values.ndim != self.ndim + 1 or len(values) != self.n_bands:
            raise ValueError(
                f"This frame takes {self.n_bands} bands of {self.ndim}-D coefficients, "
                f"not shape {values.shape}."
            )
        return self._synthesise(values)

    @abstractmethod
    def _analyse(self, image: Array) -> Array: ...

    @abstractmethod
    def _synthesise(self, coefficients: Array) -> Array: ...


class PatchFrame(Frame):
    """The undecimated transform that correlates an image with a bank of filters.

    Parameters
    ----------
    filters : array-like of shape (n_filters, *patch_shape)
        For example an estimator's ``filters_``. Each is centred at ``(size - 1) // 2``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.frames import PatchFrame
    >>> frame = PatchFrame([[[0.5, 0.5]], [[0.5, -0.5]]])
    >>> frame.synthesis(frame.analysis([[1, 5, 2]]))
    array([[1., 5., 2.]])
    """

    def __init__(self, filters: Any) -> None:
        self.filters = np.array(as_numbers(filters, "filters"), np.float64)
        if self.filters.ndim < 2:
            raise ValueError("filters must have shape (n_filters, *patch_shape).")
        self.n_bands, self.ndim = len(self.filters), self.filters.ndim - 1

    def _shifts(self) -> Array:
        shape = np.array(self.filters.shape[1:])
        return np.indices(tuple(shape)).reshape(self.ndim, -1).T - (shape - 1) // 2

    def _analyse(self, image: Array) -> Array:
        axes = tuple(range(self.ndim))
        shifted = np.array([np.roll(image, tuple(-shift), axes) for shift in self._shifts()])
        return np.tensordot(self.filters.reshape(self.n_bands, -1), shifted, 1)

    def _synthesise(self, coefficients: Array) -> Array:
        axes = tuple(range(self.ndim))
        shifted = np.tensordot(self.filters.reshape(self.n_bands, -1).T, coefficients, 1)
        image = np.zeros(coefficients.shape[1:])
        for layer, shift in zip(shifted, self._shifts(), strict=True):
            image += np.roll(layer, tuple(shift), axes)
        return image
