"""Frames that link the framelet coefficients of alike structures."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from sktframe._core.caching import cached
from sktframe._core.images import as_numbers, to_float
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import integer, one_of
from sktframe.frames.base import Frame
from sktframe.frames.fixed import MAX_LEVELS, LinearFramelet
from sktframe.frames.levels import FrameletLevels
from sktframe.frames.neighbors import MAX_NEIGHBORS, MAX_RADIUS, OPERATORS, find_groups


def guides_of(image: Any, n_levels: int) -> list[Array]:
    """Return the image that each level filters, scaled to span 0 to 1."""
    integer(1, MAX_LEVELS).check("n_levels", n_levels)
    values = to_float(as_numbers(image, "image"), "image")
    if values.ndim != 2 or np.isnan(values).any():
        raise ValueError("image must be one grey picture, with no missing pixels.")
    levels = FrameletLevels(values.shape, n_levels)
    return levels.guides((values - values.min()) / (np.ptp(values) or 1))


class _LinkedFrame(Frame):
    """``(W, J W) / sqrt(2)``, where J acts alike on a level's eight bands and not on the low-pass.

    J is a matrix over nodes, which are the pixels of each level in turn.
    """

    ndim = 2

    def __init__(self, n_levels: int, shape: Shape) -> None:
        self.local, self.shape = LinearFramelet(n_levels), shape
        self.n_bands = 2 * self.local.n_bands

    def _link(self, nodes: Array, transposed: bool) -> Array:
        raise NotImplementedError

    def _linked(self, bands: Array, transposed: bool) -> Array:
        if bands.shape[1:] != self.shape:
            raise ValueError(f"This frame was built for shape {self.shape}, not {bands.shape[1:]}.")
        by_node = np.moveaxis(bands[1:].reshape(-1, 8, *self.shape), 1, -1)
        linked = self._link(by_node.reshape(-1, 8), transposed).reshape(by_node.shape)
        return np.concatenate([bands[:1], *np.moveaxis(linked, -1, 1)])

    def _analyse(self, image: Array) -> Array:
        bands = self.local.analysis(image)
        return np.concatenate([bands, self._linked(bands, transposed=False)]) / 2**0.5

    def _synthesise(self, coefficients: Array) -> Array:
        bands, linked = np.split(coefficients, 2)
        return self.local.synthesis(bands + self._linked(linked, transposed=True)) / 2**0.5


class NonlocalFrame(_LinkedFrame):
    """The non-local frame built from an image: (19) and (20) of Quan, Ji and Shen.

    The bands of `LinearFramelet` come first, then the same after the non-local operator. Groups
    overlap, so the frame is not tight: `synthesis` is the adjoint, but not the inverse.
    `sktframe.NonlocalFrameDeblur` finds such groups in each round.

    Parameters
    ----------
    image : array-like
        The grey picture whose 3x3 patches define the groups.
    n_levels, n_neighbors, search_radius : int
        As in `sktframe.NonlocalFrameDeblur`.
    operator : {"reflection", "mean"}, default="reflection"
        The paper's operator, or the difference from the group's mean.
    n_across : int, default=3
        The neighbours from the next level. More blur the scales together.

    Attributes
    ----------
    members : ndarray of shape (n_levels * n_pixels, group_size)
        Each node's group, itself first. Nodes are the pixels of each level in turn.
    weights : ndarray of shape (n_levels * n_pixels, group_size) or (1, group_size)
        Those of the members in their group's mean.
    shares : pair of float
        The operator is the first times a coefficient, plus the second times its group's mean.
    """

    def __init__(
        self,
        image: Any,
        n_levels: int = 2,
        *,
        n_neighbors: int = 12,
        search_radius: int = 10,
        operator: str = "reflection",
        n_across: int = 3,
    ) -> None:
        integer(1, MAX_NEIGHBORS).check("n_neighbors", n_neighbors)
        integer(1, MAX_RADIUS).check("search_radius", search_radius)
        integer(1, MAX_NEIGHBORS // 2).check("n_across", n_across)
        one_of(*OPERATORS).check("operator", operator)
        guides = guides_of(image, n_levels)
        super().__init__(n_levels, guides[0].shape)
        self.shares, is_weighted = OPERATORS[operator], operator == "reflection"
        self.members, self.weights = find_groups(
            guides, n_neighbors, search_radius, is_weighted, n_across
        )

    @cached
    def _matrix(self) -> Any:
        count, size = self.members.shape
        weights = np.broadcast_to(self.weights, (count, size)).astype(np.float64)
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(count + 1) * size
        mean = csr_array((weights.ravel(), self.members.flatten(), starts), (count, count))
        return self.shares[0] * eye_array(count) + self.shares[1] * mean

    def _link(self, nodes: Array, transposed: bool) -> Array:
        return (self._matrix.T if transposed else self._matrix) @ nodes


class TightNonlocalFrame(_LinkedFrame):
    """The exactly tight non-local frame of a partition: (15) and (16) of Quan, Ji and Shen.

    The bands of `LinearFramelet` come first, then each coefficient reflected in its group's mean.

    Parameters
    ----------
    labels : array-like of int, of shape (height, width) or (n_levels, height, width)
        The group of each pixel at each level. A label may span levels.

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.frames import TightNonlocalFrame
    >>> image = np.random.default_rng(0).random((16, 16))
    >>> frame = TightNonlocalFrame.from_image(image)
    >>> np.allclose(frame.synthesis(frame.analysis(image)), image)
    True
    """

    def __init__(self, labels: Any) -> None:
        given = np.asarray(as_numbers(labels, "labels"))
        if given.dtype.kind == "f" or given.ndim not in (2, 3):
            raise ValueError("labels must be integers, of shape (n_levels, height, width).")
        self.labels = given.reshape(-1, *given.shape[-2:]).copy()
        super().__init__(len(self.labels), self.labels.shape[1:])
        self._groups = np.unique(self.labels.ravel(), return_inverse=True)[1]

    @classmethod
    def from_image(
        cls, image: Any, n_levels: int = 2, group_size: int = 16
    ) -> "TightNonlocalFrame":
        """Partition an image's nodes by their 3x3 patches, halving groups along their widest axis.

        Parameters
        ----------
        image : array-like
            One grey picture.
        n_levels : int, default=2
            Framelet levels, up to 4.
        group_size : int, default=16
            The most nodes in a group.

        Returns
        -------
        TightNonlocalFrame
        """
        integer(1).check("group_size", group_size)
        guides = guides_of(image, n_levels)
        steps = np.indices((3, 3)).reshape(2, -1).T - 1
        shifted = [[np.roll(g, s << n, (0, 1)) for n, g in enumerate(guides)] for s in steps]
        patches: Array = np.array(shifted).reshape(9, -1).T
        labels, waiting = np.empty(len(patches), np.int64), [np.arange(len(patches))]
        while waiting:
            group = waiting.pop()
            if group.size <= group_size:
                labels[group] = group[0]
            else:
                widest = patches[group, np.argmax(np.ptp(patches[group], axis=0))]
                waiting += np.array_split(group[np.argsort(widest)], 2)
        return cls(labels.reshape(n_levels, *guides[0].shape))

    def _link(self, nodes: Array, transposed: bool) -> Array:
        sums = np.stack([np.bincount(self._groups, band) for band in nodes.T], axis=1)
        return 2 * (sums / np.bincount(self._groups)[:, None])[self._groups] - nodes
