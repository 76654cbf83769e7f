"""One flow, written the way each model writes its output.

The flow is defined on the corners of a closed Cartesian basin with an island. Faces hold the mean of two
corners and centres the mean of four, so every layout has the same velocities at the cell centres.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

DX, DY, DAY = 5000.0, 4000.0, 86400.0
DEPTHS = np.array([10.0, 50.0])
SPEED = {"units": "m s-1"}
METRES = {"units": "m"}


@dataclass(frozen=True)
class Basin:
    wet: np.ndarray  # (level, y, x)
    corner_u: np.ndarray  # (time, level, y + 1, x + 1)
    corner_v: np.ndarray

    @property
    def u(self):
        return (self.corner_u[..., 1:, :] + self.corner_u[..., :-1, :]) / 2

    @property
    def v(self):
        return (self.corner_v[..., 1:] + self.corner_v[..., :-1]) / 2

    @property
    def centres(self):
        return (self.u[..., 1:] + self.u[..., :-1]) / 2, (self.v[..., 1:, :] + self.v[..., :-1, :]) / 2

    @property
    def shape(self):
        return self.wet.shape[1:]

    @property
    def days(self):
        return 2.0 * np.arange(len(self.corner_u))

    def axes(self):
        """x and y of the centres, then of all the faces."""
        xf, yf = DX * np.arange(self.shape[1] + 1), DY * np.arange(self.shape[0] + 1)
        return xf[:-1] + DX / 2, yf[:-1] + DY / 2, xf, yf

    def full(self, value):
        return np.full(self.shape, value)


def basin(ny=22, nx=26, snapshots=5, seed=0):
    wet = np.zeros((2, ny, nx), bool)
    wet[:, 1:-1, 1:-1] = True
    wet[0, 4:6, 5:7] = wet[1, 3:7, 4:9] = False
    around = np.pad(wet, ((0, 0), (1, 1), (1, 1)))
    inside = around[:, 1:, 1:] & around[:, 1:, :-1] & around[:, :-1, 1:] & around[:, :-1, :-1]
    u, v = np.random.default_rng(seed).normal(0, 0.2, (2, snapshots, 2, ny + 1, nx + 1)) * inside
    return Basin(wet, u, v)


def plain(b, land=np.nan):
    x, y, _, _ = b.axes()
    dims = ("time", "depth", "y", "x")
    return xr.Dataset(
        {
            name: (dims, np.where(b.wet, values, land), SPEED)
            for name, values in zip("uv", b.centres, strict=True)
        },
        {
            "time": ("time", b.days, {"units": "days since 2001-01-01"}),
            "depth": ("depth", DEPTHS, METRES),
            "y": ("y", y, METRES),
            "x": ("x", x, METRES),
        },
    )


def comodo(b):
    """Index axes, so only the attributes tell the side."""
    ny, nx = b.shape
    axes = {"a": (nx, "X", 0), "b": (ny, "Y", 0), "c": (nx, "X", 0.5), "d": (ny, "Y", 0.5)}
    coords = {
        name: (name, np.arange(n), {"axis": axis} | ({"c_grid_axis_shift": shift} if shift else {}))
        for name, (n, axis, shift) in axes.items()
    }
    variables = {
        "u": (("time", "z", "b", "c"), b.u[..., 1:], SPEED),
        "v": (("time", "z", "d", "a"), b.v[..., 1:, :], SPEED),
        "dx": (("b", "a"), b.full(DX), METRES),
        "dy": (("b", "a"), b.full(DY), METRES),
    }
    return xr.Dataset(variables, coords | {"z": ("z", -DEPTHS, METRES | {"positive": "up"})})


def sgrid(b):
    dataset = comodo(b).drop_vars(list("abcd"))
    topology = {"cf_role": "grid_topology", "face_dimensions": "a: c (padding: low) b: d (padding: low)"}
    return dataset.assign(grid=((), 0, topology))


def xmitgcm(b):
    x, y, xf, yf = b.axes()
    return xr.Dataset(
        {
            "U": (("time", "Z", "YC", "XG"), b.u[..., :-1], SPEED),
            "V": (("time", "Z", "YG", "XC"), b.v[..., :-1, :], SPEED),
        },
        {
            "time": (b.days * DAY).astype("m8[s]"),
            "Z": ("Z", -DEPTHS, METRES | {"positive": "down"}),
            **{
                name: (name, axis, METRES)
                for name, axis in {"XC": x, "YC": y, "XG": xf[:-1], "YG": yf[:-1]}.items()
            },
            "hFacC": (("Z", "YC", "XC"), b.wet * 1.0),
        },
    )


def write_mds(folder, name, fields, step=None, tiles=(1, 1), names=None, extra=""):
    """`fields` is a list of arrays, each (y, x) or (level, y, x)."""
    values = np.stack(fields)
    ny, nx = values.shape[-2:]
    for row, rows in enumerate(np.array_split(np.arange(ny), tiles[0])):
        for column, columns in enumerate(np.array_split(np.arange(nx), tiles[1])):
            stem = name + ("" if step is None else f".{step:010d}")
            stem += f".{column + 1:03d}.{row + 1:03d}" if tiles != (1, 1) else ""
            values[..., rows[:, None], columns].astype(">f8").tofile(folder / f"{stem}.data")
            extents = [(nx, columns[0] + 1, columns[-1] + 1), (ny, rows[0] + 1, rows[-1] + 1)]
            extents += [(n, 1, n) for n in values.shape[1:-2]]
            text = f" nDims = [ {len(extents)} ];\n dimList = [\n" + ",\n".join(
                "{}, {}, {}".format(*e) for e in extents
            )
            text += f"\n ];\n dataprec = [ 'float64' ];\n nrecords = [ {len(fields)} ];\n{extra}"
            text += "" if step is None else f" timeStepNumber = [ {step} ];\n"
            text += " fldList = {\n" + " ".join(f"'{n:8}'" for n in names) + "\n };\n" if names else ""
            (folder / f"{stem}.meta").write_text(text)


NAMELIST = """# A test basin
 &PARM01
 viscAh=1.5D2,
 f0=1.E-4,
 beta=2.E-11,
 tRef=2*10.,
 &
 &PARM03
 deltaT=1200.,
 &
 &PARM04
 usingCartesianGrid=.TRUE.,
 &
"""


def mds(b, folder, tiles=(2, 2)):
    x, y, _, _ = b.axes()
    closed = {"hFacW": b.wet & np.roll(b.wet, 1, -1), "hFacS": b.wet & np.roll(b.wet, 1, -2), "hFacC": b.wet}
    grid = dict(zip(("XC", "YC"), np.meshgrid(x, y), strict=True)) | {
        "RAC": b.full(DX * DY),
        "RAZ": b.full(DX * DY),
    }
    grid |= {name: b.full(DX if name[1] == "X" else DY) for name in ("DXC", "DYC", "DXG", "DYG")}
    for name, values in (grid | closed).items():
        write_mds(folder, name, [values], tiles=tiles)
    write_mds(folder, "RC", [-DEPTHS[:, None, None]])
    for n, day in enumerate(b.days):
        fields = [b.v[n, :, :-1], b.u[n, :, :, :-1]]
        write_mds(folder, "state", fields, int(day * 72), tiles, ["VVEL", "UVEL"])
    (folder / "data").write_text(NAMELIST)
    return folder


def nemo(b):
    """Junk under the mask, and kilometres in the variables for degrees, as idealised runs have."""
    x, y, xf, yf = b.axes()
    time = {
        "time_counter": (
            "time_counter",
            b.days * DAY,
            {"units": "seconds since 1900-01-01", "calendar": "360_day"},
        )
    }
    land = np.pad(~b.wet, ((0, 0), (0, 1), (0, 1)), constant_values=True)
    parts = {}
    for point, name, values, own, junk in (
        ("u", "uoce", b.u[..., 1:], (xf[1:], y), land[:, :-1, :-1] & land[:, :-1, 1:]),
        ("v", "voce", b.v[..., 1:, :], (x, yf[1:]), land[:, :-1, :-1] & land[:, 1:, :-1]),
    ):
        lon, lat = np.meshgrid(own[0] / 1e3, own[1] / 1e3)
        parts[f"RUN_grid_{point.upper()}.nc"] = xr.Dataset(
            {name: (("time_counter", f"depth{point}", "y", "x"), np.where(junk, 3.0, values), SPEED)},
            time
            | {
                f"depth{point}": (f"depth{point}", DEPTHS, METRES),
                "nav_lon": (("y", "x"), lon),
                "nav_lat": (("y", "x"), lat),
            },
        )
    mesh = {
        f"e{n}{point}": (("t", "y", "x"), b.full(size)[None])
        for point in "tuvf"
        for n, size in ((1, DX), (2, DY))
    }
    mesh |= {
        name: (("t", "y", "x"), grid[None] / 1e3)
        for name, grid in zip(("glamt", "gphit"), np.meshgrid(x, y), strict=True)
    }
    mesh |= {
        "tmask": (("t", "z", "y", "x"), b.wet[None].astype("i1")),
        "gdept_1d": (("t", "z"), DEPTHS[None]),
    }
    return parts | {"mesh_mask.nc": xr.Dataset(mesh)}


def mom6(b, symmetric=True, restart=False):
    x, y, xf, yf = b.axes()
    skip = 0 if symmetric else 1
    xh, yh, xq, yq = ("lonh", "lath", "lonq", "latq") if restart else ("xh", "yh", "xq", "yq")
    axes = {
        n: (n, axis / 1e3, {"units": "km"})
        for n, axis in {xh: x, yh: y, xq: xf[skip:], yq: yf[skip:]}.items()
    }
    time, level = ("Time", "Layer") if restart else ("time", "z_l")
    u, v = ("u", "v") if restart else ("uo", "vo")
    output = xr.Dataset(
        {
            u: ((time, level, yh, xq), b.u[..., skip:], SPEED),
            v: ((time, level, yq, xh), b.v[..., skip:, :], SPEED),
        },
        axes
        | {
            time: (time, b.days, {"units": "days"}),
            level: (level, DEPTHS, {"units": "meter", "positive": "down"}),
        },
    )
    names = ("dxT", "dyT", "Ah") if restart else ("dxt", "dyt", "areacello")
    static = {name: ((yh, xh), b.full(size)) for name, size in zip(names, (DX, DY, DX * DY), strict=True)}
    for name, grid in zip(("geolon", "geolat"), np.meshgrid(x / 1e3, y / 1e3), strict=True):
        static[name] = ((yh, xh), grid, {"units": "degree"})
    static = xr.Dataset(static | {"wet": ((yh, xh), b.wet[0] * 1.0)}, axes)
    return {
        "MOM.res.nc" if restart else "ocean.nc": output,
        "ocean_geometry.nc" if restart else "ocean_static.nc": static,
    }


def mom5(b):
    x, y, xf, yf = b.axes()
    axes = {"xt_ocean": x, "yt_ocean": y, "xu_ocean": xf[1:], "yu_ocean": yf[1:], "st_ocean": DEPTHS}
    dims = ("time", "st_ocean", "yu_ocean", "xu_ocean")
    corners = {"u": b.corner_u[..., 1:, 1:], "v": b.corner_v[..., 1:, 1:]}
    return xr.Dataset(
        {
            name: (dims, np.where(values == 0, np.nan, values), {"units": "m/sec"})
            for name, values in corners.items()
        },
        {name: (name, axis, {"units": "meters"}) for name, axis in axes.items()}
        | {"time": ("time", b.days, {"units": "days since 0001-01-01", "calendar": "NOLEAP"})},
    )


def pop(b):
    dims, centimetres = ("time", "z_t", "nlat", "nlon"), {"units": "centimeters"}
    return xr.Dataset(
        {
            "UVEL": (dims, 100 * b.corner_u[..., 1:, 1:], {"units": "centimeter/s"}),
            "VVEL": (dims, 100 * b.corner_v[..., 1:, 1:], {"units": "centimeter/s"}),
            "DXT": (dims[2:], b.full(100 * DX), centimetres),
            "DYT": (dims[2:], b.full(100 * DY), centimetres),
            "KMT": (dims[2:], b.wet.sum(axis=0)),
        },
        {
            "z_t": ("z_t", 100 * DEPTHS, centimetres),
            "time": ("time", b.days, {"units": "days since 0000-01-01", "calendar": "noleap"}),
        },
    )


def roms(b):
    """The surface is the last level. Only the top level's land can be told."""
    x, y, _, _ = b.axes()
    rho, speed = ("eta_rho", "xi_rho"), {"units": "meter second-1"}
    return xr.Dataset(
        {
            "u": (("ocean_time", "s_rho", "eta_u", "xi_u"), b.u[:, ::-1, :, 1:-1], speed),
            "v": (("ocean_time", "s_rho", "eta_v", "xi_v"), b.v[:, ::-1, 1:-1], speed),
            "pm": (rho, b.full(1 / DX), {"units": "meter-1"}),
            "pn": (rho, b.full(1 / DY), {"units": "meter-1"}),
            "mask_rho": (rho, b.wet[0] * 1.0),
            **{
                name: (rho, grid, {"units": "meter"})
                for name, grid in zip(("x_rho", "y_rho"), np.meshgrid(x, y), strict=True)
            },
        },
        {
            "s_rho": [-0.75, -0.25],
            "ocean_time": ("ocean_time", b.days * DAY, {"units": "seconds since 2001-01-01"}),
        },
    )


def hycom(b):
    x, y, xf, yf = b.axes()
    parts = {}
    for name, values, own in (("u", b.u[..., :-1], (xf[:-1], y)), ("v", b.v[..., :-1, :], (x, yf[:-1]))):
        positions = {n: (("Y", "X"), grid, METRES) for n, grid in zip("xy", np.meshgrid(*own), strict=True)}
        parts[f"archv.{name}.nc"] = xr.Dataset(
            {name: (("time", "lev", "Y", "X"), np.where(values == 0, 2.0**100, values), SPEED)} | positions,
            {"lev": [1, 2], "time": ("time", b.days, {"units": "days since 1950-01-01"})},
            {"nhybrd": 2},
        )
    return parts


def oceananigans(b):
    x, y, xf, yf = b.axes()
    axes = {"x_caa": x, "y_aca": y, "x_faa": xf, "y_afa": yf, "z_aac": -DEPTHS[::-1]}
    return xr.Dataset(
        {
            "u": (("time", "z_aac", "y_aca", "x_faa"), b.u[:, ::-1], SPEED),
            "v": (("time", "z_aac", "y_afa", "x_caa"), b.v[:, ::-1], SPEED),
            "inactive_nodes_ccc": (("z_aac", "y_aca", "x_caa"), ~b.wet[::-1] * 1.0),
        },
        {name: (name, axis, METRES) for name, axis in axes.items()}
        | {"time": ("time", b.days * DAY, {"units": "seconds"})},
    )


def pyqg(b):
    dataset = (
        plain(b, land=0.0).rename(depth="lev").assign_coords(lev=[1, 2]).assign_attrs({"pyqg:beta": 1e-11})
    )
    for axis in "xy":
        dataset[axis].attrs["units"] = "grid point"
    return dataset.assign(ufull=dataset.u, vfull=dataset.v, u=2 * dataset.u)


def kilometres(b):
    dataset = plain(b)
    dataset = dataset.assign({name: (100 * dataset[name]).assign_attrs(units="cm/s") for name in "uv"})
    return dataset.assign_coords({axis: (axis, dataset[axis].values / 1e3, {"units": "km"}) for axis in "xy"})


def backwards(parts, *dims):
    return {
        name: part.isel({dim: slice(None, None, -1) for dim in dims if dim in part.dims})
        for name, part in parts.items()
    }


LAYOUTS = {
    "plain": plain,
    "plain-zeros": lambda b: plain(b, land=0.0),
    "plain-undeclared-fill": lambda b: plain(b, land=-9999.0),
    "plain-junk-under-mask": lambda b: plain(b, land=0.7).assign(mask=(("depth", "y", "x"), b.wet)),
    "plain-mask-of-land": lambda b: plain(b).assign(mask=(("depth", "y", "x"), ~b.wet)),
    "plain-cm-km": kilometres,
    "plain-descending": lambda b: backwards({"a.nc": plain(b)}, "x", "y", "depth", "time"),
    "plain-transposed": lambda b: plain(b).transpose("x", "time", "y", "depth"),
    "comodo": comodo,
    "sgrid": sgrid,
    "xmitgcm": xmitgcm,
    "xmitgcm-descending": lambda b: backwards({"a.nc": xmitgcm(b)}, "YC", "YG", "XC", "XG"),
    "nemo": nemo,
    "nemo-descending": lambda b: backwards(nemo(b), "y"),
    "mom6-symmetric": mom6,
    "mom6": lambda b: mom6(b, symmetric=False),
    "mom6-restart": lambda b: mom6(b, symmetric=False, restart=True),
    "mom5": mom5,
    "pop": pop,
    "roms": roms,
    "hycom": hycom,
    "oceananigans": oceananigans,
    "pyqg": pyqg,
    "mds": None,
}


def write(layout, b, folder):
    """Write one of LAYOUTS into a folder, which is then the source."""
    folder.mkdir(exist_ok=True)
    if layout == "mds":
        return mds(b, folder)
    return save(LAYOUTS[layout](b), folder)


def save(parts, folder, **options):
    for name, part in (parts if isinstance(parts, dict) else {"run.nc": parts}).items():
        part.to_netcdf(folder / name, **options)
    return folder
