"""What a user's function depends on beside its arguments: the values that it has captured.

These are what `functools.partial` has fixed, its defaults, and the variables and attributes that
it reads from outside, also through other functions of the user's. A checkpoint or a worker with
other values holds another function, even if the few trials that we compare happen to agree.
"""

import dataclasses
import dis
import hashlib
import numbers
import os
import random
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, pairwise
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..scenario import Scenario

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_INSTALLED = tuple({sysconfig.get_path(x) for x in ("stdlib", "platstdlib", "purelib", "platlib")})
_AFTER_A_WRITTEN_KEY = ("STORE_SUBSCR", "COPY")
_WRAPPED = {"__wrapped__", "pyfunc"}  # where a decorator, or np.vectorize, keeps its function
# A dataclass has these methods, which read all of its fields and take no part in a trial.
_CHORES = {f"__{x}__" for x in "init post_init repr eq hash lt le gt ge".split()}
_DEEPEST = 12
_MOST_ITEMS = 1000  # of a longer list or array, only a sample is looked at
_LARGEST_TABLE = 1e7  # bytes; xarray may have left a larger one in its file


class Value(NamedTuple):
    """A captured value in short.

    A change of a "setting", such as a number, means another function. A change of a "hint", such
    as a file name, a list or the code's text, may be harmless. A "generator" gives its state.
    """

    text: str
    kind: str


Captured = dict[str, Value]


def captured(functions: Mapping[str, Any]) -> Captured:
    """Return what these functions have captured, under names that can stand in a message."""
    found: Captured = {}
    for role, function in functions.items():
        module = getattr(getattr(function, "func", function), "__module__", None) or ""
        package = module.partition(".")[0]
        # An object of settings may be handed on to a helper, so first see what all of them read.
        first = _Walk(role, package, {}, set())
        first.visit("", function, set(), 0)
        _Walk(role, package, found, first.read - first.changed).visit("", function, set(), 0)
    return found


def changes(old: Captured, new: Captured, kind: str) -> list[str]:
    """Name the values of one kind that both have, and in which they differ."""
    found = []
    for name, value in new.items():
        if name in old and value.kind == kind and old[name].text != value.text:
            is_digest = value.text.startswith("#")
            how = "has changed" if is_digest else f"was {old[name].text}, and is {value.text}"
            found.append(f"{name} {how}")
    return found


def latest_edit() -> int:
    """Return when a module that the user has imported was last saved, in nanoseconds."""
    latest = 0
    for module in list(sys.modules.values()):
        path = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(path, str) and not path.startswith(_INSTALLED):
            with suppress(OSError):
                latest = max(latest, os.stat(path).st_mtime_ns)
    return latest


class _Walk:
    """A walk from one function through all that it refers to. `package` is where it lives.

    The attributes in `read_anywhere` are noted for every object that has them.
    """

    def __init__(self, role: str, package: str, found: Captured, read_anywhere: set[str]) -> None:
        self.role, self.package, self.found = role, package, found
        self.read_anywhere = read_anywhere
        self.visited: set[int] = set()
        self.read: set[str] = set()  # by the functions that were visited
        self.changed: set[str] = set()

    def note(self, name: str, text: str, kind: str) -> None:
        self.found.setdefault(f"{name} in {self.role}", Value(text, kind))

    def visit(self, name: str, value: Any, used: set[str], depth: int) -> None:
        """Note a value, or go on into it. `used` are the attributes and keys that are read."""
        if _is_setting(value):
            self.note(name, _text(value), "setting")
        elif isinstance(value, _GENERATORS):
            self.note(name, _digest(_state(value)), "generator")
        elif isinstance(value, str | bytes | list | tuple | set | frozenset | np.ndarray):
            self.note(name, _text(value), "hint")
            if isinstance(value, list | tuple) and depth < _DEEPEST:
                for inner in _functions_among(value):
                    self.visit(name, inner, used, depth + 1)
        elif depth < _DEEPEST:
            for part, inner in self.parts(name, value, used):
                self.visit(part, inner, used, depth + 1)
            if isinstance(value, FunctionType) and self.is_users(value):
                self.visit_function(value, depth + 1)

    def parts(self, name: str, value: Any, used: set[str]) -> Iterator[tuple[str, Any]]:
        """Yield what lies inside a value that is not plain."""
        if isinstance(value, partial):
            for label, argument in [*enumerate(value.args), *value.keywords.items()]:
                label = f"{name} argument {label}".strip()
                if isinstance(argument, str | list | tuple | np.ndarray):  # given on purpose
                    self.note(label, _text(argument), "setting")
                else:
                    yield label, argument
            yield name, value.func
        elif isinstance(value, MethodType):
            yield name, value.__self__
            yield name, value.__func__
        elif isinstance(value, dict):
            keys = [key for key in value if key in used]
            if not keys:  # they are read through a variable
                self.note(name, _text(value), "hint")
                yield from ((name, inner) for inner in _functions_among(value.values()))
            yield from ((f"{name}[{key!r}]", value[key]) for key in keys)
        elif isinstance(value, ModuleType | type):
            if self.is_users(value):
                yield from ((f"{name}.{key}", x) for key, x in vars(value).items() if key in used)
        elif isinstance(value, FunctionType):
            if not self.is_users(value) and hasattr(value, "__wrapped__"):
                yield name, value.__wrapped__
        else:
            if not self.is_users(type(value)) and (contents := _contents(value)):
                self.note(name or "self", _text(contents), "hint")
            yield from self.attributes(name or "self", value, used)

    def attributes(self, name: str, value: Any, used: set[str]) -> Iterator[tuple[str, Any]]:
        """Yield an object's attributes that the function, or the object's own methods, read."""
        members: dict[str, Any] = {}
        for kind in reversed(type(value).__mro__):
            members |= vars(kind)
        methods = {key: _function_of(x) for key, x in members.items() if key not in _CHORES}
        methods = {key: x for key, x in methods.items() if x and self.is_users(x)}
        names = {key: _names(method.__code__) for key, method in methods.items()}

        # What a method writes is state only if the trial calls it. A setter writes a setting.
        called = used | {"__call__"}
        for _ in names:
            called = called.union(*(names[key].read for key in called & names.keys()))
        state = set().union(*(names[key].changed for key in called & names.keys()))

        own_attributes = getattr(value, "__dict__", {})
        members |= own_attributes
        used = used | (self.read_anywhere & own_attributes.keys())
        read = used.union(_WRAPPED, *(x.read for x in names.values())) - state
        for key in sorted((read & members.keys()) - methods.keys()):
            is_slot = isinstance(members[key], MemberDescriptorType)
            yield f"{name}.{key}", getattr(value, key, None) if is_slot else members[key]
        yield from ((name, method) for method in methods.values())

    def visit_function(self, function: FunctionType, depth: int) -> None:
        if id(function) in self.visited:
            return
        self.visited.add(id(function))
        code, title = function.__code__, function.__name__
        # Bytecode can be compared only within one version of Python.
        version = "{}.{}".format(*sys.version_info)
        self.note(f"the Python {version} code of {title}", _digest(_instructions(code)), "hint")

        names = _names(code)
        self.read |= names.read
        self.changed |= names.changed
        values = {x: function.__globals__[x] for x in names.globals if x in function.__globals__}
        values |= {x: sys.modules[x] for x in names.imported if x in sys.modules}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                values[name] = cell.cell_contents
            except ValueError:  # it has not been assigned yet
                continue
        defaults = function.__defaults__ or ()
        values |= zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
        values |= function.__kwdefaults__ or {}
        for name in sorted(values.keys() - names.assigned):
            value = values[name]
            if isinstance(value, dict) and names.changed & value.keys():
                value = {key: x for key, x in value.items() if key not in names.changed}
            self.visit(f"{title}'s {name}", value, names.read - names.changed, depth)

    def is_users(self, thing: Any) -> bool:
        """Tell a function, class or module of the user's from one of Python's or a library's."""
        is_module = isinstance(thing, ModuleType)
        module = (thing.__name__ if is_module else thing.__module__) or ""
        package = module.partition(".")[0]
        if package == "ris_lib" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        path = getattr(sys.modules.get(module), "__file__", None) or ""
        return package in (self.package, "__main__") or not path.startswith(_INSTALLED)


class _Names(NamedTuple):
    globals: set[str]
    imported: set[str]  # modules, within the function
    read: set[str]  # attributes, and texts that may be keys
    # The next two hold state, such as a count of calls, and no setting.
    assigned: set[str]  # variables from outside
    changed: set[str]  # attributes and keys


def _function_of(member: Any) -> Any:
    """Return the function behind a member of a class, or None if it is a plain value."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    elif isinstance(member, staticmethod | classmethod):
        member = member.__func__
    return member if isinstance(member, FunctionType) else None


def _functions_among(items: Iterable[Any]) -> list[Any]:
    return [x for x in islice(items, _MOST_ITEMS) if isinstance(x, FunctionType | partial)]


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    """Return what a function does, and those inside it, without line numbers or docstrings."""
    found = []
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            found += _instructions(argument)
        elif isinstance(argument, frozenset):  # its order differs from process to process
            found.append((instruction.opname, sorted(map(repr, argument))))
        else:
            found.append((instruction.opname, argument))
    return found


def _names(code: CodeType) -> _Names:
    steps = _instructions(code)

    def named_by(*operations: str) -> set[str]:
        return {x for operation, x in steps if operation in operations and isinstance(x, str)}

    keys_written = {  # as in d["key"] = 1, or in d["key"] += 1
        key
        for (operation, key), (following, _) in pairwise(steps)
        if operation == "LOAD_CONST" and isinstance(key, str) and following in _AFTER_A_WRITTEN_KEY
    }
    return _Names(
        globals=named_by("LOAD_GLOBAL"),
        imported=named_by("IMPORT_NAME"),
        read=named_by("LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST", "IMPORT_FROM"),
        assigned=named_by("STORE_GLOBAL") | (named_by("STORE_DEREF") & set(code.co_freevars)),
        changed=named_by("STORE_ATTR") | keys_written,
    )


def _is_setting(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_setting, value[:_MOST_ITEMS]))
    return value is None or isinstance(value, numbers.Number | np.bool_ | range | Scenario)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    state = generator.getstate() if hasattr(generator, "getstate") else generator.get_state()
    return [_plain(part) for part in state]


def _contents(value: Any) -> list[Any]:
    """Return the data in a table, in one of SciPy's objects or in a dataclass, and else nothing.

    Other objects may load their data only when asked, or hold caches that differ by process.
    """
    package = type(value).__module__.partition(".")[0]
    if package == "pandas" and hasattr(value, "axes"):
        return [np.asarray(part) for part in (value, *value.axes)]
    if package == "xarray" and hasattr(value, "coords"):
        tables = value.data_vars.values() if hasattr(value, "data_vars") else [value]
        variables = [x.variable for x in (*tables, *value.coords.values())]
        return [x.values for x in variables if x.nbytes <= _LARGEST_TABLE]
    if package == "scipy":  # an interpolator, a distribution or a sparse matrix
        names = ("x", "y", "c", "t", "grid", "values", "args", "kwds", "data", "indices", "indptr")
        return [getattr(value, name) for name in names if hasattr(value, name)]
    if dataclasses.is_dataclass(value) and package != "ris_lib":
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    return []


def _plain(value: Any, depth: int = 0) -> Any:
    """Return a value in a form that is the same in every process, in which 5 equals 5.0."""
    if isinstance(value, np.ndarray):
        sample = value.flat[:: max(1, value.size // _MOST_ITEMS)]
        return [value.shape, *(_plain(x, _DEEPEST) for x in sample.tolist())]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):  # processors differ in a computed number's last digits
        number = float(f"{float(value):.10g}")
        return int(number) if number.is_integer() and abs(number) < 1e10 else number
    if isinstance(value, numbers.Complex):
        return complex(_plain(value.real), _plain(value.imag))
    if isinstance(value, Scenario):  # its repr leaves out the defaults, and so any new field
        return repr(value)
    if value is None or isinstance(value, str | bytes | range):
        return value
    if depth < 4 and isinstance(value, dict):
        return _plain(list(value.items()), depth + 1)
    if depth < 4 and isinstance(value, list | tuple):
        return [len(value), *(_plain(x, depth + 1) for x in value[:_MOST_ITEMS])]
    if depth < 4 and isinstance(value, set | frozenset):
        return sorted(repr(_plain(x, depth + 1)) for x in value)
    if depth < 4 and (contents := _contents(value)):
        return _plain(contents, depth)
    return type(value).__name__


def _digest(value: Any) -> str:
    return "#" + hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def _text(value: Any) -> str:
    """A number stands as it is. Anything else is only a digest, since files are passed on."""
    is_short = value is None or isinstance(value, numbers.Number | np.bool_)
    return repr(_plain(value)) if is_short else _digest(_plain(value))
