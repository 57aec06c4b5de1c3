"""Where in the scanner a NIfTI file's voxels lie."""

import itertools
from dataclasses import dataclass

import numpy as np

from sktframe._core.typing import Array, Shape

_SAME_PLACE = 0.05  # In voxels. Less is rounding.


@dataclass(frozen=True, eq=False)
class Voxels:
    """A shape as NiBabel has it, and the map from its first three axes to millimetres."""

    shape: Shape
    affine: Array | None  # None if the file gives no place.

    @property
    def _box(self) -> Shape:
        return (*self.shape, 1, 1)[:3][::-1]

    def _corners(self) -> Array:
        """Return the places of the outermost voxels, indexed by z, y and x."""
        assert self.affine is not None
        ends = np.moveaxis(np.indices((2, 2, 2)), 0, -1) * (np.array(self._box) - 1)
        return ends[..., ::-1] @ self.affine[:3, :3].T + self.affine[:3, 3]

    def turned(self, pixels: Array, onto: "Voxels") -> Array | None:
        """Return grey pixels in another file's order, or None if the two have other voxels."""
        if self.affine is None or onto.affine is None:
            return pixels
        sizes = np.linalg.norm(onto.affine[:3, :3], axis=0)
        tolerance = _SAME_PLACE * sizes[sizes > 0].min()
        own, theirs = self._corners(), onto._corners()
        flips = [axes for n in range(4) for axes in itertools.combinations((0, 1, 2), n)]
        for order, flipped in itertools.product(itertools.permutations((0, 1, 2)), flips):
            gaps = np.flip(own.transpose(*order, 3), flipped) - theirs
            if tuple(self._box[axis] for axis in order) == onto._box and (
                abs(gaps).max() <= tolerance
            ):
                series = pixels.shape[: -2 - (self._box[0] > 1)]
                boxes = np.moveaxis(pixels.reshape(-1, *self._box), 0, -1)
                boxes = np.moveaxis(np.flip(boxes.transpose(*order, 3), flipped), -1, 0)
                return boxes.reshape(*series, *onto._box[onto._box[0] == 1 :])
        return None
