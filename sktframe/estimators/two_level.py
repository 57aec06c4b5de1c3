"""Restoration with the two-level framelet."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from sktframe._core.layout import Batch
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ParameterError, integer, one_of, real
from sktframe._core.wording import named
from sktframe.estimators._base.docstrings import documented
from sktframe.estimators._base.restorer import MAX_ITERATIONS, Restorer
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.restore.engine import Problem
from sktframe.solvers.restore.two_level import REGULARIZERS, regularizer, solve_two_level


@documented
@dataclass(eq=False, repr=False)
class TwoLevelFrameletRestorer(Restorer):
    """Deblur, inpaint and denoise with directional Haar differences over a DCT framelet.

    `transform` minimises ``|A u - g|² / 2 + |w B u|₁`` within ``bounds``, by the PD3O algorithm.
    A blurs and drops missing pixels. B takes first differences in four directions, and 3x3 DCT
    coefficients of what remains. The weights w fall where the estimate has edges or texture.

    Parameters
    ----------
    $psf
    $noise
    $restoring
    regularizer : {"two-level", "dhf+dct", "dct", "tv"}, default="two-level"
        The paper's model or its comparisons: both frames on the image itself, the DCT framelet
        alone, or total variation with a constant weight.
    max_iter : int, default=30
        PD3O iterations, after a warm start with the local framelet. At most 1,000,000 are run, and
        with ``tol=0`` a higher number is refused.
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
    $model_attributes
    n_iter_ : int
        The iterations that ``solver_`` takes on a small part of the first image.

    References
    ----------
    A manuscript on image restoration with a two-level non-stationary tight framelet (TNTF).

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

    psf: Any = None
    _: KW_ONLY
    alpha: float = 1.0
    sigma: Any = "auto"
    noise: str | NoiseModel = "auto"
    gain: float | str = "auto"
    offset: float | str = "auto"
    noise_covariance: Any = "auto"
    channels: str = "auto"
    bounds: Any = None
    refine: str | None = None
    gamma: float | str | None = None
    boundary: str = "unknown"
    photon_solver: str = "richardson-lucy"
    regularizer: str = "two-level"
    max_iter: int = 30
    tol: float = 1e-4
    channel_axis: int | None = None
    image_shape: Shape | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _solver = "two-level"
    _rules = {
        **Restorer._rules,
        "regularizer": one_of(*REGULARIZERS),
        "max_iter": integer(1),
        "tol": real(0),
    }

    def _check_combination(self) -> None:
        super()._check_combination()
        if self.tol == 0 and self.max_iter > MAX_ITERATIONS:
            raise ParameterError(
                f"With {named('tol', 0)}, {named('max_iter')} must be at most {MAX_ITERATIONS}. "
                f"Got {self.max_iter}."
            )

    def _fit_filters(self, batch: Batch, measured: dict[int, ImageState]) -> None:
        self.filters_ = regularizer(self.regularizer).filters.copy()
        self.n_iter_ = self._count_iterations(batch, measured)

    def _solve(self, problem: Problem) -> tuple[Array, int]:
        max_iter = min(self.max_iter, MAX_ITERATIONS)  # Rounding may keep a tiny tol out of reach.
        return solve_two_level(
            problem, self.alpha, name=self.regularizer, max_iter=max_iter, tol=self.tol
        )
