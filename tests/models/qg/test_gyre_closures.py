"""Friction and closures in the gyre, against analytic rates, conservation laws and the offline code."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
import xarray as xr
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.models.qg import simulate
from coarsegrain.models.qg.configuration import load_settings, validated
from coarsegrain.models.qg.forcing import BUILT_IN, OWN, find
from coarsegrain.models.qg.forcing.momentum import CurlOfForcing, fused_term
from coarsegrain.models.qg.forcing.pmz14 import SPAN, quantiles
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.model import Gyre

SMALL = {"nodes": 17, "spacing": 30e3, "days": 6, "every": 1.5, "time_step": 7200, "viscosity": 0}
SMALL["hyperviscosity"] = 5.4e10
TABLE = [[[-2e-20, 3e-11], [0, 1e-12], [1e-20, 2e-11]]]


def rough(**changes):
    """With every wave in it, up to the walls."""
    gyre = Gyre(validated(SMALL | changes))
    gyre.psi += gyre.inversion.streamfunction(np.random.default_rng(1).normal(0, 3e-6, gyre.psi.shape))
    return gyre


def after(gyre, steps):
    for _ in range(steps):
        gyre.step()
    return gyre


def work(gyre, tendency):
    """In each layer and at each node."""
    return (
        -np.array(gyre.settings.layer_thickness)[:, None, None] * (gyre.psi - gyre.psi[:, :1, :1]) * tendency
    )


def config(folder, **changes):
    (folder / "gyre.yaml").write_text(yaml.safe_dump(SMALL | changes))
    return folder / "gyre.yaml"


def read(store):
    return xr.open_zarr(store, chunks=None, decode_timedelta=False).load()


def mine(g):
    return 0.0, g.zeta * g.shear, -g.zeta * g.stretch


@pytest.mark.parametrize("closure", [*OWN, "sw_ws", "mom6_zb20", "leith", mine])
def test_a_coefficient_of_zero_gives_the_bare_run_to_the_bit(closure):
    bare = after(rough(), 30).psi
    np.testing.assert_array_equal(
        after(rough(closure=closure, coefficient=0, noise_table=TABLE), 30).psi, bare
    )
    assert not np.array_equal(
        after(rough(closure=closure, coefficient=0.01, noise_table=TABLE), 30).psi, bare
    )


@pytest.mark.parametrize(
    "name", [*(name for name in BUILT_IN if name not in OWN), "mom6_zb20+STRESS_SMOOTH_PASS=4"]
)
def test_the_compiled_closures_agree_with_the_offline_code(name):
    gyre, closure = rough(), find(name).offline
    plain = CurlOfForcing(closure, 3.0, gyre.settings).tendency(gyre)
    compiled = fused_term(closure, 3.0).tendency(gyre)
    assert np.abs(compiled - plain).max() < 1e-12 * np.abs(plain).max()


@pytest.mark.parametrize("closure", ["mom6_zb20+ZB_TRACE_MODE=1", "mom6_zb20", "sw_ws", "smagorinsky"])
def test_sw_ws_does_no_net_work_however_it_is_placed_and_a_viscosity_does(closure):
    gyre = rough(closure=closure, coefficient=0.5)
    done = work(gyre, gyre.closure.tendency(gyre))
    share = done.sum() / np.abs(done).sum()
    assert share < -0.01 if closure == "smagorinsky" else abs(share) < 1e-13


def test_a_viscous_stress_is_the_models_own_viscosity_away_from_the_walls():
    """The closure's c is smoothed twice, so only a smooth flow shows this."""
    gyre = Gyre(validated(SMALL | {"nodes": 65, "closure": "viscosity", "coefficient": 70}))
    angle = np.linspace(0, np.pi, 65)
    gyre.psi[...] = np.outer(np.sin(angle), np.sin(2 * angle))
    expected = 70 * (5 * (np.pi / gyre.settings.width) ** 2) ** 2 * gyre.psi
    error = (gyre.closure.tendency(gyre) - expected)[:, 3:-3, 3:-3]
    assert np.abs(error).max() < 0.01 * expected.max()


@pytest.mark.parametrize("waves", [(3, 2), (12, 13)])
@pytest.mark.parametrize("per_area", [0, -(0.31**2)])
def test_hyperviscosity_damps_a_mode_at_its_rate_and_pmz14_raises_that(waves, per_area):
    calm = {"beta": 0, "wind_stress": 0, "bottom_drag": 0, "slip_length": "free", "time_step": 100}
    gyre = Gyre(validated(SMALL | calm | {"closure": "pmz14", "coefficient": per_area}))
    gyre.psi[...] = np.outer(*(np.sin(wave * np.linspace(0, np.pi, 17)) for wave in waves))
    k_squared = sum((2 / 30e3 * np.sin(np.pi * wave / 32)) ** 2 for wave in waves)
    before = np.abs(after(gyre, 50).psi).max()
    rate = np.log(before / np.abs(after(gyre, 50).psi).max()) / 5000
    assert rate == pytest.approx(5.4e10 * k_squared**2 / (1 - abs(per_area) * 30e3**2 * k_squared), rel=4e-3)


def smagorinsky_in_velocities(psi, spacing, coefficient, most):
    """MOM6's way, for one layer: strain, ∇²u as its divergence, the strain of that, stress, forcing and curl."""

    def dx(a):
        return np.diff(a, axis=1) / spacing

    def dy(a):
        return np.diff(a, axis=0) / spacing

    def strain(u, v):
        return dx(u) - dy(v), np.pad(dx(v)[1:-1] + dy(u)[:, 1:-1], 1)

    def divergence(xx, xy):
        u, v = dx(xx) + dy(xy)[:, 1:-1], dx(xy)[1:-1] - dy(xx)
        return np.pad(u, ((0, 0), (1, 1))), np.pad(v, ((1, 1), (0, 0)))

    def mean(a):
        return (a[1:, 1:] + a[1:, :-1] + a[:-1, 1:] + a[:-1, :-1]) / 4

    tension, shear = strain(-dy(psi), dx(psi))
    sizes = tension**2 + mean(shear**2), shear**2 + mean(np.pad(tension, 1) ** 2)
    viscosities = [np.minimum(coefficient * spacing**4 * np.sqrt(size), most) for size in sizes]
    second = strain(*divergence(tension, shear))
    u, v = divergence(*(-nu * part for nu, part in zip(viscosities, second, strict=True)))
    return np.pad(dx(v)[1:-1] - dy(u)[:, 1:-1], 1), np.mean(viscosities[0] == most)


@pytest.mark.parametrize("nodes, coefficient, capped", [(17, 0.06, (0, 0)), (257, 0.4, (0.2, 0.8))])
def test_smagorinsky_friction_equals_a_calculation_in_velocities(nodes, coefficient, capped):
    gyre = rough(nodes=nodes, smagorinsky=coefficient, hyperviscosity=0, bottom_drag=0)
    most = 0.8 * 6 / 11 * 30e3**4 / (64 * 7200)
    for psi, found in zip(gyre.psi, gyre.dissipation(), strict=True):
        expected, share = smagorinsky_in_velocities(psi, 30e3, coefficient, most)
        assert capped[0] <= share <= capped[1]
        assert np.abs(found - expected)[1:-1, 1:-1].max() < 1e-12 * np.abs(expected).max()


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(1e-3, 10), st.floats(0.01, 1), st.integers(0, 3))
def test_smagorinsky_friction_only_removes_energy(seed, coefficient, filled, integrations):
    """From lone spikes to smooth flows, and from no cap to a cap everywhere."""
    gyre, random = rough(smagorinsky=coefficient), np.random.default_rng(seed)
    psi = random.standard_cauchy(gyre.psi.shape) * (random.random(gyre.psi.shape) < filled)
    for _ in range(integrations):
        psi = gyre.inversion.streamfunction(psi)
    gyre.psi[...] = np.pad((psi - psi[:, :1, :1])[:, 1:-1, 1:-1], ((0,), (1,), (1,)))
    gyre.psi *= 1e4 / max(np.abs(gyre.psi).max(), 1e-300)
    gyre.add_smagorinsky(friction := np.zeros_like(gyre.psi))
    done = work(gyre, friction).sum(axis=(1, 2))
    np.testing.assert_array_equal(np.sign(done), -1.0 * gyre.psi.any(axis=(1, 2)))


def test_the_cap_keeps_any_smagorinsky_coefficient_stable():
    gyre = rough(smagorinsky=10, viscosity=2000, wind_stress=0)
    start = np.abs(gyre.psi).max()
    assert np.abs(after(gyre, 300).psi).max() < start


@pytest.mark.parametrize("smagorinsky", [0, 0.06])
def test_jansen_held_returns_its_share_of_what_biharmonic_friction_takes(smagorinsky):
    gyre = rough(closure="jansen_held", coefficient=0.7, bottom_drag=0, smagorinsky=smagorinsky)
    taken = work(gyre, gyre.dissipation()).sum()
    assert taken < 0 and work(gyre, gyre.closure.tendency(gyre)).sum() == pytest.approx(
        -0.7 * taken, rel=1e-10
    )


@settings(max_examples=15, deadline=None)
@given(st.floats(-1, 1), st.floats(2.5, 30))
def test_the_density_has_its_four_moments(skewness, kurtosis):
    values = quantiles(skewness, kurtosis)
    assert np.abs(values).max() <= SPAN
    moments = [np.mean(values**power) for power in (1, 2, 3, 4)]
    assert moments == pytest.approx([0, 1, skewness, kurtosis], abs=5e-3, rel=2e-3)


def test_the_density_of_greatest_entropy_with_a_gaussians_moments_is_that_gaussian():
    assert scipy.stats.kstest(quantiles(0.0, 3.0), "norm").statistic < 1e-4


def test_the_noise_has_the_papers_moments_and_is_held_for_a_day():
    gyre = initial_gyre(validated(SMALL | {"nodes": 65, "closure": "pmz14_stochastic"}))
    days = np.array([gyre.closure.noise.draw(day)[:, 1:-1, 1:-1].copy() for day in range(100)])
    spreads = days.std(axis=(0, 2, 3))
    assert spreads == pytest.approx(7.9e-4 * 0.08 / (30e3 * np.array([250, 750, 3000]) * 1000), rel=0.01)
    standard = days / spreads[:, None, None]
    assert [np.mean(standard**power) for power in (1, 3, 4)] == pytest.approx([0, 0.61**3, 1.4**4], abs=0.04)
    assert abs(np.mean(standard[1:] * standard[:-1])) < 0.01 > abs(np.mean(standard[:, 0] * standard[:, 1]))
    for gyre.steps, day in ((0, 0), (11, 0), (12, 1)):
        np.testing.assert_array_equal(gyre.closure.tendency(gyre)[:, 1:-1, 1:-1], days[day])


def test_conditional_noise_has_the_spread_of_the_local_predictor_and_is_held_for_a_day():
    gyre = after(rough(nodes=65, closure="pmz14_conditional", noise_table=TABLE), 24)
    noise, material = gyre.closure.held.copy(), gyre.closure.material
    predictor = np.array([scipy.ndimage.laplace(layer) for layer in material])[:, 1:-1, 1:-1] / 30e3**2
    inner = noise[:, 1:-1, 1:-1]
    np.testing.assert_allclose(
        gyre.closure.tendency(gyre)[:, 1:-1, 1:-1] - inner, -0.0961 * 30e3**2 * predictor, atol=1e-20
    )
    assert inner[predictor < -2e-20].std() == pytest.approx(3e-11, rel=0.05)
    assert inner[predictor > 1e-20].std() == pytest.approx(2e-11, rel=0.05)
    assert inner[np.abs(predictor) < 2e-21].std() < 4e-12
    np.testing.assert_array_equal(after(gyre, 11).closure.held, noise)
    assert not np.array_equal(after(gyre, 1).closure.held, noise)


@pytest.mark.parametrize("closure", ["pmz14_stochastic", "pmz14_conditional"])
def test_a_stochastic_run_follows_its_seed_and_resumes_to_the_same_bits(tmp_path, closure):
    path = config(tmp_path, closure=closure.upper().replace("_", "-"), noise_spread=1e-11, noise_table=TABLE)
    simulate(path, tmp_path / "whole.zarr", progress=False)
    simulate(path, tmp_path / "parts.zarr", days=1.5, progress=False)  # it stops in the middle of a day
    simulate(path, tmp_path / "parts.zarr", progress=False)
    xr.testing.assert_identical(read(tmp_path / "parts.zarr"), whole := read(tmp_path / "whole.zarr"))
    assert whole.q_forcing[:, 2].std() > 3e-12
    first, second = (Gyre(load_settings(path, None, None, seed=seed)) for seed in (0, 1))
    assert not np.array_equal(first.forcing(), second.forcing())
    with pytest.raises(InputError, match=f"closure is {closure}, not pmz14;"):
        simulate(path, tmp_path / "parts.zarr", closure="pmz14", coefficient=-0.05)


@pytest.mark.filterwarnings("ignore:The levels are model layers")
@pytest.mark.parametrize("name", ["zb20", "mom6_zb20+STRESS_SMOOTH_PASS=2", "leith", mine])
def test_the_forcing_online_is_the_offline_forcing_of_the_same_flow(name):
    """The flow keeps clear of the walls, where the filter would leave it without a streamfunction."""
    psi = np.pad(np.random.default_rng(0).normal(0, 1e4, (1, 3, 13, 13)), ((0,), (0,), (10,), (10,)))
    faces = np.arange(33) * 15e3
    axes = {"x": faces[1:] - 7500, "y": faces[1:] - 7500, "x_face": faces, "y_face": faces}
    data = xr.Dataset(
        {
            "u": (("time", "layer", "y", "x_face"), -np.diff(psi, axis=2) / 15e3, {"units": "m s-1"}),
            "v": (("time", "layer", "y_face", "x"), np.diff(psi, axis=3) / 15e3, {"units": "m s-1"}),
        },
        {name: (name, values, {"units": "m"}) for name, values in axes.items()},
        {"source": "coarsegrain-qg", "viscosity": 0, "f0": 1e-4, "beta": 0, "y0": 0},
    ).assign_coords(time=("time", [0.0], {"units": "days"}), layer=[0, 1, 2])
    flow, how = coarsegrain.open(data, level="all"), {"scheme": "filtered", "filter_ratio": 1}
    gyre = Gyre(validated(SMALL | {"closure": name, "coefficient": 0.25, "wind_stress": 0}))
    gyre.psi[:, 1:, :-1] = -30e3 * coarsegrain.coarsen(flow, 2, **how).u.values[0].cumsum(axis=1)
    area = 1 if name in ("leith", mine) else 30e3**2
    expected = 0.25 * area * coarsegrain.forcing(flow, 2, closure=name, **how).F_zeta.values[0, :, 1:, 1:]
    assert np.abs(gyre.forcing()[:, 1:-1, 1:-1] - expected).max() < 1e-5 * np.abs(expected).max()


def test_a_network_beside_the_file_runs(tmp_path, shared):
    weights = sorted((shared / "closures").glob("*.nc"))[0]
    (tmp_path / "net.nc").write_bytes(weights.read_bytes())
    simulate(config(tmp_path, closure="net.nc", days=3), tmp_path / "out.zarr", progress=False)
    data = read(tmp_path / "out.zarr")
    assert data.configuration["closure"].startswith("net#") and data.q_forcing[:, 1].std() > 0


def test_a_function_may_also_return_a_tracer_flux_but_may_not_read_a_tracer():
    def both(g):
        return {"a": 0, "b": g.zeta * g.shear, "c": 0, "flux_x": g.zeta, "flux_y": g.shear}

    def warm(g):
        return 0, g.temperature * g.shear, 0

    assert find(both).offline.has_stress
    with pytest.raises(InputError, match="reads temperature, which the gyre model does not have"):
        find(warm)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"closure": "pmz14", "coefficient": -(0.45**2)}, "diverges"),
        ({"closure": "jansen_hold"}, "Did you mean 'jansen_held'"),
        ({"closure": "jansen_held", "hyperviscosity": 0}, "there is none"),
        ({"closure": "leith"}, "no published coefficient"),
        ({"closure": "os:getcwd"}, "never imports code"),
        ({"closure": ["zb20", "pmz14"]}, "one closure"),
        ({"closure": "library"}, "one closure"),
        ({"coefficient": 0.5}, "no closure"),
        ({"closure": "pmz14_stochastic", "noise_skewness": 0.61, "noise_kurtosis": 1.3}, "No density"),
        ({"closure": "pmz14_conditional"}, "--offline"),
        ({"noise_table": [[[0, -1e-11]]]}, "noise_table cannot be"),
        ({"smagorinsky": 1e308}, "smagorinsky cannot be"),
        ({"noise_spread": [1e-11, 1e-12]}, "one for each layer"),
        ({"hyperviscosity": 1e13}, "too long for viscosity, hyperviscosity"),
        ({"days": 1e12}, "days is too large"),
        ({"every": 1e300}, "every is too large"),
        ({"nodes": 10**6}, "nodes is too large"),
        ({"time_step": 1e-6}, "steps is too large"),
        ({"nodes": 4097, "days": 1e5}, "store.*too large"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(config(tmp_path, **changes), tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()


def test_choices_are_read_in_any_case(tmp_path):
    loud = {"preset": "DEMO", "start": "Spun-Up", "slip_length": "FREE", "closure": "None"}
    found = load_settings(config(tmp_path, **loud), None, None)
    assert (found.start, found.slip_length, found.closure) == ("spun_up", "free", None)
    assert load_settings(config(tmp_path, start="REST"), None, None).start == "rest"
    assert load_settings("Paper", None, None).nodes == 513
