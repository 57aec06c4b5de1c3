"""Whoever measures or restores a part of an image is told where that part lies.

Each pixel of the test images holds its own index, so the values say where they came from.
"""

import math

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sktframe import TwoLevelFrameletRestorer
from sktframe._core.tiles import Sample, TileBounds
from sktframe.cli import job, main, restoring
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.estimators._base.method import Tiling
from sktframe.estimators._run import lazy
from sktframe.estimators._run.tiler import Tiler
from sktframe.io import streaming
from sktframe.preprocessing.state import ImageState

LARGEST_HALO, USUAL_HALO = 7, 3
LARGE = (1101, 1003)  # Surveyed in windows.


def numbered(shape):
    return np.arange(math.prod(shape), dtype="f4").reshape(shape)


class Witness(ImageEstimator):
    """Checks every place that it is given, and adds 1 to the image."""

    restored, measured = [], []

    def __init__(self, wraps=False, blank=False, spatial_ndim=2, channel_axis=None, n_jobs=None):
        self.wraps, self.blank, self.spatial_ndim = wraps, blank, spatial_ndim
        self.channel_axis, self.n_jobs = channel_axis, n_jobs
        self.image_shape, self.verbose = None, False

    def _assert_placed(self, values, tile):
        assert values.shape[1:] == tile.shape
        assert_array_equal(values[0], numbered(tile.image_shape)[tile.region])

    def _fit(self, batch):
        self.filters_, self.sigma_ = np.ones((1, 1, 1)), 1.0
        self.noise_ = "no noise"

    def _measure(self, sample):
        for window, tile in sample:
            self._assert_placed(window, tile)
        self.measured.append(sample.tiles)
        return ImageState(None, [], self.blank)

    def _restore(self, values, state, tile):
        self._assert_placed(values, tile)
        self.restored.append(tile)
        return values + 1

    def _halo(self, state):
        return (LARGEST_HALO if state is None else USUAL_HALO,) * self.spatial_ndim

    def _tiling(self):
        return Tiling(self._halo, pixels=1, wraps=self.wraps)

    def _blind_scores(self, samples, of_noise):
        return [float(self._measure(sample).is_blank) for sample in samples]


@pytest.fixture(autouse=True)
def fresh_records(monkeypatch):
    monkeypatch.setattr(Witness, "restored", [])
    monkeypatch.setattr(Witness, "measured", [])


def origins(axis):
    return sorted({tile.origin[axis] for tile in Witness.restored})


def test_a_place_gives_its_region():
    inside = TileBounds((1, 2), (2, 3), (4, 5))
    assert inside.region == (slice(1, 3), slice(2, 5)) and not inside.is_whole
    assert TileBounds.whole((4, 5)).is_whole and not TileBounds((0, 0), (4, 4), (4, 5)).is_whole
    wrapped = TileBounds((-1, 4), (2, 2), (4, 5))
    assert wrapped.cut(numbered((2, 4, 5)))[0].tolist() == [[19, 15], [4, 0]]


def test_a_small_image_is_whole():
    Witness().fit_transform(numbered((30, 41)))
    assert Witness.restored == Witness.measured[0] == [TileBounds.whole((30, 41))]


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("blank", [False, True])
def test_tiles_in_memory_get_the_halo_of_their_state(wraps, blank):
    image, halo = numbered((402, 301)), LARGEST_HALO if blank else USUAL_HALO
    assert_array_equal(Witness(wraps, blank).fit_transform(image), image + 1)
    assert origins(0) == [-halo if wraps else 0, 201 - halo]
    assert Witness.measured[1:] == ([[tile] for tile in Witness.restored] if blank else [])


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((60, 51), 17),
        ((60, 51), ((31, 1, 2, 26), (9, 42))),
        ((60, 51), (3, 5)),
        ((60, 5), (20, 2)),
        ((9, 5), 2),
        ((700, 301), ((233, 467), -1)),  # Chunks of several tiles.
        ((21, 30, 19), (8, 4, 19)),
    ],
)
def test_dask_chunks(monkeypatch, shape, chunks, wraps):
    monkeypatch.setattr(lazy, "SAMPLE_PIXELS", 0)
    X = da.from_array(numbered(shape), chunks)
    result = Witness(wraps, spatial_ndim=len(shape)).fit_transform(X)
    assert result.chunks == X.chunks
    assert_array_equal(result.compute(), numbered(shape) + 1)
    assert {tile.image_shape for tile in Witness.restored} == {shape}


def test_a_slice_of_a_lazy_result_keeps_its_place_and_the_halo_that_it_needs():
    result = Witness().fit_transform(da.from_array(numbered(LARGE), 201))
    assert_array_equal(result[410:420, 610:620].compute(), numbered(LARGE)[410:420, 610:620] + 1)
    assert Witness.restored == [TileBounds((402 - USUAL_HALO, 603 - USUAL_HALO), (207, 207), LARGE)]


def test_survey_windows_are_the_same_in_memory_under_dask_and_in_scoring():
    image, witness = numbered(LARGE), Witness().fit(numbered(LARGE))
    witness.transform(image)
    witness.transform(da.from_array(image, 500)).compute()
    witness.score(image)
    assert len(Witness.measured[0]) == 16
    assert Witness.measured == [Witness.measured[0]] * 3


def test_pooled_planes_keep_their_places():
    samples = [Sample.of(numbered((2, 3, 4))), Sample.of(numbered((1, 5, 6)))]
    pooled = Sample.pooled(samples)
    assert [window.shape for window in pooled.windows] == [(1, 3, 4), (1, 3, 4), (1, 5, 6)]
    assert [tile.image_shape for tile in pooled.tiles] == [(3, 4), (3, 4), (5, 6)]


def test_a_window_that_was_searched_for_has_its_place():
    image = np.full((1, *LARGE), np.nan, "f4")
    image[0, -1, -1] = 1
    sample = Tiler(TwoLevelFrameletRestorer(), None).sampling.read(image)
    assert len(sample.tiles) == 17 and sample.windows[-1][0, -1, -1] == 1
    for window, tile in sample:
        assert_array_equal(window, tile.cut(image))


def test_a_part_may_be_restored_without_its_halo():
    image, core = numbered((1, *LARGE)), np.s_[300:700, 10:280]
    tiler = Tiler(Witness(channel_axis=0), None)
    state = tiler.measure_and_check(tiler.sampling.read(image))
    restored = tiler.restore_chunk(image, state, TileBounds.whole(LARGE), core)
    assert_array_equal(restored, image[:, *core] + 1)
    assert len(Witness.restored) > 1


def test_streamed_files(monkeypatch, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", numbered(LARGE), tile=(256, 256))
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
    monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    monkeypatch.setattr(job, "build_estimator", lambda request, volume: Witness(channel_axis=0))
    assert main(["denoise", str(tmp_path / "in.tif"), str(tmp_path / "out.npy")]) == 0
    assert_array_equal(np.load(tmp_path / "out.npy"), numbered(LARGE) + 1)
    assert len(origins(0)) > 2 and len(origins(1)) > 2
    assert {tile.image_shape for tile in Witness.restored} == {LARGE}
