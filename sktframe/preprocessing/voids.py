"""Wide holes in a smooth surface, such as terrain, which a thin plate spans better than a frame.

Sparse priors fill them with flats and steps. That suits pictures of things, which have edges.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter
from scipy.sparse.linalg import cg, spsolve

from sktframe._core.holes import fill_smoothly
from sktframe._core.pyramid import double, halve
from sktframe._core.typing import Array
from sktframe.preprocessing.state import Block, Step

VOID_REACH = 128  # How far beyond a tile the other side of a void is sought.
_DIRECT = 12_000  # More unknowns than this start from a coarser plate,
_N_STEPS = 60  # and take so many steps of conjugate gradients.


class Tuning(NamedTuple):
    """The tuned numbers of telling a surface from a picture."""

    width: int = 9  # Of a void.
    window: int = 65
    # Between these the plate counts more and more: the mean slope over its root mean square, which
    evenness: tuple[float, float] = (0.55, 0.75)  # is 0.8 if the slopes are Gaussian;
    # and the power of steps of 16 pixels over those of 8, which noise and waves keep low.
    rise: tuple[float, float] = (1.4, 1.8)


TUNING = Tuning()


def voids_in(missing: Array) -> Array:
    """Mark the wide parts of holes, with their narrower rims."""
    cores = minimum_filter(missing, TUNING.width, mode="nearest")
    return missing & maximum_filter(cores, 3 * TUNING.width) if cores.any() else cores


def has_open_void(values: Array) -> bool:
    """Say whether a void leaves a channels-first tile."""
    side = TUNING.width
    rims = values[:, :side], values[:, -side:], values[..., :side], values[..., -side:]
    return any(voids_in(np.isnan(plane)).any() for rim in rims for plane in rim)


def _plate_share(plane: Array) -> Array:
    """Map where the known pixels, which span about 1, look like a smooth random surface."""

    def mean_step(lag: int, power: int) -> Array:
        sums, counts = np.zeros((2, *plane.shape), np.float32)
        for axis in (0, 1):
            lines, own, seen = (np.moveaxis(a, axis, 0) for a in (plane, sums, counts))
            steps = abs(lines[lag:] - lines[:-lag]) ** power
            own[lag // 2 :][: len(steps)] += np.nan_to_num(steps)
            seen[lag // 2 :][: len(steps)] += ~np.isnan(steps)
        sums, counts = (uniform_filter(a, TUNING.window, np.float64) for a in (sums, counts))
        return sums.clip(0) / (counts + 1e-6) + 1e-14

    evenness = mean_step(2, 1) / np.sqrt(mean_step(2, 2))
    rise = mean_step(16, 2) / mean_step(8, 2)
    shares = np.interp(evenness, TUNING.evenness, (0, 1)) * np.interp(rise, TUNING.rise, (0, 1))
    return fill_smoothly(shares, np.isnan(plane))


def _laplacian(shape: tuple[int, ...]) -> sparse.csc_array:
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape]
    return sparse.kronsum(*(own.T @ own for own in steps[::-1]), format="csc")


def thin_plate(plane: Array, free: Array) -> Array:
    """Return the plane with the least bending where it is ``free``."""
    plane, is_small = plane.copy(), np.count_nonzero(free) <= _DIRECT or min(plane.shape) < 4
    if not is_small:
        coarse = thin_plate(halve(plane, (0, 0)), halve(1.0 * free, (0, 0)) > 0)
        plane[free] = double(coarse, (0, 0), plane.shape)[free]
    laplacian = _laplacian(plane.shape)
    moving = laplacian[:, np.flatnonzero(free)]
    # The ridge holds a void that has no rim.
    system = moving.T @ moving + 1e-11 * sparse.eye_array(moving.shape[1])
    forces = -(moving.T @ (laplacian @ plane.ravel()))
    plane[free] += (
        spsolve(system.tocsc(), forces) if is_small else cg(system, forces, maxiter=_N_STEPS)[0]
    )
    return plane


class Voids(Step):
    """Replace what the solver put in the voids of a smooth surface."""

    def backward(self, result: Array, before: Block, after: Block) -> Array:
        """See `Step`."""
        for given, plane in zip(before.values, result, strict=True):
            if plane.ndim != 2 or not (missing := np.isnan(given)).any():
                continue
            low, span = float(plane.min()), float(plane.max()) - float(plane.min())
            if not (0 < span < np.inf and (voids := voids_in(missing)).any()):
                continue
            surface = (plane.astype(np.float64) - low) / span
            shares = _plate_share(np.where(missing, np.nan, surface)) * voids
            if shares.any():
                plane += span * shares * (thin_plate(surface, voids) - surface)
        return result
