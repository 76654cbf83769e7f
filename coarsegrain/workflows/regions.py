"""The regions and seasons over which scores are grouped. They are applied after filtering, so they have no edges."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow, Grid
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import Window, read_mask, read_plane
from coarsegrain.io.coordinates import box_centres
from coarsegrain.io.detect.axes import FACE_DIMENSION
from coarsegrain.io.detect.region import between, window_limits
from coarsegrain.settings.parsing.selection import REGION, split_face
from coarsegrain.settings.parsing.yamlfile import load_yaml
from coarsegrain.stats.binning import Binning

if TYPE_CHECKING:
    import xarray as xr

ALL = "all"
SEASONS = ("DJF", "MAM", "JJA", "SON")
MOST_REGIONS, LONGEST_NAME, LARGEST_MASK = 200, 100, 10**9
_DEGREE = 111e3  # in metres
_SAME_PLACE, _HALF_A_CELL = 0.1, 0.55  # in cell diagonals
_AXES = {  # how a mask's coordinates are recognised, by their name or by one of their attributes
    "x": r"(nav_|geo|[tu])?lon.*|glam.*|x(c|h|t|_.*)?|easting|degrees?_?e(ast)?|projection_x_coordinate",
    "y": r"(nav_|geo|[tu])?lat.*|gphi.*|y(c|h|t|_.*)?|northing|degrees?_?n(orth)?|projection_y_coordinate",
}


@dataclass(frozen=True, eq=False)
class Regions:
    """Named windows, each in the syntax of `--region`. The whole domain comes before them, as the region "all".

    `windows` changes whenever the regions do, so it serves to identify a run.
    """

    windows: Mapping[str, str]
    assumptions: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return ALL, *self.windows

    def masks(self, flow: Flow, level: int, layout: Layout, boxes: Window) -> Array:
        """Whether each of these boxes of a layout lies in each region, with the shape (region, y, x)."""
        masks = np.ones((len(self.names), *boxes.shape), bool)
        if self.windows:
            self._select(flow, level, layout, boxes, masks[1:])
        return masks

    def _select(self, flow: Flow, level: int, layout: Layout, boxes: Window, masks: Array) -> None:
        """A box is in a window if its centre is."""
        grid, fine, n = flow.grid, layout.footprint(boxes), layout.factor
        x, y = box_centres(grid, layout, boxes)
        j, i = (np.array(cells[::n]) + n / 2 for cells in (fine.rows, fine.columns))
        for mask, window in zip(masks, self.windows.values(), strict=True):
            for axis, (low, high) in window_limits(grid, window).items():
                if axis in ("i", "j"):
                    size, index = (grid.shape[1], i) if axis == "i" else (grid.shape[0], j[:, None])
                    ends = (end if end is None else int(end) for end in (low, high))
                    start, stop, _ = slice(*ends).indices(size)
                    mask &= (start <= index) & (index < stop)
                elif axis in ("x", "lon"):
                    mask &= between(x, low, high, wraps=grid.spherical)
                else:
                    mask &= between(y, low, high, wraps=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskedRegions(Regions):
    """Regions that are given cell by cell on the fine grid. `windows` holds only their names and a digest.

    The mask is kept as runs of like cells along the rows, so that it stays small when it is sent to a worker.
    """

    starts: Array  # the flat index of each run's first cell
    members: Array  # (region, run)

    def _select(self, flow: Flow, level: int, layout: Layout, boxes: Window, masks: Array) -> None:
        """A box is in a region if over half of its wet fine cells are."""
        grid, fine, n = flow.grid, layout.footprint(boxes), layout.factor
        cells = np.add.outer(np.array(fine.rows) * grid.shape[1], np.array(fine.columns))
        runs = np.searchsorted(self.starts, cells, side="right") - 1
        water = read_mask(flow, level, fine)
        for mask, members in zip(masks, self.members, strict=True):
            # Water inside the region counts for it, and water outside counts against it. A tie is outside.
            excess = np.where(members, 1, -1).astype(np.int8)[runs] * water
            mask &= excess.reshape(len(mask), n, -1).sum(axis=1).reshape(*mask.shape, n).sum(axis=2) > 0


def seasons_of(flow: Flow, by_season: bool) -> dict[str, Array]:
    """For "all", and for each season if they are wanted, a mask of its snapshots."""
    seasons = {ALL: np.ones(len(flow.times), bool)}
    if not by_season:
        return seasons
    if flow.times.months is None:
        raise InputError(
            "score_seasons: the input's times have no calendar, so their seasons are not known. Give the time "
            "coordinate units such as 'days since 2000-01-01', or leave out --score-seasons."
        )
    return seasons | {name: flow.times.months % 12 // 3 == at for at, name in enumerate(SEASONS)}


def find_regions(given: Any, flow: Flow, layout: Layout) -> Regions:
    """Read the setting `score_regions`, and refuse a region that has no water in the boxes of `layout`."""
    if given is None:
        return Regions({})
    try:
        if isinstance(given, str | os.PathLike):
            given = _read(os.path.expanduser(given))
        regions = _from_windows(given, flow) if isinstance(given, Mapping) else _from_mask(given, flow)
        _refuse_empty(regions, flow, layout)
    except InputError as error:
        raise InputError(f"score_regions: {error}") from None
    return regions


def _read(path: str) -> "Mapping[str, Any] | xr.DataArray":
    try:
        with open(path, "rb") as file:
            is_netcdf = file.read(4) in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
    except OSError as error:
        remedy = (
            "Write the windows in a YAML file, as 'name: x=0km:500km'." if "=" in path else "Check the path."
        )
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    if not is_netcdf:
        return load_yaml(path)
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            names = [name for name, one in dataset.variables.items() if "flag_meanings" in one.attrs]
            names = names or [name for name, one in dataset.data_vars.items() if one.dtype == bool]
            if len(names) != 1:
                raise InputError(
                    f"{path} has {len(names)} variables with the attribute flag_meanings. Give a file with one "
                    "mask, whose flag_values and flag_meanings list the regions' numbers and names."
                )
            _refuse_large(dataset[names[0]])
            # Many files do not mark their positions as coordinates.
            others = [name for name in dataset.data_vars if name != names[0]]
            return dataset.set_coords(others)[names[0]].load()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} ({error}). Check that the file is complete.") from None


def _checked_names(given: Sequence[Any]) -> list[str]:
    names = [str(name).strip() for name in given]
    if not 0 < len(names) <= MOST_REGIONS:
        raise InputError(f"There are {len(names)} regions. Give from 1 to {MOST_REGIONS}.")
    for name in names:
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise InputError(f"{name[:40]!r} is not a name. Use 1 to {LONGEST_NAME} printable characters.")
        if name == ALL or names.count(name) > 1:
            other = "the whole domain, which is always scored" if name == ALL else "another region"
            raise InputError(f"'{name}' is already the name of {other}. Choose another name.")
    return names


def _from_windows(given: Mapping[Any, Any], flow: Flow) -> Regions:
    windows = {}
    for name, window in zip(_checked_names(list(given)), given.values(), strict=True):
        try:
            if not window:
                raise InputError("It has no window. Write it like x=100km:900km or lon=-40:-20,lat=30:45.")
            windows[name] = REGION.read(window)
            if split_face(windows[name])[0] is not None:
                raise InputError("A face cannot be scored by its number. Give lon and lat, or a mask.")
            has_indices = window_limits(flow.grid, windows[name]).keys() & {"i", "j"}
            if has_indices and len(flow.grid.topology.faces) > 1:
                raise InputError("Each face of this grid has its own indices. Give lon and lat, or a mask.")
            if has_indices and flow.settings.get("region"):
                raise InputError(
                    "With --region, indices could count from either grid's corner. Give positions."
                )
        except InputError as error:
            raise InputError(f"'{name}': {str(error).removeprefix('region: ')}") from None
    return Regions(windows)


def _from_mask(mask: "xr.DataArray", flow: Flow) -> Regions:
    _refuse_large(mask)
    mask = mask.squeeze([dim for dim in mask.dims if mask.sizes[dim] == 1 and dim != "region"])
    face = next(filter(FACE_DIMENSION.fullmatch, map(str, mask.dims)), None)
    if face and len({*mask.dims} - {"region"}) == 3:
        y, x = (dim for dim in mask.dims if dim not in (face, "region"))
        mask = mask.drop_vars([face, y, x], errors="ignore").stack(row=(face, y), create_index=False)
        mask = mask.transpose(..., "row", x)
    axes = [str(dim) for dim in mask.dims if dim != "region"][-2:]
    if len(axes) == 2 and all(
        re.fullmatch(_AXES[axis], dim.lower()) for axis, dim in zip("xy", axes, strict=True)
    ):
        mask = mask.transpose(..., *reversed(axes))  # without coordinates, only the names show the order
    names, binning = _labelled(mask)
    labels, assumptions = _on_grid(binning.labels, mask, flow)
    starts = np.flatnonzero(np.append(True, labels.flat[1:] != labels.flat[:-1]))
    members = binning.members["region"][labels.flat[starts]].T
    digest = hashlib.sha256(starts.tobytes() + members.tobytes()).hexdigest()[:16]
    return MaskedRegions(dict.fromkeys(names, f"mask {digest}"), assumptions, starts=starts, members=members)


def _refuse_large(mask: "xr.DataArray") -> None:
    if mask.size > LARGEST_MASK:
        raise InputError(f"The mask has {mask.size} values. The limit is {LARGEST_MASK}; cut it to the grid.")


def _labelled(mask: "xr.DataArray") -> tuple[list[str], Binning]:
    """The regions' names and cells, from CF flags or from boolean masks such as regionmask's `mask_3D`."""
    if mask.dtype == bool and "region" in mask.dims and mask.ndim in (3, 4):
        title = next((name for name in ("names", "abbrevs") if name in mask.coords), "region")
        binning = Binning.of(region=mask.transpose("region", ...).values)
        return _checked_names(list(mask[title].values)), binning
    if mask.ndim not in (2, 3) or mask.dtype.kind not in "biuf":
        raise InputError(
            f"The mask holds {mask.dtype} on {mask.dims}. Give numbers on the grid's two dimensions."
        )
    if "flag_meanings" not in mask.attrs:
        if mask.dtype != bool:
            raise InputError(
                "The mask's regions have no names. Give it the attributes flag_values and flag_meanings."
            )
        return _checked_names([mask.name or "mask"]), Binning.of(region=mask.values[None])
    meanings, is_bits = mask.attrs["flag_meanings"], "flag_masks" in mask.attrs
    names = _checked_names(meanings.split() if isinstance(meanings, str) else list(meanings))
    flags, bits = (
        _flags(mask.attrs.get(key, mask.attrs.get("flag_masks", ())), key, len(names))
        for key in ("flag_values", "flag_masks" if is_bits else "flag_values")
    )
    values, labels = np.unique(mask.values, return_inverse=True)
    numbers = np.nan_to_num(values).astype(np.int64)[:, None]
    members = ((numbers & bits if is_bits else numbers) == flags) & (numbers == values[:, None])
    # Zero, negative and missing values are the usual ways to say that a cell is in no region.
    if (unknown := values[(values > 0) & ~members.any(axis=1)]).size:
        raise InputError(
            f"The mask holds the value {unknown[0]:g}, which has no name. Add it to flag_values and flag_meanings, "
            "or set those cells to 0 or to missing."
        )
    return names, Binning(labels.reshape(mask.shape).astype(np.int32), {"region": members})


def _flags(given: Any, key: str, count: int) -> Array:
    words = given.replace(",", " ").split() if isinstance(given, str) else given
    try:
        flags = np.array(words, float).reshape(count)
    except (TypeError, ValueError):
        raise InputError(
            f"The mask's flag_meanings has {count} names. Give {key} one number for each."
        ) from None
    return flags.astype(np.int64)


def _on_grid(labels: Array, mask: "xr.DataArray", flow: Flow) -> tuple[Array, tuple[str, ...]]:
    """The labels of the flow's cells, and any assumption. The mask may be larger, flipped, transposed or rolled."""
    grid, positions = flow.grid, [_position(mask, axis, flow.grid) for axis in "xy"]
    # Several faces are stacked along y, as the grid's are.
    shape = (labels.size // labels.shape[-1], labels.shape[-1])
    sizes = f"has {shape[1]} × {shape[0]} cells, and the input has {grid.shape[1]} × {grid.shape[0]}"
    known = [np.broadcast_to(a, labels.shape).reshape(shape) for a in positions if a is not None]
    labels, about = labels.reshape(shape), "The mask of --score-regions"
    if len(known) == 1:
        raise InputError("The mask has a coordinate along only one axis. Give it both, or neither.")
    if not known:
        if shape != grid.shape:
            raise InputError(
                f"The mask is on another grid: it {sizes}. Make it on the input's cell centres, with their coordinates."
            )
        return labels, (f"{about} has no coordinates, so its first cell is taken to be the south-west one.",)

    (x, y), bands = known, list(Layout.fine(grid).bands())
    if shape == grid.shape:
        rows = (slice(band.rows.start, band.rows.stop) for band in bands)
        worst = max(_offsets(flow, band, x[own], y[own]).max() for band, own in zip(bands, rows, strict=True))
        if worst < _HALF_A_CELL:
            note = f"{about} lies half a cell off the cell centres, as on the points of u or v, and is moved to them."
            return labels, (note,) * bool(worst > _SAME_PLACE)
    found, (corner, up, right) = np.zeros(grid.shape, labels.dtype), _index_map(flow, x, y)
    for band in bands:
        j, i = np.array(band.rows)[:, None], np.array(band.columns)
        at = tuple((corner[k] + up[k] * j + right[k] * i) % shape[k] for k in (0, 1))
        if (off := _offsets(flow, band, x[at], y[at]) > _SAME_PLACE).any():
            east, north = (read_plane(grid, plane, band)[off][0] for plane in (grid.x, grid.y))
            raise InputError(
                f"The mask is on another grid: it has no cell at x = {east:.6g}, y = {north:.6g}. It {sizes}. "
                "Make it on the input's cell centres."
            )
        found[band.rows.start : band.rows.stop] = labels[at]
    return found, ()


def _index_map(flow: Flow, x: Array, y: Array) -> Array:
    """The mask's indices of the grid's first cell, and their steps along its y and x, from three cells of water."""
    for band in Layout.fine(flow.grid).bands():
        wet = read_mask(flow, _widest_level(flow), band)
        for j, i in np.argwhere(wet[:-1, :-1] & wet[1:, :-1] & wet[:-1, 1:])[:1].tolist():
            cells = (band.part(slice(a, a + 1), slice(b, b + 1)) for a, b in ((j, i), (j + 1, i), (j, i + 1)))
            nearest = [_offsets(flow, cell, x, y).argmin() for cell in cells]
            first, *others = np.transpose(np.unravel_index(nearest, x.shape))
            up, right = ((other - first + 1) % x.shape - 1 for other in others)
            return np.array([first - up * band.rows[j] - right * i, up, right])
    raise InputError("The grid has too few ocean cells to place a mask on. Leave out --score-regions.")


def _offsets(flow: Flow, cells: Window, x: Array, y: Array) -> Array:
    """How far these positions lie from the centres of some cells, in cell diagonals. It is zero on land."""
    grid = flow.grid
    own_x, own_y, dx, dy = (read_plane(grid, plane, cells) for plane in (grid.x, grid.y, grid.dx, grid.dy))
    east, north = x - own_x, y - own_y
    if grid.spherical:
        east, north = ((east + 180) % 360 - 180) * np.cos(np.radians(own_y)) * _DEGREE, north * _DEGREE
    offsets = np.nan_to_num(np.hypot(east, north) / np.hypot(dx, dy), nan=np.inf)
    return np.where(read_mask(flow, _widest_level(flow), cells), offsets, 0)


def _position(mask: "xr.DataArray", axis: str, grid: Grid) -> Array | None:
    """The mask's coordinate along "x" or "y", in the grid's units, with a shape that broadcasts to the mask's."""
    dims, found = [dim for dim in mask.dims if dim != "region"], []
    for name, one in mask.coords.items():
        words = [
            str(word).lower() for word in (name, *map(one.attrs.get, ("standard_name", "units", "axis")))
        ]
        if one.ndim and set(one.dims) <= set(dims) and any(re.fullmatch(_AXES[axis], word) for word in words):
            is_degrees = any(re.search("lon|lat|glam|gphi|degree", word) for word in words)
            is_bare = one.ndim == 1 and words[2] in ("none", "1")
            is_index = is_bare and (np.diff(one) == 1).all() and one[0] in (0, 1)
            if one.dtype.kind in "iuf" and (is_degrees or not is_index):
                unit = 1e3 if words[2] in ("km", "kilometers") else 1.0
                found.append((is_degrees != grid.spherical, one.variable.set_dims(dims).values * unit))
    return min(found, key=lambda candidate: candidate[0])[1] if found else None


def _widest_level(flow: Flow) -> int:
    return min(flow.levels.chosen, key=lambda level: abs(level - flow.levels.top))


def _refuse_empty(regions: Regions, flow: Flow, layout: Layout) -> None:
    found, level, n = np.zeros(len(regions.names), bool), _widest_level(flow), layout.factor
    for band in layout.bands():
        wet = read_mask(flow, level, layout.footprint(band)).reshape(band.shape[0], n, -1, n).any(axis=(1, 3))
        found |= (regions.masks(flow, level, layout, band) & wet).any(axis=(1, 2))
        if found.all():
            return
    if found[0]:
        name, grid = regions.names[found.argmin()], flow.grid
        rows = np.unique(np.linspace(0, grid.shape[0] - 1, 16).astype(int)).tolist()
        x, y = (np.concatenate([plane[row : row + 1, :] for row in rows]) for plane in (grid.x, grid.y))
        raise InputError(
            f"The region '{name}' is empty: it holds no coarse ocean cell at n = {n}. The grid runs from "
            f"{np.nanmin(x):.6g} to {np.nanmax(x):.6g} in x and from {np.nanmin(y):.6g} to {np.nanmax(y):.6g} in y "
            f"({'degrees' if grid.spherical else 'metres'}). Move or enlarge the region, or leave it out."
        )
