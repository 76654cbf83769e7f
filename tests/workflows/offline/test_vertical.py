"""What a run does across levels: the tracers' vertical term, and the depth-integrated flow."""

import numpy as np
import pytest
import xarray as xr

import coarsegrain

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
FACES, DX, SIDE = np.array([0.0, 20, 60, 160]), 1e4, 12
THICKNESS, METRES, SPEED = np.diff(FACES), {"units": "m"}, {"units": "m s-1"}
CELLS = ("time", "Z", "YC", "XC")


def mitgcm(u, v, **others):
    centres = DX * (np.arange(SIDE) + 0.5)
    axes = {name: (name, centres - DX / 2 * (name[1] == "G"), METRES) for name in ("XC", "XG", "YC", "YG")}
    axes |= {"Z": ("Z", -FACES[:-1] - THICKNESS / 2, METRES), "Zp1": ("Zp1", -FACES, METRES)}
    return xr.Dataset(
        {"U": (("time", "Z", "YC", "XG"), u, SPEED), "V": (("time", "Z", "YG", "XC"), v, SPEED), **others},
        axes
        | {"drF": ("Z", THICKNESS, METRES), "time": ("time", np.arange(len(u)) * 1.0, {"units": "days"})},
    )


def stirred():
    random = np.random.default_rng(0)
    u, v, temperature = 0.1 * random.standard_normal((3, 4, 3, SIDE, SIDE))
    w = np.pad(1e-4 * random.standard_normal((4, 2, SIDE, SIDE)), ((0, 0), (1, 1), (0, 0), (0, 0)))
    return mitgcm(u, v, THETA=(CELLS, 10 + temperature), W=(("time", "Zp1", "YC", "XC"), w, SPEED))


def covariance(a, b):
    def boxes(values):
        return values.reshape(*values.shape[:2], SIDE // 2, 2, SIDE // 2, 2).mean((3, 5))

    return boxes(a * b) - boxes(a) * boxes(b)


@pytest.mark.parametrize("scheme", ["centered", "cgrid", "filtered"])
@pytest.mark.parametrize("on_levels", [False, True])
def test_the_vertical_term_is_the_convergence_of_the_flux_through_the_interfaces(scheme, on_levels):
    data = stirred()
    w, temperature = data.W.values.copy(), data.THETA.values
    centred = (w[:, 1:] + w[:, :-1]) / 2

    def between(values):
        return data.THETA.copy(data=values).interp(Z=-FACES[1:-1]).values

    if on_levels:
        data, w[:, 1:-1] = data.assign(W=(CELLS, centred, SPEED)), between(centred)
    flux = np.pad(covariance(w[:, 1:-1], between(temperature)), ((0, 0), (1, 1), (0, 0), (0, 0)))
    expected = np.diff(flux, axis=1) / THICKNESS[:, None, None]
    if on_levels:  # nothing says that the last level ends on the floor
        expected[:, -1] = np.nan
    found = coarsegrain.sources(
        data, 2, scheme=scheme, tracers="temperature", level="all", periodic="xy"
    ).load()
    assert (
        "vertical" in found.S_temperature_vertical.long_name and "horizontal" in found.S_temperature.long_name
    )
    if scheme != "filtered":
        np.testing.assert_allclose(found.flux_z_temperature, covariance(centred, temperature), atol=1e-17)
        np.testing.assert_allclose(found.S_temperature_vertical, expected, atol=1e-18)
    elif not on_levels:  # it only moves heat within a column
        columns = np.tensordot(found.S_temperature_vertical, THICKNESS, (1, 0))
        assert np.abs(columns).max() < 1e-9 * np.abs(found.S_temperature_vertical).max()


def test_a_run_stores_the_size_of_the_vertical_term_beside_the_horizontal():
    settings = {"factors": 2, "tracers": "temperature", "level": 1, "periodic": "xy", "progress": False}
    result = coarsegrain.diagnose(stirred(), fields=True, **settings)
    fields, stored = result.fields["centered/n2"], result.vertical["centered/source"]
    ratio = np.sqrt(
        fields.S_temperature_vertical.var("time").mean() / fields.S_temperature.var("time").mean()
    )
    assert (stored.std_diagnosed / stored.std_predicted).item() == pytest.approx(ratio.item())
    assert not any("Missing" in warning for warning in result.warnings)


@pytest.mark.parametrize("changes", [False, True], ids=["partial cells", "changing layers"])
def test_the_barotropic_streamfunction_is_that_of_the_true_transport(changes):
    """Velocities that carry a known transport through uneven cells give what they give through even ones."""
    random, wave = np.random.default_rng(1), np.sin(np.pi * np.arange(SIDE + 1) / SIDE)
    psi = 1e5 * wave[:, None] * wave * np.ones((4, 3, 1, 1)) / 3
    transports = -np.diff(psi, axis=2)[..., :-1] / DX, np.diff(psi, axis=3)[:, :, :-1] / DX
    full = THICKNESS[:, None, None]
    share = random.uniform(0.2, 1, (4 if changes else 1, 3, SIDE, SIDE))
    if changes:
        on_u, on_v = ((share + np.roll(share, 1, axis)) / 2 for axis in (3, 2))
        given, settings = {"h": (CELLS, share * full, METRES)}, {"variables": "thickness=h"}
    else:
        on_u, on_v = (np.minimum(share, np.roll(share, 1, axis)) for axis in (3, 2))
        shares = {
            "hFacC": (CELLS[1:], share),
            "hFacW": (("Z", "YC", "XG"), on_u),
            "hFacS": (("Z", "YG", "XC"), on_v),
        }
        given, settings = {name: (dims, values[0]) for name, (dims, values) in shares.items()}, {}
    uneven = mitgcm(transports[0] / (on_u * full), transports[1] / (on_v * full), **given)
    even = mitgcm(*(one / full for one in transports))
    found, expected = (
        coarsegrain.diagnose(data, factors=2, level="all", progress=False, **own).overview["fine"]
        for data, own in ((uneven, settings), (even, {}))
    )
    assert np.nanmax(expected.barotropic_streamfunction) > 5e4
    np.testing.assert_allclose(found.barotropic_streamfunction, expected.barotropic_streamfunction, atol=1)
