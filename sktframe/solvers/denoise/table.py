"""What the rows of a table share: principal components, and the noise that is left beside them."""

from dataclasses import dataclass

import numpy as np

from sktframe._core.typing import Array


def _spectrum(centred: Array) -> tuple[Array, Array]:
    """Return the covariance's eigenvalues that are not zero, falling, and their eigenvectors."""
    is_tall = len(centred) > centred.shape[1]
    values, vectors = np.linalg.eigh(centred.T @ centred if is_tall else centred @ centred.T)
    kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
    values, vectors = values[kept], vectors[:, kept].T
    vectors = vectors if is_tall else vectors @ centred / np.sqrt(values)[:, None]
    return values / (len(centred) - 1), vectors


def _centred(rows: Array) -> tuple[Array, Array, float]:
    """Return the mean row, the flattened rows less that and without NaN, and their unit."""
    known = ~np.isnan(rows)
    mean = np.sum(np.nan_to_num(rows) / np.maximum(known.sum(axis=0), 1), axis=0)
    centred = np.nan_to_num(rows - mean).reshape(len(rows), -1)
    unit = float(abs(centred).max()) or 1.0
    return mean, centred / unit, unit


def unshared_sigma(rows: Array) -> tuple[float, float]:
    """Return the level of white noise in a table, and the share of components that it fills.

    Noise has the smallest eigenvalues, as many as fit into the width that Marchenko and Pastur's
    law allows (Veraart et al., 2016).
    """
    _, centred, unit = _centred(rows)
    rising = _spectrum(centred)[0][::-1]
    if rising.size == 0:
        return 0.0, 1.0
    counts = np.arange(1, rising.size + 1)
    freedom = max(len(rows) - 1, centred.shape[1]) - rising.size + counts
    means = np.cumsum(rising) / counts
    last = np.flatnonzero(rising - rising[0] <= 4 * np.sqrt(counts / freedom) * means)[-1]
    variance = means[last] * (len(rows) - 1) / freedom[last] / np.mean(~np.isnan(rows))
    return unit * float(np.sqrt(variance)), (last + 1) / rising.size


@dataclass(frozen=True)
class RowModel:
    """A Gaussian prior for the images of a table."""

    mean: Array  # Channels first.
    components: Array  # Orthonormal rows.
    deviations: Array  # Of the signal along each.
    sigma: float  # The noise under which it was learned.
    gives_sigma: bool  # Whether that is the level of every row that it explains.
    share: float = 0.0  # Of the result. The frame gives the rest.

    @classmethod
    def learn(cls, rows: Array, sigma: float, gives_sigma: bool) -> "RowModel":
        """Keep the components that stand out of noise of this level."""
        mean, centred, unit = _centred(rows)
        values, vectors = _spectrum(centred)
        ratio, noise = centred.shape[1] / len(rows), max(sigma / unit, 1e-6) ** 2
        excess = values / noise - 1 - ratio
        excess = excess[excess > 2 * ratio**0.5]
        # A sample's eigenvalue is too high and its eigenvector is off, both by known amounts.
        true = (excess + np.sqrt(excess**2 - 4 * ratio)) / 2
        deviations = unit * np.sqrt(noise * (true**2 - ratio).clip(0) / (true + ratio))
        return cls(mean, vectors[: len(true)], deviations, sigma, gives_sigma)

    def explains(self, image: Array) -> bool:
        """Say whether an image has nothing beside the components but noise of the table's level."""
        if image.shape != self.mean.shape or not self.sigma:
            return False
        centred = np.nan_to_num(image - self.mean).ravel() / self.sigma
        left = centred - centred @ self.components.T @ self.components
        return bool(0.5 < left @ left / max(left.size - len(self.components), 1) < 1.5)

    def filter(self, image: Array, sigma: float) -> Array:
        """Return the Wiener estimate under white noise. NaN stays."""
        gains = (self.deviations / np.hypot(self.deviations, sigma)) ** 2
        holes, centred = np.isnan(image).ravel(), np.nan_to_num(image - self.mean).ravel()
        if holes.any():  # The posterior mean, given the known pixels alone.
            basis = self.components * (self.deviations / sigma)[:, None]
            seen = basis[:, ~holes]
            products = seen @ seen.T + np.eye(len(seen))
            estimate = np.linalg.solve(products, seen @ centred[~holes]) @ basis
        else:
            estimate = (gains * (self.components @ centred)) @ self.components
        return self.mean + np.where(holes, np.nan, estimate).reshape(image.shape)
