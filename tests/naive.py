"""Slow, obvious references. They import nothing from the package."""

import itertools

import numpy as np


def psnr(clean, restored, peak=255.0):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(restored, float) - clean) ** 2))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def patch_slices(shape, patch_shape):
    corners = [range(n - p + 1) for n, p in zip(shape, patch_shape, strict=True)]
    for corner in itertools.product(*corners):
        yield tuple(slice(c, c + p) for c, p in zip(corner, patch_shape, strict=True))


def shrink(image, atoms, levels, threshold, pilot=None, smallest_gain=0.0):
    margins = [(p - 1, p - 1) for p in atoms.shape[1:]]
    basis = atoms.reshape(len(atoms), -1)
    padded = np.pad(image.astype(float), margins, mode="symmetric")
    guide = None if pilot is None else np.pad(pilot.astype(float), margins, mode="symmetric")
    total, weights = np.zeros_like(padded), np.zeros_like(padded)
    for where in patch_slices(padded.shape, atoms.shape[1:]):
        coefficients = basis @ padded[where].ravel()
        if guide is None:
            gains = 1.0 * (np.abs(coefficients) > threshold * levels)
        else:
            power = (basis @ guide[where].ravel()) ** 2
            gains = power / (power + (threshold * levels) ** 2)
            gains[gains <= smallest_gain] = 0
        gains[0] = 1
        weight = 1 / np.sum((gains * levels) ** 2)
        total[where] += weight * (basis.T @ (gains * coefficients)).reshape(atoms.shape[1:])
        weights[where] += weight
    inner = tuple(slice(m, m + n) for (m, _), n in zip(margins, image.shape, strict=True))
    return (total / weights)[inner]


def learn(patches, rows, threshold, n_iter, proximal=0.0):
    """Alternate the second paper's (3.25); with proximal=0 it is the first paper's algorithm."""
    patches = patches.astype(float)
    codes = patches @ rows.T
    codes *= np.abs(codes) > threshold
    objective = []
    for _ in range(n_iter):
        target = codes.T @ patches + proximal * len(patches) * rows
        left, _, right = np.linalg.svd(target, full_matrices=False)
        rows = left @ right
        codes = (patches @ rows.T + proximal * codes) / (1 + proximal)
        codes *= np.abs(codes) > threshold / np.sqrt(1 + proximal)
        cost = np.sum((patches - codes @ rows) ** 2) + threshold**2 * np.count_nonzero(codes)
        objective.append(cost / len(patches))
    return rows, objective
