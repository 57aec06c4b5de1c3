"""Restoring with a learned frame, at thresholds that fall to the noise level.

Images span about 0 to 1, and ``sigma`` is on that scale.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from sktframe._core.typing import Array, Shape
from sktframe.solvers.bregman import warm_start
from sktframe.solvers.degradation import Degradation
from sktframe.solvers.fidelity import Fidelity
from sktframe.solvers.learning import Basis, Learner, sample_patches
from sktframe.solvers.shrinkage import shrink

_FIRST_THRESHOLD = 0.3  # High enough to remove the ringing and holes of the first estimate.
_LAST_THRESHOLD = 1.8  # In noise deviations.
# The weight on the denoised estimate, times (sigma / threshold)². Higher is smoother; under 1,
# amplified noise passes the threshold and stays.
_PRIOR_WEIGHT = 1.25
# The lowest sigma / threshold to start from. Lower amplifies the errors of the guessed boundary.
_FIRST_RATIO = 0.025
_HIGHEST_GAIN = 1.3  # Sharp PSFs need only this much more, to stay clear of that cliff.
_ROW_STEP, _DENSE_STEPS = 3, 3  # Until the last steps, every third row of patches does as well.
_SPREAD, _SPREAD_WIDTH = 0.35, 0.7  # More suits smooth images, and less suits fine texture.
_MOMENTUM = 0.6
_LEARN_THRESHOLD = 2.0  # Times the step's threshold.
_PATCHES_PER_FILTER = 160  # The frame carries over between steps, so each needs only a few.


def _reach(operator: Degradation) -> Array | None:
    """Return the factors that carry a blurred data step into the holes, if nothing else does.

    A step on known pixels alone has the holes' pattern, which the frame would learn and keep.
    """
    if operator.blurs or operator.observed[operator.region].all():
        return None
    known = gaussian_filter(operator.observed.astype(np.float32), _SPREAD_WIDTH)
    return ~operator.observed * (np.float32(_SPREAD) / (known + np.float32(1e-3)))


def solve_learned(
    fidelity: Fidelity, alpha: float, *, basis: Basis, patch_shape: Shape, n_steps: int,
    n_learn: int, rng: np.random.Generator,
) -> tuple[Array, Basis]:  # fmt: skip
    """Alternate a step towards the data, an update of the frame and a hard threshold.

    Returns the scene and the last frame.
    """
    alpha *= min(max(fidelity.noise_gain, 1), _HIGHEST_GAIN) * fidelity.quiet_gain
    sigma = fidelity.sigma * math.sqrt(alpha)
    last = _LAST_THRESHOLD * sigma
    n_patches = _PATCHES_PER_FILTER * math.prod(patch_shape)
    scene, first = warm_start(fidelity), _FIRST_THRESHOLD
    if fidelity.degradation.blurs:
        first = min(first, sigma / _FIRST_RATIO)
    # Point sources and hot pixels can lie far outside the usual range, and ring accordingly.
    first = max(first * max(1.0, float(np.ptp(fidelity.data)) / 1.5), last)
    thresholds = np.geomspace(last, first, n_steps)[::-1]
    ratios = np.geomspace(sigma / last, max(sigma / first, _FIRST_RATIO), n_steps)[::-1]
    # Holes fill by slow diffusion, which momentum speeds up. Under blur it gains nothing.
    before, momentum = scene, np.float32(0 if fidelity.degradation.blurs else _MOMENTUM)
    reach = _reach(fidelity.degradation)
    for index, (threshold, ratio) in enumerate(zip(thresholds, ratios, strict=True)):
        scene, before = scene + momentum * (scene - before), scene
        step = fidelity.nearest(scene, _PRIOR_WEIGHT * ratio**2) - scene
        scene += step if reach is None else step + reach * gaussian_filter(step, _SPREAD_WIDTH)
        if n_learn:
            patches = sample_patches(scene, patch_shape, n_patches, rng)
            learner = Learner(patches, _LEARN_THRESHOLD * threshold)
            basis = learner.learn(Basis.untrained(basis.rows), n_learn)
        atoms = basis.with_constant().reshape(-1, *patch_shape)
        rows = index, _ROW_STEP if index < n_steps - _DENSE_STEPS else 1
        scene = shrink(scene, atoms, np.ones(len(atoms)), threshold, rows=rows)
    return fidelity.keep_trusted(scene), basis
