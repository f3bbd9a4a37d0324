"""Inspecting a user's own functions: what they take, and the code and values that they reach."""

import copy
import dataclasses
import dis
import hashlib
import importlib
import inspect
import numbers
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .. import checks
from ..draws import GLOBAL_GENERATORS
from ..scenario import Scenario

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.SeedSequence, random.Random)
_DEEPEST = 25
_LONGEST = 100  # a longer list or dict counts as one value


def arguments_of(function: Any) -> set[str]:
    """Return the names under which a function takes swept values. "**" stands for any name.

    Its first argument is never one, nor is one that `functools.partial` has fixed.
    """
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # it is no function, or has no signature
        return set()
    names = {x.name for x in arguments if x.kind is x.KEYWORD_ONLY}
    if checks.is_own(function):
        names |= {x.name for x in arguments[1:] if x.kind is x.POSITIONAL_OR_KEYWORD}
        names |= {"**" for x in arguments if x.kind is x.VAR_KEYWORD}
    return names - set(getattr(function, "keywords", ()))


@dataclasses.dataclass(frozen=True, eq=False)
class Bound:
    """A function with its swept arguments. Each call gets its own copy of them."""

    func: Any
    swept: dict[str, Any]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Call it. What the caller passes goes before a swept value of the same name."""
        passed = inspect.signature(self.func).bind_partial(*arguments, **named).arguments
        swept = {name: copy.deepcopy(x) for name, x in self.swept.items() if name not in passed}
        return self.func(*arguments, **swept | named)


def is_users(module_name: Any) -> bool:
    """Tell a script, notebook or module of the user's from Python's and from installed ones."""
    package = str(module_name).partition(".")[0]
    if package == "ris_lib" or package in sys.stdlib_module_names - {"__main__"}:
        return False
    if package == "__main__" or module_name not in sys.modules:
        return module_name is not None
    path = Path(getattr(sys.modules[module_name], "__file__", None) or "")
    return path.suffix == ".py" and not {"site-packages", "dist-packages"} & set(path.parts)


def fingerprint(functions: Mapping[str, Any]) -> dict[str, str]:
    """Return a digest of each piece of code and each value that these functions reach.

    Line numbers, comments and docstrings do not count, so it survives a restart and a tidy-up.
    """
    found = _walk("", dict(functions), {}, None, 0)
    return {name: f"{_version_of(value)}:{_digest(value)}" for name, value in found}


def _version_of(value: Any) -> str:
    """Name what a digest depends on: Python's bytecode, or the names within this library."""
    if isinstance(value, CodeType):
        return "Python {}.{}".format(*sys.version_info)
    return "ris_lib" if callable(value) and not checks.is_own(value) else ""


def edits(old: dict[str, str], new: dict[str, str], is_same_library: bool) -> list[str]:
    """Name what differs between two fingerprints, as far as they can be compared."""
    found = []
    for name, digest in old.items():
        version, now = digest.partition(":")[0], new.get(name, "")
        is_comparable = now.startswith(f"{version}:") and version != "ris_lib"
        if now != digest and (is_same_library or is_comparable):
            found.append(name)
    return found


def reached(functions: Mapping[str, Any]) -> tuple[list[Any], list[str]]:
    """Return the random generators that these functions hold, and the modules that they import."""
    generators, modules = {}, set()
    for _, value in _walk("", dict(functions), {}, None, 0):
        if isinstance(value, _GENERATORS) and not any(value is x for x in GLOBAL_GENERATORS):
            generators[id(value)] = value
        elif isinstance(value, CodeType):
            modules |= set(_imported(value))
    return list(generators.values()), sorted(modules)


def _walk(
    name: str, value: Any, seen: dict[int, tuple[str, Any]], read: set[str] | None, depth: int
) -> Iterator[tuple[str, Any]]:
    """Yield the plain values inside `value`, each under a name such as "outage.cfg.limit".

    `read` holds the names in the nearest function. Of a module, only those count.
    """
    if not hasattr(value, "__class__"):  # a proxy, as in an open NumPy archive
        value = type(value)
    if isinstance(value, FunctionType) and is_users(value.__module__):
        read = {x for _, x in _instructions(value.__code__) if isinstance(x, str)}
    parts = _parts(value, read)
    if parts is None:
        yield name, value
    elif id(value) in seen:
        yield name, f"the same as {seen[id(value)][0]}"
    elif depth < _DEEPEST:
        if not isinstance(value, tuple | ModuleType):
            seen[id(value)] = name, value  # holding it keeps its id from being reused
        if isinstance(value, dict | list | tuple) and name:
            yield name, repr(list(parts))  # so that a new entry shows
        for label, inner in parts.items():
            yield from _walk(f"{name}.{label}".strip("."), inner, seen, read, depth + 1)


def _parts(value: Any, read: set[str] | None) -> dict[str, Any] | None:
    """Return what lies inside a value, or None if it is plain."""
    plain = (str, bytes, numbers.Number, np.generic, np.ndarray, set, frozenset, CodeType)
    if value is None or isinstance(value, (*plain, *_GENERATORS, Scenario)):
        return None
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return None if len(value) > _LONGEST else {_label(key): x for key, x in items}
    if isinstance(value, FunctionType) and is_users(value.__module__):
        return {"": value.__code__, **vars(value), **_variables(value)}
    if isinstance(value, ModuleType):
        members = {k: x for k, x in vars(value).items() if (k in read if read else k[0] != "_")}
        return members if is_users(value.__name__) else None
    if isinstance(value, type) and is_users(value.__module__):
        members = {k: x for k, x in vars(value).items() if k[:2] != "__" or inspect.isfunction(x)}
        return {**members, "bases": value.__bases__}
    if isinstance(value, property):
        return {"": value.fget}
    if "__wrapped__" in dir(value) and not isinstance(value, type):  # as behind a cache
        return {"": value.__wrapped__}
    if isinstance(value, FunctionType | type):
        return None
    if dataclasses.is_dataclass(value) and not checks.is_own(value):  # such as a Scheme
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    with suppress(Exception):  # what pickle would store. A lock or an open file has nothing.
        recipe: Any = value.__reduce_ex__(4)
        _, arguments, state, *entries = (*recipe, None) if isinstance(recipe, tuple) else ()
        return {"made from": arguments, "": state, "entries": [list(x) for x in entries[:2] if x]}
    return None


def _variables(function: FunctionType) -> dict[str, Any]:
    """Return a function's defaults, and the variables and modules that it reads from outside."""
    code = function.__code__
    names = {x for operation, x in _instructions(code) if operation == "LOAD_GLOBAL"}
    found = {x: function.__globals__[x] for x in sorted(names & function.__globals__.keys())}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has not been assigned yet
            found[name] = cell.cell_contents
    arguments = inspect.signature(function, follow_wrapped=False).parameters.values()
    found |= {x.name: x.default for x in arguments if x.default is not x.empty}
    return found | {name: sys.modules[name] for name in _imported(code)}


def _imported(code: CodeType) -> Iterator[str]:
    """Name the user's modules that a function imports as it runs."""
    for operation, name in _instructions(code):
        if operation == "IMPORT_NAME":
            with suppress(ImportError, ValueError):
                if is_users(importlib.import_module(name).__name__):
                    yield name


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    """Return what a function does, and those inside it."""
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    found: list[tuple[str, Any]] = [("takes", arguments)]
    for step in dis.get_instructions(code):
        argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        is_nested = isinstance(argument, CodeType)
        found += _instructions(argument) if is_nested else [(step.opname, argument)]
    return found


def _label(key: Any) -> str:
    return str(key) if isinstance(key, str | numbers.Number) else _digest(key)


def _digest(value: Any) -> str:
    """Return a few letters that are the same in every process. 5 equals 5.0."""
    if isinstance(value, CodeType):
        value = _instructions(value)
    elif isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, numbers.Number | np.generic | np.ndarray):
        value = np.asarray(value)
        if value.dtype.kind in "biufc":  # processors differ in a computed number's last digits
            mantissa, exponent = np.frexp(value.astype(complex).ravel().view(float))
            content = repr(value.shape).encode() + mantissa.round(10).tobytes() + exponent.tobytes()
            return hashlib.sha256(content).hexdigest()[:12]
        value = [str(x) for x in value.flat]
    if isinstance(value, list | tuple):
        text = repr([fingerprint({"": x}) if _parts(x, None) else _digest(x) for x in value])
    elif isinstance(value, set | frozenset):
        text = repr(sorted(map(_digest, value)))
    elif value is None or isinstance(value, str | bytes | Scenario):
        text = repr(value)
    else:  # a library's function, class or module, or an object without contents
        package = str(getattr(value, "__module__", "")).partition(".")[0]
        text = f"{package} {getattr(value, '__name__', type(value).__name__)}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]
