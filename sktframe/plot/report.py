"""One figure by which to judge a result without a clean image."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from sktframe._core.field import Field
from sktframe._core.images import as_numbers, guess_channel_axis, to_float
from sktframe._core.layout import Layout
from sktframe._core.tiles import middle_tile
from sktframe._core.typing import Array
from sktframe.noise import NoiseModel, identify
from sktframe.plot.figures import draw_levels, draw_profile, draw_spectrum, pyplot

SHOWN_PIXELS = 1 << 22


def _middle_picture(data: Any, layout: Layout, name: str) -> Array:
    """Return the middle of the middle image and slice, with its channels first."""
    batch = layout.split(data, name)
    image = batch[len(batch) // 2]
    while image.ndim > 3:
        image = image[:, image.shape[1] // 2]
    if layout.dates_are_channels and layout.time_axis is not None:
        image = image[len(image) // 2 :][:1]
    values = to_float(middle_tile(image.shape[1:], SHOWN_PIXELS).cut(image), name)
    return values.astype(np.float64)


def _shown(planes: Array) -> Array:
    """Return three or four channels as colour, and any others as their mean."""
    return np.moveaxis(planes[:3], 0, -1) if len(planes) in (3, 4) else planes.mean(axis=0)


def _grey_scale(before: Array, noise: float) -> tuple[Callable[[Array], Array], str]:
    """Map values to 0..1. Beside a few very bright points, such as stars, faint ones show too."""
    low, middle, usual, bright, high = np.nanpercentile(before, [0.1, 50, 90, 98, 99.9])
    knee = max(usual - middle, 3 * noise)
    is_bent = bool(knee and high - middle > max(8 * knee, 3 * (bright - middle)))

    def bend(values: Any) -> Any:
        return np.arcsinh((values - middle) / knee) if is_bent else values

    def scale(values: Array) -> Array:
        return np.clip((bend(values) - bend(low)) / (bend(high) - bend(low) or 1), 0, 1)

    return scale, ", asinh scale" * is_bent


def _busiest(picture: Array) -> tuple[slice, slice]:
    """Return the square with the most detail, small enough for single pixels to show."""
    grey = np.nan_to_num(np.atleast_3d(picture).mean(axis=2), nan=0.5)
    side = min(96, max(min(grey.shape) // 3, 1))
    detail = uniform_filter(np.abs(grey - gaussian_filter(grey, 3)), side, mode="constant")
    centre = np.unravel_index(detail.argmax(), detail.shape)
    top, left = np.clip(np.subtract(centre, side // 2), 0, np.subtract(grey.shape, side)).tolist()
    return slice(top, top + side), slice(left, left + side)


def _draw_model(axes: list[Any], before: Array, estimator: Any) -> str:
    """Draw the noise and the PSF, and return them in words."""
    noise = getattr(estimator, "noise_", None)
    noise = noise if isinstance(noise, NoiseModel) else identify(before, channel_axis=0)
    if noise.follows_position and noise.profile is not None:
        draw_profile(axes[0], noise.profile)
    else:
        draw_levels(axes[0], noise)
        axes[0].set_title("Noise found")
    if isinstance(psf := getattr(estimator, "psf_", np.ones(1)), Field):
        kernels = psf.kernels if psf.kernels.ndim == 4 else psf.kernels.mean(axis=(0, 3))
        axes[1].imshow(np.hstack(list(np.hstack(list(kernels)))), cmap="inferno")
        axes[1].set_title("PSFs across the field")
    elif psf.size > 1:
        has_channels = psf.ndim > Layout.of(estimator).spatial_ndim
        psf = psf.mean(axis=estimator.channel_axis) if has_channels else psf
        axes[1].imshow(psf if psf.ndim == 2 else psf[len(psf) // 2], cmap="inferno")
        axes[1].set_title("PSF")
    else:
        draw_spectrum(axes[1], (*noise.correlations, None)[0], "Its spectrum", has_colorbar=True)
    words = f"speckle of {estimator.looks_:.3g} looks" if hasattr(estimator, "looks_") else noise
    return f"{estimator.blur_}; {words}" if hasattr(estimator, "blur_") else str(words)


def plot_report(image: Any, result: Any, estimator: Any = None, std: Any = None) -> Any:
    """Show an image, its result, what was removed, and the noise and the blur that were found.

    After denoising, what was removed should look like noise. Any scene in it was lost.

    Parameters
    ----------
    image, result : array-like
        Before and after. Of a stack or a volume, the middle picture is shown, and of a large one,
        the middle four megapixels.
    estimator : fitted estimator, optional
        It gives the axes, the noise and the PSF. Without it the noise is identified here, a last
        axis of 3 or 4 is colour, and any other third axis counts pictures.
    std : array-like, optional
        The expected errors from ``return_std``, which are then drawn too.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if estimator is not None:
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(estimator)
        layout = Layout.of(estimator)
    else:
        shape = as_numbers(image, "image").shape
        axis = guess_channel_axis(shape)
        layout = Layout(3 if len(shape) - (axis is not None) > 3 else 2, axis)
    if not isinstance(image, list) and np.shape(image) != np.shape(result):
        raise ValueError(f"image has shape {np.shape(image)}, but result has {np.shape(result)}.")
    planes = _middle_picture(image, layout, "image")
    before, after = _shown(planes), _shown(_middle_picture(result, layout, "result"))
    if np.isnan(before).all():
        raise ValueError("The picture in the middle of image has no data: pass another.")
    is_speckle = getattr(estimator, "scale_", "db") != "db"
    with np.errstate(all="ignore"):
        removed = np.nan_to_num(
            before / after - 1 if is_speckle else before - after, False, 0, 0, 0
        )
    scale, scale_name = _grey_scale(before, float(np.median(np.abs(removed))) * (not is_speckle))
    limit = 3 * float(removed.std())
    pictures = scale(before), scale(after), np.clip(0.5 + removed / (2 * limit or 1), 0, 1)
    removal = f"Removed, within ±{limit:.3g}{' of the result' * is_speckle}"
    figure, axes = pyplot().subplots(
        2, count := 4 + (std is not None), figsize=(4 * count, 8.4), layout="constrained"
    )
    rows, columns = detail = _busiest(pictures[1])
    titles = f"Before{scale_name}", "After", removal
    for whole, close, picture, title in zip(axes[0], axes[1], pictures, titles, strict=False):
        whole.imshow(picture, cmap="gray", vmin=0, vmax=1)
        close.imshow(picture[detail], cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        side, corner = rows.stop - rows.start, (columns.start - 0.5, rows.start - 0.5)
        whole.add_patch(pyplot().Rectangle(corner, side, side, fill=False, color="tab:orange"))
        whole.set(title=title, xticks=[], yticks=[])
        close.set(title="Detail", xticks=[], yticks=[])
    if std is not None:
        errors = np.sqrt(np.mean(_middle_picture(std, layout, "std") ** 2, axis=0))
        for ax, own, title in zip(
            axes[:, 3], (errors, errors[detail]), ("Expected error", "Detail"), strict=True
        ):
            figure.colorbar(ax.imshow(own, cmap="magma", vmin=0), ax=ax, shrink=0.7)
            ax.set(title=title, xticks=[], yticks=[])
    figure.suptitle(_draw_model(list(axes[:, -1]), planes, estimator), wrap=True)
    return figure
