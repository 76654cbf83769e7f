"""How near a coarse run comes to the fine one, with intervals and the fine run's own noise."""

from typing import NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.climate.spectra import kinetic_energy
from coarsegrain.models.qg.climate.statistics import SCALES, SVERDRUP, Arrays, Climate, bin_edges
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.stats import jackknife

ERRORS = ("mean_error", "variance_error")
FEATURES = ("subtropical_transport", "subpolar_transport", "jet_latitude")
LAYERED = (*SCALES, "spectrum")


class Pooled(NamedTuple):
    """The statistics of several blocks of a run, taken together."""

    transport: Array
    variance: Array
    eke: Array
    cumulative: Array  # (quantity, layer, edge)
    spectrum: Array  # (layer, ring), below two thirds of the Nyquist wavenumber


def pooled(run: Climate, blocks: Array, settings: GyreSettings) -> Pooled:
    def mean(values: Array) -> Array:
        return np.average(values[blocks], axis=0, weights=run.count[blocks])

    transport, spectrum = mean(run.transport), mean(run.spectrum)
    variance = mean(run.transport_spread**2 + (run.transport - transport) ** 2)
    psi = transport * SVERDRUP / settings.layer_thickness[0]
    eke = spectrum[0].sum() - kinetic_energy(psi, settings.spacing)
    cumulative = np.pad(mean(run.histogram).cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))
    rings = np.arange(1, spectrum.shape[1] + 1)
    return Pooled(transport, variance, eke, cumulative, spectrum[:, 3 * rings < 2 * (settings.nodes - 1)])


def wasserstein(first: Array, second: Array) -> Array:
    """∫|F − G| dx, from cumulative distributions at the bins' edges."""
    return np.trapezoid(np.abs(first - second), bin_edges()[:, None], axis=-1)


def distances(run: Pooled, fine: Pooled) -> Arrays:
    return {
        "mean_error": _rms(run.transport - fine.transport),
        "variance_error": _rms(run.variance - fine.variance),
        **dict(zip(SCALES, wasserstein(run.cumulative, fine.cumulative), strict=True)),
        "spectrum": _rms(run.spectrum - fine.spectrum, axis=1),
    }


def features(run: Pooled, spacing: float) -> Arrays:
    values = (run.transport.max(), run.transport.min(), separation(run.transport[:, 1]) * spacing)
    return dict(zip(FEATURES, map(np.asarray, values), strict=True))


def separation(beside_wall: Array) -> float:
    """The row at which the flow along the western wall reverses; if several, the one that divides the two gyres."""
    row = int(np.abs(2 * beside_wall.cumsum() - beside_wall.sum()).argmax())  # the south less the north
    if row + 1 == len(beside_wall) or beside_wall[row] * beside_wall[row + 1] >= 0:
        return np.nan
    return float(row + beside_wall[row] / (beside_wall[row] - beside_wall[row + 1]))


def estimates(run: Pooled, control: Pooled | None, fine: Pooled, spacing: float) -> Arrays:
    own = distances(run, fine)
    scores = {"mean_error": own["mean_error"], "eke_ratio": run.eke / fine.eke}
    scores |= {"variance_error": own["variance_error"], **features(run, spacing)}
    scores["eke_gain"] = (
        energy_error(control, fine) - energy_error(run, fine) if control else np.array(np.nan)
    )
    return scores | {name: 1 - share for name, share in _shares(own, control, fine).items()}


def energy_error(run: Pooled, fine: Pooled) -> Array:
    """Half and twice the fine run's eddy energy are equally wrong."""
    return np.abs(np.log(run.eke / fine.eke))


def scores(run: Climate, control: Climate | None, fine: Climate, settings: GyreSettings) -> Arrays:
    """Each score, with `_low` and `_high`. The jackknife leaves the same block out of all three runs."""
    blocks = np.arange(len(fine.count))
    with np.errstate(divide="ignore", invalid="ignore"):
        trials = [
            estimates(
                pooled(run, kept, settings),
                control and pooled(control, kept, settings),
                pooled(fine, kept, settings),
                settings.spacing,
            )
            for kept in (blocks, *(np.delete(blocks, block) for block in blocks))
        ]
        found: Arrays = {}
        for name, value in trials[0].items():
            low, high = jackknife.interval(np.array([trial[name] for trial in trials]))
            low = np.maximum(low, 0) if name in (*ERRORS, "eke_ratio") else low
            high = np.minimum(high, 1) if name.startswith("similarity") else high
            found |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return found


def yardsticks(control: Climate | None, fine: Climate, settings: GyreSettings) -> Arrays:
    """The fine run's own scores (`_reference`), and the score of one half of it against the other (`_noise`)."""
    blocks = np.arange(len(fine.count))
    whole, first, second = (pooled(fine, some, settings) for some in (blocks, *np.array_split(blocks, 2)))
    own, before, after = (features(one, settings.spacing) for one in (whole, first, second))
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = distances(second, first)
        noise = {name: apart[name] for name in ERRORS} | {"eke_ratio": np.abs(second.eke / first.eke - 1)}
        noise |= {name: np.abs(after[name] - before[name]) for name in FEATURES}
        noise |= _shares(apart, control and pooled(control, blocks, settings), whole)
    return {f"{name}_noise": value for name, value in noise.items()} | {
        f"{name}_reference": value for name, value in own.items()
    }


def _shares(own: Arrays, control: Pooled | None, fine: Pooled) -> Arrays:
    """Each distance over the control run's. One minus this is the similarity of Ross et al. (2023)."""
    control_distances = distances(control, fine) if control else dict.fromkeys(own, np.array(np.nan))
    shares = {"similarity_mean_error": own["mean_error"] / control_distances["mean_error"]}
    for name in LAYERED:
        by_layer = own[name] / control_distances[name]
        shares |= {f"similarity_{name}": by_layer.mean(), f"similarity_{name}_by_layer": by_layer}
    return shares


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis))
