import numpy as np
import xarray as xr
from eddy_flows import make_flow, turbulence
from figures import assert_same, curve, maps_of, sketched
from matplotlib.figure import Figure

from coarsegrain import report
from coarsegrain.engine.run import run_job
from coarsegrain.io.location import Location
from coarsegrain.io.store import open_tree
from coarsegrain.report.common import text
from coarsegrain.report.eddies.rows import LINE, Marks
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.eddies.job import Eddies

DEPTHS = (50, 200, 500)


def test_page_and_terminal_show_the_stored_numbers(tmp_path, drafts):
    wet = np.ones((3, 20, 24), bool)
    wet[:, :3, :3] = False
    flow, out = make_flow(turbulence(depths=DEPTHS), DEPTHS, wet=wet, chosen=(1,)), Location.of(tmp_path)
    run_job(
        Eddies(flow, EddySettings(filter_width=5e4)), out, workers=1, progress=False, render=report.render
    )
    tree, page = open_tree(out / "eddies.zarr"), (tmp_path / "report.html").read_text()
    kappa = float(tree["gm_redi"].kappa_gm_volume)
    assert f"volume is {text.significant(kappa)} m²" in page and f"{kappa:.4g} m²/s" in report.summary(
        out, {"command": "eddies"}
    )
    assert all(f"Fig. {number} of Marshall" in page for number in range(6, 11))
    assert "Rotational fluxes" in page and len(list(tmp_path.glob("figures/*.png"))) == 12


def test_figures_draw_the_store_and_a_figure_has_one_kind_of_scale(tmp_path):
    fields = turbulence(depths=DEPTHS)
    fields["u"][:, 0, 5:7, 5:7] *= 30  # a peak on one level alone
    run_job(
        Eddies(make_flow(fields, DEPTHS), EddySettings(filter_width=5e4)),
        Location.of(tmp_path),
        progress=False,
    )
    page, tree = sketched(tmp_path), open_tree(Location.of(tmp_path / "eddies.zarr"))
    g, gm, back = (tree[name].to_dataset() for name in ("geometry", "gm_redi", "backscatter"))
    speeds = [np.hypot(gm[f"u_{kind}"], gm[f"v_{kind}"]) for kind in ("bolus", "residual")]
    snapshots = ("snapshot_q_large", "snapshot_q_eddy", "forcing_mean", "snapshot_forcing_transient")
    rows = {
        "eddy_ellipses": [np.hypot(g.u_mean, g.v_mean)],
        "eddy_energy": [g.energy, g["lambda"]],
        "eddy_anisotropy": [g.gamma_m, g.gamma_b],
        "eddy_angles": [g.phi_m, g.phi_b],
        "eddy_enstrophy": [g.enstrophy, g.enstrophy_per_energy],
        "eddy_efficiency": [g.alpha, g.kappa],
        "gm_diffusivity": [gm.kappa_gm, gm.kappa_redi, gm.diapycnal_share],
        "gm_circulation": [np.hypot(gm.slope_x, gm.slope_y), *speeds],
        "backscatter_decomposition": [back[name][:1] for name in snapshots],
        "backscatter_forcing": [back.energy, back.forcing_std],
        "backscatter_diffusivity": [back.kappa_along, back.kappa_across],
    }
    assert set(page.figures) == {*rows, "eddy_histograms", "gm_profiles"}
    for name, stored in rows.items():
        assert_same([values for values, _ in maps_of(page.figures[name])], np.concatenate(stored))
    assert_same(curve(page.figures["gm_profiles"].axes[0], "each level"), [gm.kappa_gm_profile, DEPTHS])
    histograms = tree["histograms"].to_dataset()
    assert_same(
        curve(page.figures["eddy_histograms"].axes[0], "50 m"),
        [histograms.gamma_m_bin, histograms.gamma_m[0]],
    )

    labels = [ax.get_xlabel() for ax in page.figures["eddy_energy"].axes if ax.get_xlabel().startswith("E ")]
    assert len(labels) == 3 and all(label.endswith("uneven steps") for label in labels)
    alpha = tree["geometry"].isel(level=0)
    reach = text.significant(alpha["alpha_mean_high"] - alpha["alpha_mean_low"], 1)
    assert f"(95 % interval: up to {reach}" in page.result  # 12 snapshots overstate the size of a noisy flux


def test_marks_turn_with_the_grid():
    turn, (j, i) = np.exp(0.4j), np.indices((9, 9))
    place = (2 * i + 1j * j) * turn
    coords = {"easting": (("y", "x"), place.real), "northing": (("y", "x"), place.imag)}
    angles = xr.DataArray(np.full((9, 9), 0.5), coords, ("y", "x"))
    ax = Figure().subplots()
    Marks(angles, 3).draw(ax, LINE, angles)
    dx, dy = np.diff(ax.collections[0].get_segments(), axis=1)[:, 0].T
    np.testing.assert_allclose(np.arctan2(dy, dx), 0.9)
