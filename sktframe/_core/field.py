"""A blur that varies across the image, and its operator on a periodic grid."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.fft import irfftn, rfftn

from sktframe._core.images import as_doubles
from sktframe._core.psf_grid import checked_psf, transfer_function
from sktframe._core.threads import run
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array, Shape

_MAX_KERNELS = 1024
_TOLERANCE = 1e-3  # Of a kernel's norm. What the kernels differ by less is left out.


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Field:
    """A blur that varies across the image: a grid of kernels, and where each holds.

    A point of the scene is spread by the linear mix of the kernels around it, so its light is kept
    and there is no seam. Beyond the outermost kernels, those hold.

    Parameters
    ----------
    kernels : array-like of shape (n_rows, n_columns, height, width)
        With six axes for a volume. Each is centred at ``shape // 2``, and is normalised to sum 1.
    positions : sequence of array-like, optional
        For each axis, the rising pixel coordinates of the grid's lines. By default they are the
        centres of equal cells, in an image of any size.

    Examples
    --------
    >>> from sktframe import psf
    >>> psf.Field([[psf.gaussian(width, 13) for width in (2, 1, 2)]])
    Field(1x3 kernels of 13x13)
    """

    kernels: Array
    positions: tuple[Array, ...] | None

    def __init__(self, kernels: Any, positions: Any = None) -> None:
        given = as_doubles(kernels, "kernels")
        if given.ndim not in (4, 6):
            raise ValueError(
                f"kernels has shape {given.shape}, but needs the grid's axes and then the "
                "kernel's: four for a picture, and six for a volume."
            )
        counts, shape = given.shape[: given.ndim // 2], given.shape[given.ndim // 2 :]
        if len(each := given.reshape(-1, *shape)) > _MAX_KERNELS:
            raise ValueError(f"A field takes at most {_MAX_KERNELS} kernels; got {len(each)}.")
        if positions is not None:
            positions = tuple(as_doubles(line, "positions") for line in positions)
            is_rising = all(
                np.isfinite(p).all() and (np.diff(p.ravel()) > 0).all() for p in positions
            )
            if [line.shape for line in positions] != [(n,) for n in counts] or not is_rising:
                raise ValueError(
                    f"positions needs rising coordinates for each axis of the grid of {counts}."
                )
        checked = np.reshape([checked_psf(own, len(shape)) for own in each], given.shape)
        vars(self).update(kernels=checked, positions=positions)

    def __repr__(self) -> str:
        sizes = [str(size) for size in self.kernels.shape]
        middle = len(sizes) // 2
        return f"Field({'x'.join(sizes[:middle])} kernels of {'x'.join(sizes[middle:])})"


def sharpest(field: Field) -> Array:
    """Return the kernel that passes most detail."""
    each = field.kernels.reshape(-1, *field.kernels.shape[field.kernels.ndim // 2 :])
    return each[np.argmax([np.sum(kernel**2) for kernel in each])]


@dataclass(frozen=True)
class PlacedField:
    """A field, and where a block lies in its image."""

    field: Field
    tile: TileBounds

    @property
    def shape(self) -> Shape:
        """That of a kernel."""
        return self.field.kernels.shape[len(self.tile.shape) :]

    def shares(self, axis: int, pixels: Array) -> Array:
        """Return each grid line's share at these pixels of the block, as ``(line, pixel)``."""
        count, length = self.field.kernels.shape[axis], self.tile.image_shape[axis]
        centres = (np.arange(count) + 0.5) * length / count - 0.5
        lines = centres if self.field.positions is None else self.field.positions[axis]
        inside = pixels.clip(0, self.tile.shape[axis] - 1)
        # Only the halo of a periodic image lies outside it.
        places = (inside + self.tile.origin[axis]) % length + pixels - inside
        return np.array([np.interp(places, lines, peak) for peak in np.eye(count)])


class FieldOperator:
    """Weigh, then convolve (Denis et al., 2015), with the kernels' principal components.

    The block starts at ``start`` on the grid.
    """

    def __init__(
        self, placed: PlacedField, grid: Shape, start: Shape, dtype: Any = np.float32
    ) -> None:
        shares = [placed.shares(a, np.arange(n) - start[a]) for a, n in enumerate(grid)]
        used = [own.any(axis=1) for own in shares]
        self.grid, self._dtype = grid, dtype
        self._shares = [
            own[is_used].astype(dtype) for own, is_used in zip(shares, used, strict=True)
        ]
        self.kernels = placed.field.kernels[np.ix_(*used)].reshape(-1, *placed.shape)
        mean = self.kernels.mean(axis=0)
        changes = (self.kernels - mean).reshape(len(self.kernels), -1)
        scores, sizes, shapes = np.linalg.svd(changes, full_matrices=False)
        is_kept = abs(scores * sizes).max(axis=0) > _TOLERANCE * np.linalg.norm(mean)
        self._maps = [None, *map(self.spread, (scores * sizes).T[is_kept])]
        self._transfers = list(
            map(self.transfer, [mean, *shapes[is_kept].reshape(-1, *mean.shape)])
        )

    @property
    def rank(self) -> int:
        """The number of convolutions that one blur takes."""
        return len(self._maps)

    def spread(self, numbers: Array) -> Array:
        """Interpolate one number for each of ``kernels`` over the grid."""
        values = numbers.reshape([len(own) for own in self._shares]).astype(self._dtype)
        return reduce(lambda done, own: np.tensordot(done, own, (0, 0)), self._shares, values)

    def transfer(self, kernel: Array) -> Array:
        """Return a kernel's transfer function on the grid."""
        return transfer_function(kernel.astype(self._dtype), self.grid)

    def convolve(self, scene: Array) -> Array:
        """Blur the whole grid."""

        def term(index: int) -> Array:
            weights = self._maps[index]
            spectrum = rfftn(scene if weights is None else scene * weights, workers=1)
            spectrum *= self._transfers[index]
            return spectrum

        return irfftn(_total(run(term, range(self.rank))), self.grid)

    def correlate(self, scene: Array) -> Array:
        """Apply the adjoint of `convolve`."""
        return self.mixed(scene, [own.conj() for own in self._transfers], self._maps)

    def mixed(self, scene: Array, transfers: list[Array], maps: list[Any]) -> Array:
        """Filter the scene in several ways, and add the results with these weights."""
        spectrum = rfftn(scene)

        def term(index: int) -> Array:
            result = irfftn(spectrum * transfers[index], self.grid, overwrite_x=True, workers=1)
            return result if maps[index] is None else np.multiply(result, maps[index], out=result)

        return _total(run(term, range(len(maps))))


def _total(arrays: list[Array]) -> Array:
    return reduce(lambda total, own: np.add(total, own, out=total), arrays)
