"""Record this release's stored formats: ``python -m tests.stored.record``.

Run it for each new format number, and after adding a case. It writes only what the folder of the
present format lacks: a file that is there never changes.
"""

import pickle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter
from skimage.data import astronaut, camera
from sklearn.base import clone

import sktframe
from sktframe import DDTFDenoiser, ReducedDDTFDenoiser
from sktframe._migrations import FORMAT
from sktframe.noise import NoiseModel, Speckle

KERNEL = np.array([[1, 2, 0], [0, 4, 1]]) / 8
CORRELATION = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])  # Of a 2x2 mean.
PHOTONS = "poisson-gaussian"


class Case(NamedTuple):
    """An estimator, and the names of its image and of the clean one."""

    estimator: Any
    image: str = "input"
    clean: str = "blurred"


FITTED = {
    "ddtf": Case(DDTFDenoiser(4, noise=PHOTONS, refine="wiener")),
    "reduced": Case(ReducedDDTFDenoiser(4, n_filters=9, noise="correlated", refine="nonlocal")),
    "speckle": Case(sktframe.LogSpeckleDenoiser(patch_size=4, scale="amplitude", nodata=0)),
    "nonlocal": Case(sktframe.NonlocalFrameDeblur(KERNEL), clean="sharp"),
    "two-level": Case(sktframe.TwoLevelFrameletRestorer(KERNEL, bounds=(0, None)), clean="sharp"),
    "ddtf-restorer": Case(sktframe.DDTFRestorer(KERNEL, patch_size=4), clean="sharp"),
    "default": Case(DDTFDenoiser()),
    "default-reduced": Case(ReducedDDTFDenoiser()),
    "colour": Case(DDTFDenoiser(4, channel_axis=-1), "colour-input", "colour-clean"),
    "given-sigma": Case(DDTFDenoiser(4, sigma=12.0)),
    "given-gain": Case(DDTFDenoiser(4, noise=PHOTONS, gain=1.0, offset=0.0)),
    "given-gain-and-sigma": Case(DDTFDenoiser(4, noise=PHOTONS, gain=1.0, sigma=2.0)),
    "given-offset-and-sigma": Case(DDTFDenoiser(4, noise=PHOTONS, offset=0.0, sigma=30.0)),
    "given-covariance": Case(
        DDTFDenoiser(4, noise="correlated", noise_covariance=144 * CORRELATION), "coarse-input"
    ),
}
UNFITTED = {
    "unfitted-ddtf": Case(DDTFDenoiser()),
    "unfitted-reduced": Case(ReducedDDTFDenoiser()),
    "unfitted-speckle": Case(sktframe.LogSpeckleDenoiser()),
    "unfitted-nonlocal": Case(sktframe.NonlocalFrameDeblur()),
    "unfitted-two-level": Case(sktframe.TwoLevelFrameletRestorer()),
    "unfitted-ddtf-restorer": Case(sktframe.DDTFRestorer()),
}
NOISE_MODELS = {
    "noise-gaussian": NoiseModel.gaussian(12.0, CORRELATION),
    "noise-poisson-gaussian": NoiseModel.photons(2.0, 9.0),
    "noise-speckle": Speckle(np.array([4.0]), CORRELATION),
}


def folder_of(version: int) -> Path:
    return Path(__file__).parent / f"format{version}"


def recorded_arrays(version: int) -> dict[str, np.ndarray]:
    """Return the images and results of all recordings of one format."""
    arrays = {}
    for path in folder_of(version).glob("recorded*.npz"):
        with np.load(path) as file:
            arrays.update(file)
    return arrays


def crops(image: np.ndarray) -> list[np.ndarray]:
    """Cut images too small to be measured, which therefore get the noise that `fit` saw."""
    return [image[top : top + 12, left : left + 12] for top in (0, 18, 36) for left in (0, 18, 36)]


def noise_results(model: Any, image: np.ndarray) -> np.ndarray:
    """Return what each public method of a noise model gives."""
    values = image[None, :12, :12].astype(np.float64)
    white = np.cos(np.arange(values.size) ** 2).reshape(values.shape)
    results = [model.simulate(values, white)]
    if not isinstance(model, Speckle):
        results += [model.stabilize(values, np.array([100.0])), model.apply(values, white)]
    return np.array(results)


def _images() -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    sharp, colour = camera()[100:148, 200:248], astronaut()[80:128, 190:238]
    blurred = sktframe.psf.blur(sharp, KERNEL) + 50
    images = {
        "sharp": sharp + 50.0,
        "blurred": blurred,
        "input": rng.poisson(blurred),
        "coarse-input": blurred + uniform_filter(rng.normal(0, 24, blurred.shape), 2, mode="wrap"),
        "colour-clean": colour,
        "colour-input": np.rint(colour + rng.normal(0, 12, colour.shape)),
    }
    return {name: np.float32(image) for name, image in images.items()}


def _pickled(value: Any, path: Path) -> Any:
    """Return what the file holds, after writing ``value`` to it if it is not there."""
    if not path.exists():
        path.write_bytes(pickle.dumps(value, protocol=4))
    return pickle.loads(path.read_bytes())


def record() -> None:
    folder = folder_of(FORMAT)
    folder.mkdir(exist_ok=True)
    earlier = recorded_arrays(FORMAT)
    arrays = _images() | earlier
    for name, case in FITTED.items():
        image = arrays[case.image]
        estimator = _pickled(clone(case.estimator).fit(image), folder / f"{name}.pkl")
        if not (folder / f"{name}.npz").exists():
            sktframe.save(estimator, folder / f"{name}.npz")
        arrays[name] = estimator.transform(image)
        arrays[f"{name}-crops"] = np.array(estimator.transform(crops(image)))
    for name, case in UNFITTED.items():
        estimator = _pickled(case.estimator, folder / f"{name}.pkl")
        arrays[name] = estimator.fit_transform(arrays[case.image])
    for name, model in NOISE_MODELS.items():
        arrays[name] = noise_results(_pickled(model, folder / f"{name}.pkl"), arrays["input"])
    if new := {name: array for name, array in arrays.items() if name not in earlier}:
        number = len(list(folder.glob("recorded*.npz"))) + 1
        np.savez_compressed(folder / f"recorded{f'-{number}' if earlier else ''}.npz", **new)


if __name__ == "__main__":
    record()
