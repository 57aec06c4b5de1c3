import os
import signal

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sktframe import DDTFDenoiser, TwoLevelFrameletRestorer, psf
from sktframe.estimators._run import lazy
from tests.catalogue import ESTIMATORS, blurred
from tests.naive import psnr


@pytest.fixture
def overlapping(monkeypatch):
    """Send small images down the road of large ones."""
    monkeypatch.setattr(lazy, "SAMPLE_PIXELS", 0)


@pytest.mark.parametrize("refine", [None, "wiener"])
@pytest.mark.parametrize("chunks", [((70, 3, 87), (100, 76)), 16, (160, 50)])
def test_chunks_agree_to_rounding(overlapping, noisy, chunks, refine):
    image = noisy * np.linspace(0.5, 1, 176)
    image[60:75, 90:110] = np.nan
    X = da.from_array(image, chunks)
    result = DDTFDenoiser(refine=refine).fit_transform(X)
    assert result.chunks == X.chunks
    assert_allclose(result.compute(), DDTFDenoiser(refine=refine).fit_transform(image), atol=0.02)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_every_estimator(overlapping, name, clean, rng):
    truth = np.tile(clean + 100, (2, 1))[:, :120]
    image = blurred(ESTIMATORS[name], truth) + rng.normal(0, 15, truth.shape)
    estimator = clone(ESTIMATORS[name]).fit(da.from_array(image, 150))
    chunked = estimator.transform(da.from_array(image, 150)).compute()
    # In these, each chunk learns a frame of its own.
    slack = 0.1 if name in ("blur-photons", "DDTFRestorer") else 0.05
    assert psnr(truth, chunked) == pytest.approx(psnr(truth, estimator.transform(image)), abs=slack)


@pytest.mark.parametrize("name", ["photons", "blur-photons"])
def test_photon_counts(overlapping, name, clean, rng):
    truth = clean[:, :100] / 8
    counts = rng.poisson(blurred(ESTIMATORS[name], truth)).astype(float)
    estimator = clone(ESTIMATORS[name]).fit(da.from_array(counts, 100))
    chunked = estimator.transform(da.from_array(counts, 100)).compute()
    assert estimator.gain_ == pytest.approx(1, rel=0.2)
    assert psnr(truth, chunked) == pytest.approx(psnr(truth, estimator.transform(counts)), abs=0.05)


def test_periodic_blur(overlapping, clean, rng):
    image = psf.blur(clean, psf.box(5), "periodic") + rng.normal(0, 2, clean.shape)
    estimator = TwoLevelFrameletRestorer(psf.box(5), boundary="periodic").fit(image)
    chunked = estimator.transform(da.from_array(image, (90, 176))).compute()
    assert psnr(clean, chunked) == pytest.approx(
        estimator.score(image, clean.astype("u1")), abs=0.1
    )


@pytest.mark.parametrize("sample_pixels", [0, 1 << 20])
def test_layouts(monkeypatch, sample_pixels, colour, volume, rng):
    monkeypatch.setattr(lazy, "SAMPLE_PIXELS", sample_pixels)
    stack = np.stack([colour, 3 * colour[::-1]])[:, :70] + rng.normal(0, 9, (2, 70, 128, 3))
    cases = [
        (stack, (1, 40, 64, 2), {"channel_axis": -1}),
        (np.ma.masked_greater(stack[..., 0], 700), (2, 35, 64), {}),
        (volume + rng.normal(0, 9, volume.shape), 20, {"spatial_ndim": 3}),
        (stack[0, ..., 0].astype("i2"), (30, 50), {"image_shape": (8, 16)}),
    ]
    for X, chunks, layout in cases[: 4 if sample_pixels else 3]:
        estimator = DDTFDenoiser(**layout).fit(X)
        expected, result = estimator.transform(X), estimator.transform(da.from_array(X, chunks))
        assert result.dtype == expected.dtype
        assert_array_equal(np.ma.getmaskarray(result.compute()), np.ma.getmaskarray(expected))
        assert np.abs(result.compute() - expected).mean() < 1e-3


def test_fit_reads_few_blocks_and_transform_none():
    read = []

    def make_block(block, block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(0, 5, block.shape)

    for shape, chunks in [((20_000, 20_000), 400), ((90_000, 8, 8), (100, 8, 8))]:
        X = da.zeros(shape, chunks=chunks).map_blocks(make_block, meta=np.empty(0))
        estimator = DDTFDenoiser().fit(X)
        assert 0 < len(read) <= 64
        assert estimator.sigma_ == pytest.approx(5, rel=0.05)
        read.clear()
        assert estimator.transform(X).shape == shape and not read


@pytest.mark.slow
def test_a_cluster_survives_a_lost_worker(overlapping, noisy, tmp_path):
    marker, parent = tmp_path / "lost", os.getpid()

    def lose_a_worker_once(block, block_id=None):
        if block_id == (1, 1) and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    estimator = DDTFDenoiser(refine="wiener").fit(noisy)
    result = estimator.transform(da.from_array(noisy, 60)).map_blocks(
        lose_a_worker_once, meta=noisy
    )
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **settings) as cluster,
        Client(cluster),
    ):
        assert_allclose(result.compute(), estimator.transform(noisy), atol=2e-3)
    assert marker.exists()


@pytest.mark.parametrize("shape", [(60, 60), (1100, 1100)])
def test_a_lazy_image_of_holes_is_refused(noisy, shape):
    holes = da.full(shape, np.nan, chunks=50)
    with pytest.raises(ValueError, match="nothing to fill"):
        TwoLevelFrameletRestorer().fit(noisy).transform(holes)[:5, :5].compute()


def test_an_empty_chunk_of_a_constant_image_gets_the_constant(overlapping):
    image = np.full((40, 200), 1000.0)
    image[:, 40:] = np.nan
    result = TwoLevelFrameletRestorer().fit_transform(da.from_array(image, 40))
    assert_array_equal(result.compute(), 1000)
