"""All that an estimator has to supply. `ImageEstimator` and `Tiler` do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sktframe._core.layout import Batch
from sktframe._core.tiles import Sample, Sampling, TileBounds
from sktframe._core.typing import Array, Shape
from sktframe.preprocessing.state import ImageState


@dataclass(frozen=True)
class Tiling:
    """How a method's images are to be sampled and cut."""

    halo: Callable[[ImageState | None], Shape]  # How far `_restore` looks; for None, at most.
    sampling: Sampling = field(default_factory=Sampling)
    pixels: int = 1 << 22  # In a tile. It bounds working memory, at the cost of halos.
    channel_cost: float = 1.0  # The memory of each further channel, over the first's.
    wraps: bool = False  # Whether opposite edges of an image meet.
    check_shape: Callable[[Shape], None] = lambda shape: None  # Refuses what it cannot take.
    # So much more halo is taken around a tile whose holes need it.
    hole_reach: int = 0
    needs_more: Callable[[Array], bool] = lambda values: bool(np.isnan(values).any())


class Method(ABC):
    """The hooks of an estimator, in the order in which they run. Images have channels first."""

    def _check_combination(self) -> None:  # noqa: B027
        """Refuse parameters that each follow their rule, but do not go together."""

    @abstractmethod
    def _tiling(self) -> Tiling:
        """Say how images are to be sampled and cut."""

    @abstractmethod
    def _fit(self, batch: Batch) -> dict[int, ImageState]:
        """Set the fitted attributes, and return any states that this measured, by image."""

    @abstractmethod
    def _measure(self, sample: Sample) -> ImageState:
        """Return all that the tiles of an image need to know of the whole."""

    @abstractmethod
    def _restore(self, values: Array, state: ImageState, tile: TileBounds) -> Array:
        """Return the restored block that lies at ``tile``, without writing to ``values``."""

    def _errors(self, values: Array, restored: Array, state: ImageState, tile: TileBounds) -> Array:
        """Return the expected error of what `_restore` returned, if the method can tell it."""
        raise NotImplementedError

    def _doubts(
        self, pixels: Array, restored: Array | None, state: ImageState, tile: TileBounds
    ) -> list[str]:
        """Return what to warn of, given a part of an image and, if there is one yet, its result."""
        return []

    @abstractmethod
    def _blind_scores(self, samples: list[Sample], of_noise: Sample) -> list[float]:
        """Return stand-ins for PSNR, under the noise of ``of_noise``, whatever was claimed."""
