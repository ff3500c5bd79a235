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
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Choose a writable folder"),
    **dict.fromkeys(NO_LOCKS, "If its file system has no locks, set HDF5_USE_FILE_LOCKING=FALSE"),
}


@dataclass(frozen=True)
class Destination:
    """Where a file will go. Work in progress lives beside it, in the folder NAME.partial."""

    path: Path
    is_ours: Callable[[Path], bool]  # whether an existing file may be replaced without `force`
    force: bool = False
    inputs: Collection[Path] = ()  # the files that the command reads, which it never replaces

    @property
    def folder(self) -> Path:
        return self._target.with_name(f"{self._target.name}.partial")

    @property
    def data(self) -> Path:
        """The uncompressed result that tiles are written into."""
        return self.folder / "data"

    @property
    def packed(self) -> Path:
        """A file that is written in one go, such as a compressed copy of `data`."""
        return self.folder / "packed"

    @property
    def journal(self) -> Path:
        """The list of the tiles that are finished, from which a run resumes."""
        return self.folder / "journal"

    @property
    def _target(self) -> Path:
        """The path with any symbolic links followed, so that a link is written through."""
        return Path(os.path.realpath(self.path))

    @functools.cached_property
    def _lock(self) -> PathLock:
        return PathLock(self.folder)

    def bytes_held(self) -> int:
        """The disk space that unfinished work takes up, which the next run reuses or frees."""
        stats = [path.stat() for path in (self.data, self.packed) if path.exists()]
        return sum(512 * s.st_blocks if hasattr(s, "st_blocks") else s.st_size for s in stats)

    def check(self) -> None:
        """Raises an `InputError` if the path cannot be written, or if a file would be lost."""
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
        """Locks the path for this block, and turns any `OSError` in it into a `RunError`.

        The folder of unfinished work is removed afterwards, unless it has a journal to resume from.
        """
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
        """Moves a finished file to the path in one step, once it is safely on the disk."""
        with finished.open("r+b") as file:
            os.fsync(file.fileno())
        self.check()
        if self._lock.lost:
            raise RunError(
                f"{self.path}: another run began to write it while this one was suspended, so "
                "this one has stopped. Wait for the other, or choose another path."
            )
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
        """Has `writer` write a whole file at a temporary path, and then moves it into place."""
        with self.claimed():
            writer(self.packed)
            self.publish(self.packed)
