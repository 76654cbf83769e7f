"""Detect whether the input has changed. What cannot be checked for certain is never taken as unchanged."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array, Flow
from coarsegrain.io.formats.variable import SourceVariable, digest
from coarsegrain.io.location import Location, Unseen

_BLOCK = 2**23  # values read at once


@dataclass(frozen=True)
class Basis:
    """What a fingerprint is computed from: facts about the flow, and the variables read for each role."""

    facts: list[Any]
    used: Mapping[str, list[SourceVariable]]

    def digest(self, slowly: bool) -> tuple[str, bool]:
        """Hash the input as it is now, and say whether the hash is sure to change when the values do."""
        unseen: list[Unseen] = []

        def as_json(value: Any) -> Any:
            if not isinstance(value, Unseen):
                return str(value)
            return value.look() if slowly and value.look else unseen.append(value)

        total = hashlib.sha256()
        for fact in self.facts:
            total.update(json.dumps(fact, sort_keys=True, default=str).encode())
        for role, variables in sorted(self.used.items()):
            # Attributes decide the units, the sign and the meaning of a variable.
            described = ([v.stored.stamp(), v.dims, sorted(map(repr, v.attrs.items()))] for v in variables)
            stamps = [json.dumps(one, default=as_json) for one in described]
            total.update(json.dumps([role, variables[0].name, sorted(stamps)]).encode())
        return total.hexdigest()[:32], not unseen


@dataclass(frozen=True, eq=False, repr=False)
class Opening:
    """How a flow was opened, and the state of its input at that time."""

    sources: list[Any]  # paths, URLs and objects, as they were given
    folder: Location  # where relative paths start
    settings: Mapping[str, Any]
    repeated_axes: Mapping[str, tuple[str, ...]]  # for each included field, the axes that its variable lacks
    basis: Basis
    digest: str
    is_sure: bool  # True if the digest changes whenever the values do

    def has_changed(self) -> bool:
        return self.basis.digest(slowly=False)[0] != self.digest


def basis_of(flow: Flow, settings: Mapping[str, Any], used: Mapping[str, list[SourceVariable]]) -> Basis:
    """Only what is used counts, so a log or a result written beside the input does not change the fingerprint."""
    grid, levels = flow.grid, flow.levels
    facts = [
        settings,
        [flow.model, flow.stagger, grid.shape, grid.periodic, grid.origin, flow.viscosity, flow.constants],
        [levels.chosen, None if levels.depth is None else levels.depth.tolist()],
        [flow.times.values.tolist(), flow.times.attrs],
    ]
    facts += [repr(grid.seams)] if grid.seams else []
    return Basis(facts, used)


def for_a_run(flow: Flow, reads_other_levels: bool = False) -> Flow:
    """Give a flow that is up to date a fingerprint that is sure, whatever that costs, and drop its `opening`."""
    opening, flow = flow.opening, replace(flow, opening=None)
    if opening is None or opening.is_sure:
        return flow
    fingerprint, is_sure = opening.basis.digest(slowly=True)
    if is_sure:
        return replace(flow, fingerprint=fingerprint)
    total = hashlib.sha256(fingerprint.encode())
    for block in _contents(flow, range(flow.levels.count) if reads_other_levels else flow.levels.chosen):
        total.update(digest(block).encode())
    note = "Only its values can show whether the input has changed, so it is read once more to check."
    return replace(flow.noted([note]), fingerprint=total.hexdigest()[:32])


def _contents(flow: Flow, levels: Any) -> Iterator[Array]:
    grid, (ny, nx) = flow.grid, flow.grid.shape
    height = max(_BLOCK // nx, 1)
    planes = [grid.x, grid.y, grid.dx, grid.dy, grid.area, grid.coriolis, grid.deformation_radius]
    for start in range(0, ny + 1, height):
        for plane in (*planes, *(vars(grid.faces).values() if grid.faces else ())):
            if plane is not None and start < plane.shape[0]:
                yield plane[start : min(start + height, plane.shape[0]), :]
        for level in levels if start < ny else ():
            yield flow.mask.read(level, slice(start, min(start + height, ny)), slice(0, nx))
    if flow.levels.thickness is not None:
        yield flow.levels.thickness
    for name, field in sorted(flow.fields.items()):
        rows, columns = np.add(grid.shape, flow.overhang(name)).tolist()
        together = max(_BLOCK // (rows * columns), 1)
        times, bands = ([*range(0, n, step), n] for n, step in ((len(flow.times), together), (rows, height)))
        for when, level, band in product(pairwise(times), levels, pairwise(bands)):
            yield field.read(np.arange(*when), np.array([level]), slice(*band), slice(0, columns))
