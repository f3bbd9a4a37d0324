"""A notebook's parameters: taken as papermill delivers them, checked, and printed back.

Nothing here is evaluated as code.
"""

import ast
import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from IPython import get_ipython
from IPython.display import display

import ris_lib as ris
from ris_lib import checks
from ris_lib.engine.metrics import METRICS
from ris_lib.engine.plan import check_sweep
from ris_lib.measured.layout import parse_layout
from ris_lib.measured.transmit import SETTINGS
from ris_lib.scenario import FIELDS, PER_USER, checked_field

from .display import CHANGED, mark, mark_what_is_printed, say, table
from .studies import SIZES

# Values as people type them


MAX_RANGE = 10_000
BASE_60 = "In YAML, put a range in quotes: 10:5:30 is a base-60 number there."
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("none", "null"), None),
    **dict.fromkeys(("inf", "+inf", ".inf", "infinity"), float("inf")),
    **dict.fromkeys(("-inf", "-.inf", "-infinity"), -float("inf")),
}


def _number(value: Decimal) -> int | float:
    return (
        int(value) if value == value.to_integral_value() and abs(value) < 10**19 else float(value)
    )


def _range(name: str, text: str) -> list[int | float]:
    parts = text.split(":")
    if len(parts) > 3 or not all(_NUMBER.fullmatch(part) for part in parts):
        raise ValueError(f"{name} must be a range start:stop or start:step:stop, got {text!r}.")
    start, *middle, stop = map(Decimal, parts)
    step = middle[0] if middle else Decimal(1)
    hint = ""
    if middle and 0 < stop <= middle[0] - start:  # it makes sense as start:stop:step
        hint = f" The step stands in the middle, as in MATLAB. Did you mean {start}:{stop}:{step}?"
    if step == 0 or not 0 <= (stop - start) / step < MAX_RANGE:
        raise ValueError(
            f"{name} must be a range start:step:stop of 1 to {MAX_RANGE} values, got {text!r}."
            + hint
        )
    values = [_number(start + i * step) for i in range(int((stop - start) / step) + 1)]
    if hint and len(values) == 1:
        raise ValueError(f"{name} = {text} would be the one value {start}.{hint}")
    return values


def _item(name: str, text: str) -> list[Any]:
    word = text.strip("'\"").lower()
    if ":" in word:
        return _range(name, word)
    return [
        _number(Decimal(word)) if _NUMBER.fullmatch(word) else _WORDS.get(word, text.strip("'\""))
    ]


def _row(name: str, text: str) -> list[Any]:
    if re.search(r"\d,0\d", text):
        raise ValueError(
            f"{name} = {text!r} could be one number or a list. Write a decimal point and no "
            "thousands separator, as in 0.05 or 1000."
        )
    items = re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text))
    return [value for item in items if item for value in _item(name, item)]


def parse(name: str, value: Any) -> Any:
    """Turn text into a number, a truth value, a word, a list or a list of lists.

    >>> [parse("x", text) for text in ("1e3", "true", "0:5:10", "[0, 10]", "[1 2; 3 4]")]
    [1000, True, [0, 5, 10], [0, 10], [[1, 2], [3, 4]]]
    """
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        # In a list, the text "0:5:10" stands for its values, and "[1, 2]" for one row.
        items = [(parse(name, x), isinstance(x, str) and "[" not in x) for x in value]
        return [
            x
            for item, spread in items
            for x in (item if spread and isinstance(item, list) else [item])
        ]
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-").translate(str.maketrans("(){}", "[][]"))
    bracketed = text.startswith("[") and text.endswith("]")
    inner = text[1:-1] if bracketed else text
    if re.fullmatch(r"(\s*\[[^\[\]]*\]\s*[,;]?)+\s*", inner):
        return [_row(name, row) for row in re.findall(r"\[([^\[\]]*)\]", inner)]
    if "[" in inner or "]" in inner:
        raise ValueError(f"{name} must be a value or a list such as [0, 10], got {value!r}.")
    rows = [row for part in inner.split(";") if (row := _row(name, part))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        return rows
    flat = [item for row in rows for item in row]
    return flat[0] if len(flat) == 1 and not bracketed and ":" not in text else flat


# The parameters


_TEXT = ("channels", "scheduler", "output")
# These change nothing that a page shows.
_NO_RESULT = ("output", "workers", "scheduler", "as_sent", "figures")
RESULT_FIGURES = (7, 8, 9, 10, 11, 12)
_PARAMETERS_CELL = re.compile(r"(\s*#.*\n)*\s*# Parameters")  # other comments may come first
_SCROLL_HERE = """<span id="ris-error"></span><script>
setTimeout(() => document.getElementById("ris-error").scrollIntoView({block: "center"}), 500)
</script>"""


def _each(check: Callable[[Any], Any]) -> Callable[[str, Any], list[Any]]:
    return lambda name, values: [
        check(x) for x in (values if isinstance(values, list) else [values])
    ]


def _optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: None if value is None else check(name, value)


def _scheme(value: Any) -> Any:
    return value if isinstance(value, ris.Scheme) else ris.get_scheme(value).name


def _metric(value: Any) -> Any:
    own = callable(value) or isinstance(value, Mapping)
    try:
        return value if own else checks.choice("metric", value, METRICS)
    except ValueError as error:
        raise ValueError(
            f"{error} Text names only a built-in metric. For a function of your own, write its "
            f"name without quotes in the notebook's parameters cell, as in metrics = [{value}]."
        ) from None


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function, defined in the notebook, got {value!r}.")
    return value


def _own_sweep(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or set(value) & set(FIELDS):
        raise ValueError(
            f"{name} must map your own functions' arguments to their values, got {value!r}. "
            "To sweep a scenario field, give that a list."
        )
    return {argument: parse(argument, values) for argument, values in value.items()}


def _flag(name: str, value: Any) -> bool:
    return checks.flag(name, bool(value) if value in (0, 1) else value)


def _figures(name: str, value: Any) -> list[int]:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or any(number not in RESULT_FIGURES for number in numbers):
        raise ValueError(
            f'{name} must be numbers from 7 to 12, such as 8 or "8, 11", got {value!r}. Fig. 2 is '
            "in chapter 2, and Fig. 5 in chapter 5."
        )
    return sorted({int(number) for number in numbers})


_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    "trials": checks.whole,
    "seed": partial(checks.whole, low=0, high=2**63 - 1),
    "workers": lambda name, value: -1 if value == -1 else checks.whole(name, value),
    "schemes": _each(_scheme),
    "metrics": _each(_metric),
    "surface": _optional(_function),
    "frontend": _optional(_function),
    "sweep": _optional(_own_sweep),
    "known_cfo": _flag,
    "interval_db": _optional(partial(checks.real, low=0, high=100, strict=True)),
    "bit_errors": _optional(checks.whole),
    "channel_taps": _optional(lambda name, x: x if isinstance(x, list) else checks.whole(name, x)),
}
EVERY_PARAMETER = (*FIELDS, *_OPTIONS, *_TEXT, "layout")
_CHECKS = _OPTIONS | {"figures": _optional(_figures)}  # with what only a chapter takes


@dataclass
class Parameters:
    """What a notebook was asked to do. A scenario field is in `fields` or in `sweep`."""

    fields: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    typed: set[str] = field(default_factory=set)  # the reader's, even if they equal a default

    @property
    def scenario(self) -> ris.Scenario:
        """The scenario of the single values, and of the first of each list of sizes."""
        first = {name: self.sweep[name][0] for name in SIZES if name in self.sweep}
        return ris.Scenario(**self.fields | first)

    @property
    def figures(self) -> list[int]:
        """The numbers of the figures that chapter 7 is to draw."""
        return self.options.get("figures") or list(RESULT_FIGURES)

    @property
    def changed(self) -> dict[str, Any]:
        """The single values that the reader has given, or that differ from the paper's."""
        given = self.fields.items()
        return {name: x for name, x in given if name in self.typed or x != FIELDS[name].default}

    @property
    def asks_for_a_run(self) -> bool:
        """Whether the reader has given a trial count or a seed, which no stored result has."""
        return bool({"trials", "seed"} & self.typed)

    def snrs(self, *usual_db: float) -> list[float]:
        """Return the SNRs of a plot: the usual ones, and the reader's if it lies on a dB axis."""
        own = self.scenario.snr_db
        return sorted({*usual_db, own} if own is not None and math.isfinite(own) else usual_db)

    @cached_property
    def channels(self) -> ris.Channels | None:
        """The reader's own channels, if a file was named."""
        path, layout, taps = map(self.options.get, ("channels", "layout", "channel_taps"))
        return (
            None if path is None or callable(path) else ris.load_channels(path, layout, taps=taps)
        )

    @property
    def trials(self) -> int:
        """Trials of a live run."""
        return self.options["trials"]

    @property
    def seed(self) -> int:
        """Seed of a live run."""
        return self.options["seed"]


def _assigned(namespace: dict[str, Any]) -> list[str]:
    """The names set by the latest parameters cell, which under papermill is the injected one."""
    cells = [cell for cell in namespace.get("In", ()) if _PARAMETERS_CELL.match(cell)]
    statements = ast.parse(cells[-1]).body if cells else []
    targets = [t for s in statements if isinstance(s, ast.Assign) for t in s.targets]
    return [name for name in map(ast.unparse, targets) if not name.startswith("PAPERMILL_")]


def _text(name: str, value: Any) -> str | None:
    if value is None or (isinstance(value, str) and value.strip().lower() in ("", "none")):
        return None
    if not isinstance(value, str | os.PathLike):  # the number 7 may have been typed as 007
        raise ValueError(
            f"{name} must be text, got {value!r}. With papermill, pass it by -r instead of -p. "
            "In YAML, put it in quotes."
        )
    return str(value).strip()


def _layout(name: str, value: Any) -> dict[str, str] | None:
    if not isinstance(value, Mapping) and _text(name, value) is None:
        return None
    return {key: str(array) for key, array in parse_layout(value).items()}


def _paths(name: str, value: Any) -> list[str] | None:
    """One path, a list of them, or several with commas between."""
    if isinstance(value, list | tuple):
        return [path for item in value if (path := _text(name, item))] or None
    if (text := _text(name, value)) is None:
        return None
    whole = os.path.exists(os.path.expanduser(text))
    return [text] if whole else [part.strip(" []'\"") for part in text.split(",") if part.strip()]


_VERBATIM: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_TEXT, _text),
    "channels": lambda name, value: value if callable(value) else _text(name, value),
    "layout": _layout,
    "recording": _paths,
    "datatype": _text,
    "scheme": lambda name, value: _scheme(value),
}


def _field_value(name: str, value: Any) -> Any:
    is_flag = FIELDS[name].metadata["check"] is checks.flag and value is not None
    check = _flag if is_flag else checked_field
    try:
        return check(name, value)
    except ValueError as error:
        if type(value) is int and abs(value) >= 60:
            raise ValueError(f"{error} {BASE_60}") from None
        raise


def _is_sweep(name: str, value: Any) -> bool:
    return isinstance(value, list) and (
        name not in PER_USER or any(isinstance(x, list) for x in value)
    )


def _shown(value: Any) -> str:
    """Write a value without the addresses of any functions in it."""
    return re.sub(r"<function (\S+) at 0x\w+>", r"\1", repr(value))


class ParameterError(ValueError):
    """A notebook shows this as its message alone, since the traceback would tell nothing."""

    def _render_traceback_(self) -> list[str]:
        return [f"Check the parameters: {self}"]


@contextmanager
def message_alone() -> Iterator[None]:
    """Turn a refusal into a `ParameterError`. An error within a trial keeps its traceback."""
    try:
        yield
    except ValueError as error:
        if hasattr(error, "__notes__"):
            raise
        if get_ipython():  # after Run All, JupyterLab's view is at the bottom
            display({"text/html": _SCROLL_HERE, "text/plain": ""}, raw=True)
        raise ParameterError(error) from None


def _check_needs(p: Parameters, has_rates: bool, also: Mapping[str, Any] | None) -> None:
    """Refuse now what a later cell of the chapter would."""
    if has_rates and math.inf in p.sweep.get("snr_db", [p.fields.get("snr_db")]):
        raise ValueError("snr_db must be finite here, since a rate without noise has no limit.")
    if also:
        ris.draw_channel(p.scenario.replace(antennas=1, **also), 0)


def read_parameters(
    namespace: dict[str, Any],
    names: str | Iterable[str],
    sweeps: str | Iterable[str] = (),
    defaults: Mapping[str, Any] | None = None,
    *,
    has_rates: bool = False,
    also: Mapping[str, Any] | None = None,
) -> Parameters:
    """Read the parameters `names` from a notebook's globals. Those in `sweeps` may be lists.

    `defaults` are the values that the notebook's text is written for, where they are not the
    library's. With them, its outputs are marked whenever a parameter differs. A notebook that
    `has_rates` needs noise. `also` holds fields that it will combine with the reader's.
    """
    names, sweeps = (x.split() if isinstance(x, str) else list(x) for x in (names, sweeps))
    CHANGED.clear()
    with message_alone():
        p, said = _read(namespace, names, sweeps)
        _check_needs(p, has_rates, also)
    say("\n".join(said))
    if defaults is not None:
        usual = {name: x.default for name, x in FIELDS.items()} | {"seed": 1}
        usual |= {name: parse(name, x) for name, x in defaults.items()}
        values = {n: x for n, x in (p.fields | p.sweep | p.options).items() if n not in _NO_RESULT}
        values = {n: list(x) if isinstance(x, tuple) else x for n, x in values.items()}
        CHANGED.update({n: _shown(x) for n, x in values.items() if x != usual.get(n)})
        p.typed |= set(CHANGED)
        mark()
        mark_what_is_printed()
    return p


def _read(
    namespace: dict[str, Any], names: list[str], sweeps: list[str]
) -> tuple[Parameters, list[str]]:
    """Return the parameters, and the lines that say how they were read."""
    assigned = _assigned(namespace)
    for name in (name for name in assigned if name not in names):
        if name in FIELDS:
            raise ValueError(
                f"This notebook has no parameter {name}, but only {', '.join(names)}. "
                "experiment.ipynb takes every field."
            )
        raise checks.unknown("parameter", name, names)
    # A cell that sets every parameter is the notebook's own, and any other is papermill's.
    is_injected = len(assigned) < sum(name in namespace for name in names)
    p, said = Parameters(typed=set(assigned if is_injected else ())), []
    for name in names:
        if name not in namespace:
            if name in FIELDS:  # it keeps its default
                continue
            raise ValueError(f"The parameter {name} is not set. Run the parameters cell first.")
        typed = namespace[name]
        value = _VERBATIM.get(name, parse)(name, typed)
        if name not in FIELDS:
            value = p.options[name] = value if name in _VERBATIM else _CHECKS[name](name, value)
        elif _is_sweep(name, value) and name in sweeps:
            value = p.sweep[name] = [_field_value(name, x) for x in value]
        elif _is_sweep(name, value) and len(value) != 1:
            raise ValueError(
                f"{name} must be one value in this notebook, got {typed!r}. experiment.ipynb "
                "sweeps any field."
            )
        else:
            single = value[0] if _is_sweep(name, value) else value
            value = p.fields[name] = _field_value(name, single)
        ordinary = name in p.fields and FIELDS[name].kw_only and typed == FIELDS[name].default
        if not ordinary or not set(FIELDS) <= set(namespace):
            source = f"  (from {typed!r})" if isinstance(typed, str) and typed != value else ""
            said.append(f"{name} = {_shown(value)}{', swept' if name in p.sweep else ''}{source}")
    budgeted = p.fields.get("transmit_dbm") is not None or "transmit_dbm" in p.sweep
    if budgeted and "snr_db" in p.fields and "snr_db" not in p.changed:
        del p.fields["snr_db"]  # the parameters cell's own value, which the reader did not ask for
        said = [line for line in said if not line.startswith("snr_db =")]
    if not isinstance(p.options.get("channels"), str):  # with a file, the sizes are not known yet
        if p.options.get("layout") or p.options.get("channel_taps"):
            raise ValueError("layout and channel_taps describe a file, but channels names none.")
        check_sweep(p.fields, p.sweep)
    return p, said


RECEIVER_FIELDS = ("receiver", "clock")


_RECEIVING = (*RECEIVER_FIELDS, "antennas", "snr_db", "kappa_db")


def as_sent(p: Parameters) -> Parameters:
    """To read a recording, take the scheme and the scenario from the `output` folder."""
    if p.options["recording"] is None:
        return p
    if not has_settings(p):
        say("No output folder holds what was sent, so these parameters must be the same as then.")
        return p
    scheme, scenario = ris.read_settings(p.options["output"])
    # Only what the receiver does can still be chosen.
    asked = {n: x for n, x in p.changed.items() if n in p.typed or n in RECEIVER_FIELDS}
    asked |= {"scheme": p.options["scheme"]} if "scheme" in p.typed else {}
    chosen = {name: asked.pop(name) for name in _RECEIVING if name in asked}
    sent = dataclasses.asdict(scenario)
    for name, value in asked.items():
        if value != (was := scheme.name if name == "scheme" else sent[name]):
            raise ValueError(f"{name} was {was!r} when the frame was written, and not {value!r}.")
    scenario = scenario.replace(**chosen)
    say(f"As sent, from {p.options['output']}: {scheme.name}, {scenario}")
    options = p.options | {"scheme": scheme.name, "as_sent": True}
    return Parameters(sent | chosen, {}, options, p.typed)


def has_settings(p: Parameters) -> bool:
    """Tell whether the `output` folder says what was sent."""
    output = p.options["output"]
    return output is not None and (Path(output).expanduser() / SETTINGS).exists()


# The scenario's fields in groups, for the API page


def field_groups() -> dict[str, list[str]]:
    """Return each group's title and the names of its fields."""
    groups: dict[str, list[str]] = {}
    title = ""
    for name, about in FIELDS.items():
        title = about.metadata["heading"] or title
        groups.setdefault(title, []).append(name)
    return groups


def show_fields() -> None:
    """Display a table of each group's fields."""
    for title, names in field_groups().items():
        fields = (FIELDS[name] for name in names)
        rows = [
            (
                f.name,
                format(f.default, "g" * isinstance(f.default, float)),
                f.metadata["meaning"],
            )
            for f in fields
        ]
        table(["Field", "Default", "Meaning"], rows, title, prose=True)
