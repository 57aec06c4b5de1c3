"""Each pixel's nearest neighbours, and the split Bregman step over those groups."""

from sktframe._core.typing import Array
from sktframe._kernels.jit import inlined, kernel
from sktframe._kernels.simd import (
    HALF,
    LANES,
    Vector,
    fill,
    fill_half,
    fma,
    greater_bits,
    item,
    load,
    load_half,
    maximum,
    minimum,
    sqrt,
    store,
    with_tag,
)

TAG_MASK = (1 << 12) - 1  # A distance's low bits carry the candidate's number through the sort.
_FAR = 3e38


@inlined
def _add_square(total: Vector, gap: Vector) -> Vector:
    return fma(gap, gap, total)


@inlined
def _tagged(distance: Vector, tag: int, last_tag: int) -> Vector:
    return with_tag(distance, TAG_MASK, tag) if tag <= last_tag else fill(_FAR)


@inlined
def _ordered(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return minimum(a, b), maximum(a, b)


@kernel
def nearest_in_rows(
    own: Array, own_taps: Array, other: Array, other_taps: Array, shifts: Array, row_starts: Array,
    best: Array,
) -> None:  # fmt: skip
    """Keep, for each pixel of some rows, the smallest 3x3 patch distances over all ``shifts``.

    ``best`` has shape ``(row, block of 16 pixels, rank, 16)``. Sixteen pixels share each step of
    an insertion sort made of minima and maxima, so that there is no branch to mispredict.
    """
    n_rows, n_blocks, count, _ = best.shape
    for row in range(n_rows):
        for block in range(n_blocks):
            position = row_starts[row] + block * LANES
            first = (row * n_blocks + block) * count * LANES
            last = first + (count - 1) * LANES
            for at in range(first, last + 1, LANES):
                store(best, at, fill(_FAR))
            for tag in range(0, shifts.size, 4):  # Four candidates share every load and store.
                end = shifts.size - 1
                p0, p1 = position + item(shifts, tag), position + item(shifts, min(tag + 1, end))
                p2 = position + item(shifts, min(tag + 2, end))
                p3 = position + item(shifts, min(tag + 3, end))
                d0 = d1 = d2 = d3 = fill(1e-30)  # A tagged zero would be a slow subnormal.
                for k in range(9):
                    pixel, tap = load(own, position + item(own_taps, k)), item(other_taps, k)
                    d0 = _add_square(d0, pixel - load(other, p0 + tap))
                    d1 = _add_square(d1, pixel - load(other, p1 + tap))
                    d2 = _add_square(d2, pixel - load(other, p2 + tap))
                    d3 = _add_square(d3, pixel - load(other, p3 + tap))
                d0, d1 = _tagged(d0, tag, end), _tagged(d1, tag + 1, end)
                d2, d3 = _tagged(d2, tag + 2, end), _tagged(d3, tag + 3, end)
                if greater_bits(load(best, last), minimum(minimum(d0, d1), minimum(d2, d3))):
                    for at in range(first, last + 1, LANES):
                        held, d0 = _ordered(load(best, at), d0)
                        held, d1 = _ordered(held, d1)
                        held, d2 = _ordered(held, d2)
                        held, d3 = _ordered(held, d3)
                        store(best, at, held)


@kernel
def name_neighbors(
    tagged: Array, steps: Array, top: int, height: int, origin: int, column: int, members: Array
) -> None:
    """Turn the tags of `nearest_in_rows` into node numbers, from ``members[..., column]`` on."""
    width = members.shape[1]
    for row in range(tagged.shape[0]):
        for x in range(width):
            for rank in range(tagged.shape[2]):
                tag = tagged[row, x // LANES, rank, x % LANES] & TAG_MASK
                down, across = top + row + item(steps, 2 * tag), x + item(steps, 2 * tag + 1)
                if not (0 <= down < height and 0 <= across < width):
                    down, across = down % height, across % width
                members[top + row, x, column + rank] = origin + down * width + across


@kernel
def adapt_bounds(
    bands: Array, members: Array, weights: Array, start: int, stop: int, numerators: Array,
    floors: Array, bounds: Array,
) -> None:  # fmt: skip
    """Set each node's two thresholds from its group's mean square and variance.

    ``weights`` has a row for each node, or one row for all.
    """
    count = members.shape[1]
    pitch = count if len(weights) > 1 else 0
    for node in range(start, stop):
        mean = square = fill_half(0.0)
        for k in range(count):
            value = load_half(bands, item(members, node * count + k) * HALF)
            weighted = value * item(weights, node * pitch + k)
            mean += weighted
            square = fma(weighted, value, square)
        variance = maximum(square - mean * mean, 0.0)
        store(bounds, node * LANES, numerators[0] / sqrt(square + floors[0]))
        store(bounds, node * LANES + HALF, numerators[1] / sqrt(variance + floors[1]))


@inlined
def _add_at(change: Array, node: int, weight: float, values: Vector) -> None:
    store(change, node * HALF, fma(weight, values, load_half(change, node * HALF)))


@kernel
def bregman_step(
    bands: Array, members: Array, weights: Array, start: int, stop: int, own_share: float,
    mean_share: float, bounds: Array, duals: Array, change: Array,
) -> None:  # fmt: skip
    """Update the duals of c and of ``J c``, and add the step that they ask for into ``change``.

    ``J c`` is ``own_share * c + mean_share * (the group's mean of c)``.
    """
    count = members.shape[1]
    pitch = count if len(weights) > 1 else 0
    for node in range(start, stop):
        group, row = node * count, node * pitch
        own = load_half(bands, node * HALF)
        even = odd = fill_half(0.0)  # Two sums hide the latency of each.
        for k in range(0, count - 1, 2):
            value = load_half(bands, item(members, group + k) * HALF)
            even = fma(item(weights, row + k), value, even)
            value = load_half(bands, item(members, group + k + 1) * HALF)
            odd = fma(item(weights, row + k + 1), value, odd)
        if count & 1:
            value = load_half(bands, item(members, group + count - 1) * HALF)
            even = fma(item(weights, row + count - 1), value, even)
        at = node * LANES
        bound, old = load_half(bounds, at), load_half(duals, at)
        new = maximum(minimum(own + old, bound), 0.0 - bound)
        store(duals, at, new)
        local = old - new - new
        bound, old = load_half(bounds, at + HALF), load_half(duals, at + HALF)
        new = maximum(
            minimum(own * own_share + (even + odd) * mean_share + old, bound), 0.0 - bound
        )
        store(duals, at + HALF, new)
        shared = old - new - new
        store(change, node * HALF, load_half(change, node * HALF) + local + shared * own_share)
        shared *= mean_share
        for k in range(0, count - 3, 4):  # Reading places first keeps loads from waiting on stores.
            a, b = item(members, group + k), item(members, group + k + 1)
            c, d = item(members, group + k + 2), item(members, group + k + 3)
            _add_at(change, a, item(weights, row + k), shared)
            _add_at(change, b, item(weights, row + k + 1), shared)
            _add_at(change, c, item(weights, row + k + 2), shared)
            _add_at(change, d, item(weights, row + k + 3), shared)
        for k in range(count - count % 4, count):
            _add_at(change, item(members, group + k), item(weights, row + k), shared)
