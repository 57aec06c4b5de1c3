"""Restoration with the two-level framelet."""

import math
from numbers import Real
from typing import Any

import numpy as np

from sktframe._core.threads import use_threads
from sktframe._core.tiles import Place
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import NONE, Rule, integer, one_of, real
from sktframe.estimators.docstrings import documented
from sktframe.estimators.layout import Batch
from sktframe.estimators.restorer import Restorer, Scalings
from sktframe.estimators.tiler import Tiler
from sktframe.solvers.fidelity import Fidelity
from sktframe.solvers.pd3o import REGULARIZERS, regularizer, solve_two_level

_TRIAL_PIXELS = 1 << 13  # Enough for `fit` to see how many iterations `tol` needs.


def _interval(bounds: Any) -> tuple[float, float]:
    low, high = bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _is_interval(bounds: Any) -> bool:
    is_sequence = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) == 1
    if not is_sequence or len(bounds) != 2 or not all(isinstance(b, Real | None) for b in bounds):
        return False
    low, high = _interval(bounds)
    return low < high


@documented
class TwoLevelFrameletRestorer(Restorer):
    """Deblur, inpaint and denoise with directional Haar differences over a DCT framelet.

    `transform` minimises ``|A u - g|² / 2 + |w B u|₁`` within ``bounds``, by the PD3O algorithm.
    A blurs and drops missing pixels. B takes first differences in four directions, and 3x3 DCT
    coefficients of what remains. The weights w fall where the estimate has edges or texture.

    Parameters
    ----------
    $psf
    regularizer : {"two-level", "dhf+dct", "dct", "tv"}, default="two-level"
        The paper's model or its comparisons: both frames on the image itself, the DCT framelet
        alone, or total variation with a constant weight.
    bounds : pair of float or None, optional
        The lowest and highest value of the result, such as ``(0, None)``. With bounds, channels
        are restored one by one.
    max_iter : int, default=30
        PD3O iterations, after a warm start with the local framelet.
    tol : float, default=1e-4
        Stop when an iteration changes the image by less than this share of its norm, taken about
        its median.
    $layout

    Attributes
    ----------
    filters_ : ndarray of shape (n_filters, size, size)
        The regulariser's filters.
    $psf_attribute
    $noise_attributes
    n_iter_ : int
        The most iterations that an image took in `fit_transform`. `fit` alone counts them on a
        small part of the first image.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage.data import camera
    >>> from sktframe import TwoLevelFrameletRestorer, psf
    >>> clean = camera()[64:256, 160:352]
    >>> noise = np.random.default_rng(0).normal(0, 2, clean.shape)
    >>> blurred = psf.blur(clean, psf.disk(3)) + noise
    >>> TwoLevelFrameletRestorer(psf.disk(3)).fit(blurred).score(blurred, clean) > 28
    True
    """

    n_iter_: int

    _rules = {
        **Restorer._rules,
        "regularizer": one_of(*REGULARIZERS),
        "bounds": Rule("a pair (low, high) with low < high", _is_interval) | NONE,
        "max_iter": integer(1),
        "tol": real(0),
    }

    def __init__(
        self,
        psf: Any = None,
        *,
        alpha: float = 1.0,
        sigma: float | str = "auto",
        boundary: str = "unknown",
        regularizer: str = "two-level",
        bounds: Any = None,
        max_iter: int = 30,
        tol: float = 1e-4,
        channel_axis: int | None = None,
        image_shape: Shape | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.psf = psf
        self.alpha = alpha
        self.sigma = sigma
        self.boundary = boundary
        self.regularizer = regularizer
        self.bounds = bounds
        self.max_iter = max_iter
        self.tol = tol
        self.channel_axis = channel_axis
        self.image_shape = image_shape
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, restore each image, and count the iterations.

        Parameters
        ----------
        X : array-like, list of arrays or Dask array
            One degraded image or several.
        y : ignored
            No clean image is needed.

        Returns
        -------
        ndarray, list of ndarray or Dask array
            As `transform` returns.
        """
        batch, counts = self._read(X, reset=True), []
        if batch.is_lazy:
            return self.fit(X).transform(X)
        super()._fit_batch(batch)  # Without the trial, since the real count follows.
        restored = Tiler(self).restore(batch, lambda state: counts.extend(state.iterations))
        self.n_iter_ = max(counts, default=1)
        return restored

    def _fit_batch(self, batch: Batch) -> dict[int, Scalings]:
        measured = super()._fit_batch(batch)
        with use_threads(self.n_jobs):
            samples = self._samples(self._survey(batch[0]), _TRIAL_PIXELS)
            self.n_iter_ = max((self._iterate(sample, None)[1] for sample in samples), default=1)
        return measured

    def _fit_filters(self, batch: Batch) -> None:
        self.filters_ = regularizer(self.regularizer).filters.copy()

    def _mixes_channels(self) -> bool:
        return self.bounds is None

    def _iterate(self, fidelity: Fidelity, bounds: Any) -> tuple[Array, int]:
        return solve_two_level(
            fidelity,
            self.alpha,
            name=self.regularizer,
            bounds=bounds,
            max_iter=self.max_iter,
            tol=self.tol,
        )

    def _solve(self, fidelity: Fidelity, state: Scalings, index: int) -> Array:
        bounds = None
        if self.bounds is not None:
            bounds = state.separate.interval(index, *_interval(self.bounds))
        scene, n_iter = self._iterate(fidelity, bounds)
        state.iterations.append(n_iter)
        return scene

    def _restore(self, values: Array, state: Scalings, place: Place) -> Array:
        restored = super()._restore(values, state, place)
        # Undoing the scaling rounds, and constant channels are not solved at all.
        return restored if self.bounds is None else np.clip(restored, *_interval(self.bounds))
