"""Wiener shrinkage of groups of similar patches, each in its own principal frame.

A patch moves as runs of up to eight pixels: ``runs[i]`` holds a run's offset in the image and its
column in the group, and ``masks[i]`` has ones for its length. ``scratch`` is a stack of equal
matrices, and ``rows`` and ``work_rows`` hold the multiples of their pitch and of ``work``'s.
"""

import numpy as np

from sktframe._core.typing import Array, Single
from sktframe._kernels.jit import kernel, step
from sktframe._kernels.matrices import invert, multiply, transpose
from sktframe._kernels.simd import (
    HALF,
    LANES,
    fill,
    fill_half,
    fma,
    item,
    lane_sum,
    larger,
    load,
    load_half,
    smaller,
    store,
)

_RIDGE = np.float32(2e-6)  # Times the trace: keeps float32 Cholesky sound at any contrast.


@step
def _average(image: Array, members: Array, runs: Array, masks: Array, mean: Array) -> Single:
    """Write the mean patch, and return the patches' energy around it."""
    energy, share = fill_half(0.0), np.float32(1 / members.size)
    for i in range(len(runs)):
        offset = item(runs, 2 * i)
        base = load_half(image, item(members, 0) + offset)  # Keeps float32 precise on any level.
        total = first_squares = second_squares = fill_half(0.0)
        for row in range(0, members.size, 2):
            first = load_half(image, item(members, row) + offset) - base
            second = load_half(image, item(members, row + 1) + offset) - base
            total += first + second
            first_squares = fma(first, first, first_squares)
            second_squares = fma(second, second, second_squares)
        store(mean, item(runs, 2 * i + 1), fma(total, share, base))
        spread = first_squares + second_squares - total * total * share
        energy = fma(spread, load_half(masks, i * HALF), energy)
    return lane_sum(energy)


@step
def _gather(image: Array, members: Array, runs: Array, mean: Array, out: Array) -> None:
    """Copy the patches, less their mean, into rows of ``out``. Runs overshoot their length."""
    for i in range(len(runs)):
        offset, column = item(runs, 2 * i), item(runs, 2 * i + 1)
        centre = load_half(mean, column)
        for row in range(members.size):
            value = load_half(image, item(members, row) + offset)
            store(out, row * out.shape[1] + column, value - centre)


@step
def _scatter(
    patches: Array,
    gain: float,
    mean: Array,
    members: Array,
    shares: Array,
    runs: Array,
    masks: Array,
    origin: int,
    total: Array,
    weights: Array,
) -> None:
    """Add ``gain * patches + mean``, weighted, to accumulators that begin at ``origin``."""
    for row in range(members.size):
        position, share = item(members, row) - origin, item(shares, row)
        weights[position] += share
        for i in range(len(runs)):
            at, column = position + item(runs, 2 * i), item(runs, 2 * i + 1)
            value = load_half(patches, row * patches.shape[1] + column)
            value = fma(value, gain, load_half(mean, column))
            store(total, at, fma(value, load_half(masks, i * HALF) * share, load_half(total, at)))


@step
def _add_ridge(work: Array, size: int, least: float) -> Single:
    trace = np.float32(0)
    for i in range(size):
        trace += work[i, i]
    ridge = larger(np.float32(least), trace * _RIDGE)
    for i in range(size):
        work[i, i] += ridge
    return ridge


@kernel
def filter_groups(
    image: Array,
    pilot: Array,
    groups: Array,
    runs: Array,
    masks: Array,
    n_pixels: int,
    strength: float,
    damping: float,
    flat: float,
    flat_gain: float,
    local: Array,
    scratch: Array,
    rows: Array,
    work: Array,
    work_rows: Array,
    origin: int,
    total: Array,
    weights: Array,
) -> None:
    """Mix each group's patches Z by ``I - strength * inv(X @ X.T + damping * I)``.

    X holds the pilot's patches. Each result is weighted by the inverse of the noise that it keeps.
    Where X has less energy than ``flat`` a patch, the result is Z's mean plus ``flat_gain * X``.
    Unless ``local`` is empty, it holds the relative noise variance of the patch at each position.
    """
    patches, turned, mixing, result = scratch[0], scratch[1], scratch[2], scratch[3]
    mean, shares = scratch[4, 0], scratch[4, 1]
    count, pitch, one = groups.shape[1], patches.shape[1], np.float32(1)
    is_own_pilot = pilot is image
    for index in range(len(groups)):
        members, variance = groups[index], 1.0
        if local.size:
            variance = 0.0
            for row in range(count):
                variance += item(local, item(members, row)) / count
        energy = _average(pilot, members, runs, masks, mean)
        _gather(pilot, members, runs, mean, patches)
        if not is_own_pilot:
            _average(image, members, runs, masks, mean)
        if energy < flat * variance * count:
            for row in range(count):
                shares[row] = count
            _scatter(patches, flat_gain, mean, members, shares, runs, masks, origin, total, weights)
            continue
        transpose(patches, count, n_pixels, turned)
        multiply(turned, turned, rows, n_pixels, count, count, True, work)
        ridge = _add_ridge(work, count, variance * damping)
        invert(work, work_rows, count, ridge, mixing)
        # The second term passes the mean patch, which matters to the weights alone.
        scale = np.float32(-variance * strength)
        passed = np.float32(-scale / ridge / count)
        for row in range(count):
            mixing[row, row] += 1 / scale
        for column in range(0, count, LANES):
            norm = fill(0.0)
            for at in range(column, count * pitch, pitch):
                value = fma(load(mixing, at), scale, passed)
                store(mixing, at, value)
                norm = fma(value, value, norm)
            store(shares, column, norm)
        for row in range(count):
            shares[row] = 1 / smaller(larger(shares[row], np.float32(1 / count)), np.float32(1))
        if not is_own_pilot:
            _gather(image, members, runs, mean, patches)
        multiply(mixing, patches, rows, count, count, n_pixels, False, result)
        _scatter(result, one, mean, members, shares, runs, masks, origin, total, weights)
