"""Checking a result without a clean image. Each function returns what to warn of."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.images import thinned
from sktframe._core.pyramid import halve
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe._core.wording import named
from sktframe.noise.estimation.features import BLOCK
from sktframe.noise.estimation.identification import read_channels
from sktframe.noise.estimation.white import white_sigmas
from sktframe.noise.models import overall_sigma
from sktframe.noise.spec import NoiseSpec
from sktframe.preprocessing.outliers import Outliers
from sktframe.preprocessing.state import ImageState
from sktframe.preprocessing.stripes import Stripes


class Tuning(NamedTuple):
    """The limits beyond which a denoised image is in doubt."""

    visible: float = 0.03  # Of the result's deviation. Less, removed or left, spoils no picture.
    # What was removed counts as structure if the network's expected error is over `error`, and
    # its kurtosis is under `kurtosis` or its correlation with the result's detail is high.
    error: float = 0.15
    kurtosis: float = 2.8
    correlation: float = 0.55
    too_high: float = 0.2  # The chances of a gross error at which the level is unsure.
    too_low: float = 0.6
    left: float = 2.0  # Noise in the result counts from so many times the level that was assumed,
    error_left: float = 0.3  # if it is read with less than this error.
    smooth: float = 0.5  # With a lower median of its detail, a result is not read. That saves time.


TUNING = Tuning()


def check_given_level(values: Array, spec: NoiseSpec) -> list[str]:
    """Say if a given ``sigma`` cannot be in the units of these pixels."""
    some = thinned(values).astype(np.float64)
    some = some[~np.isnan(some)]
    is_one_number = not (spec.model or spec.counts_photons) and spec.profile is None
    if not (spec.sigma and is_one_number) or some.size < BLOCK**2:
        return []
    span, sigma = float(some.max()) - float(some.min()), spec.sigma
    advice = f"It is in the units of the data, which span {span:.3g}: correct it, or leave it out."
    given = named("sigma", float(f"{sigma:.3g}"))
    if sigma > span > 0:
        return [f"The noise's level, {given}, exceeds all that the image varies. {advice}"]
    if sigma < span / 500 and 20 * sigma < (found := overall_sigma(white_sigmas([values]))):
        return [f"The noise's level is about {found:.3g}, far over {given}. {advice}"]
    return []


def check_model(
    state: ImageState, spec: NoiseSpec, tile: TileBounds, keeps_stripes: bool
) -> list[str]:
    """Say which kind of noise the model leaves in the image, if any."""
    if spec.kind != "correlated" and state.uncertainty.stripes > 1 and keeps_stripes:
        return [
            "Stripes along rows or columns are stronger than the rest of the noise, and were kept. "
            f"If they come from the sensor, pass {named('stripes', 'remove')}."
        ]
    is_thin = sorted(tile.image_shape)[-2] < BLOCK and math.prod(tile.image_shape) >= BLOCK**2
    if spec.kind == "correlated" and is_thin and spec.seeks_spectrum:
        return [
            "The noise is taken to be white, because its correlation can be read only where two "
            f"axes have {BLOCK} pixels or more. Give it as {named('noise_covariance')}."
        ]
    return []


def _is_structure(removed: Array, detail: Array) -> bool:
    squares = np.square(removed - removed.mean())
    is_flat = np.mean(squares * squares) < TUNING.kurtosis * squares.mean() ** 2
    return is_flat or np.mean(removed * detail) > TUNING.correlation * removed.std() * detail.std()


def check_result(state: ImageState, values: Array, restored: Array, tile: TileBounds) -> list[str]:
    """Give the gravest doubt about a denoised tile, judged on its first component."""
    noisy = state.prepare(values, tile).values[0]
    result = state.without(Stripes, Outliers).prepare(restored, tile).values[0].astype(np.float64)
    has_data = [not np.isnan(plane).all() for plane in values]
    holes = np.isnan(values[has_data]).any(axis=0)
    holes = halve(np.asarray(holes, float), tile.origin) > 0 if state.noise.is_mosaic else holes
    removed, detail = (noisy - result)[~holes], (result - uniform_filter(result, 5))[~holes]
    if np.count_nonzero(removed) < 4 * BLOCK**2:
        return []
    seen, visible = state.uncertainty, TUNING.visible * result.std()
    is_visible = removed.std() > visible
    if is_visible and seen.error > TUNING.error and _is_structure(removed, detail):
        return [
            "What was removed is not like noise, so fine detail may have been taken for it. "
            "Compare the result with the input. If detail is gone, pass "
            f"{named('noise', 'white')}, or give the level as {named('sigma')}."
        ]
    if is_visible and (seen.too_high > TUNING.too_high or seen.too_low > TUNING.too_low):
        return [
            "The noise is hard to tell from the texture of this scene, so its level is unsure, and "
            f"some may be left. Give the level as {named('sigma')} if you know it, or try a few."
        ]
    if np.mean(abs(detail) < TUNING.smooth) > 0.5:
        return []
    centred = np.where(holes, np.nan, result - result.mean()).astype(np.float32)
    left = read_channels([centred[None]], np.zeros(1, np.float32))[0]
    if left.sigma > max(TUNING.left, visible) and left.error < TUNING.error_left:
        return [
            "The result still looks noisy. If its grain is not the scene's own, pass "
            f"{named('noise', 'correlated')}, or give the level as {named('sigma')}."
        ]
    return []
