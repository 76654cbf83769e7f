"""What an offline result gives the coarse runs: coefficients, its skill, and the moments of the noise."""

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coarsegrain.engine.output.folder import record_of_run
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import load_tree

if TYPE_CHECKING:
    import xarray as xr

# The noise lies within six standard deviations, where a kurtosis of 36 would leave just three values.
MOST_KURTOSIS = 30.0
DETERMINISTIC = {"pmz14_stochastic": "pmz14", "pmz14_conditional": "pmz14"}  # whose fits they use


class Fit(NamedTuple):
    """An offline fit to the source of vorticity or q, in the top level, at the cell size nearest the run's."""

    scheme: str
    closure: str
    spacing: float
    coefficient: float
    correlation: float
    variance_explained: float


class OfflineResult:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = Location.of(path)
        record = record_of_run(self.folder)
        self.name, self.work, self.has_pdfs = record["name"], record["work"], "pdfs.zarr" in record["files"]
        self.identities: list[str] = record["settings"]["closure"]
        self.groups = {
            (scheme, closure): group.to_dataset()
            for scheme, node in load_tree(self.folder / "scaling.zarr").children.items()
            for closure, group in node.children.items()
        }

    @property
    def closures(self) -> list[str]:
        return list(dict.fromkeys(closure for _, closure in self.groups))

    def fits(self, closure: str, spacing: float) -> list[Fit]:
        """One for each scheme. A coefficient that is an area comes from the fit over all factors."""
        found = []
        for (scheme, name), group in self.groups.items():
            if name == DETERMINISTIC.get(closure, closure) and (at := _nearest(group, spacing)) is not None:
                is_area = group["kappa"].attrs.get("units") == "m2"  # release 0.1 states it only here
                coefficient = at["kappa_per_area" if is_area else "kappa"]
                values = (at["area"] ** 0.5, coefficient, at["correlation_mean"], at["variance_explained"])
                if np.isfinite(coefficient):
                    found.append(Fit(scheme, closure, *map(float, values)))
        return found

    def noise(self, spacing: float, layers: int) -> tuple[dict[str, Any], str] | None:
        """The settings of the noise, and words for their origin. Only the table keeps the predictor's bins apart."""
        scheme = next((scheme for scheme, closure in self.groups if closure == "pmz14"), None)
        at = _nearest(self.groups[scheme, "pmz14"], spacing) if scheme and self.has_pdfs else None
        if at is None:
            return None
        pdfs = load_tree(self.folder / "pdfs.zarr")[f"{scheme}/n{int(at['factor'])}"].to_dataset()
        pdfs = pdfs.sortby("level")
        where = f"{self.folder / 'pdfs.zarr'} ({scheme}, n = {int(at['factor'])})"
        if sorted(pdfs["level"].values) != list(range(layers)):
            raise InputError(
                f"The noise needs moments for each of the gyre's {layers} layers, and {where} has levels "
                f"{pdfs['level'].values.tolist()}. Run it with --level all, or set the noise in a file."
            )
        moments = pdfs[["skewness", "kurtosis"]].assign(variance=pdfs["spread"] ** 2)
        pooled = moments.weighted(pdfs["count"]).mean("predictor_bin")
        bins = (
            pdfs[["predictor_mean", "spread"]].to_dataarray().transpose("level", "predictor_bin", ...).values
        )
        settings = {
            "noise_spread": np.sqrt(pooled["variance"].values).tolist(),
            "noise_skewness": pooled["skewness"].values.tolist(),
            "noise_kurtosis": pooled["kurtosis"].values.clip(max=MOST_KURTOSIS).tolist(),
            "noise_table": [pairs[np.isfinite(pairs).all(axis=1)].tolist() for pairs in bins],
        }
        cut = f", with any kurtosis cut to {MOST_KURTOSIS:g}" * bool(pooled["kurtosis"].max() > MOST_KURTOSIS)
        return settings, f"those of {where}{cut}"


def _nearest(group: "xr.Dataset", spacing: float) -> "xr.Dataset | None":
    targets = [name for name in ("S_q", "S_zeta") if name in group["target"].values]
    if not targets:  # a tracer's
        return None
    top = group.sortby("depth" if "depth" in group.coords else "level").isel(level=0).sel(target=targets[0])
    mismatch = np.abs(np.log(top["area"].values / spacing**2))
    return top.isel(factor=int(np.nanargmin(mismatch))).load() if np.isfinite(mismatch).any() else None
