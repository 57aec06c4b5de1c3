"""The split Bregman step over groups of framelet coefficients."""

from sktframe._core.typing import Array
from sktframe._kernels.jit import inlined, kernel
from sktframe._kernels.simd import (
    HALF,
    LANES,
    Vector,
    fill_half,
    fma,
    item,
    load_half,
    maximum,
    minimum,
    prefetch,
    sqrt,
    store,
)

Graph = tuple[Array, Array, Array]  # The bands, each group's members, and their weights.
# The own share, the mean's share, the relaxation, and how much a group of a coarse level counts.
Factors = tuple[float, float, float, float]
State = tuple[Array, Array, Array]  # The bounds, the sums, and the change.

_USUAL_COUNT = 10  # The default size of a group. Loops of a known length unroll, and gain a third.
_REACH = 12, 10  # Rows and columns to prefetch: just beyond the default search, for speed alone.
_GROUPS_AHEAD = 32


@inlined
def _prefetch_below(bands: Array, node: int) -> None:
    """Fetch what groups will first reach a few rows on. The processor cannot foresee a strip."""
    prefetch(bands, (node + _REACH[0] * bands.shape[2] + _REACH[1]) * HALF)


@kernel
def adapt_bounds(
    graph: Graph, start: int, stop: int, numerators: Array, floors: Array, bounds: Array
) -> None:
    """Set two thresholds for each of some groups, from its mean square and its variance.

    ``weights`` has a row for each group, or one row for all. ``numerators`` has one for each level.
    """
    bands, members, weights = graph
    count, level_size = members.shape[1], bands.size // (len(bands) * HALF)
    pitch = count if len(weights) > 1 else 0
    for group in range(start, stop):
        node = item(members, group * count)
        _prefetch_below(bands, node)
        mean = square = fill_half(0.0)
        for k in range(count):
            value = load_half(bands, item(members, group * count + k) * HALF)
            weighted = value * item(weights, group * pitch + k)
            mean += weighted
            square = fma(weighted, value, square)
        variance = maximum(square - mean * mean, 0.0)
        at, pair = group * LANES, node // level_size * 2
        store(bounds, at, item(numerators, pair) / sqrt(square + item(floors, 0)))
        store(bounds, at + HALF, item(numerators, pair + 1) / sqrt(variance + item(floors, 1)))


@inlined
def _group_mean(bands: Array, members: Array, weights: Array, first: int, count: int) -> Vector:
    even = odd = fill_half(0.0)  # Two sums hide the latency of each.
    if len(weights) > 1:
        for k in range(first, first + count):
            even = fma(item(weights, k), load_half(bands, item(members, k) * HALF), even)
        return even
    for k in range(0, count - 1, 2):
        even += load_half(bands, item(members, first + k) * HALF)
        odd += load_half(bands, item(members, first + k + 1) * HALF)
    if count & 1:
        even += load_half(bands, item(members, first + count - 1) * HALF)
    return (even + odd) * item(weights, 0)


@inlined
def _add_at(change: Array, node: int, values: Vector) -> None:
    store(change, node * HALF, values + load_half(change, node * HALF))


@inlined
def _ascend(values: Vector, relaxation: float, bounds: Array, sums: Array, at: int) -> Vector:
    """Update a sum of the split values and their duals, and return the step that it asks for."""
    bound, total = load_half(bounds, at), load_half(sums, at)
    total = fma(values - total + maximum(minimum(total, bound), 0.0 - bound), relaxation, total)
    store(sums, at, total)
    dual = maximum(minimum(total, bound), 0.0 - bound)
    return total - values - dual - dual


@inlined
def _step(graph: Graph, group: int, count: int, factors: Factors, state: State) -> None:
    (bands, members, weights), (bounds, sums, change) = graph, state
    own_share, mean_share, relaxation, coarse_gain = factors
    first, at = group * count, group * LANES
    node = item(members, first)
    _prefetch_below(bands, node)
    _prefetch_below(change, node)
    prefetch(bounds, at + _GROUPS_AHEAD * LANES)
    prefetch(sums, at + _GROUPS_AHEAD * LANES)
    own, mean = load_half(bands, node * HALF), _group_mean(bands, members, weights, first, count)
    local = _ascend(own, relaxation, bounds, sums, at)
    shared = _ascend(own * own_share + mean * mean_share, relaxation, bounds, sums, at + HALF)
    local = fma(shared, own_share, local)
    shared *= mean_share
    if node >= bands.shape[1] * bands.shape[2]:
        local, shared = local * coarse_gain, shared * coarse_gain
    if len(weights) > 1:
        _add_at(change, node, local)
        for k in range(first, first + count):
            _add_at(change, item(members, k), shared * item(weights, k))
    else:
        shared *= item(weights, 0)
        _add_at(change, node, local + shared)
        for k in range(1, count):
            _add_at(change, item(members, first + k), shared)


@kernel
def bregman_step(graph: Graph, start: int, stop: int, factors: Factors, state: State) -> None:
    """Update the splits of c and of ``J c``, and add the step that they ask for into the change.

    c is a group's first member, and ``J c`` is ``own_share * c + mean_share * (the group's mean)``.
    """
    _, members, weights = graph
    if members.shape[1] == _USUAL_COUNT and len(weights) == 1:
        for group in range(start, stop):
            _step(graph, group, _USUAL_COUNT, factors, state)
    else:
        for group in range(start, stop):
            _step(graph, group, members.shape[1], factors, state)
