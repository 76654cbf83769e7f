"""Sum rows of fine cells into the boxes of all factors as they come. Large boxes are built from small ones.

A node is one factor; the last is the fine grid. Its boxes are RATIO × RATIO of its PARENT's, from ROW and COLUMN.
It keeps its last RING rows of sums, each (plane, STRIDE), in one flat array that stays in the processor's cache.
READY is the row that the latest fine row ended, or −1. Results are (plane, cell), from a node's FIRST_CELL.
"""

from collections.abc import Sequence

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import borrowed, helper, inlined, kernel
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.operators.centred import PAD, row_of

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
    return _aligned(planes * nodes[:, RING] @ nodes[:, STRIDE]), _aligned(nodes[-1, COLUMNS])


def _aligned(size: int) -> Array:
    """Starting on a line of the cache, so that no vector straddles two."""
    values = np.empty(size + 8)
    return values[-values.ctypes.data % 64 // 8 :][:size]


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
    nodes, sums, work, per_area, out = borrowed((nodes, sums, work, per_area, out))
    for j in range(len(plane)):
        product(plane[j], area[row_of(area, j)], sums[sums_at(nodes[-1], 1, j) :])
        advance(j, 1, nodes, sums, work, per_area, out)


@helper
def advance(j: int, planes: int, nodes: Array, sums: Array, work: Array, per_area: Array, out: Array) -> None:
    """Once fine row j is among the sums, add up each row of boxes that it ends, and write out their means."""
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
            total = sums[own + plane * node[STRIDE] :][:width]
            _add_boxes(sums[left + plane * stride :], planes * stride, parent[RING], top, ratio, work, total)
            product(total, per_area[cell:], out[plane, cell:])


@helper
def _add_boxes(ring: Array, stride: int, length: int, top: int, ratio: int, t: Array, total: Array) -> None:
    """Down the columns into t, up to four rows at a time, and then across.

    The commonest ratios are spelt out, so that the compiler vectorises or unrolls them.
    """
    cells = ratio * len(total)
    for done in range(0, ratio, 4):
        at = top + done
        a, b = ring[stride * _wrapped(at, length) :], ring[stride * _wrapped(at + 1, length) :]
        c, d = ring[stride * _wrapped(at + 2, length) :], ring[stride * _wrapped(at + 3, length) :]
        if ratio == 2:
            for i in range(len(total)):
                total[i] = (a[2 * i] + b[2 * i]) + (a[2 * i + 1] + b[2 * i + 1])
            return
        if ratio - done == 1:
            for i in range(cells):
                t[i] = t[i] + a[i] if done else a[i]
        elif ratio - done == 2:
            for i in range(cells):
                t[i] += a[i] + b[i]
        elif ratio - done == 3:
            for i in range(cells):
                t[i] = t[i] + (a[i] + b[i] + c[i]) if done else a[i] + b[i] + c[i]
        else:
            for i in range(cells):
                four = (a[i] + b[i]) + (c[i] + d[i])
                t[i] = t[i] + four if done else four
    if ratio == 3:
        for i in range(len(total)):
            total[i] = _three(t, 3 * i)
    elif ratio == 5:
        for i in range(len(total)):
            total[i] = _four(t, 5 * i) + t[np.uint64(5 * i + 4)]
    elif ratio == 7:
        for i in range(len(total)):
            total[i] = _four(t, 7 * i) + _three(t, 7 * i + 4)
    elif ratio == 11:
        for i in range(len(total)):
            total[i] = _four(t, 11 * i) + _four(t, 11 * i + 4) + _three(t, 11 * i + 8)
    else:
        for i in range(len(total)):
            value = 0.0
            for offset in range(ratio):
                value += t[np.uint64(ratio * i + offset)]
            total[i] = value


@inlined
def _wrapped(row: int, length: int) -> int:
    return row if row < length else row - length


@inlined
def _three(a: Array, at: int) -> float:
    """An unsigned index spares the check for one counted from the end."""
    return a[np.uint64(at)] + a[np.uint64(at + 1)] + a[np.uint64(at + 2)]


@inlined
def _four(a: Array, at: int) -> float:
    return _three(a, at) + a[np.uint64(at + 3)]
