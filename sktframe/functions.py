"""One call for each task. Each runs an estimator, with defaults that are chosen for the picture."""

from typing import Any

import numpy as np

from sktframe._core.containers import labelled_like, laid_over
from sktframe._core.images import as_numbers, guess_channel_axis, with_nan
from sktframe._core.layout import Layout
from sktframe._core.typing import Shape
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.estimators.choosing import configured, denoiser_for_sharp, usual_gamma


def _estimator(task: str, method: str, image: Any, **given: Any) -> ImageEstimator:
    """Return the estimator for a call. None for ``spatial_ndim`` or ``time_axis`` says nothing."""
    for name in ("spatial_ndim", "time_axis"):
        if given.get(name) is None:
            given.pop(name, None)
    given["channel_axis"] = _channel_axis(image, given, task != "deblur")
    return configured(task, method, given)


def _denoised(estimator: Any, image: Any, return_std: bool) -> Any:
    if return_std is False:
        return estimator.fit_transform(image)
    return estimator.fit(image).transform(image, return_std)


def _is_list(image: Any) -> bool:
    """Say whether this is a list of images, and not one image that is spelled as nested lists."""
    return isinstance(image, list | tuple) and len(image) > 0 and getattr(image[0], "ndim", 0) > 1


def _first(image: Any) -> Any:
    return as_numbers(image[0] if _is_list(image) else image, "image")


def _channel_axis(image: Any, settings: dict[str, Any], takes_time: bool) -> int | None:
    """Resolve ``channel_axis="auto"``, or say which keyword the array needs."""
    if not isinstance(given := settings["channel_axis"], str):
        return given
    if given != "auto":
        raise ValueError("channel_axis must be an integer, None or 'auto'.")
    shape = _first(image).shape if settings.get("image_shape") is None else settings["image_shape"]
    has_time = settings.get("time_axis") is not None
    axis = guess_channel_axis(shape, settings.get("spatial_ndim", 2) + has_time)
    if axis is None and len(shape) > 2 and not has_time and "spatial_ndim" not in settings:
        dates = "time_axis for frames or dates of one scene, " * takes_time
        raise ValueError(
            f"image has shape {shape}, so say what its axes are: pass channel_axis for the colours "
            f"or bands of one picture, {dates}spatial_ndim=3 for a volume, or spatial_ndim=2 for a "
            "stack of separate pictures."
        )
    return axis


def denoise(
    image: Any,
    *,
    method: str = "auto",
    sigma: Any = "auto",
    noise: Any = "auto",
    channel_axis: int | str | None = "auto",
    time_axis: int | None = None,
    spatial_ndim: int | None = None,
    return_std: bool = False,
    n_jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Remove noise of any kind, which is identified from the image.

    Parameters
    ----------
    image : array-like
        A grey or colour picture. NaN and masked entries mean no data.
    method : {"auto", "ddtf", "reduced"}, default="auto"
        `DDTFDenoiser` or `ReducedDDTFDenoiser`. "auto" is the first that takes all the keywords.
    sigma : float, array-like or "auto", default="auto"
        The noise's standard deviation, in the image's units.
    noise : str or NoiseModel, default="auto"
        The kind of noise, as in `DDTFDenoiser`.
    channel_axis : int, None or "auto", default="auto"
        "auto" takes a last axis of 1, 3 or 4 after two longer ones for the channels. Any other
        third axis must be named. A fourth channel is restored too, even if it is alpha.
    time_axis : int, optional
        The axis of a movie's frames.
    spatial_ndim : {2, 3}, optional
        3 for a volume, or 2 for a stack of separate pictures.
    return_std : bool, default=False
        Also return each pixel's expected error, as a standard deviation in the image's units.
    n_jobs : int, optional
        The number of threads. By default, all.
    **settings
        The method's other parameters. Here ``refine="nonlocal"``, ``refine_passes=2`` and
        ``keep_sources=True``.

    Returns
    -------
    ndarray
        Floats, with the shape and the units of ``image``. A Dask array or a DataArray stays one.
        With ``return_std``, a pair of them: the result and its errors.

    Warns
    -----
    RestorationWarning
        If the result is in doubt.

    Examples
    --------
    >>> import numpy as np, skimage.data, sktframe
    >>> clean = skimage.data.astronaut()[:128, 160:288]
    >>> noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
    >>> sktframe.metrics.psnr(clean, sktframe.denoise(noisy)) > 30
    True
    """
    settings |= {"channel_axis": channel_axis, "time_axis": time_axis, "spatial_ndim": spatial_ndim}
    denoiser = _estimator(
        "denoise", method, image, sigma=sigma, noise=noise, n_jobs=n_jobs, **settings
    )
    return _denoised(denoiser, image, return_std)


def deblur(
    image: Any,
    psf: Any = "auto",
    *,
    method: str = "auto",
    sigma: Any = "auto",
    noise: Any = "auto",
    channel_axis: int | str | None = "auto",
    spatial_ndim: int | None = None,
    n_jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Undo a blur, which is given or estimated.

    If it is asked to estimate the blur and finds none, it returns what `denoise` does, unless
    pixels are missing or ``alpha`` or ``bounds`` is set.

    Parameters
    ----------
    image : array-like
        As for `denoise`.
    psf : array-like, Field or {"auto", "gaussian", "disk", "motion"}, default="auto"
        The blur, or the family within which it is estimated. A volume needs an array.
    method : {"auto", "nonlocal", "two-level", "ddtf"}, default="auto"
        `NonlocalFrameDeblur`, `TwoLevelFrameletRestorer` or `DDTFRestorer`. "auto" is the first
        that takes the data and all the keywords: for a volume, the last.
    sigma, noise, channel_axis, spatial_ndim, n_jobs
        As for `denoise`.
    **settings
        The method's other parameters. Here ``gamma="auto"`` for pictures of 8 bits, in any type.

    Returns
    -------
    ndarray
        As `denoise` returns.

    Examples
    --------
    >>> import skimage.data, sktframe
    >>> clean, kernel = skimage.data.camera()[64:192, 160:288], sktframe.psf.disk(3)
    >>> sharp = sktframe.deblur(sktframe.psf.blur(clean, kernel).round(), kernel)
    >>> sktframe.metrics.psnr(clean, sharp) > 30
    True
    """
    settings |= {"channel_axis": channel_axis, "spatial_ndim": spatial_ndim, "n_jobs": n_jobs}
    settings |= {"psf": "auto" if psf is None else psf, "sigma": sigma, "noise": noise}
    settings.setdefault("gamma", usual_gamma(_first(image), spatial_ndim or 2))
    restorer = _estimator("deblur", method, image, **settings)
    if not isinstance(restorer.psf, str):
        return restorer.fit_transform(image)
    measured = restorer._fit_batch(batch := restorer._read(image, reset=True))
    if denoiser := denoiser_for_sharp(restorer, image):
        return denoiser.fit_transform(image)
    return restorer._labelled(image, restorer._transform(batch, measured))


def _broadcasts(shape: Shape, whole: Shape) -> bool:
    sizes = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, size) for own, size in sizes)


def _with_holes(image: Any, mask: Any, layout: Layout) -> Any:
    """Return the image with NaN under a mask that has its shape, or that without its channels."""
    if _is_list(image):
        masks = mask if _is_list(mask) else [mask] * len(image)
        if len(masks) != len(image):
            raise ValueError(f"There are {len(masks)} masks for {len(image)} images.")
        return [_with_holes(*pair, layout) for pair in zip(image, masks, strict=True)]
    pixels, holes = (
        as_numbers(image, "image"),
        as_numbers(laid_over(mask, image, "mask"), "mask") != 0,
    )
    choices = [holes]
    if (axis := layout.channel_axis) is not None:
        n_axes = layout.image_ndim
        padded = holes[(None,) * (n_axes - 1 - holes.ndim)]
        choices.insert(holes.shape == pixels.shape, np.expand_dims(padded, axis % n_axes - n_axes))
    fitting = [choice for choice in choices if _broadcasts(choice.shape, pixels.shape)]
    if holes.ndim < 2 or not fitting:
        raise ValueError(f"mask has shape {holes.shape}, but the image has {pixels.shape}.")
    return labelled_like(image, np.where(fitting[0], np.float32(np.nan), with_nan(pixels)))


def inpaint(
    image: Any,
    mask: Any = None,
    *,
    method: str = "auto",
    sigma: Any = None,
    noise: Any = None,
    channel_axis: int | str | None = "auto",
    time_axis: int | None = None,
    spatial_ndim: int | None = None,
    n_jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Fill in missing pixels. The others change only if the noise or a blur is stated.

    Parameters
    ----------
    image : array-like
        As for `denoise`. Its NaN and masked entries are filled too.
    mask : array-like, optional
        True where data are missing. One without the channel axis serves all channels.
    method : {"auto", "ddtf", "nonlocal", "two-level"}, default="auto"
        As for `deblur`, but `DDTFRestorer` comes first.
    sigma, noise : optional
        As for `denoise`. Name either, if only as "auto", to remove noise as well.
    channel_axis, time_axis, spatial_ndim, n_jobs
        As for `denoise`. A hole in one band or on one date is filled from the others.
    **settings
        The method's other parameters.

    Returns
    -------
    ndarray
        As `denoise` returns.

    Examples
    --------
    >>> import numpy as np, skimage.data, sktframe
    >>> clean = skimage.data.camera()[64:192, 160:288]
    >>> mask = np.random.default_rng(0).random(clean.shape) < 0.3
    >>> sktframe.metrics.psnr(clean, sktframe.inpaint(clean * ~mask, mask)) > 30
    True
    """
    settings |= {"channel_axis": channel_axis, "spatial_ndim": spatial_ndim, "n_jobs": n_jobs}
    restorer = _estimator(
        "inpaint", method, image, time_axis=time_axis, sigma=sigma, noise=noise, **settings
    )
    return restorer.fit_transform(
        image if mask is None else _with_holes(image, mask, Layout.of(restorer))
    )


def despeckle(
    intensity: Any,
    *,
    method: str = "auto",
    looks: float | str = "auto",
    scale: str = "auto",
    channel_axis: int | str | None = "auto",
    time_axis: int | None = None,
    spatial_ndim: int | None = None,
    return_std: bool = False,
    n_jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Remove the speckle of radar and ultrasound images.

    Parameters
    ----------
    intensity : array-like
        As for `denoise`.
    method : {"auto", "speckle"}, default="auto"
        Both are `LogSpeckleDenoiser`.
    looks : float or "auto", default="auto"
        The equivalent number of looks.
    scale : {"auto", "intensity", "amplitude", "db"}, default="auto"
        What the values are. "auto" is intensity, unless the speckle clearly shows otherwise.
    channel_axis, time_axis, spatial_ndim, return_std, n_jobs
        As for `denoise`. The time axis holds dates of one scene.
    **settings
        The method's other parameters.

    Returns
    -------
    ndarray
        As `denoise` returns.

    Examples
    --------
    >>> import numpy as np, sktframe
    >>> field = np.random.default_rng(0).exponential(size=(128, 128))
    >>> bool(sktframe.despeckle(field).std() < field.std() / 5)
    True
    """
    settings |= {"channel_axis": channel_axis, "time_axis": time_axis, "spatial_ndim": spatial_ndim}
    settings |= {"looks": looks, "scale": scale, "n_jobs": n_jobs}
    return _denoised(_estimator("despeckle", method, intensity, **settings), intensity, return_std)
