"""The `cluster:` block, which says what batch jobs to ask for, and what differs between batch systems."""

import math
import re
import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from coarsegrain.errors import InputError
from coarsegrain.settings.parsing.names import normalise_keys
from coarsegrain.settings.parsing.validation import validated

MAX_JOBS = 10_000
MAX_CORES = 1024  # in one job, and so the worker processes of one machine
_CLOCK = "{0:02}:{1:02}:{2:02}"


class ClusterSettings(BaseModel):
    """These values go into a shell script, so none may hold anything that a shell would run."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, str_strip_whitespace=True)

    kind: Literal["slurm", "pbs", "sge", "lsf", "local"]
    jobs: int = Field(1, ge=1, le=MAX_JOBS)
    cores: int = Field(1, ge=1, le=MAX_CORES)
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    directives: tuple[str, ...] = ()

    @classmethod
    def from_block(cls, block: Any) -> Self:
        if not isinstance(block, Mapping):
            raise InputError("cluster: Write it as a block of settings, beginning with 'kind: slurm'.")
        return validated(cls, normalise_keys(block, "cluster"), "cluster: ")

    def walltime_as(self, form: str) -> str | None:
        """The time limit in a form that takes hours, minutes and any seconds. One without seconds rounds up."""
        if self.walltime is None:
            return None
        days, _, clock = self.walltime.rpartition("-")
        hours, minutes, seconds = map(int, clock.split(":"))
        total = ((int(days or 0) * 24 + hours) * 60 + minutes) * 60 + seconds
        minutes = total // 60 if "{2" in form else math.ceil(total / 60)
        return form.format(*divmod(minutes, 60), total % 60)

    @field_validator("kind", mode="before")
    @classmethod
    def _any_case(cls, kind: Any) -> str:
        return str(kind).strip().lower()

    @field_validator("memory")
    @classmethod
    def _size(cls, size: str | None) -> str | None:
        if size is not None and not re.fullmatch(r"(?i)[1-9]\d*(\.\d+)? ?[MGT](i?B)?", size):
            raise InputError(f"Cannot read '{size}' as the memory of one job. Write it like 16GB.")
        return size

    @field_validator("walltime")
    @classmethod
    def _duration(cls, time: str | None) -> str | None:
        # A bare number means minutes to Slurm and seconds to PBS.
        if time is not None and not re.fullmatch(r"(\d+-)?\d+:\d\d:\d\d", time):
            raise InputError(f"Cannot read '{time}' as hours, minutes and seconds. Write it like 02:00:00.")
        return time

    @field_validator("queue", "account", "interface", "host")
    @classmethod
    def _name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"\w[\w.,@+-]*", name):
            raise InputError(f"{name!r} is not a plain name. Use letters, digits and . , @ + - _ only.")
        return name

    @field_validator("directives", mode="before")
    @classmethod
    def _lines(cls, lines: Any) -> Any:
        lines = [lines] if isinstance(lines, str) else lines
        for line in lines if isinstance(lines, list | tuple) else ():
            if not str(line).isprintable() or not str(line).strip().startswith("-"):
                raise InputError(
                    f"{line!r} is not a directive. Give one option in each item, such as --qos=short."
                )
        return lines

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        if self.host and self.interface:
            raise InputError(
                "Both host and interface are set, and each chooses the network. Remove one of them."
            )
        return self


def ask(*command: str) -> "subprocess.CompletedProcess[str] | None":
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None


def _slurm_ended(jobs: Sequence[str]) -> bool:
    answer = ask("squeue", "--noheader", "--format=%i", f"--jobs={','.join(jobs)}")
    if answer is None or answer.returncode:
        return answer is not None and "Invalid job id" in answer.stderr
    return not answer.stdout.strip()


def _counting(command: Sequence[str], ended: str) -> Callable[[Sequence[str]], bool]:
    """For a command that says of each job, on either stream, that it is over or unknown."""

    def all_ended(jobs: Sequence[str]) -> bool:
        answer = ask(*command, *jobs)
        return answer is not None and len(re.findall(ended, answer.stdout + answer.stderr)) >= len(jobs)

    return all_ended


def _sge_ended(jobs: Sequence[str]) -> bool:
    answer = ask("qstat")  # lists the user's jobs that wait or run
    if answer is None or answer.returncode:
        return False
    return set(jobs).isdisjoint(re.findall(r"(?m)^\s*(\d+)\s", answer.stdout))


def _sge_options(settings: ClusterSettings) -> dict[str, Any]:
    import dask
    from dask.utils import parse_bytes

    options = {"walltime": settings.walltime_as(_CLOCK), "project": settings.account}
    # dask-jobqueue asks for no memory by itself. Grid Engine counts it for each slot.
    if settings.memory and not dask.config.get("jobqueue.sge.resource-spec", None):
        options["resource_spec"] = (
            f"mem_free={math.ceil(parse_bytes(settings.memory) / settings.cores / 2**20)}M"
        )
    return options


class Queue(NamedTuple):
    cluster_class: str  # in dask-jobqueue
    options: Callable[[ClusterSettings], dict[str, Any]]
    all_ended: Callable[[Sequence[str]], bool]  # a queue that does not answer is not taken for an empty one


QUEUES = {
    "slurm": Queue("SLURMCluster", lambda s: {"walltime": s.walltime, "account": s.account}, _slurm_ended),
    "pbs": Queue(
        "PBSCluster",
        lambda s: {"walltime": s.walltime_as(_CLOCK), "account": s.account},
        _counting(("qstat", "-f"), r"(?i:unknown job|job has finished)|job_state = [CF]"),
    ),
    "sge": Queue("SGECluster", _sge_options, _sge_ended),
    "lsf": Queue(
        "LSFCluster",
        lambda s: {"walltime": s.walltime_as("{0:02}:{1:02}"), "project": s.account},
        _counting(("bjobs", "-noheader", "-o", "stat"), r"\b(?:DONE|EXIT)\b|is not found"),
    ),
}
