"""Sub-grid fluxes of tracers, against their Taylor limit and a planted diffusivity."""

import dataclasses

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one, random_streamfunction

import coarsegrain
from coarsegrain import InputError

DX, PERIODIC = 1e4, (True, True)
TARGETS = ["S_temperature", "flux_x_temperature", "flux_y_temperature"]


@pytest.mark.parametrize("scheme", ["centered", "cgrid", "subfilter"])
def test_smooth_flow_has_the_taylor_limit(scheme):
    shape, n = (96, 96), 3
    temperature = 10 + 1e-4 * random_streamfunction(shape, 6, seed=1, scale=50)
    flow = make_flow(
        *eddies_on_faces(shape, 6, scale=50), stagger="C", periodic=PERIODIC, temperature=temperature
    )
    result = diagnose(flow, factors=n, scheme=scheme, tracers="temperature")
    found = result.scaling[f"{scheme}/tracer_gradient"].to_dataset().sel(target=TARGETS)
    assert found.kappa_per_area.values == pytest.approx((1 - 1 / n**2) / 12, rel=0.05)
    assert found.correlation_mean.min() > 0.99


def test_under_filtered_the_limit_is_the_filters_own_variance():
    """A Gaussian of r cells has the variance of a box that wide."""
    shape, ratio = (96, 96), 2
    temperature = 1e-4 * random_streamfunction(shape, 6, seed=1, scale=60)
    flow = make_flow(
        *eddies_on_faces(shape, 6, scale=60), stagger="C", periodic=PERIODIC, temperature=temperature
    )
    result = diagnose(flow, factors=2, scheme="filtered", filter_ratio=ratio, tracers="temperature")
    found = result.scaling["filtered/tracer_gradient"].to_dataset().sel(target=TARGETS)
    assert found.kappa_per_area.values == pytest.approx(ratio**2 / 12, rel=0.05)


def test_a_planted_diffusivity_is_recovered():
    """Inside each box, u′ and τ′ share a pattern with no mean, in amounts that give the flux −κ∇τ."""
    n, kappa, speed = 2, 750.0, 0.05
    coarse = 1e-4 * random_streamfunction((16, 20), 9, seed=2)
    ddy, ddx = ((np.roll(coarse, -1, axis) - np.roll(coarse, 1, axis)) / (2 * n * DX) for axis in (1, 2))
    across, along, flat = np.array([[1, -1], [1, -1]]), np.array([[1, 1], [-1, -1]]), np.ones((n, n))
    dye = np.kron(coarse, flat) - kappa / speed * (np.kron(ddx, across) + np.kron(ddy, along))
    u, v = (speed * np.kron(np.ones_like(coarse), pattern) + 0.1 for pattern in (across, along))
    result = diagnose(make_flow(u, v, periodic=PERIODIC, tracer=dye), factors=n, tracers="dye", fields=True)
    found = result.scaling["centered/tracer_diffusion"]
    assert found.target.values.tolist() == ["S_tracer", "flux_x_tracer", "flux_y_tracer"]
    assert_close(found.kappa, np.full((3, 1, 1), kappa))
    assert_close(found.variance_explained, np.ones((3, 1, 1)))
    assert_close(result.fields["centered/n2"].flux_x_tracer[:, 0], -kappa * ddx)
    assert found.kappa.units == "m2 s-1"


def test_smagorinsky_is_diffusion_by_the_deformation_and_the_source_conserves_the_tracer():
    shape, n = (24, 32), 4
    salinity = 35 + 1e-4 * random_streamfunction(shape, 3, seed=3)
    flow = make_flow(*eddies_on_faces(shape, 3), stagger="C", periodic=PERIODIC, salinity=salinity)
    fields = one(
        diagnose(flow, factors=n, tracers="salinity", fields=True).fields["centered/n4"].to_dataset()
    )
    (u_y, u_x), (v_y, v_x) = (
        [(np.roll(a, -1, axis) - np.roll(a, 1, axis)) / (2 * n * DX) for axis in (0, 1)]
        for a in (fields.u, fields.v)
    )
    diffusivity = (n * DX) ** 2 * np.hypot(u_y + v_x, u_x - v_y)
    assert_close(
        fields.flux_y_salinity_tracer_smagorinsky, diffusivity * fields.flux_y_salinity_tracer_diffusion
    )
    assert abs(fields.S_salinity.sum()) < 1e-10 * abs(fields.S_salinity).sum()
    assert_close(one(coarsegrain.sources(flow, n, tracers="salinity")).S_salinity, fields.S_salinity)


def test_a_uniform_tracer_gives_no_coefficient():
    widths = DX * np.linspace(1, 1.3, 30)
    flow = make_flow(
        *eddies_on_faces((30, 30), 5), stagger="C", dx=widths, salinity=np.full((5, 30, 30), 34.7)
    )
    result = diagnose(flow, factors=3, tracers="salinity", margin=0)
    assert result.scaling["centered/tracer_gradient"].kappa.isnull().all()
    assert any("tracer_gradient" in warning and "no variance" in warning for warning in result.warnings)


def test_buoyancy_follows_from_a_stated_law_and_is_refused_without_one():
    temperature = 1e-4 * random_streamfunction((20, 20), 1, seed=4)
    flow = make_flow(*eddies_on_faces((20, 20), 1), stagger="C", temperature=temperature)
    with pytest.raises(InputError, match=r"--variables buoyancy=NAME, or choose --tracers temperature"):
        diagnose(flow, tracers="buoyancy")
    given = diagnose(flow, factors=2, tracers="t,b", thermal_expansion=2e-4, fields=True).fields[
        "centered/n2"
    ]
    assert_close(given.S_buoyancy, 9.81 * 2e-4 * given.S_temperature)
    stated = dataclasses.replace(flow, constants={"thermal_expansion": 2e-4, "gravity": 10.0})
    found = one(coarsegrain.sources(stated, 2, tracers="temperature,buoyancy"))
    assert_close(found.flux_y_buoyancy, 2e-3 * found.flux_y_temperature)
    assert (found.flux_y_buoyancy.units, found.S_temperature.units) == ("m2 s-3", "K s-1")


def test_buoyancy_of_layers_is_the_shear_of_the_streamfunction():
    psi = random_streamfunction((20, 20), 2, seed=5)[None]
    u, v = (a[None] for a in eddies_on_faces((20, 20), 2))
    flow = make_flow(u, v, stagger="C", streamfunction=psi, thickness=np.array([500.0, 1500.0]))
    flow = dataclasses.replace(flow, constants={"f0": 1e-4, "reduced_gravity": [0.02]})
    shear = make_flow(
        u, v, stagger="C", buoyancy=1e-4 * (psi[:, [0, 0]] - psi[:, [1, 1]]) / [[[500.0]], [[1500.0]]]
    )
    assert_close(*(coarsegrain.sources(each, 2, tracers="b").flux_x_buoyancy for each in (flow, shear)))
