"""The parameters of the stored estimators, spelled out so that no change of a default moves them.

A new format adds its entry to `DEFAULTS`. The entries of earlier formats never change.
"""

from tests.stored.record import CORRELATION, KERNEL

# fmt: off
_LAYOUT_1 = {"channel_axis": None, "image_shape": None, "n_jobs": None, "verbose": False}
_FRAME_1 = {"patch_size": "auto", "init": "dct", "random_state": 0, "spatial_ndim": 2}
_DENOISER_1 = _LAYOUT_1 | _FRAME_1 | {
    "threshold": 2.7, "learn_threshold": 3.4, "refine_passes": 5, "max_iter": "auto", "tol": 1e-6,
    "max_patches": "auto", "proximal": 0.0,
}
_DDTF_1 = _DENOISER_1 | {
    "sigma": "auto", "noise": "white", "gain": "auto", "offset": "auto",
    "noise_covariance": "auto", "refine": None,
}
_RESTORER_1 = _LAYOUT_1 | {"psf": None, "alpha": 1.0, "sigma": "auto", "boundary": "unknown"}

DEFAULTS = {
    1: {
        "DDTFDenoiser": _DDTF_1,
        "ReducedDDTFDenoiser": _DDTF_1 | {"n_filters": "auto"},
        "LogSpeckleDenoiser": _DENOISER_1 | {
            "looks": "auto", "scale": "intensity", "nodata": None, "correlation": "auto",
            "debias": True, "tail_correction": True, "refine": "wiener",
        },
        "NonlocalFrameDeblur": _RESTORER_1 | {
            "nonlocal_operator": "mean", "n_levels": 2, "n_neighbors": "auto", "search_radius": 10,
            "n_rounds": 2, "max_iter": 13,
        },
        "TwoLevelFrameletRestorer": _RESTORER_1 | {
            "regularizer": "two-level", "bounds": None, "max_iter": 30, "tol": 1e-4,
        },
        "DDTFRestorer": _RESTORER_1 | _FRAME_1 | {"max_iter": 2, "n_steps": 20},
    },
}

_RESTORER_2 = {
    "noise": "auto", "gain": "auto", "offset": "auto", "noise_covariance": "auto", "bounds": None,
    "refine": None,
}
_NEW_IN_2 = {
    "NonlocalFrameDeblur": _RESTORER_2 | {"max_iter": "auto"},
    "TwoLevelFrameletRestorer": _RESTORER_2,
    "DDTFRestorer": _RESTORER_2,
    "LogSpeckleDenoiser": {"time_axis": None},
    "DDTFDenoiser": {"noise": "auto", "outliers": "keep", "n_scales": "auto"},
    "ReducedDDTFDenoiser": {"noise": "auto", "outliers": "keep", "n_scales": "auto"},
}
DEFAULTS[2] = {name: settings | _NEW_IN_2.get(name, {}) for name, settings in DEFAULTS[1].items()}
_DENOISERS = "DDTFDenoiser", "ReducedDDTFDenoiser"
_RESTORERS = "NonlocalFrameDeblur", "TwoLevelFrameletRestorer", "DDTFRestorer"
_NEW_IN_3 = {name: {"stripes": "keep", "time_axis": None} for name in _DENOISERS}
_NEW_IN_3 |= {name: {"photon_solver": "richardson-lucy", "gamma": None} for name in _RESTORERS}
DEFAULTS[3] = {name: settings | _NEW_IN_3.get(name, {}) for name, settings in DEFAULTS[2].items()}
_NEW_IN_4 = {name: {"channels": "auto"} for name in (*_DENOISERS, *_RESTORERS)}
_NEW_IN_4 |= {name: {"channels": "auto", "keep_sources": False} for name in _DENOISERS}
_NEW_IN_4["DDTFRestorer"]["time_axis"] = None
DEFAULTS[4] = {name: settings | _NEW_IN_4.get(name, {}) for name, settings in DEFAULTS[3].items()}

# For each parameter that some format lacks, the value that behaves as that format did.
BEFORE_IT_EXISTED = {
    "outliers": "keep", "stripes": "keep", "n_scales": 1, "time_axis": None, "noise": "white",
    "gain": "auto", "offset": "auto", "noise_covariance": "auto", "bounds": None, "refine": None,
    "photon_solver": "richardson-lucy", "gamma": None, "channels": "joint", "keep_sources": False,
}

# What each case sets. The others have all defaults.
_PHOTONS = {"patch_size": 4, "noise": "poisson-gaussian"}
GIVEN = {
    "ddtf": _PHOTONS | {"refine": "wiener"},
    "reduced": {"patch_size": 4, "n_filters": 9, "noise": "correlated", "refine": "nonlocal"},
    "speckle": {"patch_size": 4, "scale": "amplitude", "nodata": 0},
    "nonlocal": {"psf": KERNEL},
    "two-level": {"psf": KERNEL, "bounds": (0, None)},
    "ddtf-restorer": {"psf": KERNEL, "patch_size": 4},
    "colour": {"patch_size": 4, "channel_axis": -1},
    "given-sigma": {"patch_size": 4, "sigma": 12.0},
    "given-gain": _PHOTONS | {"gain": 1.0, "offset": 0.0},
    "given-gain-and-sigma": _PHOTONS | {"gain": 1.0, "sigma": 2.0},
    "given-offset-and-sigma": _PHOTONS | {"offset": 0.0, "sigma": 30.0},
    "given-covariance": {
        "patch_size": 4, "noise": "correlated", "noise_covariance": 144 * CORRELATION,
    },
}
# fmt: on
