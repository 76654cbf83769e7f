"""The keywords of the Python functions, for editors and type checkers.

Written from the declarations by `python -m coarsegrain.settings.reference`. Edit those, not this.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict


class SourceKeywords(TypedDict, total=False):
    depth: float | str | Iterable[float | str] | None
    level: int | str | Iterable[int] | None
    time: int | str | slice | range | None
    region: str | Mapping[str, Any] | None
    viscosity: float | str | None
    periodic: str | None
    group: str | Iterable[str] | None
    entry: str | Iterable[str] | None
    parameters: str | Mapping[str, Any] | None
    query: str | Mapping[str, Any] | None
    trust_catalog: bool | None
    storage_options: str | Mapping[str, Any] | None
    model: str | None
    variables: str | Mapping[str, Any] | None
    stagger: str | None
    components: str | None
    units: str | None
    coordinate_units: str | None
    spacing: float | str | Iterable[float] | None
    mask: str | None
    f0: float | str | None
    beta: float | str | None
    time_step: float | str | None


class OutputKeywords(TypedDict, total=False):
    overwrite: bool | None
    report: bool | None
    out_storage_options: str | Mapping[str, Any] | None
    scheduler: Any
    workers: int | None
    cluster: Any
    progress: bool | None


class RunKeywords(SourceKeywords, OutputKeywords, total=False):
    margin: float | str | None
    score_regions: str | os.PathLike[str] | Mapping[str, Any] | Any | None
    score_seasons: bool | None
    factors: int | str | Iterable[int] | None
    scheme: str | Iterable[str] | None
    filter_ratio: float | str | None
    weighting: str | None
    coast: str | None
    closure: str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | None
    min_cells: int | None
    tracers: str | Iterable[str] | None
    equation_of_state: str | None
    thermal_expansion: float | str | None
    haline_contraction: float | str | None
    coarse_viscosity: float | str | None
    rank: bool | None
    fields: bool | None
    split: bool | None
    transfers: bool | None


class CompareKeywords(TypedDict, total=False):
    labels: str | Iterable[str] | None
    regions: str | Iterable[str] | None
    overwrite: bool | None
    report: bool | None
    progress: bool | None
    out_storage_options: str | Mapping[str, Any] | None
    storage_options: str | Mapping[str, Any] | None


class EddiesKeywords(SourceKeywords, OutputKeywords, total=False):
    parts: str | Iterable[str] | None
    mean: str | None
    equation_of_state: str | None
    thermal_expansion: float | str | None
    haline_contraction: float | str | None
    gravity: float | str | None
    reference_density: float | str | None
    reduced_gravity: float | str | Iterable[float | str] | None
    filter_width: float | str | None
    min_stratification: float | str | None
    max_slope: float | str | None
    min_gradient: float | str | None


class CascadeKeywords(SourceKeywords, OutputKeywords, total=False):
    margin: float | str | None
    score_regions: str | os.PathLike[str] | Mapping[str, Any] | Any | None
    score_seasons: bool | None
    widths: float | str | Iterable[float | str] | None
    reference_density: float | str | None


class ImpulsesKeywords(OutputKeywords, total=False):
    points: int | None
    radius: float | str | None
    duration: float | str | None
    homogeneous: bool | None
    jet: bool | None
    time: int | str | slice | range | None
    storage_options: str | Mapping[str, Any] | None


class OnlineKeywords(OutputKeywords, total=False):
    closure: str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | None
    coefficient: float | str | Iterable[float | str] | None
    factors: int | str | Iterable[int] | None
    years: float | str | None
    spin_up: float | str | None
    members: int | None
    offline: str | os.PathLike[str] | None
    reference: str | os.PathLike[str] | None
    reference_from: float | str | None
    coarse_hyperviscosity: float | str | Iterable[float | str] | None
    coarse_viscosity: float | str | Iterable[float | str] | None
    coarse_smagorinsky: float | str | Iterable[float | str] | None
    coarse_time_step: float | str | None
