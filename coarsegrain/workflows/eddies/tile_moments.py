"""A tile's moments in time, as tasks compute them and pass them on."""

from collections.abc import Iterable, Mapping

import numpy as np

from coarsegrain.engine.job import Saved, Value
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.stats.covariance import Covariances, MeanTerms, batches
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile

FieldSets = Mapping[str, tuple[str, ...]]


def average(inputs: Inputs, here: LevelTile, sets: FieldSets, snapshots: Iterable[tuple[int, Maps]]) -> Value:
    """The moments of each named set of fields, over some snapshots."""
    found = {
        name: Covariances.empty(fields, _terms(inputs, name), here.shape, _is_means_only(name))
        for name, fields in sets.items()
    }
    for batch in batches(snapshots):
        for moments in found.values():
            moments.add(batch)
    return {name: moments.arrays for name, moments in found.items()}


def merged(
    inputs: Inputs, here: LevelTile, name: str, sets: FieldSets, pieces: Iterable[Value]
) -> Covariances:
    """One set's moments over all these results of `average`, with no samples on land."""
    each = (Covariances(sets[name], _terms(inputs, name), dict(piece[name])) for piece in pieces)
    total = next(each)
    for moments in each:
        total.merge(moments)
    total.forget(~here.wet)
    return total


class TileMoments:
    """The moments of the first pass, by set of fields: of the whole record, or without one block of time.

    `saved` is the value of the task `passes.merge`.
    """

    def __init__(self, inputs: Inputs, here: LevelTile, saved: Saved, without: int | None = None) -> None:
        self.inputs, self.saved, self.without = inputs, saved, without
        self.sets = inputs.field_sets(here.level)
        self._loaded: dict[str, Covariances] = {}

    def __getitem__(self, name: str) -> Covariances:
        if name not in self._loaded:
            self._loaded[name] = self._load(self.saved["whole"], name)
            if self.without is not None:
                self._loaded[name].merge(-self.left_out(name))
        return self._loaded[name]

    def left_out(self, name: str) -> Covariances:
        """The moments of the block `without` alone."""
        return self._load(self.saved["blocks"][str(self.without)], name)

    def _load(self, saved: Saved, name: str) -> Covariances:
        return Covariances(self.sets[name], _terms(self.inputs, name), dict(saved[name]))


def _terms(inputs: Inputs, name: str) -> MeanTerms:
    terms = inputs.mean_terms
    return MeanTerms(np.zeros_like(terms.group)) if _is_means_only(name) else terms


def _is_means_only(name: str) -> bool:
    return name.startswith("mean_")
