"""Record this release's stored formats: ``python -m tests.stored.record``.

Run it once for each new format number. The folders of earlier formats never change.
"""

import pickle
from pathlib import Path

import numpy as np
from skimage.data import camera

import sktframe
from sktframe.estimators.base import FORMAT

KERNEL = np.array([[1, 2, 0], [0, 4, 1]]) / 8
ESTIMATORS = {
    "ddtf": sktframe.DDTFDenoiser(4, noise="poisson-gaussian", refine="wiener"),
    "reduced": sktframe.ReducedDDTFDenoiser(4, n_filters=9, noise="correlated", refine="nonlocal"),
    "speckle": sktframe.LogSpeckleDenoiser(patch_size=4, scale="amplitude", nodata=0),
    "nonlocal": sktframe.NonlocalFrameDeblur(KERNEL),
    "two-level": sktframe.TwoLevelFrameletRestorer(KERNEL, bounds=(0, None)),
    "ddtf-restorer": sktframe.DDTFRestorer(KERNEL, patch_size=4),
}

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT}"
    folder.mkdir()
    clean = sktframe.psf.blur(camera()[100:148, 200:248], KERNEL) + 50
    arrays = {"input": np.float32(np.random.default_rng(0).poisson(clean))}
    for name, estimator in ESTIMATORS.items():
        arrays[name] = estimator.fit(arrays["input"]).transform(arrays["input"])
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(estimator, protocol=4))
        sktframe.save(estimator, folder / f"{name}.npz")
    np.savez_compressed(folder / "recorded.npz", **arrays)
