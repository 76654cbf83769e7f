"""Sum rows of fine cells into the boxes of all factors as they come. Large boxes are built from small ones.

A node is one factor; the last is the fine grid. Its boxes are RATIO × RATIO of its PARENT's, from ROW and COLUMN.
It keeps its last RING rows of sums, each (plane, STRIDE), in one flat array that stays in the processor's cache.
READY is the row that the latest fine row ended, or −1. Results are (plane, cell), from a node's FIRST_CELL.
"""

from collections.abc import Sequence

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import helper, inlined, kernel
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.operators.centred import PAD, aligned, row_of

PARENT, RATIO, ROW, COLUMN, ROWS, COLUMNS, FIRST_CELL, RING, STRIDE, FIRST_SUM, READY = range(11)


def nodes_of(boxes: Sequence[Boxes], nx: int) -> Array:
    """The table of nodes, for the boxes of each factor in rising order, in a window of nx columns."""
    layouts = [(one.factor, one.corner, one.shape) for one in boxes]
    nodes, fine = np.zeros((len(layouts) + 1, READY + 1), np.int64), len(layouts)
    nodes[:, RING], nodes[fine, COLUMNS] = 2, nx
    for at, (factor, corner, shape) in enumerate(layouts):
        nodes[at, :FIRST_CELL] = (fine, factor, *corner, *shape)
        for parent, (small, small_corner, small_shape) in enumerate(layouts[:at]):
            ratio, rest = divmod(factor, small)
            start, slip = np.divmod(np.subtract(corner, small_corner), small)
            inside = (start >= 0).all() and (start + ratio * np.array(shape) <= small_shape).all()
            if not rest and not slip.any() and inside:
                nodes[at, :ROWS] = (parent, ratio, *start)
        parent, ratio = nodes[at, :ROW]
        nodes[parent, RING] = max(nodes[parent, RING], ratio)
    nodes[:, STRIDE] = -(-nodes[:, COLUMNS] // 8) * 8 + PAD
    nodes[1:, FIRST_CELL] = np.cumsum(nodes[:-1, ROWS] * nodes[:-1, COLUMNS])
    nodes[1:, FIRST_SUM] = np.cumsum(nodes[:-1, RING] * nodes[:-1, STRIDE])
    return nodes


def scratch(nodes: Array, planes: int) -> tuple[Array, Array]:
    """The sums, and a row to work in."""
    return aligned((planes * nodes[:, RING] @ nodes[:, STRIDE],)), aligned((nodes[-1, COLUMNS],))


@inlined
def sums_at(node: Array, planes: int, row: int) -> int:
    return planes * (node[FIRST_SUM] + row % node[RING] * node[STRIDE])


@helper
def product(one: Array, other: Array, out: Array) -> None:
    for i in range(len(one)):
        out[i] = one[i] * other[i]


@kernel
def means(
    plane: Array, area: Array, nodes: Array, sums: Array, work: Array, per_area: Array, out: Array
) -> None:
    for j in range(len(plane)):
        product(plane[j], area[row_of(area, j)], sums[sums_at(nodes[-1], 1, j) :])
        advance(j, nodes, sums, work, per_area, out, out[:0])


@helper
def advance(j: int, nodes: Array, sums: Array, work: Array, per_area: Array, out: Array, more: Array) -> None:
    """Once fine row j is among the sums, add up each row of boxes that it ends, and write out their means.

    The first planes go to `out`, and the others to `more`.
    """
    planes = len(out) + len(more)
    nodes[-1, READY] = j
    for node in nodes[:-1]:
        parent, ratio, width = nodes[node[PARENT]], node[RATIO], node[COLUMNS]
        row, phase = divmod(parent[READY] - node[ROW], ratio)
        node[READY] = row if phase == ratio - 1 and 0 <= row < node[ROWS] else -1
        if node[READY] < 0:
            continue
        own, cell = sums_at(node, planes, row), node[FIRST_CELL] + row * width
        left, stride = planes * parent[FIRST_SUM] + node[COLUMN], parent[STRIDE]
        top = (parent[READY] + 1 - ratio) % parent[RING]
        for plane in range(planes):
            ring, total = sums[left + plane * stride :], sums[own + plane * node[STRIDE] :]
            place = planes * stride, parent[RING], top
            means = out[plane, cell:] if plane < len(out) else more[plane - len(out), cell:]
            _add_boxes(ring, place, ratio, width, work, total, per_area[cell:], means)


@helper
def _add_boxes(
    ring: Array, place: tuple[int, int, int], ratio: int, width: int,
    columns: Array, total: Array, per_area: Array, out: Array,
) -> None:  # fmt: skip
    """Add down the columns, four rows at a time, and then across. `place` is the ring's stride, length and top row.

    The commonest ratios are spelt out, so that the compiler vectorises or unrolls them. Unsigned indices spare the
    check for one that is counted from the end.
    """
    for done in range(0, ratio, 4):
        a, b = _start(place, done), _start(place, done + 1)
        c, d, rows = _start(place, done + 2), _start(place, done + 3), ratio - done
        if ratio == 2:
            for i in range(width):
                west, east = np.uint64(2 * i), np.uint64(2 * i + 1)
                total[i] = (ring[a + west] + ring[b + west]) + (ring[a + east] + ring[b + east])
                out[i] = total[i] * per_area[i]
            return
        for k in range(np.uint64(ratio * width)):
            upper = ring[a + k] + (ring[b + k] if rows > 1 else 0.0)
            lower = (ring[c + k] if rows > 2 else 0.0) + (ring[d + k] if rows > 3 else 0.0)
            columns[k] = (columns[k] if done else 0.0) + (upper + lower)
    if ratio == 3:
        _add_across(columns, 3, width, total, per_area, out)
    elif ratio == 5:
        _add_across(columns, 5, width, total, per_area, out)
    elif ratio == 7:
        _add_across(columns, 7, width, total, per_area, out)
    elif ratio == 11:
        _add_across(columns, 11, width, total, per_area, out)
    else:
        _add_across(columns, ratio, width, total, per_area, out)


@inlined
def _start(place: tuple[int, int, int], below_top: int) -> np.uint64:
    stride, length, top = place
    row = top + below_top
    return np.uint64(stride * (row if row < length else row - length))


@inlined
def _add_across(columns: Array, ratio: int, width: int, total: Array, per_area: Array, out: Array) -> None:
    for i in range(width):
        value = 0.0
        for offset in range(ratio):
            value += columns[np.uint64(ratio * i + offset)]
        total[i], out[i] = value, value * per_area[i]
