"""The output folder: who may write to it, and how a whole result replaces what is there."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from coarsegrain.engine.output import transfer
from coarsegrain.engine.output.journal import JOURNAL, Journal
from coarsegrain.engine.output.lock import locked
from coarsegrain.engine.output.record import (
    CATALOG,
    RECORD,
    REPORT,
    Record,
    catalog_of,
    difference,
    encode,
    finished_record,
    is_report_file,
    read_record,
)
from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import PARTIAL, Location, without_secrets

HIDDEN = ".coarsegrain"
KEPT = "The work done so far is kept, and the same command resumes it."

Render = Callable[[Location, Record], Mapping[str, bytes]]


def _is_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def reachable(folder: Location, verb: str) -> Iterator[None]:
    """Turn a failure on first access to a folder into an InputError."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:  # each kind of store has its own errors, for credentials and for the network
        if _is_full(error) or (folder.is_local and not isinstance(error, OSError)):
            raise
        cause = without_secrets(str(getattr(error, "strerror", None) or error)).rstrip(".")
        remedy = "Check the path and its permissions."
        if not folder.is_local:
            remedy = "Check the address, that the bucket exists, and the credentials."
        raise InputError(f"Cannot {verb} {folder}: {cause}. {remedy}") from None


def record_of_run(folder: Location) -> Record:
    """The record of a finished result of `coarsegrain run`, for a command that builds on one."""
    with reachable(folder, "read"):
        record = finished_record(folder)
    if record["command"] != "run":
        raise InputError(f"{folder} holds a result of `{record['command']}`. Give one of `coarsegrain run`.")
    return record


@contextmanager
def writing_to(out: Location) -> Iterator["OutputFolder"]:
    """Lock a folder, and finish moving in any result that was whole when its run died."""
    hidden = out / HIDDEN
    try:
        with ExitStack() as stack:
            with reachable(out, "write to"):
                if out.is_local:
                    if os.path.exists(out.path) and not os.path.isdir(out.path):
                        raise InputError(
                            f"{out} is a file, not a folder. Choose another place for the output."
                        )
                    for made in [*_missing_folders(out.path), hidden.path]:
                        stack.callback(_remove_if_empty, made)
                    os.makedirs(hidden.path, exist_ok=True)
                folder = OutputFolder(out, stack.enter_context(locked(hidden, out)))
            if folder.journal is not None and folder.journal.stage == "whole":
                folder.move_into_place(folder.journal)
            yield folder
    except OSError as error:
        where = without_secrets(str(error.filename or out))
        cause = without_secrets(str(error.strerror or error)).rstrip(".")
        remedy = KEPT if _is_full(error) else f"{KEPT} To start afresh, remove {hidden}."
        raise RunError(f"{cause}: {where}. {remedy}") from error
    except Exception as error:
        # A store that drops out of reach raises its client library's errors.
        if out.is_local or type(error).__module__.partition(".")[0] not in ("botocore", "aiohttp"):
            raise
        raise RunError(f"Lost contact with {out} ({without_secrets(str(error))}). {KEPT}") from error


def _missing_folders(path: str) -> list[str]:
    """The folders that creating `path` would create, outermost first."""
    parent = os.path.dirname(path)
    return [] if parent == path or os.path.lexists(path) else [*_missing_folders(parent), path]


def _remove_if_empty(path: str) -> None:
    with suppress(OSError):
        os.rmdir(path)


class OutputFolder:
    """An output folder whose lock we hold."""

    def __init__(self, out: Location, check_lock: Callable[[], None]) -> None:
        self.out, self.hidden, self.check_lock = out, out / HIDDEN, check_lock
        self.record = read_record(out)
        self.journal = Journal.read(self.hidden)

    def refuse_other_work(self, wanted: Record) -> None:
        """Refuse to replace a result, or hours of progress, that belongs to other settings or input."""
        if self.record is not None and self.record["complete"] and self.record["work"] != wanted["work"]:
            raise self.refusal(f"a result {difference(self.record, wanted)}")
        if self.journal is not None and self.journal.record["work"] != wanted["work"] and self.has_progress():
            raise self.refusal(f"an unfinished run {difference(self.journal.record, wanted)}")

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.out} holds {what}. "
            "Use another folder, or replace it with --overwrite (in Python, overwrite=True)."
        )

    def has_progress(self) -> bool:
        journal = self.journal
        return bool(journal and journal.stage == "computing" and journal.workspace(self.hidden).stored_keys())

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Refuse to replace a file that coarsegrain did not write."""
        ours = set(self.record["files"]) if self.record else set()
        for name in names:
            blocked = name not in ours and (self.out / name).exists()
            parent = (self.out / name.rpartition("/")[0]).url.rstrip("/")
            if self.out.is_local and os.path.isfile(parent):
                name, blocked = os.path.basename(parent), True
            if blocked:
                raise InputError(
                    f"{self.out / name} is in the way, and coarsegrain did not write it. "
                    "Move it away, or use another folder."
                )

    def write_record(self, record: Record) -> None:
        (self.out / RECORD).write(encode(record), via=self.hidden)
        self.record = record

    def begin(self, journal: Journal) -> None:
        """Record that a workspace is ready for tasks. An earlier result stays as it is."""
        journal.write(self.hidden)
        self.journal = journal
        if self.record is None or not self.record["complete"]:
            self.write_record({**journal.record, "files": self.record["files"] if self.record else []})

    def publish(self, journal: Journal) -> Record:
        """Replace the folder's result with the whole one that is staged."""
        self.check_lock()
        staged = journal.workspace(self.hidden).staged
        # The user's own catalog may well lie beside the result, and then it stays.
        if (self.out / CATALOG).exists() and CATALOG not in (self.record["files"] if self.record else ()):
            (staged / CATALOG).remove()
        elif catalog := catalog_of(staged):
            (staged / CATALOG).write(catalog)
        names = [name for name in staged.names() if not name.endswith(PARTIAL)]
        self.refuse_foreign(names)
        journal.record = {**journal.record, "files": names, "complete": True}
        journal.stage = "whole"
        journal.write(self.hidden)
        self.journal = journal
        self.move_into_place(journal)
        return journal.record

    def move_into_place(self, journal: Journal) -> None:
        """This can be repeated if it is interrupted. Old and new stores are never visible together."""
        workspace = journal.workspace(self.hidden)
        new, old = journal.record["files"], self.record["files"] if self.record else []
        waiting = [name for name in workspace.staged.names() if name in new]
        self.refuse_foreign(waiting)
        self.write_record({**journal.record, "complete": False, "files": sorted({*old, *new})})
        for name in old:
            if name in waiting or name not in new:
                transfer.withdraw(self.out / name, workspace.root / "replaced")
        if self.out.is_local and any(name.startswith("figures/") for name in old):
            _remove_if_empty((self.out / "figures").path)
        for name in waiting:
            transfer.place(workspace.staged / name, self.out / name)
        self.write_record(journal.record)
        journal.stage = "placed"
        journal.write(self.hidden)
        self._remove_workspaces()

    def clear(self) -> None:
        """Forget the work in progress."""
        (self.hidden / JOURNAL).remove()
        self.journal = None
        self._remove_workspaces()

    def _remove_workspaces(self) -> None:
        for name in self.hidden.names():
            if name not in ("lock", "lease", JOURNAL):
                with suppress(OSError):  # NFS holds on to open files; a later run removes them
                    (self.hidden / name).remove()

    def draw(self, record: Record, render: Render) -> Record:
        """Replace the report and its figures. Whatever goes wrong, the stores stay."""
        try:
            files = render(self.out, record)
        except InputError:
            raise
        except Exception as error:
            raise RunError(
                f"The stores in {self.out} are complete, but the report could not be drawn "
                f"({type(error).__name__}: {error}). Run `coarsegrain report` to try again."
            ) from error
        self.refuse_foreign(files)
        # Claimed before they are written, so that a kill leaves none that looks like somebody else's.
        self.write_record({**record, "files": sorted({*record["files"], *files})})
        for name in sorted(files, key=lambda name: name == REPORT):
            (self.out / name).write(files[name], via=self.hidden)
        stale = {name for name in record["files"] if is_report_file(name) and name not in files}
        for name in stale:
            (self.out / name).remove()
        record = {**record, "files": sorted({*record["files"], *files} - stale)}
        self.write_record(record)
        return record
