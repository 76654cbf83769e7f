"""The targets of momentum in `equations.py` as tuned loops. They add no physics, and are tested against it.

Sources are linear in the terms, so each total is averaged in place of its parts.
"""

from collections.abc import Callable

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import fused, helper, kernel
from coarsegrain.physics.equations import State
from coarsegrain.physics.filters import sweep
from coarsegrain.physics.filters.boxes import by_factor
from coarsegrain.physics.filters.means import BoxMeans
from coarsegrain.physics.filters.smoothing import RunningMeans
from coarsegrain.physics.filters.sweep import FIRST_CELL, STRIDE
from coarsegrain.physics.operators.centred import (
    CURVE_X,
    CURVE_Y,
    PAD,
    CentredGrid,
    ddx_at,
    ddy_at,
    gradient_row,
    laplacian_at,
    row_of,
)  # fmt: skip

FLOW = ("u", "v", "zeta", "p")  # the pressure may be missing
NAMES = ("S_zeta", "S_u", "S_v", "S_u_advective", "S_v_advective", "M", "N")
S_ZETA, S_U, S_V, S_U_ADVECTIVE, S_V_ADVECTIVE, M, N, COUNT = range(len(NAMES) + 1)  # their rows
ONES, P_X, P_Y, FIRST_TERM = range(4)  # the rows of the work space
_NO_SHORE = np.empty(0, np.int64), np.empty((COUNT, 0))

Arguments = tuple[Array, Array, Array, Array | None, Array, Array, float, Array, Array, Array]
Sources = Callable[[int, float], dict[str, Array]]
"""For a factor and its viscosity: the mean FLOW, and the sources in NAMES. They last until the next snapshot."""


class FusedSources:
    """Forms the terms in whole planes, for a running filter."""

    def __init__(self, fine: CentredGrid, means: RunningMeans | BoxMeans) -> None:
        self.means = means
        strips = (grid.shore.strip for grid in (fine, *means.grids.values()) if grid.shore)
        self.rows = np.zeros((FIRST_TERM + COUNT, max(grid.shape[1] for grid in (fine, *strips)) + PAD))
        self.rows[ONES] = 1.0

    def __call__(self, fine: State[CentredGrid], room: Array | None = None) -> Sources:
        flow, terms = _flow_of(fine), np.zeros((COUNT, *fine.grid.shape))
        _subtract(*self._arguments(fine.grid, flow, fine.viscosity), 0, terms.reshape(COUNT, -1))
        filtered = [self.means.apply(plane) for plane in (*terms, *flow)]

        def sources(n: int, viscosity: float) -> dict[str, Array]:
            planes = np.empty((len(filtered), *fine.grid.shape))
            for of_factor, out in zip(filtered, planes, strict=True):
                of_factor(n, out)
            arguments = self._arguments(self.means.grids[n], list(planes[COUNT:]), viscosity)
            _subtract(*arguments, 0, planes.reshape(len(planes), -1))
            return dict(zip((*NAMES, *FLOW), planes, strict=False))

        return sources

    def _arguments(self, grid: CentredGrid, flow: list[Array], viscosity: float) -> Arguments:
        """What the loops need to form the terms, which ends with the terms in the cells beside land."""
        rows, beside_land = self.rows, _NO_SHORE
        if shore := grid.shore:
            strip = self._arguments(shore.strip, [shore.laid_out(plane) for plane in flow], viscosity)
            terms = np.zeros((COUNT, *shore.strip.shape))
            _subtract(*strip, 0, terms.reshape(COUNT, -1))
            beside_land = shore.cells, terms[:, 1, 1::3].copy()
        (u, v, zeta), p = flow[:3], flow[3] if flow[3:] else None
        return u, v, zeta, p, grid.coriolis, grid.table, float(viscosity), rows, *beside_land


class SweptSources(FusedSources):
    """For box means. One sweep down the rows serves all factors, and no fine term leaves the processor's cache."""

    means: BoxMeans

    def __init__(self, fine: CentredGrid, means: BoxMeans) -> None:
        super().__init__(fine, means)
        self.out, self.flow = (np.empty((count, len(means.per_area))) for count in (COUNT, len(FLOW)))
        self.firsts = dict(zip(means.boxes, means.nodes[:, FIRST_CELL].tolist(), strict=False))
        # Each run of land along a row: its row, its first column, and the one after its last.
        wet = np.ones((0, 0), bool) if means.wet is None else means.wet
        rows, columns = np.nonzero(np.diff(wet, prepend=True, append=True))
        land = np.column_stack([rows[::2], columns[::2], columns[1::2]])
        sums, work = sweep.scratch(means.nodes, COUNT + len(FLOW))
        self.constants = land, means.area, means.nodes, sums, work, means.per_area

    def __call__(self, fine: State[CentredGrid], room: Array | None = None) -> Sources:
        flow = _flow_of(fine)
        out, mean_flow = self.out if room is None else room, self.flow[: len(flow)]
        _sweep(*self._arguments(fine.grid, flow, fine.viscosity), *self.constants, out, mean_flow)
        terms, flows = by_factor(out, self.means.boxes), by_factor(mean_flow, self.means.boxes)

        def sources(n: int, viscosity: float) -> dict[str, Array]:
            planes = list(flows[n])
            _subtract(*self._arguments(self.means.grids[n], planes, viscosity), self.firsts[n], out)
            return dict(zip((*NAMES, *FLOW), (*terms[n], *planes), strict=False))

        return sources


def _flow_of(state: State[CentredGrid]) -> list[Array]:
    return [state[name] for name in FLOW if name in state.fields]


@kernel
def _sweep(
    u: Array, v: Array, zeta: Array, p: Array | None, f: Array, m: Array, nu: float, rows: Array,
    shore: Array, on_shore: Array, land: Array, area: Array,
    nodes: Array, sums: Array, work: Array, per_area: Array, out: Array, flow: Array,
) -> None:  # fmt: skip
    """The means over water of the terms and of the flow, each as (plane, box)."""
    (ny, nx), planes, stride = u.shape, COUNT + len(flow), nodes[-1, STRIDE]
    run = k = 0
    for j in range(ny):
        weights = area[row_of(area, j)]
        row = sums[sweep.sums_at(nodes[-1], planes, j) :][: planes * stride].reshape(planes, stride)
        _row(u, v, zeta, p, f, m, nu, j, weights, rows[P_X], rows[P_Y], row)
        for plane in range(3):
            sweep.product((u, v, zeta)[plane][j], weights, row[COUNT + plane])
        if p is not None:
            sweep.product(p[j], weights, row[COUNT + 3])
        while run < len(land) and land[run, 0] == j:
            for plane in range(planes):
                for i in range(land[run, 1], land[run, 2]):
                    row[plane, i] = 0.0
            run += 1
        k = _put_shore(shore, on_shore, k, j * nx, nx, weights, row)
        sweep.advance(j, nodes, sums, work, per_area, out, flow)


@kernel
def _subtract(
    u: Array, v: Array, zeta: Array, p: Array | None, f: Array, m: Array, nu: float, rows: Array,
    shore: Array, on_shore: Array, first: int, out: Array,
) -> None:  # fmt: skip
    """Replace the means in `out`, (term, cell) from cell `first`, by this flow's terms minus those means."""
    (ny, nx), terms, k = u.shape, rows[FIRST_TERM:], 0
    for j in range(ny):
        _row(u, v, zeta, p, f, m, nu, j, rows[ONES], rows[P_X], rows[P_Y], terms)
        k = _put_shore(shore, on_shore, k, j * nx, nx, rows[ONES], terms)
        for term in range(COUNT):
            own, mean = terms[term], out[term, first + j * nx :]
            for i in range(nx):
                mean[i] = own[i] - mean[i]


@helper
def _put_shore(
    shore: Array, on_shore: Array, k: int, first: int, nx: int, weight: Array, terms: Array
) -> int:
    """Put in a row's terms beside land, from the k-th cell of the shore. Returns the next row's k."""
    while k < len(shore) and shore[k] < first + nx:
        for term in range(COUNT):
            terms[term, shore[k] - first] = weight[shore[k] - first] * on_shore[term, k]
        k += 1
    return k


@helper
def _row(
    u: Array, v: Array, zeta: Array, p: Array | None, f: Array, m: Array, nu: float,
    j: int, weight: Array, p_x: Array, p_y: Array, t: Array,
) -> None:  # fmt: skip
    """Row j of each term, times `weight`. Without p, p_x and p_y stay zero."""
    ny, nx = u.shape
    inner = 0 < j < ny - 1
    if p is not None:
        gradient_row(p, m, j, p_x, p_y)
    if inner:
        _momentum(
            u, v, zeta, f[row_of(f, j)], m, nu, j, weight, p_x, p_y,
            t[S_ZETA], t[S_U], t[S_V], t[S_U_ADVECTIVE], t[S_V_ADVECTIVE],
        )  # fmt: skip
    for term in range(M):
        for i in range(0, nx, max(1, nx - 1) if inner else 1):
            t[term, i] = np.nan
    own_u, own_v, stretch, shear = u[j], v[j], t[M], t[N]
    for i in range(nx):  # Eq. 51
        stretch[i] = weight[i] * (0.5 * (own_v[i] * own_v[i] - own_u[i] * own_u[i]))
        shear[i] = weight[i] * (-own_u[i] * own_v[i])


@fused
def _momentum(
    u: Array, v: Array, zeta: Array, f: Array, m: Array, nu: float, j: int, weight: Array, p_x: Array, p_y: Array,
    s_zeta: Array, s_u: Array, s_v: Array, u_advective: Array, v_advective: Array,
) -> None:  # fmt: skip
    """Eqs. 47–49."""
    k = row_of(m, j)
    for i in range(1, u.shape[1] - 1):
        east, north = u[j, i], v[j, i]
        turning = east * m[k, CURVE_Y, i] - north * m[k, CURVE_X, i]
        of_u = east * ddx_at(u, m, j, i) + north * ddy_at(u, m, j, i) + north * turning
        of_v = east * ddx_at(v, m, j, i) + north * ddy_at(v, m, j, i) - east * turning
        of_zeta = east * ddx_at(zeta, m, j, i) + north * ddy_at(zeta, m, j, i)
        u_advective[i], v_advective[i] = weight[i] * of_u, weight[i] * of_v
        s_zeta[i] = weight[i] * (of_zeta - nu * laplacian_at(zeta, m, j, i))
        s_u[i] = weight[i] * (of_u - nu * laplacian_at(u, m, j, i) - f[i] * north + p_x[i])
        s_v[i] = weight[i] * (of_v - nu * laplacian_at(v, m, j, i) + f[i] * east + p_y[i])
