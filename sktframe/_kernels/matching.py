"""Finding each reference patch's nearest patches.

Distances are |c|² - 2 r.c + |r|², so that six references share one matrix product.
"""

import numpy as np

from sktframe._core.typing import Array, Single
from sktframe._kernels.jit import inlined, kernel, step
from sktframe._kernels.product import ROWS, block_product
from sktframe._kernels.simd import (
    LANES,
    Vector,
    count_bits,
    fill,
    fma,
    greater_bits,
    item,
    larger,
    load,
    lowest_bit,
    maximum,
    put,
    smaller,
    store,
)

FAR = np.float32(1e30)  # The norm of a position that is no candidate.
_NEAR = np.float32(1e-3)  # Distances count as at least this, which leaves 0 to the reference.


@kernel
def patch_norms(image: Array, offsets: Array, line_starts: Array, width: int, norms: Array) -> None:
    """Write the squared norm of ``width`` patches from each start, and `FAR` after them."""
    for start in line_starts:
        for position in range(start, start + width, LANES):
            total = fill(0.0)
            for k in range(offsets.size):
                value = load(image, position + item(offsets, k))
                total = fma(value, value, total)
            store(norms, position, total)
        for position in range(start + width, start - (-width // LANES) * LANES):
            norms[position] = FAR


@step
def _bracket(
    values: Array, start: int, stop: int, least: int, most: int, guess: float
) -> tuple[Single, Single]:
    """Bisect for a bound with ``least`` to ``most`` values under it, or as near as ties allow.

    Returns the last bound that had too few, and the last that had enough.
    """
    low, high, bound = np.float32(0), FAR, np.float32(guess)
    while high > low * np.float32(1.00001) and high > _NEAR:
        count = 0
        for at in range(start, stop, LANES):
            count += count_bits(greater_bits(bound, load(values, at)))
        if count < least:
            low = bound
        else:
            high = bound
            if count <= most:
                break
        if high == FAR:
            bound = smaller(bound * np.float32(1.6), FAR)
        else:
            bound = (low + high) * np.float32(0.5) if low else bound * np.float32(0.6)
    return low, high


@step
def _select(
    distances: Array,
    start: int,
    places: Array,
    guess: float,
    shortlist: Array,
    listed: Array,
    members: Array,
) -> Single:
    """Write the positions of the smallest distances, and return a bound just above them."""
    wanted, stop = members.size, start + places.size * LANES
    bound = _bracket(distances, start, stop, wanted, 3 * wanted, guess)[1]
    count = 0
    for first in range(0, places.size, 4):  # One loop for four blocks is mispredicted less often.
        at, bits = start + first * LANES, 0
        for block in range(smaller(places.size - first, 4)):
            bits |= greater_bits(bound, load(distances, at + block * LANES)) << block * LANES
        while bits:
            lane = lowest_bit(bits)
            bits &= bits - 1
            put(shortlist, count, item(distances, at + lane))
            put(listed, count, item(places, first + (lane >> 4)) + (lane & LANES - 1))
            count += 1
    store(shortlist, count, fill(FAR))
    low, high = _bracket(shortlist, 0, count, wanted, wanted, bound)
    ties = wanted
    for i in range(count):
        ties -= item(shortlist, i) < low
    taken = 0
    for i in range(count):
        distance = item(shortlist, i)
        tied = (distance >= low) & (distance < high) & (ties > 0)
        ties -= tied
        put(listed, taken, item(listed, i))
        taken += (distance < low) | tied
    for i in range(wanted):
        members[i] = listed[i]
    return larger(high * np.float32(1.1), _NEAR + _NEAR)


@inlined
def _keep(distances: Array, at: int, product: Vector, norm: Vector, own_norm: float) -> None:
    store(distances, at, maximum(product + norm + own_norm, _NEAR))


@kernel
def match_cells(
    image: Array,
    norms: Array,
    offsets: Array,
    cells: Array,
    corners: Array,
    window: Array,
    references: Array,
    reference_rows: Array,
    distances: Array,
    shortlist: Array,
    listed: Array,
    places: Array,
    members: Array,
) -> None:
    """For the six reference positions of each cell, list the nearest patches in its window.

    ``window`` holds the rising offsets, from the cell's corner, of runs of 16 candidates.
    """
    size, guess = window.size * LANES, np.float32(offsets.size)
    for index in range(len(cells)):
        cell = cells[index]
        for k in range(offsets.size):
            for r in range(ROWS):
                references[k, r] = -2 * item(image, item(cell, r) + item(offsets, k))
        for block in range(window.size):
            place = places[block] = corners[index] + window[block]
            dots = block_product(
                references, reference_rows, 0, image, offsets, place, 0, offsets.size
            )
            norm, at = load(norms, place), block * LANES
            _keep(distances, at, dots[0], norm, item(norms, item(cell, 0)))
            _keep(distances, at + size, dots[1], norm, item(norms, item(cell, 1)))
            _keep(distances, at + 2 * size, dots[2], norm, item(norms, item(cell, 2)))
            _keep(distances, at + 3 * size, dots[3], norm, item(norms, item(cell, 3)))
            _keep(distances, at + 4 * size, dots[4], norm, item(norms, item(cell, 4)))
            _keep(distances, at + 5 * size, dots[5], norm, item(norms, item(cell, 5)))
        block = 0
        for r in range(ROWS):
            while cell[r] < places[block]:
                block -= 1
            while cell[r] >= places[block] + LANES:
                block += 1
            # A reference joins its own group even among exact repeats, so all pixels are covered.
            distances[r * size + block * LANES + cell[r] - places[block]] = 0
            guess = _select(
                distances, r * size, places, guess, shortlist, listed, members[index, r]
            )
