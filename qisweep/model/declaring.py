"""The decorator `gives`, which makes a function of the model a step of any sweep that needs it.

    @gives("dead_shots_signal", dead_time="dead_time_signal", if_given=("dead_time_signal",))
    def dead_shots(dead_time: Array, window: Array, timing: Timing) -> Array: ...

This says that the quantity `dead_shots_signal` is that function's value. Each argument receives
the parameter, model choice, output or step of its own name, unless the decorator names another, as
it does here for `dead_time`. The function itself is unchanged, and can be called like any other.

- A name that ends in `_p` stands for two quantities, one for each protocol, which end in `_qi` and
  `_ci`. An argument called `protocol` receives "qi" or "ci".
- An argument whose default is None is optional. It receives None if the sweep cannot give it.
- A function may have several decorators, and so give several quantities.
- Several decorators may give the same quantity, if they are in one module. A sweep uses the first,
  from the top of the file, whose conditions it meets. Only the first says what the quantity is.

`quantities/declaration.py` reads the decorators from the source text, so that checking a sweep file
need not import JAX. Their arguments must therefore be literals, and they must be the only
decorators of a function at the top level of a module.
"""

from collections.abc import Callable
from typing import Literal, TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


def gives(
    name: str,
    /,
    *,
    if_given: tuple[str, ...] = (),
    and_given: tuple[str, ...] = (),
    if_chosen: tuple[str, str] | None = None,
    by_counts: bool = False,
    part: str = "",
    regime_field: str = "",
    holds_if: tuple[str, ...] = (),
    limits: tuple[str, ...] = (),
    if_above_one: str = "",
    if_nan: str = "",
    solver: Literal["", "direct", "search"] = "",
    only_if: str = "",
    trend: str = "",
    ramp: str = "",
    approximation: str = "",
    explains: str = "",
    if_used: tuple[str, ...] = (),
    **arguments: str | bool | None,
) -> Callable[[Function], Function]:
    """Declare that the function computes the quantity of this name.

    The keywords from `part` to `ramp` are the fields of a `Step`, which `quantities/records.py`
    explains. A member of `Part`, `Status` or `Approximation` is written as its name in lower case.

    Args:
        name: A parameter or an output that `quantities/` lists, or else a private step.
        if_given: The function is used only if the sweep gives at least one of these.
        and_given: It is used only if the sweep also gives all of these.
        if_chosen: It is used only under this model choice, such as ("statistics", "poisson").
        by_counts: The function picks between its arguments `gaussian` and `true`, according to
            `is_in_doubt`. It receives None for those that the choice `counts` has no use for.
        approximation: Makes the quantity a `Check`, which is true where this approximation holds.
        explains: Makes the quantity a `Cause`, which is true where a point fails with this status.
        if_used: For a cause, the quantities that a sweep must use for the cause to be considered.
        arguments: For an argument of the function, the name of the quantity that it receives, or
            else the constant True, False or None. For `protocol`, it is "qi" or "ci".
    """
    return lambda function: function
