"""What each figure draws, in the units of its labels, equals the store, for cells from 100 m to 500 km."""

from dataclasses import replace

import numpy as np
import pytest
from figures import assert_maps, assert_same, bars, curve, size_of_unit, sketched
from flows import eddies_on_faces, make_flow, random_streamfunction
from reports import stored

SHAPE, CLOSURES = (40, 48), ["sw_ws", "viscosity"]


def flow_of(spacing, levels=1):
    u, v = (np.stack([part, 0.5 * part[::-1]][:levels], 1) for part in eddies_on_faces(SHAPE, 9, scale=7))
    heat = np.stack([random_streamfunction(SHAPE, 9, seed=1) / 1e3] * levels, 1)
    flow = make_flow(u, v, stagger="C", dx=spacing, temperature=heat, thickness=np.full(levels, 100.0))
    return replace(flow, levels=replace(flow.levels, kind="depth", depth=100.0 * np.arange(levels) + 50))


def group(tree, path, target="S_zeta"):
    found = tree[path].to_dataset().isel(level=0)
    return found.sel(target=target) if "target" in found.dims else found


def check_scaling(figure, result):
    fit = group(result.scaling, "centered/sw_ws")
    for ax, over in zip(figure.axes, (1, fit["area"]), strict=True):
        assert_same(curve(ax, "interior mean"), [fit["area"], fit["slope_mean"] / over])
        assert_same(bars(ax), (fit["slope_quantile"] / over).sel(quantile=[0.05, 0.95]).T)
        assert_same(bars(ax, -1), [fit["slope_mean_low"] / over, fit["slope_mean_high"] / over])
        for label, per_area in (("fit", float(fit["kappa_per_area"])), ("published", 0.5)):
            area, slope = curve(ax, label)
            assert_same(slope, 2 * per_area * (area if ax is figure.axes[0] else 1))


@pytest.mark.parametrize("spacing", [400, 3e3, 25e3, 110e3])
def test_the_lines_of_the_scaling_share_the_units_of_its_data(spacing, tmp_path):
    result = stored(tmp_path, flow_of(spacing), factors=[2, 3])
    check_scaling(sketched(tmp_path).figures["scaling"], result)


@pytest.mark.parametrize("spacing", [100, 500e3])
def test_every_figure_of_a_run(spacing, tmp_path):
    settings = {"scheme": "centered,cgrid", "split": True, "transfers": True, "tracers": "temperature"}
    result = stored(
        tmp_path, flow_of(spacing, 2), factors=[2, 4], min_cells=10, closure=[*CLOSURES, "pmz14"], **settings
    )
    figures, width = sketched(tmp_path).figures, SHAPE[1] * spacing
    check_scaling(figures.pop("scaling"), result)
    check_maps(figures, result, width)
    check_closures(figures, result)
    check_parts(figures, result)
    assert not figures, "every figure needs a check"


def test_the_coefficient_against_the_deformation_radius(tmp_path):
    flow = flow_of(1e4, 2)
    layers = replace(flow.levels, kind="layer")
    flow = replace(flow, levels=layers, constants={"f0": 1e-4, "reduced_gravity": [0.02]})
    bands = group(stored(tmp_path, flow, factors=[2]).profiles, "centered/sw_ws").sel(factor=2)
    ratio, kappa = curve(sketched(tmp_path).figures["latitude"].axes[1], 0)
    assert_same(kappa, bands["kappa_per_area"])
    assert_same(ratio[np.isfinite(kappa)], 2e4 / (np.sqrt(0.02 * 50) / 1e-4))


def check_maps(figures, result, width):
    def maps(tree, scheme="centered", closure="sw_ws", target="S_zeta"):
        return group(tree, f"{scheme}/{closure}/n4", target)

    fine, fit = group(result.overview, "fine"), result.scaling["centered/sw_ws"].to_dataset().isel(level=0)
    assert_maps(figures.pop("streamfunction"), [fine["barotropic_streamfunction"]], width)
    assert_maps(
        figures.pop("snapshots"), [fine["zeta"], group(result.overview, "centered/n4")["S_zeta"]], width
    )
    both = [maps(result.maps, s)[name] for s in ("centered", "cgrid") for name in ("correlation", "slope")]
    assert_maps(figures.pop("regression"), both, width)
    assert_maps(figures.pop("reynolds"), [maps(result.reynolds, target="N")["correlation"]], width)
    ranked = figures.pop("closure-maps")
    names = [ax.get_title("left").split()[1] for ax in ranked.axes if ax.images]
    assert_maps(ranked, [maps(result.maps, closure=name)["correlation"] for name in names], width)

    quoted = fit.sel(target="S_zeta", factor=4)
    slope = 2 * float(quoted["kappa_per_area"] * quoted["area"])
    snapshot = group(result.overview, "centered/n4")
    assert_maps(figures.pop("forcing"), [snapshot["S_zeta"], slope * snapshot["F_zeta_sw_ws"]], width)
    energy, enstrophy, size = (
        maps(result.transfers, target=t) for t in ("energy", "enstrophy", "anisotropy")
    )
    pairs = [energy["mean_diagnosed"], slope * energy["mean_predicted"]]
    pairs += [enstrophy["mean_diagnosed"], slope * enstrophy["mean_predicted"]]
    assert_maps(figures.pop("transfers"), pairs, width)
    assert slope > 0  # else the predicted ellipse is turned
    ellipse = [size["mean_diagnosed"], slope * size["mean_predicted"]]
    angles = [(size[f"angle_{side}"] + np.pi / 2) % np.pi - np.pi / 2 for side in ("diagnosed", "predicted")]
    assert_maps(figures.pop("ellipse"), ellipse + angles, width)


def check_closures(figures, result):
    schemes, closures, momentum, profiles = (
        figures.pop(name).axes for name in ("schemes", "closures", "momentum", "profiles")
    )
    for at, scheme in enumerate(("centered", "cgrid")):
        fit = group(result.scaling, f"{scheme}/sw_ws")
        for ax, values in zip(schemes, (fit.kappa, fit.kappa / fit.area, fit.correlation_mean), strict=True):
            assert_same(curve(ax, at), [fit["area"], values])
        assert_same(curve(momentum[2 * at + 1], 0), [[2, 4], fit["momentum_best_per_area"]])
        for name in CLOSURES:
            own = group(result.scaling, f"{scheme}/{name}")
            assert_same(curve(closures[at], name), [[2, 4], own["correlation_mean"]])
            assert_same(curve(momentum[2 * at], name), [[2, 4], own["momentum_r2_best"]])
    area, published = schemes[0].lines[-1].get_xydata().T
    assert_same(
        published * size_of_unit(schemes[0].get_ylabel()), 0.5 * area * size_of_unit(schemes[0].get_xlabel())
    )

    by_level = result.scaling["centered/sw_ws"].to_dataset().sel(target="S_zeta", factor=4)
    for ax, name in zip(profiles, ("kappa_per_area", "variance_explained_fit"), strict=False):
        assert_same(curve(ax, "sw_ws"), [by_level[name], [50, 150]])

    bands = group(result.profiles, "centered/sw_ws").sel(factor=4)
    assert_same(curve(figures.pop("latitude").axes[0], "n = 4"), [bands["band"], bands["kappa_per_area"]])

    skill, diffusion, gradient = figures.pop("tracers").axes
    kappa, length = (
        group(result.scaling, f"centered/tracer_{n}", "S_temperature") for n in ("diffusion", "gradient")
    )
    assert_same(curve(skill, "tracer_gradient")[1], length["correlation_mean"])
    assert_same(curve(diffusion, 0)[1], kappa["kappa"])
    assert_same(curve(gradient, 0)[1], length["kappa"] / length["area"])


def check_parts(figures, result):
    split = figures.pop("split").axes
    for at, part in enumerate(("S_zeta_truncation", "S_zeta_eddy")):
        source, closure = (group(result.split, f"centered/{name}", part) for name in ("source", "sw_ws"))
        drawn = (
            source.std_diagnosed,
            source.correlation_mean,
            closure.correlation_mean,
            closure.slope_per_area,
        )
        for ax, values in zip(split, drawn, strict=True):
            assert_same(curve(ax, at)[1], values)

    energy, transfer, _ = figures.pop("spectra").axes
    rings = group(result.spectra, "centered/sw_ws/n4").isel(wavenumber=slice(1, None))
    fit = group(result.scaling, "centered/sw_ws").sel(factor=4)
    slope = 2 * fit["kappa_per_area"] * fit["area"]
    assert_same(curve(energy, "n = 4"), [rings["wavenumber"], rings["energy"].where(rings["energy"] > 0)])
    assert_same(curve(transfer, "diagnosed"), [rings["wavenumber"], rings["transfer_diagnosed"]])
    assert_same(curve(transfer, "sw_ws")[1], slope * rings["transfer_predicted"])

    density, mean, spread, shape = figures.pop("pmz14").axes
    pdfs, null = (
        group(result.pdfs, "centered/n4"),
        group(result.scaling, "centered/pmz14", "S_q").sel(factor=4),
    )
    for ax, which, name in ((mean, 0, "mean"), (spread, 0, "spread"), (shape, "kurtosis", "kurtosis")):
        assert_same(curve(ax, which), [pdfs["predictor_mean"], pdfs[name]])
    assert_same(
        curve(mean, "white noise")[1], null["null_slope_per_area"] * null["area"] * pdfs["predictor_mean"]
    )
    (middle,) = (line for line in density.lines if line.get_color() == "0.2")
    middle.set_label("middle")
    row = pdfs["density"].isel(predictor_bin=pdfs.sizes["predictor_bin"] // 2)
    assert_same(curve(density, "middle"), [pdfs["source"], row.where(row > 0)])
