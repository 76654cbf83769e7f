"""Temperature, salinity and w: their units, meaning, values, levels and run."""

import numpy as np
import pytest
import xarray as xr
from flow_contents import read, said
from hypothesis import given
from hypothesis import strategies as st

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.screening import with_scalars
from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
FACES = np.array([0.0, 20, 50, 100, 180, 300])
DEPTHS = (FACES[1:] + FACES[:-1]) / 2
DIMS, SHAPE = ("time", "depth", "lat", "lon"), (6, 5, 10, 12)
SPEED, DOWN = {"units": "m s-1"}, {"units": "m", "positive": "down"}
QUIET = {"progress": False, "workers": 1}


def sea(depths=DEPTHS, temperature=None, salinity=35.0, noise=0.1):
    u, v, warm, salt = np.random.default_rng(0).standard_normal((4, *SHAPE))
    temperature = 18 - 0.03 * depths if temperature is None else temperature
    return xr.Dataset(
        {
            "uo": (DIMS, 0.1 * u, SPEED),
            "vo": (DIMS, 0.1 * v, SPEED),
            "thetao": (DIMS, np.reshape(temperature, (-1, 1, 1)) + noise * warm, {"units": "degC"}),
            "so": (DIMS, np.reshape(salinity, (-1, 1, 1)) + 0.1 * noise * salt, {"units": "0.001"}),
        },
        {
            "time": ("time", np.arange(6.0), {"units": "days since 2000-01-01"}),
            "depth": ("depth", depths, DOWN),
            "lat": ("lat", 30 + 0.1 * np.arange(10), {"units": "degrees_north"}),
            "lon": ("lon", 10 + 0.1 * np.arange(12), {"units": "degrees_east"}),
        },
    )


SEA = sea()
VELOCITIES, NAMES = SEA[["uo", "vo"]], {"temperature": "thetao", "salinity": "so"}


def screened(source, role, level=0, **settings):
    flow = with_scalars(open_flow(source, level=level, **settings), [role])
    return read(flow, role, level), said(flow)


def eddies(source, parts="geometry", **settings):
    """The group of a part, and all that was assumed or warned of."""
    result = coarsegrain.eddies(source, parts=parts, **QUIET, **settings)
    return result.eddies[parts], " ".join(result.assumptions + result.warnings)


@pytest.mark.parametrize(
    ("role", "scale", "offset", "units"),
    [
        *(("salinity", 1e-3, 0, units) for units in ("msu (g/g)", "kg/kg", "kg kg-1", "1", "gram/kilogram")),
        *(("salinity", 1, 0, units) for units in ("g/kg", "g kg-1", "1", "psu", "kg/kg")),
        *(("temperature", 1, 273.15, units) for units in ("K", "degrees Kelvin", "degC", "")),
        ("temperature", 1, 0, "K"),
        ("temperature", 1.8, 32, "degF"),
    ],
)
def test_units_come_from_the_label_unless_the_values_contradict_it(role, scale, offset, units):
    name = NAMES[role]
    stored = SEA.assign({name: (DIMS, SEA[name].values * scale + offset, {"units": units})})
    np.testing.assert_allclose(screened(stored, role)[0], SEA[name][:, 0], rtol=1e-12)


@pytest.mark.parametrize("role", NAMES)
@pytest.mark.parametrize("fill", [-999, -9.99, 99.99, 1e10, 0])
@pytest.mark.parametrize("when", [slice(None), 1], ids=["always", "once"])
def test_a_fill_value_is_missing(role, fill, when):
    stored, expected = SEA.copy(deep=True), SEA[NAMES[role]].values.copy()
    stored[NAMES[role]][when, :, 3:6, 3:6], expected[when, :, 3:6, 3:6] = fill, np.nan
    np.testing.assert_array_equal(screened(stored, role)[0], expected[:, 0])


def test_zero_is_land_in_a_polar_sea_only_where_it_stays_zero():
    stored = sea(temperature=np.zeros(5), noise=0.5).round(1)
    assert np.isfinite(screened(stored, "temperature")[0]).all()
    stored.thetao[..., :2] = 0
    assert np.isnan(screened(stored, "temperature")[0][..., :2]).all()


def test_an_anomaly_keeps_all_its_values():
    stored = sea(temperature=np.zeros(5), noise=4)
    np.testing.assert_array_equal(screened(stored, "temperature")[0], stored.thetao[:, 0])


def test_a_blank_snapshot_is_left_out_and_named():
    stored = SEA.copy(deep=True)
    stored.thetao[4] = stored.so[4] = 0
    (found, notes), (twin, _) = eddies(stored, level=1), eddies(SEA.drop_isel(time=4), level=1)
    np.testing.assert_allclose(found["epe"], twin["epe"], rtol=1e-9)
    assert "In 1 snapshot (2000-01-05) the temperature is missing" in notes


@pytest.mark.parametrize(("value", "fault"), [(0, "is exactly zero"), (-999, "has over 30 times")])
def test_the_pass_notices_a_fault_in_a_scalar_with_no_known_range(value, fault):
    stored = VELOCITIES.assign(dye=SEA.thetao - SEA.thetao.mean("time"))  # zero is among its values
    stored.dye[1, :, 4:] = value
    result = coarsegrain.diagnose(stored, variables="tracer=dye", tracers="tracer", factors=2, **QUIET)
    assert any(f"(2000-01-02) the tracer {fault}" in note for note in result.warnings)


@pytest.mark.parametrize("kind", ["with density", "in-situ", "conservative", "absolute"])
def test_abyssal_stratification_is_that_of_teos10_whatever_the_files_hold(kind):
    gsw = pytest.importorskip("gsw")
    depths = np.array([3000.0, 3500, 4000, 4500, 5000])
    stored = sea(depths, [2.6, 2.2, 1.4, 0.4, 0.2], [34.93, 34.91, 34.83, 34.72, 34.7], noise=1e-3)
    absolute = gsw.SR_from_SP(stored.so.values)
    conservative, pressure = gsw.CT_from_pt(absolute, stored.thetao.values), 1.0055 * depths[:, None, None]
    lifted = [gsw.rho(absolute[:, k], conservative[:, k], pressure[2]).mean() for k in (1, 3)]
    in_situ = gsw.t_from_CT(absolute, conservative, pressure)
    name, values, standard_name = {
        "with density": ("rho", gsw.rho(absolute, conservative, 0), "sea_water_potential_density"),
        "in-situ": ("thetao", in_situ, "sea_water_temperature"),
        "conservative": ("thetao", conservative, "sea_water_conservative_temperature"),
        "absolute": ("so", absolute, "sea_water_absolute_salinity"),
    }[kind]
    stored = stored.assign({name: (DIMS, values, {"standard_name": standard_name})}).rename(thetao="temp")
    expected = 9.81 / 1025 * (lifted[1] - lifted[0]) / 1000
    assert eddies(stored, level=2)[0]["n2"].item() == pytest.approx(expected, rel=2e-4)


def with_w(depths, name="level", **attrs):
    """w is the square of its depth, so that every wrong pair of interfaces gives another mean."""
    values = 1e-9 * np.broadcast_to(np.square(depths)[:, None, None], (6, len(depths), 10, 12))
    w = xr.Dataset(
        {"wo": (("time", name, "lat", "lon"), values, SPEED | attrs)}, {name: (name, depths, DOWN)}
    )
    return w.assign_coords(time=SEA.time, lat=SEA.lat, lon=SEA.lon)


MEAN_W = 1e-9 * (FACES[1:] ** 2 + FACES[:-1] ** 2) / 2


@pytest.mark.parametrize(
    "attrs",
    [{"standard_name": "downward_sea_water_velocity"}, {"positive": "down"}, {"long_name": "Downward speed"}],
)
def test_downward_w_is_reversed(attrs):
    np.testing.assert_allclose(screened([SEA, with_w(FACES, **attrs)], "w", 2)[0], -MEAN_W[2])


@given(st.integers(0, 3), st.integers(1, 2), st.sampled_from(["depth", "level"]), st.booleans())
def test_w_comes_from_each_levels_own_interfaces_however_the_levels_are_cut(start, step, name, upward):
    kept = np.arange(5)[start::step]
    flow = open_flow([SEA.isel(depth=kept), with_w(FACES[:: -1 if upward else 1], name)], level="all")
    np.testing.assert_allclose([read(flow, "w", k).mean() for k in range(len(kept))], MEAN_W[kept])


def test_w_on_thinned_interfaces_is_interpolated_in_depth():
    found, notes = screened([SEA.isel(depth=[0, 2, 4]), with_w(FACES[::2])], "w", 1)
    np.testing.assert_allclose(found, 1e-9 * np.interp(DEPTHS[2], FACES[::2], FACES[::2] ** 2))
    assert "interpolated in depth" in notes


def test_heights_above_the_floor_place_w_and_a_cut_temperature():
    def from_floor(data, name):
        return data.assign_coords({name: (name, 300 - data[name].values, {"units": "m", "positive": "up"})})

    parts = [from_floor(SEA[names].rename(depth="z"), "z") for names in (["uo", "vo"], ["thetao"])]
    flow = open_flow([parts[0], parts[1].isel(z=[2, 3]), from_floor(with_w(FACES, "zw"), "zw")], level=2)
    np.testing.assert_allclose(read(flow, "w", 2), MEAN_W[2])
    np.testing.assert_array_equal(read(flow, "temperature", 2), SEA.thetao[:, 2])


def test_index_axes_place_w_when_there_are_no_depths():
    levels = SEA.rename(depth="k").assign_coords(k=np.arange(5))
    w = with_w(FACES[:-1], "k_l").assign_coords(k_l=("k_l", np.arange(5), {"c_grid_axis_shift": -0.5}))
    np.testing.assert_allclose(screened([levels.isel(k=slice(1, None)), w], "w", 1)[0], MEAN_W[2])


@pytest.mark.parametrize(
    ("axis", "bounds", "units"), [(100, 1, "m"), (100, 1, ""), (1, 100, "cm"), (100, 100, "")]
)
def test_bounds_may_be_in_other_units_than_their_axis(axis, bounds, units):
    attrs = {"units": "cm" if axis > 1 else "m", "bounds": "edges"}
    stored = SEA.assign_coords(depth=("depth", axis * DEPTHS, attrs))
    stored["edges"] = ("depth", "two"), bounds * np.c_[FACES[:-1], FACES[1:]], {"units": units}
    np.testing.assert_allclose(open_flow(stored).levels.thickness, np.diff(FACES))


def test_levels_deeper_than_any_ocean_are_questioned():
    assert "deeper than any ocean" in said(open_flow(SEA.assign_coords(depth=("depth", 100 * DEPTHS, DOWN))))


@pytest.mark.parametrize("key", ["variant_label", "experiment_id", "source_id", "case", "realization"])
@pytest.mark.parametrize("stranger", ["vo", "thetao"])
def test_a_variable_of_another_run_is_refused_naming_both(key, stranger):
    parts = [SEA[[name]].assign_attrs({key: "two" if name == stranger else "one"}) for name in SEA]
    for command, settings in ((coarsegrain.diagnose, {"tracers": "buoyancy"}), (coarsegrain.eddies, {})):
        with pytest.raises(InputError, match=rf"'uo' .* '{stranger}' .* {key} is 'one' and 'two'"):
            command(parts, **settings)


def test_one_experiment_may_continue_another_but_not_another_member(tmp_path):
    def write(name, data):
        data.to_netcdf(tmp_path / f"all_Oday_MODEL_{name}_gn.nc")

    write("historical_r1i1p1f1", SEA.isel(time=slice(3)))
    write("ssp585_r1i1p1f1", SEA.isel(time=slice(3, 5)))
    write("historical_r2i1p1f1", SEA[["thetao"]].isel(time=slice(3)) + 1)
    np.testing.assert_array_equal(read(open_flow(tmp_path), "temperature"), SEA.thetao[:5, 0])
    write("ssp585_r3i1p1f1", SEA.isel(time=[5]))
    with pytest.raises(InputError, match="'r1i1p1f1' and 'r3i1p1f1'"):
        open_flow(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda data: data.assign_coords(time=data.time.copy(data=data.time + 0.5)),
            "no snapshot at 2000-01-01",
        ),
        (lambda data: data.assign_coords(lon=data.lon.copy(data=data.lon + 20)), "different grids"),
        (lambda data: data.isel(depth=[3, 4]), "lacks level 0. Choose --level among 3, 4"),
    ],
    ids=["times", "longitudes", "levels"],
)
def test_a_temperature_that_does_not_fit_is_refused_with_the_true_cause(change, cause):
    parts = [SEA.drop_vars("thetao"), change(SEA[["thetao"]])]
    for tracer in ("temperature", "buoyancy"):
        with pytest.raises(InputError, match=cause):
            coarsegrain.diagnose(parts, tracers=tracer)
    with pytest.raises(InputError, match=cause):
        coarsegrain.eddies(parts, thermal_expansion=2e-4)


def test_a_temperature_on_the_upper_levels_serves_those_levels():
    parts = [VELOCITIES, SEA[["thetao"]].isel(depth=slice(3))]
    np.testing.assert_array_equal(screened(parts, "temperature", 2)[0], SEA.thetao[:, 2])
    found, notes = eddies(parts, level=2, thermal_expansion=2e-4)
    assert "n2" not in found and "the temperature lacks level 3" in notes


@pytest.mark.parametrize("calendar", ["360", "360_day", "standard", "365", "NOLEAP"])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_months_since_a_date_are_the_calendars_months(calendar, offset):
    attrs = {"units": "months since 1960-11-01", "calendar": calendar}
    times = open_flow(SEA.assign_coords(time=("time", 600 + np.arange(6) + offset, attrs))).times
    assert times.months.tolist() == [11, 12, 1, 2, 3, 4]
    assert times.labels[0].startswith("2010-11-16" if offset else "2010-11-01")
