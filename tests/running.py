"""Helpers for tests that watch other processes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

TESTS = Path(__file__).parent
SAMPLE = TESTS.parent / "catalogs/data/gyre.nc"


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def lines(path):
    return Path(path).read_text().split() if Path(path).exists() else []


@contextmanager
def process(*arguments, **options):
    # Python ignores Ctrl-C for good if it starts with that ignored, as in a background job.
    started = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stderr": subprocess.PIPE, "stdout": subprocess.PIPE, **options},
    )
    with started:
        try:
            yield started
        finally:
            started.kill()


def toy_process(out, job, cwd=None, **options):
    return process(TESTS / "toy_job.py", json.dumps([os.fspath(out), job, options]), cwd=cwd)


def listening(pid):
    """The addresses on which a process and its descendants listen."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return {one.laddr.ip for member in family for one in member.net_connections() if one.status == "LISTEN"}


def tree(folder):
    """Every file's content, by its relative name."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_result(first, second):
    """Equal to round-off, in every array of every store."""
    assert dir(first) == dir(second)
    for store in ("scaling", "maps", "reynolds"):
        one, other = getattr(first, store), getattr(second, store)
        assert sorted(one.groups) == sorted(other.groups)
        for leaf in one.leaves:
            for name, values in leaf.data_vars.items():
                scale = np.nanmax(np.abs(values.values), initial=0)
                np.testing.assert_allclose(
                    other[leaf.path][name].values, values, rtol=1e-6, atol=1e-9 * scale
                )
