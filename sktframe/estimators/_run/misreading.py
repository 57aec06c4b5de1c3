"""Signs that the parameters misdescribe the axes of ``X``."""

import inspect

import numpy as np

from sktframe._core.images import evenly_spaced, is_lazy
from sktframe._core.layout import Batch
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import in_python, named


def channel_advice(shape: Shape, channel_axis: int | None) -> str | None:
    """Look for a short axis among long ones, in an array whose pictures are its last axes."""
    if channel_axis is None:
        if len(shape) == 3 and shape[2] <= 32 and min(shape[:2]) >= max(4 * shape[2], 16):
            return (
                f"An array of shape {shape} is read as {shape[0]} images of {shape[1]}x{shape[2]} "
                f"pixels. If its last axis holds channels, pass {named('channel_axis', -1)}; for a "
                f"volume, pass {named('spatial_ndim', 3)}."
                + in_python("pass it as a list if it is a stack of thin images.")
            )
        return None
    if not -3 <= channel_axis < 3:  # That is refused, with its own message.
        return None
    image, short = shape[-3:], int(np.argmin(shape[-3:]))
    if image[short] <= 8 and sorted(image)[1] >= 16 and short != channel_axis % 3:
        return (
            f"{named('channel_axis', channel_axis)} counts within one image of shape {image}, "
            f"which gives it {image[channel_axis]} channels and an axis of only {image[short]} "
            f"pixels. If that axis holds the channels, pass {named('channel_axis', short)}."
        )
    return None


def _table_advice(picture: Array) -> str | None:
    """Look for unrelated rows, each of which repeats a little after the width of an image."""
    count, length = picture.shape
    chosen = evenly_spaced(count - 1, max(8, (1 << 14) // length))
    rows = picture[[[i, i + 1, (i + count // 2) % count] for i in chosen]]
    rows = np.ma.filled(rows.astype(np.float64), np.nan)
    rows[np.isinf(rows)] = np.nan
    rows /= np.fmax.reduce(np.abs(rows), axis=None, initial=0) or 1
    near, far = np.nan_to_num([rows[:, other] - rows[:, 0] for other in (1, 2)])
    if np.median(np.mean(near**2, axis=1)) <= 0.4 * np.mean(far**2):
        return None  # Neighbouring rows are alike, as in a picture.
    likeness = np.fft.irfft(np.mean(np.abs(np.fft.rfft(near, 2 * length)) ** 2, axis=0))
    likeness = likeness[:length] / np.arange(length, 0, -1)  # The autocorrelation along rows.
    likeness, least = likeness / likeness[0], 0.1 + 5 / near.size**0.5
    widths = [width for width in range(6, length // 4 + 1) if length % width == 0]
    for width in sorted(widths, key=lambda width: -likeness[width]):
        peak, dip = likeness[width], likeness[:width].min()
        # A grating swings as far below zero as above, and does not fade.
        if peak > max(dip, 0) + least and dip > -peak / 2 and likeness[3 * width] < 0.8 * peak:
            return (
                "X is read as one picture, but looks like a table with one flattened image a row. "
                f"If it is, pass their shape, such as image_shape={length // width, width}."
            )
    return None


def layout_advice(batch: Batch) -> str | None:
    """Return what to warn of, if the shape or the content of one array suggests another layout."""
    layout, array = batch.layout, batch.whole
    is_plain = layout.spatial_ndim == 2 and layout.image_shape is None and layout.time_axis is None
    if not is_plain or isinstance(array, list):
        return None
    if array.ndim > 2:
        return channel_advice(array.shape, layout.channel_axis)
    return None if is_lazy(array) or len(array) < 8 else _table_advice(array)


def refuse_shuffled_rows(batch: Batch) -> None:
    """Refuse one image whose rows a search has drawn at random, as if they were samples.

    Its pixels cannot tell, since traces and spectra may be unrelated too. So this looks for the
    indices in scikit-learn's frame.
    """
    layout, frame = batch.layout, inspect.currentframe()
    if isinstance(batch.whole, list) or batch.whole.ndim > layout.image_ndim:
        return
    if layout.channel_axis in (0, -layout.image_ndim):
        return
    while frame and not frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
        frame = frame.f_back
    rows = frame.f_locals.get("train") if frame else None
    # A fold leaves out one band, or a few.
    if rows is not None and np.count_nonzero(np.diff(rows) != 1) > max(2, len(rows) // 32):
        raise ValueError(
            "This search shuffles the rows of one image, which destroys it. Use GridSearchCV or "
            "RandomizedSearchCV with a cv that does not shuffle, or pass a list of images or crops."
        )
