"""Filling a hole in one band, or on one date, from the others that have data there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from sktframe._core.holes import fill_smoothly
from sktframe._core.images import thinned
from sktframe._core.typing import Array
from sktframe.preprocessing.state import Block, Step

_EXPLAINED = 0.7  # Of a band's variance. With less, its own surroundings tell more.
_WIDE = 5
_ROUNDS = 8
_MOST_PATTERNS = 512  # Each takes an inverse. Rarer ones are left to the solver.
_MOST_BANDS = 63  # So many fit the bits of a pattern's number.


def _patterns(missing: Array) -> list[tuple[Array, Array]]:
    """Return each set of bands that is missing beside others, and the pixels that lack it."""
    codes = (1 << np.arange(len(missing))) @ missing
    order = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    order = order[np.argsort(codes[order], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    commonest = sorted(groups, key=len, reverse=True)[:_MOST_PATTERNS]
    return [(missing[:, pixels[0]], pixels) for pixels in commonest if pixels.size]


def _are_wide(holes: Array) -> Array:
    return holes & maximum_filter(minimum_filter(holes, _WIDE), 2 * _WIDE - 1)


@dataclass(frozen=True)
class OtherBands(Step):
    """Take each pixel's bands for one Gaussian, and fill in the mean given those that are known."""

    means: Array
    covariance: Array

    @classmethod
    def measure(cls, windows: list[Array]) -> "OtherBands | None":
        """Learn it by expectation and maximisation; None if no hole has data beside it."""
        pixels = np.hstack([thinned(w).reshape(len(w), -1) for w in windows], dtype=np.float64)
        pixels = pixels[:, ~np.isnan(pixels).all(axis=0)]
        missing = np.isnan(pixels)
        if len(pixels) > _MOST_BANDS or not missing.any():
            return None
        is_used: Any = ~missing.any(axis=0)
        is_used[np.concatenate([own for _, own in _patterns(missing)])] = True
        pixels, missing = pixels[:, is_used], missing[:, is_used]
        if np.count_nonzero(~missing, axis=1).min() < 20 * len(pixels):
            return None
        means, patterns = np.nanmean(pixels, axis=1), _patterns(missing)
        pixels, spread = np.where(missing, means[:, None], pixels), 0.0
        for _ in range(_ROUNDS):
            model, spread = cls(pixels.mean(axis=1), np.cov(pixels, bias=True) + spread), 0.0
            for lacking, own in patterns:
                pixels[np.ix_(lacking, own)], left = model._given(pixels[:, own], lacking)
                spread = spread + left * (own.size / pixels.shape[1])
        return model if np.isfinite(model.covariance).all() else None

    def _given(self, pixels: Array, lacking: Array) -> tuple[Array, Array]:
        """Return the lacking bands' mean given the others, and the covariance that is left."""
        known, covariance = ~lacking, self.covariance
        inverse = np.linalg.pinv(covariance[np.ix_(known, known)], 1e-10, hermitian=True)
        gains = covariance[:, known] @ inverse
        found = gains[lacking] @ (pixels[known] - self.means[known, None])
        left = (covariance - gains @ covariance[known]) * np.outer(lacking, lacking)
        return found + self.means[lacking, None], left

    def forward(self, block: Block) -> Block:
        """See `Step`."""
        shape, pixels = block.values.shape[1:], block.values.reshape(len(block.values), -1)
        missing, filled = np.isnan(pixels), pixels.copy()
        is_told = np.zeros_like(missing)
        for lacking, own in _patterns(missing):
            filled[np.ix_(lacking, own)], left = self._given(pixels[:, own], lacking)
            is_told[:, own] = (left.diagonal() < (1 - _EXPLAINED) * self.covariance.diagonal())[
                :, None
            ]
        # Across a pixel or two, the solver does better from the band's own surroundings.
        is_told &= np.reshape([_are_wide(own.reshape(shape)) for own in missing], missing.shape)
        result = pixels.copy()
        for band in np.flatnonzero((is_told & missing).any(axis=1)):
            # What the others leave unexplained at the hole's rim goes on into it.
            rest = pixels[band] - self._given(filled, np.arange(len(pixels)) == band)[0][0]
            rest = fill_smoothly(rest.reshape(shape), np.isnan(rest).reshape(shape)).ravel()
            np.copyto(result[band], filled[band] + rest, where=is_told[band] & missing[band])
        return Block(result.reshape(block.values.shape), block.tile)
