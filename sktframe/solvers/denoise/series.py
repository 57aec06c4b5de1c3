"""Denoising frames in time: in overlapping windows, shot by shot, once they are aligned."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter

from sktframe._core.progress import part, tracked
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.frames.bases import patch_basis
from sktframe.preprocessing.state import ImageState
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.alignment import find_shots, shifted
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.denoise.tubes import Tubes


class Tuning(NamedTuple):
    """The tuned numbers of denoising a series."""

    window: int = 56  # The most frames that one window gives. More help a still scene.
    fade: int = 4  # It also reaches so far into each neighbour, and the two are cross-faded.
    margin: int = 4  # Mirrored around frames that are shifted, since their edges ring.
    flux_window: int = 15  # Over so many pixels a side, the mean of the frames is kept.
    quiet: float = 0.06  # Of the usual frame's variance.
    prior_share: float = 0.85  # Of a non-local prior in the result, since errors partly differ.


TUNING = Tuning()
TIME_REACH = TUNING.window + 2 * TUNING.fade - 1
SPACE_REACH = 32


def denoise_series(
    values: Array, tile: TileBounds, state: ImageState, denoise: Multiscale
) -> Array:
    """Denoise a ``(channel, time, ...)`` block, whose frames each have this state.

    The windows depend on the length of the whole series alone, so every tile finds the same.
    """
    start, length, fade = tile.origin[0], tile.image_shape[0], TUNING.fade
    stop, count = start + tile.shape[0], -(-length // TUNING.window)
    # What lies in the halo is trimmed, so windows that give nothing else are left out.
    low, high = start + TIME_REACH * (start > 0), stop - TIME_REACH * (stop < length)
    windows = [
        range(max(first - fade, 0), min(last + fade, length))
        for first, last in pairwise(index * length // count for index in range(count + 1))
    ]
    windows = [w for w in windows if max(w.start, low) < min(w.stop, high)]
    result = values.copy()
    for window in tracked(windows):
        frames = [values[:, time - start] for time in window]
        restored = state.restore_together(frames, tile.frame, lambda own: _denoised(own, denoise))
        for time, before, after in zip(window, frames, restored, strict=True):
            rise = time + 0.5 - window.start if window.start else np.inf
            fall = window.stop - time - 0.5 if window.stop < length else np.inf
            result[:, time - start] += float(min(min(rise, fall) / (2 * fade), 1)) * (
                after - before
            )
    return result


def _denoised(blocks: list[Any], denoise: Multiscale) -> list[Array]:
    if not isinstance(blocks[0], Components):  # The frames have defects, but no noise.
        return [block.values for block in blocks]
    # A frame that is far quieter than the others has nothing to learn from them.
    levels = np.array([1 if b.variances is None else np.median(b.variances[0]) for b in blocks])
    is_quiet = levels < TUNING.quiet * np.median(levels)
    results = {int(time): denoise(_quiet(blocks[time])) for time in np.flatnonzero(is_quiet)}
    times = np.flatnonzero(~is_quiet)
    for shot in find_shots(
        np.array([blocks[t].values[0] for t in times]), blocks[0].correlations[0]
    ):
        own = [blocks[time] for time in times[shot.times]]
        with part(len(own) / (len(blocks) - len(results))):
            found = _shot(own, np.array(shot.shifts), denoise) if own[1:] else [denoise(*own)]
        results.update(zip(times[shot.times].tolist(), found, strict=True))
    return [results[time] for time in range(len(blocks))]


def _quiet(frame: Components) -> Components:
    """Cap the levels of a quiet frame, where they show its texture more than its noise."""
    variances = np.asarray(frame.variances)
    return replace(frame, variances=np.minimum(variances, np.quantile(variances, 0.15)))


def _shot(blocks: list[Components], shifts: Array, denoise: Multiscale) -> Array:
    """Return the estimates, as ``(time, component, ...)``, of frames that lie so far apart."""
    first, shifts = blocks[0], shifts - shifts[len(shifts) // 2]
    widths, frame = [(0, 0)] * shifts.shape[1], denoise.prior.frame
    if (patch := tuple(map(min, frame.patch, first.tile.shape))) != frame.patch:
        # The frames are thinner than the learned filters.
        frame = replace(frame, atoms=patch_basis("dct", patch).reshape(-1, *patch))
        denoise = replace(denoise, prior=replace(denoise.prior, frame=frame))
        shifts = 0 * shifts
    if shifts.any():
        margin = TUNING.margin
        widths = [
            (margin, next_fast_len(n + 2 * margin, True) - n - margin) for n in first.tile.shape
        ]

    def aligned(planes: list[Any], shifts: Array) -> Array:
        stacks = np.pad(np.stack(planes, axis=1), [(0, 0), (0, 0), *widths], "symmetric")
        return np.array([shifted(stack, -shifts) for stack in stacks]) if shifts.any() else stacks

    series = replace(
        first, values=aligned([block.values for block in blocks], shifts), photons=None
    )
    if first.variances is not None:
        variances = aligned([block.variances for block in blocks], shifts.round())
        series = replace(series, variances=variances.clip(0))
    inside = tuple(slice(a, a + n) for (a, _), n in zip(widths, first.tile.shape, strict=True))
    return np.stack(
        [shifted(own, shifts)[:, *inside] for own in _filtered(series, denoise)], axis=1
    )


def _filtered(series: Components, denoise: Multiscale) -> list[Array]:
    """Denoise aligned frames: their mean, then what changes, then both together."""
    count, shape = series.values.shape[1], series.values.shape[2:]
    scale, variances = np.float32(count**0.5), series.variances
    mean = replace(
        series,
        values=series.values.mean(axis=1) * scale,
        tile=TileBounds.whole(shape),
        snr=series.snr * count**0.5,
        variances=None if variances is None else variances.mean(axis=1),
    )
    with part(1 / count):
        means = denoise(mean) / scale
    prior, estimates, transients = denoise.prior, [], []
    tubes = Tubes.of(series.values[0], series.correlations[0], prior.frame.patch)
    with part(0.3 if prior.is_nonlocal else 1):
        for i in tracked(range(len(means))):
            local = None if variances is None else variances[i]
            found = tubes.filter(
                series.values[i], means[i], prior.frame, series.correlations[i], local
            )
            estimates.append(found[0])
            transients.append(found[1])
    if prior.is_nonlocal:  # It would flatten faint transients, so those stay as they are.
        results = prior(series, estimates)
        for estimate, result, share in zip(estimates, results, transients, strict=True):
            estimate += np.float32(TUNING.prior_share) * (1 - share) * (result - estimate)
    for estimate, noisy in zip(estimates, series.values, strict=True):
        estimate += uniform_filter(noisy.mean(axis=0) - estimate.mean(axis=0), TUNING.flux_window)
    return estimates
