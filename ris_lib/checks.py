"""Input checks. Each error names the field, the value and what is allowed."""

import difflib
import importlib
import inspect
import itertools
import math
import numbers
import traceback
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import Array

MEMORY_LIMIT = 16e9
"""Bytes that one trial, one result or one channel file may take."""


def unknown(kind: str, name: object, allowed: Iterable[str]) -> ValueError:
    """Build the error for a name that does not exist, with the nearest ones that do."""
    known = {item.lower(): item for item in allowed}
    typed = str(name).lower()
    near = [item for item in known if len(typed) > 2 and typed in item]
    near = near or difflib.get_close_matches(typed, known, n=1)
    hint = f" Did you mean {' or '.join(repr(known[x]) for x in near)}?" if near else ""
    listed = "" if near and len(known) > 20 else f" Allowed: {', '.join(known.values())}."
    return ValueError(f"Unknown {kind} {name!r}.{hint}{listed}")


def warn(message: str) -> None:
    """Give a RuntimeWarning, at the line of the user's code that led to it."""
    here = inspect.currentframe()
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(here))
    depth = sum(1 for _ in itertools.takewhile(lambda name: name.startswith("ris_lib"), callers))
    warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """Return the allowed word that `value` spells, in any letter case."""
    allowed = list(allowed)
    for item in allowed:
        if isinstance(value, str) and value.strip().lower() == item.lower():
            return item
    raise unknown(name, value, allowed)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. 64.0 passes and 2.5 does not."""
    finite = _is_number(value) and abs(value) != math.inf
    if not (finite and low <= value <= high and value % 1 == 0):
        far = high >= 1e18 and not (_is_number(value) and value > high)  # no use in naming it
        span = f"of at least {low}" if far else f"from {low} to {int(high)}"
        raise ValueError(f"{name} must be a whole number {span}, got {value!r}.")
    return int(value)


def real(
    name: str,
    value: Any,
    low: float = -1e300,
    high: float = 1e300,
    *,
    strict: bool = False,
    also: tuple[float, ...] = (),
) -> float:
    """Return `value` as a float in [low, high], or (low, high) if `strict`, or one of `also`."""
    if _is_number(value):
        number = value.item() if isinstance(value, np.generic) else value  # 1e300 is no float32
        inside = low < number < high if strict else low <= number <= high
        if inside or value in also:
            return float(value)
    above, below = ("above", "below") if strict else ("at least", "at most")
    limits = [f"{word} {x:g}" for word, x in ((above, low), (below, high)) if abs(x) < 1e300]
    span = f" ({' and '.join(limits)})" if limits else ""
    extra = "".join(f" or {item}" for item in also)
    raise ValueError(f"{name} must be a finite number{span}{extra}, got {value!r}.")


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def extra(module: str, purpose: str) -> Any:
    """Import a package that is only installed on request, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(f"{purpose} needs the package {module}: pip install {module}") from error


def instance(name: str, value: object, kind: type) -> None:
    """Refuse anything but a `kind`."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be of type {kind.__name__}, got {type(value).__name__}.")


def is_list(value: object) -> bool:
    """Tell a sequence of values from one value."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def finite_array(name: str, value: Any, axes: tuple[str, ...]) -> Array:
    """Return `value` as a complex array with the given axes, in the precision it came in."""
    expected = f"{name} must be a numeric array with axes ({', '.join(axes)})"
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{expected}, got rows of unequal length.") from error
    if array.dtype.kind not in "iufc" or array.ndim != len(axes) or array.size == 0:
        raise ValueError(f"{expected}, got shape {array.shape} of type {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity.")
    return array if array.dtype == np.complex64 else array.astype(np.complex128, copy=False)


def per_user(name: str, values: Any, users: int) -> Array:
    """Return `values` as an array, if there is one for each user."""
    if np.shape(values) != (users,):
        raise ValueError(f"{name} must hold one value for each of the {users} users, got {values}.")
    return np.asarray(values)


def fits_memory(what: str, size: float) -> None:
    """Refuse `what` if its `size` in bytes is past the limit."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need about {min(size, 1e300) / 1e9:,.0f} GB of memory; "
            f"the limit is {MEMORY_LIMIT / 1e9:.0f} GB."
        )


def _innermost(function: Any) -> Any:
    """Return the function inside any `partial`."""
    return _innermost(function.func) if hasattr(function, "func") else function


def name_of(function: Any) -> str:
    """Return what to call a function in a message or a result."""
    function = _innermost(function)
    return str(getattr(function, "__name__", type(function).__name__))


def is_own(function: Any) -> bool:
    """Tell a function of the user's from one of this library, or from None."""
    module = getattr(_innermost(function), "__module__", None) or ""
    return function is not None and not module.startswith("ris_lib.")


def returned(
    role: str,
    function: Any,
    value: Any,
    sizes: dict[str, int],
    real: bool = False,
    finite: bool = True,
) -> Array:
    """Return a copy of what the user's function returned, if its axes have these `sizes`."""
    try:
        array = np.array(value)
    except ValueError:  # rows of unequal length
        array = np.array(None)
    kinds = "biuf" if real else "biufc"
    if array.shape != tuple(sizes.values()) or array.dtype.kind not in kinds:
        got = f"shape {array.shape} of type {array.dtype}" if array.ndim else repr(value)[:60]
        wanted = f"axes ({', '.join(sizes)}) = {tuple(sizes.values())}" if sizes else "one number"
        wanted += ", and not complex" if real else ""
    elif finite and not np.isfinite(array).all():
        wanted, got = "finite numbers", "NaN or infinity"
    else:
        return array
    raise ValueError(f"{role} must return {wanted}, but {name_of(function)} returned {got}.")
