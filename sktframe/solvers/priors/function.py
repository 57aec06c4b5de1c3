"""A user's own denoiser."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.noise.correlation import to_spectrum, typical_power
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.priors.base import Prior

_REACH = {2: 32, 3: 12}  # A guess, since a function does not tell.


class FunctionPrior(Prior):
    """``function(image, sigma)``, on planes from 0 to 1, which most denoisers expect."""

    function: ClassVar[Callable[[Array, float], Any]]

    def __call__(self, noisy: Components, pilots: list[Array] | None = None) -> list[Array]:
        """See `Prior`."""
        return [self._denoised(*own) for own in zip(noisy.values, noisy.correlations, strict=True)]

    def _denoised(self, plane: Array, correlation: Array | None) -> Array:
        low, span = plane.min(), np.ptp(plane) or np.float32(1)
        level = 1.0 if correlation is None else typical_power(to_spectrum(correlation)) ** 0.5
        result = np.asarray(type(self).function((plane - low) / span, float(level / span)))
        if result.shape != plane.shape or not np.isfinite(result).all():
            raise ValueError(
                "The function given as refine must return finite values in its image's shape, "
                f"{plane.shape}. Got the shape {result.shape}."
            )
        return np.ascontiguousarray(result * span + low, np.float32)

    @property
    def reach(self) -> Shape:
        """See `Prior`."""
        return (_REACH[len(self.frame.patch)],) * len(self.frame.patch)
