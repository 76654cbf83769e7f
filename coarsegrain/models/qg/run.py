"""A simulation from its start, or from where it stopped, to its last snapshot."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from coarsegrain.errors import InputError, RunError
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.output import FORMAT_VERSION, SimulationStore, claim, snapshot
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.stability import STEPS_BETWEEN_CHECKS, advance, check_time_step, instability

SECONDS_BETWEEN_SAVES = 20.0


def run(settings: GyreSettings, out: str | os.PathLike[str], overwrite: bool, progress: bool) -> None:
    console = Console(stderr=True, quiet=not progress, markup=False, highlight=False, soft_wrap=True)
    check_time_step(settings)
    gyre = initial_gyre(settings)
    if fault := instability(gyre):
        raise InputError(fault)
    try:
        with claim(out) as output:
            if _prepare(output, gyre, overwrite, console):
                _integrate(output, gyre, console)
    except OSError as error:
        raise RunError(
            f"Cannot write to {os.fspath(out)}: {error.strerror or error}. "
            "Once that is fixed, the same command resumes the run."
        ) from error


def _prepare(output: SimulationStore, gyre: Gyre, overwrite: bool, console: Console) -> bool:
    """Bring the store and the model to where the work starts. False if none is left."""
    settings, count = gyre.settings, output.count()
    if overwrite or not (count or output.state_file.exists()):
        output.create(settings)
        return True
    _require_same_settings(output, settings)
    if count >= len(settings.kept_steps()):
        if count == len(settings.kept_steps()) and not output.attrs()["complete"]:
            output.describe(settings, complete=True)
        console.print(f"{output.path} already holds {count} snapshots, which cover the days asked for.")
        return False
    if output.state_file.exists():
        output.load_state(gyre)
    console.print(f"Resuming from day {settings.day(gyre.steps):g}, with {count} snapshots kept.")
    output.describe(settings, complete=False)
    return True


def _require_same_settings(output: SimulationStore, settings: GyreSettings) -> None:
    attrs, asked = output.attrs(), settings.model_dump(mode="json")
    # A store has no word of settings that are newer than it is, and was run with their defaults.
    held = GyreSettings(days=1).model_dump(mode="json") | attrs.get("configuration", {})
    held["format_version"] = attrs.get("format_version")
    changes = [
        f"{name} is {held.get(name)}, not {value}"
        for name, value in (asked | {"format_version": FORMAT_VERSION}).items()
        if name != "days" and held.get(name) != value
    ]
    if changes:
        raise InputError(
            f"{output.path} holds a simulation with other settings: its {'; '.join(changes)}. "
            "Choose another --out, or pass --overwrite to discard it."
        )


def _integrate(output: SimulationStore, gyre: Gyre, console: Console) -> None:
    settings, count, saved = gyre.settings, output.count(), time.monotonic()
    kept = settings.kept_steps()
    with _progress(console, settings.day(gyre.steps), settings.day(kept[-1])) as show:
        while count < len(kept):
            if fault := advance(gyre, min(STEPS_BETWEEN_CHECKS, kept[count] - gyre.steps)):
                raise InputError(f"{fault} {output.path} keeps the {count} snapshots from before.")
            if gyre.steps > kept[count]:
                raise InputError(f"{output.path} has lost snapshots. Pass --overwrite to start again.")
            if gyre.steps == kept[count]:
                output.append(count, settings.day(gyre.steps), snapshot(gyre))
                count += 1
            if count == len(kept) or time.monotonic() - saved > SECONDS_BETWEEN_SAVES:
                output.save_state(gyre)
                saved = time.monotonic()
            show(settings.day(gyre.steps))
    output.describe(settings, complete=True)


@contextmanager
def _progress(console: Console, first: float, last: float) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; in a log, a line for each twentieth of the run."""
    label = TextColumn("Simulating day {task.completed:.0f} of {task.total:g}")
    columns = (label, BarColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=2) as bar:
        task, started, logged = bar.add_task("", total=last, completed=int(first)), time.monotonic(), first

        def show(day: float) -> None:
            nonlocal logged
            bar.update(task, completed=day)
            if not console.is_terminal and int(20 * day / last) > int(20 * logged / last):
                console.print(f"Simulated day {day:.0f} of {last:g} after {time.monotonic() - started:.0f} s")
                logged = day

        yield show
