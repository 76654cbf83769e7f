"""Send a job to Dask workers, and check that each has the client's code and sees its input and its output."""

import dis
import hashlib
import importlib.metadata
import io
import math
import os
import pickle
import socket
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from distributed import Status, WorkerPlugin

from coarsegrain.engine.job import Job
from coarsegrain.engine.output.journal import this_build
from coarsegrain.engine.workspace import Workspace
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.io.location import Location
from coarsegrain.io.packages import is_library

SIGHT_SECONDS = 10.0  # a network disk may take a moment to show a new file
SAMPLE_BYTES = 32e6  # of each field, read by every worker to compare with the client
PROBE = "probe"
SAME_INPUT = "Give every host the same input at the same path, or put it on a shared disk or in a bucket."

Identity = tuple[int, int, int]
# By path: the client's file now, and any digest of its content.
Answers = Mapping[str, tuple[Identity | None, str]]


@dataclass(frozen=True)
class Copies:
    """A worker's reply when it has its own copies of input files. It needs the client's digests of them."""

    identities: Mapping[str, Identity]

    def answers(self, known: Answers) -> Answers:
        """On the client, `known` with an answer about each of these files."""
        found = dict(known)
        for path, identity in self.identities.items():
            # A shared file that was only touched since the run began is not read.
            own, digest = _identity(path), found.get(path, (None, ""))[1]
            found[path] = own, digest or ("" if own == identity else _content_digest(path))
        return found


class JobDelivery(WorkerPlugin):
    """Carries the job. Dask hands it to each worker once, including those that join later.

    A worker's input is checked in two ways. A local file that is not the client's own must have the same content.
    And a sample of the values must agree, which also covers URLs and Datasets that xarray reads lazily.
    """

    def __init__(self, job: Job, workspace: Workspace, checks_input: bool) -> None:
        self.version, self.sight_seconds, self.workspace = this_build(), SIGHT_SECONDS, workspace
        packer = _Packer()
        packer.add(job)
        flows = list({flow.fingerprint: flow for flow in packer.flows if checks_input}.values())
        self.content, self.samples = packer.add(flows), [_sample(flow) for flow in flows]
        self.identities = {path: own for path in packer.paths if checks_input and (own := _identity(path))}
        (workspace.root / PROBE).write(b"")

    def setup(self, worker: Any) -> None:
        self.lock, self.stop = threading.Lock(), threading.Event()
        self.job: Job | None = None
        # Dask's profiler calls sys._current_frames, which can deadlock Python 3.11 (CPython's gh-106883).
        self.profiler = worker.periodic_callbacks.pop("profile", None) if sys.version_info < (3, 12) else None
        if self.profiler:
            self.profiler.stop()

    def teardown(self, worker: Any) -> None:
        self.stop.set()
        if self.profiler and worker.status is Status.running:
            worker.periodic_callbacks["profile"] = self.profiler
            self.profiler.start()

    def open(self, answers: Answers) -> Job | Copies:
        """On a worker, the job, once the checks have passed."""
        with self.lock:
            if self.job is None:
                who = f"The worker on {socket.gethostname()}"
                if self.version != this_build():
                    raise InputError(
                        f"{who} has coarsegrain {this_build()}, not {self.version}. Install the same version on both."
                    )
                self._check_output(who)
                if copies := self._check_files(who, answers):
                    return copies
                self.job = self._unpack(who)
            return self.job

    def _check_output(self, who: str) -> None:
        deadline, cause = time.monotonic() + self.sight_seconds, "it is not there"
        while time.monotonic() < deadline:
            try:
                if (self.workspace.root / PROBE).exists():
                    return
            except Exception as error:  # each kind of store has its own errors
                cause = type(error).__name__
            time.sleep(0.2)
        raise InputError(
            f"{who} cannot see {self.workspace.root.parent.parent} ({cause}). "
            "Workers write their own results, so put the output on a disk or in a bucket that all can reach."
        )

    def _check_files(self, who: str, answers: Answers) -> Copies | None:
        copies = {}
        for path, expected in self.identities.items():
            if (own := _identity(path)) is None:
                raise InputError(f"{who} cannot find the input {path}. {SAME_INPUT}")
            if own not in (expected, answers.get(path, (None,))[0]):
                copies[path] = own
        if not all(path in answers and answers[path][1] for path in copies):
            return Copies(copies)
        for path in copies:
            if answers[path][1] != _content_digest(path):
                raise InputError(f"{who} has a copy of {path} that differs from the client's. {SAME_INPUT}")
        return None

    def _unpack(self, who: str) -> Job:
        try:
            job, flows = unpack(self.content)
            samples = [_sample(flow) for flow in flows]
        except ImportError as error:
            raise InputError(f"{who} lacks a package ({error}). Install it where the workers run.") from None
        except (InputError, OSError) as error:
            raise InputError(f"{who} cannot read the input. {str(error).rstrip('.')}. {SAME_INPUT}") from None
        for flow, own, expected in zip(flows, samples, self.samples, strict=True):
            for name, values in own.items():
                # A field that is computed, such as buoyancy, may round differently on another processor.
                if not np.allclose(values, expected[name], rtol=1e-6, atol=0, equal_nan=True):
                    raise InputError(
                        f"{who} reads other values of {name} in {flow.name} than the client. {SAME_INPUT}"
                    )
        return job


def _identity(path: str) -> Identity | None:
    """This is the same on every host that shares a file. No copy has it, since a ctime cannot be set."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return 0 if os.path.isdir(path) else status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _content_digest(path: str) -> str:
    """The digest of a file, or of all the files under a folder."""
    total, root = hashlib.sha256(), Path(path)
    for file in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if file.is_file():
            with file.open("rb") as content:
                total.update(bytes(file.relative_to(root)) + hashlib.file_digest(content, "sha1").digest())
    return total.hexdigest()


def _sample(flow: Flow) -> dict[str, Array]:
    """Some values of each field, from the middle of the first level, at times throughout the record."""
    found = {}
    for name, field in flow.fields.items():
        depth, *chunk = field.chunk_shape
        cell_bytes = np.unique(field.time_chunks, return_counts=True)[1].max() * depth * field.itemsize
        sides = [min(size, 1 + int(math.sqrt(SAMPLE_BYTES / 8 / cell_bytes))) for size in flow.grid.shape]
        count = min(max(int(SAMPLE_BYTES / cell_bytes / math.prod(map(max, sides, chunk))), 2), 64)
        times = np.unique(np.linspace(0, len(flow.times) - 1, count).astype(int))
        middle = [
            slice((size - side) // 2, (size + side) // 2)
            for size, side in zip(flow.grid.shape, sides, strict=True)
        ]
        values = field.read(times, np.array(flow.levels.chosen[:1]), *middle)
        found[name] = values[..., :: 1 + sides[0] // 32, :: 1 + sides[1] // 32].copy()
    return found


@cache
def _is_installed(package: str) -> bool:
    """An editable installation lies outside site-packages, but has metadata."""
    return package == "__main__" or is_library(package) or any(importlib.metadata.distributions(name=package))


def _imported_inside(code: CodeType) -> Iterator[str]:
    """The packages that a function imports when it is called."""
    yield from (
        step.argval.partition(".")[0] for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"
    )
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _imported_inside(inner)


class _Packer(cloudpickle.Pickler):
    """Sends the code of every module that is not installed, since a worker's own copy may be missing or stale.

    It also notes the flows and the local paths that it meets.
    """

    def __init__(self) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.flows: list[Flow] = []
        self.paths: set[str] = set()
        self._registered: list[ModuleType] = []
        self._imported: set[str] = set()  # the user's packages that functions import when they are called

    def add(self, value: Any) -> bytes:
        """Append a value, and then the modules that its functions import. Return all that has been added."""
        try:
            self.dump(value)
            sent: set[str] = set()
            while packages := self._imported - sent:
                sent |= packages
                modules = {
                    name: one for name, one in list(sys.modules.items()) if name.partition(".")[0] in packages
                }
                self.dump(_Modules(modules))
        except Exception as error:
            raise InputError(
                f"The work cannot be sent to other processes ({error}). A closure must not hold open files or "
                "locks. Remove them, or use the scheduler 'threads'."
            ) from error
        finally:
            self._imported.clear()
            while self._registered:
                cloudpickle.unregister_pickle_by_value(self._registered.pop())
        return self.file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Flow):
            self.flows.append(value)
        elif isinstance(value, Location) and value.is_local:
            self.paths.add(value.path)
        elif isinstance(value, ModuleType):
            self._register(value)
        elif isinstance(value, FunctionType | type):
            self._register(sys.modules.get(value.__module__))
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:  # its code is being sent
            own = (name or value.__module__.partition(".")[0] for name in _imported_inside(value.__code__))
            self._imported.update(name for name in own if name in sys.modules and not _is_installed(name))
        return reduced

    def _register(self, module: ModuleType | None) -> None:
        file = getattr(module, "__file__", None) or ""
        if module is None or not file.endswith(".py") or _is_installed(module.__name__.partition(".")[0]):
            return
        if (
            module.__name__ in sys.modules
            and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ):
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)


class _Modules(dict[str, ModuleType]):
    """Modules to put where a worker's `import` statements find them."""


def pack(value: Any) -> bytes:
    return _Packer().add(value)


def unpack(content: bytes) -> list[Any]:
    """The values that the client packed."""
    file, values = io.BytesIO(content), []
    unpickler = pickle.Unpickler(file)
    while file.tell() < len(content):
        if isinstance(value := unpickler.load(), _Modules):
            sys.modules.update(value)
        else:
            values.append(value)
    return values
