"""Statistics of a whole level: the tiles' sums added up, quantiles, spectra and conditional distributions."""

from collections.abc import Iterator

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Tick, Value
from coarsegrain.engine.reduction import total
from coarsegrain.grid.flow import Array
from coarsegrain.stats.distributions import conditional_pdfs, quantiles
from coarsegrain.stats.moments import Moments
from coarsegrain.stats.spectra import Rings
from coarsegrain.workflows.offline.accumulation import sea
from coarsegrain.workflows.offline.accumulation.spill import Spill, level_snapshots
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup


def add_tiles(setup: DiagnosisSetup, tick: Tick, scheme: int, tiles: list[Saved], overview: Saved) -> Outputs:
    """For each factor, the sums of a level, from the values of `maps.finish_tile`."""
    for done, n in enumerate(setup.layouts):
        tick(done / len(setup.layouts))
        parts = [saved[str(n)] for saved in tiles if str(n) in saved]
        sums = total(part["sums"] for part in parts) | {
            "sea": Moments((), sea.SUMS, overview["sea"]).to_arrays()
        }
        slopes = (
            np.concatenate([part.read("slopes", range(entry, entry + 1))[0] for part in parts])
            for entry in range(len(setup.analyses[scheme].pairs))
        )
        yield {str(n): {"sums": sums, "quantiles": np.array(list(map(quantiles, slopes)))}}


def distributions(
    setup: DiagnosisSetup, tick: Tick, scheme: int, n: int, tiles: list[Saved], series: list[list[Saved]]
) -> Value:
    analysis = setup.analyses[scheme]
    spills, inside = _spills(setup, analysis, n, series), _whole_map(setup, tiles, n, "inside")
    names = (f"F_q_{analysis.pv_closures[0].name}", "S_q")

    def samples() -> Iterator[Array]:
        for planes in level_snapshots(spills, setup.layouts[n].shape, names):
            tick(0.5)
            yield planes.reshape(2, -1)

    return conditional_pdfs(samples, inside.ravel())


def spectra(
    setup: DiagnosisSetup, tick: Tick, scheme: int, n: int, tiles: list[Saved], series: list[list[Saved]]
) -> Value:
    """Time means, as (2 + closure, ring): kinetic energy, the diagnosed transfer, and each closure's."""
    analysis, layout = setup.analyses[scheme], setup.layouts[n]
    spills, area = _spills(setup, analysis, n, series), _whole_map(setup, tiles, n, "area")
    rings = Rings(layout.shape, _mean_spacing(setup, n), layout.wraps)
    forcings = [
        ("u", "v"),
        ("R_u", "R_v"),
        *((f"F_u_{c.name}", f"F_v_{c.name}") for c in analysis.momentum_closures),
    ]
    by_ring, direct = np.zeros((len(forcings), len(rings.wavenumber))), np.zeros(len(forcings))
    for at, names in enumerate(forcings):
        count = 0
        for planes in level_snapshots(spills, setup.layouts[n].shape, ("u", "v", *names)):
            tick(at / len(forcings))
            spectrum, mean = rings.cospectrum(planes[:2], planes[2:], area)
            if np.isfinite(mean):
                by_ring[at], direct[at], count = by_ring[at] + spectrum, direct[at] + mean, count + 1
        weight = (0.5 if at == 0 else 1.0) / count if count else np.nan
        by_ring[at], direct[at] = weight * by_ring[at], weight * direct[at]
    return {"wavenumber": rings.wavenumber, "by_ring": by_ring, "direct": direct}


def _mean_spacing(setup: DiagnosisSetup, n: int) -> tuple[float, float]:
    """From a few rows, the same for every level and tiling."""
    grid = setup.flow.grid
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 32).astype(int)).tolist()
    widths = (np.concatenate([plane[row : row + 1, :] for row in rows]) for plane in (grid.dy, grid.dx))
    dy, dx = (n * float(np.mean(values[values > 0], dtype=np.float64)) for values in widths)
    return dy, dx


def _spills(
    setup: DiagnosisSetup, analysis: SchemeAnalysis, n: int, series: list[list[Saved]]
) -> list[Spill]:
    tiles = zip(setup.passing.tiling.tiles, series, strict=True)
    return [Spill(analysis, n, tile, blocks) for tile, blocks in tiles if n in tile.owned]


def _whole_map(setup: DiagnosisSetup, tiles: list[Saved], n: int, key: str) -> Array:
    layout = setup.layouts[n]
    whole = np.empty(layout.shape, bool if key == "inside" else float)
    owned = (tile.owned[n] for tile in setup.passing.tiling.tiles if n in tile.owned)
    for boxes, part in zip(owned, (saved[str(n)] for saved in tiles if str(n) in saved), strict=True):
        whole[boxes.within(layout.whole)] = part[key].reshape(boxes.shape)
    return whole
