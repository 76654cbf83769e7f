"""Move, copy and remove stores so that no reader ever opens a part of one.

A disk renames a folder at once. An object store cannot, but Zarr sees only what has metadata: that goes
in last, from the arrays up to the root, and comes out first.
"""

import errno
import os
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

from coarsegrain.io.location import Location

TRANSFERS_AT_ONCE = 16
_METADATA = {"zarr.json": 1, ".zarray": 1, ".zgroup": 1, ".zmetadata": 2}


def _waves(paths: list[str]) -> list[list[str]]:
    """Files in the order in which they may appear; those of one wave, in any order."""

    def wave(path: str) -> tuple[int, int, int]:
        kind = _METADATA.get(path.rpartition("/")[2], 0)
        return (1, -path.count("/"), kind) if kind else (0, 0, 0)

    return [list(group) for _, group in groupby(sorted(paths, key=wave), key=wave)]


def copy(source: Location, target: Location) -> None:
    """Copy a file or a store to a new place."""
    if source.is_local and target.is_local:
        (shutil.copytree if os.path.isdir(source.path) else shutil.copyfile)(source.path, target.path)
        return
    reader, writer, old, new = source.fs, target.fs, source.path, target.path

    def copy_file(path: str) -> None:
        if reader == writer:
            writer.cp_file(path, new + path.removeprefix(old))
        else:
            writer.pipe_file(new + path.removeprefix(old), reader.cat_file(path))

    pool = ThreadPoolExecutor(TRANSFERS_AT_ONCE)
    try:
        for wave in _waves(source.files()):
            list(pool.map(copy_file, wave))
    finally:
        pool.shutdown(cancel_futures=True)


def place(source: Location, target: Location) -> None:
    """Move a staged file or store to a new place. In an object store it is copied, and `source` stays."""
    if target.is_local:
        os.rename(source.path, target.path)
    else:
        copy(source, target)


def withdraw(target: Location, trash: Location) -> None:
    """Remove a file or a store from view, if it exists. The caller empties `trash`."""
    if not target.is_local:
        for wave in reversed(_waves(target.files())):
            target.remove_files(wave)
        if target.files():  # s3fs does not report the files that a bulk removal was denied
            raise PermissionError(errno.EACCES, "No permission to remove", str(target))
    elif os.path.isdir(target.path):
        os.makedirs(trash.path, exist_ok=True)
        os.rename(target.path, (trash / uuid.uuid4().hex).path)
    else:
        target.remove()
