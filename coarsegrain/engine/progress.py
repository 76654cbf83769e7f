"""Progress on standard error: a bar on a terminal, and an occasional line in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from coarsegrain import compiling
from coarsegrain.engine.job import Task

FIRST_LINE_SECONDS = 5.0
LINE_SECONDS = 60.0


class Progress:
    """The fraction of a plan that is done, by the tasks' estimated cost. Any thread may report to it."""

    def __init__(self, tasks: Sequence[Task], pending: Sequence[Task], shown: bool) -> None:
        self.shown = shown
        self.total = sum(task.seconds for task in tasks) or 1.0
        self.completed = self.total - sum(task.seconds for task in pending)
        self.fractions: dict[str, float] = {}  # of the tasks that are running
        self.lock = threading.Lock()
        self.first: tuple[float, float] | None = None

    def update(self, task: Task, fraction: float) -> None:
        with self.lock:
            gain = min(fraction, 1.0) - self.fractions.get(task.key, 0.0)
            if gain > 0:
                self.fractions[task.key] = min(fraction, 1.0)
                self.completed += gain * task.seconds
                # The rate is measured from here, so that queueing and compiling do not count towards it.
                self.first = self.first or (time.monotonic(), self.completed)

    def finish(self, task: Task) -> None:
        self.update(task, 1.0)
        del self.fractions[task.key]

    def time_left(self) -> str:
        if compiling.KERNELS:
            return "compiling, which only a first run needs"
        if self.first is None or self.completed <= self.first[1]:
            return "estimating time left"
        rate = (self.completed - self.first[1]) / max(time.monotonic() - self.first[0], 1e-9)
        seconds = min(max(self.total - self.completed, 0) / rate, 1e9)
        return f"{timedelta(seconds=round(seconds))} left"

    @contextmanager
    def display(self) -> Iterator[None]:
        if not self.shown:
            yield
            return
        ended = threading.Event()
        draw = self._draw_bar if sys.stderr.isatty() else self._write_lines
        thread = threading.Thread(target=draw, args=(ended,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _write_lines(self, ended: threading.Event) -> None:
        pause = FIRST_LINE_SECONDS
        while not ended.wait(pause):
            say(f"{self.completed / self.total:.0%} done, {self.time_left()}")
            pause = min(2 * pause, LINE_SECONDS)

    def _draw_bar(self, ended: threading.Event) -> None:
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}")
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False) as bar:
            line = bar.add_task(self.time_left(), total=self.total)
            while not ended.wait(0.25):
                bar.update(line, completed=self.completed, description=self.time_left(), refresh=True)
            bar.update(line, completed=self.completed, description=self.time_left())


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
