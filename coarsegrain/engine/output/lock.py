"""The lock that allows one run at a time to write to a folder. A run that has died does not block others."""

import errno
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import Location

RENEW_SECONDS = 2.0
EXPIRE_SECONDS = 20.0


def _busy(out: Location) -> InputError:
    return InputError(f"Another run is writing to {out}. Wait for it to end, or use another folder.")


@contextmanager
def locked(hidden: Location, out: Location) -> Iterator[Callable[[], None]]:
    """Hold the lock kept in `hidden`. Yields a check that raises if it has since been lost."""
    with ExitStack() as stack:
        if hidden.is_local and os.name == "posix" and _lock_file(hidden / "lock", out, stack):
            yield lambda: None
        else:
            lease = Lease(hidden / "lease", out)
            stack.callback(lease.release)
            yield lease.check


def _lock_file(file: Location, out: Location, stack: ExitStack) -> bool:
    """Take the operating system's lock, which dies with its process. False where the disk has none.

    The filelock library would then leave a marker file, which outlives a run killed on another machine.
    """
    import fcntl

    descriptor = os.open(file.path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_ours = os.path.samestat(os.fstat(descriptor), os.stat(file.path))
    except (BlockingIOError, PermissionError, FileNotFoundError):
        is_ours = False  # it is held, or its last holder removed it just as we opened it
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
            raise
        file.remove()
        return False
    if not is_ours:
        raise _busy(out)
    stack.callback(file.remove)
    return True


class Lease:
    """A lock made of a numbered file that its holder keeps rewriting.

    The highest number has the lock, unless it has stopped changing.
    Expiry is judged by watching, so the clocks of different machines need not agree.
    """

    def __init__(self, folder: Location, out: Location) -> None:
        self.folder, self.out = folder, out
        numbers = self._numbers()
        if numbers and self._is_alive(folder / str(max(numbers))):
            raise _busy(out)
        self.number = max(numbers, default=0) + 1
        self.file = folder / str(self.number)
        if folder.is_local:
            os.makedirs(folder.path, exist_ok=True)
        try:
            with self.file.fs.open(self.file.path, "xb") as file:
                file.write(self._content())
        except OSError as error:
            # Stores differ in how they refuse the loser of a race.
            if isinstance(error, FileExistsError) or (not folder.is_local and self.file.exists()):
                raise _busy(out) from None
            raise
        self.lost = False
        self.ended = threading.Event()
        self.renewer = threading.Thread(target=self._renew, daemon=True)
        self.renewer.start()

    def _numbers(self) -> list[int]:
        return [int(name) for name in self.folder.names() if name.isdecimal()]

    @staticmethod
    def _content() -> bytes:
        return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}).encode()

    @staticmethod
    def _is_alive(file: Location) -> bool:
        import psutil

        first = file.read()
        if first is None:
            return False
        with suppress(ValueError, KeyError, TypeError):
            holder = json.loads(first)
            if holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"]):
                return False
        deadline = time.monotonic() + EXPIRE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 4)
            if (now := file.read()) != first:
                return now is not None
        return False

    def _is_held(self) -> bool:
        self.lost = self.lost or max(self._numbers(), default=0) != self.number
        return not self.lost

    def _renew(self) -> None:
        while not self.ended.wait(RENEW_SECONDS):
            with suppress(Exception):  # a fault of the store that lasts will stop the run itself
                if self._is_held():
                    self.file.write(self._content())

    def check(self) -> None:
        if not self._is_held():
            raise RunError(f"This run stalled and another has taken over {self.out}. Let that one finish.")

    def release(self) -> None:
        self.ended.set()
        self.renewer.join()
        with suppress(Exception):  # if it cannot be removed, it expires
            if self._is_held():
                self.folder.remove()
