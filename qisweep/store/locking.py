"""Keeps two runs from writing one path, on file systems with and without `flock`."""

import contextlib
import errno
import os
from pathlib import Path

import filelock

_LEASE_SECONDS = 15.0
# The errors of a file system that has no locks.
# 524 is Linux's internal ENOTSUPP, which some parallel file systems let through.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)


def locking_setting() -> bool | None:
    """Reads HDF5_USE_FILE_LOCKING: False is never, True always, and None where locks work."""
    written = os.environ.get("HDF5_USE_FILE_LOCKING", "").upper()
    return {"FALSE": False, "0": False, "TRUE": True, "1": True}.get(written)


class PathLock:
    """Two locks on a folder, because neither is enough alone.

    The operating system's lock ends when its process does, and holds while that is suspended. But
    some file systems have no such lock, or do not share it between machines. A *lease* is a file
    that its holder touches regularly. It works everywhere, but if a holder on another machine dies,
    others must wait for its lease to run out.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / "lock"
        self._held = contextlib.ExitStack()
        self.lost = False  # whether another run took the lease while this one was suspended

    def acquire(self) -> bool:
        """Takes both locks. It returns False if another run has either."""
        try:
            taken = self._take_system_lock() and self._take_lease()
        except BaseException:
            self.release()
            raise
        if not taken:
            self.release()
        return taken

    def release(self) -> None:
        self._held.close()

    def _take_system_lock(self) -> bool:
        """A run removes the lock's file as it ends, so this retries until the file has stayed."""
        for _ in range(10):
            self._folder.mkdir(exist_ok=True)
            if locking_setting() is False:
                return True
            with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as attempt:
                file = attempt.enter_context(self._file.open("a"))
                if not self._lock(file.fileno()):
                    return False
                if os.path.samestat(os.fstat(file.fileno()), self._file.stat()):
                    self._held.callback(self._give_up, attempt.pop_all())
                    return True
        return False

    def _lock(self, descriptor: int) -> bool:
        """Locks an open file. Where there are no locks it succeeds, unless locks are required."""
        try:
            return filelock.lock_descriptor(descriptor, blocking=False)
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            if locking_setting():
                with contextlib.suppress(OSError):
                    self._file.unlink()
                raise
            return True

    def _give_up(self, file: contextlib.ExitStack) -> None:
        """Removes the lock's file before unlocking it, so that no other run can hold it by then.

        Windows cannot remove an open file, so there it is closed first. That is safe, because the
        removal then fails if another run has opened it.
        """
        with contextlib.suppress(OSError):
            try:
                with file:
                    self._file.unlink()
            except PermissionError:
                self._file.unlink()

    def _take_lease(self) -> bool:
        lease = filelock.SoftFileLease(
            self._folder / "lease",
            lease_duration=_LEASE_SECONDS,
            on_compromise=lambda _: setattr(self, "lost", True),
        )
        try:
            lease.acquire(timeout=1.2 * _LEASE_SECONDS)
        except filelock.Timeout:
            return False
        self._held.callback(lease.release)
        return True
