"""What a result says of the findings of Berloff (2016), and where it should not be trusted."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

Groups = Mapping[str, xr.Dataset]
Finding = dict[str, str]
NEARLY_ALL = 0.9  # the share of the impulses that stands for "almost everywhere" or "always"
FAILURE = 0.5  # the median relative error at which homogeneity is said to fail
REVERSAL = (0.35, 0.65)  # m s⁻¹: "about 0.5"
MOST_NAMED = 6


def against_the_paper(groups: Groups) -> list[Finding]:
    """Each of his findings that one run can test, with our figure and a verdict."""
    claims = {
        "Almost everywhere, the meridional flux is the larger.": _meridional,
        "The deep flux always runs down the gradient.": _deep,
        "Local homogeneity fails in the jet.": _homogeneity,
        "The flux across a jet changes sign near 0.5 m s⁻¹.": _reversal,
    }
    return [
        dict(zip(("paper", "here", "verdict"), (claim, *test(groups)), strict=True))
        for claim, test in claims.items()
    ]


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "not reproduced"


def _meridional(groups: Groups) -> tuple[str, str]:
    fluxes = groups["fluxes"]
    shares = (abs(fluxes["unit_flux_y"]) > abs(fluxes["unit_flux_x"])).mean(("y", "x")).values
    return f"It is larger at {_percentages(shares)} of the impulses, by layer.", _verdict(
        shares.min() >= NEARLY_ALL
    )


def _deep(groups: Groups) -> tuple[str, str]:
    kappa = groups["fluxes"]["kappa_along"].values[1:]
    known = np.isfinite(kappa).sum(axis=(1, 2))
    if not (len(known) and known.all()):
        return "There is no deep layer, or one has almost no mean gradient of q.", "not tested"
    shares = (kappa > 0).sum(axis=(1, 2)) / known
    words = f"It is down-gradient at {_percentages(shares)} of the unmasked impulses, by layer below the top."
    return words, _verdict(shares.min() >= NEARLY_ALL)


def _homogeneity(groups: Groups) -> tuple[str, str]:
    if "difference" not in groups:
        return "This needs --homogeneous.", "not tested"
    jet = groups["fluxes"]["jet"].values
    if jet.all() or not jet.any():
        return "This needs impulses both in the jet region and outside it: give more --points.", "not tested"
    error, size = (
        np.hypot(groups[name]["unit_flux_x"].values[0], groups[name]["unit_flux_y"].values[0])
        for name in ("difference", "fluxes")
    )
    inside, outside = (float(np.median(error[where] / size[where])) for where in (jet, ~jet))
    words = f"The median error of the top layer's flux is {inside:.0%} in the jet region, and {outside:.0%} outside."
    return words, _verdict(inside > max(FAILURE, outside))


def _reversal(groups: Groups) -> tuple[str, str]:
    if "jet" not in groups:
        return "The idealised jet was left out.", "not tested"
    jet = groups["jet"].sel(width=groups["jet"]["fitted_width"], method="nearest")
    speed, where = float(jet["reversal_speed"]), f"At the fitted width of {float(jet['width']) / 1e3:.0f} km,"
    if math.isnan(speed):
        return f"{where} it does not turn negative up to {float(jet['speed'][-1]):g} m s⁻¹.", _verdict(False)
    return f"{where} it changes sign at {speed:.2f} m s⁻¹.", _verdict(REVERSAL[0] <= speed <= REVERSAL[1])


def _percentages(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


def swamping(groups: Groups) -> Iterator[str]:
    """A warning for each set of runs in which the mean flow's own growth swamps a footprint."""
    for name, flow in (
        ("fluxes", "The mean flow"),
        ("homogeneous", "The uniform flow"),
        ("jet", "The idealised jet"),
    ):
        if name not in groups or not groups[name]["swamped"].any():
            continue
        runs = groups[name][["late_share", "swamped"]].stack(run=groups[name]["swamped"].dims)
        worst = runs.isel(run=runs["swamped"].values).sortby("late_share", ascending=False)["run"].values
        places = [
            f"{second:g} m/s and {first / 1e3:.0f} km wide"
            if name == "jet"
            else f"x = {second / 1e3:g} km, y = {first / 1e3:g} km"
            for first, second in worst[:MOST_NAMED]
        ]
        more = f"; and {len(worst) - MOST_NAMED} more" * (len(worst) > MOST_NAMED)
        yield (
            f"{flow} is so unstable that its own growth dominates {len(worst)} of {runs.sizes['run']} footprints, at "
            f"{'; '.join(places)}{more}. More than half of each arises in the last sixth of the time, so its flux says "
            f"little about the impulse. They are marked in {name}/swamped. A shorter --duration allows less growth."
        )
