"""MOM6's closures, weights files, and the wider interface for a user's function."""

from functools import partial

import netCDF4
import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one
from scipy.ndimage import convolve
from windows import coarse_flow, islands

import coarsegrain
from coarsegrain.closures import network
from coarsegrain.closures.loading import find_closures
from coarsegrain.errors import InputError
from coarsegrain.physics.gradients import CoarseFlow, Scale
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import CENTRE, CORNER, Metrics, U, V, at_centres, land_around
from coarsegrain.physics.operators.staggered import StaggeredGrid

SHAPE = (24, 26)


def closure(given):
    (found,) = find_closures([given])
    return found


def basin(uneven=True):
    rng, wet = np.random.default_rng(0), np.pad(islands((22, 24)), 1)
    dx, dy = 1e4 * (np.array([1, 1.5])[:, None, None] + 0.2 * uneven * rng.random((2, *SHAPE)))
    own = {"dx_u": 1e4 * (1 + 0.2 * uneven * rng.random((24, 27)))}
    grid = StaggeredGrid(
        Metrics(CentredGrid(dx, dy, dx * dy, 1e-5 * rng.standard_normal(SHAPE)), land_around(wet), own), 0.0
    )
    u, v = (grid.masked(0.1 * rng.standard_normal(faces.shape)) for faces in (grid.wet[U], grid.wet[V]))
    return CoarseFlow(grid, {"u": u, "v": v}, Scale())


def weights(sizes=(27, 5, 3), **changes):
    rng = np.random.default_rng(0)
    values = {"num_layers": [len(sizes)], "layer_sizes": list(sizes), "x_test": rng.standard_normal(sizes[0])}
    for end, size in (("input", sizes[0]), ("output", sizes[-1])):
        values |= {f"{end}_means": 0.1 * rng.random(size), f"{end}_norms": 1 + rng.random(size)}
    for at in range(len(sizes) - 1):
        values |= {
            f"A{at}": rng.standard_normal(sizes[at : at + 2]),
            f"b{at}": rng.standard_normal(sizes[at + 1]),
        }
    values["y_test"] = apply(values, values["x_test"])
    return {name: value for name, value in (values | changes).items() if value is not None}


def apply(values, x):
    y = (x - values["input_means"]) / values["input_norms"]
    for at in range(values["num_layers"][0] - 1):
        y = (np.maximum(y, 0) if at else y) @ values[f"A{at}"] + values[f"b{at}"]
    return y * values["output_norms"] + values["output_means"]


def written(path, values):
    variables = {name: ([f"{name}_{k}" for k in range(np.ndim(a))], a) for name, a in values.items()}
    xr.Dataset(variables).to_netcdf(path)
    return path


def as_in_mom6(
    flow, values=None, scheme=1, trace=0, sharp=0, smooth=0, klower=-1, with_zeta=1, circulation=False
):
    """In MOM6's terms: T_xx, T_yy and T_xy, with −area in them from the start. Returns the acceleration."""
    grid, u, v = flow.grid, flow.with_halo["u"], flow.with_halo["v"]
    m, cells, corners = grid.metrics, grid.wet[CENTRE], grid.wet[CORNER]
    area, area_q, (dy_i, dx_i) = m.area, m.area_corner, (partial(np.diff, axis=axis) for axis in (0, 1))

    def rows(a, mode="constant"):
        return np.pad(a, ((1, 1), (0, 0)), mode)

    def columns(a, mode="constant"):
        return np.pad(a, ((0, 0), (1, 1)), mode)

    dx_q, dy_q = columns(m.dx_v, "edge"), rows(m.dy_u, "edge")
    dx_q, dy_q = 0.5 * (dx_q[:, 1:] + dx_q[:, :-1]), 0.5 * (dy_q[1:] + dy_q[:-1])
    v_x, u_y = dy_q / dx_q * dx_i(columns(v / m.dy_v)), dx_q / dy_q * dy_i(rows(u / m.dx_u))
    zeta = (dx_i(columns(v * m.dy_v)) - dy_i(rows(u * m.dx_u))) / area_q if circulation else v_x - u_y
    zeta, shear = zeta * corners, (v_x + u_y) * corners
    stretch = (m.dy / m.dx * dx_i(u / m.dy_u) - m.dx / m.dy * dy_i(v / m.dx_v)) * cells

    def to_corners(a):
        return at_centres(np.pad(a, 1))

    def smoothed(a, passes):
        for _ in range(passes):
            mask = cells if a.shape == SHAPE else corners
            a = convolve(a, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="constant") * mask
        return a

    rate = np.sqrt(stretch**2 + at_centres(shear**2 + with_zeta * zeta**2))
    damping = 1 / (1 + rate / (abs(m.coriolis) * klower)) if klower > 0 else np.ones(SHAPE)
    if sharp:
        zeta, shear, stretch = (a - smoothed(a, sharp) for a in (zeta, shear, stretch))
    if values:
        planes, y = (
            np.pad([at_centres(shear), stretch, at_centres(zeta)], ((0,), (1,), (1,))),
            np.zeros((3, *SHAPE)),
        )
        for j, i in np.argwhere(cells):
            x = planes[:, j : j + 3, i : i + 3].ravel()
            y[:, j, i] = -area[j, i] * (x @ x) * apply(values, x / (np.linalg.norm(x) + 1e-30))
        xy, xx, yy = to_corners(y[0]) * corners, y[1], y[2]
    else:
        squares = 0.5 * (at_centres(zeta) ** 2 + at_centres(shear) ** 2 + stretch**2) * (trace != 1)
        both = at_centres(area_q * zeta * shear) / area if scheme else at_centres(zeta) * at_centres(shear)
        xx, yy = (-area * cells * (squares + sign * both * (trace != 2)) for sign in (-1, 1))
        xy = -area_q * zeta * to_corners(stretch) * (trace != 2)
    xx, yy, xy = (
        smoothed(xx, smooth) * damping,
        smoothed(yy, smooth) * damping,
        smoothed(xy, smooth) * to_corners(damping),
    )
    along_x = dx_i(columns(m.dy**2 * xx)) / m.dy_u + dy_i(dx_q**2 * xy) / m.dx_u
    along_y = dy_i(rows(m.dx**2 * yy)) / m.dx_v + dx_i(dy_q**2 * xy) / m.dy_v
    return along_x / (m.dx_u * m.dy_u) * grid.wet[U], along_y / (m.dx_v * m.dy_v) * grid.wet[V]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("", {}),
        ("+ZB_SCHEME=0+USE_CIRCULATION_IN_HORVISC=True+ZB_MARCHING_HALO=2", dict(scheme=0, circulation=True)),
        ("+USE_CIRCULATION_IN_HORVISC=1", dict(circulation=True, values=weights())),
        ("+ZB_TRACE_MODE=1+VG_SHARP_PASS=2", dict(trace=1, sharp=2)),
        ("+zb_trace_mode=2+ZB_KLOWER_R_DISS=1", dict(trace=2, klower=1)),
        (
            "+STRESS_SMOOTH_PASS=4+VG_SHARP_PASS=1+ZB_KLOWER_R_DISS=0.5+ZB_KLOWER_SHEAR=0",
            dict(smooth=4, sharp=1, klower=0.5, with_zeta=0),
        ),
        ("+STRESS_SMOOTH_PASS=1", dict(smooth=1, values=weights((27, 6, 4, 3)))),
    ],
)
def test_the_forcing_is_that_of_mom6s_steps_on_an_uneven_grid_with_islands(tmp_path, text, options):
    flow, name = (
        basin(),
        written(tmp_path / "net.nc", options["values"]) if "values" in options else "mom6_zb20",
    )
    along_x, along_y, _ = closure(f"{name}{text}").on_faces(flow)
    expected_x, expected_y = as_in_mom6(flow, **options)
    assert_close(along_x[:, :-1] * flow.centres.area, expected_x[:, :-1])
    assert_close(along_y[:-1] * flow.centres.area, expected_y[:-1])


def test_the_deviatoric_part_does_no_net_work_only_under_the_conservative_scheme():
    flow = basin(uneven=False)

    def work(text):
        along_x, along_y, _ = closure(f"mom6_zb20+ZB_TRACE_MODE=1{text}").on_faces(flow)
        parts = np.r_[(along_x * flow.with_halo["u"]).ravel(), (along_y * flow.with_halo["v"]).ravel()]
        return abs(parts.sum()) / abs(parts).sum()

    assert work("") < 1e-13 < 1e-5 < work("+ZB_SCHEME=0")


def test_under_cgrid_the_placing_is_mom6s_and_at_centres_it_is_zb20():
    u, v = (faces[0] for faces in eddies_on_faces((36, 36), 1))
    staggered, centred = (
        coarse_flow(name, 3, dict(u=u, v=v), np.ones((36, 36), bool)) for name in ("cgrid", "centered")
    )
    ours, deviatoric = (
        closure("sw_ws").predict(staggered),
        closure("mom6_zb20+ZB_TRACE_MODE=1").predict(staggered),
    )
    assert_close(deviatoric["F_u"], 2 * ours["F_u"])
    assert_close(closure("mom6_zb20").predict(centred)["F_u"], closure("zb20").predict(centred)["F_u"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mom6_zb20+SMOOTH_PASS=1", "STRESS_SMOOTH_PASS"),
        ("mom6_zb20+STRESS_SMOOTH_PASS=99", "from 0 to 8"),
        ("mom6_zb20+USE_CIRCULATION_IN_HORVISC=2", "True or False"),
        ("mom6_zb20+ZB_SCHEME=0.5", "whole number"),
        ("mom6_zb20+ZB_KLOWER_R_DISS=nan", "a number"),
        ("mom6_zb20+ZB_SCHEME=0+ZB_SCHEME=1", "twice"),
        ("zb20+ZB_SCHEME=0", "takes no options"),
        ("missing.nc", "no weights file"),
    ],
)
def test_a_bad_option_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        closure(text)


def test_options_and_weights_name_the_results(tmp_path):
    assert closure("mom6_zb20+ZB_SCHEME=1+ZB_KLOWER_R_DISS=-1").name == "mom6_zb20"
    assert (
        closure("mom6_zb20+ZB_KLOWER_R_DISS=0.5+STRESS_SMOOTH_PASS=4").name == "mom6_zb20_smooth4_klower0p5"
    )
    first = closure(written(tmp_path / "my net.nc", weights()))
    second = closure(written(tmp_path / "my net.nc", weights((27, 6, 3))))
    assert first.name == second.name == "my_net" and first.identity != second.identity


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (weights(y_test=np.ones(3)), "fails its own test"),
        (weights(y_test=None), "no variable y_test"),
        (weights(A1=None), "no variable A1"),
        (weights(A0=np.ones((5, 27))), r"A0 has the shape \(5, 27\)"),
        (weights(b0=np.full(5, np.nan)), "not finite"),
        (weights(b0=np.array(list("abcde"))), "not a network"),
        (weights(input_norms=np.zeros(27)), "zero"),
        (weights((20, 5, 3)), "3 outputs"),
        (weights(layer_sizes=[27, 10**9, 3]), "1024 units"),
        (weights(num_layers=[10**9]), "num_layers"),
    ],
)
def test_a_malformed_network_is_refused(tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        closure(written(tmp_path / "net.nc", values))


def test_a_file_that_is_too_large_or_no_netcdf_is_refused_before_it_is_read(tmp_path, monkeypatch):
    path = written(tmp_path / "net.nc", weights(A0=None))
    with netCDF4.Dataset(path, "a") as file:  # small on disk, since it is never written
        file.createDimension("huge", 10**6)
        file.createVariable("A0", "f8", ("huge", "huge"), chunksizes=(10, 10))
    with pytest.raises(InputError, match="A0 has the shape"):
        closure(path)
    path.write_text("text")
    with pytest.raises(InputError, match="not a network"):
        closure(path)
    monkeypatch.setattr(network, "MOST_BYTES", 3)
    with pytest.raises(InputError, match="right file"):
        closure(path)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("lost", [1, 100])
def test_a_truncated_weights_file_is_refused(tmp_path, form, lost):
    whole, cut = tmp_path / "whole.nc", tmp_path / "cut.nc"
    xr.load_dataset(written(whole, weights(x_test=None, y_test=None))).to_netcdf(cut, format=form)
    assert closure(cut).digest == closure(whole).digest
    cut.write_bytes(cut.read_bytes()[:-lost])
    with pytest.raises(InputError, match=r"cut\.nc"):
        closure(cut)


def uniform_flow(**more):
    return make_flow(
        np.full((36, 37), 0.2), np.full((37, 36), -0.1), stagger="C", periodic=(True, True), **more
    )


@pytest.mark.parametrize(
    ("scheme", "width"), [("centered", 3e4), ("subfilter", 3e4), ("cgrid", 3e4), ("filtered", 9e4)]
)
def test_a_function_reads_the_velocity_and_the_scales_and_may_give_a_forcing(scheme, width):
    def drag(g):
        return {"F_u": g.coriolis * g.v * g.factor, "F_v": g.u / g.filter_width}

    found = one(coarsegrain.forcing(uniform_flow(coriolis=1e-4), 3, closure=drag, scheme=scheme))
    np.testing.assert_allclose(found.F_u, 1e-4 * -0.1 * 3)
    np.testing.assert_allclose(found.F_v, 0.2 / width)
    with pytest.raises(InputError, match="--f0"):
        diagnose(uniform_flow(), closure=drag, scheme=scheme, factors=3)


def test_a_function_declares_its_placing_reach_and_published_coefficient():
    def own(g):
        return -0.5 * (g.zeta**2 + g.deformation**2), g.zeta * g.shear, -g.zeta * g.stretch

    flow = make_flow(*eddies_on_faces((36, 36), 4), stagger="C", periodic=(True, True))
    before = closure(own).identity
    assert any(
        "at_centres" in note for note in diagnose(flow, closure=own, scheme="cgrid", factors=3).assumptions
    )
    own.at_centres, own.published, own.reach = True, 0.5, 2
    assert closure(own).reach == 2 and closure(own).identity != before
    run = diagnose(flow, closure=[own, "zb20"], scheme="cgrid,filtered", factors=3, fields=True)
    assert not any("at_centres" in note for note in run.assumptions)
    assert_close(*(run.scaling[f"filtered/{name}"].momentum_r2_published for name in ("own", "zb20")))
    fields = run.fields["cgrid/n3"]
    assert_close(fields["b_own"], fields["vorticity"] * fields["shear"])

    own.published = "half"
    with pytest.raises(InputError, match="must be a number"):
        closure(own)

    def wide(g):
        return 0, g.laplacian(g.u), 0

    assert closure(wide).reach == 1
    wide.reach = 0
    with pytest.raises(InputError, match="its reach is 0"):
        closure(wide)


def test_the_stored_fields_are_enough_to_rebuild_a_networks_forcing(tmp_path):
    wet, values = np.pad(islands((46, 46)), 1), weights()
    dx = 1e4 * (1 + 0.2 * np.random.default_rng(0).random(wet.shape))
    flow = make_flow(*eddies_on_faces(wet.shape, 1), stagger="C", wet=wet, dx=dx)
    run = diagnose(
        flow,
        closure=f"{written(tmp_path / 'net.nc', values)}+USE_CIRCULATION_IN_HORVISC=True",
        scheme="filtered",
        factors=3,
        fields=True,
    )
    f = run.fields["filtered/n3"].to_dataset().isel(time=0, level=0).load()
    planes = np.pad([f[name].fillna(0) for name in ("shear", "stretch", "vorticity")], ((0,), (1,), (1,)))
    x = (
        np.lib.stride_tricks.sliding_window_view(planes, (3, 3), axis=(1, 2))
        .transpose(1, 2, 0, 3, 4)
        .reshape(15, 15, 27)
    )
    norm = np.linalg.norm(x, axis=-1, keepdims=True)
    _, xx, yy = np.moveaxis(-(norm**2) * apply(values, x / (norm + 1e-30)), -1, 0)
    assert_close(f.b_net_circulation1, np.where(f.wet, (xx - yy) / 2, np.nan))
    np.testing.assert_array_equal(f.wet_u, f.wet & f.wet.shift(x=1, fill_value=False))
    along_x, along_y = (f.u * f.dx_u).fillna(0), (f.v * f.dy_v).fillna(0)
    circulation = along_y - along_y.shift(x=1) - along_x + along_x.shift(y=1)
    assert_close(circulation / f.area_corner, f.zeta.where(f.wet_corner))
