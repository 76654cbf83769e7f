"""The Zarr store of a simulation: the model's state on a C-grid. Readers only ever see whole snapshots."""

import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from coarsegrain.engine.output.lock import locked
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io import store
from coarsegrain.io.location import PARTIAL, Location
from coarsegrain.io.store import Group, NewArray
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.tendency import face_velocities, potential_vorticity
from coarsegrain.physics.operators.metrics import at_centres
from coarsegrain.version import __version__

SOURCE = "coarsegrain-qg"
FORMAT_VERSION = 1
# A group of its own, since Zarr warns of any other entry that it finds in a store.
RESTART = "restart"
RESTART_FILES = {"zarr.json", "lock", "lease", "state.npz", "state.partial"}

# name: (horizontal dimensions, units, long name)
VARIABLES = {
    "u": (("y", "x_face"), "m s-1", "eastward velocity"),
    "v": (("y_face", "x"), "m s-1", "northward velocity"),
    "psi": (("y_face", "x_face"), "m2 s-1", "streamfunction"),
    "q": (("y", "x"), "s-1", "quasi-geostrophic potential vorticity, with beta (y - y0)"),
    "pressure": (("y", "x"), "m2 s-2", "pressure over density"),
    "q_forcing": (("y", "x"), "s-2", "tendency of q from the wind and any closure"),
    "q_dissipation": (("y", "x"), "s-2", "tendency of q from viscosity and bottom drag"),
}
STANDARD_NAMES = {"u": "sea_water_x_velocity", "v": "sea_water_y_velocity"}


def snapshot(gyre: Gyre) -> dict[str, Array]:
    psi = gyre.psi
    return dict(zip("uv", face_velocities(psi, gyre.settings.spacing), strict=True)) | {
        "psi": psi,
        "q": _to_centres(potential_vorticity(psi, gyre.basin)),
        "pressure": gyre.settings.f0 * _to_centres(psi),
        "q_forcing": _to_centres(gyre.forcing()),
        "q_dissipation": _to_centres(gyre.dissipation()),
    }


def _to_centres(nodes: Array) -> Array:
    return np.array([at_centres(layer) for layer in nodes])


def coordinates(settings: GyreSettings) -> dict[str, tuple[str, Array, dict[str, Any]]]:
    """The coordinates other than time, as {name: (dimension, values, attributes)}."""
    faces = np.arange(settings.nodes) * settings.spacing
    thickness = np.array(settings.layer_thickness)
    depth = {"units": "m", "standard_name": "depth", "positive": "down", "long_name": "depth of mid-layer"}
    found: dict[str, tuple[str, Array, dict[str, Any]]] = {
        "layer": ("layer", np.arange(len(thickness)), {"long_name": "layer, from the top", "axis": "Z"}),
        "depth": ("layer", np.cumsum(thickness) - thickness / 2, depth),
        "thickness": ("layer", thickness, {"units": "m", "long_name": "layer thickness at rest"}),
    }
    for name, wall in (("x", "western"), ("y", "southern")):
        attrs = {"units": "m", "axis": name.upper(), "long_name": f"distance from the {wall} wall"}
        found[name] = (name, faces[:-1] + settings.spacing / 2, attrs)
        found[f"{name}_face"] = (f"{name}_face", faces, attrs | {"c_grid_axis_shift": -0.5})
    return found


def attributes(settings: GyreSettings) -> dict[str, Any]:
    configuration = settings.model_dump(mode="json")
    physics = ("viscosity", "f0", "beta", "reduced_gravity", "layer_thickness", "time_step")
    return {
        "Conventions": "CF-1.11",
        "title": "Quasi-geostrophic double gyre",
        "source": SOURCE,
        "format_version": FORMAT_VERSION,
        "coarsegrain_version": __version__,
        **{name: configuration[name] for name in physics},
        "y0": settings.width / 2,
        "configuration": configuration,
    }


def simulation_attrs(location: Location) -> dict[str, Any]:
    """The attributes of a simulation's store. They are empty if it is missing, damaged or something else."""
    try:
        attrs = dict(store.read_metadata(location)["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
    return attrs if attrs.get("source") == SOURCE and isinstance(attrs.get("configuration"), dict) else {}


@contextmanager
def claim(out: str | os.PathLike[str]) -> Iterator["SimulationStore"]:
    """Lock and yield the store at `out`, which must be new or written by this model."""
    name = os.fspath(out).removeprefix("file://")
    if "://" in name:
        raise InputError("A simulation needs a store on a local disk, not a URL. Write it there and copy it.")
    output = SimulationStore(Path(name).expanduser().absolute())
    if not output.is_ours():
        raise InputError(
            f"{output.path} exists and is not the store of a simulation, so it is never overwritten. "
            "Choose another --out."
        )
    with ExitStack() as stack:
        try:
            (output.path / RESTART).mkdir(parents=True, exist_ok=True)
            output.check_lock = stack.enter_context(locked(output.location / RESTART, output.location))
        except (PermissionError, NotADirectoryError) as error:
            raise InputError(
                f"Cannot write to {output.path}: {error.strerror}. Choose another --out."
            ) from None
        yield output


class SimulationStore:
    def __init__(self, path: Path) -> None:
        self.path, self.location = path, Location.of(path)
        self.state_file = path / RESTART / "state.npz"
        self.check_lock: Callable[[], None] = lambda: None

    def is_ours(self) -> bool:
        if not self.path.is_dir():
            return not self.path.exists()
        if self.attrs():
            return True
        # Empty, or a run was killed before it could sign the store.
        return all(
            (entry.name == RESTART and entry.is_dir() and set(os.listdir(entry)) <= RESTART_FILES)
            or entry.match(f".*{PARTIAL}")
            or entry.match("zarr.*.partial")
            for entry in self.path.iterdir()
        )

    def attrs(self) -> dict[str, Any]:
        return simulation_attrs(self.location)

    def count(self) -> int:
        """How many snapshots a reader sees."""
        if not self.attrs():
            return 0
        if shown := store.read_metadata(self.location).get("consolidated_metadata"):
            return int(shown["metadata"].get("time", {"shape": [0]})["shape"][0])
        # Time grows last, so every other array is at least this long.
        time = self.location / "time"
        return int(store.read_metadata(time)["shape"][0]) if (time / "zarr.json").exists() else 0

    def create(self, settings: GyreSettings) -> None:
        """Replace any earlier record with an empty one. Other files in the folder are kept."""
        record = _empty_record(settings)
        self.state_file.unlink(missing_ok=True)
        # Readers are shown an empty store while the arrays are replaced.
        store.create(self.location, {"": Group({}, attrs=record.attrs)})
        for name in (*record.coords, *record.variables):
            (self.location / name).remove()
        store.create(self.location, {"": record, RESTART: Group({})})

    def describe(self, settings: GyreSettings, complete: bool) -> None:
        store.update_attrs(self.location, attributes(settings) | {"complete": complete})

    def append(self, index: int, day: float, fields: Mapping[str, Array]) -> None:
        self.check_lock()
        store.append(self.location, index, {**fields, "time": np.array(day)})

    def save_state(self, gyre: Gyre) -> None:
        self.check_lock()
        partial = self.state_file.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, **gyre.state())  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.state_file)

    def load_state(self, gyre: Gyre) -> None:
        try:
            with self.state_file.open("rb") as file, np.load(file, allow_pickle=False) as state:
                gyre.restore(state)
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
            raise InputError(
                f"{self.state_file} is damaged. Delete that file: the run then repeats from day 0 "
                "and keeps its snapshots."
            ) from None


def _empty_record(settings: GyreSettings) -> Group:
    coords = {
        name: NewArray.of(dimension, values, **attrs)
        for name, (dimension, values, attrs) in coordinates(settings).items()
    }
    attrs = {"units": "days", "axis": "T", "long_name": "time since the start of the run"}
    coords["time"] = NewArray(("time",), (0,), (4096,), attrs=attrs)
    variables = {}
    for name, (dimensions, units, long_name) in VARIABLES.items():
        layers, *plane = (coords[dimension].shape[0] for dimension in ("layer", *dimensions))
        attrs = {"units": units, "long_name": long_name}
        if name in STANDARD_NAMES:
            attrs["standard_name"] = STANDARD_NAMES[name]
        dims = ("time", "layer", *dimensions)
        variables[name] = NewArray(dims, (0, layers, *plane), (1, 1, *plane), "float32", attrs, shuffled=True)
    return Group(variables, coords, attributes(settings) | {"complete": False})
