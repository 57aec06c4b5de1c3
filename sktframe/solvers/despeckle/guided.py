"""Wide local means that stop at the edges of a guide."""

import numpy as np

from sktframe._core.typing import Array

_EXCHANGE = np.float32(1 / 3)  # What equal neighbours pass on, of their difference.


def guided_means(planes: list[Array], guide: Array, tolerance: float, reach: int) -> list[Array]:
    """Average each plane among the pixels whose ``guide`` differs by about ``tolerance`` or less.

    Pixels at growing distances exchange a share of their difference, so every sum is kept.
    ``reach`` is a power of two; 16 averages up to about 700 pixels of a picture.
    """
    planes = [plane.astype(np.float32) for plane in planes]
    scaled = guide * np.float32(0.5**0.5 / tolerance)
    for step in (1, *(2**power for power in range(reach.bit_length() - 1))):
        for axis in range(guide.ndim):
            ahead, behind = ((*[slice(None)] * axis, s) for s in (np.s_[step:], np.s_[:-step]))
            # Without the limit, the exponential would be slow and denormal.
            weights = _EXCHANGE * np.exp(-np.minimum((scaled[ahead] - scaled[behind]) ** 2, 30))
            for plane in planes:
                flow = weights * (plane[ahead] - plane[behind])
                plane[behind] += flow
                plane[ahead] -= flow
    return planes
