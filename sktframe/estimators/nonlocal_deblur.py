"""Restoration with the non-local framelet."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from sktframe._core.layout import Batch
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import AUTO, ParameterError, integer, one_of
from sktframe._core.wording import named
from sktframe.estimators._base.docstrings import documented
from sktframe.estimators._base.restorer import MAX_ITERATIONS, Restorer
from sktframe.frames import LinearFramelet
from sktframe.frames.fixed import MAX_LEVELS
from sktframe.frames.neighbors import MAX_NEIGHBORS, MAX_RADIUS, OPERATORS
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.restore.engine import Problem
from sktframe.solvers.restore.framelet import solve_local
from sktframe.solvers.restore.nonlocal_frame import solve_nonlocal

_MAX_ROUNDS = 10_000
# A reflection doubles the noise of the mean, so it needs larger groups.
_NEIGHBORS = {"mean": 8, "reflection": 32}
_ITERATIONS = {"mean": 8, "reflection": 13, None: 13}


@documented
@dataclass(eq=False, repr=False)
class NonlocalFrameDeblur(Restorer):
    """Deblur, inpaint and denoise with a framelet that links alike parts of the image.

    `transform` minimises ``|A u - g|² / 2 + |t₁ W u|₁ + |t₂ J W u|₁`` by split Bregman
    iterations. A blurs and drops missing pixels, W is the linear framelet, and J compares each
    coefficient with those of the most similar pixels, within and across scales. Groups and the
    weights t follow the current estimate.

    Parameters
    ----------
    $psf
    $noise
    $restoring
    nonlocal_operator : {"mean", "reflection", None}, default="mean"
        J takes a coefficient's difference from its group's mean or, as in the paper, its
        reflection in that mean. None is the local baseline: one level, with a constant weight.
    n_levels : int, default=2
        Framelet levels, up to 4.
    n_neighbors : int or "auto", default="auto"
        Neighbours at a pixel's own level, up to 64: 8 for "mean" and 32 for "reflection". One
        more, or three, come from the next level.
    search_radius : int, default=10
        How far away neighbours may be, up to 31 pixels. Rounds before the last search 0.6 as far.
    n_rounds : int, default=2
        How often the groups are found, up to 10,000.
    max_iter : int or "auto", default="auto"
        Iterations a round: 8 for "mean", and 13 otherwise. Up to 1,000,000 in all rounds together.
    $layout

    Attributes
    ----------
    filters_ : ndarray of shape (n_filters, size, size)
        The framelet's filters: the low-pass, then eight for each level.
    $psf_attribute
    $noise_attributes
    $model_attributes
    n_iter_ : int
        The iterations that each image takes, over all rounds; or those of Richardson-Lucy.

    References
    ----------
    Quan, Ji and Shen, "Data-driven multi-scale non-local wavelet frame construction and image
    recovery".

    Examples
    --------
    >>> import numpy as np
    >>> from skimage.data import camera
    >>> from sktframe import NonlocalFrameDeblur, psf
    >>> clean = camera()[64:256, 160:352]
    >>> noise = np.random.default_rng(0).normal(0, 2, clean.shape)
    >>> blurred = psf.blur(clean, psf.disk(3)) + noise
    >>> NonlocalFrameDeblur(psf.disk(3)).fit(blurred).score(blurred, clean) > 29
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
    nonlocal_operator: str | None = "mean"
    n_levels: int = 2
    n_neighbors: int | str = "auto"
    search_radius: int = 10
    n_rounds: int = 2
    max_iter: int | str = "auto"
    channel_axis: int | None = None
    image_shape: Shape | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _solver = "nonlocal"
    _rules = {
        **Restorer._rules,
        "nonlocal_operator": one_of(*OPERATORS, None),
        "n_levels": integer(1, MAX_LEVELS),
        "n_neighbors": AUTO | integer(1, MAX_NEIGHBORS),
        "search_radius": integer(1, MAX_RADIUS),
        "n_rounds": integer(1, _MAX_ROUNDS),
        "max_iter": AUTO | integer(1),
    }
    _tile_pixels = 1 << 19  # Groups and duals take about 500 bytes a pixel.
    _channel_cost = 0.05

    @property
    def _round_length(self) -> int:
        automatic = isinstance(self.max_iter, str)
        return _ITERATIONS[self.nonlocal_operator] if automatic else int(self.max_iter)

    @property
    def _n_iterations(self) -> int:
        return int(self.n_rounds) * self._round_length

    def _check_combination(self) -> None:
        super()._check_combination()
        if self._n_iterations > MAX_ITERATIONS:
            raise ParameterError(
                f"{named('max_iter')} times {named('n_rounds')} must be at most {MAX_ITERATIONS}. "
                f"Got {self.max_iter} times {self.n_rounds}."
            )

    def _fit_filters(self, batch: Batch, measured: dict[int, ImageState]) -> None:
        self.filters_ = LinearFramelet(self.n_levels if self.nonlocal_operator else 1).filters
        is_own = self.solver_ == self._solver
        self.n_iter_ = self._n_iterations if is_own else self._count_iterations(batch, measured)

    def _solve(self, problem: Problem) -> tuple[Array, int]:
        n_iter = self._n_iterations
        if self.nonlocal_operator is None:
            return solve_local(problem, self.alpha, n_iter), n_iter
        usual, stride = _NEIGHBORS[self.nonlocal_operator], 1.0
        if self.nonlocal_operator == "mean":
            usual, stride = getattr(self, "_stored_pace", (usual, stride))
        scene = solve_nonlocal(
            problem,
            self.alpha,
            operator=self.nonlocal_operator,
            n_levels=(len(self.filters_) - 1) // 8,
            n_neighbors=usual if isinstance(self.n_neighbors, str) else int(self.n_neighbors),
            radius=int(self.search_radius),
            n_rounds=int(self.n_rounds),
            n_iter=self._round_length,
            stride=stride,
        )
        return scene, n_iter
