"""Values that no ocean has."""

import json

import layouts
import numpy as np
import pytest
from flow_contents import centred, read, said, water

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
BASIN = layouts.basin(snapshots=8)
PLAIN = layouts.plain(BASIN)


@pytest.mark.parametrize("fills", [(-30, -30), (99.99, 99.99), (-9.99, -9.99), (-32.767, 16.4), (-1.2, -1.3)])
@pytest.mark.parametrize("level", [0, 1])
def test_an_undeclared_fill_value_is_land(fills, level):
    run = PLAIN.assign(u=PLAIN.u.fillna(fills[0]), v=PLAIN.v.fillna(fills[1]))
    flow = open_flow(run, level=level)
    np.testing.assert_array_equal(water(flow, level), BASIN.wet[level])
    np.testing.assert_array_equal(read(flow, "v", level), PLAIN.v[:, level])
    assert "fill value" in said(flow)


def test_an_even_current_beside_an_eddy_is_not_a_fill_value():
    bump = np.pad(np.random.default_rng(0).random((6, 6)), ((8, 8), (10, 10))) * np.ones(PLAIN.u.shape)
    assert water(open_flow(PLAIN.copy(data={"u": 0.2 + bump, "v": 0.1 + bump}))).all()


def test_an_undeclared_fill_on_a_c_grid_in_centimetres():
    run = layouts.pop(BASIN).drop_vars("KMT")
    run = run.assign({name: run[name].where(run[name] != 0, -999) for name in ("UVEL", "VVEL")})
    np.testing.assert_allclose(centred(open_flow(run))[0], PLAIN.u[:, 0], atol=1e-15)


@pytest.mark.parametrize(("scale", "units", "remedy"), [(100, "m/s", "cm/s"), (1, "cm/s", "m/s")])
def test_speeds_in_the_wrong_unit_name_the_right_one(scale, units, remedy):
    run = PLAIN.isel(depth=0, drop=True)
    run = run.assign({name: (scale * run[name]).assign_attrs(units=units) for name in "uv"})
    assert f"--units {remedy}" in open_flow(run).warnings[0]
    assert not open_flow(run, units=remedy).warnings


@pytest.mark.parametrize("pattern", ["*.data", "state*.data"])
def test_mitgcm_in_either_byte_order(pattern, tmp_path):
    for path in layouts.mds(BASIN, tmp_path, tiles=(1, 2)).glob(pattern):
        np.fromfile(path, ">f8").astype("<f8").tofile(path)
    flow = open_flow(tmp_path)
    np.testing.assert_allclose(centred(flow)[0], PLAIN.u[:, 0], atol=1e-15)
    assert flow.grid.dx[:1, :1] == layouts.DX and "little-endian" in said(flow)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_swapped_bytes_that_were_converted_are_refused(dtype):
    swapped = {
        name: PLAIN[name].copy(data=PLAIN[name].fillna(0).values.astype(dtype).byteswap()) for name in "uv"
    }
    with pytest.raises(InputError, match="byte order"):
        open_flow(PLAIN.assign(swapped))


@pytest.mark.parametrize("command", ["diagnose", "eddies"])
def test_the_one_pass_notices_blank_snapshots_and_impossible_speeds(command, tmp_path):
    run = layouts.plain(BASIN, land=70.0).assign(mask=(("depth", "y", "x"), BASIN.wet))
    for name in "uv":
        run[name][[0, 3]] = 0  # a run may start from rest
        run[name][:, :, 0] = np.arange(70, 96)  # and land may hold anything
    run.v[5, :, 11:] = 0
    run.u[6, 0, 12, 12] = 40
    options = {"factors": [2]} if command == "diagnose" else {}
    getattr(coarsegrain, command)(run, out=tmp_path, report=False, progress=False, workers=1, **options)
    warnings = " ".join(json.loads((tmp_path / "run.json").read_text())["warnings"])
    assert "exactly zero in 2 snapshots (2001-01-07, 2001-01-11)" in warnings
    assert "reaches 40 m/s, and exceeds 10 m/s in 1 snapshot (2001-01-13)" in warnings


def test_a_component_without_units_is_refused_if_the_other_states_different_ones():
    run = (3 * PLAIN).assign(u=(3 * PLAIN.u).assign_attrs(units="cm/s"))
    run["v"].attrs = {}
    with pytest.raises(InputError, match=r"'v'.*states no units.*--units"):
        open_flow(run)
    np.testing.assert_allclose(read(open_flow(run, units="cm/s"), "v"), 0.03 * read(open_flow(PLAIN), "v"))


@pytest.mark.parametrize(("units", "seconds"), [("1/day", 86400), ("rad h-1", 3600), ("rad/s", 1), ("", 1)])
def test_the_coriolis_parameter_is_converted_from_its_own_units(units, seconds):
    run = PLAIN.assign(f=(("y", "x"), BASIN.full(1e-4 * seconds), {"units": units}))
    np.testing.assert_allclose(open_flow(run).grid.coriolis[:, :], 1e-4)
