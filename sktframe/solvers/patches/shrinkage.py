"""Denoising by shrinking the coefficients of every patch."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktframe._core.progress import tracked
from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe._kernels.memory import aligned_zeros
from sktframe._kernels.patches import shrink_patches
from sktframe._kernels.product import ROWS, round_up
from sktframe._kernels.simd import LANES
from sktframe.solvers.patches.canvas import Canvas, position_bands

_NO_PILOT = np.empty(0, np.float32)


def pad_columns(matrix: Array) -> Array:
    """Return a float32 copy with zero columns added up to a multiple of `ROWS`."""
    padded = aligned_zeros(matrix.shape[0], round_up(matrix.shape[1], ROWS))
    padded[:, : matrix.shape[1]] = matrix
    return padded


def row_starts(matrix: Array) -> Array:
    """Return the flat index of each row of a C-ordered matrix."""
    return np.arange(matrix.shape[0]) * matrix.shape[1]


def mirrored_levels(atoms: Array, shape: Shape) -> Array:
    """Return each filter's gain on white noise that mirroring repeats along thin axes."""
    mixed = atoms
    for axis, (length, size) in enumerate(zip(shape, atoms.shape[1:], strict=True), 1):
        if length < size:
            sources = sliding_window_view(np.pad(np.arange(length), size - 1, "symmetric"), size)
            covariance = np.mean(sources[:, :, None] == sources[:, None, :], axis=0)
            mixed = np.moveaxis(np.moveaxis(mixed, axis, -1) @ covariance, -1, axis)
    if mixed is atoms:
        return np.ones(len(atoms))
    return np.sqrt(np.maximum((mixed * atoms).reshape(len(atoms), -1).sum(axis=1), 1e-6))


def shrink(
    image: Array,
    atoms: Array,
    levels: Array,
    threshold: float = 1.0,
    pilot: Array | None = None,
    rows: tuple[int, int] = (0, 1),
    variances: Array | None = None,
    factors: Array | None = None,
) -> Array:
    """Shrink all patches in an orthonormal basis and average them back into an image.

    Parameters
    ----------
    image : ndarray of float32
        A picture or a volume.
    atoms : ndarray of shape (n_filters, *patch_shape)
        Orthonormal filters, the constant one first. It is never shrunk.
    levels : ndarray of shape (n_filters,)
        The noise's standard deviation under each filter.
    threshold : float
        In units of ``levels``.
    pilot : ndarray, optional
        A first estimate. With it, Wiener gains replace the hard threshold.
    rows : (int, int)
        A phase and a step: only patches that start on such rows are used, for a rougher result.
    variances : ndarray, optional
        A factor on the noise's variance at each pixel.
    factors : ndarray, optional
        A smooth map of factors on the threshold.
    """
    canvas = Canvas(image.shape, atoms.shape[1:])
    n_pixels = math.prod(canvas.patch_shape)
    # Column by column, successive writes go to different rows and do not wait on each other.
    order = np.arange(n_pixels).reshape(canvas.patch_shape).T.ravel()
    basis = atoms.reshape(len(atoms), n_pixels)[:, order]
    analysis, synthesis = pad_columns(basis.T), pad_columns(basis)
    analysis_rows = row_starts(analysis)
    offsets = np.zeros(synthesis.shape[1], np.int64)
    offsets[:n_pixels] = canvas.offsets[order]
    levels = levels * mirrored_levels(atoms, image.shape)
    cutoffs = (threshold * levels) ** (1 if pilot is None else 2)
    cutoffs = np.minimum(cutoffs, 1e30).astype(np.float32)
    local = canvas.lay_variances(variances) ** (0.5 if pilot is None else 1)
    if factors is not None:
        more = canvas.lay_centred(factors if pilot is None else factors * factors)
        local = local * more if local.size else more
    shares = np.maximum((levels / levels.max()) ** 2, 1e-4).astype(np.float32)
    flat = canvas.lay(image)
    flat_pilot = _NO_PILOT if pilot is None else canvas.lay(pilot)
    total, weights = canvas.zeros(), canvas.zeros()

    pitch, step = canvas.padded_shape[-1], min(rows[1], max(1, canvas.patch_shape[-2] // 2))

    def shrink_band(span: tuple[int, int]) -> None:
        shrink_patches(
            flat,
            flat_pilot,
            offsets,
            *span,
            (pitch, rows[0] % step, step),
            analysis,
            analysis_rows,
            synthesis,
            cutoffs,
            shares,
            local,
            aligned_zeros(2, analysis.shape[1] * LANES),
            np.zeros((2, len(atoms) + 1), np.int64),
            total,
            weights,
        )

    n_positions = int(canvas.line_starts[-1]) + image.shape[-1]
    bands = position_bands(n_positions, reach=canvas.origin + LANES)
    for apart in tracked((bands[::2], bands[1::2])):  # Neighbours write into each other.
        run(shrink_band, apart)
    return canvas.average(total, weights)
