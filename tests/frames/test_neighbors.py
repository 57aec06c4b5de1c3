import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktframe.frames import LinearFramelet, TightNonlocalFrame
from sktframe.frames.levels import FrameletLevels
from sktframe.frames.neighbors import CROSS_RADIUS, find_groups
from tests.naive import patch_distances


def test_compiled_levels_match_the_framelet_and_its_adjoint(rng):
    image = rng.random((13, 18))
    levels, frame = FrameletLevels(image.shape, 3), LinearFramelet(3)
    bands = np.empty((3, 13, 18, 8), np.float32)
    levels.analyse(image, bands)
    expected = frame.analysis(image)
    assert_allclose(np.moveaxis(bands, -1, 1).reshape(24, 13, 18), expected[1:], atol=1e-6)
    expected[0] = 0
    assert_allclose(levels.synthesise(bands), frame.synthesis(expected), atol=1e-6)


@pytest.mark.parametrize("level", [0, 1])
def test_neighbours_match_brute_force(level, rng):
    guides = list(rng.random((2, 43, 19), np.float32))
    members = find_groups(guides, 5, 4, weighted=False, n_across=3)[0].reshape(2, 43, 19, -1)
    for y, x in [(0, 0), (5, 16), (42, 18), (19, 7), (20, 7), (39, 3), (41, 3)]:
        levels, rows, columns = np.unravel_index(members[level, y, x], (2, 43, 19))
        assert (levels[0], rows[0], columns[0]) == (level, y, x)
        for other, radius, count in [(level, 4, 6), (1 - level, CROSS_RADIUS, 3)]:
            steps = 2**level, 2**other
            distances = patch_distances(guides[level], guides[other], *steps, y, x, radius)
            places = zip(rows[levels == other], columns[levels == other], strict=True)
            found = [distances[place] for place in places]
            assert_allclose(found, sorted(distances.values())[:count], rtol=1e-3)


def test_a_partition_reflects_in_each_groups_mean(rng):
    image, labels = rng.random((6, 7)), rng.integers(0, 3, (6, 7))
    local, linked = np.split(TightNonlocalFrame(labels).analysis(image), 2)
    own = local[4][labels == 1]
    assert_allclose(linked[4][labels == 1], 2 * own.mean() - own)
