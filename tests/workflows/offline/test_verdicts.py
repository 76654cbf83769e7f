"""The fit of κ to area, what share of the sea it rests on, and the reason where there is no result."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain import report
from coarsegrain.io.location import Location
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.stats import scaling
from coarsegrain.stats.moments import Moments
from coarsegrain.stats.scaling import Verdict
from coarsegrain.workflows.offline.job import Diagnosis
from coarsegrain.workflows.offline.reduction.checks import of_first_release

AREA = np.array([4.0, 9, 16, 25])


def fitted(kappa, used=True, spread=0.01):
    """κ at four factors, which leaving out each of four blocks moves up or down."""
    slope = kappa + spread * AREA * np.array([0, 1, -1, 1, -1])[:, None]
    sums = Moments.of(("sample", "factor"), weight=1, area=AREA, slope=slope)
    estimates, verdict = scaling.fit_coefficient(sums, np.ones(1), np.broadcast_to(used, 4), True)
    return estimates["kappa_per_area"][0], estimates["exponent"][0], verdict


def test_verdicts():
    assert fitted(-0.3 * AREA) == pytest.approx((-0.3, 1, Verdict.USABLE))
    assert fitted(0.3 * AREA, spread=0.2)[2] == Verdict.INTERVAL_HOLDS_ZERO
    assert fitted(0.3 * AREA, used=False)[2] == Verdict.NO_VALUE
    _, exponent, verdict = fitted(AREA * [1, 1, 1, -1])
    assert np.isnan(exponent) and verdict == Verdict.SIGN_CHANGES
    assert fitted(AREA * [1, 1, 1, -1], used=[True, True, True, False]) == pytest.approx(
        (1, 1, Verdict.USABLE)
    )


@given(st.lists(st.integers(0, 60), min_size=1, max_size=6), st.integers(0, 60))
def test_the_fit_takes_factors_with_enough_cells_or_else_all_with_any(cells, least):
    enough = [count > 0 and count >= least for count in cells]
    expected = enough if any(enough) else [count > 0 for count in cells]
    assert scaling.used_in_fit(np.array(cells), least).tolist() == expected


def printed(flow, folder, **settings):
    result = diagnose(flow, out=folder, report=False, overwrite=True, **settings)
    record = json.loads((folder / "run.json").read_text())
    return result, report.summary(Location.of(folder), record)


def eddying(count=12, shape=(42, 42), **more):
    return make_flow(*eddies_on_faces(shape, count, scale=12), stagger="C", **more)


def test_a_factor_with_few_cells_is_left_out_and_named(tmp_path):
    result, text = printed(eddying(), tmp_path, factors="2,3,6", margin=0)
    found = result.scaling["centered/sw_ws"].to_dataset().sel(target="S_zeta").squeeze()
    assert found.cells.values.tolist() == [225, 64, 1]
    assert found.used_in_fit.values.tolist() == [True, True, False]
    kappa, area = found.kappa[:2], found.area[:2]
    assert_close(found.kappa_per_area, (kappa * area).sum() / (area * area).sum())
    assert re.search(r"^6 .*too few cells for the fit \(--min-cells\)$", text, re.M) and "explains" in text

    result, text = printed(eddying(), tmp_path, factors="2,3,6", margin=0, min_cells=500)
    assert result.scaling["centered/sw_ws"].used_in_fit.sel(target="S_zeta").all()
    assert any("no factor has 500 interior cells" in warning for warning in result.warnings)
    assert "has no usable coefficient" in text


def test_shares_of_the_sea_count_water_and_weigh_its_energy(tmp_path):
    wet = np.pad(np.ones((40, 40), bool), 1)
    u, v = np.where(np.arange(42) <= 6, 2.0, 1.0) * np.ones((3, 42, 42)), np.zeros((3, 42, 42))
    result, text = printed(make_flow(u, v, wet=wet), tmp_path, factors=2)
    found = result.scaling["centered/sw_ws"].sel(target="S_zeta")
    assert_close(found.area_share, [[28**2 / 40**2]])
    assert_close(found.energy_share, [[28**2 / (40 * (6 * 4 + 34))]])
    assert (
        "49 % of the ocean's area, which holds 34 % of its kinetic energy" in text
        and "add --coast wet" in text
    )
    _, text = printed(make_flow(u, v, wet=wet), tmp_path, factors=2, coast="wet")
    assert "--coast" not in text


@pytest.mark.parametrize(("walls", "advice"), [(((0, 0), (1, 0)), 0), (((1, 1), (1, 1)), 1)])
def test_coast_wet_is_advised_once_and_only_if_land_costs_the_cells(tmp_path, walls, advice):
    wet = np.pad(np.ones((42 - sum(walls[0]), 42 - sum(walls[1])), bool), walls)
    result, text = printed(
        eddying(wet=wet), tmp_path, factors=4, scheme="centered,cgrid", margin=0, min_cells=5
    )
    assert result.scaling["centered/sw_ws"].area_share.sel(target="S_zeta") < 0.5
    assert " ".join([text, *result.warnings]).count("--coast wet") == advice


def test_each_warning_is_given_once_and_the_summary_is_short(tmp_path):
    settings = {"scheme": "centered,cgrid", "closure": "sw_ws,zb20,viscosity,leith", "factors": "2,14"}
    result, text = printed(eddying(), tmp_path, margin=0, **settings)
    assert [sum(words in one for one in result.warnings) for words in ("is empty", "too short")] == [1, 1]
    assert any("at n = 14 under centered, cgrid" in one for one in result.warnings)
    assert len(text.splitlines()) + len(result.warnings) + len(result.assumptions) <= 23


CHANNEL = np.pad(np.ones((10, 40), bool), ((16, 16), (1, 1)))


@pytest.mark.parametrize(
    ("flow", "settings", "reason", "remedy"),
    [
        (eddying(), dict(margin="300km"), "Lower --margin", dict(margin=0)),
        (eddying(wet=CHANNEL), dict(margin=0), "touches land.*Add --coast wet", dict(coast="wet")),
        (eddying(), dict(factors=7), "Choose smaller --factors", dict(factors=2)),
        (eddying(2), {}, "needs at least 3 snapshots, not 2", None),
        (eddying(wet=False), {}, "no water", None),
        (make_flow(*np.full((2, 4, 30, 30), np.nan)), {}, "missing in all the water", None),
        (make_flow(*np.ones((2, 4, 30, 30))), {}, "no variance in time", None),
    ],
)
def test_no_result_is_explained_once_and_its_remedy_works(tmp_path, flow, settings, reason, remedy):
    settings = {"factors": 2} | settings
    result, _ = printed(flow, tmp_path, **settings)
    (warning,) = (one for one in result.warnings if re.search(reason, one))
    assert "NaN" in warning and ("--margin" in warning) == ("--margin" in reason)
    if remedy:
        assert printed(flow, tmp_path, **settings | remedy)[1].startswith("At level 0")


def test_settings_that_came_later_name_the_work_only_when_they_are_changed():
    released = {
        "factors",
        "scheme",
        "closure",
        "margin",
        "coarse_viscosity",
        "rank",
        "fields",
        "split",
        "transfers",
    }
    assert set(Diagnosis(eddying(), DiagnosisSettings(min_cells="30", coast="Drop")).settings) == released
    assert set(Diagnosis(eddying(), DiagnosisSettings(min_cells=5)).settings) == {*released, "min_cells"}


def test_a_result_of_the_first_release_is_printed_and_known_if_its_fit_would_differ(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[2] / "data/format-1.zip") as archive:
        archive.extractall(tmp_path)
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert "sw_ws" in report.summary(Location.of(tmp_path / "run"), record)

    def old(*rows):
        lines = [
            "scheme,level,closure,target,cells,kappa",
            *(f"centered,0,sw_ws,S_zeta,{row}" for row in rows),
        ]
        return "\n".join(lines).encode()

    assert of_first_release(old("900,1", "40,2", "0,")) is None
    assert "--overwrite" in of_first_release(old("900,1", "4,2"))
    assert "--overwrite" in of_first_release(old("900,1", "40,-2"))
