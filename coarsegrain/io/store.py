"""Write and open the Zarr stores.

A run makes hundreds of small arrays, and the zarr library spends milliseconds on each (see
benchmarks/libraries.py). So the few parts of Zarr version 3 that we need are written here. Reading is left to zarr.
"""

import itertools
import json
import os
import posixpath
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numcodecs
import numpy as np

from coarsegrain.errors import InputError, RunError, without_secrets
from coarsegrain.grid.flow import Array
from coarsegrain.io.location import Location
from coarsegrain.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_ZSTD_LEVEL = -1  # five times as fast as level 1, which would save only a twentieth on full-precision values
_ZSTD = {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": True}}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_REQUESTS = 32
Files = Iterator[tuple[str, bytes]]
Nodes = dict[str, dict[str, Any]]  # the metadata of each group and array, by its path


@dataclass(frozen=True, eq=False)
class NewArray:
    """An array in a store. Without `values`, tasks fill it later through `write`."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    attrs: Mapping[str, Any] = field(default_factory=dict)
    values: Array | None = None
    shuffled: bool = False  # compress like bytes together, which suits large smooth fields
    sharded: bool = False  # all the chunks of one level share a file, so that a large result has few

    @classmethod
    def of(cls, dims: str | tuple[str, ...], values: Any, **attrs: Any) -> "NewArray":
        array = np.asarray(values)
        dtype = "string" if array.dtype.kind in "UO" else array.dtype.name
        chunks = tuple(max(1, min(size, 1024) if array.ndim > 1 else size) for size in array.shape)
        return cls((dims,) if isinstance(dims, str) else dims, array.shape, chunks, dtype, attrs, array)


@dataclass(frozen=True, eq=False)
class Group:
    variables: Mapping[str, NewArray]
    coords: Mapping[str, NewArray] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def with_faces_apart(self) -> "Group":
        """The group as users see it: if it has several faces, they are a dimension and not stacked along y."""
        if "face" not in self.coords:
            return self
        count = self.coords["face"].shape[0]

        def apart(array: NewArray) -> NewArray:
            if array.dims[-2:] != ("y", "x") or "face" in array.dims:
                return array
            shape = (*array.shape[:-2], count, array.shape[-2] // count, array.shape[-1])
            old = array.chunks
            chunks = old and (*old[:-2], 1, min(old[-2], shape[-2]), old[-1])
            values = None if array.values is None else array.values.reshape(shape)
            return replace(
                array, dims=(*array.dims[:-2], "face", "y", "x"), shape=shape, chunks=chunks, values=values
            )

        variables, coords = (
            {name: apart(one) for name, one in own.items()} for own in (self.variables, self.coords)
        )
        return Group(variables, coords, self.attrs)


def create(store: Location, groups: Mapping[str, Group]) -> None:
    """Write a store's metadata and the values that are known. The group "" is the root.

    The root's metadata, which lists everything, appears last and whole.
    """
    groups = {path: group.with_faces_apart() for path, group in groups.items()}
    nodes = _nodes(groups)
    _put(store, _store_files(groups, nodes))
    _publish(store, _with_listing("", nodes))


def write(array: Location, start: tuple[int, ...], values: Array) -> dict[str, Array] | None:
    """Fill whole chunks of an array, from index `start`. Axes missing at the front of `values` have length one.

    The chunks of a sharded array are not written, but compressed and returned for `write_shard`.
    """
    metadata = read_metadata(array)
    values = values.reshape((1,) * (len(start) - values.ndim) + values.shape)
    if "face" in metadata["dimension_names"]:  # callers count rows through the stacked faces
        rows = metadata["shape"][-2]
        start = (*start[:-2], *divmod(start[-2], rows), start[-1])
        values = values.reshape(*values.shape[:-2], -1, min(rows, values.shape[-2]), values.shape[-1])
    if metadata["codecs"][0]["name"] != "sharding_indexed":
        _put(array, _chunk_files(metadata, start, values))
        return None
    files = dict(_chunk_files(_unsharded(metadata), start, values))
    places = [[*map(int, key.split(".")[1:]), len(content)] for key, content in files.items()]
    return {"chunks": np.array(places), "content": np.frombuffer(b"".join(files.values()), np.uint8)}


def write_shard(array: Location, pieces: Iterable[Mapping[str, Array]]) -> None:
    """Write one level of a sharded array, from all that `write` returned for it."""
    metadata, rest = read_metadata(array), iter(pieces)
    counts = np.floor_divide(_chunk_shape(metadata), _chunk_shape(_unsharded(metadata)))
    index, length, first = np.full((*counts, 2), 2**64 - 1, "<u8"), 0, next(rest)  # that number marks a gap
    with (array / ".".join(["c", *map(str, first["chunks"][0, :-1] // counts)])).create() as file:
        for piece in itertools.chain([first], rest):
            for *place, size in piece["chunks"].tolist():
                index[tuple(place % counts)], length = (length, size), length + size
            file.write(piece["content"].data)
        file.write(index.tobytes())


def count_files(groups: Mapping[str, Group]) -> int:
    """How many files a store of these groups has, once it is filled."""
    nodes = _nodes(groups).values()
    shapes = ((node["shape"], _chunk_shape(node)) for node in nodes if node["node_type"] == "array")
    return len(nodes) + sum(int(np.ceil(np.divide(*pair)).prod()) for pair in shapes)


def append(store: Location, index: int, records: Mapping[str, Array]) -> None:
    """Put a record at `index` of each of the root's named arrays, and end them there.

    However this is interrupted, readers see only whole records. The chunks are written first, beyond the
    end of the arrays. The arrays then grow, in order, and last the root's listing shows them all at once.
    """
    try:
        grown = {name: read_metadata(store / name) for name in records}
    except FileNotFoundError as error:
        raise _damaged(store, f"it lacks {error.filename}") from None
    for name, metadata in grown.items():
        metadata["shape"][0], values = index + 1, records[name][None]
        first = index - index % _chunk_shape(metadata)[0]
        if first < index:
            import zarr

            with reading(store):
                earlier = np.asarray(zarr.open_array(zarr_store(store / name), mode="r")[first:index])
            if np.isnan(earlier).any():
                raise _damaged(store, f"it lacks values of {name}")
            values = np.concatenate([earlier, values])
        for key, content in _chunk_files(metadata, (first, *[0] * (values.ndim - 1)), values):
            (store / name / key).write(content)
    for name, metadata in grown.items():
        _publish(store / name, metadata)
    root = read_metadata(store)
    if listing := root.get("consolidated_metadata"):
        listing["metadata"] |= grown
        _publish(store, root)


def update_attrs(store: Location, attrs: Mapping[str, Any]) -> None:
    root = read_metadata(store)
    _publish(store, root | {"attributes": root["attributes"] | dict(attrs)})


def read_metadata(node: Location) -> dict[str, Any]:
    path = f"{node.path}/zarr.json"
    content = Path(path).read_bytes() if node.is_local else node.fs.cat_file(path)
    with suppress(ValueError):
        if isinstance(metadata := json.loads(content), dict):
            return metadata
    raise _damaged(node, "its zarr.json is not valid")


def zarr_store(location: Location) -> Any:
    """For zarr to read. Given text, it would read that as a URL, by rules that differ between its releases."""
    from zarr.storage import LocalStore

    if location.is_local:
        return LocalStore(location.path, read_only=True)
    from coarsegrain.io.retries import RetryingStore

    location.remote()  # names a missing package
    remote: Any = RetryingStore.from_url(location.url, location.fs_options, read_only=True)
    return remote.named(location.url)


def open_tree(store: Location) -> "xr.DataTree":
    import xarray as xr

    with reading(store):
        tree = xr.open_datatree(zarr_store(store), engine="zarr", decode_timedelta=False)
    for node in tree.subtree:
        encode_axes_for_cf(node)
    return tree


def load_tree(store: Location) -> "xr.DataTree":
    """Read all of a small store that was written with its values. zarr would fill a lost chunk in with NaN."""
    with reading(store):
        tree = open_tree(store).load()
    if not store.is_web:  # a web server need not list its files
        held, root = set(store.files()), store.path
        for path, node in (
            (read_metadata(store).get("consolidated_metadata") or {}).get("metadata", {}).items()
        ):
            is_ours = node.get("chunk_key_encoding", {}).get("configuration") == {"separator": "."}
            if is_ours and all(node["shape"]) and f"{root}/{path}/c{'.0' * len(node['shape'])}" not in held:
                raise _damaged(store, f"it lacks the values of {path}")
    return tree


@contextmanager
def reading(place: Location) -> Iterator[None]:
    """Report an error that the zarr library raises as damage to the store or result at `place`."""
    try:
        yield
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if not any(module.startswith(("zarr.", "xarray.backends.zarr")) for module in modules):
            raise
        raise _damaged(place, without_secrets(str(error)) or type(error).__name__) from None


def _damaged(place: Location, cause: str) -> InputError:
    return InputError(
        f"Cannot read {place} ({cause}). It may be damaged: copy it again, or make it again with --overwrite."
    )


def encode_axes_for_cf(data: "xr.Dataset | xr.DataTree") -> None:
    """For a NetCDF copy. CF allows an axis no fill value, and takes names along one only as characters."""
    for name in data.xindexes:
        axis = data.variables[name]
        if axis.size and isinstance(axis.values[0], str):
            axis.encoding = {"dtype": "S1"}
        axis.encoding["_FillValue"] = None


def _nodes(groups: Mapping[str, Group]) -> Nodes:
    nodes = {"": _group_metadata({"format_version": FORMAT_VERSION})}
    for path, group in groups.items():
        parts = path.split("/")
        for depth in range(1, len(parts)):
            nodes.setdefault("/".join(parts[:depth]), _group_metadata({}))
        nodes[path] = _group_metadata({**group_attrs(f"coarsegrain {path}".strip()), **group.attrs})
        for name, variable in {**group.coords, **group.variables}.items():
            coords = group.coords if name in group.variables else {}
            nodes[posixpath.join(path, name)] = _array_metadata(variable, coords)
    # In a listing, zarr loses children that do not stand next to their siblings.
    return dict(sorted(nodes.items(), key=lambda node: node[0].split("/")))


def _store_files(groups: Mapping[str, Group], nodes: Nodes) -> Files:
    """All but the root's metadata."""
    for path, group in groups.items():
        for name, variable in {**group.coords, **group.variables}.items():
            if variable.values is not None:
                array = posixpath.join(path, name)
                chunks = _chunk_files(nodes[array], (0,) * len(variable.shape), variable.values)
                yield from ((f"{array}/{key}", content) for key, content in chunks)
    for path in filter(None, nodes):
        yield f"{path}/zarr.json", json.dumps(_with_listing(path, nodes)).encode()


def _with_listing(path: str, nodes: Nodes) -> dict[str, Any]:
    """Each group lists all that is below it, so that xarray opens it in one read and without a warning."""
    if nodes[path]["node_type"] != "group":
        return nodes[path]
    prefix = posixpath.join(path, "")
    below = {key.removeprefix(prefix): node for key, node in nodes.items() if key and key.startswith(prefix)}
    listing = {"kind": "inline", "must_understand": False, "metadata": below}
    return nodes[path] | {"consolidated_metadata": listing}


def _group_metadata(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}


def cell_measures(dims: tuple[str, ...], coords: Mapping[str, NewArray]) -> dict[str, str]:
    has_area = "area" in coords and coords["area"].attrs.get("standard_name") == "cell_area"
    return {"cell_measures": "area: area"} if has_area and set(coords["area"].dims) <= set(dims) else {}


def group_attrs(title: str) -> dict[str, str]:
    """What CF asks of every group."""
    return {"Conventions": "CF-1.11", "title": title, "history": f"Written by coarsegrain {__version__}"}


def _array_metadata(variable: NewArray, coords: Mapping[str, NewArray]) -> dict[str, Any]:
    attrs = {**variable.attrs, **cell_measures(variable.dims, coords)}
    auxiliary = [
        name for name, c in coords.items() if c.dims != (name,) and set(c.dims) <= set(variable.dims)
    ]
    if auxiliary:
        attrs["coordinates"] = " ".join(auxiliary)
    text = variable.dtype == "string"
    fill = "" if text else {"f": "NaN", "b": False}.get(np.dtype(variable.dtype).kind, 0)
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(variable.shape),
        "data_type": variable.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(variable.chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if text else _BYTES,
            _blosc(variable.dtype) if variable.shuffled else _ZSTD,
        ],
        "attributes": attrs,
        "dimension_names": list(variable.dims),
    }
    if not variable.sharded:
        return metadata
    axes = zip(variable.dims, variable.shape, variable.chunks, strict=True)
    shard = [chunk if dim == "level" else chunk * -(-size // chunk) for dim, size, chunk in axes]
    inner = {"chunk_shape": list(variable.chunks), "codecs": metadata["codecs"], "index_codecs": [_BYTES]}
    return metadata | {
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard}},
        "codecs": [{"name": "sharding_indexed", "configuration": inner}],
    }


def _unsharded(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A sharded array's metadata, as if each of its inner chunks were a file."""
    inner = metadata["codecs"][0]["configuration"]
    return {**metadata, "chunk_grid": {"configuration": inner}, "codecs": inner["codecs"]}


def _blosc(dtype: str) -> dict[str, Any]:
    options = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
    return {"name": "blosc", "configuration": options | {"typesize": np.dtype(dtype).itemsize}}


def _compressor(metadata: Mapping[str, Any]) -> Any:
    match metadata["codecs"]:
        case [{"name": "bytes" | "vlen-utf8"}, {"name": "zstd", "configuration": options}]:
            return numcodecs.Zstd(**options)
        case [{"name": "bytes"}, {"name": "blosc", "configuration": options}]:
            shuffle = ("noshuffle", "shuffle", "bitshuffle").index(options["shuffle"])
            return numcodecs.Blosc(**options | {"shuffle": shuffle})
    raise InputError(
        "The store has been saved again with other codecs, so it cannot grow. Choose another --out."
    )


def _chunk_shape(metadata: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def _chunk_files(metadata: Mapping[str, Any], start: tuple[int, ...], values: Array) -> Files:
    chunks = _chunk_shape(metadata)
    if values.size == 0:
        return
    for first, length, chunk, size in zip(start, values.shape, chunks, metadata["shape"], strict=True):
        stop = first + length
        if first % chunk or stop > size or (stop % chunk and stop != size):
            raise ValueError(f"{values.shape} values at {start} are not whole chunks {chunks}")
    text = metadata["data_type"] == "string"
    dtype = np.dtype(object) if text else np.dtype(metadata["data_type"]).newbyteorder("<")
    compressor = _compressor(metadata)
    separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
    for corner in itertools.product(*map(range, (0,) * values.ndim, values.shape, chunks)):
        piece = values[tuple(slice(at, at + chunk) for at, chunk in zip(corner, chunks, strict=True))]
        if np.shape(piece) != chunks:
            whole = np.full(chunks, metadata["fill_value"], dtype)
            whole[tuple(map(slice, piece.shape))] = piece
            piece = whole
        flat = np.ascontiguousarray(piece, dtype).reshape(-1)
        index = [str((first + at) // chunk) for first, at, chunk in zip(start, corner, chunks, strict=True)]
        encoded = numcodecs.VLenUTF8().encode(flat) if text else flat.view(np.uint8)
        yield separator.join(["c", *index]), compressor.encode(encoded)


def _publish(node: Location, metadata: Mapping[str, Any]) -> None:
    (node / "zarr.json").write(json.dumps(metadata).encode())


def _put(folder: Location, files: Files) -> None:
    if not folder.is_local:  # an object store is slow to answer, so send many at once
        while batch := {
            f"{folder.path}/{name}": content for name, content in itertools.islice(files, _REQUESTS)
        }:
            folder.fs.pipe(batch)
        return
    make_folder = cache(partial(os.makedirs, exist_ok=True))
    for name, content in files:
        path = f"{folder.path}/{name}"
        try:
            make_folder(os.path.dirname(path))
            with open(path, "wb") as file:
                file.write(content)
        except OSError as error:
            error.filename = error.filename or path
            raise
