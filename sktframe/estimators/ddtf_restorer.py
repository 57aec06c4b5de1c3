"""Restoration with a learned frame."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sktframe._core.layout import Batch
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import NONE, integer
from sktframe.estimators._base.docstrings import documented
from sktframe.estimators._base.learned_frame import LearnedFrameMixin
from sktframe.estimators._base.restorer import Restorer
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.patches.learning import Basis
from sktframe.solvers.restore.engine import Problem
from sktframe.solvers.restore.learned_frame import solve_learned

# `fit` only starts the frame, since `transform` goes on learning: so many images and steps.
_FIT_IMAGES, _FIT_STEPS = 8, 4
_MAX_STEPS = 100_000


@documented
@dataclass(eq=False, repr=False)
class DDTFRestorer(LearnedFrameMixin, Restorer):
    """Deblur, inpaint and denoise pictures or volumes, with a learned frame as the prior.

    `transform` alternates three steps: minimise ``|A u - g|² + μ |u - x|²``, where A blurs and
    drops missing pixels; update the frame on u; and threshold u in that frame to get x. The
    threshold falls from step to step, down to the noise level. It is the best choice for texture.

    `fit` learns the frame that `transform` starts from, on a part of each of up to eight images.

    Parameters
    ----------
    $psf
    $noise
    $restoring
    $patch_size
    init : {"dct", "haar", "framelet"} or ndarray, default="dct"
        The starting frame, or any estimator's learned ``filters_``, which is completed to a full
        basis.
    max_iter : int, default=2
        Learning iterations a step; they end early once the objective stops falling. 0 keeps the
        starting frame throughout.
    n_steps : int, default=20
        The number of thresholds, up to 100,000.
    random_state : int, Generator, RandomState or None, default=0
        Chooses the patches. `fit` draws the seed that `transform` uses.
    time_axis : int, optional
        The axis of aligned dates or frames of one scene, counted within one image. A hole in one
        is filled from the others, of which there may be 62.
    $spatial_ndim
    $layout

    Attributes
    ----------
    $frame_attributes
    $psf_attribute
    $noise_attributes
    $model_attributes

    References
    ----------
    Cai, Ji, Shen and Ye, "Data-driven tight frame construction and image denoising", Applied and
    Computational Harmonic Analysis 37(1), 2014. https://doi.org/10.1016/j.acha.2013.10.001
    It gives the learning step, and names its use in restoration as future work.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage.data import camera
    >>> from sktframe import DDTFRestorer, psf
    >>> clean = camera()[64:256, 160:352]
    >>> noise = np.random.default_rng(0).normal(0, 2, clean.shape)
    >>> blurred = psf.blur(clean, psf.disk(3)) + noise
    >>> DDTFRestorer(psf.disk(3)).fit(blurred).score(blurred, clean) > 29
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
    patch_size: Any = "auto"
    init: Any = "dct"
    max_iter: int = 2
    n_steps: int = 20
    random_state: Any = 0
    time_axis: int | None = None
    spatial_ndim: int = 2
    channel_axis: int | None = None
    image_shape: Shape | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _solver = "ddtf"
    _dates_are_channels = True
    _rules = {
        **Restorer._rules,
        **LearnedFrameMixin._frame_rules,
        "time_axis": integer() | NONE,
        "n_steps": integer(1, _MAX_STEPS),
    }
    _fitted = {**Restorer._fitted, **LearnedFrameMixin._frame_fitted, "_seed": integer(0)}

    def _fit_filters(self, batch: Batch, measured: dict[int, ImageState]) -> None:
        basis, shape, _ = self._initial_basis()
        rng = self._rng()
        for index in self._chosen(batch)[: _FIT_IMAGES if self.max_iter else 0]:
            for seen in self._middle_component(batch[index], measured.get(index), 1 << 16):
                problem = Problem(seen, periodic=False)
                _, basis = self._descend(problem, basis, shape, _FIT_STEPS, rng)
        self._seed = int(rng.integers(2**31))
        self._set_frame(basis if self._keeps_init() else basis.strongest(), shape)

    def _descend(
        self, problem: Problem, basis: Basis, shape: Shape, n_steps: int, rng: np.random.Generator
    ) -> tuple[Array, Basis]:
        return solve_learned(
            problem,
            self.alpha,
            basis=basis,
            patch_shape=shape,
            n_steps=n_steps,
            n_learn=self.max_iter,
            rng=rng,
        )

    def _solve(self, problem: Problem) -> tuple[Array, int]:
        basis, rng = Basis.untrained(self.components_[1:]), np.random.default_rng(self._seed)
        scene, _ = self._descend(problem, basis, self._patch_shape(), self.n_steps, rng)
        return scene, self.n_steps
