"""The interface of a prior, and the frame that every prior is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.typing import Array, Shape
from sktframe.frames.bases import PATCH_SIDES, patch_basis
from sktframe.noise.correlation import filter_levels, patch_covariance, tempered
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.patches.shrinkage import shrink
from sktframe.solvers.priors import adaptation

THRESHOLD = 2.7  # In noise deviations.


class Tuning(NamedTuple):
    """The tuned numbers of shrinkage in a frame."""

    floor: tuple[float, float] = (1.0, 0.01)  # Raises weak frequencies; see `tempered`.


TUNING = Tuning()


@dataclass(frozen=True)
class FrameFilter:
    """Unit-norm filters shaped as patches, and the hard threshold on their coefficients."""

    atoms: Array
    threshold: float = THRESHOLD
    row_step: int = 1  # Only every so many rows of patches are used.
    scale: int = 0  # How often the image was halved.

    @classmethod
    def of_cosines(cls, ndim: int) -> "FrameFilter":
        """Return the frame that needs no learning."""
        patch = (PATCH_SIDES[ndim],) * ndim
        return cls(patch_basis("dct", patch).reshape(-1, *patch))

    @property
    def patch(self) -> Shape:
        """The shape of a filter."""
        return self.atoms.shape[1:]

    @property
    def reach(self) -> Shape:
        """How far away pixels affect one shrinkage."""
        return tuple(side - 1 for side in self.patch)

    def coarser(self) -> "FrameFilter":
        """Return the next scale's frame. Cosines do better there than the learned filters."""
        slowest = np.argsort(np.square(np.indices(self.patch)).sum(axis=0).ravel(), kind="stable")
        atoms = patch_basis("dct", self.patch)[slowest[: len(self.atoms)]]
        return replace(self, atoms=atoms.reshape(self.atoms.shape), scale=self.scale + 1)

    def levels(self, correlation: Array | None) -> Array:
        """Return the deviation that unit noise of this correlation has under each filter."""
        covariance = patch_covariance(tempered(correlation, *TUNING.floor), self.patch)
        return filter_levels(self.atoms.reshape(len(self.atoms), -1), covariance)

    def shrunk(
        self, noisy: Components, index: int, threshold: float, pilot: Array | None = None
    ) -> Array:
        """Return one plane after a hard threshold or, given a pilot, after Wiener gains."""
        levels, factors = self.levels(noisy.correlations[index]), None
        local = None if noisy.variances is None else noisy.variances[index]
        if noisy.flatness:
            levels = levels * adaptation.filter_factors(self.atoms, self.scale)
            factors = adaptation.between(adaptation.TUNING.threshold, noisy.flatness[index])
        rows = -noisy.tile.origin[-2], self.row_step
        return shrink(
            noisy.values[index], self.atoms, levels, threshold, pilot, rows, local, factors
        )

    def thresholded(self, noisy: Components) -> list[Array]:
        """Return all planes after the hard threshold."""
        return [self.shrunk(noisy, i, self.threshold) for i in tracked(range(len(noisy.values)))]


@dataclass
class Prior(ABC):
    """Planes of unit noise in, estimates out. A prior may use its ``frame``, or ignore it."""

    frame: FrameFilter
    passes: int = 1  # For a prior that improves with repetition.

    # Whether it compares distant patches. It then takes a whole series at once, with time as the
    # first axis of each plane, and a rough frame is enough for it.
    is_nonlocal: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, noisy: Components, pilots: list[Array] | None = None) -> list[Array]:
        """Return a new float32 estimate of each of ``noisy.values``.

        ``pilots`` are earlier estimates, if the caller has any.
        """

    @property
    @abstractmethod
    def reach(self) -> Shape:
        """How far away pixels still affect an estimate, along each axis. It sizes tiles' halos."""
