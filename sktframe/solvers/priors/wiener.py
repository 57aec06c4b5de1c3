"""Each coefficient in the frame is Gaussian, with the power that it has in a pilot."""

from sktframe._core.progress import part, tracked
from sktframe._core.typing import Array, Shape
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.priors.base import Prior


class WienerPrior(Prior):
    """Wiener gains, piloted by the hard threshold unless a pilot is given."""

    def __call__(self, noisy: Components, pilots: list[Array] | None = None) -> list[Array]:
        """See `Prior`."""
        with part(0.4):
            pilots = pilots or self.frame.thresholded(noisy)
        return [self.frame.shrunk(noisy, i, 1.0, pilots[i]) for i in tracked(range(len(pilots)))]

    @property
    def reach(self) -> Shape:
        """See `Prior`."""
        return tuple(2 * reach for reach in self.frame.reach)
