"""Bringing what earlier releases stored up to date. Pickles and ``.npz`` files both come here."""

from typing import Any

import numpy as np

from sktframe.noise.models import NoiseModel

FORMAT = 4  # Raise it when older code could misread what is stored.
FORMAT_KEY = "_sktframe_format"

# For each parameter that some format lacks, the value that behaves as that format did.
OLD_VALUES: dict[str, Any] = {
    # Since format 2.
    "noise": "white",
    "gain": "auto",
    "offset": "auto",
    "noise_covariance": "auto",
    "bounds": None,
    "refine": None,
    "outliers": "keep",
    "n_scales": 1,
    "time_axis": None,
    # Since format 3.
    "stripes": "keep",
    "gamma": None,
    "photon_solver": "richardson-lucy",
    # Since format 4.
    "channels": "joint",
    "keep_sources": False,
}


def check_format(found: int) -> None:
    """Refuse data stored by a newer release."""
    if found > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {found}, but this release of sktframe knows "
            f"formats up to {FORMAT}: upgrade sktframe."
        )


def migrated(stored: dict[str, Any], parameters: set[str]) -> dict[str, Any]:
    """Return the state of an estimator, fitted or not, whose class now has these parameters."""
    state = dict(stored)
    check_format(version := state.pop(FORMAT_KEY, FORMAT))
    if version < FORMAT:
        state = {name: value for name, value in OLD_VALUES.items() if name in parameters} | state
    if version < 2 and "n_neighbors" in parameters:
        # What n_neighbors="auto" meant, and the shorter steps for which its max_iter was chosen.
        state["_stored_pace"] = 12, 0.5
    if "sigma_" not in state:
        return state
    if version < 2 and "noise" in parameters:
        state["noise_"] = _noise_of_format_1(state)
    if version < 3 and "psf" in parameters:
        state["gamma_"] = 1.0
    elif version < 3 and "noise" in parameters:
        state["_row_model"] = None
    if version < 4 and "psf" in parameters:
        state["solver_"] = None
    if version < 4 and "scale" in parameters:
        state["scale_"] = state["scale"]
    return state


def _noise_of_format_1(state: dict[str, Any]) -> NoiseModel:
    sigma = np.array([state["sigma_"]], np.float64)
    if gain := state.get("gain_"):
        centre = (sigma * sigma - state["offset_"]) / gain
        return NoiseModel.photons(gain, state["offset_"], centre)
    return NoiseModel.gaussian(sigma, state.get("_correlation"))


def noise_model(
    sigma: Any, correlation: Any = None, gain: Any = None, offset: Any = 0
) -> NoiseModel:
    """Return the model that the fields of a retired noise class describe."""
    if gain is None:
        return NoiseModel.gaussian(sigma, correlation)
    return NoiseModel.photons(gain, offset, np.zeros(np.size(sigma)))


RETIRED_NOISE_CLASSES = "GaussianNoise", "PoissonGaussianNoise"


class RetiredNoise:
    """What pickle builds for a retired noise class. It becomes a `NoiseModel` with its state."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(noise_model(**state)))
        self.__class__ = NoiseModel  # type: ignore[assignment]
