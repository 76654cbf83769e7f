import gsw
import numpy as np
import pytest
from eddy_flows import F0, assert_bounds, axes, diagnose, make_flow, turbulence
from numpy.testing import assert_allclose

from coarsegrain.errors import InputError
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.eddies.job import Eddies

DEPTHS = (50, 200, 500, 1000)
FIELDS = turbulence(ny=6, nx=6)
VELOCITY, B = {name: FIELDS[name] for name in "uv"}, FIELDS["buoyancy"]
SALT = 35 + FIELDS["tracer"]
WARM = {"temperature": 10 + (B / 9.81 + 7e-4 * (SALT - 35)) / 2e-4, "salinity": SALT}
LINEAR = {"thermal_expansion": 2e-4, "haline_contraction": 7e-4}


@pytest.mark.parametrize(
    ("fields", "constants", "settings"),
    [
        ({"density": 1000 * (1 - B / 10)}, {"gravity": 10, "reference_density": 1000}, {}),
        ({"density": 27 - 1025 * B / 9.81}, {}, {}),
        (WARM, {"equation_of_state": "LINEAR", **LINEAR}, {}),
        (WARM | {"buoyancy": 0 * B}, {"equation_of_state": "JMD95Z", "thermal_expansion": 1}, LINEAR),
    ],
)
def test_every_linear_law_gives_the_same_buoyancy(fields, constants, settings):
    g = diagnose(
        make_flow(VELOCITY | fields, DEPTHS, constants=constants), parts="geometry", **settings
    ).geometry
    n2 = np.gradient(B.mean((0, 2, 3)), -np.array(DEPTHS, float))
    assert_allclose(g.n2, n2, rtol=1e-8)
    assert_allclose(g.epe, B.var(0) / (2 * n2[:, None, None]), rtol=1e-7)


@pytest.mark.parametrize("conservative", [False, True])
def test_teos10_leaves_out_compression(conservative):
    depths = np.array([3000.0, 3100, 3200])
    phase, z, _, _ = axes(4, depths, 3, 3)
    theta, wave = 5 + 1e-3 * z, np.sqrt(2) * np.cos(phase) * np.ones((3, 3))
    fields = {"u": wave, "v": 0, "temperature": theta + 0.01 * wave, "salinity": 35.0}
    law = "teos10_model" if conservative else None
    g = diagnose(make_flow(fields, depths), parts="geometry", equation_of_state=law).geometry
    salt = 35.0 if conservative else gsw.SR_from_SP(35.0)
    heat = theta.ravel() if conservative else gsw.CT_from_pt(salt, theta.ravel())
    pressure = gsw.p_from_z(-depths, 45)
    assert_allclose(g.n2[1], gsw.Nsquared(salt, heat, pressure, 45)[0].mean(), rtol=0.02)
    assert_allclose(g.ub[:, 0, 0], 9.81 * 0.01 * gsw.alpha(salt, heat, pressure), rtol=0.025)


@pytest.mark.parametrize("order", [1, -1])
def test_layers_hold_the_energy_and_form_stress_of_their_interfaces(order):
    thickness, gravity = np.array([250.0, 750, 3000]), np.array([0.034, 0.018])
    psi = 1e4 * np.random.default_rng(3).standard_normal((12, 3, 6, 6))
    fields = {name: VELOCITY[name][:, :3] for name in "uv"} | {"streamfunction": psi}
    flow = make_flow(
        {name: values[:, ::order] for name, values in fields.items()},
        (np.cumsum(thickness) - thickness / 2)[::order],
        kind="layer",
        thickness=thickness[::order],
        constants={"f0": F0, "reduced_gravity": list(gravity)},
        chunk_shape=(3, 6, 6),
    )
    result = diagnose(flow, parts="geometry,gm_redi", max_slope=1)
    g, gm = (group.isel(level=slice(None, None, order)) for group in (result.geometry, result.gm_redi))
    lift = F0 * np.diff(psi - psi.mean(0), axis=1) / gravity[:, None, None]
    lift = np.pad(lift, ((0, 0), (1, 1), (0, 0), (0, 0)))
    energy = 0.5 * np.pad(gravity, 1)[:, None, None] * (lift**2).mean(0)
    height = thickness[:, None, None]
    assert_allclose(g.epe, (energy[1:] + energy[:-1]) / (2 * height), rtol=1e-10)
    assert_allclose(g.R, -F0 * (fields["u"] * (lift[:, 1:] + lift[:, :-1]) / 2).mean(0), rtol=1e-8)
    assert_allclose(gm.v_bolus, -(fields["v"] * np.diff(lift, axis=1)).mean(0) / height, rtol=1e-8)
    assert_bounds(g)


def test_temperature_without_a_law_is_left_out_with_the_remedy():
    result = diagnose(make_flow(VELOCITY | {"temperature": B}, DEPTHS), parts="geometry")
    assert "gamma_b" not in result.geometry and "thermal_expansion" in result.said


def test_salinity_in_other_units_is_converted():
    odd, twin = (
        diagnose(make_flow(VELOCITY | WARM | {"salinity": salt}, DEPTHS), parts="geometry")
        for salt in (SALT / 1000, SALT)
    )
    np.testing.assert_allclose(odd.geometry["n2"], twin.geometry["n2"], rtol=1e-8)
    assert "grams per gram" in odd.said


def test_in_situ_density_is_suspected():
    _, z, _, _ = axes(1, (900, 2000), 1, 1)
    fields = {name: VELOCITY[name][:, :2] for name in "uv"} | {"density": 1028 - 4.6e-3 * z}
    assert "may be in-situ" in diagnose(make_flow(fields, (900, 2000)), parts="geometry").said


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thermal_expansion": "2e-4"}, "no temperature"),
        ({"equation_of_state": "TEOS-10"}, "no temperature"),
        ({"reduced_gravity": "0.03"}, "needs a streamfunction"),
        ({"parts": "gm_redi"}, "no buoyancy"),
        ({"parts": "backscatter", "filter_width": "5km"}, "under three cells"),
    ],
)
def test_what_is_asked_for_and_cannot_be_had_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Eddies(make_flow(VELOCITY, DEPTHS), EddySettings(**settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mean": "montly"}, "Did you mean 'monthly'"),
        ({"parts": "geometry,gm"}, "not a part"),
        ({"filter_width": "-3km"}, "not positive"),
        ({"gravity": "nan"}, "Cannot read"),
        ({"equation_of_state": "teos10", "thermal_expansion": 2e-4}, "Keep one"),
    ],
)
def test_bad_settings_name_the_remedy(settings, message):
    with pytest.raises(ValueError, match=message):
        EddySettings(**settings)
