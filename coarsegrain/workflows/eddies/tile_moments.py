"""A tile's moments in time, as tasks compute them and pass them on."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from coarsegrain.engine.job import Saved, Value
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.stats.covariance import Covariances, MeanTerms, batches
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile

FieldSets = Mapping[str, tuple[str, ...]]


class RunningSets:
    """The moments of each named set of fields, as snapshots are added."""

    def __init__(self, inputs: Inputs, here: LevelTile, sets: FieldSets) -> None:
        self.moments = {
            name: Covariances.empty(fields, _terms(inputs, name), here.shape, _is_means_only(name))
            for name, fields in sets.items()
        }

    def add(self, snapshots: Iterable[tuple[int, Maps]]) -> None:
        for batch in batches(snapshots):
            for moments in self.moments.values():
                moments.add(batch)

    def value(self, names: Iterable[str]) -> Value:
        return {name: self.moments[name].arrays for name in names}

    def clear(self, names: Iterable[str]) -> None:
        """Start these sets afresh in the same memory, which is quicker than allocating more."""
        for name in names:
            for array in self.moments[name].arrays.values():
                array.fill(0.0)


def sets_by_block(inputs: Inputs, level: int) -> list[str]:
    """The sets whose moments are kept for each block of time, because an interval needs them."""
    needs = {"mean_state": "gm_redi", "q": "backscatter"}
    return [
        name for name in inputs.field_sets(level) if name != "w" and needs.get(name) in (None, *inputs.has)
    ]


def merged(
    inputs: Inputs, here: LevelTile, name: str, sets: FieldSets, pieces: Iterable[Value]
) -> Covariances:
    """One set's moments over all these values of `RunningSets`, with no samples on land."""
    each = (Covariances(sets[name], _terms(inputs, name), dict(piece[name])) for piece in pieces)
    total = next(each)
    for moments in each:
        total.merge(moments)
    if not here.wet.all():
        total.forget(~here.wet)
    return total


class TileMoments:
    """The moments of the first pass, by set of fields: of the whole record, or without one block of time.

    `saved` holds the value of the task `passes.merge`, and then those of any other tasks that hold the blocks.
    """

    def __init__(
        self, inputs: Inputs, here: LevelTile, saved: Sequence[Saved], without: int | None = None
    ) -> None:
        self.inputs, self.here, self.saved, self.without = inputs, here, saved, without
        self.sets = inputs.field_sets(here.level)
        self._loaded: dict[str, Covariances] = {}
        # The moments of the block `without`, for each set that was used.
        self.left_out: dict[str, Covariances] = {}

    def __getitem__(self, name: str) -> Covariances:
        if name not in self._loaded:
            whole = Covariances(
                self.sets[name], _terms(self.inputs, name), dict(self.saved[0]["whole"][name])
            )
            if self.without is not None:
                key = str(self.without)
                pieces = (one["blocks"][key] for one in self.saved if key in one.get("blocks", ()))
                self.left_out[name] = merged(self.inputs, self.here, name, self.sets, pieces)
                whole.merge(self.left_out[name], -1.0)
            self._loaded[name] = whole
        return self._loaded[name]


def _terms(inputs: Inputs, name: str) -> MeanTerms:
    terms = inputs.mean_terms
    return MeanTerms(np.zeros_like(terms.group)) if _is_means_only(name) else terms


def _is_means_only(name: str) -> bool:
    return name.startswith("mean_")
