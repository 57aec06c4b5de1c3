"""What the estimators with a learned frame share."""

import math
from typing import Any, ClassVar

import numpy as np

from sktframe._core.images import as_numbers
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import (
    ANYTHING,
    ARRAY,
    AUTO,
    FINITE,
    RANDOM_STATE,
    Rule,
    each,
    integer,
    one_of,
)
from sktframe._core.wording import named
from sktframe.frames import PatchFrame
from sktframe.frames.bases import (
    BASIS_NAMES,
    PATCH_SIDES,
    complete,
    patch_basis,
    resolve_patch_shape,
)
from sktframe.solvers.patches.learning import Basis


class LearnedFrameMixin:
    """The starting frame, the random generator and the frame attributes."""

    patch_size: Any
    init: Any
    max_iter: Any
    random_state: Any
    spatial_ndim: int

    _frame_rules: ClassVar[dict[str, Rule]] = {
        "patch_size": AUTO | integer(1) | each("one for each axis", integer(1)),
        "init": one_of(*BASIS_NAMES) | ARRAY,
        "max_iter": integer(0),
        "random_state": RANDOM_STATE,
        "spatial_ndim": integer(2, 3),
    }
    _frame_fitted: ClassVar[dict[str, Rule]] = {"components_": FINITE, "objective_": ANYTHING}

    @property
    def frame_(self) -> PatchFrame:
        """The learned frame, with ``analysis`` and ``synthesis``."""
        return PatchFrame(self.filters_)

    def _rng(self) -> np.random.Generator:
        if isinstance(self.random_state, np.random.RandomState):
            return np.random.default_rng(self.random_state.randint(2**31 - 1))
        return np.random.default_rng(self.random_state)

    def _initial_basis(self) -> tuple[Basis, Shape, int]:
        """Return a full starting basis, its patch shape, and how many filters ``init`` gave."""
        if isinstance(self.init, str):
            automatic = isinstance(self.patch_size, str)
            size = PATCH_SIDES[self.spatial_ndim] if automatic else self.patch_size
            shape = resolve_patch_shape(size, self.spatial_ndim)
            rows = patch_basis(self.init, shape)
            return Basis.untrained(rows[1:]), shape, len(rows)
        filters = self._checked_init()
        shape = filters.shape[1:]
        given = filters.reshape(len(filters), -1)
        rows = complete(np.vstack([np.ones(given.shape[1]), given]), patch_basis("dct", shape))
        return Basis.untrained(rows[1:]), shape, min(len(given), len(rows))

    def _checked_init(self) -> Array:
        filters = np.asarray(as_numbers(self.init, "init"), np.float64)
        if filters.ndim != self.spatial_ndim + 1:
            raise ValueError(
                f"init has shape {filters.shape}, but spatial_ndim={self.spatial_ndim} needs "
                f"(n_filters, *patch_shape) with {self.spatial_ndim} patch axes, like filters_."
            )
        shape = resolve_patch_shape(filters.shape[1:], self.spatial_ndim)
        if not np.isfinite(filters).all() or not filters.any():
            raise ValueError("init must be finite and not all zero: pass an earlier filters_.")
        automatic = isinstance(self.patch_size, str)
        if not automatic and resolve_patch_shape(self.patch_size, self.spatial_ndim) != shape:
            raise ValueError(
                f"The starting frame has filters of shape {shape}, but "
                f"{named('patch_size', self.patch_size)}: leave {named('patch_size', 'auto')}."
            )
        return filters

    def _set_frame(self, basis: Basis, shape: Shape) -> None:
        self.components_ = basis.with_constant()
        self.filters_ = self.components_.reshape(-1, *shape) / math.sqrt(math.prod(shape))
        self.objective_ = np.array(basis.objective)
        self.n_iter_ = len(basis.objective)

    def _keeps_init(self) -> bool:
        """Say whether a given frame is to stay as it is, in its order."""
        return self.max_iter == 0 and not isinstance(self.init, str)

    def _patch_shape(self) -> Shape:
        if self.filters_.ndim != self.spatial_ndim + 1:
            raise ValueError(
                f"The frame was not fitted with spatial_ndim={self.spatial_ndim}: fit again."
            )
        return self.filters_.shape[1:]

    def _atoms(self) -> Array:
        """Return the unit-norm filters, shaped as patches."""
        return self.components_.reshape(-1, *self._patch_shape())
