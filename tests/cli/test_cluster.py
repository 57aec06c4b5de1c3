"""``--scheduler``, on a cluster of this machine's own."""

import os
import signal

import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from skimage import data

from sktframe._core.tiles import tile_regions
from sktframe.cli.images import Images
from sktframe.estimators._run.tiler import Tiler
from sktframe.io import read, streaming, write


@pytest.mark.slow
def test_zarr_is_restored_though_a_worker_is_killed(sktframe, rng, monkeypatch):
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 100)
    write("a.zarr", rng.normal(data.camera(), 20).astype("f4"))
    sktframe("denoise a.zarr here.zarr --refine none")
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 128**2))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        put, calls, workers = Images.put, [], list(client.run(os.getpid).values())

        def put_and_kill(*arguments):
            calls.append(put(*arguments))
            if len(calls) == 4:
                os.kill(workers[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        monkeypatch.setattr(Images, "put", put_and_kill)
        sktframe(f"denoise a.zarr there.zarr --refine none --scheduler {cluster.scheduler_address}")
        assert len(calls) == 16 and workers[0] not in client.run(os.getpid).values()
    assert zarr.open("there.zarr/0").dtype == np.float32
    assert_allclose(read("there.zarr").data, read("here.zarr").data, atol=0.05)


def test_an_address_that_is_none_is_named(refusal, grey):
    write("a.npy", grey)
    assert "no scheduler" in refusal("denoise a.npy b.npy --scheduler nonsense://here")
