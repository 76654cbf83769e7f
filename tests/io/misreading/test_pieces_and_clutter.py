"""Output that a parallel run left in pieces, and what else lies in a run directory."""

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import centred, said

from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

SIDE = 6  # cells along a tile, of which there are three by three
CLASSIC = {"format": "NETCDF3_64BIT"}


def with_an_island(seed=0):
    """The middle tile is land, and so is the ring of cells around it."""
    basin = layouts.basin(3 * SIDE, 3 * SIDE, snapshots=2, seed=seed)
    basin.wet[:, 5:13, 5:13] = False
    basin.corner_u[..., 5:14, 5:14] = basin.corner_v[..., 5:14, 5:14] = 0
    return basin


B = with_an_island()
WHOLE = centred(open_flow(layouts.xmitgcm(B)))[0]


def tiles(dataset):
    """Each tile's number, its first cell as (x, y), its cut of the dataset, and where that starts."""
    for number, (row, column) in enumerate(np.ndindex(3, 3)):
        cuts = {}
        for dim, size in dataset.sizes.items():
            if axis := {"x": "x", "y": "y", "e": "y"}.get(dim[0].lower()):
                start, extra = SIDE * (column if axis == "x" else row), size - 3 * SIDE
                cuts[dim] = slice(max(start + min(extra, 0), 0), start + SIDE + extra)
        yield number, (column, row), dataset.isel(cuts).copy(deep=True), cuts


def fms(dataset):
    for number, _, tile, cuts in tiles(dataset):
        for dim, cut in cuts.items():
            tile[dim].attrs["domain_decomposition"] = [1, dataset.sizes[dim], cut.start + 1, cut.stop]
        yield f"ocean.nc.{number:04d}", tile.assign_attrs(NumFilesInSet=9)


def mnc(basin=B, exch2=False):
    x, y, xf, yf = basin.axes()
    whole = xr.Dataset(
        {"U": (("T", "Z", "Y", "Xp1"), basin.u), "V": (("T", "Z", "Yp1", "X"), basin.v)},
        {"T": ("T", basin.days, {"units": "s"}), "Z": -layouts.DEPTHS, "X": x, "Y": y, "Xp1": xf, "Yp1": yf},
    )
    for number, (column, row), tile, _ in tiles(whole):
        attrs = {"tile_number": number + 1, "sNx": SIDE, "sNy": SIDE, "Nx": 3 * SIDE, "Ny": 3 * SIDE}
        if exch2:  # the eight tiles with water, in a row
            attrs |= {"Nx": 8 * SIDE, "Ny": SIDE, "exch2_myFace": 1}
            attrs |= {"exch2_tBasex": SIDE * column, "exch2_tBasey": SIDE * row}
        yield f"state.0000000000.t{number + 1:03d}.nc", tile.assign_attrs(attrs)


def roms(by_column):
    for number, (column, row), tile, _ in tiles(layouts.roms(B)):
        partition = [column, row, 3, 3] if by_column else [number, 9, 1 + SIDE * column, 1 + SIDE * row]
        yield f"his.{number}.nc", tile.assign_attrs(partition=partition)


def nemo(first):
    for number, (column, row), tile, _ in tiles(xr.merge(list(layouts.nemo(B).values()), compat="override")):
        place = {"DOMAIN_position_first": [first + SIDE * column, first + SIDE * row]}
        tile = tile.assign({name: tile[name].where(tile[name] != 3, 0) for name in ("uoce", "voce")})
        yield (
            f"run_{number:04d}.nc",
            tile.assign_attrs(place, DOMAIN_number_total=9, DOMAIN_size_global=[18, 18]),
        )


PIECES = {
    "MOM6": lambda: fms(layouts.mom6(B)["ocean.nc"]),
    "MOM6, not symmetric": lambda: fms(layouts.mom6(B, symmetric=False)["ocean.nc"]),
    "MOM5": lambda: fms(layouts.mom5(B)),
    "mnc": mnc,
    "mnc under exch2": lambda: mnc(exch2=True),
    "ROMS": lambda: roms(by_column=False),
    "CROCO": lambda: roms(by_column=True),
    "NEMO": lambda: nemo(first=1),
    "NEMO, counted from 0": lambda: nemo(first=0),
}


@pytest.mark.parametrize("name", PIECES)
def test_a_tile_of_land_may_be_absent_but_not_one_of_water(name, tmp_path):
    files = dict(PIECES[name]())
    names, settings = list(files), {"spacing": 5000} if "exch2" in name else {}
    del files[names[4]]
    flow = open_flow(layouts.save(files, tmp_path, **CLASSIC), **settings)
    np.testing.assert_allclose(centred(flow)[0], WHOLE, atol=1e-15)
    (tmp_path / names[5]).unlink()
    with pytest.raises(InputError, match=r"7 of them are here, and water reaches the gap.*--mask zeros"):
        open_flow(tmp_path, **settings)
    assert open_flow(tmp_path, mask="zeros", **settings).grid.shape == (18, 18)


def test_joined_files_that_keep_the_attributes_of_a_piece_are_whole(tmp_path):
    run = layouts.mom5(B).assign_attrs(NumFilesInSet=9)
    for dim in ("xu_ocean", "yu_ocean"):
        run[dim].attrs["domain_decomposition"] = [1, 18, 1, SIDE]
    files = {f"ocean_200{n}.nc": run.isel(time=[n]) for n in (0, 1)}
    np.testing.assert_allclose(centred(open_flow(layouts.save(files, tmp_path)))[0], WHOLE, atol=1e-15)


def test_a_whole_mask_decides_whether_a_gap_is_land(tmp_path):
    run, static = layouts.mom6(B).values()
    files = {name: tile for name, tile in fms(0 * run) if not name.endswith("0")}
    with pytest.raises(InputError, match="water reaches the gap"):
        open_flow(layouts.save(files | {"static.nc": static}, tmp_path, **CLASSIC), units="m/s")


@pytest.mark.parametrize("exch2", [False, True])
def test_mitgcms_binary_tiles_of_land_may_be_absent(exch2, tmp_path):
    for path in layouts.mds(B, tmp_path, tiles=(3, 3)).glob("*.002.002.*"):
        path.unlink()
    if exch2:
        (tmp_path / "data.exch2").touch()
    np.testing.assert_allclose(centred(open_flow(tmp_path))[0], WHOLE, atol=1e-15)
    for path in tmp_path.glob("state.0000000000.003.002.*"):
        path.unlink()
    with pytest.raises(InputError, match=r"Some tiles of .*state\.0000000000"):
        open_flow(tmp_path)


def test_two_runs_of_mitgcm_in_one_directory_are_named(tmp_path):
    for number in (1, 2):
        (tmp_path / f"mnc_000{number}").mkdir()
        layouts.save(dict(mnc(with_an_island(number))), tmp_path / f"mnc_000{number}", **CLASSIC)
    with pytest.raises(InputError, match=r"mnc_0001.*mnc_0002.*two runs"):
        open_flow(tmp_path)


def test_the_namelist_tells_which_of_mncs_diagnostics_are_means(tmp_path):
    layouts.save({name.replace("state", "dyn"): tile for name, tile in mnc()}, tmp_path, **CLASSIC)
    (tmp_path / "data").write_text(layouts.NAMELIST)
    for frequency, is_mean in (("86400.", True), ("-86400.", False)):
        (tmp_path / "data.diagnostics").write_text(f" fileName(1) = 'dyn',\n frequency(1) = {frequency},\n")
        assert ("time means" in said(open_flow(tmp_path))) == is_mean


def test_axes_that_exch2_numbers_are_not_metres(tmp_path):
    with pytest.raises(InputError, match="grid file"):
        open_flow(layouts.save(dict(mnc(exch2=True)), tmp_path, **CLASSIC))


@pytest.mark.parametrize(("layout", "link"), [("mds", "data"), ("mds", "RAC.data"), ("nemo", "forcing.nc")])
def test_a_broken_link_is_passed_over_with_a_note(layout, link, tmp_path):
    (layouts.mds(B, tmp_path, (1, 1)) if layout == "mds" else layouts.write(layout, B, tmp_path))
    (tmp_path / link).unlink(missing_ok=True)
    (tmp_path / link).symlink_to("../input/gone")
    for source in [tmp_path] + [tmp_path / "*.nc"] * (layout == "nemo"):
        flow = open_flow(source)
        np.testing.assert_allclose(centred(flow)[0], WHOLE, atol=1e-15)
        assert f"not read: {link}." in said(flow)
    with pytest.raises(InputError, match="link to a file that does not exist"):
        open_flow(tmp_path / link)


def test_stations_and_empty_directories_are_passed_over(tmp_path):
    run = layouts.roms(B)
    at_stations = (("ocean_time", "station", "s_rho"), np.ones((2, 3, 2)))
    stations = xr.Dataset({"u": at_stations, "v": at_stations}, run[["ocean_time", "s_rho"]].coords)
    (tmp_path / "mnc_0001").mkdir()
    flow = open_flow(layouts.save({"a_sta.nc": stations, "his.nc": run}, tmp_path, **CLASSIC))
    np.testing.assert_allclose(centred(flow)[0], WHOLE, atol=1e-15)
    assert "a_sta.nc" in said(flow)


@pytest.mark.parametrize(("name", "rows"), [("west.nc", 1), ("bdyU_y2000.nc", 10)])
def test_boundary_input_is_not_output(name, rows, tmp_path):
    files = layouts.nemo(B)
    rim = xr.Dataset({"uoce": (("time_counter", "z", "yb", "xb"), np.ones((2, 2, rows, 30)))})
    files[name] = rim.assign_coords(time_counter=files["RUN_grid_U.nc"].time_counter)
    files["coordinates.bdy.nc"] = xr.Dataset(
        {key: (("yb", "xbT"), np.ones((1, 30))) for key in ("glamt", "e1t")}
    )
    flow = open_flow(layouts.save(files, tmp_path, **CLASSIC))
    np.testing.assert_allclose(centred(flow)[0], WHOLE, atol=1e-15)
    assert "left out" in said(flow)
