"""One flow, in each model's layout, is the same flow."""

import pickle

import flows
import layouts
import numpy as np
import pytest
from flow_contents import centred, water
from layouts import DEPTHS, DX, DY, LAYOUTS

from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
BASIN = layouts.basin()
MODELS = {
    "mds": "MITgcm",
    "xmitgcm": "MITgcm",
    "roms": "ROMS/CROCO",
    "plain": "CF",
    "comodo": "CF",
    "sgrid": "CF",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_cells(layout, tmp_path):
    flow = pickle.loads(pickle.dumps(open_flow(layouts.write(layout, BASIN, tmp_path))))
    family = layout.partition("-")[0]
    assert flow.model.lower() == MODELS.get(family, family).lower()
    assert (flow.grid.origin, flow.grid.periodic, flow.grid.spherical) == ((1, 1), (False, False), False)
    np.testing.assert_allclose(flow.grid.dx[:, :], DX, rtol=1e-12)
    np.testing.assert_allclose(flow.grid.area[:, :], DX * DY, rtol=1e-12)
    np.testing.assert_allclose(flow.grid.x[:1, :][0], BASIN.axes()[0], rtol=1e-12)
    np.testing.assert_allclose(flow.grid.y[:, :1][:, 0], BASIN.axes()[1], rtol=1e-12)
    if flow.levels.depth is not None:
        np.testing.assert_allclose(np.sort(flow.levels.depth), DEPTHS)
    for ours, theirs in [(0, flow.levels.top)] + [(1, 1 - flow.levels.top)] * (layout != "roms"):
        np.testing.assert_array_equal(water(flow, theirs), BASIN.wet[ours])
        for found, expected in zip(centred(flow, theirs), BASIN.centres, strict=True):
            np.testing.assert_allclose(
                found, np.where(BASIN.wet[ours], expected[:, ours], np.nan), atol=1e-15
            )


def diagnose(source):
    settings = {"factors": [2], "margin": 0, "viscosity": 50, "progress": False, "workers": 1}
    return flows.diagnose(source, variables="coriolis=none", **settings)


def maps_of(result):

    return [tree["centered/sw_ws/n2"].to_dataset().load() for tree in (result.maps, result.reynolds)]


@pytest.fixture(scope="module")
def reference():
    return maps_of(diagnose(layouts.plain(BASIN)))


@pytest.mark.parametrize(
    "layout",
    ["mds", "nemo", "mom6", "mom6-symmetric", "mom5", "pop", "roms", "hycom", "oceananigans", "pyqg"],
)
def test_each_model_gives_the_same_maps(layout, reference, tmp_path):
    found = maps_of(diagnose(layouts.write(layout, BASIN, tmp_path)))
    for ours, theirs in zip(found, reference, strict=True):
        assert np.isfinite(theirs.slope).sum(["y", "x"]).min() >= 10
        for name in ("correlation", "slope", "count"):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-8)


def test_a_bad_snapshot_lowers_the_count_where_it_touches_and_is_reported(reference):
    dataset = layouts.plain(BASIN)
    dataset.u[4, 0, 13, 15] = np.inf
    result = diagnose(dataset)
    lost = (reference[1]["count"] - maps_of(result)[1]["count"]).sel(target="N").squeeze()
    assert (lost.max(), lost[6, 7]) == (1, 1)
    assert lost.sum() <= 9
    assert any("2001-01-09" in warning for warning in result.warnings)
