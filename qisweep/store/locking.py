"""Keeps two runs from writing one path, on file systems with and without `flock`."""

import contextlib
import errno
import os
from pathlib import Path

import filelock

_LEASE_SECONDS = 15.0
# 524 is the kernel's own ENOTSUPP, which some parallel file systems let through.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)


def locking_setting() -> bool | None:
    """HDF5_USE_FILE_LOCKING: never lock, always lock, or None to lock where that works."""
    written = os.environ.get("HDF5_USE_FILE_LOCKING", "").upper()
    return {"FALSE": False, "0": False, "TRUE": True, "1": True}.get(written)


class PathLock:
    """Two locks in a folder, each of which covers for what the other lacks.

    The system's lock ends with its process, and holds while that is paused. But some file systems
    have none, or keep it to one machine. A lease is a file that its holder keeps fresh. It works
    everywhere, but a dead holder on another machine takes a while to notice.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / "lock"
        self._held = contextlib.ExitStack()
        self.lost = False  # whether another run took over while this one stood still

    def acquire(self) -> bool:
        """Take the lock, unless another run has it."""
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
        """A finishing run removes the file, so a lock counts only if its file is still there."""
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
        """The file goes while it is locked, so that no other run has it then.

        Windows removes no open file. For that same reason, it is safe there to close it first.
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
