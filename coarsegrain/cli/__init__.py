"""The command line. Exit status: 0 on success, 2 for a fault in the input or the usage, 1 otherwise."""

import atexit
import ctypes
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn, TextIO

import click

from coarsegrain.cli.parser import build
from coarsegrain.errors import InputError, RunError, nearest, printable, without_secrets

STOPPED = "Stopped. The work done so far is kept, and repeating the command resumes it."
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h


class _Pipe(io.FileIO):
    """Ignores a reader that closes the pipe early, as `head` does, so that the command still finishes."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return len(content)


def _tolerant(stream: TextIO, original: TextIO | None) -> TextIO:
    """Wrap a standard stream, so that neither an unencodable character nor a closed pipe raises an error."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream is not original or stream.isatty():
        return stream
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)


def _reuse_freed_memory() -> None:
    """By default glibc keeps a heap for each thread, and returns memory that the next snapshot will ask for again."""
    if sys.platform == "linux" and not any(name.startswith("MALLOC_") for name in os.environ):
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 2**25), (_M_TRIM_THRESHOLD, 2**26)):
                mallopt(option, value)


def main() -> NoReturn:
    sys.stdout, sys.stderr = _tolerant(sys.stdout, sys.__stdout__), _tolerant(sys.stderr, sys.__stderr__)
    if sys.argv[1:2] in (["run"], ["eddies"], ["cascade"], ["online"], ["impulses"]):
        # Tasks already fill the cores, and BLAS starts its own threads as it is imported.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        _reuse_freed_memory()
    # The libraries make many lasting objects, which the collector would search often, and again at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """Carry out a command line, and return its exit status."""
    try:
        build().main(list(arguments) or ["--help"], "coarsegrain", standalone_mode=False)
    except click.UsageError as error:
        return _fail(2, f"Error: {_usage_fault(error)}")
    except InputError as error:
        return _fail(2, f"Error: {error}")
    except RunError as error:
        return _fail(1, f"Error: {error}")
    except MemoryError:
        return _fail(
            1, "Error: Out of memory. Use fewer --workers; `coarsegrain inspect` estimates the need."
        )
    except (click.Abort, KeyboardInterrupt, SystemExit):
        return _fail(1, STOPPED)
    except Exception:
        import traceback

        return _fail(1, traceback.format_exc().rstrip())
    return 0


def _usage_fault(error: click.UsageError) -> str:
    if error.ctx is None:
        return error.format_message()
    if isinstance(error, click.NoSuchOption):
        parameters = error.ctx.command.get_params(error.ctx)
        known = [name for one in parameters for name in (*one.opts, *one.secondary_opts) if name[0] == "-"]
        if (remedy := nearest(error.option_name, known)).endswith("?"):
            return f"There is no flag '{error.option_name}'. {remedy}"
    return f"{error.format_message().rstrip('.')}. See `{error.ctx.command_path} --help`."


def _fail(status: int, message: str) -> int:
    print(*map(printable, without_secrets(message).split("\n")), sep="\n", file=sys.stderr)
    return status
