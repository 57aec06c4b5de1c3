"""The commands, and their estimators' parameters as options."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """A command that takes images."""

    summary: str
    options: tuple[str, ...]
    examples: tuple[str, ...]


# Each parameter's placeholder and help. A flag has no placeholder.
OPTIONS = {
    "sigma": (
        "S",
        "the noise's standard deviation in the file's units, one a channel, or an image (auto)",
    ),
    "threshold": ("T", "in noise deviations (2.7); higher is smoother"),
    "refine": (
        "HOW",
        "the prior: none, wiener or nonlocal, each better and slower (denoise: nonlocal; "
        "despeckle: wiener; the others: none)",
    ),
    "refine_passes": ("N", "the number of nonlocal passes (denoise: 2; the others: 5)"),
    "noise": (
        "KIND",
        "auto (the default), white or gaussian, poisson-gaussian or poisson, correlated, rician"
        "; in denoise also mosaic, or one such as mosaic+poisson",
    ),
    "outliers": ("HOW", "keep or remove hot pixels, cosmic rays, and salt and pepper (keep)"),
    "stripes": ("HOW", "keep or remove the offsets of whole rows and columns (keep)"),
    "channels": ("HOW", "joint or separate; auto joins colours and bands, and keeps stains apart"),
    "keep_sources": (None, "let stars and other compact spots keep their light (on)"),
    "n_scales": ("N", "how many scales are filtered (auto)"),
    "gain": ("G", "photon noise has variance G * signal + B (auto)"),
    "offset": ("B", "see --gain (auto)"),
    "noise_covariance": ("FILE", "the autocovariance of correlated noise (auto)"),
    "n_filters": ("N", "how many filters the reduced frame keeps (auto)"),
    "looks": ("L", "the equivalent number of looks (auto)"),
    "scale": ("KIND", "intensity, amplitude or db (despeckle: auto)"),
    "correlation": ("FILE", "the speckle's autocorrelation, or none (auto)"),
    "debias": (None, "preserve the mean intensity (on)"),
    "tail_correction": (None, "remove dark pits and keep point targets (on)"),
    "psf": (
        "PSF",
        "estimated (auto, gaussian, disk or motion); given (gaussian:1.6, disk:3, motion:15:30, "
        "box:9, an image, .npy or table); points:FILE; or widefield:NA:WAVELENGTH:VOXEL, "
        "confocal likewise",
    ),
    "alpha": ("A", "multiplies the regularisation (1); higher is smoother"),
    "gamma": (
        "G",
        "the curve of the stored values: a number, none or auto (deblur: auto for 8 bits)",
    ),
    "boundary": ("KIND", "unknown (the default), or periodic for simulated data"),
    "photon_solver": ("KIND", "for dark photon counts: richardson-lucy (the default), or own"),
    "nonlocal_operator": ("KIND", "mean (the default), reflection or none"),
    "n_levels": ("N", "framelet levels (2)"),
    "n_neighbors": ("N", "neighbours in a group (auto)"),
    "search_radius": ("N", "how far away neighbours may be (10)"),
    "n_rounds": ("N", "how often groups are found (2)"),
    "regularizer": ("KIND", "two-level (the default), dhf+dct, dct or tv"),
    "bounds": ("LOW,HIGH", "limits on the result, such as 0,none"),
    "n_steps": ("N", "the number of thresholds of the ddtf method (20)"),
    "patch_size": ("N", "the filters' side, or one for each axis such as 4,8,8 (auto)"),
    "init": ("KIND", "the starting frame: dct (the default), haar or framelet"),
    "learn_threshold": ("T", "the threshold in learning (3.4)"),
    "max_iter": ("N", "the most iterations"),
    "tol": ("X", "stop when an iteration changes less than this share"),
    "max_patches": ("N", "how many patches to learn from (auto)"),
    "proximal": ("X", "ties each learning step to the last (0)"),
    "random_state": ("N", "chooses the patches (0)"),
    "n_jobs": ("N", "the number of threads (all)"),
}
_EVERY = ("patch_size", "init", "max_iter", "tol", "random_state", "n_jobs")
_FRAME = ("threshold", "refine", "refine_passes", "learn_threshold", "max_patches", "proximal")
_MODEL = ("sigma", "noise", "gain", "offset", "noise_covariance")
_NOISE = (*_MODEL, "outliers", "stripes", "channels", "keep_sources", "n_scales", "n_filters")
_SPECKLE = ("looks", "scale", "correlation", "debias", "tail_correction")
_RESTORING = (
    "psf", *_MODEL, "alpha", "channels", "bounds", "refine", "gamma", "boundary",
    "nonlocal_operator", "n_levels", "n_neighbors", "search_radius", "n_rounds", "regularizer",
    "n_steps", "photon_solver", *_EVERY,
)  # fmt: skip

COMMANDS = {
    "denoise": Command(
        "Remove noise.",
        (*_NOISE, *_FRAME, *_EVERY),
        (
            "photo.png clean.png --report report.png",
            "large.tif preview.tif --refine none",
            "stack.tif clean.tif --volume --outliers remove",
            "movie.tif clean.tif --time",
            "*.tif cleaned/ --frame frame.npz",
        ),
    ),
    "deblur": Command(
        "Undo blur. Without --psf, it is estimated from each file.",
        _RESTORING,
        (
            "shaken.jpg sharp.png",
            "soft.png sharp.png --psf disk --save-psf psf.tif",
            "stack.tif sharp.tif --volume --psf points:beads.tif",
            "stack.tif sharp.tif --volume --psf widefield:1.4:0.52:0.2,0.1,0.1",
        ),
    ),
    "inpaint": Command(
        "Fill in masked, NaN or nodata pixels. The others change only if noise is stated.",
        _RESTORING,
        ("scratched.png mended.png --mask scratches.png", "traces.npy filled.npy --volume"),
    ),
    "despeckle": Command(
        "Remove speckle from radar and ultrasound.",
        (*_SPECKLE, *_FRAME, *_EVERY),
        (
            "scene.tif smooth.tif --scale db",
            "slc.npy smooth.npy --scale amplitude --looks 1",
            "2024-*.tif smooth/ --dates",
        ),
    ),
    "learn": Command(
        "Learn a frame from noisy images, for --frame and sktframe.load.",
        (*_NOISE, *_SPECKLE, *_FRAME, *_EVERY),
        ("*.tif frame.npz --patch-size 8",),
    ),
}
