"""Cells that a model stores outside its domain are not water."""

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import centred, read, said, water
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.io.sources import open_flow

CELLS = {"z": 6, "y": 14, "x": 16}
DIMS = {"z": ("z_aac", "z_aaf"), "y": ("y_aca", "y_afa"), "x": ("x_caa", "x_faa")}


def oceananigans(halos=(0, 0, 0), periodic="", wall=1, surface=0.0, stated=False):
    """A halo wraps; or its first cell is `wall` times the flow along the wall, and the others are zero."""
    halos, random = dict(zip("zyx", halos, strict=True)), np.random.default_rng(0)
    variables, axes = {}, {}
    for name, normal in (("u", "x"), ("v", "y"), ("b", "")):
        values = random.normal(
            0, 0.1, (3, *(n + (a == normal and a not in periodic) for a, n in CELLS.items()))
        )
        for at, (axis, halo) in enumerate(halos.items(), start=1):
            values = np.moveaxis(values, at, 0)
            if axis in periodic:
                values = values[np.arange(-halo, len(values) + halo) % len(values)]
            else:
                values[[0, -1]] *= axis != normal
                padded = np.pad(values, [(halo, halo)] + [(0, 0)] * 3)
                if halo:
                    padded[[halo - 1, -halo]] = values[[0, -1]] * (1 if axis == "z" else wall)
                values = padded
            values = np.moveaxis(values, 0, at)
        variables[name] = (("time", *(DIMS[a][a == normal] for a in CELLS)), values)
    for axis, count in CELLS.items():
        step, start = (10.0, surface - 10.0 * count) if axis == "z" else (1e3, 0.0)
        for dim, first, size in zip(
            DIMS[axis], (0.5, 0), (count, count + (axis not in periodic)), strict=True
        ):
            axes[dim] = (
                dim,
                start + step * (first + np.arange(-halos[axis], size + halos[axis])),
                layouts.METRES,
            )
    return xr.Dataset(
        variables, axes, {"Oceananigans": ""} | ({"output_includes_halos": "yes"} if stated else {})
    )


@given(
    st.tuples(*[st.integers(0, 5)] * 3),
    st.sampled_from(["", "x", "y", "xy"]),
    st.sampled_from([1, -1]),
    st.sampled_from([0.0, 60.0]),
    st.booleans(),
)
def test_halos_of_any_width_on_any_axis_are_left_out(halos, periodic, wall, surface, stated):
    flow, plain = (
        open_flow(oceananigans(own, periodic, wall, surface, stated and any(own)), depth=25)
        for own in (halos, (0, 0, 0))
    )
    assert flow.grid.shape == plain.grid.shape == (14, 16)
    assert flow.grid.periodic == ("y" in periodic, "x" in periodic)
    assert flow.levels.depth.tolist() == [55, 45, 35, 25, 15, 5]
    np.testing.assert_array_equal(flow.grid.x[:, :], plain.grid.x[:, :])
    for name in ("u", "v", "buoyancy"):
        np.testing.assert_array_equal(read(flow, name, 3), read(plain, name, 3))
    assert ("halo cells" in said(flow)) == any(halos)


def test_halos_that_hold_only_zeros_are_left_out_but_not_the_land_within_them():
    run = layouts.oceananigans(layouts.basin())
    haloed = run.pad(dict.fromkeys(set(run.dims) - {"time"}, 2), constant_values=0)
    for dim in set(run.dims) - {"time"}:
        step = float(run[dim].diff(dim)[0])
        haloed[dim] = (dim, run[dim].values[0] + step * np.arange(-2, run.sizes[dim] + 2), layouts.METRES)
    flow = open_flow(haloed)
    assert (flow.grid.shape, flow.levels.depth.tolist()) == ((22, 26), [50, 10])


def test_land_and_a_flow_that_is_the_same_at_all_depths_are_not_halos():
    run = layouts.oceananigans(layouts.basin()).isel(z_aac=[1] * 5)
    flow = open_flow(run.assign_coords(z_aac=("z_aac", np.arange(-45.0, 0, 10), layouts.METRES)))
    assert (flow.grid.shape, flow.levels.count) == ((22, 26), 5)


def test_a_sector_of_longitude_with_as_many_faces_as_cells_wraps():
    run = oceananigans(periodic="x").rename(x_caa="λ_caa", x_faa="λ_faa", y_aca="φ_aca", y_afa="φ_afa")
    for name in ("λ_caa", "λ_faa", "φ_aca", "φ_afa"):
        run[name] = (
            name,
            run[name].values / 1e4,
            {"units": "degrees_east" if "λ" in name else "degrees_north"},
        )
    assert open_flow(run).grid.periodic == (False, True)


def roms_with_a_ring(slip):
    """The basin's ring of land is beyond the walls, with a copy of the flow along them."""
    basin = layouts.basin()
    run = layouts.roms(basin).copy(deep=True)
    run.u[..., [0, -1], :] = slip * run.u[..., [1, -2], :].values
    run.v[..., [0, -1]] = slip * run.v[..., [1, -2]].values
    run.mask_rho[[0, -1]] = run.mask_rho[:, [0, -1]] = 1
    return basin, run


@pytest.mark.parametrize(("slip", "has_mask"), [(1, False), (-1, False), (1, True)])
def test_the_ring_outside_a_closed_roms_wall_is_land(slip, has_mask):
    basin, run = roms_with_a_ring(slip)
    flow = open_flow(run if has_mask else run.drop_vars("mask_rho"))
    np.testing.assert_array_equal(water(flow), basin.wet[0])
    np.testing.assert_allclose(centred(flow)[0], np.where(basin.wet, basin.centres[0], np.nan)[:, 0])
    assert flow.grid.origin == (1, 1)


def test_an_edge_that_a_cut_leaves_open_keeps_its_cells():
    _, run = roms_with_a_ring(1)
    run.attrs["NLM_LBC"] = "\nEDGE: WEST SOUTH EAST NORTH\nu:  Clo Clo Clo Clo\n"
    flow = open_flow(run.isel({dim: slice(10, None) for dim in ("xi_rho", "xi_u", "xi_v")}))
    assert water(flow)[10].tolist() == [True] * 15 + [False]


def test_east_and_north_components_lose_the_ring_at_edges_stated_to_be_closed():
    _, run = roms_with_a_ring(1)
    dims = ("ocean_time", "s_rho", "eta_rho", "xi_rho")
    u, v = np.pad(
        np.random.default_rng(0).normal(0, 0.1, (2, 5, 2, 20, 24)), [(0, 0)] * 3 + [(1, 1)] * 2, "edge"
    )
    run = run.drop_vars(["u", "v"]).assign(u_eastward=(dims, u), v_northward=(dims, v))
    flow = open_flow(run.assign_attrs(NLM_LBC="\nEDGE: WEST SOUTH EAST NORTH\nu:  Clo Clo Rad Clo\n"))
    assert water(flow)[10].tolist() == [False] + [True] * 25 and not water(flow)[[0, -1]].any()
