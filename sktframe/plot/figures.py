"""Figures of filters, convergence, noise, and images side by side."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sktframe._core.images import as_numbers
from sktframe._core.typing import Array
from sktframe.frames.mosaic import filter_mosaic
from sktframe.metrics import psnr
from sktframe.noise.correlation import as_array, to_spectrum
from sktframe.noise.models import NoiseModel

_MOST_SPECTRA = 4


def pyplot() -> Any:
    """Import Matplotlib, or say how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "sktframe.plot needs Matplotlib: install sktframe's 'plot' extra, or matplotlib."
        ) from error
    return matplotlib.pyplot


def _fitted(estimator: Any, attribute: str) -> Any:
    if not hasattr(estimator, "fit"):
        return as_numbers(estimator, "estimator")
    from sklearn.utils.validation import check_is_fitted

    check_is_fitted(estimator)
    if not hasattr(estimator, attribute):
        raise ValueError(f"{type(estimator).__name__} has no {attribute} to plot.")
    return getattr(estimator, attribute)


def plot_filters(estimator: Any, *, ax: Any = None) -> Any:
    """Show the filters in a grid, each stretched to full contrast.

    Parameters
    ----------
    estimator : fitted estimator or ndarray of shape (n_filters, *patch_shape)
        A volume filter is drawn as its slices, side by side.
    ax : matplotlib.axes.Axes, optional
        By default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    filters = _fitted(estimator, "filters_")
    mosaic = filter_mosaic(filters)
    ax = ax or pyplot().subplots(layout="constrained")[1]
    ax.imshow(mosaic, cmap="gray", vmin=-1, vmax=1, interpolation="nearest")
    ax.set_title(f"{len(filters)} filters")
    ax.set_axis_off()
    return ax


def plot_convergence(estimator: Any, *, ax: Any = None) -> Any:
    """Plot the learning objective against the iteration.

    Parameters
    ----------
    estimator : fitted estimator with ``objective_``, or those values
    ax : matplotlib.axes.Axes, optional
        By default a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    objective = _fitted(estimator, "objective_")
    ax = ax or pyplot().subplots(layout="constrained")[1]
    ax.plot(np.arange(1, len(objective) + 1), objective, marker="o")
    ax.set(xlabel="Iteration", ylabel="Objective")
    return ax


def draw_levels(ax: Any, noise: NoiseModel) -> None:
    """Plot each channel's level against its brightness."""
    signal = np.linspace(*noise.extent, 200)
    for channel, (sigma, curve) in enumerate(zip(noise.sigma, noise.curves, strict=True)):
        levels = curve.deviation(signal) if curve else np.full_like(signal, sigma)
        ax.plot(signal, levels, label=f"channel {channel}")
    top = 1.1 * ax.dataLim.y1 or 1.0  # A level line would otherwise hide in the frame.
    ax.set(xlabel="Brightness", ylabel="Standard deviation", ylim=(0, top))
    if 1 < len(noise.sigma) <= _MOST_SPECTRA:
        ax.legend()


def draw_profile(ax: Any, profile: Array) -> None:
    """Show the factor on the level at each place: of all channels, and through a volume."""
    plane = profile.reshape(-1, *profile.shape[-2:]).mean(axis=0)
    shown = ax.imshow(plane, cmap="magma", vmin=0, aspect="auto" if 1 in plane.shape else None)
    ax.set(title="Level by position", xticks=[], yticks=[])
    ax.figure.colorbar(shown, ax=ax, label="Factor", shrink=0.8)


def draw_spectrum(ax: Any, correlation: Array | None, title: str, has_colorbar: bool) -> None:
    """Show a power spectrum, with zero frequency in its centre."""
    power = np.fft.fftshift(to_spectrum(as_array(correlation, 2)))
    decibels = 10 * np.log10(power.reshape(-1, *power.shape[-2:]).mean(axis=0) + 1e-9)
    shown = ax.imshow(decibels, vmin=-20, vmax=20, extent=(-0.5, 0.5, 0.5, -0.5))
    ax.set(title=title, xlabel="Cycles a pixel")
    if has_colorbar:
        ax.figure.colorbar(shown, ax=ax, label="dB over white noise", shrink=0.8)


def plot_noise(model: Any) -> Any:
    """Show a noise model: its level against brightness and position, and its spectra.

    Parameters
    ----------
    model : sktframe.noise.NoiseModel or fitted estimator
        A spectrum has zero frequency in its centre. That of a volume is averaged over depth.

    Returns
    -------
    matplotlib.figure.Figure
    """
    noise = _fitted(model, "noise_") if hasattr(model, "fit") else model
    if not isinstance(noise, NoiseModel):
        raise TypeError(
            f"plot_noise takes a NoiseModel or a fitted estimator, not a {type(model).__name__}: "
            "pass sktframe.noise.identify(image)."
        )
    correlations = noise.correlations[:_MOST_SPECTRA] or (None,)
    count = 1 + len(correlations) + (noise.profile is not None)
    figure, axes = pyplot().subplots(1, count, figsize=(3.8 * count, 3.6), layout="constrained")
    draw_levels(axes[0], noise)
    for index, (ax, correlation) in enumerate(zip(axes[1:], correlations, strict=False)):
        draw_spectrum(
            ax, correlation, f"Spectrum of component {index}", ax is axes[len(correlations)]
        )
    if noise.profile is not None:
        draw_profile(axes[-1], noise.profile)
    figure.suptitle(repr(noise), fontsize="medium", wrap=True)
    return figure


def plot_comparison(*images: Any, titles: Any = None, clean: Any = None) -> Any:
    """Show images side by side on one intensity scale.

    Parameters
    ----------
    *images : array-like
        Grey ``(H, W)`` or colour ``(H, W, 3)`` images, or one mapping from titles to images.
    titles : sequence of str, optional
        One for each image.
    clean : array-like, optional
        If given, it sets the scale, and each title states the PSNR against it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if len(images) == 1 and isinstance(images[0], Mapping):
        titles, images = list(images[0]), tuple(images[0].values())
    titles = [""] * len(images) if titles is None else list(titles)
    if not images or len(titles) != len(images):
        raise ValueError(
            f"Got {len(images)} images and {len(titles)} titles: pass one title an image."
        )
    low, high = np.nanpercentile(
        np.asarray(images[-1] if clean is None else clean, float), [0.1, 99.9]
    )
    columns = len(images) if len(images) <= 4 else 3
    rows = math.ceil(len(images) / columns)
    figure, axes = pyplot().subplots(
        rows, columns, figsize=(3.6 * columns, 3.9 * rows), layout="constrained", squeeze=False
    )
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, image, title in zip(axes.flat, images, titles, strict=False):
        scaled = (as_numbers(image, "image") - low) / ((high - low) or 1)
        ax.imshow(np.clip(scaled, 0, 1), cmap="gray", vmin=0, vmax=1)
        ax.set_title(title if clean is None else f"{title} ({psnr(clean, image):.1f} dB)".strip())
    return figure
