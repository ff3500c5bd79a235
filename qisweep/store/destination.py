"""Guards an output path: one writer at a time, and replacement only by a finished file."""

import contextlib
import errno
import functools
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError, RunError
from .locking import NO_LOCKS, PathLock

_FIXES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space within your quota",
    errno.EFBIG: "Raise the limit on a file's size, or choose another disk",
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Choose a folder that you can write"),
    **dict.fromkeys(NO_LOCKS, "If its file system has no locks, set HDF5_USE_FILE_LOCKING=FALSE"),
}


@dataclass(frozen=True)
class Destination:
    """Where a file will go. Work in progress lives beside it, in the folder NAME.partial."""

    path: Path
    is_ours: Callable[[Path], bool]  # whether an existing file may be replaced without force
    force: bool = False
    inputs: Collection[Path] = ()

    @property
    def folder(self) -> Path:
        return self._target.with_name(f"{self._target.name}.partial")

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def packed(self) -> Path:
        return self.folder / "packed"

    @property
    def journal(self) -> Path:
        return self.folder / "journal"

    @property
    def _target(self) -> Path:
        return Path(os.path.realpath(self.path))

    @functools.cached_property
    def _lock(self) -> PathLock:
        return PathLock(self.folder)

    def bytes_held(self) -> int:
        """Disk space in work in progress, which the next run either keeps or frees."""
        stats = [path.stat() for path in (self.data, self.packed) if path.exists()]
        return sum(512 * s.st_blocks if hasattr(s, "st_blocks") else s.st_size for s in stats)

    def check(self) -> None:
        path = self.path
        if not self._target.parent.is_dir():
            raise InputError(
                f"{path}: its folder does not exist. Create it, or choose another path."
            )
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path}: is not a file. Give a file name for the output.")
        if any(each.exists() and path.samefile(each) for each in self.inputs):
            raise InputError(f"{path}: is an input of this command. Choose another output with -o.")
        if not (self.force or path.stat().st_size == 0 or self.is_ours(path)):
            raise InputError(
                f"{path}: exists, and is not a result of qisweep. Choose another path, or replace "
                "it with --force (force=True in Python)."
            )

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the path. The folder goes afterwards, unless it has a journal to resume from."""
        try:
            self.check()
            if not self._lock.acquire():
                raise RunError(
                    f"{self.path}: another run is writing it. Wait for it, or choose another path."
                )
            try:
                yield
            finally:
                self._tidy()
        except OSError as error:
            raise RunError(self._failure(error)) from error
        finally:
            self._lock.release()
            with contextlib.suppress(OSError):
                self.folder.rmdir()

    def _tidy(self) -> None:
        if not self._lock.lost:
            self.packed.unlink(missing_ok=True)
            if not self.journal.exists():
                self.data.unlink(missing_ok=True)

    def _failure(self, error: OSError) -> str:
        reason = (error.strerror or str(error)).lower()
        fix = _FIXES.get(error.errno or 0, "Check the folder")
        resume = " The same command will resume." if os.path.exists(self.journal) else ""  # noqa: PTH110
        return (
            f"{self.path}: cannot be written ({reason}). {fix}. Any earlier file there is "
            f"unchanged.{resume}"
        )

    def publish(self, finished: Path) -> None:
        """Put a finished file in place, in one step."""
        with finished.open("r+b") as file:
            os.fsync(file.fileno())
        self.check()
        if self._lock.lost:
            raise RunError(f"{self.path}: another run took it over while this one stood still.")
        try:
            finished.replace(self._target)
        except PermissionError:
            if not self._target.exists():
                raise
            resume = " The work is kept." if self.journal.exists() else ""
            raise RunError(
                f"{self.path}: cannot be replaced, most likely because it is still open. Close it "
                f"in any program, or call close() on its dataset, and run again.{resume}"
            ) from None
        self.journal.unlink(missing_ok=True)

    def write(self, writer: Callable[[Path], object]) -> None:
        """Write a whole file with `writer`, and put it in place."""
        with self.claimed():
            writer(self.packed)
            self.publish(self.packed)
