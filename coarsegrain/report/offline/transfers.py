"""The transfer of energy and enstrophy to the resolved flow, and the stress ellipse: diagnosed and predicted."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from coarsegrain.report.common import scales, text
from coarsegrain.report.common.figure import COLOURS, panels, title_panels
from coarsegrain.report.common.maps import Panel, map_figure, subsampled
from coarsegrain.report.offline import plot
from coarsegrain.report.offline.results import Case, Results, Unit

MOST_CURVES = 4
_ROUND_OFF = 1e-9  # of the diagnosed transfer


@dataclass(frozen=True)
class Fitted:
    """One closure under one scheme, at the factor shown."""

    case: Case
    budget: Case
    n: int

    @classmethod
    def from_case(cls, results: Results, case: Case) -> "Fitted":
        return cls(case, results.case(case.scheme, case.closure, "budgets"), results.n)

    def slope(self, target: str) -> float:
        if target == "enstrophy":
            return self.case.at("slope_pooled", self.n)
        return -self.case.for_target("N").at("slope_pooled", self.n)

    def diagnosed(self, target: str) -> float:
        return self.budget.for_target(target).at("mean_diagnosed", self.n)

    def predicted(self, target: str) -> float:
        return self.slope(target) * self.budget.for_target(target).at("mean_predicted", self.n)

    @property
    def sign(self) -> float:
        """A negative coefficient swaps backscatter with dissipation, and turns the ellipse by a right angle."""
        return float(np.sign(self.slope("energy")))

    @property
    def backscatter_share(self) -> float:
        return 0.5 + self.sign * (self.budget.at("backscatter_share_predicted", self.n) - 0.5)

    @property
    def does_no_work(self) -> bool:
        gross = 2 * self.predicted("backscatter") - self.predicted("energy")
        return abs(gross) <= _ROUND_OFF * (2 * self.diagnosed("backscatter") - self.diagnosed("energy"))


def fits(results: Results, scheme: str) -> list[Fitted]:
    """Best first. A closure that gives only a forcing, and no stress, has no transfers."""
    return [Fitted.from_case(results, case) for case in results.ranked(scheme) if "N" in case.targets]


def _pair(results: Results, fit: Fitted, target: str, title: str, quantity: str, units: str) -> list[Panel]:
    maps = results.maps("transfers", fit.budget.for_target(target), fit.n)
    diagnosed, predicted = (
        subsampled(maps["mean_diagnosed"]),
        subsampled(maps["mean_predicted"]) * fit.slope(target),
    )
    if target == "anisotropy":
        predicted, scale = abs(predicted), scales.sequential(diagnosed.values)
    else:
        scale = scales.nonlinear(diagnosed.values)
    return [
        Panel(field, f"{title}, {side}", scale, quantity, units, wet=results.wet)
        for field, side in ((diagnosed, "diagnosed"), (predicted, fit.case.closure))
    ]


def transfer_maps(results: Results, fit: Fitted) -> Figure:
    maps = _pair(results, fit, "energy", "Energy", "energy transfer", "m² s⁻³")
    maps += _pair(results, fit, "enstrophy", "Enstrophy", "enstrophy transfer", "s⁻³")
    return map_figure(maps)


def ellipse_maps(results: Results, fit: Fitted) -> Figure:
    maps = _pair(results, fit, "anisotropy", "Anisotropy", "L", "m² s⁻²")
    stored, scale = results.maps("transfers", fit.budget, fit.n), scales.between(-90, 90, "phase", 12)
    turn = 45 * (1 - fit.sign)
    for name, side, extra in (
        ("angle_diagnosed", "diagnosed", 0),
        ("angle_predicted", fit.case.closure, turn),
    ):
        angle = (subsampled(stored[name]) * 180 / math.pi + extra + 90) % 180 - 90
        maps.append(
            Panel(angle, f"Angle, {side}", scale, "angle from the x axis", "degrees", wet=results.wet)
        )
    return map_figure(maps)


def spectra(results: Results, main: Case) -> Figure:
    n = results.n
    figure, axes = panels(1 + len(results.schemes), 2, 2.8)
    length = Unit(math.sqrt(main.area_unit.size), main.area_unit.name[:-1])

    def rings(case: Case, factor: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Without the mean, which has no place on a logarithmic axis."""
        spectra = results.group("spectra", case.scheme, case.closure, f"n{factor}").isel(level=results.level)
        return spectra["wavenumber"].values[1:] * length.size, spectra[name].values[1:]

    for factor, grey in zip(
        sorted({main.factors[0], n, main.factors[-1]}), ("0", "0.4", "0.7"), strict=False
    ):
        wavenumber, energy = rings(main, factor, "energy")
        if (energy > 0).any():
            axes[0].loglog(
                wavenumber, np.where(energy > 0, energy, np.nan), color=grey, label=f"n = {factor}"
            )
    axes[0].set_ylabel("energy in each ring (m² s⁻²)")
    best = [fit.case.closure for fit in fits(results, main.scheme)]
    closures = list(dict.fromkeys([main.closure, *best]))[:MOST_CURVES]
    for ax, scheme in zip(axes[1:], results.schemes, strict=True):
        wavenumber, diagnosed = rings(results.case(scheme, main.closure), n, "transfer_diagnosed")
        unit = plot.readable(Unit(1.0, "m² s⁻³"), [diagnosed])
        ax.plot(wavenumber, diagnosed / unit.size, color="black", marker="o", markersize=2, label="diagnosed")
        for closure, colour in zip(closures, COLOURS, strict=False):
            fit = Fitted.from_case(results, results.case(scheme, closure))
            predicted = fit.slope("energy") * rings(fit.case, n, "transfer_predicted")[1]
            ax.plot(wavenumber, predicted / unit.size, color=colour, label=closure)
        if np.isfinite(diagnosed).any():
            ax.set_xscale("log")
        ax.set_ylabel(text.labelled("transfer in each ring", unit.name))
        plot.zero_line(ax)
    for ax in axes:
        ax.set_xlabel(f"wavenumber (rad {length.name}⁻¹)")
    title_panels(
        axes, [f"Kinetic energy, {main.scheme}", *(f"Energy transfer, {s}" for s in results.schemes)]
    )
    plot.finish(figure, axes)
    return figure
