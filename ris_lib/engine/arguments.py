"""The swept arguments of the user's functions: which function gets one, and in what form."""

import copy
import inspect
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from .. import checks
from ..scenario import FIELDS


class Label(tuple[Any, ...]):
    """A swept list or array as a tuple, which can name a point of the sweep, and be stored.

    A function gets the value as it was `given`, since a tuple does other things in `2 * value` and
    in `x[value]`.
    """

    given: Any


def copy_of(value: Any) -> Any:
    """Return a copy of a swept value, so that no call can change it for the next one."""
    return copy.deepcopy(value.given if isinstance(value, Label) else value)


class Bound(partial[Any]):
    """A function with its swept arguments, of which each call gets a copy."""

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Call it. What the user's own `partial` had fixed is passed on as it is."""
        swept = {name: copy_of(x) for name, x in self.keywords.items() if isinstance(x, Label)}
        return self.func(*self.args, *arguments, **self.keywords | swept | named)


def arguments_for(function: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Return those of the swept parameters that a function takes."""
    return {name: x for name, x in parameters.items() if name in keywords(function)}


def keywords(function: Any) -> set[str]:
    """Return a function's keyword-only arguments, without those that `partial` has fixed."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it is no function, or has no signature
        return set()
    names = {x.name for x in arguments if x.kind is x.KEYWORD_ONLY}
    return names - set(function.keywords if isinstance(function, partial) else ())


def _takes_any_keyword(function: Any) -> bool:
    with suppress(TypeError, ValueError):
        return any(x.kind is x.VAR_KEYWORD for x in inspect.signature(function).parameters.values())
    return False


def _called_without(name: str, function: Any) -> list[Any]:
    """Return the functions with this keyword that `function` calls without naming it."""
    if not inspect.isfunction(function) or name in inspect.signature(function).parameters:
        return []
    code = function.__code__
    is_named = any(isinstance(x, tuple) and name in x for x in code.co_consts)  # as in f(name=1)
    if is_named or "metric" in code.co_names:  # `Realization.metric` passes it on
        return []
    with suppress(ValueError):  # a variable from outside that has not been assigned yet
        outside = inspect.getclosurevars(function)
        reached = [*outside.globals.values(), *outside.nonlocals.values()]
        return [x for x in reached if inspect.isfunction(x) and name in keywords(x)]
    return []


def warn_of_namesakes(name: str, functions: Iterable[Any]) -> None:
    """Name the functions that the sweep of this argument misses, so that a default stays."""
    missed = []
    for function in filter(checks.is_own, functions):
        with suppress(TypeError, ValueError, KeyError):  # no signature, or no such argument
            argument = inspect.signature(function).parameters[name]
            if (
                argument.kind is not argument.KEYWORD_ONLY
                and argument.default is not argument.empty
            ):
                missed.append(f"{checks.name_of(function)} keeps {name}={argument.default!r}")
        if name in FIELDS:
            continue
        if _takes_any_keyword(function) and name not in keywords(function):
            missed.append(f"{checks.name_of(function)} does not get it through **")
        else:
            for inner in _called_without(name, function):
                missed.append(f"{checks.name_of(function)} calls {inner.__name__} without it")
    if missed:
        checks.warn(
            f"The sweep of {name} does not reach every function: {', and '.join(missed)}. To sweep "
            "an argument, put it after a *, under a name that no scenario field has."
        )
