"""Measuring an image's noise."""

from typing import Any

from sktframe._core.images import as_numbers, channels_first
from sktframe._core.pyramid import halved_tile
from sktframe._core.threads import use_threads
from sktframe._core.tiles import Sample
from sktframe.noise.estimation import identification
from sktframe.noise.estimation.channels import channel_groups
from sktframe.noise.estimation.white import white_sigmas
from sktframe.noise.models import NoiseModel, overall_sigma, side_by_side
from sktframe.noise.mosaic import split_phases
from sktframe.noise.spec import NOISE_RULES, NoiseSpec


def sample_image(image: Any, channel_axis: int | None) -> Sample:
    """Check one picture or volume from a caller, and sample it."""
    planes = channels_first(as_numbers(image, "image"), channel_axis)
    if planes.ndim not in (3, 4):
        raise ValueError(f"image must have 2 or 3 spatial axes, not {planes.ndim - 1}.")
    if channel_axis is None and planes.ndim == 4 and planes.shape[-1] in (3, 4):
        raise ValueError(
            f"An image of shape {planes.shape[1:]} looks like colour: pass channel_axis=-1. "
            "For a volume, move its short axis to the front."
        )
    return Sample.of(planes)


def identify(
    image: Any,
    noise: str | NoiseModel = "auto",
    *,
    sigma: Any = "auto",
    gain: float | str = "auto",
    offset: float | str = "auto",
    noise_covariance: Any = "auto",
    channel_axis: int | None = None,
) -> NoiseModel:
    """Identify the noise of one picture or volume, as the estimators do.

    Parameters
    ----------
    image : array-like
        Two or three spatial axes. NaN and masked entries mean no data.
    noise, sigma, gain, offset, noise_covariance
        What is known already; see `sktframe.DDTFDenoiser`.
    channel_axis : int, optional
        The axis of the channels.

    Returns
    -------
    NoiseModel

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.noise import identify
    >>> identify(np.random.default_rng(0).normal(100, 5, (256, 256)))  # doctest: +ELLIPSIS
    noise sigma ..., white
    """
    settings = {"noise": noise, "sigma": sigma, "gain": gain, "offset": offset}
    settings["noise_covariance"] = noise_covariance
    for name, rule in NOISE_RULES.items():
        rule.check(name, settings[name])
    sample = sample_image(image, channel_axis)
    spec = NoiseSpec.parse(settings, sample.windows[0].ndim - 1, channel_axis)
    with use_threads(None):
        spec = identification.settled(spec, sample)
        if spec.is_mosaic:
            tiles = list(map(halved_tile, sample.tiles))
            sample = Sample([split_phases(*part) for part in sample], tiles)
            return identification.identify_in_place(sample, spec).noise
        return side_by_side(
            [
                identification.identify_in_place(
                    sample.of_channels(own), spec.of_channels(own)
                ).noise
                for own in channel_groups(sample.windows, spec)
            ]
        )


def estimate_sigma(image: Any, *, channel_axis: int | None = None) -> float:
    """Estimate the standard deviation of white noise in one picture or volume.

    The estimate comes from the high frequencies of the flattest blocks. Missing pixels, constant
    borders and saturated areas are left out.

    Parameters
    ----------
    image : array-like
        Two or three spatial axes. NaN and masked entries mean no data.
    channel_axis : int, optional
        The axis of the channels. Their levels are combined as a root mean square.

    Returns
    -------
    float
        In the data's units; 0 if no noise is found.

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.noise import estimate_sigma
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 5, (256, 256))))
    5
    """
    return overall_sigma(white_sigmas(sample_image(image, channel_axis).windows))
