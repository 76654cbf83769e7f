"""Thickness weighting, against MOM6's own output, an independent calculation and conservation laws."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one, random_streamfunction
from hypothesis import given, settings
from hypothesis import strategies as st
from windows import coarse_flow, islands

import coarsegrain
from coarsegrain.engine import plan

pytestmark = pytest.mark.filterwarnings("ignore:The levels are model layers")
WEIGHTED = dict(scheme="filtered", weighting="thickness")
# For each run of MOM6: its options, and its ZB_SCALING.
RUNS = {
    "plain": ("", 0.5),
    "smooth": ("+STRESS_SMOOTH_PASS=4", 1.0),
    "om4": ("+ZB_SCHEME=0+ZB_KLOWER_R_DISS=1", 0.5),
}


def assert_is_mom6s(folder, run, record, forced, least):
    options, scaling = RUNS[run]
    found = coarsegrain.forcing(
        folder, 1, filter_ratio=0, closure=f"mom6_zb20{options}", level="all", **WEIGHTED
    )
    found, theirs = found.isel(time=record).compute(), xr.open_dataset(folder / "prog.nc", decode_times=False)
    for name, expected in (
        ("F_u", theirs.ZB2020u[forced, :, :, :-1]),
        ("F_v", theirs.ZB2020v[forced, :, :-1]),
    ):
        for ours, layer in zip(
            (found[name] * found.area * scaling).values, expected.fillna(0).values, strict=True
        ):
            assert np.isfinite(ours[:least, :least]).all()
            assert_close(ours, np.where(np.isfinite(ours), layer, np.nan), 1e-9)


@pytest.mark.parametrize("run", RUNS)
def test_the_forcing_is_mom6s_own_in_a_corner_of_its_basin(run):
    record = list(RUNS).index(run)
    assert_is_mom6s(Path(__file__).parents[1] / "data/mom6", run, record, record, least=13)


@pytest.mark.parametrize("run", RUNS)
def test_the_forcing_is_mom6s_own_in_the_whole_basin(shared, run):
    assert_is_mom6s(shared / f"data/mom6/zb_{run}", run, 0, 1, least=88)


def test_the_walls_of_a_layer_that_has_vanished_along_them_are_found(shared):
    found = one(coarsegrain.sources(shared / "data/mom6/gyre", 4, level=1, time="15:16", **WEIGHTED))
    everywhere = coarsegrain.sources(shared / "data/mom6/gyre", 4, level="all", time="15:16", **WEIGHTED)
    assert_close(found.S_u, everywhere.S_u[0, 1])


def test_layers_give_the_fields_of_an_independent_calculation(shared):
    flow = coarsegrain.open(shared / "data/layers.nc", level="all")
    run = diagnose(flow, factors=4, closure="mom6_zb20", fields=True, **WEIGHTED)
    for name, expected in xr.open_dataset(shared / "data/layers-filtered.nc").items():
        assert_close(run.fields["filtered/n4"][name], expected, 1e-9)


def layer(shape, count, seed=0):
    """Eddies in a layer that vanishes and returns, where the files hold no velocity and no temperature."""
    h = np.maximum(60 + 0.03 * random_streamfunction(shape, count, seed + 1), 0)
    u, v = eddies_on_faces(shape, count, seed)
    u[..., :-1][h == 0] = np.nan
    u[..., -1] = u[..., 0]
    return dict(u=u, v=v, thickness=h, temperature=np.where(h > 0, 10 + h / 50, np.nan))


def flow_of(fields, wet=None, periodic=(True, True), **more):
    fields = fields | {"thickness": np.where(True if wet is None else wet, fields["thickness"], np.nan)}
    thickness = make_flow(fields["thickness"], fields["thickness"]).fields["u"]
    others = {name: values for name, values in fields.items() if name != "thickness"}
    flow = make_flow(**others, stagger="C", wet=wet, periodic=periodic, **more)
    levels = dataclasses.replace(flow.levels, kind="layer")
    return dataclasses.replace(flow, fields={**flow.fields, "thickness": thickness}, levels=levels)


@settings(max_examples=6, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_volume_and_the_tracers_content_are_conserved(seed, n):
    fields, wet = (
        {name: values[0] for name, values in layer((24, 24), 1, seed).items()},
        np.ones((24, 24), bool),
    )
    wet[:n] = wet[-n:] = wet[:, :n] = wet[:, -n:] = False
    coarse = coarse_flow(
        "filtered", n, fields, wet, weighting="thickness", tracers=("temperature",)
    ).with_halo
    h, content = fields["thickness"], np.nan_to_num(fields["thickness"] * fields["temperature"])
    assert n * n * coarse["thickness"].sum() == pytest.approx(h[wet].sum(), rel=1e-12)
    assert n * n * (coarse["thickness"] * coarse["temperature"]).sum() == pytest.approx(
        content[wet].sum(), rel=1e-5
    )


def test_a_transport_without_divergence_stays_so():
    """The model's own thickness on the faces is the weight there."""
    transports, rng = [faces[0] for faces in eddies_on_faces((24, 24), 1)], np.random.default_rng(0)
    h_u, h_v = (
        np.pad(rng.uniform(1, 9, (24, 24)), widths, "wrap") for widths in (((0, 0), (0, 1)), ((0, 1), (0, 0)))
    )
    fields = dict(u=transports[0] / h_u, v=transports[1] / h_v, thickness=np.full((24, 24), 5.0))
    fields |= dict(thickness_u=h_u, thickness_v=h_v)
    coarse = coarse_flow(
        "filtered", 3, fields, np.ones((24, 24), bool), dy=1e4, weighting="thickness", filter_ratio=0
    )
    along_x, along_y = (coarse.with_halo[a] * coarse.with_halo[f"thickness_{a}"] for a in "uv")
    divergence = np.diff(along_x, axis=1) + np.diff(along_y, axis=0)
    assert np.nanmax(abs(divergence)) < 1e-14 * np.nanmax(abs(along_x))


def test_a_uniform_fixed_thickness_gives_the_unweighted_result():
    wet, rng = islands((36, 36)), np.random.default_rng(0)
    u, v = eddies_on_faces(wet.shape, 1)
    dx = 1e4 * (1 + 0.2 * rng.random(wet.shape))
    flow = make_flow(
        u,
        v,
        stagger="C",
        wet=wet,
        dx=dx,
        periodic=(True, True),
        thickness=np.array([40.0]),
        tracer=rng.random(wet.shape),
    )
    for step, more in (
        (coarsegrain.sources, dict(tracers="tracer")),
        (coarsegrain.forcing, dict(closure="mom6_zb20")),
    ):
        weighted, plain = (
            one(step(flow, 3, scheme="filtered", weighting=by, **more)) for by in ("thickness", "area")
        )
        for name, expected in plain.items():
            assert_close(weighted[name], expected)


def test_the_flux_of_thickness_is_that_of_an_unweighted_tracer():
    fields = layer((24, 24), 1)
    fields |= dict(
        u=np.nan_to_num(fields["u"]), thickness=fields["thickness"] + 1, tracer=fields["thickness"] + 1
    )
    flow = flow_of(fields)
    expected = one(coarsegrain.sources(flow, 3, scheme="filtered", tracers="tracer"))
    for weighting in ("area", "thickness"):
        found = one(coarsegrain.sources(flow, 3, scheme="filtered", tracers="thickness", weighting=weighting))
        for name in ("flux_x", "flux_y", "S"):
            assert_close(found[f"{name}_thickness"], expected[f"{name}_tracer"])


def test_tiled_equals_untiled_as_a_layer_vanishes_and_returns(monkeypatch):
    shape = (32, 120)
    flow = flow_of(layer(shape, 3), islands(shape, land=0.05))
    choices = dict(
        factors=2, filter_ratio=1.5, tracers="temperature,thickness", fields=True, margin=0, **WEIGHTED
    )
    whole = diagnose(flow, **choices)
    monkeypatch.setattr(plan, "TILE_CELLS", 2000)
    expected, found = (
        run.fields["filtered/n2"].to_dataset().load() for run in (whole, diagnose(flow, **choices))
    )
    assert found["u"].encoding["chunks"] != expected["u"].encoding["chunks"]
    present = expected["thickness"].notnull()
    assert (present.any("time") & ~present.all("time")).any() and expected["thickness"].min() >= 1e-3
    for name, values in expected.data_vars.items():
        assert_close(found[name], values, 1e-11)
        assert values.ndim < 4 or (values.notnull() == present).all(), name
    assert not any("missing" in warning.lower() for warning in whole.warnings)


def test_no_filter_and_no_coarsening_leave_the_flow_as_it_is():
    fields, wet = layer((14, 14), 3), np.pad(np.ones((12, 12), bool), 1)
    flow = flow_of(fields | {"thickness": fields["thickness"] + 1e-6}, wet, periodic=(False, False))
    found = diagnose(flow, factors=[1, 2], filter_ratio=0, fields=True, margin=0, **WEIGHTED).fields[
        "filtered/n1"
    ]
    assert_close(found["thickness"][:, 0, :12, :12], fields["thickness"][:, 1:-1, 1:-1] + 1e-6, 1e-14)
    assert_close(found["v"][:, 0, 1:12, :12], fields["v"][:, 2:-2, 1:-1], 1e-14)
    assert np.nanmax(abs(found["S_u"])) == 0


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (dict(scheme="filtered,cgrid", weighting="thickness"), "not defined for cgrid"),
        (dict(scheme="filtered", weighting="thickness"), "thickness of the levels is needed"),
        (dict(tracers="thickness"), "thickness of the levels is needed"),
        (dict(scheme="filtered", filter_ratio=0.5), "or 0 for no filter"),
    ],
)
def test_what_is_undefined_is_refused(choices, message):
    with pytest.raises(coarsegrain.InputError, match=message):
        diagnose(make_flow(*eddies_on_faces((12, 12), 1), stagger="C"), **choices)
