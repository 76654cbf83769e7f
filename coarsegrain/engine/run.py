"""Run a job into an output folder, resuming from where an earlier run stopped."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from coarsegrain.engine.job import Job, Task
from coarsegrain.engine.output.folder import HIDDEN, KEPT, OutputFolder, Render, reachable, writing_to
from coarsegrain.engine.output.journal import Journal, died_with_machine, noting_machine, plan_digest
from coarsegrain.engine.output.record import REPORT, Record, is_report_file, is_whole, new_record, read_record
from coarsegrain.engine.progress import Progress, say
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers import choice as schedulers
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location


class Terminated(SystemExit):
    """The process was told to end."""


def run_job(
    job: Job,
    out: Location,
    *,
    overwrite: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
    cluster: Mapping[str, Any] | None = None,
    progress: bool = True,
    render: Render | None = None,
    show: Callable[[Record], None] = lambda record: None,
) -> Record:
    """Leave the job's whole result in `out`, and return its `run.json`.

    `render` draws the report. `show` is given the record before the long work, and again after it.
    """
    wanted = new_record(job)
    with reachable(out, "write to"):
        record = read_record(out)
        is_done = not overwrite and is_whole(out, record, wanted) and not (out / HIDDEN).exists()
    # With nothing to write, take no lock: the folder may be read-only.
    if record and is_done and (render is None or _has_report(out, record)):
        _say_already_done(out, progress)
        show(record)
        return record

    with _ending_cleanly(), writing_to(out) as folder:
        record = folder.record if is_whole(out, folder.record, wanted) else None
        # A run killed while drawing has already done its overwriting.
        if record and (not overwrite or (folder.journal and folder.journal.stage == "placed")):
            _say_already_done(out, progress)
        else:
            if not overwrite:
                folder.refuse_other_work(wanted)
            folder.refuse_foreign([*job.late_files, *([REPORT] if render else [])])
            with schedulers.started(scheduler, workers, cluster, progress) as chosen:
                show(wanted)
                journal = _compute(job, folder, chosen, overwrite, progress)
            record = folder.publish(journal)
        try:
            show(record)
            if render is not None and not _has_report(out, record):
                record = folder.draw(record, render)
        except Exception:
            _remove_scratch(folder)
            raise
        _remove_scratch(folder)
        return record


def _has_report(out: Location, record: Record) -> bool:
    names = [name for name in record["files"] if is_report_file(name)]
    return bool(names) and all((out / name).exists() for name in names)


def _say_already_done(out: Location, verbose: bool) -> None:
    if verbose:
        say(f"{out} already holds this result, so nothing is computed. --overwrite computes it again.")


def _remove_scratch(folder: OutputFolder) -> None:
    if not folder.has_progress():  # else it belongs to an unfinished run that is to replace this result
        folder.clear()


def _compute(
    job: Job, folder: OutputFolder, scheduler: schedulers.Scheduler, overwrite: bool, verbose: bool
) -> Journal:
    journal, tasks = _resume(job, folder, overwrite) or _begin(job, folder, scheduler.workers)
    workspace = journal.workspace(folder.hidden)
    folder.begin(journal)
    schedule = Schedule(tasks, workspace.stored_keys())
    if (done := len(tasks) - len(schedule.pending)) and verbose:
        say(f"Resuming: {done} of {len(tasks)} tasks are already done.")
    progress = Progress(tasks, schedule.pending, verbose)
    try:
        with noting_machine(workspace), progress.display():
            scheduler.execute(job, workspace, schedule, progress)
    except InputError as error:
        if workspace.stored_keys():
            raise InputError(f"{error} {KEPT}") from error
        raise
    outcome = job.finish({task.key: workspace.value(task.key) for task in tasks if task.keep})
    workspace.write(outcome.files, outcome.chunks)
    journal.record = new_record(job, outcome)
    return journal


def _resume(job: Job, folder: OutputFolder, overwrite: bool) -> tuple[Journal, list[Task]] | None:
    journal, wanted = folder.journal, new_record(job)
    if journal is None or journal.record["work"] != wanted["work"] or not folder.has_progress():
        return None
    tasks = job.plan(journal.workers)
    if plan_digest(tasks) != journal.plan:
        fault = f"that another build of coarsegrain {journal.record['version']} began"
    elif died_with_machine(journal.workspace(folder.hidden)):
        fault = "whose scratch files cannot be trusted, since this machine went down as they were written"
    else:
        return journal, tasks
    if not overwrite:
        raise folder.refusal(f"an unfinished run {fault}")
    return None


def _begin(job: Job, folder: OutputFolder, workers: int) -> tuple[Journal, list[Task]]:
    tasks = job.plan(workers)
    folder.clear()
    journal = Journal(new_record(job), workers, plan_digest(tasks))
    workspace = journal.workspace(folder.hidden)
    workspace.make_folders()
    try:
        workspace.write(job.empty_stores())
        folder.refuse_foreign(workspace.staged.names())
    except Exception:
        folder.clear()
        raise
    return journal, tasks


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that locks and batch jobs are released."""

    def end(number: int, _frame: Any) -> None:
        for taken in numbers:
            signal.signal(taken, signal.SIG_IGN)  # a second one must not cut the release short
        raise Terminated(128 + number)

    numbers = []
    if threading.current_thread() is threading.main_thread():
        known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        numbers = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
