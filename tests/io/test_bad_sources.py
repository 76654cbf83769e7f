"""What cannot be read rightly is refused, with the file, the cause and the remedy."""

import json

import layouts
import numpy as np
import pytest
import xarray as xr

from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
BASIN = layouts.basin()
PLAIN = layouts.plain(BASIN)
NEMO = layouts.nemo(BASIN)


def with_attrs(name, **attrs):
    dataset = PLAIN.copy()
    dataset[name].attrs = attrs
    return dataset


SOURCES = {
    "one component": (PLAIN.drop_vars("v"), r"Only one velocity.*run\.nc.*no v"),
    "two pairs": (PLAIN.assign(uo=PLAIN.u, vo=PLAIN.v), "u=u,v=v or --variables u=uo,v=vo"),
    "unknown units": (with_attrs("u", units="furlongs"), r"run\.nc has the unknown units 'furlongs'"),
    "a transport": (with_attrs("v", units="m3/s"), "unknown units"),
    "no units": (PLAIN.assign(u=(PLAIN.u.dims, 100 * PLAIN.u.values)), "m/s or cm/s"),
    "unknown axis units": (with_attrs("x", units="leagues"), "unknown units 'leagues'"),
    "indices": (PLAIN.assign_coords(x=np.arange(26), y=np.arange(22)), "--coordinate-units.*--spacing"),
    "no coordinates": (PLAIN.drop_vars(["x", "y"]), "no coordinates.*--spacing"),
    "a mesh": (PLAIN.isel(y=3).rename(x="nCells").drop_vars("nCells"), "unstructured"),
    "a mesh of edges": (
        xr.Dataset({"normalVelocity": (("Time", "nEdges"), np.ones((2, 9)))}),
        "unstructured",
    ),
    "an ensemble": (PLAIN.expand_dims(member=2), "extra dimension, 'member'"),
    "time or level": (
        PLAIN.isel(time=0, depth=0, drop=True).expand_dims(p=3),
        "time=p or --variables level=p",
    ),
    "different times": (
        {"u.nc": PLAIN[["u"]], "v.nc": PLAIN[["v"]].isel(time=slice(1, 5))},
        r"different times.*2001-01-01.*u\.nc",
    ),
    "different sizes": (
        {"u.nc": PLAIN[["u"]], "v.nc": PLAIN[["v"]].isel(x=slice(0, 20))},
        r"v\.nc are on different grids",
    ),
    "different places": (
        {"u.nc": PLAIN[["u"]], "v.nc": PLAIN[["v"]].assign_coords(y=PLAIN.y.copy(data=PLAIN.y + 9e3))},
        "different grids",
    ),
    "different levels": (
        {"u.nc": PLAIN[["u"]].isel(depth=[0]), "v.nc": PLAIN[["v"]].isel(depth=[1])},
        "levels differ",
    ),
    "another mesh": (
        NEMO | {"mesh_mask.nc": NEMO["mesh_mask.nc"].isel(x=slice(0, 20))},
        r"mesh_mask\.nc are on different grids",
    ),
    "two places in turn": (
        {
            "a.nc": NEMO["RUN_grid_U.nc"].isel(time_counter=[0]),
            "b.nc": NEMO["RUN_grid_U.nc"]
            .isel(time_counter=slice(1, 5))
            .assign_coords(nav_lon=NEMO["RUN_grid_U.nc"].nav_lon + 2),
            "v.nc": NEMO["RUN_grid_V.nc"],
        },
        r"b\.nc are on different grids",
    ),
    "two runs": (
        {"a.nc": PLAIN, "b.nc": layouts.plain(layouts.basin(seed=1))},
        "different values at the same times",
    ),
    "two calendars": (
        {"a.nc": PLAIN, "b.nc": with_attrs("time", units="days since 2002-01-01", calendar="360_day")},
        "cannot be compared",
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_that_cannot_be_read_rightly(name, tmp_path):
    parts, message = SOURCES[name]
    with pytest.raises(InputError, match=message):
        open_flow(layouts.save(parts, tmp_path))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"viscocity": 1}, "Did you mean 'viscosity'"),
        ({"viscosity": -1}, "negative"),
        ({"viscosity": "nan"}, "Cannot read 'nan'"),
        ({"level": 2}, "no level 2.*levels 0 to 1"),
        ({"level": 0, "depth": 5}, "Keep one"),
        ({"time": "9:"}, "selects no snapshot.*2001-01-01 to 2001-01-09"),
        ({"time": "2001-02-30:"}, "there is no 2001-02-30"),
        ({"time": "::0"}, "START:STOP"),
        ({"variables": "u=uu,v=v"}, "no 'uu'.*Did you mean 'u'"),
        ({"variables": "temperatur=t"}, "Did you mean 'temperature'"),
        ({"mask": "tmask"}, "no 'tmask'"),
        ({"region": "3:9,2:8"}, "indices or positions"),
        ({"region": "x=3:9"}, "contains no cell.*i=0:26"),
        ({"region": "i=0:1"}, "no water"),
        ({"region": "lon=3:9"}, "Cartesian"),
        ({"spacing": "7,5km"}, "not a cell size"),
        ({"beta": 1e-11}, "--f0"),
        ({"entry": "run"}, "catalog"),
    ],
)
def test_a_setting_that_cannot_be_met(settings, message):
    with pytest.raises(InputError, match=message):
        open_flow(PLAIN, **settings)


def test_terrain_following_levels_without_their_formula_have_no_depths():
    with pytest.raises(InputError, match=r"holds Cs_r\. Or use --level; the top is level 1"):
        open_flow(layouts.roms(BASIN), depth=10)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kept", [0, 0.002, 0.5, 0.9999])
def test_a_truncated_file(file_format, kept, tmp_path):
    path = layouts.save(PLAIN, tmp_path, format=file_format, unlimited_dims=["time"]) / "run.nc"
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=r"run\.nc.*truncated"):
        open_flow(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("state.0000000144.002.001.data", b"12345678", r"0144\.002\.001\.data is truncated"),
        ("state.0000000144.002.001.data", None, r"0144\.002\.001\.data does not exist"),
        ("state.0000000144.002.001.*", None, "Some tiles of .*0144"),
        (
            "state.0000000144.001.001.meta",
            b" nDims = [ 3 ];\n dimList = [ 26,",
            "not a complete MITgcm .meta",
        ),
        ("data", b" &PARM01\n viscAh=1,5,\n &\n", "viscah = .* is not one number"),
        ("data", b" &PARM01\n viscAh=100.,\n", "not a complete Fortran namelist"),
    ],
)
def test_a_damaged_run_directory(name, content, message, tmp_path):
    for path in layouts.mds(BASIN, tmp_path).glob(name):
        path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_flow(tmp_path)


def test_places_that_hold_nothing(tmp_path):
    (tmp_path / "notes.txt").write_text("not a data set")
    for source, message in {
        tmp_path / "absent.nc": "does not exist",
        tmp_path / "*.nc": "No file matches",
        tmp_path: "holds no NetCDF",
        tmp_path / "notes.txt": "is not NetCDF",
        "reference://": "protocol",
        (): "No input",
        3: "not int",
    }.items():
        with pytest.raises(InputError, match=message):
            open_flow(source)


def test_an_unreadable_chunk_is_named_with_its_time(tmp_path):
    layouts.xmitgcm(BASIN).to_zarr(tmp_path / "run.zarr", encoding={"U": {"chunks": (1, 2, 22, 26)}})
    flow = open_flow(tmp_path / "run.zarr")
    (tmp_path / "run.zarr/U/c/2/0/0/0").write_bytes(b"rubbish")
    with pytest.raises(InputError, match=r"'U' at day 4: Cannot read .*run\.zarr/U/c/2/0/0/0"):
        flow.fields["u"].read(np.array([2]), np.array([0]), slice(0, 22), slice(0, 27))


def test_a_pickled_array_is_never_decoded(tmp_path):
    PLAIN.to_zarr(tmp_path / "run.zarr", zarr_format=2, consolidated=False)
    description = tmp_path / "run.zarr/x/.zarray"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match="pickled"):
        open_flow(tmp_path / "run.zarr")
