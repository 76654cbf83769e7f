"""A finished result, as xarray objects."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from coarsegrain.engine.output import transfer
from coarsegrain.engine.output.folder import reachable, writing_to
from coarsegrain.engine.output.journal import Journal
from coarsegrain.engine.output.record import CATALOG, Record, finished_record, is_report_file, is_whole
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import load_tree, open_tree

if TYPE_CHECKING:
    import xarray as xr


class Result:
    """Each store `<name>.zarr` of a run is the attribute `<name>`, an `xarray.DataTree` with the same groups.

    `scaling` is in memory. The others, such as `maps`, `reynolds`, `fields` and `eddies`, are read on demand.
    """

    def __init__(self, folder: Location, record: Record) -> None:
        self._folder, self._record = folder, record
        self._stores = [name.removesuffix(".zarr") for name in record["files"] if name.endswith(".zarr")]
        self._trees: dict[str, xr.DataTree] = {}
        if "scaling" in self._stores:
            self._trees["scaling"] = self._open("scaling")

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The assumptions that the run made where neither the input nor the settings gave a value."""
        return tuple(self._record["assumptions"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The run's warnings, each a reason why the result may be misleading."""
        return tuple(self._record["warnings"])

    def __getattr__(self, name: str) -> "xr.DataTree":
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._stores:
            remedy = " Pass fields=True to get it." if name == "fields" else ""
            raise AttributeError(f"This result has no '{name}', only {', '.join(self._stores)}.{remedy}")
        if name != "scaling":
            self._require_unchanged()
        if name not in self._trees:
            self._trees[name] = self._open(name)
        return self._trees[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._stores]

    def __repr__(self) -> str:
        return f"<Result for {self._record.get('name')!r} in {self._folder}: {', '.join(self._stores)}>"

    def _open(self, name: str) -> "xr.DataTree":
        store = self._folder / f"{name}.zarr"
        return load_tree(store) if name == "scaling" else open_tree(store)

    def _require_unchanged(self) -> Record:
        record = finished_record(self._folder)
        if record["work"] != self._record["work"]:
            raise InputError(f"Another run has replaced the result in {self._folder}. Load it again.")
        return record

    def save(
        self,
        path: str | os.PathLike[str],
        overwrite: bool = False,
        *,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Copy the result to a folder or URL. Replacing a different result there requires `overwrite=True`."""
        record, out = self._require_unchanged(), Location.of(path, storage_options)
        if os.path.realpath(out.url) == os.path.realpath(self._folder.url):
            return
        report = {name: (self._folder / name).read() for name in record["files"] if is_report_file(name)}
        stores = [name for name in record["files"] if name not in report and name != CATALOG]
        with writing_to(out) as folder:
            if not overwrite:
                folder.refuse_other_work(record)
                if is_whole(out, folder.record, record):
                    return
            folder.refuse_foreign([*stores, *report])
            folder.clear()
            journal = Journal({**record, "complete": False, "files": []})
            workspace = journal.workspace(folder.hidden)
            workspace.make_folders()
            folder.begin(journal)
            for name in stores:
                transfer.copy(self._folder / name, workspace.staged / name)
            self._require_unchanged()
            saved = folder.publish(journal)
            folder.draw(saved, lambda *_: {name: data for name, data in report.items() if data is not None})
            folder.clear()


def load(path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Result:
    """Open the result in a folder or at a URL. Raises `InputError` if the run did not finish."""
    folder = Location.of(path, storage_options)
    with reachable(folder, "read"):
        record = finished_record(folder)
    return Result(folder, record)
