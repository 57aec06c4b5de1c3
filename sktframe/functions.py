"""One call for each task. Each runs an estimator, with defaults that are chosen for the picture."""

from typing import Any

import numpy as np

from sktframe._core.containers import labelled_like, laid_over
from sktframe._core.images import as_numbers, guess_channel_axis, is_lazy
from sktframe._core.typing import Shape
from sktframe.estimators.registry import BEST_PICTURE, changes_known_pixels, estimator_class


def _restored(name: str, image: Any, settings: dict[str, Any]) -> Any:
    estimator = estimator_class(name)()
    if isinstance(settings.get("channel_axis", "auto"), str):
        settings["channel_axis"] = _channel_axis(image, settings, estimator.get_params())
    if settings.get("spatial_ndim") == 2:  # Some estimators know no other.
        del settings["spatial_ndim"]
    if unknown := sorted(set(settings) - set(estimator.get_params())):
        raise TypeError(f"{unknown[0]!r} is not a keyword: see the parameters of sktframe.{name}.")
    return estimator.set_params(**settings).fit_transform(image)


def _is_list(image: Any) -> bool:
    """Say whether this is a list of images, and not one image that is spelled as nested lists."""
    return isinstance(image, list | tuple) and len(image) > 0 and getattr(image[0], "ndim", 0) > 1


def _channel_axis(image: Any, settings: dict[str, Any], offered: dict[str, Any]) -> int | None:
    """Resolve ``channel_axis="auto"``, or say which keyword the array needs."""
    if settings.get("channel_axis", "auto") != "auto":
        raise ValueError("channel_axis must be an integer, None or 'auto'.")
    shape = settings.get("image_shape")
    shape = (
        as_numbers(image[0] if _is_list(image) else image, "image").shape
        if shape is None
        else shape
    )
    has_time = settings.get("time_axis") is not None
    axis = guess_channel_axis(shape, settings.get("spatial_ndim", 2) + has_time)
    if axis is None and len(shape) > 2 and not has_time and "spatial_ndim" not in settings:
        dates = "time_axis for frames or dates of one scene, " * ("time_axis" in offered)
        raise ValueError(
            f"image has shape {shape}, so say what its axes are: pass channel_axis for the colours "
            f"or bands of one picture, {dates}spatial_ndim=3 for a volume, or spatial_ndim=2 for a "
            "stack of separate pictures."
        )
    return axis


def denoise(image: Any, **settings: Any) -> Any:
    """Remove noise of any kind, which is identified from the image.

    Parameters
    ----------
    image : array-like
        A grey or colour picture. NaN and masked entries mean no data.
    **settings
        The parameters of `DDTFDenoiser`. Here ``refine="nonlocal"``, ``refine_passes=2`` and
        ``channel_axis="auto"`` are the defaults. "auto" takes a last axis of 1, 3 or 4 after two
        longer ones for the channels. Any other third axis needs ``channel_axis``,
        ``time_axis`` or ``spatial_ndim``. A fourth channel is restored too, even if it is alpha.

    Returns
    -------
    ndarray
        Floats, with the shape and the units of ``image``. A Dask array or a DataArray stays one.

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
    return _restored("DDTFDenoiser", image, BEST_PICTURE | settings)


def deblur(image: Any, psf: Any = "auto", **settings: Any) -> Any:
    """Undo a blur that is the same over the whole image.

    Parameters
    ----------
    image : array-like
        As for `denoise`.
    psf : array-like or {"auto", "gaussian", "disk", "motion"}, default="auto"
        The blur, or the family within which it is estimated. A volume needs an array.
    **settings
        The parameters of `NonlocalFrameDeblur`, or with ``spatial_ndim=3`` those of `DDTFRestorer`.
        ``channel_axis`` is "auto", as in `denoise`, and so is ``gamma`` for 8-bit pictures.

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
    name = "DDTFRestorer" if settings.get("spatial_ndim", 2) != 2 else "NonlocalFrameDeblur"
    is_8_bit = as_numbers(image[0] if _is_list(image) else image, "image").dtype == np.uint8
    defaults = {"gamma": "auto"} if is_8_bit and name == "NonlocalFrameDeblur" else {}
    return _restored(name, image, {"psf": "auto" if psf is None else psf, **defaults, **settings})


def _broadcasts(shape: Shape, whole: Shape) -> bool:
    sizes = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, size) for own, size in sizes)


def _with_holes(image: Any, mask: Any, settings: dict[str, Any]) -> Any:
    """Return the image with NaN under a mask that has its shape, or that without its channels."""
    if _is_list(image):
        masks = mask if _is_list(mask) else [mask] * len(image)
        if len(masks) != len(image):
            raise ValueError(f"There are {len(masks)} masks for {len(image)} images.")
        return [_with_holes(*pair, settings) for pair in zip(image, masks, strict=True)]
    pixels, holes = (
        as_numbers(image, "image"),
        as_numbers(laid_over(mask, image, "mask"), "mask") != 0,
    )
    axis = settings.get("channel_axis", "auto")
    axis = _channel_axis(pixels, settings, {}) if isinstance(axis, str) else axis
    choices = [holes]
    if axis is not None:
        n_axes = settings.get("spatial_ndim", 2) + 1
        padded = holes[(None,) * (n_axes - 1 - holes.ndim)]
        choices.insert(holes.shape == pixels.shape, np.expand_dims(padded, axis % n_axes - n_axes))
    fitting = [choice for choice in choices if _broadcasts(choice.shape, pixels.shape)]
    if holes.ndim < 2 or not fitting:
        raise ValueError(f"mask has shape {holes.shape}, but the image has {pixels.shape}.")
    if is_lazy(pixels):
        from dask.array.ma import filled
    else:
        from numpy.ma import filled  # type: ignore[assignment]
    nan = np.float32(np.nan)
    return labelled_like(image, np.where(fitting[0], nan, filled(pixels * np.float32(1), nan)))


def inpaint(image: Any, mask: Any = None, **settings: Any) -> Any:
    """Fill in missing pixels. The others change only if the noise or a blur is stated.

    Parameters
    ----------
    image : array-like
        As for `denoise`. Its NaN and masked entries are filled too.
    mask : array-like, optional
        True where data are missing. One without the channel axis serves all channels.
    **settings
        The parameters of `DDTFRestorer`. ``channel_axis`` is "auto", as in `denoise`. Pass
        ``sigma="auto"`` to remove noise as well.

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
    image = image if mask is None else _with_holes(image, mask, settings)
    keeping = {} if changes_known_pixels(settings) else {"sigma": 0}
    return _restored("DDTFRestorer", image, keeping | settings)


def despeckle(intensity: Any, **settings: Any) -> Any:
    """Remove the speckle of radar and ultrasound images.

    Parameters
    ----------
    intensity : array-like
        As for `denoise`. Amplitudes and decibels need ``scale``.
    **settings
        The parameters of `LogSpeckleDenoiser`. ``channel_axis`` is "auto", as in `denoise`.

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
    return _restored("LogSpeckleDenoiser", intensity, settings)
