"""Declares the keys of a sweep file's tables as pydantic models, and words their errors."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import pydantic
from pydantic import BeforeValidator

from .._errors import InputError, Problems, quoted
from .._hints import suggestion
from ..quantities import Domain, Parameter
from .numbers import has_unit, split_number, to_number, to_value
from .text import canonical

LONGEST_RANGE = 20_000_000
MOST_DISTANCES = 10_000


def _number(unit: str, domain: Domain) -> BeforeValidator:
    """A validator for a number with this SI unit and domain. It may be written with any unit."""
    kind: Callable[[float], float] = int if domain.whole else float
    quantity = Parameter("", unit=unit, domain=domain)
    return BeforeValidator(lambda value: kind(to_value(value, quantity)))


def _whole(low: float, high: float) -> BeforeValidator:
    return _number("1", Domain(low, high, whole=True))


def _tick(value: object) -> float:
    """The length in seconds of a time tagger's tick, written as "ps" or as "81 ps"."""
    text = f"1 {value}" if isinstance(value, str) and not split_number(value) else value
    return to_value(text, Parameter("", unit="s", domain=Domain(1e-18, 1)))


def _spoken(name: object) -> str:
    """A name as text. A function of the user's may stand for its name."""
    return getattr(name, "__name__", "") if callable(name) else str(name)


def _names(value: object) -> object:
    """A list of names, which may be written as one text with commas or spaces."""
    return re.split(r"[\s,;]+", value.strip()) if isinstance(value, str) else value


def _channels(value: object) -> int | tuple[int, ...] | None:
    """One channel of a time tagger, or several whose clicks count as those of one detector."""
    if not isinstance(value, list | tuple):
        return None if value is None else int(to_value(value, _CHANNEL))
    if not (found := tuple(dict.fromkeys(int(to_value(each, _CHANNEL)) for each in value))):
        raise InputError("is empty. Give a channel, or a list of them.")
    return found if len(found) > 1 else found[0]


def as_channels(setting: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """A setting of `idler_channel` or `signal_channel` as a tuple, which may be empty."""
    return () if setting is None else (setting,) if isinstance(setting, int) else setting


TagFormat = Literal["text", "numpy", "ptu", "qutools", "swabian", "sfifteen", "uint64", "histogram"]
_CHANNEL = Parameter("", domain=Domain(-1e9, 1e9, whole=True))
_Choice = BeforeValidator(lambda value: canonical(value) if isinstance(value, str) else value)
_Name = BeforeValidator(
    lambda value: canonical(_spoken(value)) if callable(value) or isinstance(value, str) else value
)
_Seconds = Annotated[float, _number("s", Domain(0))]


class Section(pydantic.BaseModel):
    """A table that refuses unknown keys."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class Range(Section):
    """Evenly spaced values, on a linear or a logarithmic scale, with both ends included."""

    start: Any
    stop: Any
    num: Annotated[int, _whole(1, LONGEST_RANGE)]
    scale: Annotated[Literal["linear", "log"], _Choice] = "linear"


class Constraint(Section):
    """The limits on one output, under [optimise.constraints]."""

    min: Any = None
    max: Any = None


def limit_name(output: str, key: str) -> str:
    """The name of a constraint's `min` or `max` where it is swept, such as `max_range_qi_min`."""
    return f"{output}_{key}"


def as_limit(name: str) -> tuple[str, str] | None:
    """The output and the key that `limit_name` would join into this name, if there are any."""
    output, _, key = name.rpartition("_")
    return (output, key) if key in Constraint.model_fields else None


class Relative(Section):
    """An uncertainty as a share of the value, under [uncertainty]."""

    relative: Any


class Optimise(Section):
    """The [optimise] table. `optimisation.py` reads its bounds and constraints."""

    maximise: Annotated[str, _Name] | None = None
    minimise: Annotated[str, _Name] | None = None
    free: Any = None
    constraints: Any = None


class Reduce(Section):
    """The [reduce] table."""

    over: Annotated[tuple[str, ...], BeforeValidator(_names)]
    by: Annotated[tuple[str, ...], BeforeValidator(_names)]


class Ranging(Section):
    """The [ranging] table, in SI units. docs/rangefinding.md explains each key."""

    distances: Any = None  # once validated, a tuple of metres from near to far
    target: Annotated[float, _number("m", Domain(0, open=True))] | None = None
    runs: Annotated[int, _whole(2, 1e7)] = 1000
    seed: Annotated[int, _whole(0, 2**53)] = 0
    max_samples: Annotated[int, _whole(1, 1e5)] = 30
    p_correct: Annotated[float, _number("1", Domain(0, 1, open=True))] = 0.95
    duration: Annotated[float, _number("s", Domain(0, open=True))] | None = None
    appears: _Seconds = 0.0
    leaves: _Seconds | None = None
    rule: Annotated[Literal["correlation", "llv"], _Choice] = "correlation"
    false_alarm: Annotated[float, _number("1", Domain(0, 1, open=True))] = 1e-3
    evenly_spaced: Annotated[Literal["auto", "objects", "pulses"], _Choice] = "auto"
    calibration: Any = None  # once validated, a `Calibration`
    calibration_distance: Annotated[float, _number("m", Domain(0))] | None = None
    radial_speed: Any = None  # once validated, the lowest and highest, in metres a second


class Tags(Section):
    """The [tags] table, which says how to read a recording. The recording settles what is None."""

    idler_channel: Annotated[Any, BeforeValidator(_channels)] = None
    signal_channel: Annotated[Any, BeforeValidator(_channels)] = None
    reference_period: Annotated[float, _number("s", Domain(0, open=True))] | None = None
    pulses: Annotated[float, _number("1", Domain(1))] | None = None  # that a histogram sums over
    time_unit: Annotated[float, BeforeValidator(_tick)] | None = None
    format: Annotated[TagFormat, _Choice] | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    offset: float = 0.0  # seconds
    _offset_in_ticks: bool = False

    @property
    def offset_in_ticks(self) -> bool:
        """Whether the offset was written in ticks, so that its value depends on `time_unit`."""
        return self._offset_in_ticks

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _note_ticks(cls, table: Any, validate: Callable[[Any], "Tags"]) -> "Tags":
        tags, written = validate(table), table.get("offset", 0)
        tags._offset_in_ticks = not has_unit(written) and to_number(written, "s") != tags.offset
        return tags

    @pydantic.field_validator("offset", mode="before")
    @classmethod
    def _offset_in_seconds(cls, value: object, info: pydantic.ValidationInfo) -> float:
        """The offset in seconds. A bare number may be in seconds or in ticks.

        Its size tells which: no cable delays a signal by a second, nor by a small fraction of a
        tick. A number from 0.001 to 1 could be either, and is refused.
        """
        number, tick = to_number(value, "s"), info.data.get("time_unit", 1.0) or 1e-12
        if not has_unit(value) and abs(number) >= 1e-3 and tick != 1:
            if abs(number) < 1:
                raise InputError(f'{number:g} may be seconds or ticks. Give its unit: "5 ns".')
            number = float(f"{number * tick:.15g}")
        if abs(number) >= 1:
            raise InputError(
                f"{number:g} s is too long for a cable delay. It must be under a second."
            )
        return number


class Calibration(NamedTuple):
    """The recording of a flat target at a known distance."""

    recording: Any  # the paths of its files, or arrays
    tags: Tags  # how it is read
    written: Any  # for a result to keep


def keyed(table: object, key: str, problems: Problems) -> dict[str, Any]:
    """A table with its keys in canonical spelling, or an empty one if it is not a table."""
    if not isinstance(table, Mapping):
        problems.add(
            key, f"{quoted(table)} is not a table. Write name = value lines under [{key}]."
        )
        return {}
    entries: dict[str, Any] = {}
    for written, value in table.items():
        name = canonical(_spoken(written))
        if name in entries:
            problems.add(subkey(key, name), "is given twice, in different spellings. Remove one.")
        entries[name] = value
    return entries


def entries_of(table: object) -> dict[str, Any]:
    """As `keyed`, for a look ahead at a table whose problems are reported when it is read."""
    return keyed(table, "", Problems())


def subkey(key: str, name: str) -> str:
    """The dotted name of an entry, for a message, such as `parameters.xi`."""
    name = name if name.isprintable() and 0 < len(name) <= 60 else quoted(name)
    return f"{key}.{name}" if key else name


_S = TypeVar("_S", bound=Section)


def validated(section: type[_S], table: object, key: str, problems: Problems) -> _S | None:
    """The table as a section, or None after recording what is wrong with it."""
    try:
        return section.model_validate(keyed(table, key, problems))
    except pydantic.ValidationError as failure:
        for error in failure.errors():
            name, context = str((*error["loc"], "")[0]), error.get("ctx", {})
            message = {
                "extra_forbidden": f"is not a known key. {suggestion(name, section.model_fields)}",
                "missing": f"is missing. Add {name} = ... to it.",
                "literal_error": f"is {quoted(error['input'])}. Use {context.get('expected')}.",
                "string_type": f"is {quoted(error['input'])}. Give one name or word, in quotes.",
                "value_error": str(context.get("error")),
            }.get(error["type"], f"is {quoted(error['input'])}. {error['msg']}.")
            problems.add(subkey(key, name), message)
        return None
