"""The thickness of each cell in every model's layout, and `--depth` on levels that move."""

import globes
import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import read, said, water
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.errors import InputError
from coarsegrain.io.detect import fixed_depths
from coarsegrain.io.screening import thickness_note, with_thickness
from coarsegrain.io.sources import open_flow

BASIN = layouts.basin()
RANDOM = np.random.default_rng(1)
FULL = np.diff([0, 2 * layouts.DEPTHS[0], 2 * layouts.DEPTHS[1] - 2 * layouts.DEPTHS[0]])
# The sea floor cuts the lower level short.
PARTIAL = FULL[:, None, None] * np.stack([BASIN.full(1.0), RANDOM.uniform(0.2, 1, BASIN.shape)])
MOVING = PARTIAL * RANDOM.uniform(0.9, 1.1, (5, 2, *BASIN.shape))
FLOOR = (PARTIAL * BASIN.wet).sum(axis=0)
METRES = {"units": "m"}


def mom6(name="h", values=MOVING, units="m", axis=([1035.0, 1036.0], {"units": "kg m-3"})):
    data = layouts.mom6(BASIN)["ocean.nc"].rename(z_l="zl").assign_coords(zl=("zl", *axis))
    return data.assign(
        {name: (("time", "zi" if name == "e" else "zl", "yh", "xh"), values, {"units": units})}
    )


def heights(thickness):
    return -np.cumsum(np.pad(thickness, ((0, 0), (1, 0), (0, 0), (0, 0))), axis=1)


def nemo(mesh=True, varying=False, faces=False):
    parts = layouts.nemo(BASIN)
    if mesh:
        parts["mesh_mask.nc"]["e3t_0"] = ("t", "z", "y", "x"), PARTIAL[None]
    for point in "UV" if faces else ():
        part = parts[f"RUN_grid_{point}.nc"]
        part[f"e3{point.lower()}"] = part[f"{point.lower()}oce"].dims, MOVING, METRES
    if varying:
        coords = {"time_counter": parts["RUN_grid_U.nc"].time_counter, "deptht": ("deptht", layouts.DEPTHS)}
        parts["T"] = xr.Dataset({"e3t": (("time_counter", "deptht", "y", "x"), MOVING)}, coords)
    return list(parts.values())


def mitgcm():
    data = layouts.xmitgcm(BASIN)
    fraction = PARTIAL / FULL[:, None, None] * BASIN.wet
    faces = [np.minimum(fraction, np.roll(fraction, 1, axis)) for axis in (2, 1)]
    u, v = (next(one for one in data.data_vars.values() if dim in one.dims) for dim in ("XG", "YG"))
    level = u.dims[1]
    return xr.Dataset(
        {"UVELMASS": u.copy(data=u.values * faces[0]), "VVELMASS": v.copy(data=v.values * faces[1])}
    ).assign_coords(
        hFacC=((level, "YC", "XC"), fraction),
        hFacW=(u.dims[1:], faces[0]),
        hFacS=(v.dims[1:], faces[1]),
        drF=(level, FULL),
    )


def hycom(values, units):
    parts = layouts.hycom(BASIN)
    cells = parts["archv.u.nc"][["time", "lev"]]
    return [*parts.values(), cells.assign(thknss=(("time", "lev", "Y", "X"), values, {"units": units}))]


MOM5 = layouts.mom5(BASIN).assign_coords(st_edges_ocean=("st_edges_ocean", [0, *FULL.cumsum()], METRES))
MOM5_CELLS = ("time", "st_ocean", "yt_ocean", "xt_ocean")
SOURCES = {
    "mom6-h": (mom6, MOVING),
    "mom6-thkcello": (lambda: mom6("thkcello"), MOVING),
    "mom6-mass": (lambda: mom6("h", 1035 * MOVING, "kg m-2"), MOVING),
    "mom6-e": (lambda: mom6("e", heights(MOVING)), MOVING),
    "hycom": (lambda: hycom(MOVING, "m"), MOVING),
    "hycom-pressure": (lambda: hycom(9806 * MOVING, "Pa"), MOVING),
    "nemo-mesh": (nemo, PARTIAL),
    "nemo-varying": (lambda: nemo(varying=True), MOVING),
    "mitgcm": (mitgcm, PARTIAL),
    "pop": (
        lambda: layouts.pop(BASIN).assign(dz=("z_t", 100 * FULL), HT=(("nlat", "nlon"), 100 * FLOOR)),
        PARTIAL,
    ),
    "mom5-floor": (lambda: MOM5.assign(ht=(MOM5_CELLS[2:], FLOOR)), PARTIAL),
    "mom5-dzt": (lambda: MOM5.assign(dzt=(MOM5_CELLS, MOVING)), MOVING),
}


@pytest.mark.parametrize("model", SOURCES)
def test_every_model_gives_its_cells_thickness(model):
    source, expected = SOURCES[model]
    flow = open_flow(source(), level=1)
    assert "--weighting thickness" in thickness_note(flow)
    flow = with_thickness(flow)
    found, wet = read(flow, "thickness", 1), BASIN.wet[1]
    np.testing.assert_allclose(found[:, wet], np.broadcast_to(expected, MOVING.shape)[:, 1, wet], rtol=1e-12)
    assert np.isnan(found[:, ~BASIN.wet[0]]).all() and thickness_note(flow) is None
    assert flow.levels.isopycnal == ((1,) if model.startswith(("mom6", "hycom")) else ())


def test_faces_have_the_models_own_thickness_and_stand_in_for_the_centres():
    flow = with_thickness(open_flow(nemo(mesh=False, faces=True), region="i=10:20,j=8:15"))
    np.testing.assert_array_equal(read(flow, "thickness_u"), MOVING[:, 0, 8:15, 9:20])
    np.testing.assert_array_equal(read(flow, "thickness_v"), MOVING[:, 0, 7:15, 10:20])
    around = [MOVING[:, 0, 8 - j : 15 - j, 10 - i : 20 - i] for j, i in ((0, 0), (0, 1), (1, 0))]
    np.testing.assert_array_equal(read(flow, "thickness"), np.max(around, axis=0))


def test_mass_weighted_velocities_are_converted():
    flow = open_flow(mitgcm())
    np.testing.assert_allclose(read(flow, "u", 1)[..., :-1], BASIN.u[:, 1, :, :-1], atol=1e-15)
    np.testing.assert_allclose(read(flow, "v", 1)[:, :-1], BASIN.v[:, 1, :-1], atol=1e-15)
    assert "too small in partial cells" in said(open_flow(mitgcm().drop_vars("hFacW")))


@pytest.mark.parametrize("name", ["h", "e"])
def test_a_vanished_layer_is_land_unless_the_run_weights_by_thickness(name):
    thickness = MOVING.copy()
    thickness[:, 0, 10:14, 10:14] = 1e-10
    flow = open_flow(mom6(name, thickness if name == "h" else heights(thickness)))
    assert not water(flow)[10:14, 10:14].any() and water(flow)[15, 15]
    np.testing.assert_array_equal(water(with_thickness(flow)), BASIN.wet[0])


@pytest.mark.parametrize("mask", ["basin", "missing", "zeros", "none"])
def test_a_vanished_layer_is_land_under_any_mask_but_none(mask):
    thickness = MOVING.copy()
    thickness[:, 0, 10:14, 10:14] = 1e-10
    data = mom6("h", thickness).assign(basin=(("yh", "xh"), 1.0 * BASIN.wet[0]))
    wet = water(open_flow(data, mask=mask))
    assert wet[15, 15] and (wet[10:14, 10:14] == (mask == "none")).all()


def test_depth_on_a_seam_takes_the_thickness_of_the_true_neighbour():
    data = globes.llc(8)
    data = data.assign({name: 0 * data[name] + xr.DataArray([0.0, 1.0], dims="layer") for name in "UV"})
    thickness = 20.0 + data.face + 0 * data.XC + 0 * data.U.isel(face=0, j=0, i_g=0, drop=True)
    flow = open_flow(data.assign(h=thickness), depth=30, variables={"thickness": "h"}, mask="none")
    # The south side of face 7 meets face 5, so the layers there are (27 + 25) / 2 m thick.
    np.testing.assert_allclose(read(flow, "v")[:, 7 * 8], 30 / 26 - 0.5)


@pytest.mark.parametrize("value", [-1.0, 2e4])
def test_a_negative_or_absurd_thickness_is_refused_in_any_snapshot_but_not_on_land(value):
    thickness = MOVING.copy()
    thickness[:, :, 0, 0] = value
    read(with_thickness(open_flow(mom6(values=thickness))), "thickness")
    thickness[1, 0, 12, 12] = value
    with pytest.raises(InputError, match=f"'h' gives level 0 a thickness of {value:g} m at day"):
        read(with_thickness(open_flow(mom6(values=thickness))), "thickness")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (mom6(values=0 * MOVING + 7000), "add up to 14000 m"),
        (mom6().drop_vars("h"), "Add the file that contains h or thkcello or e"),
        ([mom6().drop_vars("h"), mom6()[["h"]].isel(time=[0])], "'h' has no snapshot at"),
    ],
)
def test_weighting_says_what_is_wrong_with_the_thickness(source, cause):
    with pytest.raises(InputError, match=cause):
        with_thickness(open_flow(source))


def test_a_uniform_thickness_neither_moves_nor_is_remarked_on():
    flow = open_flow(mom6(values=0 * MOVING + 50))
    assert thickness_note(flow) is None and with_thickness(flow).levels.isopycnal == ()


def test_the_sigma_levels_of_a_hybrid_coordinate_do_not_move_with_the_water():
    sigma = MOVING[:, 1:] * np.array([0.05, 0.2])[:, None, None]
    assert with_thickness(open_flow(hycom(sigma, "m"), level="all")).levels.isopycnal == ()


@pytest.mark.parametrize(
    ("attrs", "thickness", "kind"),
    [
        (METRES, 0 * MOVING + FULL[:, None, None], "depth"),
        (METRES, 0 * MOVING + FULL[:, None, None] * PARTIAL[1] / FULL[1], "terrain"),
        (METRES, MOVING[:, ::-1], "layer"),
        (METRES | {"long_name": "Layer z-rho"}, MOVING, "layer"),
        ({"long_name": "Layer sigma"}, MOVING, "terrain"),
    ],
    ids=["z*", "sigma in metres", "hybrid", "named hybrid", "named sigma"],
)
def test_mom6s_nominal_depths_are_believed_only_of_z_levels(attrs, thickness, kind):
    axis = layouts.DEPTHS if "units" in attrs else [0.25, 0.75]
    levels = open_flow(mom6(values=thickness, axis=(axis, attrs))).levels
    assert (levels.kind, levels.depth is None) == (kind, kind != "depth")


# Eight levels over a plane floor. Every field is linear in depth, so interpolation is exact.
COUNT, (NY, NX) = 8, BASIN.shape
SLOPE = 200 + 30 * np.arange(NX) + 5 * np.arange(NY)[:, None]
ZETA = 0.1 * np.arange(5)[:, None, None, None] + 0 * SLOPE


def s_heights(s, transform):
    s = s[:, None, None]
    if transform == 2:
        return ZETA + (ZETA + SLOPE) * (20 * s - SLOPE * s**2) / (20 + SLOPE)
    at_rest = 20 * s - (SLOPE - 20) * s**2
    return at_rest + ZETA * (1 + at_rest / SLOPE)


def linear_in(z):
    """u and v on the interior faces, and the temperature."""
    return 1e-3 * (z[..., 1:] + z[..., :-1]) / 2, 2e-3 * (z[..., 1:, :] + z[..., :-1, :]) / 2, 20 + 0.01 * z


def roms(transform=2):
    s_w = np.linspace(-1, 0, COUNT + 1)
    s = (s_w[1:] + s_w[:-1]) / 2
    data = layouts.roms(BASIN).isel(s_rho=[0] * COUNT).assign_coords(s_rho=s, s_w=s_w)
    data.u[:], data.v[:], temperature = linear_in(s_heights(s, transform))
    rho = data.pm.dims
    return data.assign(
        temp=(("ocean_time", "s_rho", *rho), temperature),
        zeta=(("ocean_time", *rho), ZETA[:, 0]),
        h=(rho, SLOPE),
        Cs_r=("s_rho", -(s**2)),
        Cs_w=("s_w", -(s_w**2)),
        hc=20.0,
        Vtransform=transform,
    )


def layered(given):
    """The third layer has vanished, and holds junk."""
    shares = np.array([1, 2, 0, 3, 2, 4, 3, 1])[:, None, None] / 16
    thickness = shares * (SLOPE + (0 * ZETA if given == "h" else ZETA))
    interfaces = heights(thickness) + thickness.sum(axis=1, keepdims=True) - SLOPE
    u, v, temperature = (np.where(shares > 0, a, 5) for a in linear_in(interfaces[:, 1:] + thickness / 2))
    data = mom6().drop_vars("h").isel(zl=[0] * COUNT)
    data = data.assign_coords(zl=("zl", 1030.0 + np.arange(COUNT), {"units": "kg m-3"}))
    data.uo[..., 1:-1], data.vo[..., 1:-1, :] = u, v
    cells = ("time", "zl", "yh", "xh")
    extras = {"h": (cells, thickness), "e": (("time", "zi", "yh", "xh"), interfaces), "D": (cells[2:], SLOPE)}
    return data.assign(
        temp=(cells, temperature), wet=(cells[2:], BASIN.wet[0]), **{n: extras[n] for n in given}
    )


@pytest.mark.parametrize("transform", [1, 2])
def test_s_levels_have_the_thickness_of_their_transform(transform):
    found = read(with_thickness(open_flow(roms(transform))), "thickness", 3)
    expected = np.diff(s_heights(np.linspace(-1, 0, COUNT + 1), transform), axis=1)[:, 3]
    np.testing.assert_allclose(found[:, BASIN.wet[0]], expected[:, BASIN.wet[0]])


@pytest.mark.parametrize(
    "source",
    [roms(1), roms(2), *map(layered, ["h", "e", "hD"])],
    ids=["roms-1", "roms-2", "h", "e", "h-floor"],
)
def test_depth_interpolates_in_each_snapshot_with_land_where_the_floor_is_shallower(source):
    flow = open_flow(source, depth=[400, 120])
    assert flow.levels.depth.tolist() == [120, 400]
    for level, depth in enumerate(flow.levels.depth):
        np.testing.assert_array_equal(water(flow, level), BASIN.wet[0] & (depth < SLOPE))
        inside = BASIN.wet[0] & (1.2 * depth < SLOPE)
        np.testing.assert_allclose(read(flow, "temperature", level)[:, inside], 20 - 0.01 * depth)
        np.testing.assert_allclose(
            read(flow, "u", level)[..., 1:-1][:, inside[:, 1:] & inside[:, :-1]], -1e-3 * depth
        )
        np.testing.assert_allclose(
            read(flow, "v", level)[:, 1:-1][:, inside[1:] & inside[:-1]], -2e-3 * depth
        )


AT_DEPTH = open_flow(layered("e"), depth=[0, 300])


@given(
    st.integers(0, NY - 1),
    st.integers(0, NX - 1),
    st.sampled_from(["u", "v", "temperature"]),
    st.integers(1, 4000),
)
def test_any_window_at_a_depth_is_part_of_the_whole(row, column, name, held):
    whole, window = read(AT_DEPTH, name, 1), (slice(row, row + 4), slice(column, column + 5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_depths, "_VALUES", held)
        part = AT_DEPTH.fields[name].read(np.array([1, 3]), np.array([1]), *window)
    np.testing.assert_array_equal(part[:, 0], whole[[1, 3]][:, *window])


@pytest.mark.parametrize(
    ("source", "depth", "cause"),
    [
        (roms().drop_vars("Cs_r"), 100, "holds Cs_r"),
        (roms().drop_vars("h"), 100, r"sea floor \(h\)"),
        (roms(), 5000, "no water at 5000 m"),
        (layered(""), 100, "contains h or thkcello or e"),
        ([part.assign_coords(lev=[4, 5]) for part in hycom(MOVING, "m")], 10, "Some layers are missing"),
    ],
)
def test_depth_says_what_is_missing(source, depth, cause):
    with pytest.raises(InputError, match=cause):
        open_flow(source, depth=depth)


def test_mom6s_own_layers_add_up_to_its_interfaces(shared):
    flow = with_thickness(open_flow(shared / "data/mom6/gyre", level="all", time="-1:"))
    with xr.open_dataset(shared / "data/mom6/gyre/prog.nc", decode_times=False) as data:
        from_heights = with_thickness(open_flow(data.drop_vars("h"), level="all", time="-1:"))
        np.testing.assert_allclose(read(from_heights, "thickness", 1), read(flow, "thickness", 1), atol=0.01)
    assert water(flow, 1).all() and flow.levels.isopycnal == (0, 1)
