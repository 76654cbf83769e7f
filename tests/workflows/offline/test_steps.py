"""The lazy steps behave as users of xarray expect."""

import pickle

import dask.array
import numpy as np
import pytest
import xarray as xr

import coarsegrain
from coarsegrain import InputError, coarsen, forcing, sources

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0).uniform


@pytest.fixture(scope="module")
def data():
    """A C-grid of 12 × 18 equal cells with no land."""
    sizes = {"time": 3, "Z": 2, "YC": 12, "YG": 12, "XC": 18, "XG": 18}
    coords = {
        dim: (dim, 1e4 * (np.arange(sizes[dim]) + 0.5 * (dim[1] == "C")), {"units": "m"})
        for dim in [*sizes][2:]
    }
    coords["Z"] = "Z", [-5.0, -50.0], {"units": "m", "positive": "up"}
    coords["time"] = "time", np.arange(3), {"units": "days since 2000-01-01"}
    variables = {
        "U": (("time", "Z", "YC", "XG"), {"units": "cm/s", "comment": "detided", "valid_max": 9.0}),
        "V": (("time", "Z", "YG", "XC"), {"units": "cm/s"}),
        "THETA": (("time", "Z", "YC", "XC"), {"units": "degC"}),
        "chl": (("time", "Z", "YC", "XC"), {"units": "mg m-3", "long_name": "chlorophyll"}),
        "ssh": (("time", "YC", "XC"), {"units": "cm"}),
        "bottom_drag": (("YC", "XC"), {}),
        "taux": (("time", "YC", "XG"), {}),
    }
    return xr.Dataset(
        {
            name: (dims, RANDOM(1, 2, [sizes[d] for d in dims]), attrs)
            for name, (dims, attrs) in variables.items()
        },
        coords,
        {"title": "Control", "experiment": "a", "history": "Made by hand"},
    )


@pytest.mark.parametrize("step", [coarsen, sources, forcing])
def test_a_step_takes_the_settings_of_open(step, data):
    expected = step(coarsegrain.open(data, periodic="x", level=1), 3)
    assert "periodic_cells" in expected.x.attrs
    for source in (data, coarsegrain.open(data, depth=5)):
        xr.testing.assert_equal(step(source, 3, periodic="x", level=1), expected)
    with pytest.raises(InputError, match="Did you mean 'periodic'"):
        step(data, 3, periodc="x")


def test_attributes_are_kept_where_they_still_hold(data, tmp_path):
    coarse = coarsen(data, 3)
    assert (coarse.title, coarse.experiment, coarse.history[:12]) == ("Control", "a", "Made by hand")
    assert (coarse.u.comment, coarse.u.units, "valid_max" in coarse.u.attrs) == ("detided", "m s-1", False)
    coarse.to_netcdf(tmp_path / "coarse.nc")


def test_a_coarse_dataset_is_not_read_as_the_model_whose_attributes_it_keeps(data):
    coarse = coarsen(data.assign_attrs(MITgcm_version="1", source="MITgcm"), 2)
    assert (coarse.source, coarsegrain.open(coarse).stagger) == ("MITgcm", "A")
    assert "MITgcm" not in coarsegrain.open(coarse).model


def test_further_variables_are_box_means_with_their_own_dimensions_and_attributes(data):
    coarse = coarsen(data, 3, level="all", include=["chl", "ssh", "bottom_drag", "temperature"])
    expected = (
        data[["chl", "ssh", "bottom_drag", "THETA"]].rename(THETA="temperature").coarsen(YC=3, XC=3).mean()
    )
    for name, means in expected.items():
        np.testing.assert_allclose(coarse[name], means, rtol=1e-12)
        assert means.attrs.items() <= coarse[name].attrs.items()
    xr.testing.assert_allclose(coarse[["u", "v", "zeta"]], coarsen(data, 3, level="all"))
    for name, message in (("chll", "Did you mean 'chl'"), ("taux", "centres"), ("salinity", "salinity")):
        with pytest.raises(InputError, match=message):
            coarsen(data, 3, include=name)


def test_equal_calls_have_equal_keys_and_no_others_do(data, tmp_path, monkeypatch):
    monkeypatch.setattr("coarsegrain.io.formats.dataset._SMALL", 30)

    def opaque(seed):
        lazy = dask.array.from_array(data.U.values + seed).map_blocks(lambda block: block)
        return data.assign(U=data.U.copy(data=lazy))

    def scaled(factor):
        return lambda g: (0.0, factor * g.zeta * g.shear, -factor * g.zeta * g.stretch)

    data.to_netcdf(path := tmp_path / "run.nc")
    calls = [
        lambda: coarsen(data, 3),
        lambda: coarsen(data, 2),
        lambda: coarsen(data.assign(U=data.U.copy(data=2 * data.U.values)), 3),
        lambda: coarsen(data, 3, time="1:"),
        lambda: coarsen(data, 3, level=1),
        lambda: coarsen(data, 3, scheme="cgrid"),
        lambda: coarsen(opaque(1), 3),
        lambda: coarsen(opaque(2), 3),
        lambda: coarsen(path, 3),
        lambda: sources(data, 3),
        lambda: sources(data, 3, viscosity=5),
        lambda: forcing(data, 3),
        lambda: forcing(data, 3, closure=scaled(1)),
        lambda: forcing(data, 3, closure=scaled(2)),
    ]
    first, second = ([next(iter(call().values())).data.name for call in calls] for _ in range(2))
    assert first == second
    assert len(set(first)) == len(calls)


def test_a_flow_and_its_steps_survive_pickling_and_a_change_of_directory(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_netcdf("run.nc")
    flow = pickle.loads(pickle.dumps(coarsegrain.open("run.nc")))
    monkeypatch.chdir(tmp_path.parent)
    coarse = pickle.loads(pickle.dumps(coarsen(flow, 3, level=1)))
    np.testing.assert_array_equal(coarse.u, coarsen(data, 3, level=1).u)
    before = coarsen(flow, 3).u.data.name
    data.isel(time=[0, 1]).to_netcdf(tmp_path / "run.nc")
    assert coarsen(flow, 3).u.data.name != before


@pytest.mark.parametrize("scheme", ["cgrid", "subfilter", "filtered"])
def test_an_included_variable_is_averaged_as_a_tracer_is(scheme, data):
    uniform = data.assign(ssh=0 * data.ssh + 7)
    coarse = coarsen(uniform, 2, scheme=scheme, periodic="xy", include="ssh,THETA,temperature")
    np.testing.assert_allclose(coarse.ssh, 7)
    np.testing.assert_allclose(coarse.THETA, coarse.temperature)
    np.testing.assert_allclose(
        coarse.THETA.mean(), data.THETA[:, 0].mean(), rtol=0.02 if scheme == "subfilter" else 1e-9
    )
