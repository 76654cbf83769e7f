"""A network that gives a stress from the gradients on a stencil, read from a file in the layout of MOM6's MOM_ANN."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.netcdf import open_classic
from coarsegrain.io.location import Location

MOST_BYTES = 20e6
MOST_LAYERS = 11  # MOM6 names its matrices with one digit
MOST_UNITS = 1024
MOST_WEIGHTS = 1_000_000
STENCILS = {3 * side**2: side for side in (1, 3, 5, 7)}  # by the number of inputs
TOLERANCE = 1e-5  # of the self-test, as in MOM6
_CELLS_AT_ONCE = 2048  # so that the layers stay in the cache


@dataclass(frozen=True)
class Network:
    digest: str
    layers: tuple[tuple[Array, Array], ...] = field(compare=False)  # A as (outputs, inputs), and b
    inputs: tuple[Array, Array] = field(compare=False)  # means and norms
    outputs: tuple[Array, Array] = field(compare=False)
    file_name: str = field(default="", compare=False)

    @property
    def reach(self) -> int:
        return STENCILS[len(self.inputs[0])] // 2

    def __call__(self, x: Array) -> Array:
        """From (input, sample) to (output, sample)."""
        y = (x - self.inputs[0]) / self.inputs[1]
        for at, (matrix, bias) in enumerate(self.layers):
            y = matrix @ (np.maximum(y, 0) if at else y) + bias
        return y * self.outputs[1] + self.outputs[0]

    def stress(self, zeta: Array, shear: Array, stretch: Array) -> tuple[Array, Array, Array]:
        """(T_xy, T_xx, T_yy) = −s² y(x/s), as (a, b, c). x is the stencil of D, D̃ and ζ, and s = ‖x‖."""
        (ny, nx), reach = zeta.shape, self.reach
        planes = np.pad([shear, stretch, zeta], ((0, 0), (reach, reach), (reach, reach)), mode="edge")
        stencils = np.lib.stride_tricks.sliding_window_view(planes, (ny, nx), axis=(1, 2))
        out, step = np.empty((3, ny * nx)), max(1, _CELLS_AT_ONCE // nx)
        for row in range(0, ny, step):
            x = stencils[..., row : row + step, :].reshape(len(self.inputs[0]), -1)
            squared = np.einsum("ij,ij->j", x, x)
            out[:, row * nx : (row + step) * nx] = -squared * self(x / (np.sqrt(squared) + 1e-30))
        xy, xx, yy = out.reshape(3, ny, nx)
        return 0.5 * (xx + yy), 0.5 * (xx - yy), xy


class _MalformedError(Exception):
    pass


def read_file(path: str, kind: str, most_bytes: float) -> bytes:
    """The content of a local file that holds a network. `kind` names its format, for the messages."""
    if not os.path.isfile(path):
        raise InputError(f"There is no {kind} file '{path}'. Give the path of a local file.")
    if (size := os.path.getsize(path)) > most_bytes:
        raise InputError(
            f"'{path}' has {size / 1e6:.0f} MB, and the limit for {kind} files is {most_bytes / 1e6:.0f} MB. "
            "Check that it is the right file."
        )
    with Location.of(path).reading(), open(path, "rb") as file:
        return file.read()


def read_network(path: str) -> Network:
    """Shapes are checked before values are read, and any `x_test` must give its `y_test`."""
    import netCDF4

    if read_file(path, "weights", MOST_BYTES).startswith(b"CDF"):
        open_classic(Location.of(path))  # refuses a truncated file, whose missing end netCDF4 reads as zeros
    try:
        with netCDF4.Dataset(os.path.abspath(path)) as file:
            return replace(_network(file.variables), file_name=os.path.basename(path))
    except (_MalformedError, OSError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"'{path}' is not a network in MOM6's layout: {error}. The layout is in the docs, under Closures."
        ) from error


def _network(variables: Any) -> Network:
    def read(name: str, shape: tuple[int, ...], default: float | None = None) -> Array:
        if name not in variables:
            if default is None:
                raise _MalformedError(f"it has no variable {name}")
            return np.full(shape, default)
        if (found := variables[name].shape or (1,)) != shape:
            raise _MalformedError(f"{name} has the shape {found}, not {shape}")
        values: Array = np.ma.filled(np.ma.asarray(variables[name][...], float), np.nan).reshape(shape)
        if not np.isfinite(values).all():
            raise _MalformedError(f"{name} has values that are missing or not finite")
        return values

    def column(name: str, size: int, default: float | None = None) -> Array:
        return read(name, (size,), default)[:, None]

    if (count := read("num_layers", (1,))[0]) not in range(2, MOST_LAYERS + 1):
        raise _MalformedError(f"num_layers is {count:g}, not from 2 to {MOST_LAYERS}")
    sizes = [int(size) for size in read("layer_sizes", (int(count),))]
    shown = "-".join(map(str, sizes))
    if sizes[0] not in STENCILS or sizes[-1] != 3:
        inputs = ", ".join(map(str, STENCILS))
        raise _MalformedError(
            f"its layers are {shown}, but a stress needs 3 outputs and one of {inputs} inputs"
        )
    if min(sizes) < 1 or max(sizes) > MOST_UNITS or sum(m * n for m, n in pairwise(sizes)) > MOST_WEIGHTS:
        raise _MalformedError(
            f"its layers are {shown}, but the limits are 1 to {MOST_UNITS} units a layer and {MOST_WEIGHTS} weights"
        )
    layers = tuple(
        (read(f"A{at}", shape).T.copy(), column(f"b{at}", shape[1]))
        for at, shape in enumerate(pairwise(sizes))
    )
    scales = [
        (column(f"{end}_means", size, 0.0), column(f"{end}_norms", size, 1.0))
        for end, size in (("input", sizes[0]), ("output", 3))
    ]
    if not scales[0][1].all():
        raise _MalformedError("input_norms holds a zero")
    digest = hashlib.sha256(b"".join(a.astype("<f8").tobytes() for two in (*layers, *scales) for a in two))
    network = Network(digest.hexdigest()[:12], layers, scales[0], scales[1])
    if "x_test" in variables or "y_test" in variables:
        found, expected = network(column("x_test", sizes[0])), column("y_test", 3)
        if not np.abs(found - expected).max() <= TOLERANCE * np.abs(expected).max():
            raise _MalformedError(
                f"it fails its own test, since x_test gives {found.ravel()} and y_test is {expected.ravel()}"
            )
    return network
