"""Docstring entries that several estimators share."""

import re
import textwrap
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)

_ENTRIES = {
    "patch_size": """
        patch_size : int, tuple of int or "auto", default="auto"
            The filters' size: 8 for pictures and 4 for volumes, or that of an ``init`` array.
            A patch has at most 1024 pixels.
    """,
    "thresholds": """
        threshold : float, default=2.7
            The hard threshold, in noise standard deviations. Higher is smoother, and 0 returns
            the input.
        learn_threshold : float, default=3.4
            The threshold used in learning, in the same units.
    """,
    "noise": """
        sigma : float, array-like or "auto", default="auto"
            The noise's standard deviation, in the data's units. "auto" estimates it for each
            image and channel, in `transform` too. With ``noise="auto"``, a number means white
            noise of that level. An array that broadcasts to one image is a level for each pixel.
        noise : {"auto", "white", "poisson-gaussian", "correlated", "rician"} or NoiseModel
            The default, "auto", identifies how the level follows brightness and position, the
            spectrum, and what channels share, with a small network that only describes the noise.
            The others name a kind:
            one level (also "gaussian"); photon noise (also "poisson"); one level that
            neighbours share; or magnitude MRI, whose bias in dark areas is removed. A model, from
            `sktframe.noise.identify` or another estimator's ``noise_``, is used as it is.
        gain, offset : float or "auto", default="auto"
            The variance is ``gain * signal + offset``. Beside either, or with "poisson-gaussian",
            ``sigma`` stands for ``offset=sigma**2``.
        noise_covariance : ndarray or "auto", default="auto"
            The autocovariance, of odd sizes, with the variance in its centre. A given ``sigma``,
            ``gain`` or ``offset`` replaces its level.
    """,
    "defects": """
        outliers : {"keep", "remove"}, default="keep"
            What becomes of hot pixels, cosmic rays, and salt and pepper. They are kept by default,
            since a lone bright pixel may be a star or a molecule.
        stripes : {"keep", "remove"}, default="keep"
            What becomes of the offsets of whole rows and columns, as thermal and CMOS sensors have.
            They are kept by default, with a warning if they outweigh the rest of the noise, since
            a scene may have such lines of its own.
    """,
    "channels": """
        channels : {"auto", "joint", "separate"}, default="auto"
            Whether channels share structure, and are restored together. "auto" joins a photograph's
            colours and a spectrum's bands, and keeps stains apart, and the last of four planes.
    """,
    "keep_sources": """
        keep_sources : bool, default=False
            Fit stars and other compact spots by least squares, so that they keep their light.
    """,
    "n_scales": """
        n_scales : int or "auto", default="auto"
            The image is also filtered at half its size, a quarter, and so on, up to 6 scales.
            "auto" takes 3 (2 in volumes) for correlated noise and faint scenes, and otherwise 1.
    """,
    "refine": """
        refine : {None, "wiener", "nonlocal"} or callable
            What follows the hard threshold: nothing, Wiener gains in the same frame, or filtering
            of groups of similar patches. Each is better and slower than the one before. Any
            ``function(image, sigma)`` that removes white noise takes the threshold's place.
        refine_passes : int, default=5
            The number of "nonlocal" passes, up to 100. Time grows in proportion.
    """,
    "model_attributes": """
        noise_ : sktframe.noise.NoiseModel
            The noise seen in `fit`; of several images, that of the one with the median level.
        gain_, offset_ : float
            Where photon noise was named or found: their means over images and channels.
        noise_covariance_ : ndarray
            Where correlated noise was named or found: the mean autocovariance.
    """,
    "warns": """
        Warns
        -----
        RestorationWarning
            If what was removed is not like noise, noise is left, its level is unsure, or strong
            stripes were kept.
    """,
    "learning": """
        init : {"dct", "haar", "framelet"} or ndarray, default="dct"
            The starting frame, or an earlier ``filters_``, which is completed to a full basis.
        max_iter : int or "auto", default="auto"
            Learning iterations: 10, or 1 with ``refine="nonlocal"``; 50 and 10 for volumes; 50
            from "haar" and "framelet". 0 keeps the starting frame.
        tol : float, default=1e-6
            Learning stops when the objective falls by less than this share.
        max_patches : int, "auto" or None, default="auto"
            How many patches to learn from: 20,000 for 8x8 and more for larger ones, or a
            quarter as many where ``max_iter="auto"`` is 1. None takes all that `fit` reads. Their
            pixels may number at most ``2**27``.
        proximal : float, default=0.0
            The weight that ties codes and filters to their previous values. Any positive value
            makes the iterates converge, more slowly.
        random_state : int, Generator, RandomState or None, default=0
            Chooses the patches.
    """,
    "psf": """
        psf : array-like, Field or {"auto", "gaussian", "disk", "motion"}, optional
            The blur, as a convolution kernel centred at ``shape // 2``; see `sktframe.psf`. It is
            normalised to sum 1. None means no blur, which leaves denoising and inpainting; with
            ``sigma=0``, only the holes then change. With the image's channel axis, it is one PSF
            for each channel. A `sktframe.psf.Field` varies across the image. With "auto", `fit`
            estimates one blur of any shape from all its pictures; the other names estimate it
            within that family.
        alpha : float, default=1.0
            Multiplies the recommended regularisation, from 1e-6 to 1e6. Higher is smoother.
    """,
    "restoring": """
        channels : {"auto", "joint", "separate"}, default="auto"
            Whether channels are restored together, as in `DDTFDenoiser`.
        bounds : pair of float or None, optional
            The lowest and highest value of the result, such as ``(0, None)``. With bounds, channels
            are restored one by one. Photon noise implies a floor at no light.
        refine : {None, "wiener", "nonlocal"} or callable, default=None
            Goes on from the result with that prior of the denoisers. "nonlocal", which filters
            groups of similar patches, is better than the result alone, and slower. A
            ``function(image, sigma)`` that removes white noise serves too.
        gamma : float, "auto" or None, default=None
            The blur happened in linear light, and the values were then stored under this curve, as
            a camera's JPEG is under about 2.2. Black must be zero. "auto" chooses between 2.2 and 1
            for each picture, by which fits the PSF.
        boundary : {"unknown", "periodic"}, default="unknown"
            What was blurred in from outside the image. "periodic" suits only simulated data.
        photon_solver : {"richardson-lucy", "own"}, default="richardson-lucy"
            What deblurs a dark image with photon noise. The default is regularised Richardson-Lucy,
            which is better there, and the same for all restorers: of the method's own parameters it
            takes only ``alpha``. "own" keeps this restorer's prior, under the Poisson likelihood.
    """,
    "psf_attribute": """
        psf_ : ndarray or Field
            The normalised PSF; a single 1 if there is none.
        gamma_ : float
            The gamma of the pictures that `fit` saw; 1 for linear values.
        solver_ : str
            The algorithm that the images seen in `fit` get: "nonlocal", "two-level", "ddtf" or
            "richardson-lucy", joined by "+" if they differ. None if stored before release 1.3.
        blur_ : str
            Where the PSF was estimated: what was found, in words.
    """,
    "time_axis": """
        time_axis : int, optional
            The axis of frames in time, counted within one image. The scene may move, change or be
            cut. The frames share one noise, and a ``sigma`` array broadcasts to one frame.
    """,
    "spatial_ndim": """
        spatial_ndim : {2, 3}, default=2
            3 if each image is a volume.
    """,
    "layout": """
        channel_axis : int, optional
            The axis of the channels, counted within one image.
        image_shape : tuple of int, optional
            If given, ``X`` is a table with one flattened image of this shape a row. One entry
            may be -1.
        n_jobs : int, optional
            The number of threads; by default Numba's. The result does not depend on it.
        verbose : bool, default=False
            Show a progress bar.
    """,
    "frame_attributes": """
        filters_ : ndarray of shape (n_filters, *patch_shape)
            Scaled so that a full set generates a tight frame. The constant filter comes first,
            then the others by falling energy.
        components_ : ndarray of shape (n_filters, n_patch_pixels)
            The same filters as orthonormal rows.
        frame_ : sktframe.frames.PatchFrame
            The same as a frame, with ``analysis`` and ``synthesis``.
        objective_ : ndarray of shape (n_iter_,)
            The learning objective after each iteration. It never rises.
        n_iter_ : int
            The number of learning iterations run.
    """,
    "noise_attributes": """
        sigma_ : float
            The typical noise level seen in `fit`, averaged over images. It serves images of fewer
            than 256 pixels, which are too small for an estimate of their own.
    """,
}


def documented(estimator: Estimator) -> Estimator:
    """Replace each ``$name`` line of a class docstring by the shared entry."""

    def expand(match: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(_ENTRIES[match[2]]).strip(), match[1])

    estimator.__doc__ = re.sub(r"^( *)\$(\w+)$", expand, estimator.__doc__ or "", flags=re.M)
    return estimator
