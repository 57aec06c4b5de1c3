"""Gaussians, disks and lines, fitted to the power spectrum by Whittle's likelihood.

The scene's spectrum is modelled as a power law that may depend on direction, times a Gaussian. A
disk or a line is recognised by its zeros. A Gaussian blur has none, and is read from that factor.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import fftfreq, fftshift, irfft2, rfft2, rfftfreq
from scipy.optimize import minimize, minimize_scalar

from sktframe._core.images import sine_window
from sktframe._core.psf_grid import transfer_function
from sktframe._core.typing import Array
from sktframe.psf import shapes
from sktframe.psf.blind.crops import Crop


class Tuning(NamedTuple):
    """The tuned numbers of fitting a blur to the power spectrum."""

    max_pixels: int = 1 << 20  # In all tiles together: accuracy against time.
    n_frequencies: int = 4000  # Likewise.
    min_observed: float = 0.8  # Tiles with more holes are used last.
    min_noise: float = 0.012  # Of the range. White power is added up to it, to hide JPEG's errors.
    slope: float = 2.3  # The spectral slope of sharp photographs.
    slope_weight: float = 0.06  # Of that prior. Lower confuses the slope with a Gaussian blur.
    sharp_variance: float = 0.17  # Of the Gaussian that sharp photographs show, in square pixels.
    highest_harmonic: int = 16  # Of the scene's power against direction.
    low_frequency: float = 0.12  # Under it, a long blur shows and the noise does not.
    outlier_ratio: float = 3.0  # Power this far above the model, as from a pattern, counts less.
    rough_share: float = 0.4  # A rough line is refined only with this share of the wanted gain.
    min_disk_gain: float = 7e-4  # Lower takes Gaussian blurs for disks.


TUNING = Tuning()


class Candidate(NamedTuple):
    """A kernel, its description, and its gain in log-likelihood over a smooth spectrum."""

    kernel: Array
    description: str
    gain: float


class Spectrum:
    """Welch's estimate of the crops' power spectrum, on tiles that resolve the `longest` blur."""

    def __init__(self, crops: list[Crop], longest: int) -> None:
        shortest = min(min(crop.pixels.shape) for crop in crops)
        side = min(128 if longest <= 48 else 256, max(shortest // 32 * 16, 32))
        self.side, self.grid = side, (side, side)
        line = sine_window(side) ** 2
        taper = (np.outer(line, line) / np.sum(line**2)).astype(np.float32)
        lags = np.fft.irfft(abs(np.fft.rfft(line, 2 * side)) ** 2)[:side]
        self._lag_window = lags / lags[0]
        tiles = [tile for crop in crops for tile in crop.tiles(side, overlap=0.5)]
        tiles.sort(key=lambda t: (t.observed.mean() < TUNING.min_observed, -t.edge_strength))
        tiles = tiles[: TUNING.max_pixels // side**2]
        tapered = (taper * (t.pixels - np.sum(t.pixels * taper) / taper.sum()) for t in tiles)
        self._periodogram = np.mean([abs(rfft2(tile)) ** 2 for tile in tapered], axis=0)
        measured = float(np.mean([tile.noise**2 for tile in tiles]))
        self.noise = max(measured, TUNING.min_noise**2)
        self._periodogram += self.noise - measured
        down, right = np.meshgrid(fftfreq(side), rfftfreq(side), indexing="ij")
        radii = np.hypot(down, right)
        # Horizontal and vertical edges put excess power on the axes, so those are left out.
        is_used = (np.minimum(abs(down), right) * side > 1.5) & (radii < 0.5)
        # High frequencies are many, so a random subset stands for them.
        shares = np.minimum(TUNING.n_frequencies / side**2 * 0.7 / (radii + 1e-9), 1)
        is_used &= np.random.default_rng(0).random(radii.shape) < shares
        self._used, radii, angles = is_used, radii[is_used], np.arctan2(down, right)[is_used]
        self._radii = radii
        self._weights = 1 / (radii * shares[is_used])
        self._weights /= self._weights.sum()
        self.power = self._periodogram[is_used].astype(np.float64) + 1e-12
        harmonics = [wave(order * angles) for order in (2, 4) for wave in (np.cos, np.sin)]
        # The scene's log-power is linear in these. The first two terms are variance and slope.
        log_radii, gaussian = np.log(radii / 0.1), -((2 * np.pi * radii) ** 2)
        self._features = np.array([gaussian, -log_radii, np.ones_like(radii), *harmonics])
        terms = np.zeros(len(self._features))
        terms[1:3] = TUNING.slope, np.log(np.median(self.power[radii <= max(0.1, radii.min())]))
        self._plain = self._features.copy(), terms.copy()
        terms = self._fit(np.ones_like(radii), terms, 25, TUNING.slope_weight)[1]
        self.sigma = float(np.sqrt(max(terms[0] - TUNING.sharp_variance, 0)))
        # Any scene may have a curved spectrum, so other kernels get no credit for explaining that.
        # Nor for the ridges that its long straight edges make.
        orders = range(6, TUNING.highest_harmonic + 1, 2)
        more = [log_radii**2, *(wave(n * angles) for n in orders for wave in (np.cos, np.sin))]
        self._features, terms = np.vstack([self._features, *more]), np.pad(terms, (0, len(more)))
        self._smooth_cost, self._smooth = self._fit(np.ones_like(radii), terms, 10)
        shares = self._cost(self._smooth, np.ones_like(radii))[2]
        inverse = np.linalg.inv(self._information(shares) + 1e-9 * np.eye(len(terms)))
        self._least_squares = inverse @ (self._features * (self._weights * shares**2))

    def _response(self, kernel: Array) -> Array:
        """Return the kernel's squared transfer function, with the taper's spectral leakage."""
        shape = [2 * size - 1 for size in kernel.shape]
        lags = fftshift(irfft2(abs(rfft2(kernel, shape)) ** 2, shape))
        down, right = (np.minimum(abs(np.arange(1 - n, n)), self.side - 1) for n in kernel.shape)
        lags *= np.outer(self._lag_window[down], self._lag_window[right])
        return np.maximum(transfer_function(lags, self.grid).real[self._used], 0) + 1e-12

    def _cost(self, terms: Array, response: Array, prior: float = 0) -> tuple[float, Array, Array]:
        """Return the deviance, and at each frequency the residual and the signal's share."""
        signal = np.exp(np.minimum(terms @ self._features, 30)) * response
        ratios = self.power / (signal + self.noise)
        capped = np.minimum(ratios, TUNING.outlier_ratio)
        logs, limit = np.log(ratios), TUNING.outlier_ratio
        costs = capped - 1 - logs + limit * np.maximum(logs - np.log(limit), 0)
        cost = self._weights @ costs + prior / 2 * (terms[1] - TUNING.slope) ** 2
        return float(cost), capped - 1, signal / (signal + self.noise)

    def _information(self, shares: Array) -> Array:
        """Return Fisher's information on the terms, given the signal's share of the power."""
        scaled = self._features * (np.sqrt(self._weights) * shares)
        return scaled @ scaled.T  # Half the work of a general product.

    def _fit(
        self, response: Array, terms: Array, n_steps: int, prior: float = 0
    ) -> tuple[float, Array]:
        """Fit the scene's terms by Fisher scoring. `prior` weighs the usual slope."""
        ridge = np.full(len(terms), 1e-6)
        ridge[1] += prior
        cost, residuals, shares = self._cost(terms, response, prior)
        for _ in range(n_steps):
            score = self._features @ (self._weights * shares * residuals)
            score[1] -= prior * (terms[1] - TUNING.slope)
            step = np.linalg.solve(self._information(shares) + np.diag(ridge), score)
            if step @ score < 1e-6:  # Twice what is left to gain.
                break
            for _ in range(7):  # Backtrack, since a full step may overshoot.
                if (trial := self._cost(terms + step, response, prior))[0] < cost:
                    terms, (cost, residuals, shares) = terms + step, trial
                    break
                step /= 2
        return cost, terms

    def _scene(self, kernel: Array, n_steps: int) -> tuple[float, Array]:
        """Return the deviance under a kernel, and the terms of the scene that suits it best."""
        response = self._response(kernel)
        # Start from the scene whose blurred power is nearest to the smooth fit.
        terms = self._smooth - self._least_squares @ np.log(response)
        terms = min(terms, self._smooth, key=lambda t: self._cost(t, response)[0])
        return self._fit(response, terms, n_steps)

    def gain(self, kernel: Array, n_steps: int = 8) -> float:
        """Return how far the kernel lowers the deviance."""
        return self._smooth_cost - self._scene(kernel, n_steps)[0]

    def deviance(self, kernel: Array) -> float:
        """Return how badly a kernel explains the spectrum as the only blur of a sharp scene."""
        plain, (features, terms) = copy.copy(self), self._plain
        plain._features = np.vstack([0 * features[0], features[1:]])
        response = self._response(kernel) * np.exp(TUNING.sharp_variance * features[0])
        return plain._fit(response, terms, 25, TUNING.slope_weight)[0]

    def slope(self, kernel: Array) -> float:
        """Return the spectral slope, at low frequencies, of the scene behind a kernel."""
        is_low = self._smooth @ self._features > np.log(self.noise)
        is_low &= self._radii < TUNING.low_frequency
        if is_low.sum() < 20:  # The picture has too little contrast to tell.
            return 0.0
        powers = self._scene(kernel, 8)[1] @ self._features[:, is_low]
        return -float(np.polyfit(np.log(self._radii[is_low]), powers, 1)[0])

    def cepstral_minima(self, count: int) -> Array:
        """Return the offsets (up, right) at which the cepstrum dips, as at a line's length."""
        cepstrum = irfft2(np.log(self._periodogram + self.noise), self.grid)
        down, right = np.meshgrid(*[fftfreq(self.side, 1 / self.side)] * 2, indexing="ij")
        lengths = np.hypot(down, right)
        depths = np.where((lengths > 2.5) & (lengths < self.side / 2) & (down <= 0), cepstrum, 0)
        deepest = np.argsort(depths * np.sqrt(lengths), axis=None)[:count]
        return np.c_[-down.flat[deepest], right.flat[deepest]]


def fit_gaussian(spectrum: Spectrum, max_radius: int, widest: float = np.inf) -> Candidate:
    """Return the best Gaussian."""
    sigma = min(spectrum.sigma, max_radius / 2, widest)
    radius = min(int(np.ceil(3.5 * sigma)), max_radius)
    kernel = shapes.gaussian(max(sigma, 0.1), 2 * radius + 1)
    return Candidate(kernel, f"Gaussian blur of sigma {sigma:.2f}", 0.0)


def fit_disk(spectrum: Spectrum, max_radius: int) -> Candidate:
    """Return the best disk."""
    largest = max(min(max_radius, spectrum.side / 5), 1.1)
    radii = np.geomspace(1, largest, int(np.log(largest) / 0.07) + 2)
    best = int(np.argmax([spectrum.gain(shapes.disk(radius), 2) for radius in radii]))
    bounds = radii[max(best - 1, 0)], radii[min(best + 1, len(radii) - 1)]
    found = minimize_scalar(
        lambda radius: -spectrum.gain(shapes.disk(radius)), bounds=bounds, options={"xatol": 0.02}
    )
    radius, gain = found.x, -found.fun
    if gain < TUNING.min_disk_gain:  # Its zeros lie under the noise, so match the width.
        radius, gain = float(np.clip(2 * spectrum.sigma, 0.5, largest)), 0.0
    return Candidate(shapes.disk(radius), f"defocus of radius {radius:.2f}", gain)


def fit_motion(spectrum: Spectrum, max_radius: int, wanted: float = -np.inf) -> Candidate:
    """Return the best line, or only a rough one if its gain is far under the ``wanted`` one."""

    def line(end: Array) -> tuple[float, float]:
        length = float(np.clip(np.hypot(*end), 1, 2 * max_radius + 1))
        return length, float(np.degrees(np.arctan2(*end)) % 180)

    def cost(end: Array) -> float:
        return -spectrum.gain(shapes.motion(*line(end)), 3)

    lowest, end = min((cost(end), tuple(end)) for end in spectrum.cepstral_minima(6))
    if -lowest > TUNING.rough_share * wanted:
        simplex = np.array([[0, 0], [0.7, 0], [0, 0.7]]) + end
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf, "maxfev": 50}
        end = minimize(cost, end, method="Nelder-Mead", options=options).x
    length, angle = line(np.array(end))
    kernel = shapes.motion(length, angle)
    description = f"straight motion of {length:.1f} pixels at {angle:.0f} degrees"
    return Candidate(kernel, description, spectrum.gain(kernel))


MODELS: dict[str, Callable[[Spectrum, int], Candidate]] = {
    "gaussian": fit_gaussian,
    "disk": fit_disk,
    "motion": fit_motion,
}
