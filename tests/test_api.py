"""The Python interface, on the sample in catalogs/."""

import json
import warnings

import pytest
import xarray as xr
from running import SAMPLE, assert_same_result

import coarsegrain
from coarsegrain import CoarsegrainWarning


def test_every_public_name_is_there():
    assert all(callable(getattr(coarsegrain, name)) for name in coarsegrain.__all__)


def test_a_flow_a_path_and_a_dataset_give_one_result_that_can_be_saved(tmp_path):
    settings = {"factors": range(3, 5), "viscosity": 100, "progress": False}
    result = coarsegrain.diagnose(coarsegrain.open(SAMPLE, viscosity=5), **settings)
    for source in (SAMPLE, xr.open_dataset(SAMPLE, chunks={})):
        assert_same_result(result, coarsegrain.diagnose(source, **settings))
    assert result.scaling["centered/sw_ws"]["factor"].values.tolist() == [3, 4]
    assert any("100 m²/s" in assumption for assumption in result.assumptions)
    with pytest.raises(AttributeError, match="fields=True"):
        _ = result.fields

    result.save(tmp_path)
    assert_same_result(result, coarsegrain.load(tmp_path))
    plain = xr.open_zarr(tmp_path / "maps.zarr", group="centered/sw_ws/n4")
    xr.testing.assert_identical(plain, result.maps["centered/sw_ws/n4"].to_dataset())


def test_a_changed_dataset_is_not_taken_for_the_old_one(tmp_path):
    dataset, settings = xr.load_dataset(SAMPLE), {"out": tmp_path, "factors": 8, "report": False}
    for _ in range(2):
        coarsegrain.diagnose(dataset, **settings)
    dataset["U"][40, 0, 50, 50] += 0.1
    with pytest.raises(coarsegrain.InputError, match="changed"):
        coarsegrain.diagnose(dataset, **settings)


def test_warnings_come_before_the_work_and_point_at_the_caller(tmp_path):
    with pytest.warns(CoarsegrainWarning) as caught:
        result = coarsegrain.diagnose(SAMPLE, factors=8, time="0:5")
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert {warning.filename for warning in caught} == {__file__}
    with pytest.raises(CoarsegrainWarning), warnings.catch_warnings(action="error"):
        coarsegrain.diagnose(SAMPLE, factors=8, time="0:5", out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_unknown_argument_suggests_the_nearest():
    with pytest.raises(coarsegrain.InputError, match="Did you mean 'factors'"):
        coarsegrain.diagnose(SAMPLE, factor=4)


@pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
def test_eddies(tmp_path):
    result = coarsegrain.eddies(SAMPLE, parts="geometry", out=tmp_path, report=False)
    assert result.eddies["geometry"]["eke"].max() > 0
    assert json.loads((tmp_path / "run.json").read_text())["command"] == "eddies"
