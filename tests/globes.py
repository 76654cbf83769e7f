"""Conformal grids of the whole sphere, as models store them, with an analytic flow.

A point is its stereographic image z, with the north pole at zero. A grid is a function from (x, y), counted in cells
from a face's corner, to z and dz/dx. None of this uses the package's own tables of seams.
"""

import numpy as np
import xarray as xr

RADIUS = 6.371e6
SPEED, EAST, NORTH = {"units": "m s-1"}, {"units": "degrees_east"}, {"units": "degrees_north"}
AXIS = np.array([0.6, 0.48, 0.64])
DAYS = ("time", [0.0, 1, 2], {"units": "days since 2000-01-01"})
GROWTH = np.array([1, 1.5, 2.5])


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def solid_body(r):
    return np.cross(0.3 * AXIS, r)


def eddying(r):
    """Rotation about a tilted axis, and the flow of the streamfunction R·xyz."""
    x, y, z = np.moveaxis(r, -1, 0)
    return solid_body(r) + np.cross(r, np.stack([y * z, x * z, x * y], -1))


def diverging(r):
    """`eddying` and a potential flow. Without divergence, a smooth flow has no energy flux to leading order."""
    along = np.stack([r[..., 1], r[..., 0], 0.5 + 0 * r[..., 0]], -1)
    return eddying(r) + along - r * (along * r).sum(-1, keepdims=True)


def vorticity(r):
    """Of `eddying`."""
    return (0.6 * r @ AXIS - 12 * r.prod(-1)) / RADIUS


def points(z, along_x, flow):
    """Longitude, latitude, the cell's width, and the velocity along x and along y."""

    def on_sphere(z):
        return np.stack([2 * z.real, 2 * z.imag, 1 - abs(z) ** 2], -1) / (1 + abs(z) ** 2)[..., None]

    r, step = on_sphere(z), 1e-6 * np.exp(1j * np.angle(along_x))
    x_axis = on_sphere(z + step) - on_sphere(z - step)
    x_axis /= np.linalg.norm(x_axis, axis=-1, keepdims=True)
    return {
        "lon": np.degrees(np.angle(z)),
        "lat": 90 - 2 * np.degrees(np.arctan(abs(z))),
        "width": 2 * RADIUS * abs(along_x) / (1 + abs(z) ** 2),
        "u": (flow(r) * x_axis).sum(-1),
        "v": (flow(r) * np.cross(r, x_axis)).sum(-1),
    }


def _llc_map(w, in_cap):
    """The Schwarz–Christoffel map from a square lid and the wall below one of its sides, and its derivative."""

    def slope(z, in_cap):
        return (1 + z**4) ** 0.25 if in_cap else z * (1 + z**-4) ** 0.25

    z = np.zeros_like(w)
    for step, branch in ((w.real / 40, True), (1j * w.imag / 40, in_cap)):
        for _ in range(40):
            a = slope(z, branch)
            b = slope(z + step * a / 2, branch)
            c = slope(z + step * b / 2, branch)
            z = z + step * (a + 2 * b + 2 * c + slope(z + step * c, branch)) / 6
    return z, slope(z, in_cap)


def llc(n, flow=eddying):
    """13 faces of n × n cells, as xmitgcm gives them: a cap, and four columns of three faces, two of them turned."""

    def at(dx, dy):
        j, i = np.meshgrid(np.arange(n) + dy, np.arange(n) + dx, indexing="ij")
        faces = []
        for face in range(13):
            if face == 6:
                sector, depth, x_axis = 0, 0, -1
            elif face < 6:
                sector, depth, x_axis = face // 3, 3 - face % 3, 1j
            else:
                sector, depth, x_axis = 2 + (face - 7) // 3, 1 + (face - 7) % 3, 1
            z, slope = _llc_map(np.pi / 2 * (depth + x_axis * ((i + 1j * j) / n - 0.5 - 0.5j)), face == 6)
            turn = 0.1 * 1j**sector
            faces.append(points(turn * z, turn * slope * x_axis * np.pi / 2 / n, flow))
        return {name: np.array([face[name] for face in faces]) for name in faces[0]}

    c, u, v, z = at(0.5, 0.5), at(0, 0.5), at(0.5, 0), at(0, 0)
    at_c, at_u, at_v, at_z = (("face", j, i) for j in ("j", "j_g") for i in ("i", "i_g"))
    return xr.Dataset(
        {
            "U": (("time", *at_u), np.multiply.outer(GROWTH, u["u"]), SPEED),
            "V": (("time", *at_v), np.multiply.outer(GROWTH, v["v"]), SPEED),
        },
        {
            "time": DAYS,
            "face": range(13),
            **{dim: np.arange(n) for dim in ("i", "i_g", "j", "j_g")},
            **{"XC": (at_c, c["lon"], EAST), "YC": (at_c, c["lat"], NORTH)},
            **{"XG": (at_z, z["lon"], EAST), "YG": (at_z, z["lat"], NORTH)},
            **dict.fromkeys(("dxC", "dyG"), (at_u, u["width"])),
            **dict.fromkeys(("dyC", "dxG"), (at_v, v["width"])),
            **{"rA": (at_c, c["width"] ** 2), "rAz": (at_z, z["width"] ** 2)},
        },
    )


FOLDS = ("nemo_t", "nemo_f", "nemo4.2_t", "nemo4.2_f", "mom6", "pop")


def tripolar(kind, nx, flow=eddying):
    """Confocal ellipses that close onto the line between two poles, each of which lies in an island.

    Before version 4.2, NEMO stores a repeated column on each side, and a repeated row beyond the fold.
    """
    ny, step, halo = nx // 4, 2 * np.pi / nx, int(kind in ("nemo_t", "nemo_f"))
    shift = 0.5 * kind.endswith("_t")  # the poles lie at cell centres, and not at corners

    def at(dx, dy):
        j, i = np.meshgrid(np.arange(ny + halo) + dy, np.arange(-halo, nx + halo) + dx, indexing="ij")
        w = step * (ny - shift - j + 1j * (i - shift))
        found = points(0.3j * np.cosh(w), -0.3 * step * np.sinh(w), flow)
        return found | {"wet": abs(np.sinh(w)) > 0.3, "width": np.maximum(found["width"], 1e3)}

    c, u, v, z = at(0.5, 0.5), at(1, 0.5), at(0.5, 1), at(1, 1)

    def moving(dims, values):
        return ("time", *dims), np.multiply.outer(GROWTH, values), SPEED

    if kind == "pop":
        dims = ("nlat", "nlon")
        metres = {"units": "m"}
        maps = {"TLONG": (c["lon"], EAST), "TLAT": (c["lat"], NORTH), "KMT": (1 * c["wet"], {})}
        maps |= {"ULONG": (z["lon"], EAST), "ULAT": (z["lat"], NORTH)}
        maps |= dict.fromkeys(("DXT", "DYT"), (c["width"], metres))
        flows = {"UVEL": moving(dims, z["u"]), "VVEL": moving(dims, z["v"])}
        return xr.Dataset(flows, {"time": DAYS} | {name: (dims, *one) for name, one in maps.items()})
    if kind == "mom6":
        at_c, at_u, at_v = ("yh", "xh"), ("yh", "xq"), ("yq", "xh")
        return xr.Dataset(
            {"uo": moving(at_u, u["u"]), "vo": moving(at_v, v["v"]), "wet": (at_c, 1.0 * c["wet"])},
            {"time": DAYS, "geolon": (at_c, c["lon"], EAST), "geolat": (at_c, c["lat"], NORTH)},
        )
    dims = ("y", "x")
    maps = {"tmask": (dims, 1 * c["wet"])}
    for name, point in zip("tuvf", (c, u, v, z), strict=True):
        maps |= {f"glam{name}": (dims, point["lon"], EAST), f"gphi{name}": (dims, point["lat"], NORTH)}
        maps |= dict.fromkeys((f"e1{name}", f"e2{name}"), (dims, point["width"]))
    return xr.Dataset({"uoce": moving(dims, u["u"]), "voce": moving(dims, v["v"])} | maps, {"time": DAYS})


def longitude_latitude(step, flow=eddying, limit=70):
    lon, lat = np.arange(step / 2, 360, step), np.arange(step / 2 - limit, limit, step)
    z = np.tan(np.radians(90 - lat[:, None]) / 2) * np.exp(1j * np.radians(lon))
    found = points(z, 1j * z, flow)
    return xr.Dataset(
        {name: (("time", "lat", "lon"), np.multiply.outer(GROWTH, found[name]), SPEED) for name in "uv"},
        {"time": DAYS, "lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH)},
    )
