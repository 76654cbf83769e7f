"""A scheme is a filter, a coarsening, a form of advection and a coast rule. `settings/schemes.py` lists them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.physics.filters.boxes import Boxes, Filter
from coarsegrain.physics.filters.means import BoxMeans, FaceMeans
from coarsegrain.physics.filters.smoothing import MaskedFilter, RunningMeans, gaussian_series
from coarsegrain.physics.fused import FusedSources, SweptSources
from coarsegrain.physics.gradients import Scale
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Metrics
from coarsegrain.physics.operators.staggered import StaggeredGrid
from coarsegrain.physics.snapshot import FineWindow
from coarsegrain.physics.sources import FORMS, Coarsener, Options
from coarsegrain.physics.thickness import NAMES, ThicknessWeightedForm
from coarsegrain.settings.schemes import SCHEME_TABLE

__all__ = ["SCHEMES", "Cost", "Options", "Scheme"]

FORCING_REACH = 3  # F_ζ is a third derivative of velocity
FINE_REACH = 2  # and the advection of ζ is a second


class Cost(NamedTuple):
    """For each fine cell, beyond what every scheme costs. These are rough fits to measurements, for planning."""

    bytes: float = 0.0
    nanoseconds: float = 0.0  # for a snapshot


class Scheme:
    """One of the schemes, at some factors. It is sent to the workers, so it holds no fields."""

    def __init__(self, name: str, factors: Iterable[int], options: Options) -> None:
        self.name, self.factors, self.options, self.entry = name, tuple(factors), options, SCHEME_TABLE[name]
        self.staggered, self.subsamples = self.entry.staggered, self.entry.coarsening != "sample"
        self.placing = FORMS[self.entry.advection].placing
        self.coast = options.coast if options.coast in self.entry.coasts else self.entry.coasts[0]
        self.series: dict[int, Array] = {}  # for each factor, the Chebyshev series of a polynomial filter
        if self.entry.has_filter_ratio:
            self.series = {n: gaussian_series(options.filter_ratio * n) for n in self.factors}
        elif self.entry.filter in ("gaussian", "taper"):
            self.series = _gcm_series(name, self.entry.filter, self.factors)

    def bind(self, fine: FineWindow, boxes: Mapping[int, Boxes]) -> Coarsener:
        """Set the scheme up on a window of the fine grid, for the boxes of each factor in it."""
        options, grid = self.options, fine.grid
        if self.staggered:
            return Coarsener(self.viscosities, self.scale, *self._on_faces(fine, boxes))
        land = fine.land if self.coast == "wet" else None
        if land is not None:
            grid = CentredGrid(grid.dx, grid.dy, grid.area, grid.coriolis, land)
        means = BoxMeans(grid, boxes, land) if self.subsamples else RunningMeans(grid, boxes, self.series)
        kind: Any = SweptSources if self.subsamples else FusedSources
        form, fused = FORMS[self.entry.advection](grid, options), None if options.terms else kind(grid, means)
        return Coarsener(self.viscosities, self.scale, form, means, fused=fused)

    def _on_faces(self, fine: FineWindow, boxes: Mapping[int, Boxes]) -> tuple[Any, FaceMeans, Filter | None]:
        """The form of advection, the coarsening and any filter of a scheme on a C-grid."""
        options = self.options
        form: Callable[..., Any] = FORMS[self.entry.advection]
        metrics = Metrics(fine.grid, fine.land, fine.face_metrics)
        dry = 0.0 if self.coast == "wet" else np.nan
        if not self.entry.filter:
            grid = StaggeredGrid(metrics, dry, fine.sea)
            return (
                form(grid, options),
                FaceMeans(grid.metrics if [*boxes] == [1] else metrics, boxes, dry),
                None,
            )
        # An open edge stops the filter as a coast does, so the values near it are dropped.
        grid = StaggeredGrid(metrics.with_land(np.pad(~fine.wet, 1, constant_values=True)), dry)
        means = FaceMeans(metrics, boxes, dry, open_whole=False)
        means.drop_beside_open_edges(metrics, grid.metrics, options.filter_ratio)
        if options.weighting == "thickness":
            form = partial(ThicknessWeightedForm, means=means)
        return form(grid, options), means, MaskedFilter(grid, {n: self.series[n] for n in boxes})

    def halo(self, factor: int, reach: int) -> int:
        """The fine cells needed beyond a box, for closures whose own derivatives reach so many cells."""
        spacing = factor if self.subsamples else 1
        return spacing * (FORCING_REACH + reach) + FINE_REACH + len(self.series.get(factor, ()))

    def scale(self, factor: int) -> Scale:
        if not self.subsamples:
            return Scale(factor, float(factor), factor)
        return Scale(factor, max(self.options.filter_ratio, 1.0) if self.entry.filter else 1.0)

    def cost(self, closures: int) -> Cost:
        count, wet, closure_cells = len(self.factors), self.coast == "wet", closures * self.boxes_per_cell
        steps = [len(series) for series in self.series.values()]
        if not self.subsamples:
            return Cost(900 + 16 * count, count * (90 + 20 * closures) + 12 * sum(steps))
        if not self.staggered:
            return Cost(160 * wet, 10 * wet)
        if not self.entry.filter:
            return Cost(600 + 200 * wet, 300 + 150 * closure_cells)
        scalars = len(self.options.tracers) + 2 * self.options.potential_vorticity
        weights = 5 * (self.options.weighting == "thickness")  # planes to filter
        filtering = (7 + 3 * scalars + weights) * (0.5 * max(steps) + 0.2 * sum(steps) + 2 * count)
        size = 450 + 20 * weights + 8 * (5 + scalars + weights) * count
        return Cost(size, 40 + filtering + 60 * closure_cells)

    def assumptions(self) -> Iterator[str]:
        """Sentences for the user, on what this scheme alone takes for granted."""
        if self.options.weighting == "thickness":
            yield (
                "Filters, means and scores are weighted by thickness, and a closure's forcing is ∇·(hT)/h. The sources "
                "leave out form stress, which is the eddies' pressure on the layer's interfaces."
            )
        if self.entry.has_filter_ratio and not self.options.filter_ratio:
            yield (
                f"Under {self.name} a filter ratio of 0 means no filter, so the eddy sources are zero and the scores "
                "mean nothing. Use it to evaluate a closure, with --fields."
            )
        elif self.entry.has_filter_ratio:
            yield (
                f"Under {self.name} the filter is {self.options.filter_ratio:g} coarse cells wide. Fitted "
                "coefficients grow with that width; set it with --filter-ratio. The sources are advective only, and "
                "there are no values within the filter's width, or a closure's reach, of an open edge."
            )

    @property
    def inputs(self) -> tuple[str, ...]:
        """The fields that the options read besides the flow, as far as the input has them."""
        weights = NAMES.values() if self.options.weighting == "thickness" else ()
        return tuple(dict.fromkeys((*self.options.tracers, *self.options.carried, *weights)))

    @property
    def viscosities(self) -> dict[int, float]:
        """ν_c for each factor. Unless it is set, it grows as the spacing of the derivatives."""
        fine, chosen = self.options.viscosity, self.options.coarse_viscosity
        return {n: fine * (n if self.subsamples else 1) if chosen is None else chosen for n in self.factors}

    @property
    def boxes_per_cell(self) -> float:
        """The coarse cells of all factors, for each fine cell."""
        return sum(1 / n**2 for n in self.factors)


SCHEMES = {name: partial(Scheme, name) for name in SCHEME_TABLE}


def _gcm_series(name: str, shape: str, factors: tuple[int, ...]) -> dict[int, Array]:
    """gcm-filters' series for a scale of n cells. They travel with the scheme, so workers need no copy of it."""
    try:
        import gcm_filters
    except ImportError:
        raise InputError(
            f"The scheme {name} needs gcm-filters. Run: pip install 'coarsegrain[filters]'"
        ) from None
    kind = {"filter_shape": gcm_filters.FilterShape[shape.upper()], "grid_type": gcm_filters.GridType.REGULAR}
    return {n: np.array(gcm_filters.Filter(filter_scale=n, dx_min=1, **kind).filter_spec.p) for n in factors}
