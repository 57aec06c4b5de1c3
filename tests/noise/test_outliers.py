import numpy as np
from numpy.testing import assert_array_equal
from scipy.ndimage import rank_filter

from sktframe import DDTFDenoiser
from sktframe.preprocessing.outliers import Prominence


def test_neighbours_are_ranked_as_by_sorting(rng):
    plane, ring = rng.normal(size=(40, 50)), np.arange(9).reshape(3, 3) != 4
    lowest, low, high, highest = (
        rank_filter(plane, rank, footprint=ring, mode="mirror") for rank in (0, 2, 5, 7)
    )
    prominence = Prominence.of(plane)
    assert_array_equal(prominence.spread, high - low)
    assert_array_equal(prominence.beyond_all, np.maximum(plane - highest, lowest - plane))


def test_a_cosmic_rays_fainter_pixels_go_with_it(rng):
    image = rng.normal(100, 5, (64, 64))
    track = 20 + np.arange(6), 30 + np.arange(6) // 2
    image[track] += [70, 600, 90, 500, 80, 70]
    assert DDTFDenoiser(outliers="remove").fit_transform(image)[track].max() < 115


def spots(rng, width, heights):
    y, x = np.indices((128, 128))
    places = np.mgrid[16:128:24, 16:128:24].reshape(2, -1).T + rng.uniform(-1, 1, (25, 2))
    squares = [(y - row) ** 2 + (x - column) ** 2 for row, column in places]
    return np.tensordot(rng.uniform(*heights, 25), np.exp(-np.array(squares) / 2 / width**2), 1)


def test_gamma_spots_go_and_stars_stay(rng):
    remover = DDTFDenoiser(outliers="remove")
    hits, stars = spots(rng, 0.6, (300, 3000)), spots(rng, 0.85, (300, 3000))
    assert (remover.fit_transform(rng.normal(hits, 5))).sum() < 0.05 * hits.sum()
    assert (remover.fit_transform(rng.normal(stars, 5))).sum() > 0.98 * stars.sum()
