"""What qisweep raises and warns."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_SHOWN = 50


class InputError(ValueError):
    """Raised for input that cannot be used.

    Args:
        problems: A message for each fault that was found, with its fix. The attribute `problems`
            holds them.

    Examples:
        >>> import qisweep
        >>> try:
        ...     qisweep.evaluate(n_signal=-1, n_background=0.05, xi=2)
        ... except qisweep.InputError as error:
        ...     print([problem.split(":")[0] for problem in error.problems])
        ['n_signal', 'xi']
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - _MOST_SHOWN
        more = [f"... and {hidden:,} more problems"] if hidden > 0 else []
        return "\n".join([*self.problems[:_MOST_SHOWN], *more])


class RunError(RuntimeError):
    """Raised when a run fails for a reason other than its input, such as a full disk.

    Its message gives the cause and what to do. Any earlier file at the output's path is unchanged.

    Examples:
        A run keeps its unfinished work in a folder beside its output. Here a file is in the way:

        >>> import pathlib, qisweep
        >>> pathlib.Path("link.nc.partial").touch()
        >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
        >>> try:
        ...     qisweep.run({"parameters": link}, "link.nc")
        ... except qisweep.RunError as error:
        ...     print(error)
        link.nc: cannot be written (...). Check the folder. Any earlier file there is unchanged.
    """


class SweepWarning(UserWarning):
    """Warns of something that you should know before you trust a result.

    Examples:
        >>> import warnings, qisweep
        >>> with warnings.catch_warnings():  # to stop at the first such warning
        ...     warnings.simplefilter("error", qisweep.SweepWarning)
        ...     ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01, shots=1000)
        Traceback (most recent call last):
        qisweep._errors.SweepWarning: ...shots...no effect...
    """


def warn(message: str) -> None:
    """Gives a `SweepWarning`, attributed to the line of the user's code that called qisweep."""
    level, frame = 1, inspect.currentframe()
    while frame and str(frame.f_globals.get("__name__")).startswith(("qisweep.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SweepWarning, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value for a message: short, and with no control characters."""
    text = " ".join(line.strip() for line in repr(value).splitlines())  # an array's has many
    return text if len(text) <= 60 else f"{text[:57]}..."


class Problems:
    """Gathers the problems of one input, so that a user sees them all at once.

    Each is worded as "source: key: message", so a message reads on from its key, as in "xi: is 2".
    """

    def __init__(self, source: str = "") -> None:
        self.source = source
        self.found: list[str] = []

    def add(self, key: str, message: str) -> None:
        self.found.append(": ".join(filter(None, (self.source, key, message))))

    def warn(self, message: str) -> None:
        warn(f"{self.source}: {message}" if self.source else message)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Records an `InputError` from this block as a problem with this key, and carries on."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(key, problem)

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """If this block finds a problem, raises it and all earlier ones when the block ends."""
        before = len(self.found)
        yield
        if len(self.found) > before:
            self.raise_any()

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silences `SweepWarning`, for follow-up work on a result whose run has already warned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SweepWarning)
        yield
