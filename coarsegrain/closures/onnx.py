"""A network in an ONNX file, as a closure function whose inputs and outputs are matched by name."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coarsegrain.closures.declaration import Declaration
from coarsegrain.closures.network import read_file
from coarsegrain.errors import InputError, nearest
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import FIELDS, Gradients

MAX_BYTES = 200e6
_ALIASES = {"vorticity": "zeta"}  # its name in fields.zarr, from which networks are trained
_DTYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}
_READERS = {"reach": int, "output": str.lower, "published": float}


@dataclass(frozen=True)
class OnnxNetwork:
    """It is sent to the workers with its file's bytes, and each starts a session of its own."""

    content: bytes
    reach: int = 0  # an output is NaN within so many cells of a NaN input

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.content, self.reach)

    @cached_property
    def session(self) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1  # the run has its own workers
        options.log_severity_level = 4  # failures are reported as exceptions
        return onnxruntime.InferenceSession(self.content, options, providers=["CPUExecutionProvider"])

    def __call__(self, g: Gradients) -> dict[str, Array]:
        from scipy.ndimage import maximum_filter

        shape, feeds = g.zeta.shape, {}
        missing = np.zeros(shape, bool)
        # Operators such as Relu may turn NaN into a number, so missing values are tracked outside the network.
        for port in self.session.get_inputs():
            values = np.broadcast_to(getattr(g, _ALIASES.get(port.name, port.name)), shape)
            gaps = np.isnan(values)
            missing |= gaps
            values = np.where(gaps, 0, values).astype(_DTYPES[port.type])
            feeds[port.name] = values.reshape(_layout(port.shape, shape))
        spoiled = maximum_filter(missing, 2 * self.reach + 1) if missing.any() else missing
        outputs = zip(self.session.get_outputs(), self.session.run(None, feeds), strict=True)
        return {port.name: np.where(spoiled, np.nan, _as_map(port.name, a, shape)) for port, a in outputs}


def _layout(axes: list[Any], shape: tuple[int, ...]) -> list[int]:
    """The last two dynamic axes are y and x. A single dynamic axis is a list of cells. Other axes have length 1."""
    dynamic = [at for at, size in enumerate(axes) if not isinstance(size, int)][-2:]
    sizes = dict(zip(dynamic, shape if len(dynamic) == 2 else [shape[0] * shape[1]], strict=True))
    return [sizes.get(at, 1) for at in range(len(axes))]


def _as_map(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """An output as (y, x). Convolutions without padding return a smaller map, which gets a border of NaN."""
    plane = np.squeeze(values)
    if plane.shape == (shape[0] * shape[1],) or (min(shape) == 1 and plane.size == shape[0] * shape[1]):
        return plane.reshape(shape)
    if not plane.size:
        return np.full(shape, np.nan)
    lost = np.subtract(shape, plane.shape) if plane.ndim == 2 else np.array([-1])
    if (lost < 0).any() or (lost % 2).any():
        raise ValueError(f"its output '{name}' has the shape {values.shape} for a map of {shape} cells")
    return np.pad(plane, [(cells // 2,) for cells in lost], constant_values=np.nan)


def read_onnx(path: str, options: Mapping[str, str]) -> tuple[OnnxNetwork, Declaration]:
    """The network, and what is declared in its metadata or by `options`, which take precedence."""
    try:
        import onnx
        import onnxruntime  # noqa: F401
    except ImportError:
        raise InputError(
            f"Reading '{path}' needs onnxruntime. Install coarsegrain with the extra 'onnx'."
        ) from None
    network = OnnxNetwork(read_file(path, "ONNX", MAX_BYTES))
    try:
        model = onnx.load_model_from_string(network.content)
        _refuse_unsafe_parts(path, model)
        ports = network.session.get_inputs()
    except InputError:
        raise
    except Exception as error:  # protobuf and onnxruntime have many exception classes of their own
        cause = str(error).strip().partition("\n")[0][:300]
        raise InputError(f"'{path}' is not a valid ONNX file ({cause}). Export the network again.") from None
    for port in ports:
        _validate_input(path, port)
    metadata = {entry.key: entry.value for entry in model.metadata_props if entry.key in _READERS}
    return network, _declaration(path, metadata | dict(options))


def _messages(message: Any) -> Iterator[Any]:
    """A protobuf message and all those inside it: subgraphs, functions, attributes and tensors."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _messages(inner)


def _refuse_unsafe_parts(path: str, model: Any) -> None:
    for part in _messages(model):
        if getattr(part, "external_data", None) or getattr(part, "data_location", 0):
            raise InputError(
                f"'{path}' refers to other files for its weights. Save it as one file, for example with "
                "torch.onnx.export(..., external_data=False)."
            )
        if getattr(part, "op_type", None) in ("Loop", "EPContext"):
            raise InputError(
                f"'{path}' uses the operator {part.op_type}, which may run without end or load other files. "
                "Export the network without it."
            )


def _validate_input(path: str, port: Any) -> None:
    if port.name not in (known := [*FIELDS, *_ALIASES]):
        raise InputError(
            f"'{path}' has an input named '{port.name}', which is not a field of the coarse flow. Export the "
            f"network with one input for each field. {nearest(port.name, known)}"
        )
    fixed = [size for size in port.shape if isinstance(size, int)]
    if port.type not in _DTYPES or len(fixed) == len(port.shape) or any(size != 1 for size in fixed):
        raise InputError(
            f"The input '{port.name}' of '{path}' is a {port.type} of shape {port.shape}. Export it as float32 or "
            "float64, with dynamic y and x axes, and with any other axis of length 1."
        )


def _declaration(path: str, texts: Mapping[str, str]) -> Declaration:
    values: dict[str, Any] = {}
    for key, text in texts.items():
        if key not in _READERS:
            raise InputError(f"An ONNX closure has no option '{key}'. {nearest(key, _READERS)}")
        try:
            values[key] = _READERS[key](text.strip())  # type: ignore[operator]
        except ValueError:
            values[key] = text  # refused below, with the rule that it breaks
    return Declaration(at_centres=True, **values).validated(os.path.basename(path))
