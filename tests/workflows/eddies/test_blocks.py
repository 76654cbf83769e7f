"""Results do not depend on how the work is cut up."""

import pickle

import numpy as np
import pytest
import xarray as xr
from eddy_flows import diagnose, make_flow, turbulence

from coarsegrain.engine import plan, tiles
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.eddies.job import Eddies

DEPTHS = (50, 200, 500)
GROUPS = ("geometry", "gm_redi", "backscatter", "histograms")


def rough_flow(**more):
    fields, wet = turbulence(depths=DEPTHS, ny=26, nx=30), np.ones((3, 26, 30), bool)
    wet[:, 11:14, 13:17] = wet[2, :6] = False
    fields["u"][3, 0, 20, 5] = np.nan
    fields["buoyancy"][4:6, 1, 18, 22] = np.inf
    dx = 1e4 * (1 - 0.02 * np.arange(26))[:, None]
    return make_flow(fields, DEPTHS, wet=wet, dx=dx, beta=2e-9, **more)


def assert_same(one, other, **where):
    for group in GROUPS:
        for name, values in getattr(one, group).items():
            if "level" in values.dims or not where:
                size = float(abs(values).fillna(0).max())
                expected = getattr(other, group)[name].isel(where)
                xr.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-10 * size)


@pytest.mark.parametrize(("periodic", "mean"), [((False, False), "time"), ((True, True), "drift")])
def test_tiles_segments_workers_and_unpacking_change_nothing(monkeypatch, periodic, mean):
    settings = {"filter_width": "50km", "mean": mean}
    whole = diagnose(rough_flow(periodic=periodic), **settings)
    monkeypatch.setattr(tiles, "SMALLEST_SIDE", 12)
    monkeypatch.setattr(plan, "TASK_BYTES", 3e5)
    monkeypatch.setattr(plan, "TASK_SECONDS", 5e-4)
    flow = rough_flow(periodic=periodic, chunk_shape=(3, 26, 30))
    keys = [task.key for task in Eddies(flow, EddySettings(**settings)).plan(2)]
    assert sum(key.startswith("filter-z0-y1x1") for key in keys) > 1
    assert any("filter-unpack" in key for key in keys)
    assert_same(diagnose(flow, workers=2, **settings), whole)


def test_one_level_is_as_it_is_among_all_and_gaps_are_reported():
    whole = diagnose(rough_flow(), filter_width="50km")
    assert_same(diagnose(rough_flow(chosen=(1,)), filter_width="50km"), whole, level=[1])
    counts = whole.geometry["count"]
    assert (counts[0, 20, 5], counts[1, 18, 22], counts[0, 12, 14], counts[0, 0, 0]) == (11, 10, 0, 12)
    assert whole.geometry.cells_with_gaps.values.tolist() == [1, 1, 0] and "lack values" in whole.said
    for group in GROUPS:
        for name, values in getattr(whole, group).items():
            assert values.notnull().any() and not np.isinf(values).any(), name
            assert "units" in values.attrs or "flag_meanings" in values.attrs


def test_a_periodic_axis_has_no_seam():
    fields = turbulence(depths=DEPTHS)
    one, other = (
        diagnose(
            make_flow({k: np.roll(v, shift, 3) for k, v in fields.items()}, DEPTHS, periodic=(False, True)),
            filter_width="50km",
            parts="backscatter",
        ).backscatter.forcing_std
        for shift in (0, 7)
    )
    assert one[:, 3:-3].notnull().all()
    np.testing.assert_allclose(np.roll(one, 7, 2), other, rtol=1e-9)


def test_a_dry_level_is_nan_and_the_job_pickles():
    wet = np.ones((3, 20, 24), bool)
    wet[2] = False
    flow = make_flow(turbulence(depths=DEPTHS), DEPTHS, wet=wet, chosen=(1, 2))
    assert pickle.loads(pickle.dumps(Eddies(flow, EddySettings()))).plan(1)
    result = diagnose(flow, filter_width="50km")
    assert "no water on level 2" in result.said and result.gm_redi.kappa_gm_volume.notnull()
    assert result.backscatter.forcing_energy_correlation.isnull().values.tolist() == [False, True]
