"""What a notebook runs for its parameters: a batch, or a study, stored or computed afresh."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

import ris_lib as ris
from ris_lib.checks import is_list
from ris_lib.engine.metrics import DEFAULT_METRICS, named_metrics
from ris_lib.engine.plan import as_list
from ris_lib.engine.results import read_result
from ris_lib.scenario import FIELDS, scattered_share

from .display import say, show, table
from .exports import CHECKPOINT, claim, measured, result_names, tidy, write_result
from .parameters import Parameters, message_alone
from .plots import LABELS, db, overview, show_channels
from .studies import FIGURES, SIZES, STUDIES, Run, Study, load

# The experiment notebook


@message_alone()
def run_batch(p: Parameters) -> xr.Dataset:
    """Simulate what the experiment notebook was asked for, and write its files."""
    options = dict(p.options)
    output = options.pop("output")
    options = {k: v for k, v in options.items() if k not in ("layout", "channel_taps")}
    store = None if output is None else Path(output).expanduser() / CHECKPOINT
    if store and not store.exists():  # a checkpoint refuses another run by itself
        metrics = [*DEFAULT_METRICS, *named_metrics(options.get("metrics", []))]
        claim(store.parent, "results", None, result_names(metrics))
    sweep = p.sweep | (options.pop("sweep", None) or {})
    if (channels := p.channels) is not None:
        for name in SIZES:
            if p.changed.get(name, size := getattr(channels, name)) != size:
                raise ValueError(
                    f"{name} is {size} in the channels file, but {p.changed[name]} was asked for."
                    + " To cut or pad the channel, set channel_taps." * (name == "taps")
                )
        direct_db = max(p.sweep.get("direct_db", [p.fields.get("direct_db", 0)]))
        show_channels(channels, direct_db)
        options["channels"] = channels
    fields = {name: x for name, x in p.fields.items() if channels is None or name not in SIZES}
    result = ris.simulate(fields, sweep=sweep, store=store, progress=p.trials > 100, **options)
    if store is None:
        print("No output folder was given, so nothing was written.")
        return result
    if (held := read_result(store)).trials > result.trials:
        print(f"The folder already holds {held.trials} trials of this run, and all are kept.")
        result = held
    say(f"Wrote to {output}: {', '.join([CHECKPOINT, *write_result(result, store.parent)])}")
    return result


def show_batch(result: xr.Dataset) -> None:
    """Display a figure for each metric, and the first rows of the table."""
    for metric in measured(result):
        title = LABELS.get(metric, metric)
        for fig in overview(result, metric):
            show(fig, f"{title} of each scheme.", f"A plot of {metric} for each scheme.")
    header, *rows = tidy(result)
    shown = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in rows[:60]]
    table(header, shown, f"Linear values: {len(shown)} of {len(rows)} rows")


# The chapters' studies


def _reaches(study: Study, name: str) -> bool:
    """Tell whether a field can change a study at all."""
    if name == "ebn0_db":
        return "ber" in study.metrics
    return study.channels is None or name == "snr_db"


def _adapted(study: Study, p: Parameters) -> Study:
    """Apply the reader's values. One value joins a last axis of levels, and replaces any other."""
    fields, sweep = dict(study.fields), dict(study.sweep)
    for name, value in p.changed.items():
        if name in sweep:
            joins = name == list(sweep)[-1] and name not in SIZES
            sweep[name] = sorted({*sweep[name], value}) if joins else [value]
        elif _reaches(study, name):
            fields[name] = value
    sweep |= {name: sorted(values) for name, values in p.sweep.items() if name in sweep}
    channels = study.channels and (p.channels or study.channels)
    study = dataclasses.replace(study, fields=fields, sweep=sweep, channels=channels)

    # The study's own values were chosen for the paper's sizes.
    for name, suited in _SUITED.items():
        if name in sweep or (name == "refresh_blocks" and "refresh" in study.schemes):
            if (values := suited(study, p)) != study.values(name):
                print(f"To suit your sizes, {name} is {', '.join(map(str, values))}.")
                study = study.with_values(name, values)
    return study


def _enough_elements(study: Study, p: Parameters) -> list[int]:
    """Every user must lead a block."""
    least = max(study.values("users")) - 1
    return [r for r in study.values("elements") if r >= least] or [p.scenario.elements]


def _enough_refresh_blocks(study: Study, p: Parameters) -> list[int]:
    """The antennas must tell the elements of a group apart."""
    users, antennas, elements = map(study.values, ("users", "antennas", "elements"))
    least = ris.least_refresh_blocks(ris.Scenario(max(users), min(antennas), max(elements)))
    return sorted({max(x, least) for x in study.values("refresh_blocks")})


def _long_enough_periods(study: Study, p: Parameters) -> list[float]:
    """A period must hold any long frame and the data."""
    s = ris.Scenario(**{name: max(study.values(name)) for name in ("users", "elements", "taps")})
    blocks = 2 * s.paths + 2 * s.users + max(x or s.paths for x in study.values("data_blocks"))
    seconds = blocks * (s.subcarriers + s.prefix_length) / s.bandwidth_hz
    return [x for x in study.values("refresh_period_s") if x > seconds]


def _levels_with_errors(study: Study, p: Parameters) -> list[float]:
    """The Eb/N0 axis must reach to where the bit errors fall, which the array gain decides."""

    def gain_db(s: ris.Scenario) -> float:
        scattered = scattered_share(s)  # these taps add in power, and lines of sight in amplitude
        return db(s.antennas * ((1 - scattered) * s.paths**2 + scattered * s.paths))

    levels, shifts_db = study.values("ebn0_db"), {0}
    for m, r in itertools.product(study.values("antennas"), study.values("elements")):
        lost_db = gain_db(ris.Scenario()) - gain_db(p.scenario.replace(antennas=m, elements=r))
        shifts_db.add(2 * round(lost_db / 2))  # so that the points stay 2 dB apart
    return levels if "ebn0_db" in p.typed else sorted({x + y for x in levels for y in shifts_db})


_SUITED: dict[str, Callable[[Study, Parameters], list[Any]]] = {
    "elements": _enough_elements,
    "refresh_blocks": _enough_refresh_blocks,
    "refresh_period_s": _long_enough_periods,
    "ebn0_db": _levels_with_errors,
}


def _name_unswept_lists(study: Study, p: Parameters, name: str) -> None:
    for axis in sorted(p.typed & set(p.sweep) - set(study.sweep)):
        if _reaches(study, axis):
            kept = study.fields.get(axis, FIELDS[axis].default)
            print(f"The study {name!r} does not sweep {axis}, and keeps {axis} = {kept}.")


def _run(study: Study, p: Parameters, **changes: Any) -> xr.Dataset:
    """Run a study with the reader's seed and trial count."""
    arguments: dict[str, Any] = study.arguments() | {"seed": p.seed, "trials": p.trials} | changes
    with warnings.catch_warnings():  # a study is written for all its chapter's parameters
        warnings.filterwarnings("ignore", ".* has no effect|.*: cfo_(crb|nmse) of ofdma_uncorr")
        arguments.setdefault("progress", arguments["trials"] > 100)
        return ris.simulate(**arguments)


def results(name: str, p: Parameters) -> Run:
    """Return a study for the reader's parameters."""
    study = _adapted(STUDIES[name], p)
    _name_unswept_lists(study, p, name)
    if study == STUDIES[name] and not p.asks_for_a_run:
        return Run(load(name))
    print(f"Parameters changed: the study {name!r} is computed afresh from {p.trials} trials.")
    return Run(_run(study, p).assign_attrs(study=name), fresh=True)


def _stored_figure(asked: Study) -> str | None:
    """Return the name of the paper's study that holds all that is asked, if there is one."""
    for name, study in FIGURES.items():
        same_points = study.fields == asked.fields and study.sweep == asked.sweep
        has_schemes = all(x in study.schemes for x in asked.schemes)
        has_metrics = all(x in (*DEFAULT_METRICS, *study.metrics) for x in asked.metrics)
        if same_points and has_schemes and has_metrics:
            return name
    return None


def stored_run(p: Parameters, experiment: Mapping[str, Any]) -> Run:
    """Return what `ris.simulate(**experiment)` gives, with the parameters that the reader has set.

    If that is a stored study, it is loaded. Otherwise `p.trials` trials run, unless the experiment
    names a number.
    """
    options = dict(experiment)
    scenario, metrics = options.pop("scenario", {}), options.pop("metrics", [])
    names, sweep = as_list("schemes", options.pop("schemes")), options.pop("sweep")
    typed = dataclasses.replace(p, sweep={n: x for n, x in p.sweep.items() if n in p.typed})

    # A list that the experiment does not sweep becomes a new axis, and so a set of panels. Only the
    # figure of the bit errors has any use for Eb/N0, and it sweeps that.
    axes = {name: x for name, x in typed.sweep.items() if name not in (*sweep, "ebn0_db")}
    asked = Study(
        schemes=names,
        fields=dict(vars(scenario) if isinstance(scenario, ris.Scenario) else scenario),
        sweep=axes | {name: as_list(name, values) for name, values in sweep.items()},
        metrics=list(metrics) if is_list(metrics) else [metrics],
        trials=p.trials,
    )
    study = _adapted(asked, typed)
    if not options and not p.asks_for_a_run and (name := _stored_figure(study)):
        return Run(load(name).sel(scheme=names))
    trials = options.get("trials", p.trials)
    print(f"No stored run has these settings, so {trials} trials are computed afresh.")
    return Run(_run(study, p, **options), fresh=True)
