"""A run's statistics. Sums over stretches of time add up to blocks, which give the scores and the figures."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coarsegrain.engine.reduction import total
from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.climate.spectra import SineRings, energy_budget, total_energy
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.tendency import face_velocities

BLOCKS = 6  # few and long, since the gyre remembers for years
LONGEST_WINDOW = 256  # snapshots, in the spectrum by frequency
SVERDRUP = 1e6
MOST_PROBES = 32  # along each side: the cells whose velocities are kept for the spectrum in time
# Histograms of any run share their bins: even in asinh(value/scale), over eight decades either side of zero.
SCALES = {"q": 1e-10, "u": 1e-6, "v": 1e-6, "kinetic_energy": 1e-6, "enstrophy": 1e-14}
BINS, SPAN = 256, 20.0

Arrays = dict[str, Array]


def bin_edges() -> Array:
    """The edges of the histograms' bins, as (quantity, edge)."""
    return np.outer(list(SCALES.values()), np.sinh(np.linspace(-SPAN, SPAN, BINS + 1)))


def histogram(values: Array, scale: float) -> Array:
    """The share of the values in each bin."""
    place = (np.arcsinh((values / scale).astype(np.float32)).ravel() + SPAN) * (BINS / (2 * SPAN))
    return np.bincount(place.clip(0, BINS - 1).astype(np.intp), minlength=BINS) / values.size


class FlowSums:
    """Sums over snapshots of ψ on a coarse grid, from a coarse run or from every n-th node of a fine one."""

    def __init__(self, settings: GyreSettings, stretching: Array) -> None:
        self.settings, self.stretching = settings, stretching
        self.rings = SineRings(settings.nodes, settings.spacing)
        self.sums: Arrays = {}
        self.probes: list[Array] = []
        self.last_q = np.zeros(0)

    def add(self, psi: Array) -> None:
        spacing = self.settings.spacing
        u, v = face_velocities(psi, spacing)
        zeta = (np.diff(v[:, 1:-1], axis=2) - np.diff(u[:, :, 1:-1], axis=1)) / spacing
        q = zeta + np.tensordot(self.stretching, psi[:, 1:-1, 1:-1], 1)  # without βy, which no run changes
        uc, vc = 0.5 * (u[:, :, 1:] + u[:, :, :-1]), 0.5 * (v[:, 1:] + v[:, :-1])
        energy = 0.5 * (uc**2 + vc**2)
        fields = {
            "q": q,
            "u": u[:, :, 1:-1],
            "v": v[:, 1:-1],
            "kinetic_energy": energy,
            "enstrophy": zeta**2 / 2,
        }
        transport = (psi[0] - psi[0, 0, 0]) * self.settings.layer_thickness[0] / SVERDRUP
        a, b, e = uc[0], vc[0], energy[0]
        sample = {
            "count": np.array(1),
            "transport": transport,
            "transport_squared": transport**2,
            "moments": np.array([a, b, a * a, a * b, b * b, a * e, b * e, e * e]),
            "histogram": np.array(
                [[histogram(one, SCALES[name]) for one in fields[name]] for name in SCALES]
            ),
            "spectrum": self.rings.kinetic_energy(psi),
        }
        self.sums = total([self.sums, sample])
        stride = -(-len(a) // MOST_PROBES)
        self.probes.append(
            np.array([a, b], np.float32)[:, stride // 2 :: stride, stride // 2 :: stride].ravel()
        )
        self.last_q = q[0]

    def series(self) -> Arrays:
        """The values that cannot be summed over time: the velocities at the probes, and the last q."""
        return {"probes": np.array(self.probes), "last_q": self.last_q}


class EnergySums:
    """Sums over snapshots of a model's energy, spectrum and budget, on its own grid."""

    def __init__(self, settings: GyreSettings) -> None:
        self.rings = SineRings(settings.nodes, settings.spacing)
        self.sums: Arrays = {}

    def add(self, gyre: Gyre) -> None:
        sample = {
            "count": np.array(1),
            "budget": energy_budget(gyre, self.rings),
            "energy": np.array(total_energy(gyre)),
            "spectrum": self.rings.kinetic_energy(gyre.psi),
        }
        self.sums = total([self.sums, sample])


class Climate(NamedTuple):
    """The statistics of one run on the coarse grid. The maps and sections are of the top layer."""

    count: Array  # type: ignore[assignment]  # (block): snapshots
    transport: Array  # (block, y, x): the mean of H₁(ψ − ψ_wall), in Sv
    transport_spread: Array  # (block, y, x): its standard deviation within the block
    histogram: Array  # (block, quantity, layer, bin): shares
    spectrum: Array  # (block, layer, ring): kinetic energy
    q: Array  # (y, x): the last snapshot's at the inner nodes, without βy
    eke_spread: Array  # (y, x) at centres: the standard deviation in time of ½|u′|²
    section_energy: Array  # (section, y): the mean of ½|u|²
    section_stress: Array  # (section, y): ∇·(mean of u′**u**′)
    frequency_spectrum: Array  # kinetic energy per unit of frequency


class Energetics(NamedTuple):
    """Time means on the model's own grid."""

    budget: Array  # (term, ring)
    energy: Array
    spectrum: Array  # (layer, ring)

    @classmethod
    def from_sums(cls, sums: Arrays) -> "Energetics":
        return cls(*(sums[name] / sums["count"] for name in cls._fields))


def sections(settings: GyreSettings) -> Array:
    """The distances from the western wall in Fig. 3 of Zanna et al. (2017), if the basin has room."""
    return np.minimum([120e3, 300e3], [settings.width / 5, settings.width / 2])


def climate(settings: GyreSettings, blocks: Sequence[Arrays], last_q: Array, by_frequency: Array) -> Climate:
    means = {name: np.array([block[name] / block["count"] for block in blocks]) for name in blocks[0]}
    whole = total(blocks)
    u, v, uu, uv, vv, ue, ve, ee = whole["moments"] / whole["count"]
    e = 0.5 * (uu + vv)
    uu, uv, vv = uu - u * u, uv - u * v, vv - v * v
    # ½|u′|² is ½|u|² − ū·u and a constant, so its variance follows from one pass.
    eke_variance = (ee - e * e) - 2 * (u * (ue - u * e) + v * (ve - v * e))
    eke_variance += u * u * uu + 2 * u * v * uv + v * v * vv
    stress = np.gradient(uu, settings.spacing, axis=1) + np.gradient(uv, settings.spacing, axis=0)
    centres = (np.arange(len(e)) + 0.5) * settings.spacing

    def cut(field: Array) -> Array:
        return np.array([np.interp(sections(settings), centres, row) for row in field]).T

    return Climate(
        np.array([block["count"] for block in blocks]),
        means["transport"],
        np.sqrt((means["transport_squared"] - means["transport"] ** 2).clip(0)),
        means["histogram"],
        means["spectrum"],
        last_q,
        np.sqrt(eke_variance.clip(0)),
        cut(e),
        cut(stress),
        by_frequency,
    )


def frequencies(window: int, interval: float) -> Array:
    return np.fft.rfftfreq(window, interval)[1:]


def frequency_spectrum(members: Iterable[Array], window: int, interval: float) -> Array:
    """Welch's estimate, averaged over the probes and the members. Each member is (time, component and probe)."""
    from scipy.signal import welch

    spectra = []
    for probes in members:
        options = {"nperseg": min(window, len(probes)), "nfft": window, "axis": 0}
        batches = np.array_split(probes, -(-probes.shape[1] // 128), axis=1)
        # The mean over u and v is the half in ½(u² + v²).
        power = sum(welch(batch, 1 / interval, **options)[1].sum(axis=1) for batch in batches)
        spectra.append(power / probes.shape[1])
    return np.mean(spectra, axis=0, dtype=float)[1:]
