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


def matrix_of(linear_map, shape):
    """Return the dense matrix of a linear map on arrays of ``shape``."""
    units = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    return np.array([np.ravel(linear_map(unit)) for unit in units]).T


def minimise_l1(A, g, B, weights, n_paired=0, bounds=(-np.inf, np.inf), n_iter=4000):
    """Return the minimiser of |A u - g|² / 2 + |weights * B u|, and that objective, by ADMM.

    B has shape (band, pixel, unknown); the first ``n_paired`` bands count two by two.
    """

    def sizes(c):
        out = np.abs(c)
        pairs = np.hypot(c[0:n_paired:2], c[1:n_paired:2])
        out[:n_paired] = np.repeat(pairs, 2, axis=0)
        return out

    def objective(u):
        halves = np.where(np.arange(len(B)) < n_paired, 0.5, 1)[:, None]
        return np.sum((A @ u - g) ** 2) / 2 + np.sum(halves * weights * sizes(B @ u))

    rho, n = 0.1, A.shape[1]
    flat = B.reshape(-1, n)
    inverse = np.linalg.inv(A.T @ A + rho * (flat.T @ flat + np.eye(n)))
    z, b, w, e = np.zeros(B.shape[:2]), np.zeros(B.shape[:2]), np.zeros(n), np.zeros(n)
    for _ in range(n_iter):
        u = inverse @ (A.T @ g + rho * (flat.T @ (z - b).ravel() + w - e))
        c = (flat @ u).reshape(z.shape) + b
        z = c * np.maximum(1 - weights / rho / np.maximum(sizes(c), 1e-30), 0)
        w = np.clip(u + e, *bounds)
        b, e = c - z, u + e - w
    return w, objective


def patch_distances(own, other, own_step, other_step, y, x, radius):
    """Return the periodic 3x3 patch distance from (y, x) to each pixel within ``radius``."""
    height, width = own.shape

    def patch(image, step, row, column):
        taps = np.array([-step, 0, step])
        return image[np.ix_((row + taps) % height, (column + taps) % width)]

    reference = patch(own, own_step, y, x)
    return {
        (r % height, c % width): np.sum((patch(other, other_step, r, c) - reference) ** 2)
        for r in range(y - radius, y + radius + 1)
        for c in range(x - radius, x + radius + 1)
    }


def filter_groups(image, pilot, groups, patch_shape, noise, ridge=0.0, flat=0.0):
    """Filter groups of patch corners; ``noise`` is the level of white noise."""
    total, weights = np.zeros(image.shape), np.zeros(image.shape)
    for corners in groups:
        places = [tuple(map(slice, corner, corner + patch_shape)) for corner in corners]
        Z, X = (np.array([a[where].ravel() for where in places], float) for a in (image, pilot))
        (k, n), X = Z.shape, X - X.mean(axis=0)
        d = n * noise**2
        theta = np.eye(k) - (1 + ridge) * d * np.linalg.inv(X @ X.T + (ridge or 1) * d * np.eye(k))
        full = theta @ (np.eye(k) - 1 / k) + 1 / k
        rows, shares = full @ Z, 1 / np.clip(np.sum(full**2, axis=1), 1 / k, 1)
        if np.mean(X**2) < flat * noise**2:
            rows, shares = Z.mean(axis=0) + 0.27 * X, np.full(k, k)
        for where, row, share in zip(places, rows, shares, strict=True):
            total[where] += share * row.reshape(patch_shape)
            weights[where] += share
    return total / weights
