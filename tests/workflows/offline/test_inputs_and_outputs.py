"""Bad settings, short records, users' closures, and the stores as plain xarray sees them."""

import csv
import functools
import warnings

import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow

import coarsegrain
from coarsegrain import InputError
from coarsegrain.closures.loading import find_closures
from coarsegrain.io import store
from coarsegrain.io.location import Location


def eddying(count=12, shape=(40, 44), **more):
    return make_flow(*eddies_on_faces(shape, count), stagger="C", **more)


def raises(g):
    raise KeyError("oops")


def too_short(g):
    return 0, g.zeta[1:], g.zeta


def two_parts(g):
    return g.zeta, g.shear


def not_local(g):
    return 0, g.shear - g.shear.mean(), g.stretch


def overwrites(g):
    g.zeta[:] = 0
    return 0, g.zeta, g.zeta


def mine(g):
    return 0, 0.5 * g.zeta * g.shear, -0.5 * g.zeta * g.stretch


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(factors=[4, 41]), "factor 41 is too large.*up to 40"),
        (dict(factors="0"), "1 or more"),
        (dict(factors="2.5"), "whole number"),
        (dict(factors="8-2"), "increasing range"),
        (dict(factors="2-100000"), "too large. The limit is 2000"),
        (dict(factors="2-1000"), "too large. The limit is 256"),
        (dict(filter_ratio=1e9), "too large"),
        (dict(tracers="salinity"), "no salinity.*--variables salinity=NAME"),
        (dict(scheme="centerd"), "Did you mean 'centered'"),
        (dict(closure="smagorinski"), "Did you mean 'smagorinsky'"),
        (dict(closure="no_such_module:f"), "Cannot load the closure"),
        (dict(margin="-5km"), "negative"),
        (dict(margin="100 miles"), "like 100km"),
        (dict(coarse_viscosity=-1), "negative"),
        (dict(scheme="cgrid", split=True), "not defined for cgrid"),
        (dict(closure="pmz14", transfers=True), "pmz14 has none"),
        (dict(closure=raises), "'raises' failed: KeyError"),
        (dict(closure=too_short), "'too_short' returned b"),
        (dict(closure=two_parts), "'two_parts' failed"),
        (dict(closure=not_local), "keep it local"),
        (dict(closure=overwrites), "read-only"),
        (dict(closure=[lambda g: mine(g), lambda g: (0, g.shear, g.zeta)]), "Two closures are named"),
    ],
)
def test_bad_settings_are_refused_before_any_reading(settings, message):
    flow = eddying()
    with pytest.raises(InputError, match=message):
        diagnose(flow, **settings)
    assert not flow.fields["u"].reads


def test_an_empty_interior_is_put_down_to_its_own_cause_once():
    def warning(margin):
        result = diagnose(eddying(3, (16, 16)), factors=[2, 4], margin=margin)
        (found,) = [warning for warning in result.warnings if "interior is empty" in warning]
        return found

    # Four boxes a side at n = 4 are too few for the stencil of S_zeta, whatever the margin.
    stencil, margin = warning(0), warning(1e7)
    assert "at n = 4:" in stencil and "stencil" in stencil and "--margin" not in stencil
    assert "no cell with a value" in margin and "Lower --margin" in margin


def test_default_factors_leave_out_those_too_large(tmp_path):
    result = diagnose(eddying(3, (7, 9)), out=tmp_path, report=False)
    assert result.scaling["centered/sw_ws"].factor.values.tolist() == [2, 3, 4, 5, 6, 7]
    assert any("Factors above 7" in note for note in result.assumptions)
    assert any("interior is empty" in warning and "--margin" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="too small for any"):
        diagnose(eddying(3, (1, 9)))


@pytest.mark.parametrize("scheme", ["centered", "cgrid", "subfilter"])
def test_one_box_and_a_dry_level_give_nan_and_no_crash(scheme):
    u, v = (np.stack([a, a], axis=1) for a in eddies_on_faces((3, 5), 3))
    flow = make_flow(u, v, stagger="C", wet=np.array([True, False])[:, None, None])
    result = diagnose(
        flow, scheme=scheme, closure="sw_ws,leith,pmz14", transfers=True, rank=True, fields=True
    )
    assert result.scaling[f"{scheme}/sw_ws"].slope_mean.isnull().all()
    assert result.fields[f"{scheme}/n3"]["u"].notnull().any(["time", "y", "x"]).values.tolist() == [
        True,
        False,
    ]


def test_two_snapshots_give_fields_and_a_reason():
    result = diagnose(eddying(2), factors=2, fields=True)
    assert result.maps["centered/sw_ws/n2"].correlation.isnull().all()
    assert result.maps["centered/sw_ws/n2"]["count"].max() == 2
    assert result.fields["centered/n2"].S_zeta.notnull().any()
    assert any("at least 3 snapshots, not 2" in warning for warning in result.warnings)


def test_steady_and_slow_flows_are_warned_of():
    u, v = eddies_on_faces((40, 44), 2)
    steady = diagnose(make_flow(u[[0] * 30], v[[0] * 30], stagger="C"), factors=2)
    assert any("no variance" in warning for warning in steady.warnings)
    turn = np.linspace(0, 1, 30)[:, None, None]
    slow = diagnose(make_flow(*(turn * a[0] + (1 - turn) * a[1] for a in (u, v)), stagger="C"), factors=2)
    assert any("too short for reliable intervals" in warning for warning in slow.warnings)
    assert not diagnose(eddying(60), factors=2).warnings


def test_missing_outer_faces_are_no_holes_but_infinity_beside_them_is():
    u, v = eddies_on_faces((20, 20), 4)
    u[..., -1], u[1, 5, 0] = np.nan, np.inf
    result = diagnose(make_flow(u, v, stagger="C"), factors=2)
    assert any("1 snapshot: day 1." in warning for warning in result.warnings)


def test_a_users_closure_equals_the_built_in_one_under_every_scheme():
    scaling = diagnose(eddying(4), factors=2, scheme="all", closure=["sw_ws", mine]).scaling
    for scheme in scaling.children.values():
        assert_close(scheme["mine"].slope_mean, scheme["sw_ws"].slope_mean)
        assert_close(scheme["mine"].kappa, 2 * scheme["sw_ws"].kappa)
        assert scheme["mine"].kappa_per_area.isnull().all()  # its units are not known


def test_an_edited_closure_is_other_work(tmp_path):
    def scaled(factor):
        def closure(g):
            return 0, factor * g.stretch, factor * g.shear

        return closure

    flow, settings = eddying(3), dict(factors=4, out=tmp_path, report=False)
    diagnose(flow, closure=scaled(1.0), **settings)
    diagnose(flow, closure=scaled(1.0), **settings)
    with pytest.raises(InputError, match="closure was"):
        diagnose(flow, closure=scaled(2.0), **settings)


@pytest.mark.parametrize(
    ("setting", "old", "new"), [("cap", 1e-4, 1e-3), ("floor", 1e-7, 1e-6), ("radius", 3e4, 5e4)]
)
def test_a_closure_with_another_threshold_is_other_work(setting, old, new):
    def limited(g, cap=1.0, floor=0.0, radius=1e9):
        strength = np.clip(g.deformation, floor, cap) * np.minimum(g.spacing, radius) ** 2
        return 0, strength * g.stretch, strength * g.shear

    def recorded(value):
        return find_closures([functools.partial(limited, **{setting: value})])[0].identity

    assert recorded(old) == recorded(old) != recorded(new)


@pytest.mark.parametrize("acts", [lambda size: size > 1e-4, lambda size: size < 1e-7])
def test_the_reach_of_a_term_that_acts_only_in_strong_or_weak_flow_is_found(acts):
    def switched(g):
        return 0, np.where(acts(g.deformation), g.ddx(g.ddx(g.shear)), 0), 0

    assert find_closures([switched])[0].reach == 2


def test_a_closure_from_a_module_or_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "friction_module.py").write_text(
        "def drag(g):\n    return g.divergence, g.stretch, g.shear\n"
    )
    monkeypatch.chdir(tmp_path)
    flow = eddying(1)
    expected = coarsegrain.forcing(flow, 2, closure="viscosity").F_zeta
    assert_close(coarsegrain.forcing(flow, 2, closure="friction_module:drag").F_zeta, expected)
    info = tmp_path / "friction-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: friction\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[coarsegrain.closures]\nfriction = friction_module:drag\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert_close(coarsegrain.forcing(flow, 2, closure="friction").F_zeta, expected)


def test_stores_open_with_plain_xarray_and_the_csv_agrees(tmp_path):
    diagnose(eddying(), factors=[2, 4], min_cells=10, fields=True, out=tmp_path, report=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings(
            "ignore", ".*decode timedelta", FutureWarning
        )  # older xarray, of any duration
        maps = xr.open_zarr(tmp_path / "maps.zarr", group="centered/sw_ws/n4")
        fields = xr.open_zarr(tmp_path / "fields.zarr/centered/n2")
        scaling = xr.open_zarr(tmp_path / "scaling.zarr", group="centered/sw_ws").load()
    assert maps.slope.dims == ("target", "level", "y", "x") and maps.slope.shape == (5, 1, 10, 11)
    assert maps.x.values[:2].tolist() == [2e4, 6e4] and (maps.area == 16e8).all()
    assert (maps.slope.units, scaling.slope_per_area.units, fields.F_zeta_sw_ws.units) == (
        "m2",
        "1",
        "m-2 s-2",
    )
    assert fields.u.dims == ("time", "level", "y", "x") and maps.terms_S_u == "advective viscous"
    rows = list(csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines()))
    assert len(rows) == 7 * 2
    for row in rows:
        case = scaling.sel(target=row["target"], factor=int(row["factor"]), level=0, quantile=0.25)
        found = [float(row[key] or "nan") for key in ("kappa", "exponent_low", "slope_q25")]
        np.testing.assert_array_equal(found, [case.kappa, case.exponent_low, case.slope_quantile])
    assert any(row["exponent_low"] for row in rows)


def test_a_write_that_would_spoil_a_neighbours_chunk_is_refused(tmp_path):
    place = Location.of(tmp_path / "a.zarr")
    store.create(place, {"g": store.Group({"a": store.NewArray(("x",), (10,), (4,))})})
    store.write(place / "g/a", (4,), np.arange(6.0))
    for start, length in ((2, 2), (0, 3), (8, 4)):
        with pytest.raises(ValueError, match="not whole chunks"):
            store.write(place / "g/a", (start,), np.ones(length))
    assert_close(xr.open_zarr(place.url, group="g").a, [np.nan] * 4 + list(range(6)))


def test_groups_made_in_any_order_all_open(tmp_path):
    paths = [f"{scheme}/{closure}/n{n}" for n in (2, 10) for closure in ("a", "a_b") for scheme in "st"]
    store.create(
        Location.of(tmp_path), {path: store.Group({"a": store.NewArray.of("x", [1.0])}) for path in paths}
    )
    assert {leaf.path for leaf in store.open_tree(Location.of(tmp_path)).leaves if leaf.a == 1} == {
        f"/{p}" for p in paths
    }
