"""The papers' prior: a scene has few large coefficients in the frame."""

from sktframe._core.typing import Array, Shape
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.priors.base import Prior


class ThresholdPrior(Prior):
    """The hard threshold alone."""

    def __call__(self, noisy: Components, pilots: list[Array] | None = None) -> list[Array]:
        """See `Prior`."""
        return self.frame.thresholded(noisy)

    @property
    def reach(self) -> Shape:
        """See `Prior`."""
        return self.frame.reach
