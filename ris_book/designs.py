"""`add_design`: a reader's own design beside ours, at each of chapter 14's sites."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import ris_lib as ris
from ris_lib import checks
from ris_lib.arrays import Array
from ris_lib.engine.own_code import arguments_of
from ris_lib.engine.results import statistics
from ris_lib.scenario import FIELDS

from . import site
from .curve_table import csv_bytes, inert
from .display import table
from .plots import words

# The table, for the page, a spreadsheet and LaTeX


BASELINE = "no_ris"
_LATEX = str.maketrans(
    {x: f"\\{x}" for x in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"±": r"$\pm$", "−": "$-$", "\n": " "}
)


def with_interval(trials: Any, sign: str = "") -> str:
    """Write a mean and the half width of its 95% interval."""
    mean, _, high, _ = statistics(np.asarray(trials))
    return f"{mean:{sign}z.2f} ± {high - mean:.2f}".replace("-", "−")


def _in_order(rates: xr.DataArray) -> list[xr.DataArray]:
    """Return the baseline, and then the designs from the highest mean rate down."""
    others = rates.drop_sel(scheme=BASELINE).transpose("scheme", ...)
    return [rates.sel(scheme=BASELINE), *sorted(others, key=lambda design: -float(design.mean()))]


def caption(rates: xr.DataArray) -> str:
    """Say what the table holds, and under which settings."""
    settings = [f"R = {rates['elements'].item()}", f"{rates.sizes['trial']} trials"]
    if passed := rates.attrs.get("parameters"):
        settings.append(passed)
    return f"In bit/s/Hz: no RIS, and each gain over it, with 95% intervals. {', '.join(settings)}"


def design_rows(rates: xr.DataArray) -> Iterator[list[str]]:
    """Yield the baseline's rate at each site, and each other design's gain over it."""
    baseline, *others = _in_order(rates)
    yield [baseline["label"].item(), *map(with_interval, baseline.values)]
    for design in others:
        gains = design.values - baseline.values
        yield [design["label"].item(), *(with_interval(at_site, "+") for at_site in gains)]


def _spreadsheet(rates: xr.DataArray) -> Iterator[list[Any]]:
    numbers = ["rate", "rate_low", "rate_high", "gain", "gain_low", "gain_high"]
    timing = ["refresh_period_s", "data_blocks"]
    yield ["site", "design", "elements", *numbers, *timing, "trials", "parameters"]
    designs = _in_order(rates)
    for place in rates.site.values.tolist():
        baseline = designs[0].sel(site=place).values
        for design in designs:
            trials = design.sel(site=place).values
            yield [
                place,
                design["label"].item(),
                design["elements"].item(),
                *statistics(trials)[:3].tolist(),
                *statistics(trials - baseline, signed=True)[:3].tolist(),
                *(design[name].item() for name in timing),
                len(trials),
                rates.attrs.get("parameters", ""),
            ]


def _latex(rates: xr.DataArray) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    lines = [
        "% " + caption(rates).translate(_LATEX),
        rf"\begin{{tabular}}{{l{'r' * rates.sizes['site']}}}",
        row(["", *rates.site.values.tolist()]),
        r"\hline",
        *map(row, design_rows(rates)),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def design_files(rates: xr.DataArray) -> dict[str, bytes]:
    """Return what `add_design` gave as CSV and as LaTeX, by file name."""
    if rates.dims != ("site", "scheme", "trial") or BASELINE not in rates.scheme:
        raise ValueError(
            "export takes a whole result of simulate or of add_design, and not a part of one. "
            f"Got an array with the axes {rates.dims}."
        )
    return {
        "designs.csv": csv_bytes(map(inert, row) for row in _spreadsheet(rates)),
        "designs.tex": _latex(rates).encode(),
    }


# The run


SITES: dict[str, dict[str, Any]] = {
    "open": {"direct_db": 0},
    "blocked": {},
    "distant": {"user_x_m": (100, 100, 100), "direct_db": -10},
}
"""How each differs from chapter 14's site."""

DESIGNS = (
    site.NO_SURFACE,
    site.RANDOM,
    site.held_after("printed"),
    site.held_after(site.repeated("printed")),
    site.held_after("tdma"),
    site.held_after("anchored"),
    site.held_after("angular"),
)


def one_bit(coefficients: Array, rng: np.random.Generator) -> Array:
    """A surface that rounds whatever is set to ±1."""
    return site.lossy(np.where(coefficients.real < 0, -1.0, 1.0), rng)


def _scaled_frame(build: Callable[..., ris.Frame], s: ris.Scenario, **arguments: Any) -> ris.Frame:
    """Give each user the mean power 1 over the frame's airtime."""
    frame = build(s, **arguments)
    power = np.mean(abs(frame.waveform()) ** 2, axis=1)
    return replace(frame, pilots=frame.pilots / np.sqrt(power)[:, None, None])


def _prepared(design: ris.Scheme, arguments: dict[str, Any]) -> ris.Scheme:
    """Give a design's functions their `arguments`, and all its frames the same power."""
    changes: dict[str, Any] = {}
    for role, function in design.functions().items():
        if taken := {name: arguments[name] for name in arguments_of(function) & arguments.keys()}:
            function = partial(function, **taken)
        changes[role] = partial(_scaled_frame, function) if role in ("frame", "sync") else function
    if isinstance(design.long, ris.Scheme):
        changes["long"] = _prepared(design.long, arguments)
    return replace(design, **changes)


def _as_two_timescales(design: Any, s: ris.Scenario) -> ris.Scheme:
    """Return a reader's design as a copy of `held`, under a name that none of ours has."""
    if callable(design):
        name = checks.name_of(design)
        design = replace(ris.get_scheme("angular"), name=name, choose_phases=design)
    design = ris.get_scheme(design)
    if design.long is None:
        if not design.can_be_long:
            raise ValueError(
                f"{design.name!r} does not learn the elements from its own frame, so it cannot be "
                "a design's long frame."
            )
        design = site.held_after(design)
    is_taken = any(design.name in (ours.name, words(ours.name)) for ours in DESIGNS)
    return replace(design, name=design.name + " (yours)" * is_taken, long=design.long_scheme(s))


def add_design(
    design: str | ris.Scheme | Callable[..., Any],
    elements: int = 256,
    sites: str | Sequence[str] = ("open", "blocked", "distant"),
    trials: int = 100,
    workers: int = -1,
    **fields: Any,
) -> xr.DataArray:
    """Run your own design beside seven of ours in chapter 14's system, and display the table.

    All rows have the same scenario, timing, draws and hardware. The surface rounds whatever is set
    to ±1, also a 0, and loses 3 dB. Each frame is scaled so that every user's mean power over its
    airtime is `transmit_dbm`. A user who sends in short bursts is therefore louder in them.

    Parameters
    ----------
    design : Scheme or function
        A long frame with its estimators, or a copy of `held`. A function is taken as the
        `choose_phases` of the angular-domain design.
    elements : int
        R, on the surface.
    sites : names
        Of "open", "blocked" and "distant".
    trials : int
        At least 2.
    workers : int
        Processes; −1 takes every core.
    fields
        Scenario fields, such as `data_blocks=250`. All rows get them. Any other name goes to
        those of your functions that have an argument of that name.

    Returns
    -------
    xarray.DataArray
        The spectral efficiency in bit/s/Hz, as (site, scheme, trial). `export` writes it as CSV
        and LaTeX.
    """
    trials = checks.whole("trials", trials, 2)
    sites = [sites] if isinstance(sites, str) else sites
    sites = [checks.choice("site", name, SITES) for name in sites]
    if not sites:
        raise ValueError(f"sites must name at least one of {list(SITES)}.")

    if fields.get("phase_bits", 1) != 1:
        raise ValueError("phase_bits must be 1 here, since the surface has only ±1.")

    passed = "; ".join(f"{name}={value}" for name, value in fields.items())
    arguments = {name: fields.pop(name) for name in fields.keys() - FIELDS.keys()}
    system = site.after("One-bit training") | site.SHORT_FRAMES
    system["elements"] = elements
    scenarios = {name: ris.Scenario(**system | SITES[name] | fields) for name in sites}
    s = scenarios[sites[0]]

    yours = _as_two_timescales(design, s)
    known = set().union(*map(arguments_of, yours.all_functions().values())) - {"**"}
    for name in arguments.keys() - known:
        raise checks.unknown("scenario field", name, [*FIELDS, *known])
    designs = [*(_prepared(ours, {}) for ours in DESIGNS), _prepared(yours, arguments)]

    if s.receiver == "whole":  # it takes the place of that row's own channel estimator
        usual = ris.get_scheme("held").estimate_channel
        designs[0] = replace(designs[0], estimate_channel=usual)

    columns = []
    for scenario in scenarios.values():
        with warnings.catch_warnings():  # this surface has no state in which an element is off
            warnings.filterwarnings("ignore", "one_bit makes elements reflect")
            result = ris.simulate(
                scenario,
                designs,
                trials=trials,
                metrics="usable_rate",
                surface=one_bit,
                workers=workers,
                progress=trials * s.elements > 500,
            )
        columns.append(result["usable_rate_trials"])

    rates = xr.concat(columns, xr.DataArray(list(scenarios), dims="site"))
    timing = {"refresh_period_s": s.refresh_period_s, "data_blocks": s.data_blocks}
    labels = [*(words(ours.name) for ours in DESIGNS), yours.name]
    rates = rates.assign_coords(timing).assign_coords(elements=s.elements, label=("scheme", labels))
    rates.attrs["parameters"] = passed
    table(["", *scenarios], design_rows(rates), caption(rates), within=0.3)
    return rates
