"""Checks of scalar arguments, with messages that name the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

import numpy as np

_Option = TypeVar("_Option")


def check_number(
    value: Any,
    name: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    closed: Literal["both", "left", "right", "neither"] = "both",
    integer: bool = False,
) -> Any:
    """Return a finite number between the bounds as a float, or an int if `integer`.

    Unlike scikit-learn's ``check_scalar``, this refuses NaN and booleans.
    """
    includes_low = closed in ("both", "left") and math.isfinite(low)
    includes_high = closed in ("both", "right") and math.isfinite(high)
    interval = f"{'[' if includes_low else '('}{low}, {high}"
    interval += "]" if includes_high else ")"
    kind = "an integer" if integer else "a number"
    message = f"{name} must be {kind} in {interval}; got {value!r}."
    is_number = isinstance(value, Integral if integer else Real)
    # NumPy registers timedelta64 as an integer, which would drop its unit.
    if not is_number or isinstance(value, bool | np.timedelta64):
        raise TypeError(message)
    above = value >= low if includes_low else value > low
    below = value <= high if includes_high else value < high
    if not (above and below):
        raise ValueError(message)
    return int(value) if integer else float(value)


def check_option(value: Any, name: str, options: Collection[_Option]) -> _Option:
    """Return the one of `options` that `value` equals."""
    for option in options:
        # The type test keeps True from passing as 1, and arrays from being compared.
        comparable = isinstance(
            value, Integral if type(option) is int else type(option)
        )
        same_kind = isinstance(value, bool) == isinstance(option, bool)
        if comparable and same_kind and value == option:
            return option
    choices = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
