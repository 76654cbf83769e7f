"""Labelled sums that add, so that tiles, levels and blocks of time can be reduced in any order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """Several named sums over the same axes. `moments["slope"]` is one of them, as an array.

    Attributes:
        axes: The name of each axis of a sum.
        names: The name of each sum. If they are weighted, the sum of the weights is named "weight".
        values: The sums, which lie along an extra last axis.
    """

    axes: tuple[str, ...]
    names: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, axes: tuple[str, ...] = (), **sums: Any) -> "Moments":
        return cls(axes, tuple(sums), np.stack(np.broadcast_arrays(*sums.values()), axis=-1, dtype=float))

    @classmethod
    def stack(cls, parts: Sequence["Moments"], axis: str) -> "Moments":
        """Join like moments along a new last axis."""
        return cls((*parts[0].axes, axis), parts[0].names, np.stack([part.values for part in parts], axis=-2))

    def __getitem__(self, name: str) -> Array:
        return self.values[..., self.names.index(name)]

    def __add__(self, other: "Moments") -> "Moments":
        if (self.axes, self.names, self.values.shape) != (other.axes, other.names, other.values.shape):
            raise ValueError(
                f"Sums of {self.names} on {self.axes} do not match {other.names} on {other.axes}."
            )
        return replace(self, values=self.values + other.values)

    def select(self, **indices: int | slice | Sequence[int]) -> "Moments":
        """Index some axes by their names. An integer drops its axis."""
        axes, values = self.axes, self.values
        for axis, index in indices.items():
            values = values[(slice(None),) * axes.index(axis) + (index,)]
            axes = tuple(name for name in axes if name != axis) if isinstance(index, int) else axes
        return Moments(axes, self.names, values)

    def transpose(self, *axes: str) -> "Moments":
        """Put these axes first, in this order."""
        axes += tuple(axis for axis in self.axes if axis not in axes)
        return Moments(axes, self.names, self.values.transpose(*map(self.axes.index, axes), -1))

    def finalize(self) -> dict[str, Array]:
        """The weighted means, which are NaN where nothing was summed."""
        weight = np.where(self["weight"] > 0, self["weight"], np.nan)
        return {name: self[name] / weight for name in self.names if name != "weight"}

    def to_arrays(self) -> dict[str, Array]:
        """As a task returns it. The key holds the labels, so that such values add entry by entry."""
        return {f"{' '.join(self.axes)}:{' '.join(self.names)}": self.values}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Moments":
        ((key, values),) = arrays.items()
        axes, _, names = key.partition(":")
        return cls(tuple(axes.split()), tuple(names.split()), values)
