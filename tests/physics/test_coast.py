"""`coast: wet` under `centered`, against plain NumPy and against `drop`."""

import dataclasses

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one
from hypothesis import given, settings
from hypothesis import strategies as st

import coarsegrain
from coarsegrain import InputError
from coarsegrain.physics.operators.centred import CentredGrid

DX = 1e4


def archipelago(shape, seed):
    """Islands, channels and lakes of every width, inside a ring of land."""
    rng = np.random.default_rng(seed)
    wet = rng.random(shape) > 0.04
    for j, i, size in rng.integers([0, 0, 2], [*shape, 9], (4, 3)):
        wet[j : j + size, i : i + size] = False
    return np.pad(wet[1:-1, 1:-1], 1)


def neighbours(a, axis):
    wide = np.pad(a, [(1, 1) if at == axis else (0, 0) for at in (0, 1)], constant_values=np.nan)
    return (np.take(wide, np.arange(a.shape[axis]) + shift, axis) for shift in (0, 2))


def difference(a, axis, width):
    """In a closed basin, where NaN is land."""
    before, after = neighbours(a, axis)
    steps = np.array([a - before, after - a]) / width
    return np.nansum(steps, axis=0) / np.maximum(np.isfinite(steps).sum(axis=0), 1) + 0 * a


def laplacian(a, width):
    return np.nansum([b - a for axis in (0, 1) for b in neighbours(a, axis)], axis=0) / width**2 + 0 * a


def reference(u, v, n, viscosity):
    """S_ζ, S_u, N, and the F_ζ of SW−WS."""

    def mean(a):
        ny, nx = ((size - 1) // n for size in a.shape)
        boxes = a[1 : 1 + n * ny, 1 : 1 + n * nx].reshape(ny, n, nx, n)
        water = np.isfinite(boxes).sum(axis=(1, 3))
        return np.nansum(boxes, axis=(1, 3)) / np.where(2 * water > n * n, water, np.nan)

    def terms(a, u, v, width, nu):
        return u * difference(a, 1, width) + v * difference(a, 0, width) - nu * laplacian(a, width)

    def source(a):
        return terms(mean(a), mean(u), mean(v), n * DX, n * viscosity) - mean(terms(a, u, v, DX, viscosity))

    ddy, ddx = (lambda a, axis=axis: difference(a, axis, n * DX) for axis in (0, 1))
    (u_x, u_y), (v_x, v_y) = ((ddx(mean(a)), ddy(mean(a))) for a in (u, v))
    b, c = 0.5 * (v_x - u_y) * (u_y + v_x), -0.5 * (v_x - u_y) * (u_x - v_y)
    return {
        "S_zeta": source(difference(v, 1, DX) - difference(u, 0, DX)),
        "S_u": source(u),
        "N": mean(u * v) - mean(u) * mean(v),
        "F_zeta": ddx(ddx(c) - ddy(b)) - ddy(ddx(b) + ddy(c)),
    }


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), n=st.integers(2, 5))
def test_every_wet_cell_has_the_value_of_plain_one_sided_differences(seed, n):
    wet = archipelago((31, 36), seed)
    wet[1, 1] = True
    u, v = np.where(wet, np.random.default_rng(seed).standard_normal((2, *wet.shape)), np.nan)
    flow = make_flow(u, v, wet=wet, viscosity=500.0)
    found = one(coarsegrain.sources(flow, n, coast="wet")), one(coarsegrain.forcing(flow, n, coast="wet"))
    for name, expected in reference(u, v, n, 500.0).items():
        assert_close(found[name == "F_zeta"][name], expected)


def coastal_flow(count=4, shape=(72, 110)):
    """Stretched, periodic in x, open to the north, with pressure and a tracer, and with no metrics on land."""
    wet = np.ones(shape, bool)
    wet[:3] = wet[20:33, 10:17] = wet[40, 30:60] = wet[42, 33:50] = wet[50:56, -3:] = wet[3:9, 70:85] = False
    dx = np.where(wet, DX * np.linspace(1, 1.4, shape[0])[:, None], np.nan)
    dy = np.where(wet, DX * (1 + 0.1 * np.sin(2 * np.pi * np.arange(shape[1]) / shape[1])), np.nan)
    p, temperature = np.random.default_rng(1).standard_normal((2, count, *shape))
    flow = make_flow(
        *eddies_on_faces(shape, count), stagger="C", wet=wet, periodic=(False, True), viscosity=300.0,
        coriolis=np.where(wet, 1e-4 + 1e-9 * dx, np.nan), pressure=0.01 * p, temperature=temperature,
    )  # fmt: skip
    return dataclasses.replace(flow, grid=dataclasses.replace(flow.grid, dx=dx, dy=dy, area=dx * dy))


ALL = dict(factors=[2, 3, 4], closure="zb20,leith,pmz14", tracers="temperature", margin=0, workers=1)


def test_wet_keeps_every_value_of_drop_and_the_fast_loops_agree():
    flow = coastal_flow()
    drop, wet = (diagnose(flow, coast=coast, fields=True, split=True, **ALL) for coast in ("drop", "wet"))
    fast = diagnose(flow, coast="wet", **ALL)
    for n in ALL["factors"]:
        before, after = (result.fields[f"centered/n{n}"].to_dataset().load() for result in (drop, wet))
        for name, values in before.items():
            assert_close(after[name].where(values.notnull()), values)
            assert after[name].count() > values.count(), name
        assert after.S_zeta.isel(y=-1).isnull().all()  # the open edge
        assert_close(*(result.maps[f"centered/zb20/n{n}"].slope for result in (fast, wet)), 1e-8)
    shares = [
        result.scaling["centered/zb20"].area_share.sel(target="S_zeta", factor=2) for result in (drop, wet)
    ]
    assert shares[0] < 0.7 < 0.85 < shares[1]  # the open edge takes a tenth


def test_tiles_do_not_show_at_the_coast(monkeypatch):
    flow = coastal_flow(3)
    whole = diagnose(flow, coast="wet", **ALL)
    monkeypatch.setattr("coarsegrain.engine.plan.TILE_CELLS", 1)
    tiled = diagnose(flow, coast="wet", **ALL)
    assert tiled.maps["centered/leith/n3"].slope.encoding["chunks"][-1] < 36
    for n in ALL["factors"]:
        assert_close(*(result.maps[f"centered/leith/n{n}"].slope for result in (tiled, whole)), 1e-8)
    for name in ("area_share", "energy_share", "momentum_r2_best", "variance_explained_common"):
        assert_close(*(result.scaling["centered/zb20"][name] for result in (tiled, whole)), 1e-8)


def test_a_pond_has_values_but_stays_out_of_the_statistics():
    wet = np.zeros((22, 30), bool)
    wet[1:21, 1:19] = wet[5:7, 23:27] = True
    widths = DX * np.linspace(1, 1.001, 22)[:, None]
    flow = make_flow(*np.random.default_rng(0).standard_normal((2, 6, 22, 30)), wet=wet, dx=widths)
    result = diagnose(flow, factors=2, coast="wet", margin=0)
    maps = result.maps["centered/sw_ws/n2"].to_dataset().sel(target="S_zeta")
    assert ((maps["count"] > 0).sum(), maps.interior.sum()) == (92, 90)


def test_solid_body_rotation_on_a_sphere_has_no_deformation_at_the_coast():
    wet, step = np.pad(np.ones((20, 20), bool), 1), 1e-3
    wet[8:12, 8:12] = False
    latitude = np.broadcast_to(0.8 + step * np.arange(22)[:, None], wet.shape)
    dx, dy = step * np.cos(latitude), np.full(wet.shape, step)
    grid = CentredGrid(dx, dy, dx * dy, 0 * dx, np.pad(~wet, 1))
    zeta, shear, stretch, _ = grid.velocity_gradients(
        np.where(wet, np.cos(latitude), np.nan), np.where(wet, 0, np.nan)
    )
    assert_close(zeta, np.where(wet, 2 * np.sin(latitude), np.nan), step)
    assert np.hypot(shear, stretch)[wet].max() < step


def test_the_filters_that_stop_short_of_land_refuse_it_or_say_so():
    flow = make_flow(*eddies_on_faces((24, 24), 3), stagger="C")
    with pytest.raises(InputError, match="not defined for subfilter"):
        diagnose(flow, scheme="subfilter", coast="wet")
    both = diagnose(flow, scheme="centered,subfilter", coast="wet", factors=2)
    assert any("does not apply to subfilter" in note for note in both.assumptions)


@pytest.mark.parametrize("scheme", ["centered", "cgrid"])
def test_a_real_coast_has_a_value_in_every_cell_that_is_over_half_water(shared, scheme):
    flow = coarsegrain.open(shared / "data/coast.nc")
    (row, column), wet = flow.grid.origin, flow.mask.read(0, slice(0, 362), slice(0, 338))
    source = one(coarsegrain.sources(flow, 8, coast="wet", scheme=scheme)).S_zeta
    forcing = one(coarsegrain.forcing(flow, 8, coast="wet", scheme=scheme)).F_zeta
    ny, nx = source.shape
    water = wet[row : row + 8 * ny, column : column + 8 * nx].reshape(ny, 8, nx, 8).mean(axis=(1, 3)) > 0.5
    assert 0.5 < water.mean() < 0.95
    for values in (source, forcing):
        np.testing.assert_array_equal(values.notnull(), water)
