"""Results with little or nothing in them still get a report that says so."""

import json

import numpy as np
from figures import sketched
from flows import eddies_on_faces, make_flow
from reports import drawn, eddying, stored

from coarsegrain.report.common import text


def test_one_snapshot_on_a_tiny_grid_with_every_option(tmp_path):
    flow = eddying(1, (5, 7))
    stored(
        tmp_path, flow, factors=[5], closure="sw_ws,viscosity,pmz14", split=True, transfers=True, rank=True
    )
    report = drawn(tmp_path)
    assert report.result.startswith("No coefficient of sw_ws could be fitted")
    assert report.words.count("at least 3 snapshots") == report.words.count("interior is empty") == 1
    assert set(report.figures) <= {"streamfunction", "snapshots"} and "<table" not in report.html


def test_only_a_users_closure_at_one_factor_under_a_level_of_land(tmp_path):
    def mine(g):
        return 0, g.stretch, g.shear

    u, v = (np.repeat(part[:, None], 3, axis=1) for part in eddies_on_faces((32, 40), 4))
    wet = np.ones((3, 32, 40), bool)
    wet[0] = False
    result = stored(tmp_path, make_flow(u, v, stagger="C", wet=wet), closure=mine, factors=[3], split=True)
    report = drawn(tmp_path)
    assert report.result.startswith(
        "At level 1 and n = 3 (30 km), under the centered scheme, the closure mine "
    )
    kappa = result.scaling["centered/mine"]["kappa"].sel(target="S_zeta", factor=3, level=1)
    assert f"coefficient = {text.significant(kappa)} SI units (too few snapshots" in report.result
    assert "ZB_SCALING" not in report.words
    stored_profile = result.scaling["centered/mine"]["kappa"].sel(target="S_zeta", factor=3)
    assert np.isnan(stored_profile[0])
    drawn_profile = report.curve("profiles", 0, "mine")[0]
    np.testing.assert_allclose(drawn_profile / drawn_profile[1], stored_profile / stored_profile[1])


def test_a_closure_that_gives_a_forcing_has_no_stress_to_show(tmp_path):
    def drag(g):
        return {"F_u": -g.u, "F_v": -g.v}

    stored(tmp_path, eddying(4), closure=[drag, "viscosity"], factors=[2], transfers=True)
    report = sketched(tmp_path)
    assert "reynolds" not in report.figures
    assert list(report.table("Transfers under")) in (["diagnosed"], ["diagnosed", "viscosity"])


def test_only_pmz14(tmp_path):
    stored(tmp_path, eddying(), closure="pmz14", factors=[2, 3])
    metadata = tmp_path / "scaling.zarr/centered/pmz14/zarr.json"
    group = json.loads(metadata.read_text())
    group["attributes"]["published_kappa_per_area"] = -0.375  # no number that the report could know
    metadata.write_text(json.dumps(group))
    report = drawn(tmp_path)
    assert report.result.endswith("is κ ≈ −0.375 ΔX², from Porta Mana & Zanna (2014).")
    np.testing.assert_allclose(report.curve("scaling", 1, "published, κ ≈ −0.375 ΔX²")[1], -0.375)
    assert "white noise gives −0.200" in report.result
    assert "reynolds" not in report.figures
    np.testing.assert_allclose(report.curve("scaling", 1, "white noise")[1], -0.2)
    assert "Run with --split" in report.words


def test_still_water_with_an_empty_interior(tmp_path):
    still = np.zeros((4, 20, 20))
    stored(tmp_path, make_flow(still, still, dx=0.5), factors=[2], margin="100km", scheme="subfilter")
    report = drawn(tmp_path)
    assert report.result.startswith("No coefficient")
    assert "--margin" in report.words
    assert "truncation" not in report.words
    assert report.figures["snapshots"].axes[0].get_xlabel() == "x (m)"
